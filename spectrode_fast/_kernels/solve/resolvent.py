"""What the Stieltjes transform needs beside the general solver: ridge roots, and sums at a root."""

import math

from ..basics import LAST_STEP, Complexes, Floats, magnitude, reciprocal, times
from ..jit import inlined, kernel
from ..lanes import LANES, join, load, spread, total
from ..sums.field import COUNT, EXPANDED, ORIGIN, POSITION, REAL, VALUE, WEIGHT, Field, set_base
from ..sums.gather import focus
from ..sums.silverstein import WELL_BELOW, evaluate_real

# Columns of the means, named after the product that is averaged: r = u/(u - t) and q = t/(u - t).
R, RR, RRR, Q, QR, QRR, QQ, QQR, QQQ = range(9)
MEANS = 9

_MAX_STEPS = 3000  # each step at least halves the distance, and doubles span 2,100 octaves


@kernel
def ridge_roots(field: Field, gammas: Floats, excesses: Floats, z: Floats, u: Floats) -> None:
    """Solve z(u) = z for negative z, each with its own gamma. The field's own gamma must be 1.

    With ``k = -u``, ``f(k) = k (1 - gamma E[t / (t + k)])`` is convex and must equal -z. So from
    any k where f > 0, Newton's method comes down to the root without passing it:

        k <- (-z + k rise) / (f/k + rise),        rise = gamma E[t k / (t + k)^2]

    Every term is positive, so the root keeps its relative accuracy, however small it is.
    """
    set_base(field, 0.0, 0.0, 0.0, REAL)
    near_zero = WELL_BELOW * field.t[0] if field.t.size > 0 else math.inf
    k = math.inf
    for n in range(z.size):
        gamma = gammas[n]
        excess = excesses[n]
        above_root = gamma * field.top - z[n]
        k = min(k, above_root)  # the last root is a good start along a curve
        for _ in range(_MAX_STEPS):
            sums = evaluate_real(field, -k)
            ratio = 1.0 + gamma * sums.shift  # f/k
            rise = -gamma * sums.rise
            if k < near_zero and excess < 1:  # the same, without the cancellation near gamma = 1
                ratio = -excess - (rise + gamma * sums.phi_change)
            if not ratio + 0.5 * rise > 0:  # too far left: f may be falling
                k = above_root
                continue
            last = k
            k = (k * rise - z[n]) / (ratio + rise)
            if abs(k - last) <= LAST_STEP * k:
                break
        u[n] = -k


@inlined
def _total(lanes: complex) -> complex:
    return join(total(lanes.real), total(lanes.imag))


@kernel
def resolvent_means(field: Field, u: Complexes, out: Complexes) -> None:
    """Average the products of r and q over the positive part of the spectrum, at each u.

    r = q + 1, but each is small somewhere, so no mean can be had accurately from the others.
    """
    near = field.near
    state = field.state
    for n in range(u.size):
        set_base(field, 0.0, 0.0, 0.0, EXPANDED)  # a fresh list: third powers need its margin
        focus(field, u[n].real, abs(u[n].imag))
        r1 = r2 = r3 = q1 = q1r1 = q1r2 = q2 = q2r1 = q3 = spread(0j, load(near[WEIGHT], 0))
        for i in range(0, int(state[COUNT]), LANES):
            gap = join((u[n].real - state[ORIGIN]) - load(near[POSITION], i), u[n].imag)
            scale = 1.0 / magnitude(gap)
            inverse = reciprocal(times(gap, scale))
            r = times(u[n], scale) * inverse
            q = times(inverse, load(near[VALUE], i) * scale)
            weighted_r = times(r, load(near[WEIGHT], i))
            weighted_q = times(q, load(near[WEIGHT], i))
            r1 += weighted_r
            r2 += weighted_r * r
            r3 += weighted_r * r * r
            q1 += weighted_q
            q1r1 += weighted_q * r
            q1r2 += weighted_q * r * r
            q2 += weighted_q * q
            q2r1 += weighted_q * q * r
            q3 += weighted_q * q * q
        for column, mean in enumerate((r1, r2, r3, q1, q1r1, q1r2, q2, q2r1, q3)):
            out[n, column] = _total(mean)
