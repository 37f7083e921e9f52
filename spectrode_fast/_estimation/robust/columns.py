"""The scale of each column: its own variance, pulled towards the others' as its noise warrants."""

from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from .observations import Mask, Observations, median

_MOST_PULL = 2.0  # standard errors; a column that stands apart may only be in other units
# The shrinkage copes with variances that differ a little, and scaling them blurs its clusters.
# So a variance is treated as this many times as noisy as it is.
_NOISE_FACTOR = 3.0
_MOST_EXCESS = 8.0  # times the typical column's; a wild cell must not inflate every column


class Moments(NamedTuple):
    """The columns under one weighting of the rows, in the table's units."""

    mean: Floats
    variance: Floats
    noise: Floats  # the variance of log(variance)


def deviations(table: Observations, mean: Floats) -> Floats:
    """Return the values less a mean, with 0 in the gaps."""
    result = table.values - mean
    if table.seen is not None:
        result *= table.seen
    return result


def log_variance_noise(kurtosis: Floats, freedom: Floats | float) -> Floats:
    """Return the variance of the logarithm of a sample variance: (kurtosis - 1) / freedom.

    A few rows cannot show their kurtosis, so three more are counted, with a kurtosis of 5.
    """
    return (np.maximum(kurtosis - 1, 0.0) * freedom + 3 * (5 - 1)) / (freedom + 3) / freedom


def measure(table: Observations, row_weights: Floats) -> Moments:
    """Measure the columns, after each row is scaled by the root of its weight."""
    weights = table.shares * row_weights
    mean = np.zeros(table.unit.size)
    if table.centred:
        mean = weights @ table.values / table.column_sums(weights)
    coverage = table.column_sums(table.shares)
    n_effective = table.n_effective()
    squares = deviations(table, mean)
    squares *= squares
    second = weights @ squares / coverage
    squares /= second
    squares *= squares
    kurtosis = (weights * row_weights) @ squares / coverage
    freedom = np.maximum(n_effective - table.centred, 1e-9)
    return Moments(mean, second * n_effective / freedom, log_variance_noise(kurtosis, freedom))


def sample_variance(table: Observations, shares: Floats) -> Floats:
    """Return the unbiased variance of each column, with the rows weighted by `shares`."""
    coverage = table.column_sums(shares)
    centred = table.values
    if table.centred:
        centred = deviations(table, shares @ table.values / coverage)
    freedom = coverage - table.centred * table.column_sums(shares**2) / coverage
    return np.einsum("i,ij,ij->j", shares, centred, centred) / np.maximum(freedom, 1e-9 * coverage)


def pull(table: Observations, variance: Floats, noise: Floats) -> Floats:
    """Return the change in each log variance that brings it towards the median.

    If the true logarithms scatter with the variance `spread`, the best linear estimate moves each
    by noise / (noise + spread) of its distance.
    """
    logs = np.log(variance) + 2 * np.log(table.unit)
    away = logs - median(logs)
    # Noisy columns say little of the spread.
    trust = 1 / (noise + median(noise) + away @ away / away.size) ** 2
    spread = max(trust @ (away**2 - noise) / trust.sum(), 0.0)
    most = _MOST_PULL * np.sqrt(noise)
    return (-away * noise / (noise + spread)).clip(-most, most)


def squared_scales(table: Observations, moments: Moments, unexplained: Floats) -> Floats:
    """Return the squares of what the columns are divided by.

    Only the `unexplained` share of a variance counts. Dividing by all of it would make white noise
    under a strong factor unequal, which the shrinkage would then have to learn.
    """
    variance = moments.variance * unexplained / np.exp(np.log(unexplained).mean())
    return variance * np.exp(pull(table, variance, _NOISE_FACTOR * moments.noise))


def overall_size(variance: Floats, robust_variance: Floats, stale: Mask) -> float:
    """Return the factor that restores the variance of the rows as they were.

    The few moves of a stale column are what marks their rows as outliers, so it has no say.
    """
    ratios = (variance / robust_variance)[~stale | stale.all()]
    return float(np.minimum(ratios, _MOST_EXCESS * median(ratios)).mean())
