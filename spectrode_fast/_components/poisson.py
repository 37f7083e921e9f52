"""Scale counts so that their noise is white (Landa, Zhang and Kluger, 2022).

The variance of a count is its mean. So if ``counts / outer(r, c)`` has mean 1 in every row and
column, the noise in ``counts / sqrt(outer(r, c))`` follows the Marchenko-Pastur law.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats, Mask
from .._input import checks, data
from .overdispersion import posterior_means
from .prepared import NoVariance, Prepared, checked_table, dense, prepare

# These are heuristic. Sinkhorn's iteration takes some tens of steps.
_MAX_SINKHORN_STEPS = 100
_SINKHORN_TOLERANCE = 1e-3  # on the relative change in a column's factor
_MAX_SHARE = 0.1  # of a row's or a column's scaled variance that a single count can make up
_MARGIN_STEPS = 20  # that fit the margins of a table with missing entries
_MIN_MEAN = 0.2  # of the mean that the scaling implies; a fit that was clipped to 0 is not certain


class Counts(NamedTuple):
    """What was done to a table of counts. Its rows and columns of zeros were left out."""

    used_rows: Mask
    used_columns: Mask
    observed: Floats  # the counts that were used, with NaN where missing
    expected: Floats  # under independence; this was taken off
    deviations: Floats  # of each entry's noise; the rest was divided by this

    def n_too_rare(self) -> int:
        """Return the number of rows and columns in which one count outweighs a line across them."""
        n_samples, p = self.observed.shape
        rare_rows = np.nansum(self.observed, axis=1) < p / n_samples
        rare_columns = np.nansum(self.observed, axis=0) < n_samples / p
        return int(rare_rows.sum() + rare_columns.sum())

    def restore(self, scaled_signal: Floats, leverages: Floats | None) -> Floats:
        """Return the means of all the counts, from the signal in the scaled table.

        `leverages` is the share of each count that is in its own fit, or None if the fit is exact.
        """
        fitted = self.expected + scaled_signal * self.deviations
        fitted = np.clip(fitted, 0.0, np.nanmax(self.observed))
        if leverages is not None:
            min_means = _MIN_MEAN * self.deviations**2
            fitted = posterior_means(
                self.observed, fitted, leverages=leverages, min_means=min_means
            )
        means = np.zeros((self.used_rows.size, self.used_columns.size))
        means[np.ix_(self.used_rows, self.used_columns)] = fitted
        return means


def _means_under_independence(counts: Floats, observed: Mask) -> Floats:
    """Return the ``outer(depths, rates)`` whose observed entries have the margins of the counts.

    This is iterative proportional fitting. One step is exact if nothing is missing.
    """
    depths = counts.sum(axis=1)
    for _ in range(1 if observed.all() else _MARGIN_STEPS):
        rates = counts.sum(axis=0) / (depths @ observed)
        depths = counts.sum(axis=1) / (observed @ rates)
    return np.outer(depths, rates)


def _column_weights(counts: Floats) -> Floats:
    """Return ``T / (T + n / (_MAX_SHARE p))``, for each column's total T.

    A column's scaled variances must sum to n, and a row's to p. So one count puts n / T in its row,
    which may be more than p. With this weight it puts at most `_MAX_SHARE` of p.
    """
    n_samples, p = counts.shape
    totals = counts.sum(axis=0)
    return totals / (totals + n_samples / (_MAX_SHARE * p))


def _smoothed(counts: Floats, expected: Floats) -> Floats:
    """Shrink rare rows and columns towards `expected`. Otherwise no scaling may exist."""
    weights = np.outer(_column_weights(counts.T), _column_weights(counts))
    return expected + weights * (counts - expected)


def _sinkhorn(variances: Floats) -> Floats:
    """Return the ``outer(r, c)`` by which `variances` are divided to a mean of 1 in every line."""
    n_samples, p = variances.shape
    column_factors = variances.mean(axis=0)
    for _ in range(_MAX_SINKHORN_STEPS):
        previous = column_factors
        row_factors = variances @ (1 / column_factors) / p
        column_factors = (1 / row_factors) @ variances / n_samples
        if abs(column_factors / previous - 1).max() < _SINKHORN_TOLERANCE:
            break
    return np.outer(row_factors, column_factors)


def prepare_counts(X: ArrayLike, *, assume_centered: bool) -> tuple[Prepared, Counts]:
    """Check counts, and return them with white noise and without their row and column effects."""
    table = checks.numeric("X", checked_table(dense(X)))  # which refuses complex numbers
    checks.reject("X", table, table < 0, "non-negative for noise='poisson'")
    positive = table > 0
    if not positive.any():
        raise NoVariance("X has no variance: every count is 0")
    used_rows = positive.sum(axis=1) > 0
    used_columns = positive.sum(axis=0) > 0
    table = table[np.ix_(used_rows, used_columns)]
    if len(table) < 3 or table.shape[1] < 2:
        raise ValueError(
            f"X has counts in only {len(table)} x {table.shape[1]} rows and columns, too few to "
            "tell components from noise"
        )

    observed = ~np.isnan(table)
    expected = _means_under_independence(np.where(observed, table, 0.0), observed)
    completed = np.where(observed, table, expected)
    deviations = np.sqrt(_sinkhorn(_smoothed(completed, expected)))
    if assume_centered:
        expected = np.zeros_like(expected)
    prepared = prepare((table - expected) / deviations, assume_centered=True, counts=table)
    prepared = prepared._replace(count_weights=_column_weights(completed))
    if not assume_centered:  # the expected counts were estimated
        prepared = prepared._replace(n=prepared.n - 1)
    if (names := data.column_names(X)) is not None:
        prepared = prepared._replace(names=[names[j] for j in np.flatnonzero(used_columns)])
    counts = Counts(
        used_rows=used_rows,
        used_columns=used_columns,
        observed=table,
        expected=expected,
        deviations=deviations,
    )
    return prepared, counts
