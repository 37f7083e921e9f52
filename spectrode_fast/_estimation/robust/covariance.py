"""`robust_covariance`: check the data, fit the columns that vary, and complete the matrix."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base.types import Floats, Mask, Real, Whole
from ..._base.warnings import AccuracyWarning, ModelWarning, issue_warnings
from ..._input import checks, data, frames
from ..._input.weights import row_correlations, timeline
from ..._kernels.basics import EPS
from ..._sample.diagnosis import symmetry_notes
from ..losses import LOSSES
from ..quest_inversion import Fitted, Report
from ..stacks import each_matrix
from . import columns, long_and_short, outliers, serial, stale
from .long_columns import Estimate, Settings
from .observations import Observations, effective_size, merge_twins, observe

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


def negligible_variance(location: Floats) -> float:
    """Return a variance for data that show none: that of their rounding."""
    rounding = EPS * (abs(location).max() or 1.0)
    return float(np.clip(rounding, 1e-140, 1e140) ** 2)  # the square must be a double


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


def _fit_varying_columns(
    table: Observations,
    settings: Settings,
    *,
    raw_values: Floats,
    autocorrelation: Floats | str | None,
    max_assumed_variance: float,
) -> tuple[Estimate, Floats]:
    """Return a fit in the units of the data, and the market betas of its stale columns."""
    dof = effective_size(table.sample_weights) - table.centred
    if not dof > 1e-9:
        raise ValueError("the weights of the rows leave no degrees of freedom")
    sample_variance = columns.sample_variance(table, table.sample_weights)
    stale_columns = stale.find_stale_columns(table, max_assumed_variance)
    is_auto = isinstance(autocorrelation, str) and autocorrelation == "auto"
    groups = None
    if is_auto or autocorrelation is None:
        table, groups = merge_twins(table)
    first_weights = outliers.first_weights(table)

    if isinstance(autocorrelation, str):
        autocorrelation = serial.estimate_autocorrelations(
            table, first_weights, only_if_evident=is_auto
        )
    price_notes = []
    if is_auto and autocorrelation is not None:
        price_notes = serial.price_notes(table, raw_values, autocorrelation)
        if serial.looks_sorted(table, autocorrelation):
            autocorrelation = None

    estimate = long_and_short.fit(
        table,
        settings._replace(autocorrelations=autocorrelation),
        sample_variance=sample_variance,
        least_variance=stale_columns.least_variance,
        first_weights=first_weights,
    )
    covariance = estimate.covariance
    stale.raise_variances(covariance, stale_columns, estimate.size_over_sample)
    covariance *= np.outer(table.unit, table.unit)
    estimate = estimate._replace(
        mean=table.origin + estimate.mean * table.unit,
        covariance=covariance,
        row_weights=estimate.row_weights if groups is None else estimate.row_weights[groups],
        notes=estimate.notes + price_notes,
    )
    return estimate, stale_columns.betas


def _constant_note(
    is_constant: Mask, variances: Floats, names: Sequence[Hashable] | None
) -> ModelWarning:
    least = f"{min(variances):.3g}"
    greatest = f"{max(variances):.3g}"
    amount = least if least == greatest else f"{least} to {greatest}"
    kind = "negligible" if is_constant.all() else "assumed"
    return ModelWarning(
        f"X is constant in {data.name_columns(is_constant, names)}, which got the {kind} variance "
        f"{amount}. Drop what is constant by its nature"
    )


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
        size=checks.choice("size", size, SIZES),
        autocorrelations=None,
        report=report,
    )
    values = data.matrix_with_gaps(X)
    names = frames.column_names(X)
    n_samples, n_features = values.shape
    data.degrees_of_freedom(n_samples, assume_centered=not centred, ddof=None)  # refuses one row
    checked_autocorrelation = _checked_autocorrelation(autocorrelation, n_samples)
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
    rows_of_X = used if order is None else order[used]
    row_weights = np.zeros(n_samples)

    table, varies, location = observe(values, weights[used], centred=centred)
    is_constant = ~varies
    if is_constant.all():
        variances = np.full(n_features, negligible_variance(location))
        row_weights[rows_of_X] = 1.0
        no_eigenvalues = np.zeros(0)
        return RobustFit(
            location=location,
            covariance=np.diag(variances),
            row_weights=row_weights,
            converged=True,
            iterations=1,
            sample=no_eigenvalues,
            fit=Fitted(no_eigenvalues, no_eigenvalues, converged=True, iterations=0),
            n=len(values),
            rows=None,
            notes=[_constant_note(is_constant, variances, names), *data_notes],
        )

    estimate, stale_betas = _fit_varying_columns(
        table,
        settings,
        raw_values=values,
        autocorrelation=checked_autocorrelation,
        max_assumed_variance=max_assumed_variance,
    )
    location[varies] = estimate.mean
    row_weights[rows_of_X] = estimate.row_weights

    # Step 8: give the constant columns a variance, and tie them and the stale ones to the market.
    covariance = estimate.covariance
    betas = np.zeros(n_features)
    betas[varies] = stale_betas
    if is_constant.any():
        variances, betas[is_constant] = stale.for_constants(
            table, covariance.diagonal(), location[is_constant], max_assumed_variance
        )
        covariance = np.zeros((n_features, n_features))
        covariance[np.ix_(varies, varies)] = estimate.covariance
        covariance[is_constant, is_constant] = variances
        estimate.notes.append(_constant_note(is_constant, variances, names))
    if betas.any():
        market = varies & (betas == 0)
        if market.any():
            betas *= stale.likeness_to_returns(table)
            covariance = stale.follow_the_market(covariance, betas, market)
    return RobustFit(
        location=location,
        covariance=covariance,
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
        If a column is constant, a few rows make up most of the variance, or X looks like prices.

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
