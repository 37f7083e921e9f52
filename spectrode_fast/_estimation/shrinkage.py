"""From a data matrix to its nonlinearly shrunk covariance."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.types import Floats, Ints, Mask, Numbers, Real, Whole
from .._base.warnings import ModelWarning, issue_warnings
from .._input import checks, data, frames
from .._input.weights import row_correlations, timeline
from .._sample.decompose import compose, decompose
from .._sample.diagnosis import diagnose, symmetry_notes
from . import twins
from .losses import LOSSES
from .population import fit_spectrum, rows_were_dependent
from .quest_inversion import Fitted, Report
from .row_spectra import estimate_correlations, row_eigenvalues
from .stacks import each_matrix

# A column counts as centred if its sum is under this fraction of the sum of its sizes. It is loose,
# so as to allow for data that were rounded after centring.
_CENTRED = 1e-4


class Options(NamedTuple):
    """The arguments of `shrink_covariance` that are the same for each matrix, as yet unchecked."""

    assume_centered: bool = False
    ddof: Whole | None = None
    halflife: Real | None = None
    autocorrelation: ArrayLike | str | None = None
    loss: str = "frobenius"


class Shrinkage(NamedTuple):
    """A fit to the columns that vary. Eigenvalues are ascending, one for each such column."""

    location: Numbers
    varying: Mask  # the columns that are not constant
    sample: Floats  # the sample eigenvalues
    vectors: Numbers  # of the positive ones
    fit: Fitted
    n: float  # the degrees of freedom that were taken
    rows: Floats | None  # the eigenvalues of the rows, if they differ
    notes: list[Warning]

    def _matrix(self, eigenvalues: Floats) -> Numbers:
        """Return the matrix with these eigenvalues, which are equal on the null space."""
        n_varying, rank = self.vectors.shape
        on_null_space = eigenvalues[0] if rank < n_varying else 0.0
        on_vectors = eigenvalues[eigenvalues.size - rank :]
        return compose(self.vectors, on_vectors, on_null_space, self.varying)

    def covariance(self) -> Numbers:
        """Return the estimate."""
        return self._matrix(self.fit.shrunk)

    def precision(self) -> Numbers:
        """Return its pseudo-inverse."""
        shrunk = self.fit.shrunk
        return self._matrix(np.divide(1, shrunk, out=np.zeros_like(shrunk), where=shrunk > 0))

    def spectra(self) -> dict[str, Floats]:
        """Return the three lists of eigenvalues, with a zero in front for each constant column."""
        n_varying = np.count_nonzero(self.varying)
        lists = {
            "sample": self.sample,
            "population": self.fit.population,
            "shrunk": self.fit.shrunk,
        }
        zeros = np.zeros(self.varying.size - n_varying)
        return {name: np.concatenate([zeros, values[:n_varying]]) for name, values in lists.items()}


class _Sample(NamedTuple):
    """Checked data: the rows of positive weight, oldest first, and the columns that vary."""

    rows: Numbers  # less the location
    location: Numbers  # of every column
    varying: Mask
    n: int  # the degrees of freedom
    all_weights: Floats | None  # the largest is 1; with the zeros, which still count in a lag
    row_weights: Floats | None  # of `rows`, summing to 1; None if they are equal
    eps: Floats | float  # the precision of the columns as they were given
    offsets: Floats  # the norm of what centring took from each column


def _checked_sample(
    X: ArrayLike, sample_weight: ArrayLike | None, options: Options, notes: list[Warning]
) -> _Sample:
    """Check the data, put the rows in order, centre them, and drop what has no part in the fit."""
    rows = data.data_matrix(X, allow_complex=True)
    eps = data.column_precision(X)
    notes += symmetry_notes(rows)
    order, all_weights = timeline(X, len(rows), sample_weight, options.halflife)
    if order is not None:
        rows = rows[order]
    row_weights = None
    if all_weights is not None:
        if not all_weights.all():
            rows = rows[all_weights > 0]
        positive = all_weights[all_weights > 0]
        if positive.min() < 1:
            row_weights = positive / positive.sum()

    n_samples = len(rows)
    n = data.degrees_of_freedom(
        n_samples, assume_centered=options.assume_centered, ddof=options.ddof
    )
    location = np.zeros(rows.shape[1], rows.dtype)
    if not options.assume_centered:
        rows, location = data.centred(rows, row_weights)
    offsets = math.sqrt(n_samples) * abs(location)

    largest_entries = data.largest(rows, 0)
    data.require_range(largest_entries.max())
    varying = largest_entries > 0
    if not varying.all():
        rows = rows[:, varying]
        offsets = offsets[varying]
        if not isinstance(eps, float):
            eps = eps[varying]
    return _Sample(
        rows=rows,
        location=location,
        varying=varying,
        n=n,
        all_weights=all_weights,
        row_weights=row_weights,
        eps=eps,
        offsets=offsets,
    )


def _row_spectrum(sample: _Sample, autocorrelation: ArrayLike | str | None) -> Floats | None:
    """Return the eigenvalues of the rows, or None if they are all equal."""
    centred = sample.n < len(sample.rows)
    weights = sample.all_weights
    n_rows = len(sample.rows) if weights is None else weights.size
    if isinstance(autocorrelation, str) and autocorrelation == "estimate":
        correlations = estimate_correlations(sample.rows, centred=centred)
    else:
        correlations = row_correlations(n_rows, autocorrelation)
    if correlations is None and sample.row_weights is None:
        return None
    if weights is None:
        weights = np.ones(n_rows)
    return row_eigenvalues(weights, correlations, centred=centred)


def _weighted_rows(sample: _Sample) -> tuple[Numbers, float]:
    """Return rows Y and a divisor, such that the sample covariance is ``Y' Y / divisor``.

    As in `numpy.cov`, for weights a that sum to 1 it is ``sum(a x x') / (1 - ddof sum(a^2))``.
    """
    row_weights = sample.row_weights
    if row_weights is None:
        return sample.rows, float(sample.n)
    n_samples = len(sample.rows)
    ddof = n_samples - sample.n
    divisor = n_samples * (1 - ddof * float(row_weights @ row_weights))
    if not divisor > 1e-9 * n_samples:  # most of its digits have cancelled
        raise ValueError("the weights of the rows leave no degrees of freedom")
    return sample.rows * np.sqrt(n_samples * row_weights)[:, None], divisor


def _effective_rows(n_samples: int, row_spectrum: Floats | None) -> float:
    """Return Kish's effective sample size, ``n_samples mean(w)^2 / mean(w^2)``."""
    if row_spectrum is None:
        return n_samples
    mean_square = row_spectrum @ row_spectrum / row_spectrum.size
    return n_samples * row_spectrum.mean() ** 2 / mean_square


def _sample_size(rows: Numbers, n: int, rank: int, options: Options, notes: list[Warning]) -> int:
    """Return the degrees of freedom n, corrected where the rank shows them to be wrong."""
    n_samples, p = rows.shape
    if rank >= min(n, p) or rank == 0:
        return max(n, rank)
    if rank < min(n, p - 1) and len(np.unique(rows, axis=0)) <= rank + 1:
        return rank  # repeated rows, not dependent columns, have cut the rank
    if p < n or options.ddof is not None:
        return n
    if rank == n_samples - 1 and (abs(rows.sum(axis=0)) <= _CENTRED * abs(rows).sum(axis=0)).all():
        return rank  # the data had been centred

    by_columns = f"dependent columns, which gives an estimate of rank {rank} (ddof={n_samples - n})"
    by_rows = f"dependent rows, which gives an estimate of full rank (ddof={n_samples - rank})"
    blame_rows = rows_were_dependent(p, n, rank)
    chosen, other = (by_rows, by_columns) if blame_rows else (by_columns, by_rows)
    message = (
        f"X has rank {rank}, below both its {p} varying columns and its {n} degrees of freedom. "
        f"That was read as {chosen}; it could also mean {other}. Pass ddof to settle it"
    )
    notes.append(ModelWarning(message))
    return rank if blame_rows else n


def _with_twins_merged(
    sample: _Sample, eigenvalues: Floats, groups: Ints, *, centred: bool
) -> tuple[Floats, int, Floats]:
    """Return the sample eigenvalues, n and the row spectrum, if each group of twins is one row.

    That row has the weight of all. The differences within the groups account for the least
    eigenvalues, which are set to 0; the others are scaled to keep the trace.
    """
    group_weights = np.bincount(groups, sample.row_weights).astype(np.float64)
    n = sample.n - (len(sample.rows) - group_weights.size)
    merged = np.where(np.arange(eigenvalues.size) < eigenvalues.size - n, 0.0, eigenvalues)
    merged *= eigenvalues.sum() / merged.sum()
    return merged, n, row_eigenvalues(group_weights, None, centred=centred)


def shrink(
    X: ArrayLike, sample_weight: ArrayLike | None, options: Options, report: Report = None
) -> Shrinkage:
    """Check the data, decompose it and fit its spectrum."""
    loss = checks.choice("loss", options.loss, LOSSES)
    notes: list[Warning] = []
    sample = _checked_sample(X, sample_weight, options, notes)
    n_samples, p = sample.rows.shape
    n = sample.n
    ddof = n_samples - n
    default_ddof = ddof == (0 if options.assume_centered else 1)
    is_weighted = sample.row_weights is not None

    row_spectrum = _row_spectrum(sample, options.autocorrelation)
    weighted, divisor = _weighted_rows(sample)
    squares, vectors = decompose(
        weighted, n, exact=default_ddof, eps=sample.eps, offsets=sample.offsets, graded=is_weighted
    )
    rank = squares.size
    eigenvalues = np.concatenate([np.zeros(max(p, 1) - rank), squares / divisor])

    if ddof <= 1:  # a regression's residuals differ in size, and are correlated
        notes += diagnose(
            weighted,
            squares,
            vectors,
            row_weights=sample.row_weights,
            n_effective=_effective_rows(n_samples, row_spectrum),
            centred=ddof > 0,
            # The user's own weights may be meant to offset the rows' sizes.
            check_tails=sample_weight is None or not is_weighted,
            check_order=options.autocorrelation is None,
        )

    to_fit = eigenvalues
    if default_ddof and options.autocorrelation is None:
        if sample.row_weights is not None:  # the k-th largest eigenvalue goes as the k-th weight
            squares = squares / np.sort(sample.row_weights)[n_samples - rank :]
        groups = twins.find(sample.rows, squares)
        if groups is not None:
            to_fit, n, row_spectrum = _with_twins_merged(
                sample, eigenvalues, groups, centred=not options.assume_centered
            )
            rank = min(rank, n)
    n = _sample_size(sample.rows, n, rank, options, notes)
    return Shrinkage(
        location=sample.location,
        varying=sample.varying,
        sample=eigenvalues,
        vectors=vectors,
        fit=fit_spectrum(to_fit, n, row_spectrum, loss, notes, report),
        n=n,
        rows=row_spectrum,
        notes=notes,
    )


def shrink_covariance(
    X: ArrayLike,
    *,
    assume_centered: bool = False,
    ddof: Whole | None = None,
    sample_weight: ArrayLike | None = None,
    halflife: Real | None = None,
    autocorrelation: ArrayLike | str | None = None,
    loss: str = "frobenius",
    workers: Whole | None = None,
    progress: bool = False,
) -> NDArray[Any]:
    r"""Estimate a covariance matrix by nonlinear shrinkage of the sample's eigenvalues.

    The estimate keeps the sample's eigenvectors. It is positive definite, even when p > n, unless
    the data show a direction of no variance: a constant or a dependent column. It assumes light
    tails; `robust_covariance` does not.

    Parameters
    ----------
    X : array_like of shape (..., n, p)
        Rows are samples, oldest first unless a frame's dates say otherwise. Complex data follow
        `numpy.cov`. Each matrix of a stack is estimated apart, on threads.
    assume_centered : bool
        Whether the mean is known to be zero. Otherwise it is estimated and removed.
    ddof : int, optional
        The degrees of freedom lost: k for the residuals of a regression on k variables. By default
        1, or 0 with `assume_centered`.
    sample_weight : array_like of shape (n,) or (..., n), optional
        The importance of each row, as `aweights` in `numpy.cov`. It is not a count. A Series is
        matched to a frame by its index.
    halflife : float, optional
        Multiplies the weights by ``0.5 ** (age / halflife)``, with the age counted in rows.
    autocorrelation : float, array_like or "estimate", optional
        Between the rows: the coefficient of an AR(1) process, the correlations at lags 1, 2, ...,
        or an estimate that is pooled over the columns.
    loss : {"frobenius", "stein", "symmetric_stein", "log"}
        What the estimate is best for. "frobenius" also suits minimum-variance portfolios, and
        alone keeps the trace; "stein" suits the precision; "log" is log-Euclidean.
    workers : int, optional
        The number of threads for a stack; by default one for each available core.
    progress : bool
        Whether to show a progress bar for a stack, which needs tqdm.

    Returns
    -------
    ndarray of shape (..., p, p)

    Warns
    -----
    ModelWarning
        If the rows are plainly heavy-tailed or autocorrelated, or if a low rank could be due to
        either the rows or the columns.

    Notes
    -----
    With $v_i$ the eigenvectors of the sample covariance, the estimate is $\sum_i d_i v_i v_i^*$.
    For Frobenius loss the best $d_i$ is $v_i^* \Sigma v_i$. In the limit, that depends on $\Sigma$
    only through its eigenvalues [1]_, which are estimated by inverting `quest` [2]_;
    `estimate_spectrum` has the formula. The best $d_i$ for the other losses are those of [3]_.

    References
    ----------
    .. [1] O. Ledoit and S. Péché (2011), "Eigenvectors of some large sample covariance matrix
       ensembles", Probability Theory and Related Fields 151, 233-264.
    .. [2] O. Ledoit and M. Wolf (2015), "Spectrum estimation: a unified framework for covariance
       matrix estimation and PCA in large dimensions", Journal of Multivariate Analysis 139,
       360-384.
    .. [3] O. Ledoit and M. Wolf (2021), "Shrinkage estimation of large covariance matrices: keep it
       simple, statistician?", Journal of Multivariate Analysis 186, 104796.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((100, 200))
    >>> values = np.linalg.eigvalsh(sf.shrink_covariance(X))
    >>> bool(0.8 < values.min() and values.max() < 1.3)
    True
    """
    options = Options(
        assume_centered=assume_centered,
        ddof=ddof,
        halflife=halflife,
        autocorrelation=autocorrelation,
        loss=loss,
    )
    checks.choice("loss", loss, LOSSES)

    def estimate(
        rows: ArrayLike, weights: ArrayLike | None, report: Report
    ) -> tuple[Numbers, list[Warning]]:
        result = shrink(rows, weights, options, report)
        return result.covariance(), result.notes

    stack = checks.numeric("X", frames.features(X), allow_complex=True)
    result, notes = each_matrix(
        estimate, X, stack, sample_weight, workers=workers, progress=progress
    )
    issue_warnings(notes)
    return result
