"""Warnings for data on which a test's p-value cannot be trusted.

Each check warns only of a fault that is both large enough to matter and far beyond chance.
Throughout, S is the sample covariance, and `concentration` is ``tr S^2 / (tr S)^2``: one over the
effective number of columns. `beta` is the entries' excess kurtosis.
"""

import math

import numpy as np

from .._base.types import Floats, Numbers
from .._base.warnings import ModelWarning
from .._input import data
from .._sample import diagnosis
from .samples import Sample, gram, squared_norm, unit_columns

# In standard deviations of a statistic. This shift makes a size of 5% nearly 9%.
_MATERIAL_SHIFT = 0.3
# Laplace entries, on which the tests still hold, have an excess kurtosis of 3.
_LEAST_HEAVY_KURTOSIS = 4
_COLUMNS_CHECKED_FIRST = 16
# By simulation, the sign test's size of 5% passes 8% where the entries' squared skewness is above
# the first of these, or above the second times p / sqrt(n).
_MAX_SQUARED_SKEWNESS = 2.5
_MAX_SQUARED_SKEWNESS_WHEN_TALL = 0.8
_DECISIVE = 4.0  # standard errors; a normal statistic passes it 3 times in 100,000 on each side


def spectral_concentration(eigenvalues: Floats) -> float:
    """Return ``tr S^2 / (tr S)^2``, or 0 if S is 0."""
    if not eigenvalues.any():
        return 0.0
    return float(((eigenvalues / eigenvalues.sum()) ** 2).sum())


def row_notes(
    sample: Sample, rows: Numbers, beta: float, concentration: float, *, remedy: str
) -> list[Warning]:
    """Look for heavy tails and autocorrelation in `rows`, which are the sample's, rescaled.

    Either fault gives the rows a spectrum of their own, and shifts a statistic by about p/2 times
    its variance. For a correlation rho between neighbours, that variance is about 2 rho^2.
    `remedy` ends the warning of heavy tails.
    """
    n_samples, n_features = rows.shape
    squared_lengths = diagnosis.squared_lengths(rows)
    total = float(squared_lengths.sum())
    are_residuals = n_samples - sample.dof > 1  # of a regression, which has mixed the rows
    if are_residuals or not 0 < total < math.inf:
        return []

    def fourth_trace_ratio() -> float:
        """Return ``tr S^4 / (tr S^2)^2``, which is costly and seldom needed."""
        product = gram(rows / math.sqrt(total))
        return squared_norm(product @ product) / concentration**2

    notes: list[Warning] = []
    moments = diagnosis.moments(squared_lengths, total, None, n_samples, concentration)
    from_entries = max(beta, 0.0) / n_features  # what their kurtosis adds to the lengths' variance
    scale_variance = diagnosis.tail_excess(moments, sample.kappa, from_entries, fourth_trace_ratio)
    if n_features * scale_variance / 2 > _MATERIAL_SHIFT:
        notes.append(diagnosis.heavy_tails(scale_variance, remedy))

    is_centred = sample.dof < n_samples
    rho = diagnosis.lag_one(rows, total, moments, centred=is_centred)
    if n_features * rho**2 > _MATERIAL_SHIFT:
        advice = "Test the residuals of an autoregression, or rows that lie far enough apart"
        notes.append(diagnosis.correlated(rho, advice))
    return notes


def kurtosis_notes(rows: Numbers, beta: float, concentration: float) -> list[Warning]:
    """Warn if the entries' excess kurtosis is too large for the normal limit.

    That limit leaves out a variance of order beta^2/p; at 1, a size of 5% has about doubled.
    """
    n_samples, n_features = rows.shape
    if beta < _LEAST_HEAVY_KURTOSIS or beta * beta < n_features:
        return []
    # Unequal variances raise the pooled kurtosis too, so each column is judged by its own.
    largest = data.largest(rows, 0)
    _, kurtoses = unit_columns(rows[:, largest > 0], largest[largest > 0])
    column_beta = kurtoses.mean() - 3
    # A Gaussian column's kurtosis has the variance 24/n, and this is a mean over the columns.
    standard_error = math.sqrt(24 * concentration / n_samples)
    if column_beta < max(1.5, 8 * standard_error):
        return []
    message = (
        f"the entries of X are heavy-tailed or mostly zero: an excess kurtosis of {beta:.0f} is "
        f"too much for this test on {n_features} features, and its p-value can be far off. "
        "Transform the columns, or use independence_test, which allows any"
    )
    return [ModelWarning(message)]


def standardised_notes(rows: Numbers, variance_of_squares: float) -> list[Warning]:
    """Warn if the columns' variances agree far better than chance allows.

    `variance_of_squares` is that of an entry's square, over its squared mean: kappa + beta. By
    chance, the relative variance of the p columns' variances is about

        variance_of_squares / n * chi2(p - 1) / (p - 1)

    and the last factor is below a small x with a probability of the order of ``x^((p - 1)/2)``.
    """
    n_samples, n_features = rows.shape
    # Entries such as +-1 have nearly constant squares, and so equal variances by nature.
    if n_features < 2 or variance_of_squares < 0.3:
        return []
    one_in_a_million = 1e-6 ** (2 / (n_features - 1))
    least_scatter = min(one_in_a_million, 0.05) * variance_of_squares / n_samples
    # The first few columns nearly always show that the data were not standardised.
    for columns in rows[:, :_COLUMNS_CHECKED_FIRST], rows:
        variances = diagnosis.squared_lengths(columns.T)
        total = float(variances.sum())
        sum_of_squares = float(variances.dot(variances))
        bound = (1 + least_scatter) * total * total
        if not 0 < variances.size * sum_of_squares <= bound < math.inf:
            return []
    message = (
        "the columns of X have been standardised, so their variances do not scatter as this test "
        "assumes, and it will hardly ever reject. Use independence_test, or the raw data"
    )
    return [ModelWarning(message)]


def skewness_notes(signs: Numbers) -> list[Warning]:
    """Warn if the columns are skewed. Elliptical rows, which the sign test assumes, are symmetric.

    The evidence is the sum of all the cubes, or, for skews of both signs, that of the products of a
    column's cubes in different rows. Each has mean 0 under symmetry, however heavy the tails are.
    """
    n_samples, n_features = signs.shape
    entries = signs.real[:, signs.real.any(axis=0)]
    entries = entries / np.sqrt(np.mean(entries * entries, axis=0))
    cubes = entries * entries * entries
    skewnesses = cubes.mean(axis=0)
    squared_skewness = float(skewnesses @ skewnesses) / n_features

    row_sums = cubes.sum(axis=1)
    has_common_skew = abs(row_sums.sum()) > _DECISIVE * np.linalg.norm(row_sums)
    # The square of a column's sum, less the products of each cube with itself.
    sixth_powers = np.einsum("ij,ij->j", cubes, cubes)
    cross_products = n_samples**2 * n_features * squared_skewness - sixth_powers.sum()
    has_any_skew = cross_products > _DECISIVE * math.sqrt(2 * sixth_powers @ sixth_powers)

    bound_when_tall = _MAX_SQUARED_SKEWNESS_WHEN_TALL * n_features / math.sqrt(n_samples)
    is_harmless = squared_skewness < min(_MAX_SQUARED_SKEWNESS, bound_when_tall)
    if is_harmless or not (has_common_skew or has_any_skew):
        return []
    message = (
        "the entries of X are skewed, as counts are: the sign test assumes symmetry, and at a "
        f"skewness of {math.sqrt(squared_skewness):.1f} it rejects too often. Transform the "
        "columns, or use independence_test, which allows any"
    )
    return [ModelWarning(message)]
