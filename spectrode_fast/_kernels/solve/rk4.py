"""The classical Runge-Kutta step for the spectral ODE along z = c(tau): du/dtau = c'/z'(u)."""

from ..basics import reciprocal, times
from ..jit import inner
from ..sums.field import Field
from ..sums.silverstein import evaluate


@inner
def rk4_step(
    field: Field, delta: complex, rate: complex, middle: complex, end: complex, step: float
) -> complex:
    """Advance `delta` by one step of the given length.

    `rate` is du/dtau at the start, which the caller knows from the last step, and from a limit at
    an edge. `middle` and `end` are c' halfway and at the end.
    """
    k = times(rate, step)
    total = k
    for stage in range(3):
        last = stage == 2
        slope = evaluate(field, delta + times(k, 1.0 if last else 0.5))[1]
        k = times(end if last else middle, step) * reciprocal(slope)
        total += times(k, 1.0 if last else 2.0)
    return delta + times(total, 1.0 / 6.0)
