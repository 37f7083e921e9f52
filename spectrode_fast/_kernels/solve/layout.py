"""The table of panels, which holds a solved ESD. Pickles store it: a change needs a new version.

Each half of an interval is measured from its own edge by ``s = sqrt(|x - edge|)``, which removes
the square root there. A panel covers ``s = START + LENGTH * xi`` for xi in [0, 1], and holds two
Chebyshev series q and m in xi:

    d(mass)/d(xi) = xi^(POWER - 1) q(xi),        mass up to xi = xi^POWER m(xi)

POWER is 1 away from the edges. At an edge it takes out the zero of the density, so that the tails
keep their relative accuracy.
"""

from typing import NamedTuple

from ..basics import Floats, chebyshev_rule

ORDER = 24
NODES, TO_SERIES = chebyshev_rule(ORDER)

EDGE = 0
SIDE = 1  # +1 from a lower edge, -1 from an upper edge
START = 2
LENGTH = 3
POWER = 4
HALF = 5  # the row of this panel's edge in the table of edges
MASS = 6
ERROR = 7  # a bound on what truncating q does to the CDF
STEEPNESS = 8  # the largest x f(x): what rounding x does to the CDF
DENSITY_SERIES = 9
MASS_SERIES = DENSITY_SERIES + ORDER
COLUMNS = MASS_SERIES + ORDER

# Rows of PanelTable.bounds, which has one entry for each end of a panel.
LEFT = 0  # x
BELOW = 1  # the CDF there
ABOVE = 2  # the survival function there


class PanelTable(NamedTuple):
    """Panels in ascending order of x, and their bounds."""

    panels: Floats
    bounds: Floats
