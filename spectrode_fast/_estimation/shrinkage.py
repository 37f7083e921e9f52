"""From a data matrix to its nonlinearly shrunk covariance."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.types import Floats, Real, Whole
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


class Options(NamedTuple):
    """The arguments of `shrink_covariance` that are the same for each matrix, as yet unchecked."""

    assume_centered: bool = False
    ddof: Any = None
    halflife: Any = None
    autocorrelation: Any = None
    loss: str = "frobenius"


class Shrinkage(NamedTuple):
    """A fit to the columns that vary. Eigenvalues are ascending, one for each such column."""

    location: NDArray[Any]
    varying: NDArray[np.bool_]
    sample: Floats
    vectors: NDArray[Any]  # of the positive sample eigenvalues
    fit: Fitted
    n: float  # the degrees of freedom that were taken
    rows: Floats | None  # their eigenvalues, if they differ
    notes: list[Warning]

    def _matrix(self, values: Floats) -> NDArray[Any]:
        """Return the matrix with these eigenvalues, which are equal on the null space."""
        size, rank = self.vectors.shape
        base = values[0] if rank < size else 0.0
        return compose(self.vectors, values[values.size - rank :], base, self.varying)

    def covariance(self) -> NDArray[Any]:
        """Return the estimate."""
        return self._matrix(self.fit.shrunk)

    def precision(self) -> NDArray[Any]:
        """Return its pseudo-inverse."""
        shrunk = self.fit.shrunk
        return self._matrix(np.divide(1, shrunk, out=np.zeros_like(shrunk), where=shrunk > 0))

    def spectra(self) -> dict[str, Floats]:
        """Return the three lists of eigenvalues, with a zero in front for each constant column."""
        count = np.count_nonzero(self.varying)
        lists = {
            "sample": self.sample,
            "population": self.fit.population,
            "shrunk": self.fit.shrunk,
        }
        zeros = np.zeros(self.varying.size - count)
        return {name: np.concatenate([zeros, values[:count]]) for name, values in lists.items()}


def _sample_size(
    rows: NDArray[Any], n: int, rank: int, options: Options, notes: list[Warning]
) -> int:
    """Return the degrees of freedom, corrected where the rank shows them to be wrong."""
    count, p = rows.shape
    if rank >= min(n, p) or rank == 0:
        return max(n, rank)
    if rank < min(n, p - 1) and len(np.unique(rows, axis=0)) <= rank + 1:
        return rank  # repeated rows, not dependent columns, have cut the rank
    if p < n or options.ddof is not None:
        return n
    if rank == count - 1 and (abs(rows.sum(axis=0)) <= 1e-4 * abs(rows).sum(axis=0)).all():
        return rank  # the data had been centred
    of_rows = rows_were_dependent(p, n, rank)
    readings = [
        f"dependent columns, which gives an estimate of rank {rank} (ddof={count - n})",
        f"dependent rows, which gives an estimate of full rank (ddof={count - rank})",
    ]
    message = (
        f"X has rank {rank}, below both its {p} varying columns and its {n} degrees of freedom. "
        f"That was read as {readings[of_rows]}; it could also mean {readings[not of_rows]}. "
        "Pass ddof to settle it"
    )
    notes.append(ModelWarning(message))
    return rank if of_rows else n


def _row_law(
    rows: NDArray[Any], weights: Floats | None, options: Options, centred: bool
) -> Floats | None:
    """Return the eigenvalues of the rows, unless they are all equal. `rows` omits zero weights."""
    count = len(rows) if weights is None else weights.size
    if isinstance(options.autocorrelation, str) and options.autocorrelation == "estimate":
        lags = estimate_correlations(rows, centred)
    else:
        lags = row_correlations(count, options.autocorrelation)
    if lags is None and (weights is None or not ((weights > 0) & (weights < 1)).any()):
        return None
    return row_eigenvalues(np.ones(count) if weights is None else weights, lags, centred)


def shrink(X: Any, sample_weight: Any, options: Options, report: Report = None) -> Shrinkage:
    """Check the data, decompose it and fit its spectrum."""
    loss = checks.choice("loss", options.loss, LOSSES)
    rows, eps = data.data_matrix(X, allow_complex=True), data.column_precision(X)
    notes = symmetry_notes(rows)
    order, weights = timeline(X, len(rows), sample_weight, options.halflife)
    rows = rows if order is None else rows[order]
    shares = None
    if weights is not None:
        rows, kept = rows if weights.all() else rows[weights > 0], weights[weights > 0]
        shares = kept / kept.sum() if kept.min() < 1 else None
    count = len(rows)
    n = data.degrees_of_freedom(count, options.assume_centered, options.ddof)
    location = np.zeros(rows.shape[1], rows.dtype)
    if not options.assume_centered:
        rows, location = data.centred(rows, shares)
    sizes = data.largest(rows, 0)
    data.require_range(sizes.max())
    varying, offsets = sizes > 0, math.sqrt(count) * abs(location)
    if not varying.all():
        rows, offsets = rows[:, varying], offsets[varying]
        eps = eps if isinstance(eps, float) else eps[varying]

    law, weighted, divisor = _row_law(rows, weights, options, n < count), rows, float(n)
    if shares is not None:
        weighted = rows * np.sqrt(count * shares)[:, None]
        divisor = count * (1 - (count - n) * float(shares @ shares))
        if not divisor > 1e-9 * count:
            raise ValueError("the weights of the rows leave no degrees of freedom")
    exact = n == count - (not options.assume_centered)
    values, vectors = decompose(weighted, n, exact, eps, offsets, shares is not None)
    if count - n <= 1:  # a regression's residuals differ in size, and are correlated
        worth = count if law is None else count * law.mean() ** 2 / (law @ law / law.size)
        wanted = sample_weight is None or shares is None, options.autocorrelation is None
        notes += diagnose(weighted, (values, vectors), shares, worth, n < count, wanted)
    sample = np.concatenate([np.zeros(max(rows.shape[1], 1) - values.size), values / divisor])
    groups = None
    if exact and options.autocorrelation is None:
        groups = twins.find(rows, values)
    if groups is None:
        n = _sample_size(rows, n, values.size, options, notes)
        fit = fit_spectrum(sample, n, law, loss, notes, report)
    else:
        # A group of twins is one row with the weight of all, and the differences within it
        # account for the least eigenvalues.
        group_weights = np.bincount(groups, shares).astype(np.float64)
        n -= count - group_weights.size
        law = row_eigenvalues(group_weights, None, not options.assume_centered)
        resolved = np.where(np.arange(sample.size) < sample.size - n, 0.0, sample)
        resolved *= sample.sum() / resolved.sum()
        n = _sample_size(rows, n, min(values.size, n), options, notes)
        fit = fit_spectrum(resolved, n, law, loss, notes, report)
    return Shrinkage(location, varying, sample, vectors, fit, n, law, notes)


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
    """Estimate a covariance matrix by nonlinear shrinkage of the sample's eigenvalues.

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
        If the rows are plainly heavy-tailed or autocorrelated, or the rank reads two ways.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((100, 200))
    >>> values = np.linalg.eigvalsh(sf.shrink_covariance(X))
    >>> bool(0.8 < values.min() and values.max() < 1.3)
    True
    """
    options = Options(assume_centered, ddof, halflife, autocorrelation, loss)
    checks.choice("loss", loss, LOSSES)

    def estimate(rows: Any, weights: Any, report: Report) -> tuple[NDArray[Any], list[Warning]]:
        result = shrink(rows, weights, options, report)
        return result.covariance(), result.notes

    stack = checks.numeric("X", frames.features(X), allow_complex=True)
    result, notes = each_matrix(estimate, X, stack, sample_weight, workers, progress)
    issue_warnings(notes)
    return result
