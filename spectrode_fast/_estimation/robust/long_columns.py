"""Fit columns that vary and have about equally many values, by steps 1 to 6.

The rounds give the shape of the covariance. Its size is restored here (step 4), and it is then
moved to the sample and mixed with its diagonal.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from ..._base.warnings import AccuracyWarning, ModelWarning
from ..quest_inversion import Report
from ..row_spectra import row_eigenvalues
from . import columns, consistency, outliers, serial
from .observations import Observations, median
from .rounds import Rounds, Shrunk, shrink_rows


class Settings(NamedTuple):
    """The checked options of a fit."""

    loss: str
    finds_outliers: bool  # for size="typical", whose second fit leaves them out
    autocorrelations: Floats | None  # of the rows, at lags 1, 2, ...
    report: Report


class Estimate(NamedTuple):
    """A fit in the table's units, and how that of its long columns came about."""

    mean: Floats
    covariance: Floats
    row_weights: Floats
    typicality: Floats  # of each row, from 0 for an outlier to 1; all 1 unless they were sought
    size: float  # the covariance over that of the weighted rows
    iterations: int
    shrunk: Shrunk
    row_spectrum: Floats | None
    notes: list[Warning]


def _row_spectrum(table: Observations, autocorrelations: Floats | None) -> Floats | None:
    """Return the eigenvalues of the rows' own covariance, or None if they are equal."""
    weights = table.sample_weights
    if autocorrelations is not None:
        autocorrelations = autocorrelations[: weights.size - 1]
    elif weights.min() == weights.max():
        return None
    return row_eigenvalues(weights, autocorrelations, centred=table.centred)


def _shrink_with(rounds: Rounds, weights: Floats, settings: Settings) -> Floats:
    """Return the shrunk covariance of the rows under other weights, some of which may be 0."""
    centred = rounds.table.centred
    used = weights > 0
    weights = weights[used] / weights.sum()
    rows = rounds.rows[used]
    if centred:
        rows = rows - weights @ rows
    rows = rows * np.sqrt(weights)[:, None]
    # The spectrum of all the rows stands for that of most of them.
    shrunk = shrink_rows(
        rows, rounds.row_spectrum, centred=centred, loss=settings.loss, report=settings.report
    )
    return shrunk.matrix


def _outlier_notes(rounds: Rounds) -> list[Warning]:
    """Return a warning if the median column has over twice the variance of its typical rows."""
    not_stale = rounds.least_variance == 0
    # A size well short of 2 shows that the weights have found no such rows, and saves the search.
    if rounds.size < 1.5 or not not_stale.any():
        return []
    table = rounds.table
    typicality = outliers.typicality(table, rounds.rows, rounds.lengths)
    variance = columns.sample_variance(table, table.sample_weights * (typicality + 1e-30))
    typical_share = median((variance / rounds.sample_variance)[not_stale])
    if not 0 < typical_share < 0.5:
        return []
    message = (
        f"outliers make up most of the variance of X: {np.count_nonzero(typicality < 1)} of its "
        f"{typicality.size} rows raise it {1 / typical_share:.3g} times. Pass size='typical' for "
        "the covariance of the other rows"
    )
    return [ModelWarning(message)]


def _towards_the_sample(
    rounds: Rounds, scatter: Floats, settings: Settings
) -> tuple[Floats, Floats]:
    """Step 5: move the mean and ``size * scatter`` towards the sample's moments.

    The mean is in the table's units, and the covariance is that of the scaled columns.
    """
    weights = rounds.table.sample_weights
    size = rounds.size
    n_rows = rounds.n_effective
    most_rows_per_sample = 1 + serial.LONG_RECORD * rounds.table.n_features / n_rows
    rows_per_sample = min(serial.rows_per_sample(settings.autocorrelations), most_rows_per_sample)
    n_effective = rounds.coverage * n_rows / rows_per_sample

    rows = rounds.rows
    mean = rounds.mean
    if rounds.table.centred:
        sample_mean, shift = consistency.move_mean(rows, weights, n_effective)
        if rounds.gap_covariance is not None and shift.any():
            # The fills follow the mean, so the whole move solves d = shift + fill_response @ d.
            fill_response = rounds.gap_covariance @ rounds.fill_precision
            shift[:] = np.linalg.solve(np.eye(shift.size) - fill_response, shift)
        mean = mean + shift * rounds.scale
        rows = rows - sample_mean
        # Bessel's correction, kept finite where one row has nearly all the weight.
        rows *= math.sqrt(n_rows / max(n_rows - 1, 0.5))
    gap_covariance = None if rounds.gap_covariance is None else size * rounds.gap_covariance

    # A stale column's few moves are what marks their rows as outliers, so they all count.
    least_variance = np.minimum(rounds.least_variance, rounds.sample_variance) / rounds.scale**2
    covariance = consistency.move_covariance(
        size * scatter,
        rows,
        weights,
        least_variance=least_variance,
        gap_covariance=gap_covariance,
        coverage=rounds.coverage,
        n_effective=n_effective,
        shrunk_sample=lambda: _shrink_with(rounds, weights, settings),
    )
    return mean, covariance


def fit_long_columns(
    table: Observations,
    settings: Settings,
    *,
    sample_variance: Floats,
    least_variance: Floats,
    first_weights: Floats,
) -> Estimate:
    """Fit columns that have about equally many values.

    Before steps 5 and 6, covariance[j, k] = size * scale[j] * scale[k] * scatter[j, k].
    """
    row_spectrum = _row_spectrum(table, settings.autocorrelations)
    rounds = Rounds(
        table,
        sample_variance=sample_variance,
        least_variance=least_variance,
        row_weights=first_weights,
        row_spectrum=row_spectrum,
        report=settings.report,
    )
    iterations, settled = rounds.run()
    shrunk = rounds.shrink(settings.loss)
    notes = list(shrunk.notes)
    if not settled:
        message = f"the rows' weights had not settled after {iterations} rounds"
        notes.append(AccuracyWarning(message))

    if settings.finds_outliers:
        typicality = outliers.typicality(table, rounds.rows, rounds.lengths)
    else:
        typicality = np.ones(table.sample_weights.size)
        notes += _outlier_notes(rounds)

    mean, covariance = _towards_the_sample(rounds, shrunk.matrix, settings)
    if settings.autocorrelations is not None:
        alpha = serial.diagonal_share(
            rounds.rows,
            rounds.weights,
            settings.autocorrelations,
            shrink=lambda weights: _shrink_with(rounds, weights, settings),
        )
        covariance = (1 - alpha) * covariance + alpha * np.diag(covariance.diagonal())
    covariance *= np.outer(rounds.scale, rounds.scale)
    return Estimate(
        mean=mean,
        covariance=covariance,
        row_weights=rounds.row_weights,
        typicality=typicality,
        size=rounds.size,
        iterations=iterations,
        shrunk=shrunk,
        row_spectrum=row_spectrum,
        notes=notes,
    )
