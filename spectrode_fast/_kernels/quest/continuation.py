"""Give Newton's method in `levels` a good start, by moving the atoms gradually from a solved case.

Gaps in the support lie at whole levels, so the root at any other level moves smoothly with the
atoms. It can be followed along the straight path

    trial atoms = (1 - fraction) * origin + fraction * atoms now,        0 <= fraction <= 1,

whose origin is the spectrum that was last solved, or white noise, where the root is known.
"""

import math

from ..basics import Floats, Pair, times
from ..jit import inner, kernel, reduction, separate
from .layout import (
    BEFORE,
    COUNT,
    LEVEL,
    NOW,
    ORIGIN,
    REACHED,
    TRIAL,
    U_IMAG,
    U_REAL,
    Y_IMAG,
    Y_REAL,
    Model,
    X,
)
from .levels import overlap, solve_level, upper_atan2

# The ways to a root, in the order in which they are tried.
_DIRECT = 0
_FROM_BEFORE = 1
_FROM_WHITE = 2
_FROM_WHITE_CAREFULLY = 3

_PATH_STEPS = 20_000  # a guard; a path takes about three for each decade that the atoms span
_PATH_TOL = 0.1  # empirical; a root on the way is only the start for the next
# One short step can pass for convergence where there is no root. The last try asks for far more.
_CAREFUL_PATH_TOL = 1e-4
# A path is given up when its step is near the rounding of the fraction done, or near underflow.
_LEAST_RELATIVE_STEP = 1e-13
_LEAST_STEP = 1e-200
_LEAST_FIRST_STEP = 1e-4  # empirical; if even this fails from BEFORE, the old root was no guide
_BISECTIONS = 40  # these resolve an angle of 1e-10
_ANGLE_TOL = 0.02  # empirical; Newton's method does the rest


@reduction
def _rescaled_root(atoms: Floats, old: int, new: int, u: complex) -> complex:
    """Predict u for the `new` version of the atoms, from u for the `old`.

    For a large n, u lies very close to an atom, and must move with it. So it is multiplied by
    ``sum(overlap * t_new) / sum(overlap * t_old)``.
    """
    old_sum = new_sum = 0.0
    for j in range(atoms.shape[1]):
        weight = atoms[COUNT, j] * overlap(atoms[old, j], u)
        old_sum = old_sum + weight * atoms[old, j]
        new_sum = new_sum + weight * atoms[new, j]
    return times(u, new_sum / old_sum)


@inner
def _white_root(p: float, n: float, level: float) -> Pair:
    """Return a rough (u, y) at a level, if every t and w is 1.

    With r = sqrt(p/n), the roots for real z are ``u = 1 + r e^(i angle)`` and
    ``y = 1 + e^(i angle) / r``. The angle is found by bisection on (2) of `levels`, which becomes

        pi N = p arg(r + e^(i angle)) + n arg(u) - n r sin(angle).
    """
    r = math.sqrt(p / n)
    low = 0.0
    high = math.pi
    u = y = 0j
    for _ in range(_BISECTIONS):
        angle = 0.5 * (low + high)
        cosine, sine = math.cos(angle), math.sin(angle)
        u = complex(1 + r * cosine, r * sine)
        y = complex(1 + cosine / r, sine / r)
        phase = p * upper_atan2(sine, r + cosine) + n * upper_atan2(r * sine, 1 + r * cosine)
        phase -= n * r * sine
        if phase < math.pi * level:
            low = angle
        else:
            high = angle
        if high - low < _ANGLE_TOL * min(angle, math.pi - angle):
            break
    return u, y


@inner
def _start_path(atoms: Floats, from_white: bool) -> tuple[float, float, float]:
    """Put the origin of a path at the atoms BEFORE, or with every atom at the least one.

    Return that least atom, the longest first step that changes no atom by more than its own size,
    and the sum of the counts.
    """
    least = math.inf
    first_step = 1.0
    total_count = 0.0
    for j in range(atoms.shape[1]):
        least = min(least, atoms[NOW, j])
        total_count = total_count + atoms[COUNT, j]
    for j in range(atoms.shape[1]):
        origin = least if from_white else atoms[BEFORE, j]
        atoms[ORIGIN, j] = origin
        atoms[REACHED, j] = origin
        first_step = min(first_step, origin / abs(atoms[NOW, j] - origin))
    return least, first_step, total_count


@inner
def _next_trial(atoms: Floats, fraction: float, last_was_solved: bool, u: complex) -> complex:
    """Put the trial atoms at a fraction of the path. Predict their root from the last one, u."""
    for j in range(atoms.shape[1]):
        if last_was_solved:
            atoms[REACHED, j] = atoms[TRIAL, j]
        atoms[TRIAL, j] = (1.0 - fraction) * atoms[ORIGIN, j] + fraction * atoms[NOW, j]
    return _rescaled_root(atoms, REACHED, TRIAL, u)


@separate
def follow(model: Model, node: Floats, neighbour: Floats, tol: float) -> None:
    """Solve a node for the atoms NOW: directly, by a path from BEFORE, or by one from white noise.

    A node with no guess first tries its neighbour's root, since the path from white noise is long
    where the atoms span many decades. Along a path, the step doubles after a success, and falls to
    a quarter after a failure. If every way fails, the node's X is NaN.
    """
    population = model.population
    rows = model.rows
    has_guess = node[U_IMAG] > 0
    start = node if has_guess else neighbour
    u = complex(start[U_REAL], start[U_IMAG])  # the last root that is known
    y = complex(start[Y_REAL], start[Y_IMAG])
    guess = _rescaled_root(population, BEFORE, NOW, u), y
    way = _DIRECT
    version = NOW
    done = 0.0  # the fraction of the path that is solved
    fraction = 1.0  # and the one that is being tried
    step = 0.0
    for _ in range(_PATH_STEPS):
        path_tol = _CAREFUL_PATH_TOL if way == _FROM_WHITE_CAREFULLY else _PATH_TOL
        solved = solve_level(model, version, guess, tol if fraction == 1 else path_tol, node)
        if solved and fraction == 1:
            return
        can_shorten = step > _LEAST_RELATIVE_STEP * done and step > _LEAST_STEP
        bad_origin = way == _FROM_BEFORE and done == 0 and step <= _LEAST_FIRST_STEP
        if solved:
            done = fraction
            step = 2.0 * step
            u = complex(node[U_REAL], node[U_IMAG])
            y = complex(node[Y_REAL], node[Y_IMAG])
        elif way != _DIRECT and can_shorten and not bad_origin:
            step = 0.25 * (fraction - done)
        elif way == _FROM_WHITE_CAREFULLY:
            break
        else:
            way = _FROM_WHITE if way == _DIRECT and not has_guess else way + 1
            from_white = way >= _FROM_WHITE
            version = TRIAL
            done = 0.0
            least_t, step, p = _start_path(population, from_white)
            least_w, row_step, _ = _start_path(rows, from_white)
            # From BEFORE, the whole step is the direct try, which has just failed.
            step = min(step, row_step, 1.0 if from_white else 0.5)
            if from_white:
                u, y = _white_root(p, model.n, node[LEVEL])
                u = times(u, least_t)
                y = times(y, min(least_w, 1e300))  # with no atoms for the rows, least_w is infinite
        fraction = min(done + step, 1.0)
        guess = _next_trial(population, fraction, solved, u), _next_trial(rows, fraction, solved, y)
    node[X] = math.nan


@reduction
def _overlap_mean(atoms: Floats, values: Floats, u: complex) -> float:
    """Return ``sum(overlap * values) / sum(overlap)``, for one value at each atom."""
    total = total_weight = 0.0
    for j in range(atoms.shape[1]):
        weight = atoms[COUNT, j] * overlap(atoms[NOW, j], u)
        total = total + weight * values[j]
        total_weight = total_weight + weight
    return total / total_weight


@kernel
def solve_nodes(model: Model, nodes: Floats, tol: float, values: Floats, means: Floats) -> None:
    """Solve the nodes, and set ``means[i, k]`` to the mean of ``values[k]`` under i's overlaps."""
    for i in range(nodes.shape[0]):
        follow(model.follow_address, (model, nodes[i], nodes[max(i - 1, 0)], tol))
        for k in range(values.shape[0]):
            u = complex(nodes[i, U_REAL], nodes[i, U_IMAG])
            means[i, k] = _overlap_mean(model.population, values[k], u)
