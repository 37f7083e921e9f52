"""Sequential Tracy-Widom tests: where noise would put eigenvalue k + 1, given k components.

Taking out a component takes one from both n and p (Kritchman and Nadler, 2008).
"""

from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Ints
from .._kernels.white_noise import EXACT_SHARE
from .largest import tracy_widom, upper_quantile
from .top_edge import centre_and_scale

_TRACY_WIDOM_MEAN = -1.2  # of the real law: -1.2065

# These are heuristic.
STRICT_ALPHA = 1e-6  # the level for an eigenvalue that lies below others that did not pass
MIN_FOR_EXTRAPOLATION = 6  # eigenvalues; a line is then fitted to three
_N_NEIGHBOURS = 10  # eigenvalues from which an edge is extrapolated
# The factor on the scale of an extrapolated edge. The fit adds its own error, and a spectrum bends
# away from the law of its edge.
_WIDENING = 1.3
# Correlated noise has gaps of its own. So past the first few eigenvalues, a gap counts only if it
# is wide and lies in the upper part of the spectrum.
_FIRST_FEW = 10
_WIDE_RATIO = 2.0
_UPPER_PART = 0.35


class NullLaws(NamedTuple):
    """The Tracy-Widom law of eigenvalue k + 1 if it is noise, for one k or for each."""

    centres: Floats
    scales: Floats
    field: str = "real"

    def pvalues(self, eigenvalues: Floats, k: int | slice = slice(None)) -> Floats:
        """Refer eigenvalues to the law for one k, or by default each to its own."""
        return tracy_widom(self.field).sf((eigenvalues - self.centres[k]) / self.scales[k])

    def thresholds(self, alpha: float) -> Floats:
        """Return what each eigenvalue exceeds with probability `alpha`."""
        return self.centres + self.scales * upper_quantile(alpha, self.field)


class WhiteNoise(NamedTuple):
    """White noise in a matrix with n degrees of freedom and p columns."""

    n: int
    p: int
    field: str = "real"
    inflation: float = 1.0  # rows of unequal size act as n / inflation equal ones
    known_variance: float | None = None

    def variance(self, tail_sum: Floats | float, k: Ints | int) -> Floats | float:
        """Return the noise's variance, from the sum of the eigenvalues after the first k.

        ``n * tail_sum`` is the sum of squares of an (n - k) x (p - k) matrix of noise.
        """
        if self.known_variance:
            return self.known_variance
        return tail_sum * self.n / ((self.n - k) * (self.p - k))

    def gamma(self, k: Ints | int) -> Floats | float:
        """Return the aspect ratio of what k components leave."""
        return (self.p - k) / (self.n - k) * self.inflation

    def null_laws(self, variance: Floats | float, k: Ints | int) -> NullLaws:
        """Return the law of eigenvalue k + 1, in noise of a given variance.

        At variance 1, the edge is ``u^2`` with ``u = 1 + sqrt(gamma)``, and z''(u)/2 is
        ``1 / sqrt(gamma)``. The eigenvalues were divided by n, and not by n - k, so their mean
        is ``variance * (n - k) / n``.
        """
        root_gamma = np.sqrt(self.gamma(k))
        centres, scales = centre_and_scale(
            edge=(1 + root_gamma) ** 2,
            u=1 + root_gamma,
            curvature=1 / root_gamma,
            n=(self.n - k) / self.inflation,
            field=self.field,
        )
        bulk_mean = variance * (self.n - k) / self.n
        return NullLaws(np.asarray(bulk_mean * centres), np.asarray(bulk_mean * scales), self.field)

    def fitted_null_laws(self, eigenvalues: Floats) -> NullLaws:
        """Return the law for each k, with the variance from the descending `eigenvalues`."""
        k = np.arange(eigenvalues.size)
        return self.null_laws(self.variance(tail_sums(eigenvalues), k), k)


def tail_sums(eigenvalues: Floats) -> Floats:
    """Return ``sum(eigenvalues[k:])`` for each k."""
    return eigenvalues[::-1].cumsum()[::-1]


def max_testable_rank(n_eigenvalues: int) -> int:
    """Return the largest rank that leaves enough eigenvalues to be taken for noise."""
    return int(EXACT_SHARE * n_eigenvalues)


def extrapolated_null_laws(eigenvalues: Floats) -> NullLaws:
    """Return the laws for any noise, from the eigenvalues below each. The last few k get none.

    The idea is Onatski's (2010). Under a density that ends as a square root, the j-th largest
    eigenvalue of real noise lies near

        centre + scale * position[j],    position[j] = -(3 pi / 2 * (j - 3/4))^(2/3).

    The centre and the scale are the least squares line through j = 2, 3, ...
    """
    n_neighbours = min(_N_NEIGHBOURS, eigenvalues.size // 2)
    j = np.arange(2, n_neighbours + 2)
    positions = -((1.5 * np.pi * (j - 0.75)) ** (2 / 3))
    neighbours = np.lib.stride_tricks.sliding_window_view(eigenvalues[1:], n_neighbours)
    about_mean = positions - positions.mean()
    slopes = neighbours @ about_mean / (about_mean @ about_mean)
    scales = np.maximum(slopes, 1e-14 * neighbours[:, 0])  # equal eigenvalues would give 0
    centres = neighbours.mean(axis=1) - scales * positions.mean()
    # The law is widened about its mean, and so its centre moves.
    centres = centres + (1 - _WIDENING) * _TRACY_WIDOM_MEAN * scales
    return NullLaws(centres, _WIDENING * scales)


def sequential_rank(eigenvalues: Floats, laws: NullLaws, alpha: float, *, correlated: bool) -> int:
    """Return the number of eigenvalues before the first that fails its test.

    Components of like strength hide each other, since each is part of the other's noise. So the
    tests start after the last eigenvalue that passes at `STRICT_ALPHA`.
    """
    k = np.arange(laws.centres.size)
    passes = eigenvalues[k] > laws.thresholds(alpha)
    passes_strictly = eigenvalues[k] > laws.thresholds(min(STRICT_ALPHA, alpha))
    passes_strictly &= k < max_testable_rank(eigenvalues.size)
    if correlated:
        has_wide_gap = eigenvalues[k] > _WIDE_RATIO * eigenvalues[k + 1]
        is_in_upper_part = k < _UPPER_PART * eigenvalues.size
        passes_strictly &= (k < _FIRST_FEW) | (has_wide_gap & is_in_upper_part)
    start = int(k[passes_strictly].max(initial=-1)) + 1
    failures = np.flatnonzero(~passes[start:])
    return start + int(failures[0]) if failures.size else k.size
