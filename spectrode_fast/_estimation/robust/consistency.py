"""Step 5: move the robust estimate to the sample's, as far as they differ beyond its noise.

Weighting the rows estimates the moments only if the data are elliptical. The sample's moments are
noisier, but right for any data. Their noise falls as rows are added, so the result tends to the
truth. An outlier raises the sample's noise as much as its error, and so moves nothing.

A score is a squared difference over its noise, so chance makes it about chi-squared(1). A step is
the share of the way to the sample that an estimate moves. The `weights` of the rows sum to 1.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._base.types import Floats
from .columns import log_variance_noise
from .observations import median

_CHANCE = 2.5  # standard errors, which one Gaussian difference in 80 exceeds
_CHANCE_TOGETHER = 4.0  # the same for the mean of the scores; stricter, as it moves every column
_MOST_SCORE = 25.0  # five standard errors: the cap in that mean, so that one odd column moves alone
# With fewer rows for each column, the sample's correlations are mostly noise. By trial.
_ROWS_PER_COLUMN = 4.0
# The score that moves the correlations, if the variances give no sign that the data are not
# elliptical. Stocks' correlations rise on wild days, by up to this, and following them adds risk.
_CORRELATIONS_ALONE = 36.0
_COLUMNS_FOR_A_SCALE = 10.0  # from so many, a row's scale is believed by half; by trial
_ONE_CELL = 0.1  # the most that one cell may add to a variance, as a share of it; by trial


def _step(score: Floats | float, limit: float) -> Floats:
    """Return the step 1 - min(1, limit / score)^2.

    It is 0 up to the limit, and then rises so fast that the score of what is left stays within it.
    """
    return 1 - (limit / np.maximum(score, limit)) ** 2


def _limit_together(n_scores: int) -> float:
    """Return the limit for a mean of scores, which chance gives the mean 1 and the variance 2/n."""
    return 1 + _CHANCE_TOGETHER * math.sqrt(2 / n_scores)


def _step_together(scores: Floats) -> float:
    """Return the step that all the estimates take, by the mean of their scores."""
    mean_score = float(np.minimum(scores, _MOST_SCORE).mean())
    return float(_step(mean_score, _limit_together(scores.size)))


def _within_chance(scores: Floats) -> bool:
    """Say whether every step is 0: neither one score nor their mean is over its limit."""
    return scores.max() <= _CHANCE**2 and scores.sum() <= scores.size * _limit_together(scores.size)


def steps_to_sample(scores: Floats) -> Floats:
    """Return each estimate's step: that of them all, and then its own over what is left."""
    if _within_chance(scores):
        return np.zeros(scores.size)
    return 1 - (1 - _step(scores, _CHANCE**2)) * (1 - _step_together(scores))


def variance_scores(ratios: Floats, noise: Floats) -> Floats:
    """Score sample variances that are these multiples of their estimates.

    Near a ratio of 1, both differences below are |log(ratio)|. An excess is measured against the
    sample variance itself, so that one wild cell scores at most 1. A shortfall is measured on cube
    roots, which are nearly normal.
    """
    differences = np.where(ratios > 1, 1 - 1 / ratios, 3 * (1 - np.cbrt(ratios)))
    return differences**2 / noise


def move_mean(rows: Floats, weights: Floats, n_effective: Floats) -> tuple[Floats, Floats]:
    """Return the sample mean of rows that are centred on the robust one, and the move towards it.

    The mean's noise is taken as mean_square / n_effective. All the columns take the greatest of
    their steps, so that a linear relation among them also holds for the result.
    """
    mean = weights @ rows
    mean_square = np.einsum("i,ij,ij->j", weights, rows, rows)
    scores = mean**2 / np.maximum(mean_square, 1e-300) * n_effective
    return mean, mean * steps_to_sample(scores).max()


def _kurtosis(squares: Floats, mean_square: Floats, weights: Floats) -> Floats:
    """Return E x^4 / (E x^2)^2 for each column, from the squares of its values."""
    return np.einsum("i,ij,ij->j", weights, squares, squares) / mean_square**2


def _elliptical_kurtosis(squares: Floats, variance: Floats, weights: Floats) -> float:
    """Return the kurtosis 3 E r^4 / (E r^2)^2 that the rows' common scale r gives every column.

    A column that happens to be small in the few largest rows shows too little of it. The scale is
    read from a low power of the standardised values z, which a few skewed columns hardly affect:

        r^2 = (sum_j sqrt|z_j|)^4, up to a factor that cancels.
    """
    squared_scales = (np.sqrt(np.sqrt(squares)) @ variance**-0.25) ** 4 + 1e-30
    return 3 * float(weights @ squared_scales**2 / (weights @ squared_scales) ** 2)


def _cap_wild_cells(
    squares: Floats, least_variance: Floats, weights: Floats, multiple: Floats
) -> Floats:
    """Cap each squared value at a multiple of its column's capped variance, as Huber's scale does.

    The multiple grows with the rows, so that it leaves no bias in the end. The variance is found by
    iteration from `least_variance` up. A cap need only be rough, so that ends after four passes, or
    when none rises by a tenth.
    """
    variance = least_variance
    for _ in range(4):
        capped = np.minimum(squares, multiple * variance)
        previous = variance
        variance = np.maximum(weights @ capped, previous)
        if (variance < 1.1 * previous).all():
            break
    return capped


def _variance_factors(
    variance: Floats,
    squares: Floats,
    weights: Floats,
    n_effective: Floats,
) -> tuple[Floats, float]:
    """Return what to multiply the variances by, and the greatest step that any takes.

    With ratio = sample variance / variance, they first all move by one factor, if the scores are
    high together. Then each moves alone, by the excess or the shortfall that is left:

        common_factor = median(ratio)^common_step,
        factor = common_factor * excess^step_up * shortfall^step_down.
    """
    n_features = variance.size
    mean_square = np.maximum(weights @ squares, 1e-12 * variance)
    ratios = mean_square / variance
    multiple = np.maximum(_ONE_CELL * n_effective, _CHANCE_TOGETHER**2)

    # This exit only saves time. No kurtosis below is less than that under the tightest cap, and no
    # difference is more than |log(ratio)|. So if these scores move nothing, neither do those.
    least_kurtosis = _kurtosis(np.minimum(squares, multiple * variance), mean_square, weights)
    if _within_chance(np.log(ratios) ** 2 / log_variance_noise(least_kurtosis, n_effective)):
        return np.ones(n_features), 0.0

    # Raise each kurtosis towards that of the rows' common scale, which more columns show better.
    kurtosis = _kurtosis(squares, mean_square, weights)
    elliptical_kurtosis = _elliptical_kurtosis(squares, variance, weights)
    credibility = n_features / (n_features + _COLUMNS_FOR_A_SCALE)
    kurtosis *= np.maximum(elliptical_kurtosis / np.maximum(kurtosis, 1.0), 1.0) ** credibility
    noise = log_variance_noise(kurtosis, n_effective)
    common_step = _step_together(variance_scores(ratios, noise))
    common_factor = median(ratios) ** common_step
    # A model that has failed earns less trust: the limit falls from _CHANCE^2 to 1.
    limit = common_step + (1 - common_step) * _CHANCE**2

    # An excess counts only as far as it remains once the wildest cells are capped. A common fall
    # does not lower the cap, as it makes no cell of this column wild.
    capped = _cap_wild_cells(squares, max(common_factor, 1.0) * variance, weights, multiple)
    capped_mean_square = np.maximum(weights @ capped, 1e-12 * variance)
    capped_noise = log_variance_noise(_kurtosis(capped, capped_mean_square, weights), n_effective)
    excess = np.maximum(capped_mean_square / variance / common_factor, 1.0)
    step_up = _step(np.log(excess) ** 2 / capped_noise, limit)

    shortfall = np.minimum(ratios / common_factor, 1.0)
    step_down = _step(variance_scores(shortfall, noise), limit)

    factors = common_factor * excess**step_up * shortfall**step_down
    return factors, float(max(step_up.max(), step_down.max(), common_step))


def _rescaled(covariance: Floats, factors: Floats) -> Floats:
    """Multiply the variances by `factors`, and each covariance by the harmonic mean of its two.

    The geometric mean would keep the correlations. But where columns nearly depend on each other,
    it would claim a relation among them that the rows do not keep. The harmonic mean is less by a
    share of the order of that error, and its matrix is positive definite, as Cauchy's is.
    """
    return covariance * (2 / np.add.outer(1 / factors, 1 / factors))


def move_covariance(
    estimate: Floats,
    rows: Floats,
    weights: Floats,
    *,
    least_variance: Floats | float,
    gap_covariance: Floats | None,
    coverage: Floats | float,
    n_effective: Floats,
    shrunk_sample: Callable[[], Floats],
) -> Floats:
    """Move the variances of an estimate, at least to `least_variance`, and its correlations.

    The sample covariance is ``rows.T * weights @ rows + gap_covariance``. `shrunk_sample` computes
    its first term with shrinkage, and is called only if the correlations move.

    The gap covariance is part of the estimate, and no evidence for it. So the rows are compared
    with the rest of each variance, and the gaps' part then moves by the same factor. That rest is
    at least the share `coverage`, which the observed values alone make up.
    """
    n_features = len(estimate)
    variance = estimate.diagonal()
    squares = rows * rows
    gap_variance = 0.0 if gap_covariance is None else gap_covariance.diagonal()
    row_variance = np.maximum(variance - gap_variance, coverage * variance)
    factors, variance_step = _variance_factors(row_variance, squares, weights, n_effective)
    factors = np.maximum(factors, least_variance / variance)
    if (factors != 1).any():
        estimate = _rescaled(estimate, factors)
        variance = estimate.diagonal()
        if gap_covariance is not None:
            gap_covariance = _rescaled(gap_covariance, factors)
            gap_variance = gap_covariance.diagonal()
    if n_features == 1 or n_effective.min() <= _ROWS_PER_COLUMN * n_features:
        return estimate

    deviation = np.sqrt(variance)
    # The greatest of N chance scores is about 2 log N, and there are p^2 / 2 correlations.
    limit = 4 * math.log(n_features) + (1 - variance_step) * _CORRELATIONS_ALONE
    score = _correlation_score(
        estimate / np.outer(deviation, deviation),
        rows,
        weights,
        gap_covariance=gap_covariance,
        sample_variance=np.maximum(weights @ squares + gap_variance, 1e-12 * variance),
        n_effective=n_effective,
        limit=limit,
    )
    # One step for all the correlations keeps the matrix positive definite.
    step = _step(score, limit)
    if step == 0:
        return estimate
    target = shrunk_sample()
    if gap_covariance is not None:
        target = target + gap_covariance
    return (1 - step) * estimate + step * _rescaled(target, variance / target.diagonal())


def _correlation_score(
    correlation: Floats,
    rows: Floats,
    weights: Floats,
    *,
    gap_covariance: Floats | None,
    sample_variance: Floats,
    n_effective: Floats,
    limit: float,
) -> float:
    """Return the greatest score among the correlations, or 0 if that is plainly under `limit`.

    For standardised columns x and y, the delta method gives n times the variance of their sample
    correlation r as

        noise = E (x y - r (x^2 + y^2) / 2)^2
              = (1 + r^2 / 2) E x^2 y^2 - r (E x^3 y + E x y^3) + r^2 (E x^4 + E y^4) / 4,

    which is (1 - r^2)^2 for Gaussian ones. The score is n (r - correlation)^2 / noise, with the n
    of the shorter column.
    """
    root_weights = np.sqrt(weights)[:, None]
    weighted = rows * root_weights
    weighted /= np.sqrt(sample_variance)
    r = weighted.T @ weighted
    if gap_covariance is not None:
        r += gap_covariance / np.sqrt(np.outer(sample_variance, sample_variance))
    squared_errors = (r - correlation) ** 2 * np.minimum(n_effective, n_effective[:, None])
    np.fill_diagonal(squared_errors, 0.0)
    # Rare values seldom meet, which hides the noise of a pair. So it is at least the Gaussian's.
    gaussian_noise = (1 - np.minimum(r**2, correlation**2)) ** 2 + 1e-12
    if (squared_errors / gaussian_noise).max() < limit:
        return 0.0

    weighted_squares = weighted * weighted / root_weights
    moment_22 = weighted_squares.T @ weighted_squares  # E x^2 y^2
    moment_31 = (weighted_squares * weighted / root_weights).T @ weighted  # E x^3 y
    moment_4 = moment_22.diagonal()
    noise = moment_22 * (1 + r**2 / 2) - r * (moment_31 + moment_31.T)
    noise += r**2 * (moment_4 + moment_4[:, None]) / 4
    return float((squared_errors / np.maximum(noise, gaussian_noise)).max())
