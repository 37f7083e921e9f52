"""Estimate the mean and covariance of columns that vary: the long ones, and then the short."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from ..._base.warnings import AccuracyWarning, ModelWarning
from ..quest_inversion import Report
from ..row_spectra import row_eigenvalues
from . import columns, consistency, gaps, outliers, serial, short
from .observations import Mask, Observations, median, observe
from .rounds import Rounds, Shrunk, shrink_rows

_LONG = 0.5  # of the fullest column's share of the rows; a column with less is short
# Gaps that many columns share make a block of small eigenvalues, which EM then deepens. Gaps that
# come with those of this share of the columns count double, unless the values far outnumber them.
_BLOCK = 0.19
# Correlations among the residuals of short columns are believed by half at this many values.
_HALF_BELIEVED = 20.0


class Settings(NamedTuple):
    """The checked options of a fit."""

    loss: str
    size: str
    lags: Floats | None  # the rows' autocorrelations
    report: Report


class Estimate(NamedTuple):
    """A fit in the table's units, and how that of its long columns came about."""

    mean: Floats
    covariance: Floats
    row_weights: Floats
    counted: Floats  # the part that each row has in the sample: 0 for an outlier that is left out
    size: float  # the covariance over that of the weighted rows
    size_kept: float  # and over that of all the rows
    iterations: int
    shrunk: Shrunk
    row_spectrum: Floats | None
    notes: list[Warning]


def _row_spectrum(shares: Floats, lags: Floats | None, centred: bool) -> Floats | None:
    if lags is None and shares.min() == shares.max():
        return None
    return row_eigenvalues(shares, None if lags is None else lags[: shares.size - 1], centred)


def _shrink_with(rounds: Rounds, weights: Floats, settings: Settings) -> Floats:
    """Return the shrunk covariance of the rows under other weights, some of which may be 0."""
    centred = rounds.table.centred
    used = weights > 0
    shares = weights[used] / weights.sum()
    rows = rounds.rows[used]
    if centred:
        rows = rows - shares @ rows
    # The spectrum of all the rows stands for that of most of them.
    row_spectrum = rounds.row_spectrum
    rows = rows * np.sqrt(shares)[:, None]
    return shrink_rows(
        rows, row_spectrum, centred=centred, loss=settings.loss, report=settings.report
    ).matrix


def _typical_rows(rounds: Rounds) -> tuple[Floats, Floats]:
    """Return how typical each row is, and the columns' variances over the typical ones."""
    table = rounds.table
    typicality = outliers.typicality(table, rounds.rows, rounds.lengths)
    if typicality.min() == 1:
        return typicality, rounds.sample_variance
    return typicality, columns.sample_variance(table, table.shares * (typicality + 1e-30))


def _outlier_notes(rounds: Rounds) -> list[Warning]:
    """Return a warning if the median column has over twice the variance of its typical rows."""
    lively = rounds.least_variance == 0
    if rounds.size < 1.5 or not lively.any():  # the weights have found no such rows
        return []
    typicality, variance = _typical_rows(rounds)
    share = median((variance / rounds.sample_variance)[lively])
    if not 0 < share < 0.5:
        return []
    message = (
        f"outliers make up most of the variance of X: {np.count_nonzero(typicality < 1)} of its "
        f"{typicality.size} rows raise it {1 / share:.3g} times. Pass size='typical' for the "
        "covariance of the other rows"
    )
    return [ModelWarning(message)]


def _towards_the_sample(
    rounds: Rounds, scatter: Floats, size: float, counted: Floats, settings: Settings
) -> tuple[Floats, Floats]:
    """Return the mean and the scaled covariance, once moved towards those of the counted rows."""
    shares = rounds.table.shares * counted
    shares /= shares.sum()
    n_rows = 1 / float(shares @ shares)
    rows = rounds.rows
    most_per_sample = 1 + serial.LONG_RECORD * rows.shape[1] / n_rows
    rows_per_sample = min(serial.rows_per_sample(settings.lags), most_per_sample)
    n_effective = rounds.coverage * n_rows / rows_per_sample
    mean = rounds.mean
    if rounds.table.centred:
        sample_mean, step = consistency.move_mean(rows, shares, n_effective)
        mean = mean + step * rounds.scale
        rows = rows - sample_mean
        rows *= math.sqrt(n_rows / max(n_rows - 1, 0.5))
    hidden = None if rounds.hidden is None else size * rounds.hidden

    def shrunk_sample() -> Floats:
        matrix = _shrink_with(rounds, shares, settings)
        return matrix if hidden is None else matrix + hidden

    used = slice(None) if settings.size == "sample" else counted > 0
    return mean, consistency.move_covariance(
        size * scatter, rows[used], shares[used], hidden, n_effective, shrunk_sample
    )


def _fit_long(
    table: Observations,
    sample_variance: Floats,
    floor: Floats,
    first_weights: Floats,
    settings: Settings,
) -> Estimate:
    """Fit columns that have about equally many values."""
    row_spectrum = _row_spectrum(table.shares, settings.lags, table.centred)
    rounds = Rounds(table, sample_variance, floor, first_weights, row_spectrum, settings.report)
    iterations, settled = rounds.run()
    shrunk = rounds.shrink(settings.loss)
    notes = list(shrunk.notes)
    if not settled:
        message = f"the rows' weights had not settled after {iterations} rounds"
        notes.append(AccuracyWarning(message))

    if settings.size == "typical":
        counted, variance = _typical_rows(rounds)
        # If every column is stale, those that move in the typical rows set the size.
        ignored = (counted == 1) @ table.moved == 0 if floor.all() else floor > 0
        size = columns.overall_size(variance, rounds.robust_variance, ignored)
    else:
        counted = np.ones(table.shares.size)
        size = rounds.size
        notes += _outlier_notes(rounds)
    mean, covariance = _towards_the_sample(rounds, shrunk.matrix, size, counted, settings)
    if settings.lags is not None:
        mix = serial.diagonal_share(
            rounds.rows, rounds.weights, lambda weights: _shrink_with(rounds, weights, settings)
        )
        covariance = (1 - mix) * covariance + mix * np.diag(covariance.diagonal())
    covariance *= np.outer(rounds.scale, rounds.scale)
    return Estimate(
        mean=mean,
        covariance=covariance,
        row_weights=rounds.row_weights,
        counted=counted,
        size=size,
        size_kept=size / rounds.size,
        iterations=iterations,
        shrunk=shrunk,
        row_spectrum=row_spectrum,
        notes=notes,
    )


def _residual_correlation(
    table: Observations, residuals: Floats, expected: float, settings: Settings
) -> Floats:
    """Fit the residuals of the short columns as a table of their own. NaN marks a gap.

    With few values, the result stays near the `expected` correlation.
    """
    correlation = np.full((residuals.shape[1],) * 2, expected)
    np.fill_diagonal(correlation, 1.0)
    if len(correlation) == 1:
        return correlation
    rows = ~np.isnan(residuals).all(axis=1)
    part, varying, _ = observe(residuals[rows], table.shares[rows], centred=table.centred)
    freedom = part.n_effective() - table.centred
    if varying.sum() < 2 or freedom.max() < 1:
        return correlation
    variance = columns.sample_variance(part, part.shares)
    weights = outliers.first_weights(part)
    covariance = fit(part, variance, np.zeros(variance.size), weights, settings).covariance
    belief = np.zeros(varying.size)
    belief[varying] = freedom**2 / (freedom**2 + _HALF_BELIEVED**2)
    correlation *= np.sqrt(np.outer(1 - belief, 1 - belief))
    scale = np.sqrt(belief[varying] / covariance.diagonal())
    correlation[np.ix_(varying, varying)] += covariance * np.outer(scale, scale)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _add_short(table: Observations, long: Mask, base: Estimate, settings: Settings) -> Estimate:
    """Extend a fit of the long columns to the others."""
    assert table.seen is not None
    prior = short.prior_from(base.covariance, table.unit[long])
    rows = (table.values[:, long] - base.mean) * table.seen[:, long]
    values = table.values[:, ~long]
    seen = table.seen[:, ~long] > 0
    precision = prior.to_components @ prior.to_components.T
    shares = table.shares * (seen / (table.shares @ seen)).mean(axis=1)
    hidden = gaps.fill(rows, gaps.batches(table.seen[:, long]), precision, shares, lambda: None)
    components = rows @ prior.to_components

    regressions = []
    for y, has_value, unit in zip(values.T, seen.T, table.unit[~long], strict=True):
        regression = short.regress(
            prior,
            components[has_value],
            y[has_value],
            shares=table.shares[has_value],
            row_weights=base.size * base.row_weights[has_value],
            counted=base.counted[has_value],
            centred=table.centred,
            unit=unit,
            rows_per_sample=serial.rows_per_sample(settings.lags),
        )
        regressions.append(regression)
        if settings.report:
            settings.report(0)
    means, loadings, variances, doubts = map(np.array, zip(*regressions, strict=True))

    # Where a long column had a gap, its part in a short one was taken for noise.
    slopes = loadings @ prior.to_components.T
    variances = np.maximum(variances - ((slopes @ hidden) * slopes).sum(axis=1), variances / 4)
    residuals = np.where(seen, values - components @ loadings.T - means, np.nan)
    correlation = _residual_correlation(
        table, residuals * table.unit[~long], prior.residual_correlation, settings
    )
    own = correlation * np.sqrt(np.outer(variances, variances)) + np.diag(doubts)

    mean = np.empty(long.size)
    mean[long] = base.mean
    mean[~long] = means
    covariance = np.empty((long.size, long.size))
    cross = loadings @ prior.loadings.T
    covariance[np.ix_(long, long)] = base.covariance
    covariance[np.ix_(~long, long)] = cross
    covariance[np.ix_(long, ~long)] = cross.T
    covariance[np.ix_(~long, ~long)] = loadings @ loadings.T + own
    return base._replace(mean=mean, covariance=covariance)


def _long_columns(table: Observations) -> Mask:
    """Mark the columns that EM can fit together. The fullest is always among them."""
    if table.seen is None:
        return np.ones(table.unit.size, bool)
    coverage = table.column_sums(table.shares)
    n_missing = table.unit.size - table.seen.sum(axis=1)
    on_seen = table.column_sums(table.shares * n_missing)
    # How many other columns are missing where this one is, beyond those where it is not.
    shared = (table.shares @ n_missing - on_seen) / np.maximum(1 - coverage, 1e-9)
    shared -= on_seen / coverage + 1
    shared = np.maximum(shared, 0.0) / np.maximum(table.unit.size, table.n_effective())
    lacking = 1 - coverage / coverage.max()
    return lacking * (1 + (shared / _BLOCK) ** 2) <= 1 - _LONG + 1e-9


def fit(
    table: Observations,
    sample_variance: Floats,
    floor: Floats,
    first_weights: Floats,
    settings: Settings,
) -> Estimate:
    """Fit a table. `floor` is the least variance of each stale column, and 0 for the others."""
    long = _long_columns(table)
    if long.all():
        return _fit_long(table, sample_variance, floor, first_weights, settings)
    part, rows = table.select(long)
    base = _fit_long(
        part, sample_variance[long], floor[long], outliers.first_weights(part), settings
    )
    row_weights = np.ones(rows.size)
    row_weights[rows] = base.row_weights
    counted = np.ones(rows.size)
    counted[rows] = base.counted
    return _add_short(
        table, long, base._replace(row_weights=row_weights, counted=counted), settings
    )
