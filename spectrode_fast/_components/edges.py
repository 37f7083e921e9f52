"""Where noise would put the next eigenvalue, once k are taken as components.

Taking out a component takes one from both n and p (Kritchman and Nadler, 2008).
"""

from typing import Any, NamedTuple

import numpy as np

from .._base.types import Floats
from .._kernels.white_noise import EXACT_SHARE
from .largest import edge_scaling, tracy_widom, upper_quantile

_NEIGHBOURS = 10  # from which an edge is extrapolated
FEWEST_FOR_AN_EDGE = 6
# That extrapolation adds its own error, and a spectrum bends away from the law of its edge.
_WIDENING = 1.3
SURE = 1e-6  # the level for a gap that lies behind eigenvalues that did not stand out
_SHALLOW = 10  # components; a deeper gap in correlated noise may be the noise's own
_DEEP_GAP = 2.0


class Edges(NamedTuple):
    """The centre and the scale of a Tracy-Widom law, for one k or for each."""

    centres: Any
    scales: Any
    field: str = "real"

    def pvalues(self, values: Floats, k: int | slice = slice(None)) -> Floats:
        """Refer eigenvalues to the law for one k, or each to its own."""
        return tracy_widom(self.field).sf((values - self.centres[k]) / self.scales[k])

    def quantile(self, alpha: float) -> Any:
        """Return what the eigenvalue passes with probability `alpha`."""
        return self.centres + self.scales * upper_quantile(alpha, self.field)


class WhiteLaw(NamedTuple):
    """White noise in a matrix with n degrees of freedom and p columns."""

    n: int
    p: int
    field: str = "real"
    inflation: float = 1.0  # rows of unequal size are worth n / inflation equal ones
    known_variance: float | None = None

    def variance(self, rest: Any, k: Any) -> Any:
        """Return the noise's variance, from the sum of the eigenvalues after the first k."""
        return self.known_variance or rest * self.n / ((self.n - k) * (self.p - k))

    def gamma(self, k: Any) -> Any:
        """Return the aspect ratio of what k components leave."""
        return (self.p - k) / (self.n - k) * self.inflation

    def edges(self, variance: Any, k: Any) -> Edges:
        """Return the law of eigenvalue k + 1, in noise of a given variance."""
        root = np.sqrt(self.gamma(k))
        n_effective = (self.n - k) / self.inflation
        is_real = self.field == "real"
        centres, scales = edge_scaling((1 + root) ** 2, 1 + root, 1 / root, n_effective, is_real)
        level = variance * (self.n - k) / self.n
        return Edges(level * centres, level * scales, self.field)

    def sequence(self, values: Floats) -> Edges:
        """Return the law for each k. `values` descend, and were divided by n."""
        k = np.arange(values.size)
        return self.edges(self.variance(values[::-1].cumsum()[::-1], k), k)


def deepest(size: int) -> int:
    """Return the largest rank that leaves enough of `size` eigenvalues to be taken for noise."""
    return int(EXACT_SHARE * size)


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
    # The law is widened about its mean, which is 1.2 scales below its centre.
    return Edges(centres - (1 - _WIDENING) * 1.2 * scales, _WIDENING * scales)


def count(values: Floats, edges: Edges, alpha: float, *, correlated: bool) -> int:
    """Test down to the first eigenvalue that does not stand out.

    Components of like strength hide each other, so the tests start behind the last sure gap.
    """
    k = np.arange(edges.centres.size)
    passed = values[k] > edges.quantile(alpha)
    sure = (values[k] > edges.quantile(min(SURE, alpha))) & (k < deepest(values.size))
    if correlated:
        wide = values[k] > _DEEP_GAP * values[k + 1]
        sure &= (k < _SHALLOW) | (wide & (k < 0.35 * values.size))
    start = int(k[sure].max(initial=-1)) + 1
    return start + int(np.append(passed[start:], False).argmin())
