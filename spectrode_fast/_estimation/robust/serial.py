"""Rows that follow their neighbours: recognise them, and allow for what they fail to sample."""

import math
from collections.abc import Callable

import numpy as np

from ..._base.types import Floats
from ..._base.warnings import ModelWarning
from ..._sample import diagnosis
from ..row_spectra import estimate_correlations
from .observations import Observations, median

_LEADING = 1 / 3  # of the components; with all of a wide table's, no order of the rows would show
_FOLDS = 5
_MARGIN = 0.5  # of a block, on each side of it: its neighbours would give it away
_MIXES = np.append(0.0, np.geomspace(1e-6, 1.0, 43))  # seven to a decade
# For a random walk, n (1 - rho) is about 5, and under this in 99 cases of 100 (Dickey and Fuller).
_UNIT_ROOT = 20.0
# Rows for each column, from which autocorrelation has less and less say. A sorted table looks as
# slow as it is long, and would otherwise never be brought to its sample moments.
LONG_RECORD = 20.0


def _standardised(table: Observations, row_weights: Floats) -> Floats:
    """Return the rows with outliers weighted down, and with columns of mean 0 and length 1."""
    # Raising the short rows would only garble a smooth signal where it crosses its mean.
    row_weights = np.minimum(row_weights, 1.0)
    rows = table.values
    if table.centred:
        rows = rows - row_weights @ rows / table.column_sums(row_weights)
    rows = rows * np.sqrt(row_weights)[:, None]
    if table.seen is not None:
        rows *= table.seen
    rows /= np.sqrt(np.maximum(np.einsum("ij,ij->j", rows, rows), 1e-300))
    return rows


def _lag_one(rows: Floats, centred: bool) -> float:
    """Return the mean correlation at lag 1 of columns of length 1. Centring lowered it by 1/n."""
    n_samples, n_features = rows.shape
    return float(np.vdot(rows[1:], rows[:-1])) / n_features + centred / n_samples


def _stands_out(rho: float, error: float) -> bool:
    return diagnosis.is_material(rho, 0) and abs(rho) >= diagnosis.DECISIVE * error


def _is_plain(rows: Floats, centred: bool) -> bool:
    """Say whether the correlation rho at lag 1 is material, and far beyond chance.

    Among independent rows, rho has the variance tr(R^2) / (p^2 n). A strong factor raises that. So
    where it leaves doubt, the test is made again on k leading components at equal variances, for
    which it is (1 - k/n) / (k n).
    """
    n_samples, n_features = rows.shape
    rho = _lag_one(rows, centred)
    greatest_error = 1 / math.sqrt(n_samples)
    if n_samples < diagnosis.FEWEST_ROWS or not diagnosis.is_material(abs(rho) + greatest_error, 0):
        return False
    gram = rows @ rows.T if n_samples < n_features else rows.T @ rows
    own = diagnosis.squared_lengths(rows)
    error = math.sqrt(max(np.vdot(gram, gram) - own @ own, 0.0) / n_samples) / n_features
    if _stands_out(rho, error):
        return True
    if not diagnosis.is_material(abs(rho) + 2 * error, 0):
        return False
    vectors, singular, _ = np.linalg.svd(rows, full_matrices=False)
    k = max(math.ceil(_LEADING * np.count_nonzero(singular > 1e-6 * singular[0])), 1)
    error = math.sqrt((1 - k / n_samples) / (k * n_samples))
    return _stands_out(_lag_one(vectors[:, :k], centred), error)


def estimate_lags(table: Observations, row_weights: Floats, *, if_plain: bool) -> Floats | None:
    """Return the rows' autocorrelations. With `if_plain`, only if they are beyond chance."""
    rows = _standardised(table, row_weights)
    if if_plain and not _is_plain(rows, table.centred):
        return None
    return estimate_correlations(rows, table.centred)


def rows_per_sample(lags: Floats | None) -> float:
    """Return the factor by which autocorrelation raises the variance of a second moment."""
    return 1.0 if lags is None else 1 + 2 * float(lags @ lags)


def looks_sorted(table: Observations, lags: Floats) -> bool:
    """Say whether a long table has a memory too long for a stationary process.

    The memory of such a process is fixed, and that of a sorted table grows as n. So sqrt(n) parts
    the two in the end.
    """
    n_samples, n_features = table.values.shape
    return n_samples > LONG_RECORD * n_features and rows_per_sample(lags) > math.sqrt(n_samples)


def level_notes(table: Observations, values: Floats, lags: Floats) -> list[Warning]:
    """Return a warning if the columns are positive, and wander as prices do."""
    if lags[0] < 0.5 or not np.nanmin(values) > 0:
        return []
    steps = np.diff(table.values, axis=0) ** 2
    if table.seen is not None:
        steps *= table.seen[1:] * table.seen[:-1]
    # The mean square of a step is 2 (1 - rho) times the variance.
    if median(steps.sum(axis=0) / (2 * (table.values**2).mean(axis=0))) > _UNIT_ROOT:
        return []
    message = (
        "the rows of X are autocorrelated like prices or other levels, which have no fixed "
        "covariance. Pass their returns or differences, or autocorrelation='estimate' to keep them"
    )
    return [ModelWarning(message)]


def diagonal_share(rows: Floats, weights: Floats, shrink: Callable[[Floats], Floats]) -> float:
    """Return the share of its diagonal to mix into an estimate, by cross-validation.

    The slow directions of a short record are hardly sampled, so the estimate is too sure of them.
    Each contiguous block is scored by its Gaussian likelihood under the rows beyond a margin.
    `shrink` gives the estimate from some rows, where those left out have the weight 0.
    """
    losses = np.zeros(_MIXES.size)
    n_samples = len(rows)
    margin = round(_MARGIN * n_samples / _FOLDS)
    for fold in range(_FOLDS):
        # The middle of each row decides its block, so that reversing the time changes nothing.
        held_out = (2 * np.arange(n_samples) + 1) * _FOLDS // (2 * n_samples) == fold
        near = np.convolve(held_out, np.ones(2 * margin + 1), "same") > 0
        training = np.where(near, 0.0, weights)
        if np.count_nonzero(training) < 3 or not held_out.any():
            continue
        mean = training @ rows / training.sum()
        if not np.ptp(rows[~held_out], axis=0).any():
            continue
        estimate = shrink(training)
        scale = np.sqrt(estimate.diagonal())
        values, vectors = np.linalg.eigh(estimate / np.outer(scale, scale))
        spread = weights[held_out] @ ((rows[held_out] - mean) / scale @ vectors) ** 2
        mixed = np.outer(1 - _MIXES, np.maximum(values, 1e-14)) + _MIXES[:, None]
        losses += weights[held_out].sum() * np.log(mixed).sum(axis=1) + (1 / mixed) @ spread
    # The mean under the likelihood is continuous in the data, as the best share is not.
    likelihoods = np.exp(-(losses - losses.min()) * weights.sum() / (weights @ weights) / 2)
    share = float(likelihoods @ _MIXES / likelihoods.sum())
    # The blocks of a sorted table differ however long it is. The bound p/n keeps the limit right.
    return min(share, rows.shape[1] / n_samples)
