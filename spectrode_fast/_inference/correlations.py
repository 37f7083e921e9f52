"""The test of independence by the sum of the squared correlations (Schott, 2005)."""

import numpy as np

from .._base.types import Floats
from .._base.warnings import issue_warnings
from .model_checks import row_notes
from .samples import Sample, SignificanceResult, gram, significance, squared_norm, unit_columns

_HEAVY_TAILS_REMEDY = (
    "Uncorrelated columns then look dependent: divide each row by its robust scale first"
)


def _null_variance(sample: Sample, betas: Floats) -> float:
    """Return the variance of the sum of the squared correlations, over reorderings of the columns.

    `betas` are the columns' excess kurtoses. With N samples and n = N - 1, Pitman's fourth moment
    of a correlation r between columns i and j gives

        Var r^2 = kappa (n - 1) / (n^2 (n + kappa)) + k_i k_j (n - 1) (n - 2) / (N (N + 1) n^3)

    The first term is the Gaussian one, and k is Fisher's measure of a column's excess kurtosis.
    Different pairs of columns are uncorrelated, so their variances add.
    """
    N, p = sample.rows.shape
    n = sample.dof
    kappa = sample.kappa
    n_pairs = p * (p - 1) / 2
    k = ((N + 1) * betas + kappa * (kappa + 1)) * n / ((n - 1) * (n - 2))
    sum_of_products = (k.sum() ** 2 - k @ k) / 2  # of k_i k_j, over i < j
    gaussian_part = n_pairs * kappa * (n - 1) / (n**2 * (n + kappa))
    kurtosis_part = sum_of_products * (n - 1) * (n - 2) / (N * (N + 1) * n**3)
    return max(gaussian_part + kurtosis_part, 1e-300)  # the two can cancel, and it is a divisor


def correlation_test(sample: Sample, largest: Floats) -> SignificanceResult:
    """Do the work of `independence_test`. `largest` is each column's greatest magnitude.

    Each squared correlation has the mean 1/n. Their sum is skewed as a chi-squared variable is, so
    it takes Wilson and Hilferty's transformation: ``(statistic / mean)^(1/3)`` is nearly normal,
    with the variance ``variance / (9 mean^2)``, and a mean of 1 less that.
    """
    p = sample.n_features
    rows, kurtoses = unit_columns(sample.rows, largest)
    betas = kurtoses - 1 - sample.kappa
    sum_of_squares = squared_norm(gram(rows))  # of the whole correlation matrix
    concentration = sum_of_squares / p**2
    notes = row_notes(sample, rows, float(betas.mean()), concentration, remedy=_HEAVY_TAILS_REMEDY)
    issue_warnings(notes, stacklevel=3)

    statistic = (sum_of_squares - p) / 2
    n_pairs = p * (p - 1) / 2
    mean = n_pairs / sample.dof
    root_variance = _null_variance(sample, betas) / mean**2 / 9
    return significance(np.cbrt(statistic / mean) - 1 + root_variance, root_variance)
