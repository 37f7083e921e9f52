"""Step 6: recognise autocorrelated rows, and allow for what they fail to sample."""

import math
from collections.abc import Callable

import numpy as np

from ..._base.types import Floats, Mask
from ..._base.warnings import ModelWarning
from ..._sample import diagnosis
from ..row_spectra import estimate_correlations
from .observations import Observations, median

# The share of the principal components that is tested. With all of a wide table's, no order of the
# rows would show. By trial.
_LEADING = 1 / 3
_RANK_TOLERANCE = 1e-6  # of the largest singular value; a round value above single precision
_SORT_KEYS = 2  # columns, such as a number and a date, that may be slow in any table
_FOLDS = 5  # the usual number
# The rows on each side of a held-out block would give it away, so this share of a block is left out
# of the training there. By trial.
_MARGIN = 0.5
# The roughness at which a signal is half smooth. Bands of EEG have under 0.01, and raw EEG 0.1.
_SMOOTH = 0.02
_MIXES = np.append(0.0, np.geomspace(1e-6, 1.0, 43))  # the grid of alpha: seven to a decade
# For a random walk, n (1 - rho) is about 5, and under this in 99 cases of 100 (Dickey and Fuller).
_UNIT_ROOT = 20.0
# The rows for each column from which autocorrelation counts less and less. A sorted table looks as
# slow as it is long, and would otherwise never be brought to its sample moments. By trial.
LONG_RECORD = 20.0
# In simulated autoregressions, taking out a component for every eight rows leaves about half of rho
# or more. A signal that is slow in those components alone leaves next to none.
_ROWS_PER_COMPONENT = 8
_SLOW_SIGNAL_LEAVES = 1 / 3
# The longer lag at which a drift is sought is n over this. Among ten equal classes, most such pairs
# of rows are still in one class.
_LAGS_PER_RECORD = 32


def _standardised(table: Observations, row_weights: Floats) -> Floats:
    """Return the rows with outliers weighted down, in centred columns of length 1."""
    # Raising the short rows would only garble a smooth signal where it crosses its mean.
    row_weights = np.minimum(row_weights, 1.0)
    rows = table.values
    if table.centred:
        rows = rows - row_weights @ rows / table.column_sums(row_weights)
    rows = rows * np.sqrt(row_weights)[:, None]
    if table.observed is not None:
        rows *= table.observed
    rows /= np.sqrt(np.maximum(np.einsum("ij,ij->j", rows, rows), 1e-300))
    return rows


def _lag_one(rows: Floats, *, centred: bool) -> Floats:
    """Return the correlations at lag 1 of columns of length 1. Centring lowered them by 1/n."""
    return np.einsum("ij,ij->j", rows[1:], rows[:-1]) + centred / len(rows)


def _principal_components(rows: Floats) -> tuple[Floats, Floats, int]:
    """Return the components, as columns of length 1, their eigenvalues, and the numerical rank."""
    components, singular_values, _ = np.linalg.svd(rows, full_matrices=False)
    rank = int(np.count_nonzero(singular_values > _RANK_TOLERANCE * singular_values[0]))
    return components, singular_values**2, rank


def _is_material(rho: float) -> bool:
    """Say whether a correlation is strong enough to do harm: over about 0.3 in magnitude."""
    return diagnosis.is_material(rho, 0)  # no allowance for many rows to a column


def _is_decisive(rho: float, standard_error: float) -> bool:
    return _is_material(rho) and abs(rho) >= diagnosis.DECISIVE * standard_error


def _is_evidently_autocorrelated(rows: Floats, *, centred: bool) -> bool:
    """Say whether the correlation rho at lag 1 is material, and far beyond chance.

    Among independent rows, whose columns have the correlations R,

        Var(rho) = tr(R^2) / (p^2 n),

    which is at most 1/n. That mean hides slow columns among quick ones, so the mean square of their
    own correlations is tested too. Chance makes it 1/n, with sqrt(2/n) times rho's standard error.

    A strong factor raises both errors. So where it leaves doubt, the test is made again on k
    leading components at equal variances, for which the variance is (1 - k/n) / (k n).
    """
    n_samples, n_features = rows.shape
    by_column = _lag_one(rows, centred=centred)
    rho = float(by_column.mean())
    squares = np.sort(by_column**2)[:-_SORT_KEYS]
    root_mean_square = math.sqrt(max(squares.sum() / n_features - 1 / n_samples, 0.0))
    greatest_error = 1 / math.sqrt(n_samples)
    greatest_rho = max(abs(rho) + greatest_error, root_mean_square)
    if n_samples < diagnosis.FEWEST_ROWS or not _is_material(greatest_rho):
        return False

    # tr(R^2) is estimated by the squared products of distinct rows.
    gram = rows @ rows.T if n_samples < n_features else rows.T @ rows
    lengths = diagnosis.squared_lengths(rows)
    trace_of_square = max(np.vdot(gram, gram) - lengths @ lengths, 0.0)
    standard_error = math.sqrt(trace_of_square / n_samples) / n_features
    # The second test is the first again if all the columns are alike, and stricter otherwise.
    error_of_root = math.sqrt(standard_error * greatest_error)
    if _is_decisive(rho, standard_error) or _is_decisive(root_mean_square, error_of_root):
        return True
    if not _is_material(abs(rho) + 2 * standard_error):  # the usual 95% range leaves no doubt
        return False

    components, _, rank = _principal_components(rows)
    n_leading = max(math.ceil(_LEADING * rank), 1)
    rho = float(_lag_one(components[:, :n_leading], centred=centred).mean())
    standard_error = math.sqrt((1 - n_leading / n_samples) / (n_leading * n_samples))
    return _is_decisive(rho, standard_error)


def estimate_autocorrelations(
    table: Observations, row_weights: Floats, *, only_if_evident: bool
) -> Floats | None:
    """Return the rows' correlations at lags 1, 2, ..., or None for none."""
    rows = _standardised(table, row_weights)
    if only_if_evident and not _is_evidently_autocorrelated(rows, centred=table.centred):
        return None
    return estimate_correlations(rows, centred=table.centred)


def rows_per_sample(autocorrelations: Floats | None) -> float:
    """Return the factor by which autocorrelation raises the variance of a second moment.

    The squares of a Gaussian series have the autocorrelations rho_h^2, so it is 1 + 2 sum rho_h^2.
    """
    if autocorrelations is None:
        return 1.0
    return 1 + 2 * float(autocorrelations @ autocorrelations)


def looks_sorted(table: Observations, autocorrelations: Floats) -> bool:
    """Say whether a long table has a memory too long for a stationary process.

    The memory of such a process is fixed, and that of a sorted table grows as n. So sqrt(n) parts
    the two in the end.
    """
    n_samples, n_features = table.values.shape
    is_long = n_samples > LONG_RECORD * n_features
    return is_long and rows_per_sample(autocorrelations) > math.sqrt(n_samples)


def _squared_steps(table: Observations, lag: int) -> Floats:
    """Return the squared differences of rows that are `lag` apart, or 0 where one has a gap."""
    squares = (table.values[lag:] - table.values[:-lag]) ** 2
    if table.observed is not None:
        squares *= table.observed[lag:] * table.observed[:-lag]
    return squares


def drifts(table: Observations, autocorrelations: Floats) -> bool:
    """Say whether rows move apart with the lag. Sorted classes do not, but for a few jumps.

    Let D(h) be the median squared distance of rows that are h apart, with each column in units of
    its mean squared step. In an autoregression,

        D(h) / D(1) - 1 = (rho - rho^h) / (1 - rho),

    which is rho at h = 2. A slow drift under quick noise shows only at a longer lag. To miss a
    drift does more harm than to assume one. So there is none only if that figure is within two
    standard errors of a small share of rho, and three below rho itself.
    """
    steps = _squared_steps(table, 1)
    column_weights = 1 / np.maximum(steps.mean(axis=0), 1e-30)  # a column may never step
    distances = steps @ column_weights
    lower_quartile, near, upper_quartile = np.quantile(distances, [0.25, 0.5, 0.75])
    # For normal values, a median's standard error is 0.93 of this.
    standard_error = (upper_quartile - lower_quartile) / math.sqrt(distances.size)
    expected = abs(autocorrelations[0]) * near
    limit = min(_SLOW_SIGNAL_LEAVES * expected + 2 * standard_error, expected - 3 * standard_error)
    for lag in 2, max(len(table.values) // _LAGS_PER_RECORD, 2):
        far = median(_squared_steps(table, lag) @ column_weights)
        if abs(far - near) >= limit:
            return True
    return False


def is_slow_in_few_directions(table: Observations, row_weights: Floats) -> bool:
    """Say whether the autocorrelation lies in a few components, as a trend or sorted classes do.

    One autoregression in all the columns would explain those components away. With lambda_j the
    eigenvalues, and a_j the correlations at lag 1 of the components, the first k leave

        rho_k = sum(lambda_j a_j, j > k) / sum(lambda_j, j > k) + sum(a_j, j <= k) / (n - k).

    The second term undoes the bias that taking out slow components gives to independent rows.
    """
    rows = _standardised(table, row_weights)
    n_samples = len(rows)
    components, eigenvalues, rank = _principal_components(rows)
    by_component = _lag_one(components, centred=table.centred)

    def rho_without(k: int) -> float:
        rest = np.average(by_component[k:], weights=eigenvalues[k:])
        return float(rest + by_component[:k].sum() / (n_samples - k))

    most_components = min(n_samples // _ROWS_PER_COMPONENT, rank // 2)
    limit = _SLOW_SIGNAL_LEAVES * rho_without(0)
    return limit > 0 and any(rho_without(k) < limit for k in range(1, most_components + 1))


def price_notes(table: Observations, raw_values: Floats, autocorrelations: Floats) -> list[Warning]:
    """Return a warning if the data are positive, and wander as prices do.

    The mean square of a step is 2 (1 - rho) times the variance, which gives each column's statistic
    for a unit root:

        n (1 - rho) = sum(step^2) / (2 variance).
    """
    # Under 20 rows or so, even white noise has n (1 - rho) < _UNIT_ROOT. So rho must be high too.
    if autocorrelations[0] < 0.5 or not np.nanmin(raw_values) > 0:
        return []
    statistics = _squared_steps(table, 1).sum(axis=0) / (2 * (table.values**2).mean(axis=0))
    if median(statistics) > _UNIT_ROOT:
        return []
    message = (
        "the rows of X are autocorrelated like prices or other levels, which have no fixed "
        "covariance. Pass their returns or differences, or autocorrelation='estimate' to keep them"
    )
    return [ModelWarning(message)]


def _held_out_losses(
    estimate: Floats, mean: Floats, rows: Floats, weights: Floats, held_out: Mask
) -> Floats:
    """Return -2 times the Gaussian log likelihood of the held-out rows, for each alpha of the grid.

    On the scale of correlations, mixing in the diagonal keeps the eigenvectors, and makes each
    eigenvalue (1 - alpha) eigenvalue + alpha. With y a row's coordinates along them, and up to a
    constant,

        loss = sum over the rows of weight * sum_k (log(mixed_k) + y_k^2 / mixed_k).
    """
    deviation = np.sqrt(estimate.diagonal())
    eigenvalues, eigenvectors = np.linalg.eigh(estimate / np.outer(deviation, deviation))
    sums_of_squares = weights[held_out] @ ((rows[held_out] - mean) / deviation @ eigenvectors) ** 2
    mixed = np.outer(1 - _MIXES, np.maximum(eigenvalues, 1e-14)) + _MIXES[:, None]
    return weights[held_out].sum() * np.log(mixed).sum(axis=1) + (1 / mixed) @ sums_of_squares


def _least_diagonal_share(rows: Floats, autocorrelations: Floats) -> float:
    """Return a floor on alpha for a smooth signal, such as a band of EEG, which no margin hides.

    The rows are worth k = n / `rows_per_sample` independent ones. One more would hold 1/(k + 1) of
    what they all show, and be new as far as k is under p. With `roughness` the share of a row's
    variance that the sum of its two neighbours does not explain,

        floor = (1 - k/p) / (k + 1) / (1 + (roughness / _SMOOTH)^2).
    """
    n_samples, n_features = rows.shape
    middles = rows[1:-1]
    neighbours = rows[:-2] + rows[2:]
    squared_lengths = np.vdot(middles, middles) * np.vdot(neighbours, neighbours)
    roughness = 1 - np.vdot(middles, neighbours) ** 2 / max(squared_lengths, 1e-300)
    k = n_samples / rows_per_sample(autocorrelations)
    return float((1 - k / n_features) / (k + 1) / (1 + (roughness / _SMOOTH) ** 2))


def diagonal_share(
    rows: Floats, weights: Floats, autocorrelations: Floats, shrink: Callable[[Floats], Floats]
) -> float:
    """Return alpha for (1 - alpha) estimate + alpha diag(estimate), by cross-validation.

    The slow directions of a short record are hardly sampled, so the estimate is too sure of them.
    Each contiguous block is scored by its Gaussian likelihood under the rows beyond a margin.
    `shrink` gives the estimate under other weights, which are 0 for the rows that are left out.
    """
    n_samples, n_features = rows.shape
    margin = round(_MARGIN * n_samples / _FOLDS)
    # The middle of each row decides its block, so that reversing the time changes nothing.
    fold_of_row = (2 * np.arange(n_samples) + 1) * _FOLDS // (2 * n_samples)
    losses = np.zeros(_MIXES.size)
    for fold in range(_FOLDS):
        held_out = fold_of_row == fold
        left_out = np.convolve(held_out, np.ones(2 * margin + 1), "same") > 0
        training_weights = np.where(left_out, 0.0, weights)
        # Two centred rows span one direction, which leaves no spectrum to fit.
        if np.count_nonzero(training_weights) < 3 or not held_out.any():
            continue
        if not np.ptp(rows[~held_out], axis=0).any():  # the other rows are all equal
            continue
        mean = training_weights @ rows / training_weights.sum()
        losses += _held_out_losses(shrink(training_weights), mean, rows, weights, held_out)

    # The mean under the likelihood is continuous in the data, as the best alpha is not. The factor
    # sum(weights) / sum(weights^2) makes the weights add up to the effective number of rows.
    likelihoods = np.exp(-(losses - losses.min()) * weights.sum() / (weights @ weights) / 2)
    alpha = float(likelihoods @ _MIXES / likelihoods.sum())
    alpha = max(alpha, _least_diagonal_share(rows, autocorrelations))
    # The blocks of a sorted table differ however long it is. The bound p/n keeps the limit right.
    return min(alpha, n_features / n_samples)
