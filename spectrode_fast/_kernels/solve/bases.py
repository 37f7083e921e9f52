"""Choose the point that u, y and z are measured from."""

from ..basics import Floats, Pair
from ..jit import inner
from ..sums.field import (
    ANCHOR,
    BASE_G,
    BASE_PHI,
    BASE_RISE,
    BASE_X,
    DIRECT,
    EXPANDED,
    OFFSET,
    Field,
    set_base,
)
from .support import (
    CURVATURE,
    PHI,
    RATE,
    RISE,
    ROOT_ANCHOR,
    ROOT_OFFSET,
    ROW_ANCHOR,
    ROW_OFFSET,
    G,
    X,
)


@inner
def set_coupled(field: Field, g: float, rise: float, phi: float, x: float) -> None:
    """Record what holds at the base, with a row spectrum. A negative x marks a base off the ESD."""
    state = field.state
    state[BASE_G] = g
    state[BASE_RISE] = rise
    state[BASE_PHI] = phi
    state[BASE_X] = x


@inner
def _leave_pole(field: Field, edge: Floats, rate: float) -> complex:
    """Measure from 0 an unknown that is nearly infinite at the edge, as it is where g is near 0."""
    base = field.state[ANCHOR] + field.state[OFFSET]
    # base/rate is the s within which the unknown comes in from its pole, and 1/sqrt(curvature) is
    # about the first panel's length. A panel a thousand times longer cannot follow it.
    if not (abs(base) > field.top and abs(base / rate) ** 2 * abs(edge[CURVATURE]) < 1e-6):
        return 0j
    set_base(field, 0.0, 0.0, 0.0, DIRECT)
    return complex(base, 0.0)


@inner
def base_at_edge(field: Field, rows: Field | None, edge: Floats) -> Pair:
    """Expand about an edge. Return the edge's own point, measured from the base."""
    slope = -field.excess if edge[CURVATURE] == 0 else 0.0
    set_base(field, edge[ROOT_ANCHOR], edge[ROOT_OFFSET], slope, EXPANDED)
    if rows is None:
        return 0j, 0j
    set_base(rows, edge[ROW_ANCHOR], edge[ROW_OFFSET], 0.0, EXPANDED)
    set_coupled(field, edge[G], edge[RISE], edge[PHI], edge[X])
    set_coupled(rows, edge[G], edge[RISE + 1], edge[PHI + 1], edge[X])
    if edge[CURVATURE] == 0:
        return 0j, 0j
    return _leave_pole(field, edge, edge[RATE]), _leave_pole(rows, edge, edge[RATE + 1])
