"""`robust_covariance`: check the data, fit the columns that vary, and complete the matrix.

docs/estimation.md gives the whole estimator as equations.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base.types import Floats, Real, Whole
from ..._base.warnings import AccuracyWarning, ModelWarning, issue_warnings
from ..._input import checks, data, frames
from ..._input.weights import row_correlations, timeline
from ..._kernels.basics import EPS
from ..._sample.diagnosis import symmetry_notes
from .. import twins
from ..losses import LOSSES
from ..quest_inversion import Fitted, Report
from ..stacks import each_matrix
from . import columns, outliers, serial, stale, varying
from .observations import Mask, Observations, merge_rows, observe

SIZES = "sample", "typical"


class RobustFit(NamedTuple):
    """The estimate, and how it came about. The eigenvalues are those of the scaled long columns."""

    location: Floats
    covariance: Floats
    row_weights: Floats
    converged: bool
    iterations: int
    sample: Floats
    fit: Fitted
    n: float
    rows: Floats | None  # the row spectrum, if its eigenvalues differ
    notes: list[Warning]


def negligible_variance(location: Floats) -> float:
    """Return a variance for data that show none: that of their rounding."""
    return float(np.clip(EPS * (abs(location).max() or 1.0), 1e-140, 1e140) ** 2)


def _used_rows(values: Floats, weights: Floats, names: list[Any] | None) -> Mask:
    """Return the rows that have a weight and a value, or refuse a column with too few values."""
    seen = ~np.isnan(values)
    if weights.all() and seen.all():
        return np.ones(len(values), bool)
    used = (weights > 0) & seen.any(axis=1)
    if (scarce := seen[used].sum(axis=0) < 2).any():
        among = "" if weights.all() else ", among the rows that have weight"
        raise ValueError(
            f"X has under two values in {data.name_columns(scarce, names)}{among}, and a variance "
            "needs two: leave such columns out"
        )
    return used


def _checked_autocorrelation(autocorrelation: Any, n_samples: int) -> Floats | str | None:
    """Return the correlations at lags 1, 2, ..., the way to find them, or None for none."""
    if not isinstance(autocorrelation, str):
        return row_correlations(n_samples, autocorrelation)
    if autocorrelation not in ("auto", "estimate"):
        raise ValueError(
            "autocorrelation must be a number, a sequence, 'auto' or 'estimate', got "
            f"{autocorrelation!r}"
        )
    return autocorrelation


def _merge_twins(table: Observations) -> tuple[Observations, NDArray[np.intp] | None]:
    """Return the table with one row for each group of twins, and each old row's group."""
    n_samples, n_features = table.values.shape
    if not twins.could_matter(n_samples, n_features):
        return table, None
    groups = twins.find(table.values)
    if groups is None:
        return table, None
    merged = merge_rows(table, groups)
    # Twins may be all that a column has, or all that sets it apart from a constant.
    seen = np.ones(merged.values.shape, bool) if merged.seen is None else merged.seen > 0
    highest = np.where(seen, merged.values, -np.inf).max(axis=0)
    lowest = np.where(seen, merged.values, np.inf).min(axis=0)
    return (merged, groups) if (highest - lowest > 1e-6).all() else (table, None)


def _fit_table(
    table: Observations,
    values: Floats,
    autocorrelation: Floats | str | None,
    settings: varying.Settings,
    most_lent: float,
) -> tuple[varying.Estimate, Floats]:
    """Return a fit in the units of the data, and the betas of `Staleness`."""
    if not 1 / float(table.shares @ table.shares) - table.centred > 1e-9:
        raise ValueError("the weights of the rows leave no degrees of freedom")
    variance = columns.sample_variance(table, table.shares)
    floor, own, betas = stale.staleness(table, most_lent)
    is_auto = isinstance(autocorrelation, str) and autocorrelation == "auto"
    groups = None
    if is_auto or autocorrelation is None:
        table, groups = _merge_twins(table)
    first_weights = outliers.first_weights(table)
    if isinstance(autocorrelation, str):
        lags = serial.estimate_lags(table, first_weights, if_plain=is_auto)
    else:
        lags = autocorrelation
    level_notes = []
    if is_auto and lags is not None:
        level_notes = serial.level_notes(table, values, lags)
        lags = None if serial.looks_sorted(table, lags) else lags
    found = varying.fit(table, variance, floor, first_weights, settings._replace(lags=lags))
    found.notes.extend(level_notes)

    covariance = found.covariance
    added = np.maximum(found.size_kept * own, found.size_kept * floor - covariance.diagonal())
    covariance.flat[:: len(covariance) + 1] += added
    covariance *= np.outer(table.unit, table.unit)
    row_weights = found.row_weights if groups is None else found.row_weights[groups]
    mean = table.origin + found.mean * table.unit
    return found._replace(mean=mean, covariance=covariance, row_weights=row_weights), betas


def _constant_note(constant: Mask, variances: Floats, names: list[Any] | None) -> ModelWarning:
    amounts = " to ".join(dict.fromkeys(f"{each:.3g}" for each in (min(variances), max(variances))))
    kind = "negligible" if constant.all() else "assumed"
    return ModelWarning(
        f"X is constant in {data.name_columns(constant, names)}, which got the {kind} variance "
        f"{amounts}. Drop what is constant by its nature"
    )


def robust_fit(
    X: Any,
    sample_weight: Any,
    centred: bool,
    halflife: Any,
    loss: str,
    report: Report = None,
    *,
    size: str = "sample",
    autocorrelation: Any = "auto",
    most_lent: float = math.inf,
) -> RobustFit:
    """Check one matrix of data and fit it.

    `most_lent` caps the variance that a stale column is lent, in a table that is unlike returns.
    """
    settings = varying.Settings(
        loss=checks.choice("loss", loss, LOSSES),
        size=checks.choice("size", size, SIZES),
        lags=None,
        report=report,
    )
    values = data.matrix_with_gaps(X)
    names = data.column_names(X)
    n_samples, n_features = values.shape
    data.degrees_of_freedom(n_samples, not centred, None)
    autocorrelation = _checked_autocorrelation(autocorrelation, n_samples)
    data_notes = symmetry_notes(values)
    order, weights = timeline(X, n_samples, sample_weight, halflife)
    if order is not None:
        values = values[order]
    if weights is None:
        weights = np.ones(n_samples)
    used = _used_rows(values, weights, names)
    if not used.all():
        values = values[used]
    table, varies, location = observe(values, weights[used], centred=centred)
    row_weights = np.zeros(n_samples)
    places = used if order is None else order[used]

    if not varies.any():
        variances = np.full(n_features, negligible_variance(location))
        row_weights[places] = 1.0
        nothing = np.zeros(0)
        return RobustFit(
            location=location,
            covariance=np.diag(variances),
            row_weights=row_weights,
            converged=True,
            iterations=1,
            sample=nothing,
            fit=Fitted(nothing, nothing, converged=True, iterations=0),
            n=len(values),
            rows=None,
            notes=[_constant_note(~varies, variances, names), *data_notes],
        )

    found, stale_betas = _fit_table(table, values, autocorrelation, settings, most_lent)
    location[varies] = found.mean
    row_weights[places] = found.row_weights
    covariance = found.covariance
    betas = np.zeros(n_features)
    betas[varies] = stale_betas
    if not varies.all():
        variances, betas[~varies] = stale.for_constants(
            table, covariance.diagonal(), location[~varies], most_lent
        )
        covariance = np.zeros((n_features, n_features))
        covariance[np.ix_(varies, varies)] = found.covariance
        covariance[~varies, ~varies] = variances
        found.notes.append(_constant_note(~varies, variances, names))
    if betas.any() and (market := varies & (betas == 0)).any():
        betas *= stale.likeness_to_returns(table)
        covariance = stale.follow_the_market(covariance, betas, market)
    return RobustFit(
        location=location,
        covariance=covariance,
        row_weights=row_weights,
        converged=not any(isinstance(note, AccuracyWarning) for note in found.notes),
        iterations=found.iterations,
        sample=found.shrunk.sample,
        fit=found.shrunk.fit,
        n=found.shrunk.n,
        rows=found.row_spectrum,
        notes=found.notes + data_notes,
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
    The rows' weights are those of Student's t, with each row measured against the others. Where
    the result differs from the sample's moments by more than their noise, it moves to them, so it
    is consistent for skewed and discrete columns too. A column with few values is regressed on the
    others, under the prior that it is like them. The manual gives the equations.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((200, 3)) * [1, 10, 100]
    >>> X[:50, 0] = np.nan
    >>> np.log10(sf.robust_covariance(X).diagonal()).round().astype(int)
    array([0, 2, 4])
    """
    checks.choice("loss", loss, LOSSES)
    checks.choice("size", size, SIZES)

    def estimate(rows: Any, weights: Any, report: Report) -> tuple[Floats, list[Warning]]:
        found = robust_fit(
            rows,
            weights,
            centred=not assume_centered,
            halflife=halflife,
            loss=loss,
            report=report,
            size=size,
            autocorrelation=autocorrelation,
        )
        return found.covariance, found.notes

    stack = checks.numeric("X", frames.features(X), allow_missing=True)
    result, notes = each_matrix(estimate, X, stack, sample_weight, workers, progress)
    issue_warnings(notes)
    return data.labelled(result, X, square=True)
