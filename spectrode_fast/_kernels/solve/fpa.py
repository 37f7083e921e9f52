"""The paper's fixed-point algorithm, in the variable u = -1/v.

One step is ``u <- z - gamma u E[t / (u - t)]``, and the paper's residual ``|1/v + h(v)|`` is the
length of that step. Both kernels advance every point by a bounded number of steps and return, so
that the caller can drop finished points and notice Ctrl-C.
"""

import math

from ..basics import Floats
from ..jit import inner, kernel, reduction

# Rows of the array of points.
Z_RE = 0
Z_IM = 1
U_RE = 2
U_IM = 3
STEPS = 4
DONE = 5  # 1 once the residual is within tol
ROWS = 6
LANES = 128  # points advanced together; their rows stay in the first-level cache
LANE_ROWS = ROWS + 2
_SUM_RE = ROWS
_SUM_IM = ROWS + 1
_SERIES_TERMS = 14  # of a series in a number below 1/16, and 16^-14 is 1e-17


@inner
def _box_mean(a: float, b: float, x: float, y: float) -> tuple[float, float]:
    """Return E[t / (u - t)] for t uniform on [a, b], at u = x + iy.

    It is ``u log((u - a)/(u - b)) / (b - a) - 1``. With ``r = half / (u - middle)``, that is
    ``(middle + u (atanh(r)/r - 1)) / (u - middle)``.
    """
    half = 0.5 * (b - a)
    middle = 0.5 * (a + b)
    away = math.hypot(x - middle, y)
    if away > 4 * half:
        # The logarithm cancels against 1 here, so use the series of atanh(r)/r - 1.
        inverse = complex((x - middle) / away / away, -y / away / away)
        square = (half * inverse) * (half * inverse)
        rest = 0j
        for k in range(_SERIES_TERMS, 0, -1):
            rest = (rest + 1.0 / (2 * k + 1)) * square
        mean = middle * inverse + complex(x, y) * inverse * rest
    else:
        size = math.log(math.hypot(x - a, y) / math.hypot(x - b, y))
        logarithm = complex(size, math.atan2(y, x - a) - math.atan2(y, x - b))
        mean = complex(x / (b - a), y / (b - a)) * logarithm - 1.0
    return mean.real, mean.imag


@inner
def _atom_terms(t: float, wt: float, x: float, y: float) -> tuple[float, float]:
    """Return the parts of the conjugate of ``w t / (u - t)``, at u = x + iy."""
    dx = x - t
    ratio = wt / (dx * dx + y * y)
    return ratio * dx, ratio * y


@inner
def _advance(
    points: Floats, i: int, re: float, im: float, gamma: float, tol: float, limit: float
) -> None:
    """Test point i and, unless it has finished, step it. `re` and `im` give E[t / (u - t)]."""
    x = points[U_RE, i]
    y = points[U_IM, i]
    new_x = points[Z_RE, i] - gamma * (x * re - y * im)
    new_y = points[Z_IM, i] - gamma * (x * im + y * re)
    dx = (new_x - x) * (1.0 / tol)
    dy = (new_y - y) * (1.0 / tol)
    done = dx * dx + dy * dy <= 1.0
    stop = done | (points[STEPS, i] >= limit)
    points[DONE, i] = 1.0 if done else 0.0
    points[U_RE, i] = x if stop else new_x
    points[U_IM, i] = y if stop else new_y
    points[STEPS, i] += 0.0 if stop else 1.0


@kernel
def across_points(
    t: Floats,
    wt: Floats,
    settings: tuple[float, float, float],
    rounds: int,
    points: Floats,
    lanes: Floats,
) -> None:
    """Run `rounds` rounds with SIMD across points. `settings` is (gamma, tol, max_iter)."""
    gamma, tol, limit = settings
    for first in range(0, points.shape[1], LANES):
        count = min(LANES, points.shape[1] - first)
        for row in range(ROWS):
            for i in range(count):
                lanes[row, i] = points[row, first + i]
        for i in range(count):
            lanes[_SUM_RE, i] = lanes[_SUM_IM, i] = 0.0
        for _ in range(rounds):
            for j in range(1, t.size):
                atom = t[j]
                weight = wt[j]
                for i in range(count):
                    re, im = _atom_terms(atom, weight, lanes[U_RE, i], lanes[U_IM, i])
                    lanes[_SUM_RE, i] += re
                    lanes[_SUM_IM, i] -= im
            # The first atom is added in the loop that steps, which saves a pass when it is alone.
            atom = t[0]
            weight = wt[0]
            for i in range(count):
                re, im = _atom_terms(atom, weight, lanes[U_RE, i], lanes[U_IM, i])
                re = lanes[_SUM_RE, i] + re
                im = lanes[_SUM_IM, i] - im
                lanes[_SUM_RE, i] = lanes[_SUM_IM, i] = 0.0
                _advance(lanes, i, re, im, gamma, tol, limit)
        for row in range(ROWS):
            for i in range(count):
                points[row, first + i] = lanes[row, i]


@reduction
def _atom_sums(t: Floats, wt: Floats, x: float, y: float) -> tuple[float, float]:
    """Return the parts of the atoms' E[t / (u - t)]."""
    re = im = 0.0
    for j in range(t.size):
        terms = _atom_terms(t[j], wt[j], x, y)
        re += terms[0]
        im += terms[1]
    return re, -im


@kernel
def across_atoms(
    t: Floats,
    wt: Floats,
    boxes: Floats,
    settings: tuple[float, float, float],
    rounds: int,
    points: Floats,
) -> None:
    """Run `rounds` rounds with SIMD across atoms. `settings` is (gamma, tol, max_iter)."""
    gamma, tol, limit = settings
    for i in range(points.shape[1]):
        for _ in range(rounds):
            x = points[U_RE, i]
            y = points[U_IM, i]
            steps = points[STEPS, i]
            re, im = _atom_sums(t, wt, x, y)
            for k in range(boxes.shape[0]):
                box_re, box_im = _box_mean(boxes[k, 0], boxes[k, 1], x, y)
                re += boxes[k, 2] * box_re
                im += boxes[k, 2] * box_im
            _advance(points, i, re, im, gamma, tol, limit)
            if points[STEPS, i] == steps:
                break
