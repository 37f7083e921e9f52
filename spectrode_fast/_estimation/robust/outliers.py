"""Weigh each row by its length, as the likelihood of Student's t does.

A length is measured against the other rows alone, so an outlier cannot hide behind itself.
"""

import numpy as np

from ..._input.checks import Floats
from ..diagnosis import squared_lengths
from .columns import middle
from .table import Table, weighted_median

_LEAST_FREEDOM = 4.0  # of Student's t
_MOST_FREEDOM = 4.0  # times p, so that no row counts for more than five typical ones
_SHORTEST = 0.1  # of the median; a row at the mean, such as a holiday, must not take over


def against_the_rest(
    rows: Floats, weights: Floats, hidden: Floats | None, worth: float
) -> tuple[Floats, Floats]:
    """Measure each row and each column against the others, under a ridge estimate.

    The covariance is ``rows.T * weights @ rows + hidden``. Return each row's squared Mahalanobis
    length, and the share of each column's variance that the others leave unexplained.
    """
    (n, p), scaled = rows.shape, rows * np.sqrt(weights)[:, None]
    variances, wide = np.einsum("ij,ij->j", scaled, scaled), p > n and hidden is None
    gram = scaled @ scaled.T if wide else scaled.T @ scaled
    if hidden is not None:
        gram, variances = gram + hidden, variances + hidden.diagonal()
    # Directions much weaker than this are not resolved by the rows.
    ridge = 0.5 * (p / worth + (p / worth) ** 0.5) * middle(variances)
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


def weigh(table: Table, lengths: Floats) -> Floats:
    """Return the weights for squared lengths. That of a typical row is 1."""
    p, live = table.unit.size, table.moved.any(axis=1) & (lengths > 0)
    if not live.any():
        return np.ones(lengths.size)
    counts = p if table.seen is None else np.maximum(table.seen.sum(axis=1), 1)
    ratios, shares = lengths / counts, table.shares * live / table.shares[live].sum()
    ratios = np.maximum(ratios / weighted_median(ratios[live], shares[live]), _SHORTEST)
    # The logarithm of a chi-squared with k degrees of freedom has a variance of about 2/k.
    excess = shares @ (np.log(ratios) ** 2 - 2 / counts)
    freedom = max(2 / max(excess, 2 / (_MOST_FREEDOM * p)), _LEAST_FREEDOM)
    return (counts + freedom) / (counts * ratios + freedom)


def first_weights(table: Table) -> Floats:
    """Return weights from plain lengths, in units that the outliers no longer set."""
    weights = weigh(table, squared_lengths(table.values))
    squares = table.values**2
    return weigh(table, squares @ (1 / ((table.shares * weights) @ squares)))
