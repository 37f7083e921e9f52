"""The nodes of a panel, and the maps from the values there to its two Chebyshev series.

A loose tolerance takes fewer nodes than the table has room for, and the series end in zeros. The
arrays here have one entry for each number of sets of lanes, padded with zeros to `ORDER`.
"""

import math

import numpy as np

from ..basics import Floats, chebyshev_rule, gauss_rule
from ..jit import inner
from ..lanes import LANES
from .layout import ORDER

_POWERS = 3
_RULES = ORDER // LANES + 1
RULE_NODES = np.zeros((_RULES, ORDER))
TO_DENSITY = np.zeros((_RULES, ORDER, ORDER))  # [rule, node, term]
TO_MASS = np.zeros((_RULES, _POWERS, ORDER, ORDER))  # [rule, POWER - 1, node, term]


def _to_mass(nodes: Floats, to_series: Floats) -> Floats:
    """Map q to the series of ``m(xi) = int_0^1 tau^(POWER - 1) q(xi tau) dtau``."""
    tau, weights = _GAUSS
    basis = np.polynomial.chebyshev.chebvander(2 * np.outer(nodes, tau) - 1, nodes.size - 1)
    means = np.array([(weights * tau**k) @ basis for k in range(_POWERS)])
    return (to_series @ means @ to_series).transpose(0, 2, 1)


_GAUSS = gauss_rule(ORDER)
for _rule in range(2, _RULES):
    _size = _rule * LANES
    _nodes, _to_series = chebyshev_rule(_size)
    RULE_NODES[_rule, :_size] = _nodes
    TO_DENSITY[_rule, :_size, :_size] = _to_series.T
    TO_MASS[_rule, :, :_size, :_size] = _to_mass(_nodes, _to_series)


@inner
def node_count(tol: float) -> int:
    """Return two nodes for each digit of `tol`, and four more, in whole sets of lanes."""
    wanted = 4.0 - 2.0 * math.log10(tol)
    return min(LANES * math.ceil(wanted / LANES - 1e-6), ORDER)
