"""`robust_covariance`: check the data, put the rows in order, and fit all or the typical ones."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base.types import Floats, Mask, Real, Whole
from ..._base.warnings import AccuracyWarning, issue_warnings
from ..._input import checks, data, frames
from ..._input.weights import row_correlations, timeline
from ..._sample.diagnosis import symmetry_notes
from ..losses import LOSSES
from ..quest_inversion import Fitted, Report
from ..stacks import each_matrix
from .all_columns import Request, fit_all_columns
from .long_columns import Estimate, Settings

SIZES = "sample", "typical"


class RobustFit(NamedTuple):
    """The estimate, and how it came about. The eigenvalues are those of the scaled long columns."""

    location: Floats
    covariance: Floats
    row_weights: Floats  # of Student's t, in the order of X; 0 for a row that was not used
    converged: bool
    iterations: int
    sample: Floats  # the sample eigenvalues
    fit: Fitted  # the population and shrunk eigenvalues
    n: float  # the sample size that this fit took
    rows: Floats | None  # the row spectrum, if its eigenvalues differ
    notes: list[Warning]


def _used_rows(values: Floats, weights: Floats, names: Sequence[Hashable] | None) -> Mask:
    """Return the rows that have a weight and a value, or refuse a column with too few values."""
    observed = ~np.isnan(values)
    if weights.all() and observed.all():
        return np.ones(len(values), bool)
    used = (weights > 0) & observed.any(axis=1)
    too_few = observed[used].sum(axis=0) < 2
    if too_few.any():
        among = "" if weights.all() else ", among the rows that have weight"
        raise ValueError(
            f"X has under two values in {data.name_columns(too_few, names)}{among}, and a variance "
            "needs two: leave such columns out"
        )
    return used


def _checked_autocorrelation(
    autocorrelation: ArrayLike | None, n_samples: int
) -> Floats | str | None:
    """Return the correlations at lags 1, 2, ..., the way to find them, or None for none."""
    if not isinstance(autocorrelation, str):
        return row_correlations(n_samples, autocorrelation)
    if autocorrelation not in ("auto", "estimate"):
        raise ValueError(
            "autocorrelation must be a number, a sequence, 'auto' or 'estimate', got "
            f"{autocorrelation!r}"
        )
    return autocorrelation


def _fit_typical_rows(
    values: Floats, weights: Floats, request: Request, first: Estimate
) -> Estimate:
    """Fit again, with each row's weight multiplied by its typicality in the `first` fit.

    Weighting outliers down is not enough: many that lie in one direction still tilt the shape.
    """
    observed = ~np.isnan(values)
    # A variance needs two values, so a column that would lose them keeps all its rows.
    needs_its_rows = observed[first.typicality > 0].sum(axis=0) < 2
    typicality = np.where(observed[:, needs_its_rows].any(axis=1), 1.0, first.typicality)
    if typicality.min() == 1:
        return first
    kept = typicality > 0
    second = fit_all_columns(
        values[kept],
        (weights * typicality)[kept],
        request,
        max_variances=first.covariance.diagonal(),
    )
    row_weights = first.row_weights.copy()
    row_weights[kept] = second.row_weights
    return second._replace(row_weights=row_weights)


def robust_fit(
    X: ArrayLike,
    sample_weight: ArrayLike | None,
    *,
    centred: bool,
    halflife: Real | None,
    loss: str,
    report: Report = None,
    size: str = "sample",
    autocorrelation: ArrayLike | None = "auto",
    max_assumed_variance: float = math.inf,
) -> RobustFit:
    """Check one matrix of data and fit it.

    `max_assumed_variance` caps what a stale column is lent, in a table that is unlike returns.
    """
    settings = Settings(
        loss=checks.choice("loss", loss, LOSSES),
        finds_outliers=checks.choice("size", size, SIZES) == "typical",
        autocorrelations=None,
        report=report,
    )
    values = data.matrix_with_gaps(X)
    names = frames.column_names(X)
    n_samples = len(values)
    data.degrees_of_freedom(n_samples, assume_centered=not centred, ddof=None)  # refuses one row
    request = Request(
        settings=settings,
        centred=centred,
        autocorrelation=_checked_autocorrelation(autocorrelation, n_samples),
        max_assumed_variance=max_assumed_variance,
        names=names,
    )
    data_notes = symmetry_notes(values)

    # Put the rows in the order of time, and drop those with no weight or no value.
    order, weights = timeline(X, n_samples, sample_weight, halflife)
    if order is not None:
        values = values[order]
    if weights is None:
        weights = np.ones(n_samples)
    used = _used_rows(values, weights, names)
    if not used.all():
        values = values[used]
        weights = weights[used]

    estimate = fit_all_columns(values, weights, request)
    if settings.finds_outliers:
        estimate = _fit_typical_rows(values, weights, request, estimate)
    row_weights = np.zeros(n_samples)
    row_weights[used if order is None else order[used]] = estimate.row_weights
    return RobustFit(
        location=estimate.mean,
        covariance=estimate.covariance,
        row_weights=row_weights,
        converged=not any(isinstance(note, AccuracyWarning) for note in estimate.notes),
        iterations=estimate.iterations,
        sample=estimate.shrunk.sample_eigenvalues,
        fit=estimate.shrunk.fit,
        n=estimate.shrunk.n,
        rows=estimate.row_spectrum,
        notes=estimate.notes + data_notes,
    )


def robust_covariance(
    X: ArrayLike,
    *,
    assume_centered: bool = False,
    sample_weight: ArrayLike | None = None,
    halflife: Real | None = None,
    size: str = "sample",
    autocorrelation: ArrayLike | str | None = "auto",
    loss: str = "frobenius",
    workers: Whole | None = None,
    progress: bool = False,
) -> Any:
    """Estimate a covariance matrix from data as they come. The result is positive definite.

    Outlying rows are weighted down, the columns are put on a common scale, gaps are filled by their
    conditional means, and the eigenvalues are shrunk as by `shrink_covariance`.

    Parameters
    ----------
    X : array_like of shape (..., n, p)
        Real rows, oldest first unless a frame's dates say otherwise. NaN marks a missing value.
    size : {"sample", "typical"}
        "sample" estimates the covariance of all the rows, so outliers raise it, and heavy tails do
        not understate risk. "typical" estimates that of the rows that are not outliers. On Gaussian
        rows the two agree.
    autocorrelation : "auto", float, array_like or "estimate"
        "auto" allows for autocorrelation when it is plain in the data, and otherwise changes
        nothing. 0 turns that off, as suits a table that is sorted by class or size. Other
        values are as for `shrink_covariance`.
    assume_centered, sample_weight, halflife, loss, workers, progress
        As for `shrink_covariance`.

    Returns
    -------
    ndarray of shape (..., p, p), or a frame of the same library if X is one

    Warns
    -----
    ModelWarning
        If a column is constant or is taken for a stale price, if a few rows make up most of the
        variance, or if X looks like prices.

    Notes
    -----
    The rows' weights are those of Student's t [1]_, with each row measured against the others.
    Gaps are filled as in the EM algorithm [2]_. The shrinkage is that of Ledoit and Wolf [3]_, and
    weighting the rows inside it follows R-NL [4]_.

    Where the result differs from the sample's moments by more than their noise, it moves to them,
    so it is consistent for skewed and discrete columns too. A column with few values is regressed
    on the others, under the prior that it is like them. The manual gives the equations.

    References
    ----------
    .. [1] Lange, Little and Taylor (1989), "Robust statistical modeling
       using the t distribution", Journal of the American Statistical Association 84, 881-896.
    .. [2] Dempster, Laird and Rubin (1977), "Maximum likelihood from incomplete
       data via the EM algorithm", Journal of the Royal Statistical Society B 39, 1-38.
    .. [3] Ledoit and Wolf (2012), "Nonlinear shrinkage estimation of large-dimensional
       covariance matrices", The Annals of Statistics 40, 1024-1060.
    .. [4] Hediger, Näf and Wolf (2023), "R-NL: covariance matrix estimation for elliptical
       distributions based on nonlinear shrinkage", IEEE Transactions on Signal Processing 71.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((200, 3)) * [1, 10, 100]
    >>> X[:50, 0] = np.nan
    >>> np.log10(sf.robust_covariance(X).diagonal()).round().astype(int)
    array([0, 2, 4])
    """
    checks.choice("loss", loss, LOSSES)
    checks.choice("size", size, SIZES)

    def estimate(
        rows: ArrayLike, weights: ArrayLike | None, report: Report
    ) -> tuple[Floats, list[Warning]]:
        fit = robust_fit(
            rows,
            weights,
            centred=not assume_centered,
            halflife=halflife,
            loss=loss,
            report=report,
            size=size,
            autocorrelation=autocorrelation,
        )
        return fit.covariance, fit.notes

    stack = checks.numeric("X", frames.features(X), allow_missing=True)
    result, notes = each_matrix(estimate, X, stack, sample_weight, workers, progress)
    issue_warnings(notes)
    return frames.labelled(result, X, square=True)
