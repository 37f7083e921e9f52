"""Weigh each row by its length, as the likelihood of Student's t does.

A length is measured against the other rows alone, so an outlier cannot hide behind itself.
"""

import numpy as np

from ..._base.types import Floats
from ..._sample.diagnosis import squared_lengths
from .observations import Observations, median, weighted_median

_LEAST_FREEDOM = 4.0  # of Student's t: the usual choice for robust fits
_MOST_FREEDOM = 4.0  # times p
_SHORTEST = 0.1  # of the median; a row at the mean, such as a holiday, must not take over
# A row this many standard deviations too long is no longer wholly typical, and one more makes it an
# outlier. One Gaussian row in 4,000 passes the first mark.
_OUTLYING = 3.5


def against_the_rest(
    rows: Floats, weights: Floats, hidden: Floats | None, n_effective: float
) -> tuple[Floats, Floats]:
    """Measure each row and each column against the others, under a ridge estimate.

    The covariance is ``rows.T * weights @ rows + hidden``. Return each row's squared Mahalanobis
    length, and the share of each column's variance that the others leave unexplained. By the
    Sherman-Morrison formula, a length d under all the rows is d / (1 - weight d) under the others.
    """
    n_samples, n_features = rows.shape
    scaled = rows * np.sqrt(weights)[:, None]
    variances = np.einsum("ij,ij->j", scaled, scaled)
    wide = n_features > n_samples and hidden is None
    gram = scaled @ scaled.T if wide else scaled.T @ scaled
    if hidden is not None:
        gram += hidden
        variances += hidden.diagonal()
    # Directions much weaker than this are not resolved by the rows.
    gamma = n_features / n_effective
    ridge = 0.5 * (gamma + gamma**0.5) * median(variances)
    inverse = np.linalg.inv(gram + ridge * np.eye(len(gram)))
    if wide:
        lengths = np.einsum("ij,ij->i", inverse, gram) / (ridge * inverse.diagonal() * weights)
        spent = np.einsum("ij,ij->j", inverse @ scaled, scaled)
        unexplained = ridge * spent / (1 - spent)
    else:
        lengths = np.einsum("ij,ij->i", rows @ inverse, rows)
        lengths /= np.maximum(1 - weights * lengths, 1e-12)
        unexplained = 1 / inverse.diagonal() - ridge
    return lengths, (unexplained / variances).clip(1e-6, 1.0)


def _relative_lengths(
    table: Observations, lengths: Floats
) -> tuple[Floats, Floats | int, Floats] | None:
    """Return squared lengths for each value, over their median, unless no row moves at all.

    Also return how many values each row has, and the shares of the rows that move.
    """
    live = table.moved.any(axis=1) & (lengths > 0)
    if not live.any():
        return None
    n_values = table.unit.size if table.seen is None else np.maximum(table.seen.sum(axis=1), 1)
    shares = table.shares * live / table.shares[live].sum()
    ratios = lengths / n_values
    return ratios / weighted_median(ratios[live], shares[live]), n_values, shares


def weigh(table: Observations, lengths: Floats) -> Floats:
    """Return (k + nu) / (k r + nu) for a row of k values whose relative squared length is r."""
    if (relative := _relative_lengths(table, lengths)) is None:
        return np.ones(lengths.size)
    ratios, n_values, shares = relative
    ratios = np.maximum(ratios, _SHORTEST)
    # Under Student's t, log r has a variance of about 2/k + 2/nu.
    excess = shares @ (np.log(ratios) ** 2 - 2 / n_values)
    freedom = max(2 / max(excess, 2 / (_MOST_FREEDOM * table.unit.size)), _LEAST_FREEDOM)
    return (n_values + freedom) / (n_values * ratios + freedom)


def first_weights(table: Observations) -> Floats:
    """Return weights from plain lengths, in units that the outliers no longer set."""
    weights = weigh(table, squared_lengths(table.values))
    squares = table.values**2
    return weigh(table, squares @ (1 / ((table.shares * weights) @ squares)))


def typicality(table: Observations, rows: Floats, lengths: Floats) -> Floats:
    """Return 1 for a typical row and 0 for an outlier, by its Mahalanobis and its plain length.

    Where some rows lie near a subspace, one of them can be huge at an ordinary Mahalanobis length.
    Plain lengths are given one degree of freedom, which is what a single strong factor leaves.
    """
    plain = _within_the_bulk(table, squared_lengths(rows), freedom=1)
    return np.minimum(_within_the_bulk(table, lengths, freedom=None), plain)


def _within_the_bulk(table: Observations, lengths: Floats, freedom: int | None) -> Floats:
    """Return 1 for a row within the bulk of the squared lengths, and 0 for an outlier.

    The cube root of a chi-squared over its k degrees of freedom is nearly normal, with the variance
    2 / (9 k) and a mean of 1 less that (Wilson and Hilferty). The rows' own spread is taken if it
    is wider. k is `freedom`, or else the number of values in the row.
    """
    if (relative := _relative_lengths(table, lengths)) is None:
        return np.ones(lengths.size)
    ratios, n_values, shares = relative
    variance = 2 / (9 * (freedom or n_values))
    scores = (np.cbrt(ratios) - 1) * (1 - variance) / np.sqrt(variance)
    spread = max(median(abs(scores[shares > 0])) / 0.6745, 1.0)  # the normal's median deviation
    spread *= 1 + 4 * float(shares @ shares)  # few rows give the median and the spread only roughly
    return (_OUTLYING + 1 - scores / spread).clip(0.0, 1.0)
