"""One fit of a checked table: fit the columns that vary, and complete the matrix by step 8."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.precision import EPS
from ..._base.types import Floats, Mask
from ..._base.warnings import ModelWarning
from ..._input import data
from ..quest_inversion import Fitted
from . import columns, long_and_short, outliers, serial, stale
from .long_columns import Estimate, Settings
from .observations import Observations, effective_size, merge_twins, observe
from .rounds import Shrunk


class Request(NamedTuple):
    """What a fit is asked for, checked."""

    settings: Settings
    centred: bool
    autocorrelation: Floats | str | None  # at lags 1, 2, ..., or the way to find them
    max_assumed_variance: float  # caps what a stale column is lent, in a table unlike returns
    names: Sequence[Hashable] | None  # of the columns


def negligible_variance(location: Floats) -> float:
    """Return a variance for data that show none: that of their rounding."""
    rounding = EPS * (abs(location).max() or 1.0)
    return float(np.clip(rounding, 1e-140, 1e140) ** 2)  # the square must be a double


def _fit_varying_columns(
    table: Observations, raw_values: Floats, stale_columns: stale.StaleColumns, request: Request
) -> Estimate:
    """Return a fit in the units of the data."""
    sample_variance = columns.sample_variance(table, table.sample_weights)
    autocorrelation = request.autocorrelation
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
        if serial.looks_sorted(table, autocorrelation) or not serial.drifts(table, autocorrelation):
            autocorrelation = None
        elif serial.is_slow_in_few_directions(table, first_weights):
            autocorrelation = np.zeros(1)  # not None: the diagonal is still mixed in

    estimate = long_and_short.fit(
        table,
        request.settings._replace(autocorrelations=autocorrelation),
        sample_variance=sample_variance,
        least_variance=stale_columns.least_variance,
        first_weights=first_weights,
    )
    covariance = estimate.covariance
    stale.raise_variances(covariance, stale_columns)
    covariance *= np.outer(table.unit, table.unit)
    rows = slice(None) if groups is None else groups  # twins share their weights
    return estimate._replace(
        mean=table.origin + estimate.mean * table.unit,
        covariance=covariance,
        row_weights=estimate.row_weights[rows],
        typicality=estimate.typicality[rows],
        notes=estimate.notes + price_notes,
    )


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


def _stale_note(is_overruled: Mask, names: Sequence[Hashable] | None) -> ModelWarning:
    return ModelWarning(
        f"X mostly repeats one value in {data.name_columns(is_overruled, names)}. That was taken "
        "for a stale price, which got far more variance than it shows. Put NaN where a price was "
        "not known, and drop what is rare by its nature"
    )


def _fit_constants(location: Floats, n_samples: int, request: Request) -> Estimate:
    """Return the fit of a table in which no column varies."""
    variances = np.full(location.size, negligible_variance(location))
    no_eigenvalues = np.zeros(0)
    shrunk = Shrunk(
        matrix=np.zeros((0, 0)),
        sample_eigenvalues=no_eigenvalues,
        fit=Fitted(no_eigenvalues, no_eigenvalues, converged=True, iterations=0),
        n=n_samples,
        notes=[],
    )
    return Estimate(
        mean=location,
        covariance=np.diag(variances),
        row_weights=np.ones(n_samples),
        typicality=np.ones(n_samples),
        size=1.0,
        iterations=1,
        shrunk=shrunk,
        row_spectrum=None,
        notes=[_constant_note(np.ones(location.size, bool), variances, request.names)],
    )


def fit_all_columns(
    values: Floats, weights: Floats, request: Request, *, max_variances: Floats | None = None
) -> Estimate:
    """Fit rows of positive weight, in the order of time. The result is in the units of the data.

    A column that is constant gets at most its entry of `max_variances`.
    """
    n_samples, n_features = values.shape
    table, varies, location = observe(values, weights, centred=request.centred)
    if not varies.any():
        return _fit_constants(location, n_samples, request)
    if not effective_size(table.sample_weights) - table.centred > 1e-9:
        raise ValueError("the weights of the rows leave no degrees of freedom")
    stale_columns = stale.find_stale_columns(table, request.max_assumed_variance)
    estimate = _fit_varying_columns(table, values, stale_columns, request)
    location[varies] = estimate.mean

    # Step 8: give the constant columns a variance, and tie them and the stale ones to the market.
    covariance = estimate.covariance
    betas = np.zeros(n_features)
    betas[varies] = stale_columns.betas
    is_constant = ~varies
    if is_constant.any():
        variances, betas[is_constant] = stale.for_constants(
            table, covariance.diagonal(), location[is_constant], request.max_assumed_variance
        )
        if max_variances is not None:
            variances = np.minimum(variances, max_variances[is_constant])
        covariance = np.zeros((n_features, n_features))
        covariance[np.ix_(varies, varies)] = estimate.covariance
        covariance[is_constant, is_constant] = variances
        estimate.notes.append(_constant_note(is_constant, variances, request.names))
    market = varies & (betas == 0)
    if betas.any() and market.any():
        betas *= stale.likeness_to_returns(table)
        covariance = stale.follow_the_market(covariance, betas, market)

    is_overruled = np.zeros(n_features, bool)
    is_overruled[varies] = covariance.diagonal()[varies] > stale_columns.remarked_variance
    if is_overruled.any():
        estimate.notes.append(_stale_note(is_overruled, request.names))
    return estimate._replace(mean=location, covariance=covariance)
