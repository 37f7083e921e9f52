"""Choose the point that u, y and z are measured from."""

from ..basics import Floats
from ..jit import inner
from ..sums.field import BASE_G, BASE_PHI, BASE_RISE, BASE_X, EXPANDED, Field, set_base
from .support import CURVATURE, PHI, RISE, ROOT_ANCHOR, ROOT_OFFSET, ROW_ANCHOR, ROW_OFFSET, G, X


@inner
def set_coupled(field: Field, g: float, rise: float, phi: float, x: float) -> None:
    """Record what holds at the base, with a row spectrum. A negative x marks a base off the ESD."""
    state = field.state
    state[BASE_G], state[BASE_RISE], state[BASE_PHI], state[BASE_X] = g, rise, phi, x


@inner
def base_at_edge(field: Field, rows: Field | None, edge: Floats) -> None:
    """Expand about an edge."""
    slope = -field.excess if edge[CURVATURE] == 0 else 0.0
    set_base(field, edge[ROOT_ANCHOR], edge[ROOT_OFFSET], slope, EXPANDED)
    if rows is not None:
        set_base(rows, edge[ROW_ANCHOR], edge[ROW_OFFSET], 0.0, EXPANDED)
        set_coupled(field, edge[G], edge[RISE], edge[PHI], edge[X])
        set_coupled(rows, edge[G], edge[RISE + 1], edge[PHI + 1], edge[X])
