"""The paper's Algorithm 1 as it stands: the sign of z' on a grid, and RK4 with no projection."""

import math

from ..basics import Complexes, Floats, magnitude, reciprocal
from ..jit import kernel
from ..sums.field import EXPANDED, REAL, Field, least_point, set_base
from ..sums.silverstein import WELL_BELOW, evaluate, evaluate_real
from .rk4 import rk4_step


@kernel
def scan_grid(
    field: Field, pieces: Floats, points: int, first: int, last: int, out: Floats
) -> None:
    """Scan points `first` to `last` - 1 of an even grid on each piece, a row of (v0, v1).

    Wherever z' > 0, the piece's row of `out` is widened to hold z, which is off the support.
    """
    set_base(field, 0.0, 0.0, 0.0, REAL)
    near_zero = WELL_BELOW * least_point(field) if field.excess < 1 else 0.0
    for i in range(pieces.shape[0]):
        for k in range(first, last):
            u = -1.0 / (pieces[i, 0] + (pieces[i, 1] - pieces[i, 0]) * ((k + 0.5) / points))
            sums = evaluate_real(field, u)
            # Near gamma = 1 and u = 0, z' hangs on the last digits of phi.
            slope = -(field.excess + sums.phi_change) if abs(u) < near_zero else 1.0 - sums.phi
            if slope > 0:
                z = u * (sums.rise + slope)
                out[i, 0] = min(out[i, 0], z)
                out[i, 1] = max(out[i, 1], z)


@kernel
def integrate(field: Field, z: Complexes, accuracy: float, width: float, u: Complexes) -> int:
    """Carry ``u[0]`` through the points z, by one RK4 step to each. Return how many were reached.

    It stops where z(u) has drifted by `accuracy` times the lesser of |z| and `width`, or where u
    has left its branch.
    """
    set_base(field, 0.0, 0.0, -field.excess, EXPANDED)
    for n in range(z.size):
        bend, slope, _, _ = evaluate(field, u[n])
        drift = magnitude(u[n] * (bend - field.excess) - z[n])
        on_branch = u[n].imag >= 0 and slope.real > -0.5 * magnitude(slope)
        close = drift <= accuracy * min(z[n].real, width)
        if n > 0 and accuracy < math.inf and not (on_branch and close):
            return n
        if n + 1 < z.size:
            way = z[n + 1] - z[n]
            rate = reciprocal(slope) * way, 0j
            u[n + 1] = rk4_step(field, None, (u[n], 0j), rate, (way, way), 1.0)[0][0]
    return z.size
