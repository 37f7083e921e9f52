"""Find where the k-th sample eigenvalue is expected, without solving for the whole ESD.

With counts in the place of weights, the sums run over the population's t and the rows' w:

    G = sum t / (t - u) = sum w / (w - y),        z = -u y G / n
    pi N = Im(sum log(1 - t/u) + sum log(1 - w/y) - G),        d(pi N) = -Im(G d log z)

For real z, N is the number of eigenvalues above z. Newton's method solves for u and y at a given
N, the *level*. Gaps lie at whole levels, so a root at any other moves smoothly with the atoms, and
can be followed from one spectrum to the next, or from white noise. Only one root has Im u > 0
and Im y > 0.
"""

import math
from typing import NamedTuple

import numpy as np

from ..basics import Floats, Pair, magnitude, quotient, times
from ..jit import inlined, inner, kernel, reduction, separate

# Rows of an array of atoms, which is padded to a multiple of LANES with counts of 0.
NOW = 0
BEFORE = 1  # where the nodes were last solved
COUNT = 2
_ORIGIN = 3  # of the path that is being followed
_TRIAL = 4  # a point on it
_REACHED = 5  # the last point on it that was solved
ATOM_ROWS = 6
LANES = 4

# Columns of the table of nodes.
LEVEL = 0
U, Y = 1, 3  # each with its imaginary part in the next column; NaN if there is no guess
X = 5
BEND = 6  # x''/x, as a function of the level
SHARE = 7  # 1 / sum(t / |t - u|^2)
NODE_COLUMNS = 8

_NEWTON_STEPS = 12
_PATH_STEPS = 20_000  # a path takes about three for each decade that the atoms span
_DAMPING = 0.7  # of the distance to the real axis


class Model(NamedTuple):
    """The two spectra. Without atoms for the rows, they all have the weight 1."""

    columns: Floats
    rows: Floats
    n: float
    follow_address: int


def _arctangent_series() -> tuple[float, ...]:
    """Return P, highest power first, with ``atan(s) = s + s^3 P(s^2)`` to 2e-9 on [0, 1]."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda q: (np.arctan(np.sqrt(q)) / np.sqrt(q) - 1) / q, 9, (0, 1)
    )
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


_P = _arctangent_series()


@inlined
def _angle(y: float, x: float) -> float:
    """Return atan2(y, x) for y >= 0. The library's would stop a loop from vectorising."""
    across = abs(x)
    steep = y > across
    s = (across if steep else y) / (y if steep else across)
    q = s * s
    q2 = q * q
    odd = (((_P[0] * q2 + _P[2]) * q2 + _P[4]) * q2 + _P[6]) * q2 + _P[8]
    even = (((_P[1] * q2 + _P[3]) * q2 + _P[5]) * q2 + _P[7]) * q2 + _P[9]
    angle = s + (s * q) * (odd * q + even)
    angle = 0.5 * math.pi - angle if steep else angle
    return math.pi - angle if x < 0 else angle


@inner
def _terms(t: float, count: float, x: float, y: float) -> tuple[float, ...]:
    dx = t - x
    r = 1.0 / (dx * dx + y * y)
    re, im, mass = dx * r, y * r, count * t
    turn = count * _angle(t * y, y * y - x * dx)
    return mass * re, mass * im, mass * (re * re - im * im), (mass * re) * im, turn


@reduction
def _sums(atoms: Floats, row: int, u: complex) -> tuple[complex, complex, float]:
    """Return one side's G, ``u dG/du`` and ``Im sum log(1 - t/u)``."""
    s0 = s1 = s2 = s3 = s4 = 0.0
    for j in range(atoms.shape[1]):
        terms = _terms(atoms[row, j], atoms[COUNT, j], u.real, u.imag)
        s0, s1, s2 = s0 + terms[0], s1 + terms[1], s2 + terms[2]
        s3, s4 = s3 + terms[3], s4 + terms[4]
    return complex(s0, s1), u * complex(s2, 2.0 * s3), s4


@inner
def nearness(t: float, u: complex) -> float:
    """Return ``t / |t - u|^2``: how much of a sample eigenvector lies along an atom's."""
    return t / ((t - u.real) * (t - u.real) + u.imag * u.imag)


@reduction
def _carried(atoms: Floats, old: int, new: int, u: complex) -> complex:
    """Scale u as the atoms near it are scaled: for a large n it lies very close to one."""
    before = after = 0.0
    for j in range(atoms.shape[1]):
        weight = atoms[COUNT, j] * nearness(atoms[old, j], u)
        before, after = before + weight * atoms[old, j], after + weight * atoms[new, j]
    return times(u, after / before)


@inner
def _settle(model: Model, row: int, point: Pair, reach: float, node: Floats) -> bool:
    """Iterate from `point`. After a step below `reach`, fill in the node and return True."""
    (u, y), n, white = point, model.n, model.rows.shape[1] == 0
    for _ in range(_NEWTON_STEPS):
        g, rise, turn = _sums(model.columns, row, u)
        per_g = quotient(1 + 0j, g)
        if white:
            y, other = (g - n) * per_g, g
            other_rise, other_turn = times(g * (g - n), 1.0 / n), n * _angle(g.imag, n - g.real)
        else:
            other, other_rise, other_turn = _sums(model.rows, row, y)
        z, per_rise = -(u * g) * y, quotient(1 + 0j, other_rise)
        # The change in log z that makes z real and the level right.
        lean, spacing = -math.copysign(_angle(abs(z.imag), z.real), z.imag), 1.0 / g.imag
        miss = (turn + (other_turn - g.imag)) - math.pi * node[LEVEL]
        change = complex((miss - g.real * lean) * spacing, lean)
        per, apart = quotient(1 + 0j, 1.0 + rise * (per_rise + per_g)), (g - other) * per_rise
        factor = (change - apart) * per
        du, dy = u * factor, y * (rise * per_rise * factor + apart)
        size = magnitude(du) / u.imag
        if not white:
            size = max(size, magnitude(dy) / y.imag)
        if not size < math.inf:
            return False
        damping = min(1.0, _DAMPING / size)
        u, y = u + times(du, damping), y + times(dy, damping)
        if size <= reach:
            node[U], node[U + 1], node[Y], node[Y + 1] = u.real, u.imag, y.real, y.imag
            second = 0.5 * (change.real * change.real + lean * lean)
            node[X] = z.real * (1.0 + change.real + second) / n
            node[BEND] = (math.pi * spacing) ** 2 * (1.0 - (rise * per).imag * spacing)
            node[SHARE] = u.imag / (g + rise * factor).imag
            return True
    return False


@inner
def _white_root(p: float, n: float, level: float) -> Pair:
    """Return the root for unit atoms, where u runs round a circle and y round another."""
    root, low, high = math.sqrt(p / n), 0.0, math.pi
    u = y = 0j
    for _ in range(40):
        angle = 0.5 * (low + high)
        cosine, sine = math.cos(angle), math.sin(angle)
        u, y = complex(1 + root * cosine, root * sine), complex(1 + cosine / root, sine / root)
        found = p * _angle(sine, root + cosine) + n * _angle(root * sine, 1 + root * cosine)
        found -= n * root * sine
        low, high = (angle, high) if found < math.pi * level else (low, angle)
        if high - low < 0.02 * min(angle, math.pi - angle):
            break
    return u, y


@inner
def _begin(atoms: Floats, cold: bool) -> tuple[float, float, float]:
    """Start a path. Return the least atom, the longest safe step, and the count of the atoms."""
    least, longest, total = math.inf, 1.0, 0.0
    for j in range(atoms.shape[1]):
        least, total = min(least, atoms[NOW, j]), total + atoms[COUNT, j]
    for j in range(atoms.shape[1]):
        atoms[_ORIGIN, j] = atoms[_REACHED, j] = origin = least if cold else atoms[BEFORE, j]
        longest = min(longest, origin / abs(atoms[NOW, j] - origin))
    return least, longest, total


@inner
def _move(atoms: Floats, share: float, keep: bool, u: complex) -> complex:
    """Put the trial atoms this `share` of the way, and carry u there. First `keep` the last."""
    for j in range(atoms.shape[1]):
        if keep:
            atoms[_REACHED, j] = atoms[_TRIAL, j]
        atoms[_TRIAL, j] = (1.0 - share) * atoms[_ORIGIN, j] + share * atoms[NOW, j]
    return _carried(atoms, _REACHED, _TRIAL, u)


@separate
def follow(model: Model, node: Floats, neighbour: Floats, reach: float) -> None:
    """Solve a node for the atoms NOW: in one step, by a path from BEFORE, or from white noise.

    A node with no guess first tries its neighbour's root, since the path from white noise is long
    where the atoms span many decades. On failure its X is NaN.
    """
    columns, rows = model.columns, model.rows
    has_guess = node[U + 1] > 0
    start = node if has_guess else neighbour
    point = complex(start[U], start[U + 1]), complex(start[Y], start[Y + 1])
    guess, row = (_carried(columns, BEFORE, NOW, point[0]), point[1]), NOW
    done, step, share, paths = 0.0, 0.0, 1.0, 0
    for _ in range(_PATH_STEPS):
        solved = _settle(model, row, guess, reach if share == 1 else 0.1, node)
        if solved and share == 1:
            return
        if solved:
            done, step = share, 2.0 * step
            point = complex(node[U], node[U + 1]), complex(node[Y], node[Y + 1])
        elif paths and step > 1e-13 * done and step > 1e-200 and (done or paths > 1 or step > 1e-4):
            step = 0.25 * (share - done)
        elif paths == 2:
            break
        else:
            paths, row, done = 1 if paths == 0 and has_guess else 2, _TRIAL, 0.0
            scale, step, p = _begin(columns, paths == 2)
            row_scale, row_step, _ = _begin(rows, paths == 2)
            step = min(step, row_step, 1.0 if paths == 2 else 0.5)
            if paths == 2:
                point = _white_root(p, model.n, node[LEVEL])
                point = times(point[0], scale), times(point[1], min(row_scale, 1e300))
        share = min(done + step, 1.0)
        guess = _move(columns, share, solved, point[0]), _move(rows, share, solved, point[1])
    node[X] = math.nan


@reduction
def _mean(atoms: Floats, values: Floats, u: complex) -> float:
    total = weights = 0.0
    for j in range(atoms.shape[1]):
        weight = atoms[COUNT, j] * nearness(atoms[NOW, j], u)
        total, weights = total + weight * values[j], weights + weight
    return total / weights


@kernel
def locate(model: Model, nodes: Floats, reach: float, values: Floats, means: Floats) -> None:
    """Solve the nodes. Give each the mean, over its eigenvector, of each row of `values`."""
    for i in range(nodes.shape[0]):
        follow(model.follow_address, (model, nodes[i], nodes[max(i - 1, 0)], reach))
        for k in range(values.shape[0]):
            means[i, k] = _mean(model.columns, values[k], complex(nodes[i, U], nodes[i, U + 1]))


@kernel
def null_root(atoms: Floats, n: float) -> float:
    """Return -u at z = 0, for more than n atoms. G is convex there, so Newton's method climbs."""
    s = 0.0
    for _ in range(_PATH_STEPS):
        g = slope = 0.0
        for j in range(atoms.shape[1]):
            term = atoms[COUNT, j] * atoms[NOW, j] / (atoms[NOW, j] + s)
            g, slope = g + term, slope + term / (atoms[NOW, j] + s)
        step = (g - n) / slope * (g / n)
        s += step
        if not step > 1e-9 * s:
            break
    return s
