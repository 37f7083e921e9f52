"""Step 2: scale each column by its variance, pulled towards the others' as its noise warrants."""

from typing import NamedTuple

import numpy as np

from ..._base.types import Floats, Mask
from .observations import Observations, median

# In standard errors: the usual 95% range. A column that stands apart may only be in other units.
_MOST_PULL = 2.0
# The shrinkage copes with variances that differ a little, and scaling them blurs its clusters.
# So a variance is treated as this many times as noisy as it is. By trial.
_NOISE_FACTOR = 3.0
# The most that one column counts in the overall size, as a multiple of the median column. A wild
# cell must not inflate every column. By trial.
_MOST_EXCESS = 8.0


class Moments(NamedTuple):
    """The columns under one weighting of the rows, in the table's units."""

    mean: Floats
    variance: Floats
    noise: Floats  # the variance of log(variance)


def deviations(table: Observations, mean: Floats) -> Floats:
    """Return the values less a mean, with 0 in the gaps."""
    result = table.values - mean
    if table.observed is not None:
        result *= table.observed
    return result


def log_variance_noise(kurtosis: Floats, dof: Floats | float) -> Floats:
    """Return the variance of the logarithm of a sample variance.

    The square of a standardised value has the variance kurtosis - 1, so by the delta method

        noise = (kurtosis - 1) / dof.

    A few rows cannot show their kurtosis, so it is pooled with that of some imagined rows. Their
    number and their kurtosis are round values; a Gaussian's is 3.
    """
    imagined_rows = 3
    imagined_kurtosis = 5
    total = np.maximum(kurtosis - 1, 0.0) * dof + imagined_rows * (imagined_kurtosis - 1)
    return total / (dof + imagined_rows) / dof


def weighted_moments(table: Observations, row_weights: Floats) -> Moments:
    """Measure the columns, after each row is scaled by the root of its weight.

    With a the sample weights, w the row weights, and sums over the values x of one column,

        mean = sum(a w x) / sum(a w),
        mean_square = sum(a w (x - mean)^2) / sum(a),
        kurtosis = sum(a w^2 (x - mean)^4) / sum(a) / mean_square^2,
        variance = mean_square * n_effective / dof.
    """
    weights = table.sample_weights * row_weights
    mean = np.zeros(table.n_features)
    if table.centred:
        mean = weights @ table.values / table.column_sums(weights)
    coverage = table.coverage()
    n_effective = table.n_effective()
    # One array holds the deviations, then their squares, and then the standardised fourth powers.
    powers = deviations(table, mean)
    powers *= powers
    mean_square = weights @ powers / coverage
    powers /= mean_square
    powers *= powers
    kurtosis = (weights * row_weights) @ powers / coverage
    dof = np.maximum(n_effective - table.centred, 1e-9)
    return Moments(
        mean=mean,
        variance=mean_square * n_effective / dof,
        noise=log_variance_noise(kurtosis, dof),
    )


def sample_variance(table: Observations, weights: Floats) -> Floats:
    """Return the unbiased variance of each column, as `numpy.cov` does with `aweights`.

    With sums over the values x of one column, and the last term only if the mean is estimated,

        variance = sum(a (x - mean)^2) / (sum(a) - sum(a^2) / sum(a)).
    """
    coverage = table.column_sums(weights)
    residuals = table.values
    if table.centred:
        residuals = deviations(table, weights @ table.values / coverage)
    divisor = coverage - table.centred * table.column_sums(weights**2) / coverage
    sum_of_squares = np.einsum("i,ij,ij->j", weights, residuals, residuals)
    return sum_of_squares / np.maximum(divisor, 1e-9 * coverage)


def pull_to_median(table: Observations, variance: Floats, noise: Floats) -> Floats:
    """Return the change in each log variance that brings it towards the median.

    The logarithms are compared in the units of the data. If the true ones scatter with the variance
    `spread`, the best linear estimate changes each by

        -distance * noise / (noise + spread).

    The mean of distance^2 is spread + noise, which gives the spread.
    """
    log_variances = np.log(variance) + 2 * np.log(table.unit)
    distances = log_variances - median(log_variances)
    # Noisy columns say little of the spread: distance^2 has the variance 2 (noise + spread)^2. In
    # these weights, a generous first guess stands for the spread.
    precisions = 1 / (noise + median(noise) + distances @ distances / distances.size) ** 2
    spread = max(precisions @ (distances**2 - noise) / precisions.sum(), 0.0)
    limit = _MOST_PULL * np.sqrt(noise)
    return (-distances * noise / (noise + spread)).clip(-limit, limit)


def squared_scales(table: Observations, moments: Moments, unexplained: Floats) -> Floats:
    """Return the squares of what the columns are divided by.

    Only the `unexplained` share of a variance counts, relative to the geometric mean of the shares.
    Dividing by all of it would make white noise under a strong factor unequal, which the shrinkage
    would then have to learn.
    """
    geometric_mean = np.exp(np.log(unexplained).mean())
    variance = moments.variance * unexplained / geometric_mean
    return variance * np.exp(pull_to_median(table, variance, _NOISE_FACTOR * moments.noise))


def overall_size(variance: Floats, robust_variance: Floats, is_stale: Mask) -> float:
    """Return the factor c of step 4, which takes the weighted rows' variances to `variance`.

        c = mean(min(ratio, _MOST_EXCESS * median(ratio))),    ratio = variance / robust_variance

    The few moves of a stale column are what marks their rows as outliers. So it is left out, unless
    every column is stale.
    """
    ratios = (variance / robust_variance)[~is_stale | is_stale.all()]
    return float(np.minimum(ratios, _MOST_EXCESS * median(ratios)).mean())
