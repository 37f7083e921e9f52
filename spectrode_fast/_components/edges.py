"""Where noise would put the next eigenvalue, once k are taken as components, for every k at once.

Taking out a component takes one from both n and p (Kritchman and Nadler, 2008).
"""

from typing import NamedTuple

import numpy as np

from .._input.checks import Floats
from .largest import edge_scaling, tracy_widom

_NEIGHBOURS = 10  # from which an edge is extrapolated
FEWEST_FOR_AN_EDGE = 6
# That extrapolation adds its own error, and a spectrum bends away from the law of its edge.
_WIDENING = 1.3
_SURE = 1e-6  # the level for a gap that lies behind eigenvalues that did not stand out
_SHALLOW = 10  # components; a deeper gap in correlated noise may be the noise's own
_DEEP_GAP = 2.0


class Edges(NamedTuple):
    """The centre and the scale of a Tracy-Widom law for each k."""

    centres: Floats
    scales: Floats

    def pvalues(self, values: Floats, k: int | slice = slice(None)) -> Floats:
        """Refer eigenvalues to the law for one k, or each to its own."""
        return tracy_widom().sf((values - self.centres[k]) / self.scales[k])


def white_levels(values: Floats, n: int, p: int) -> Floats:
    """Return the noise's variance, for each k. `values` descend, and were divided by n."""
    k = np.arange(values.size)
    return values[::-1].cumsum()[::-1] * n / ((n - k) * (p - k))


def white_edges(values: Floats, n: int, p: int) -> Edges:
    """Return the laws for white noise."""
    k = np.arange(values.size)
    root, level = np.sqrt((p - k) / (n - k)), white_levels(values, n, p) * (n - k) / n
    centres, scales = edge_scaling((1 + root) ** 2, 1 + root, 1 / root, n - k, True)
    return Edges(level * centres, level * scales)


def extrapolated_edges(values: Floats) -> Edges:
    """Return the laws for any noise, from the eigenvalues below, which fall as j^(2/3).

    The idea is Onatski's (2010). There is none for the last few k.
    """
    count = min(_NEIGHBOURS, values.size // 2)
    places = -((1.5 * np.pi * (np.arange(2, count + 2) - 0.75)) ** (2 / 3))
    below = np.lib.stride_tricks.sliding_window_view(values[1:], count)
    apart = places - places.mean()
    scales = np.maximum(below @ apart / (apart @ apart), 1e-14 * below[:, 0])
    centres = below.mean(axis=1) - scales * places.mean()
    return Edges(centres - (1 - _WIDENING) * 1.2 * scales, _WIDENING * scales)


def count(values: Floats, edges: Edges, alpha: float, most: int, correlated: bool) -> int:
    """Test down to the first eigenvalue that does not stand out.

    Components of like strength hide each other, so the tests start behind the last sure gap.
    """
    pvalues = edges.pvalues(values[: edges.centres.size])[:most]
    sure, k = pvalues < min(_SURE, alpha), np.arange(pvalues.size)
    if correlated:
        wide = values[: k.size] > _DEEP_GAP * values[1 : k.size + 1]
        sure &= (k < _SHALLOW) | (wide & (k < 0.35 * values.size))
    start = int(k[sure].max(initial=-1)) + 1
    return start + int(np.append(pvalues[start:] < alpha, False).argmin())
