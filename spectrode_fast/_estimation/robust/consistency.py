"""Move the robust estimate to the sample's, as far as the two differ beyond the sample's noise.

Weighting the rows estimates the moments only if the data are elliptical. The sample's moments are
noisier, but right for any data. Their noise falls as rows are added, so the result tends to the
truth. An outlier raises the sample's noise as much as its error, and so moves nothing.

A score is a squared difference over its noise, so chance makes it about 1.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._base.types import Floats
from .columns import log_variance_noise
from .observations import median

_CHANCE = 2.5  # standard errors, which one Gaussian difference in 80 exceeds
_CHANCE_TOGETHER = 4.0  # the same for the mean of the scores, which moves every column
_MOST_SCORE = 25.0  # in that mean, so that one odd column among many moves alone
# With fewer rows for each column, the sample's correlations are mostly noise.
_ROWS_PER_COLUMN = 4.0
# The score that moves the correlations, if the variances give no sign that the data are not
# elliptical. Markets' correlations rise on wild days, by up to this, and following them adds risk.
_CORRELATIONS_ALONE = 36.0
_COLUMNS_FOR_A_SCALE = 10.0  # from so many, a row's scale is believed by half
_ONE_CELL = 0.1  # the most that one cell may add to a variance, as a share of it


def _beyond(score: Floats | float, limit: float) -> Floats:
    """Return 0 up to the limit, and then rise so fast that what is left stays within it."""
    return 1 - (limit / np.maximum(score, limit)) ** 2


def _share_together(scores: Floats) -> float:
    limit = 1 + _CHANCE_TOGETHER * math.sqrt(2 / scores.size)
    return float(_beyond(float(np.minimum(scores, _MOST_SCORE).mean()), limit))


def share_moved(scores: Floats) -> Floats:
    """Return how far each estimate moves: by its own score, and by that of them all."""
    if scores.max() <= 1 + _CHANCE_TOGETHER * math.sqrt(2 / scores.size):
        return np.zeros(scores.size)
    return 1 - (1 - _beyond(scores, _CHANCE**2)) * (1 - _share_together(scores))


def variance_scores(ratios: Floats, noise: Floats) -> Floats:
    """Score sample variances that are these multiples of their estimates.

    An excess is measured against the sample variance itself, so that one wild cell scores at most
    1. A shortfall is measured on cube roots, which are nearly normal.
    """
    return np.where(ratios > 1, 1 - 1 / ratios, 3 * (1 - np.cbrt(ratios))) ** 2 / noise


def move_mean(rows: Floats, shares: Floats, n_effective: Floats) -> tuple[Floats, Floats]:
    """Return the sample mean of rows that are centred on the robust one, and the move to it."""
    mean = shares @ rows
    second = np.einsum("i,ij,ij->j", shares, rows, rows)
    return mean, mean * share_moved(mean**2 / np.maximum(second, 1e-300) * n_effective)


def _elliptical_kurtosis(squares: Floats, variance: Floats, shares: Floats) -> float:
    """Return the kurtosis 3 E r^4 / (E r^2)^2 that the rows' common scale r gives every column.

    A column that happens to be small in the few largest rows shows too little of it. The scale is
    read from a low power, in which a few skewed columns have little say.
    """
    scales = (np.sqrt(np.sqrt(squares)) @ variance**-0.25) ** 4 + 1e-30
    return 3 * float(shares @ scales**2 / (shares @ scales) ** 2)


def _variance_factors(
    variance: Floats, squares: Floats, shares: Floats, hidden: Floats | float, n_effective: Floats
) -> tuple[Floats, float]:
    """Return what to multiply the variances by, and the greatest share by which one moves.

    First they all move by one factor, if the scores are high together. Then each moves alone.
    """
    second = np.maximum(shares @ squares, 1e-12 * variance)
    ratios = (second + hidden) / variance
    kurtosis = np.einsum("i,ij,ij->j", shares, squares, squares) / second**2
    noise = log_variance_noise(kurtosis, n_effective)
    if (np.log(ratios) ** 2 / noise).max() < _CHANCE**2:
        return np.ones(variance.size), 0.0
    shared = _elliptical_kurtosis(squares, variance, shares)
    belief = variance.size / (variance.size + _COLUMNS_FOR_A_SCALE)
    kurtosis *= np.maximum(shared / np.maximum(kurtosis, 1.0), 1.0) ** belief
    noise = log_variance_noise(kurtosis, n_effective)
    together = _share_together(variance_scores(ratios, noise))
    common = median(ratios) ** together
    limit = together + (1 - together) * _CHANCE**2  # a model that has failed earns less trust

    # An excess counts only as far as it remains once the wildest cells are capped. The cap grows
    # with the rows, so that it leaves no bias in the end.
    multiple = np.maximum(_ONE_CELL * n_effective, _CHANCE_TOGETHER**2)
    second = max(common, 1.0) * variance  # a fall of the others makes no cell of this one wild
    for _ in range(4):  # the capped variance sets its own cap, as in Huber's scale
        capped = np.minimum(squares, multiple * second)
        previous, second = second, np.maximum(shares @ capped, second)
        if (second < 1.1 * previous).all():
            break
    second = np.maximum(shares @ capped, 1e-12 * variance)
    kurtosis = np.einsum("i,ij,ij->j", shares, capped, capped) / second**2
    excess = np.maximum((second + hidden) / variance / common, 1.0)
    rise = _beyond(np.log(excess) ** 2 / log_variance_noise(kurtosis, n_effective), limit)
    shortfall = np.minimum(ratios / common, 1.0)
    fall = _beyond(variance_scores(shortfall, noise), limit)
    return common * excess**rise * shortfall**fall, float(max(rise.max(), fall.max(), together))


def move_covariance(
    estimate: Floats,
    rows: Floats,
    shares: Floats,
    hidden: Floats | None,
    n_effective: Floats,
    shrunk_sample: Callable[[], Floats],
) -> Floats:
    """Move the variances of an estimate, and its correlations.

    The sample covariance is ``rows.T * shares @ rows + hidden``, and `shrunk_sample` gives it after
    shrinkage.
    """
    variance = estimate.diagonal()
    squares = rows * rows
    hidden_variance = 0.0 if hidden is None else hidden.diagonal()
    factors, moved = _variance_factors(variance, squares, shares, hidden_variance, n_effective)
    if len(estimate) > 1 and n_effective.min() > _ROWS_PER_COLUMN * len(estimate):
        scale = np.sqrt(variance)
        sample_variance = np.maximum(shares @ squares + hidden_variance, 1e-12 * variance)
        # The greatest of p^2 / 2 chance scores is about 4 log p.
        limit = 4 * math.log(len(estimate)) + (1 - moved) * _CORRELATIONS_ALONE
        correlation = estimate / np.outer(scale, scale)
        score = _correlation_score(
            correlation, rows, shares, hidden, sample_variance, n_effective, limit
        )
        if share := _beyond(score, limit):
            # One share for all the correlations keeps the matrix positive definite.
            target = shrunk_sample()
            change = scale / np.sqrt(target.diagonal())
            estimate = (1 - share) * estimate + share * target * np.outer(change, change)
    if (factors == 1).all():
        return estimate
    change = np.sqrt(factors)
    return estimate * np.outer(change, change)


def _correlation_score(
    estimate: Floats,
    rows: Floats,
    shares: Floats,
    hidden: Floats | None,
    sample_variance: Floats,
    n_effective: Floats,
    limit: float,
) -> float:
    """Return the greatest score among the correlations, or 0 if that is plainly under `limit`.

    For standard columns x and y, n times the variance of the sample correlation r is the mean of
    (x y - r (x^2 + y^2)/2)^2, which is (1 - r^2)^2 for Gaussian ones.
    """
    roots = np.sqrt(shares)[:, None]
    weighted = rows * roots
    weighted /= np.sqrt(sample_variance)
    sample = weighted.T @ weighted
    if hidden is not None:
        sample += hidden / np.sqrt(np.outer(sample_variance, sample_variance))
    differences = (sample - estimate) ** 2 * np.minimum(n_effective, n_effective[:, None])
    np.fill_diagonal(differences, 0.0)
    # Rare values seldom meet, which hides the noise of a pair. So it is at least the Gaussian's.
    least_noise = (1 - np.minimum(sample**2, estimate**2)) ** 2 + 1e-12
    if (differences / least_noise).max() < limit:
        return 0.0
    squares = weighted * weighted / roots
    even = squares.T @ squares
    odd = (squares * weighted / roots).T @ weighted
    fourth = even.diagonal()
    noise = even * (1 + sample**2 / 2) - sample * (odd + odd.T)
    noise += sample**2 * (fourth + fourth[:, None]) / 4
    return float((differences / np.maximum(noise, least_noise)).max())
