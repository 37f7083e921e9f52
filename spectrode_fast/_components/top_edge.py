"""The centre and the scale of the largest eigenvalue, from the top edge of a limit spectrum.

The edge is z(u) at the largest u with z'(u) = 0. Its `curvature` is z''(u) / 2.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Floats
from .._kernels.solve.support import CURVATURE, ROOT_ANCHOR, ROOT_OFFSET, ROW_ANCHOR, ROW_OFFSET
from .._limit.coupling import unequal
from .._limit.esd import ESD, edge_table
from .._limit.psd import PSD
from .additive import resolvent_moments

# Of the top interval's width: the distance from the edge at which the density is read as a square
# root. The next term is smaller by about this factor.
_BESIDE_EDGE = 1e-7
_DIFFERENCE_STEP = 1e-6  # relative; it leaves a central difference about ten digits

# These are heuristic. With fewer eigenvalues than this, `largest_eigenvalue` warns.
_MIN_IN_TOP_INTERVAL = 8
_MIN_NEAR_EDGE = 1.6  # an effective number; a spike on its own counts as 1
_MIN_WITH_ROW_SPECTRUM = 5.0  # the effective number of rows, or of columns, that set the edge


class _Side(NamedTuple):
    """How the columns, or the rows, make up the top edge."""

    typical_share: float  # of the edge, which one typical column adds
    n_effective: float  # the number of such columns that set the edge


def centre_and_scale(
    *,
    edge: Floats | float,
    u: Floats | float,
    curvature: Floats | float,
    n: Floats | float,
    field: str,
) -> tuple[Floats | float, Floats | float]:
    """Return the centre and the scale of the largest eigenvalue, for rows of equal size.

    For complex data (El Karoui, 2007),

        centre = edge,    scale = u (u curvature / n^2)^(1/3).

    For real data the centre is lower by ``u^2 curvature / (2 n)``, which is what taking 1/2 from
    both n and p does to white noise.
    """
    shift = u * (u * curvature) / (2 * n) if field == "real" else 0.0
    return edge - shift, u * np.cbrt(u * curvature / n**2)


def _u_and_curvature(esd: ESD) -> tuple[float, float]:
    edge = edge_table(esd)[-1].tolist()
    return edge[ROOT_ANCHOR] + edge[ROOT_OFFSET], edge[CURVATURE]


def _side(psd: PSD, n_columns: float, u: float) -> _Side:
    """Return how columns of this population make up the edge. It serves for the rows too.

    With ``a = t / (u - t)``, a column adds the share ``a / sum(a (1 + a))`` of the edge. The
    typical a is the mean with the weights ``a (1 + a)``, and

        n_effective = sum(a (1 + a)) / (typical_a (1 + typical_a)).
    """
    around_u = u * np.array([1 - _DIFFERENCE_STEP, 1, 1 + _DIFFERENCE_STEP])
    first, second = resolvent_moments(psd, around_u)  # the means of 1 + a and of its square
    mean_a = first[1] - 1
    mean_weight = second[1] - first[1]
    # This is the mean of a (1 + a)^2, since the derivative of (1 + a)^2 in log(u) is -2 times that.
    third_moment = (second[0] - second[2]) / (4 * _DIFFERENCE_STEP)
    typical_a = max(third_moment / mean_weight - 1, mean_a)  # only rounding can put it lower
    total_weight = n_columns * mean_weight
    return _Side(
        typical_share=typical_a / total_weight,
        n_effective=total_weight / (typical_a * (1 + typical_a)),
    )


def _both_sides(esd: ESD, row_spectrum: PSD, n: float) -> tuple[_Side, _Side]:
    edge = edge_table(esd)[-1].tolist()
    columns = _side(esd.psd, esd.gamma * n, edge[ROOT_ANCHOR] + edge[ROOT_OFFSET])
    rows = _side(row_spectrum, n, edge[ROW_ANCHOR] + edge[ROW_OFFSET])
    return columns, rows


def centre_and_scale_of_esd(esd: ESD, n: float, field: str) -> tuple[float, float]:
    """Return the centre and the scale of the largest eigenvalue, with or without a row spectrum.

    Where the density is ``c sqrt(edge - x) / pi``, the scale is ``(p c)^(-2/3)``. With a row
    spectrum, c is read from the density, and real data lose half of a typical row and column.
    """
    low, edge = esd.intervals[-1].tolist()
    row_spectrum = unequal(esd.row_spectrum)
    if row_spectrum is None:
        u, curvature = _u_and_curvature(esd)
        centre, scale = centre_and_scale(edge=edge, u=u, curvature=curvature, n=n, field=field)
        return float(centre), float(scale)

    distance = _BESIDE_EDGE * (edge - low)
    # In units of the edge, c cannot overflow.
    c = math.pi * edge * float(esd.pdf(edge - distance)) / math.sqrt(distance / edge)
    shift = 0.0
    if field == "real":
        columns, rows = _both_sides(esd, row_spectrum, n)
        shift = (columns.typical_share + rows.typical_share) / 2
    return float(edge * (1 - shift)), edge * (esd.gamma * n * c) ** (-2 / 3)


def count_if_too_few(esd: ESD, n: float) -> float | None:
    """Return how many eigenvalues lie at the top, if they are too few for the Tracy-Widom law.

    If m equal population eigenvalues t set the edge alone, z'(u) = 0 gives ``t / (u - t) =
    sqrt(n / m)``. Then ``n / (u curvature)^2`` is about m, which makes it an effective number.
    """
    n_in_top_interval = esd.masses[-1] * esd.gamma * n
    if n_in_top_interval < _MIN_IN_TOP_INTERVAL:
        return float(n_in_top_interval)
    row_spectrum = unequal(esd.row_spectrum)
    if row_spectrum is not None:
        n_effective = min(side.n_effective for side in _both_sides(esd, row_spectrum, n))
        return n_effective if n_effective < _MIN_WITH_ROW_SPECTRUM else None
    u, curvature = _u_and_curvature(esd)
    n_effective = n / (u * curvature) ** 2
    return n_effective if n_effective < _MIN_NEAR_EDGE else None
