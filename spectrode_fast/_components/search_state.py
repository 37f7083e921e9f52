"""The state of the search in `rank_search`, and its steps: decompose, test and rescale."""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Ints, Numbers
from .._sample.diagnosis import squared_lengths
from .blocks import subtract_product
from .eigenpairs import Spectrum, leading_eigenpairs
from .imputation import Gaps, improved_fill
from .prepared import Prepared
from .rank_tests import STRICT_ALPHA, WhiteNoise, max_testable_rank, tail_sums
from .rescaling import Residual, updated_scaling
from .scaling import Scaling, scaling_change

_MIN_NOISE = 1e-7  # of a column's deviation; its square is near the rounding of an eigenvalue
# A component that the missing entries cut short leaves a false one, which has 0.15 of its
# eigenvalue if a quarter of the table is missing. So a new component waits for a later round
# unless it has this share of the largest new one.
_MIN_SHARE_OF_LARGEST = 0.4

# These are heuristic.
_MIN_SPARE_VECTORS = 10  # that are tracked beyond the rank
_SCALING_TOLERANCE = 0.05  # on the relative change in the rows' variances
_EVEN_CHANGE = 0.15  # the deviation of a change in log variance that leaves the noise about white
_WIDE_RATIO = 1.5  # of two eigenvalues, above which components may have hidden each other


class ScaledFit(NamedTuple):
    """The scaling that was estimated, the data's spectrum under it, and the rank."""

    rows: Numbers  # with the missing entries filled from the components
    scaling: Scaling
    spectrum: Spectrum
    rank: int
    inflation: float  # 1 + the variance of the rows' scale that is left


def _subspace_step(whitened: Numbers, n: int, vectors: Numbers) -> Spectrum:
    """Improve leading vectors by a step of subspace iteration. The eigenvalues are lower bounds."""
    basis, _ = np.linalg.qr(whitened @ vectors)
    return leading_eigenpairs(basis.conj().T @ whitened, n, vectors.shape[1])


def _residual(data: Prepared, scaling: Scaling, whitened: Numbers, loadings: Numbers) -> Residual:
    """Take the components out of `whitened`, in place. That is the data under `scaling`."""
    rank = loadings.shape[1]
    scores = whitened @ loadings
    if rank:
        subtract_product(whitened, scores, loadings.conj().T)
        scores /= np.maximum(np.sqrt(squared_lengths(scores.T)), 1e-300)  # a score may be 0
    if data.centred:
        scores = np.column_stack([scores, scaling.mean_direction()])
    return Residual(entries=whitened, scores=scores, loadings=loadings, n=max(data.n - rank, 1))


class Search:
    """The state of the search: a scaling, a rank, and the data's spectrum under that scaling."""

    def __init__(
        self,
        data: Prepared,
        gaps: Gaps | None,
        spectrum: Spectrum,
        noise: WhiteNoise,
        work: Numbers,
    ) -> None:
        self.data = data
        self.gaps = gaps
        self.noise = noise
        self.n_eigenvalues = spectrum.eigenvalues.size
        deviations = data.deviations()
        if gaps is not None:
            deviations *= np.sqrt(gaps.noisy_fraction)
        self.min_deviations = _MIN_NOISE * deviations
        self.sizing_weights = np.ones(deviations.size) if data.has_samples else None
        if data.count_weights is not None:
            # Otherwise the rows that hold a rare column's counts would be scaled down without end.
            poisson_deviations = 1.0 if gaps is None else np.sqrt(gaps.noisy_fraction)
            self.min_deviations = np.minimum(deviations, poisson_deviations)
            self.sizing_weights = data.count_weights[data.kept]
        # An error e in the columns' variances moves the edge by about e^2 sqrt(n/p) of itself, and
        # the edge's own scale is near sqrt(p/n) p^(-2/3). So their tolerance goes as sqrt(p/n). An
        # error in the rows' moves it by only e^2 sqrt(p/n), so theirs does not fall with n.
        self.column_tolerance = _SCALING_TOLERANCE * min(math.sqrt(noise.p / noise.n), 1.0)

        self.rows = data.rows if gaps is None else data.rows.copy()  # the fill changes
        self.scaling = Scaling(deviations, np.ones(len(data.rows)))
        self.rank = 0
        self.inflation = 1.0
        self.spectrum = spectrum
        self.is_current = data.missing is None  # whether the spectrum is that of this scaling
        self.trace = float(spectrum.eigenvalues.sum())  # with the eigenvalues that are not tracked
        self.spare_vectors = spectrum.eigenvectors  # from the last full decomposition

        # All the rounds work in this one array. It holds the data under `work_scaling`, if any.
        self.work = work
        self.work_scaling: Scaling | None = None

        # What the last call of `rescale` found:
        self.scaling_moved = False  # whether the scaling or the fill changed beyond the tolerance
        self.unevenness = 0.0  # the deviation of the change in log variance, over rows and columns
        self.column_change = 0.0  # the same, over the columns alone
        self.fill_change = 0.0  # the root mean square change in the fill, in units of the noise

    def whitened(self, scaling: Scaling) -> Numbers:
        """Return the data under a scaling. The next call overwrites them."""
        if scaling is self.work_scaling:
            return self.work
        self.work_scaling = scaling
        rows = self.rows
        if self.gaps is not None and self.gaps.partial_deviations.any():
            self.work[:] = rows
            rows = self.work
            deviations = scaling.column_deviations * self.gaps.partial_deviations
            noise = self.gaps.noise(deviations, scaling.row_variances)
            rows[self.gaps.rows, self.gaps.columns] += noise
        return scaling.whiten(rows, centred=self.data.centred, out=self.work)

    def has_all_eigenvalues(self) -> bool:
        """Say whether the spectrum came from a full decomposition."""
        return self.spectrum.eigenvalues.size == self.n_eigenvalues

    def n_tracked(self) -> int:
        """Return how many eigenpairs the next round needs."""
        return self.rank + max(_MIN_SPARE_VECTORS, self.rank // 2)

    def update_all_eigenpairs(self) -> None:
        """Bring the whole spectrum up to date."""
        if self.is_current and self.has_all_eigenvalues():
            return
        del self.spectrum, self.spare_vectors  # for a wide table, each is as large as the data
        whitened = self.whitened(self.scaling)
        self.spectrum = leading_eigenpairs(whitened, self.data.n, self.n_eigenvalues)
        self.spare_vectors = self.spectrum.eigenvectors
        self.is_current = True

    def update_top_eigenpairs(self) -> None:
        """Bring the top of the spectrum up to date, or all of it if that costs about the same."""
        n_tracked = self.n_tracked()
        if 3 * n_tracked > self.n_eigenvalues:
            self.update_all_eigenpairs()
        elif not self.is_current:
            whitened = self.whitened(self.scaling)
            tracked = self.spectrum.eigenvectors[:, :n_tracked]
            spare = self.spare_vectors[:, tracked.shape[1] : n_tracked]
            self.spectrum = _subspace_step(whitened, self.data.n, np.column_stack([tracked, spare]))
            self.trace = np.vdot(whitened, whitened).real / self.data.n
            self.is_current = True

    def scale_rows(self, row_variances: Floats) -> None:
        """Take these variances for the rows, and find the whole spectrum under them."""
        self.scaling = self.scaling._replace(row_variances=row_variances)
        self.is_current = False
        self.update_all_eigenpairs()
        self.work_scaling = None  # a copy of this search may overwrite the working array

    def _refill(self, gaps: Gaps, components: Spectrum, new: Scaling) -> None:
        """Improve the fill, and measure its change against the noise of the `new` scaling."""
        scaling = self.scaling._replace(autocorrelation=new.autocorrelation)
        fill = improved_fill(self.rows, gaps, scaling, components, centred=self.data.centred)
        deviations = new.column_deviations[gaps.columns] * np.sqrt(new.row_variances)[gaps.rows]
        change = (fill - self.rows.take(gaps.positions)) / deviations
        self.fill_change = float(np.linalg.norm(change)) / math.sqrt(self.rows.size)
        self.rows.put(gaps.positions, fill)

    def rescale(self) -> None:
        """Fit the scaling and the missing entries to the present rank.

        A scaling that has settled stays, and so does its spectrum.
        """
        old = self.scaling
        eigenvalues, eigenvectors = self.spectrum
        # The autocorrelation is estimated anew, so it must be left in.
        unfiltered = old._replace(autocorrelation=0.0) if old.autocorrelation else old
        loadings = np.ascontiguousarray(eigenvectors[:, : self.rank])
        residual = _residual(self.data, unfiltered, self.whitened(unfiltered), loadings)
        self.work_scaling = None
        new, scale_variance = updated_scaling(
            old,
            residual,
            gaps=self.gaps,
            min_deviations=self.min_deviations,
            sizing_weights=self.sizing_weights,
        )
        self.inflation = 1 + scale_variance
        # With no components and equal rows, the first fill, the columns' means, is already right.
        is_first_fill_right = self.rank == 0 and new.rows_are_alike() and not self.fill_change
        if self.gaps is not None and not is_first_fill_right:
            self._refill(self.gaps, Spectrum(eigenvalues[: self.rank], loadings), new)

        change = scaling_change(old, new)
        self.unevenness = change.unevenness
        self.column_change = change.of_columns
        self.scaling_moved = (
            max(change.of_columns, self.fill_change) > self.column_tolerance
            or change.of_rows > _SCALING_TOLERANCE
        )
        if self.scaling_moved:
            self.scaling = new
            # The old vectors, in the new units, start the next subspace iteration.
            new_units = old.column_deviations / new.column_deviations
            tracked = eigenvectors[:, : self.n_tracked()]
            self.spectrum = Spectrum(eigenvalues, tracked * new_units[:, None])
            self.is_current = False

    def column_error(self) -> float:
        """Return about how far the columns' variances are from where they will settle.

        A round multiplies a column's error by about its leverage, whose mean is rank / p. Twice
        that is allowed for. A relative error e in the variances can raise an eigenvalue by a factor
        of 1 + e, which in a tall table would pass for a component.
        """
        if not self.scaling_moved:
            return 0.0
        return self.column_change * min(2 * self.rank / self.noise.p, 1.0)

    def tested_rank(self, alpha: float, max_rank: int) -> int:
        """Return the rank that the tests give, going up or down from the present one."""
        noise = self.noise._replace(inflation=self.inflation)
        eigenvalues = self.spectrum.eigenvalues[: max_rank + 1]
        k = np.arange(eigenvalues.size)
        if self.has_all_eigenvalues():
            tails = tail_sums(self.spectrum.eigenvalues)[k]
        else:
            tails = self.trace - eigenvalues.cumsum() + eigenvalues
        variances = np.asarray(noise.variance(tails, k))

        # Taking out components lowers the estimate of the noise, which lets more pass. That is
        # trusted only if, the last time, it lowered the noise of all rows and columns alike.
        if self.unevenness > _EVEN_CHANGE or self.rank == 0:
            min_variance = 1.0 if self.scaling_moved else variances[self.rank]
            variances = np.maximum(variances, min_variance)
        thresholds = noise.null_laws(variances, k).thresholds(alpha)

        rank = self.rank
        thresholds[rank:] *= 1 + self.column_error()
        if self.data.missing is not None and eigenvalues[rank] > thresholds[rank]:
            thresholds = np.maximum(thresholds, _MIN_SHARE_OF_LARGEST * eigenvalues[rank])
        while rank < k[-1] and eigenvalues[rank] > thresholds[rank]:
            rank += 1
        if rank == self.rank:
            while rank > 0 and eigenvalues[rank - 1] <= thresholds[rank - 1]:
                rank -= 1
        return rank

    def ranks_at_gaps(self) -> Ints:
        """Return the ranks, ascending, at the wide gaps that pass the strict test."""
        eigenvalues = self.spectrum.eigenvalues
        noise = self.noise._replace(inflation=self.inflation)
        passes = eigenvalues > noise.fitted_null_laws(eigenvalues).thresholds(STRICT_ALPHA)
        has_wide_gap = eigenvalues[:-1] > _WIDE_RATIO * eigenvalues[1:]
        ranks = np.flatnonzero(passes[:-1] & has_wide_gap) + 1
        return ranks[ranks <= max_testable_rank(self.n_eigenvalues)]

    def rank_from_all_eigenvalues(self, alpha: float, max_rank: int) -> int:
        """Return the rank that a full decomposition shows, which may be more than the top did."""
        self.update_all_eigenpairs()
        if self.rank > max_rank:
            return max_rank
        rank = self.tested_rank(alpha, max_rank)
        if rank != self.rank:
            return rank
        return min(int(self.ranks_at_gaps().max(initial=rank)), max_rank)

    def result(self) -> ScaledFit:
        """Return the fit, with the whole spectrum."""
        self.update_all_eigenpairs()
        return ScaledFit(
            rows=self.rows,
            scaling=self.scaling,
            spectrum=self.spectrum,
            rank=self.rank,
            inflation=self.inflation,
        )
