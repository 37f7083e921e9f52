"""Step 1: weigh each row by its length, as the likelihood of Student's t does.

A length is measured against the other rows alone, so an outlier cannot hide behind itself. Every
length in this file is a squared one.
"""

from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from ..._sample.diagnosis import squared_lengths
from .observations import Observations, median, weighted_median

# The range of the degrees of freedom of Student's t.
_LEAST_DOF = 4.0  # the usual choice for robust fits
_MOST_DOF = 4.0  # times n_features; by trial
# The least length, over the median. A row at the mean, such as a holiday, must not take over.
# By trial.
_SHORTEST = 0.1
# A row this many standard deviations too long is no longer wholly typical, and one more makes it an
# outlier. One Gaussian row in 4,000 passes the first mark.
_OUTLYING = 3.5
_NORMAL_MEDIAN_DEVIATION = 0.6745  # the median of |z| for a standard normal z


def against_the_rest(
    rows: Floats, weights: Floats, gap_covariance: Floats | None, n_effective: float
) -> tuple[Floats, Floats]:
    """Return each row's Mahalanobis length, and each column's unexplained share of its variance.

    Both are measured against the others, under a ridge estimate of the covariance:

        S = rows.T * weights @ rows + gap_covariance,    P = inv(S + ridge I).

    Row z has the length d = z P z under all the rows. By the Sherman-Morrison formula, its length
    under the others is d / (1 - weight d). The ridge regression of column j on the others leaves
    the variance 1 / P[j, j] - ridge.
    """
    n_samples, n_features = rows.shape
    weighted = rows * np.sqrt(weights)[:, None]
    variances = np.einsum("ij,ij->j", weighted, weighted)
    is_wide = n_features > n_samples and gap_covariance is None
    gram = weighted @ weighted.T if is_wide else weighted.T @ weighted
    if gap_covariance is not None:
        gram += gap_covariance
        variances += gap_covariance.diagonal()
    # Directions much weaker than the ridge are not resolved by the rows. It grows as the spread of
    # white noise's eigenvalues does, whose top edge is 1 + 2 sqrt(gamma) + gamma. The factors are
    # round values.
    gamma = n_features / n_effective
    ridge = 0.5 * (gamma + gamma**0.5) * median(variances)
    inverse = np.linalg.inv(gram + ridge * np.eye(len(gram)))
    if is_wide:
        # The same from the smaller matrix K = inv(gram + ridge I), by Woodbury's identity:
        #     weight d = (K gram)[i, i] = 1 - ridge K[i, i],
        #     ridge P[j, j] = 1 - leverage,    leverage = (weighted.T K weighted)[j, j].
        lengths = np.einsum("ij,ij->i", inverse, gram) / (ridge * inverse.diagonal() * weights)
        leverage = np.einsum("ij,ij->j", inverse @ weighted, weighted)
        residual_variances = ridge * leverage / (1 - leverage)
    else:
        lengths = np.einsum("ij,ij->i", rows @ inverse, rows)
        lengths /= np.maximum(1 - weights * lengths, 1e-12)
        residual_variances = 1 / inverse.diagonal() - ridge
    return lengths, (residual_variances / variances).clip(1e-6, 1.0)


class _RelativeLengths(NamedTuple):
    """The rows' lengths, on a scale that the outliers do not set."""

    ratios: Floats  # r: length / n_values, over the median of that
    n_values: Floats | int  # k: the number of values in each row
    sample_weights: Floats  # these sum to 1, and are 0 for a row that lies at the medians


def _relative_lengths(table: Observations, lengths: Floats) -> _RelativeLengths | None:
    """Compare the lengths with their median. Return None if every row lies at the medians."""
    moves = table.off_median.any(axis=1) & (lengths > 0)
    if not moves.any():
        return None
    n_values: Floats | int = table.n_features
    if table.observed is not None:
        n_values = np.maximum(table.observed.sum(axis=1), 1)
    sample_weights = table.sample_weights * moves / table.sample_weights[moves].sum()
    per_value = lengths / n_values
    ratios = per_value / weighted_median(per_value[moves], sample_weights[moves])
    return _RelativeLengths(ratios, n_values, sample_weights)


def student_weights(table: Observations, lengths: Floats) -> Floats:
    """Return the rows' weights under Student's t, whose degrees of freedom are fitted too.

        weight = (n_values + dof) / (n_values * ratio + dof)

    This is the E step for the t distribution (Lange, Little and Taylor, 1989). The ratio is then
    F(n_values, dof), whose logarithm has a variance of about 2 / n_values + 2 / dof. Matching that
    to the mean of log(ratio)^2 gives dof.
    """
    relative = _relative_lengths(table, lengths)
    if relative is None:
        return np.ones(lengths.size)
    ratios, n_values, sample_weights = relative
    ratios = np.maximum(ratios, _SHORTEST)
    excess_variance = sample_weights @ (np.log(ratios) ** 2 - 2 / n_values)
    excess_variance = max(excess_variance, 2 / (_MOST_DOF * table.n_features))
    dof = max(2 / excess_variance, _LEAST_DOF)
    return (n_values + dof) / (n_values * ratios + dof)


def first_weights(table: Observations) -> Floats:
    """Return row weights to start from, by Euclidean lengths.

    The outliers inflate the table's units, so the lengths are taken again with each column divided
    by its weighted root mean square.
    """
    row_weights = student_weights(table, squared_lengths(table.values))
    squares = table.values**2
    mean_squares = (table.sample_weights * row_weights) @ squares
    return student_weights(table, squares @ (1 / mean_squares))


def typicality(table: Observations, rows: Floats, lengths: Floats) -> Floats:
    """Return 1 for a typical row and 0 for an outlier, by its Mahalanobis and Euclidean lengths.

    Where some rows lie near a subspace, one of them can be huge at an ordinary Mahalanobis length.
    Euclidean lengths are given one degree of freedom, which is what a single strong factor leaves.
    """
    by_euclidean = _within_the_bulk(table, squared_lengths(rows), dof=1)
    by_mahalanobis = _within_the_bulk(table, lengths, dof=None)
    return np.minimum(by_mahalanobis, by_euclidean)


def _within_the_bulk(table: Observations, lengths: Floats, *, dof: int | None) -> Floats:
    """Return 1 for a row within the bulk of the lengths, falling linearly to 0 for an outlier.

    The cube root of chi-squared(dof) / dof is nearly normal, with the variance 2 / (9 dof) and a
    mean of 1 less that (Wilson and Hilferty, 1931). A ratio to the median has so the normal score

        score = (cbrt(ratio) - 1) (1 - variance) / sqrt(variance).

    If `dof` is None, it is the number of values in the row.
    """
    relative = _relative_lengths(table, lengths)
    if relative is None:
        return np.ones(lengths.size)
    ratios, n_values, sample_weights = relative
    variance = 2 / (9 * (dof or n_values))
    scores = (np.cbrt(ratios) - 1) * (1 - variance) / np.sqrt(variance)
    # The scores' own spread is taken if it is wider than the normal's.
    spread = max(median(abs(scores[sample_weights > 0])) / _NORMAL_MEDIAN_DEVIATION, 1.0)
    # Few rows give the median and the spread only roughly. 1 + 4/n is a round allowance for that.
    spread *= 1 + 4 * float(sample_weights @ sample_weights)
    return (_OUTLYING + 1 - scores / spread).clip(0.0, 1.0)
