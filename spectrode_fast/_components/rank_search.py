"""Count components in noise that differs by row and by column, by testing and rescaling in turn.

Each round whitens the data, tests their eigenvalues, and estimates the scaling anew from what the
components leave. That residual holds the signal that is not yet found, so data that are scaled by
it have noise of variance at most 1. Whatever passes the threshold for that variance is real, and
all of it is taken at once.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from .._base.types import Ints, Numbers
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
# Of the autocorrelation, at most. It lies between the half that a slow signal leaves in AR(0.5)
# noise, and the nine tenths that the leading directions of AR(0.99) noise leave at 300 x 100.
_SLOW_SIGNAL_LEAVES = 2 / 3
# The least autocorrelation whose filter can hide a signal. Below it, the filter keeps
# (1 - rho)^2, about half or more, of a slow signal's power.
_MIN_HIDING = 0.3

# These are heuristic. The first group bounds the work.
_FIRST_ROUNDS = 8  # of scaling before any test; an outlier must be scaled down, or it is counted
_MAX_IDLE_ROUNDS = 10  # at one rank, after which the scaling is taken as settled
_MAX_ROUNDS_AT_GIVEN_RANK = 20
_MAX_ROUNDS = 200
_MIN_SPARE_VECTORS = 10  # that are tracked beyond the rank
_MAX_CHECKS = 2  # full decompositions of a large matrix, after the first
_MAX_CHECKS_WHILE_GROWING = 10  # the same, while each multiplies the rank by `_FAST_GROWTH`
_FAST_GROWTH = 1.5

_SCALING_TOLERANCE = 0.05  # on the relative change in the rows' variances
_SETTLED_FILL = 0.1  # the root mean square change in the fill, over the noise's deviation
_EVEN_CHANGE = 0.15  # the deviation of a change in log variance that leaves the noise about white
_SMALL_STEP = 0.03  # of the rank; a smaller change does not earn another round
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


def _is_small_step(old_rank: int, new_rank: int) -> bool:
    return abs(new_rank - old_rank) <= _SMALL_STEP * old_rank


class _Search:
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


def _start(
    data: Prepared,
    gaps: Gaps | None,
    spectrum: Spectrum,
    noise: WhiteNoise,
    *,
    max_rank: int,
    for_denoising: bool,
) -> _Search:
    """Return a search whose scaling is fitted to the data with no components, or with slow ones.

    A strong, slow signal, such as a trend or the class by which the rows are sorted, passes for
    autocorrelated noise, and the filter would then hide it from every test. But noise is slow in
    all directions, and a signal in a few. So the search starts from the first wide gap below which
    the autocorrelation has fallen. Denoising starts from the last gap in any case: to keep slow
    noise does no harm, and to erase a signal does.
    """
    work = np.empty(data.rows.shape, data.rows.dtype)  # shared: `rescale` keeps nothing in it
    search = _Search(data, gaps, spectrum, noise, work)
    columns_alone = search.scaling
    for _ in range(_FIRST_ROUNDS):
        search.rescale()
        if not search.scaling_moved:
            break
    rho = search.scaling.autocorrelation
    if rho < _MIN_HIDING or max_rank == 0:
        return search

    # The rows are scaled, or each outlier would make a gap.
    unfiltered = _Search(data, gaps, spectrum, noise, work)
    unfiltered.scaling = columns_alone._replace(row_variances=search.scaling.row_variances)
    unfiltered.is_current = False
    unfiltered.update_all_eigenpairs()
    unfiltered.work_scaling = None
    ranks = np.unique(np.minimum(unfiltered.ranks_at_gaps(), max_rank))
    for rank in ranks[-1:] if for_denoising else ranks:
        from_gap = copy.copy(unfiltered)
        from_gap.rank = int(rank)
        from_gap.rescale()
        if for_denoising or from_gap.scaling.autocorrelation < _SLOW_SIGNAL_LEAVES * rho:
            return from_gap
    return search


def fit_scaling(
    data: Prepared, gaps: Gaps | None, spectrum: Spectrum, noise: WhiteNoise, *, rank: int
) -> ScaledFit:
    """Fit the scaling for a given rank. `spectrum` is that of the standardised columns."""
    search = _start(data, gaps, spectrum, noise, max_rank=rank, for_denoising=True)
    if rank == 0:
        return search.result()
    search.rank = rank
    for _ in range(_MAX_ROUNDS_AT_GIVEN_RANK):
        search.update_top_eigenpairs()
        search.rescale()
        if not search.scaling_moved:
            break
    return search.result()


def fit_rank_and_scaling(
    data: Prepared,
    gaps: Gaps | None,
    spectrum: Spectrum,
    noise: WhiteNoise,
    *,
    alpha: float,
    max_rank: int,
    for_denoising: bool,
) -> ScaledFit:
    """Fit the rank and the scaling. `spectrum` is that of the standardised columns."""
    search = _start(data, gaps, spectrum, noise, max_rank=max_rank, for_denoising=for_denoising)
    idle_rounds = 0  # in a row, in which the rank hardly changed
    n_checks = 0  # against the whole spectrum
    ceiling = max_rank  # a rank that was given up is not tried again, so the search cannot cycle
    for _ in range(_MAX_ROUNDS):
        old_rank = search.rank
        search.update_top_eigenpairs()
        # While the fill still moves, its error would be taken for components.
        fill_is_settled = data.missing is None or search.fill_change < _SETTLED_FILL
        if fill_is_settled or idle_rounds >= _MAX_IDLE_ROUNDS:
            rank = search.tested_rank(alpha, max_rank)
            if rank < old_rank and n_checks:
                ceiling = old_rank - 1
            search.rank = min(rank, ceiling)
        is_same_rank = search.rank == old_rank
        old_unevenness = search.unevenness
        if search.scaling_moved or not is_same_rank:
            search.rescale()

        if not _is_small_step(old_rank, search.rank):
            idle_rounds = 0
            continue
        idle_rounds += 1
        # Where there is no noise of the kind assumed, the changes stop shrinking.
        is_stalled = is_same_rank and fill_is_settled and search.unevenness > old_unevenness
        is_converging = idle_rounds <= _MAX_IDLE_ROUNDS and not is_stalled
        if search.scaling_moved and is_converging and search.rank != max_rank:
            continue

        # The rank and the scaling have settled. Check them against the whole spectrum.
        n_checks += 1
        rank = search.rank_from_all_eigenvalues(alpha, ceiling)
        is_growing = rank >= _FAST_GROWTH * search.rank
        max_checks = _MAX_CHECKS_WHILE_GROWING if is_growing else _MAX_CHECKS
        if _is_small_step(search.rank, rank) or n_checks >= max_checks:
            break
        search.rank = rank
        idle_rounds = 0
        search.rescale()

    # The scaling is final, so the last tests treat the noise as white.
    search.update_all_eigenpairs()
    search.scaling_moved = False
    search.unevenness = 0.0
    search.rank = search.tested_rank(alpha, max_rank)
    return search.result()
