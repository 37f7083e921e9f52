"""The classical Runge-Kutta step for the spectral ODE along z = c(tau): du/dtau = c'/z'(u)."""

from ..basics import Pair, times
from ..jit import inlined, inner
from ..sums.field import Field
from .roots import inverse_slope


@inlined
def scaled(pair: Pair, factor: complex) -> Pair:
    """Multiply both unknowns."""
    return pair[0] * factor, pair[1] * factor


@inlined
def along(start: Pair, way: Pair, length: float) -> Pair:
    """Return ``start + length * way``."""
    return start[0] + times(way[0], length), start[1] + times(way[1], length)


@inner
def rk4_step(
    field: Field,
    rows: Field | None,
    point: Pair,
    rate: Pair,
    speeds: tuple[complex, complex],
    step: float,
) -> tuple[Pair, Pair]:
    """Advance `point` by one step of the given length. Also return the last stage's rate.

    `rate` is its derivative at the start, which the caller knows from the last step, and from a
    limit at an edge. `speeds` are c' halfway and at the end.
    """
    total = rate
    for stage in range(3):
        last = stage == 2
        trial = along(point, rate, step if last else 0.5 * step)
        rate = scaled(inverse_slope(field, rows, trial), speeds[1] if last else speeds[0])
        total = along(total, rate, 1.0 if last else 2.0)
    return along(point, total, step / 6.0), rate
