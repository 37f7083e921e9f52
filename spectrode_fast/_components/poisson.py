"""Scale counts so that their noise is white (Landa, Zhang and Kluger, 2022).

The variance of a count is its mean. So if ``counts / outer(r, c)`` has mean 1 in every row and
column, the noise in ``counts / sqrt(outer(r, c))`` follows the Marchenko-Pastur law.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._input import checks, data
from .prepared import NoVariance, Prepared, checked_table, dense, prepare
from .redundancy import Mask

# Sinkhorn's iteration takes some tens of steps. Where the zeros allow no exact scaling it never
# settles, and an early iterate serves.
_MOST_STEPS = 100
_SETTLED = 1e-3
_LEAST_FIT = 0.2  # of the mean under independence; a fit that was floored at 0 is not sure of that
_DOUBT = 2.0  # standard errors that are taken off an excess of variance


class Counts(NamedTuple):
    """What was done to a table of counts. Its rows and columns of zeros were left out."""

    used_rows: Mask
    used_columns: Mask
    observed: Floats  # the counts that were used, with NaN for gaps
    expected: Floats  # under independence; this was taken off
    deviations: Floats  # of each entry's noise; the rest was divided by this

    def restored(self, scaled: Floats, free_shares: Floats) -> Floats:
        """Return the means of all the counts, from the signal in the scaled table.

        `free_shares` is the share of each column's noise that the components did not absorb.
        """
        fitted = np.clip(self.expected + scaled * self.deviations, 0.0, np.nanmax(self.observed))
        means = np.zeros((self.used_rows.size, self.used_columns.size))
        used = np.ix_(self.used_rows, self.used_columns)
        means[used] = _with_overdispersion(self.observed, fitted, self.expected, free_shares)
        return means


def _with_overdispersion(
    counts: Floats, fitted: Floats, expected: Floats, free_shares: Floats
) -> Floats:
    """Move the fit towards the counts, in columns that vary more than Poisson noise does.

    Let the true mean be gamma distributed about the fit m, with variance ``phi m^2``. Then a count
    has variance ``m + phi m^2``, which gives each column's phi, and the posterior mean is
    ``m + (count - m) phi m / (1 + phi m)``.
    """
    missing = np.isnan(counts)
    residuals = np.where(missing, 0.0, counts - fitted)
    means = np.where(missing, 0.0, np.maximum(fitted, _LEAST_FIT * expected))
    excess = (residuals**2).sum(axis=0) / free_shares - means.sum(axis=0)
    squares = (means**2).sum(axis=0)
    standard_error = np.sqrt(2 * squares + means.sum(axis=0))  # of that, for Poisson counts
    phi = np.maximum(excess - _DOUBT * standard_error, 0.0) / np.maximum(squares, 1e-300)
    return fitted + residuals * phi * means / (1 + phi * means)


def _independence(counts: Floats, observed: Mask) -> Floats:
    """Return the product of a row's depth and a column's rate that fits the margins."""
    depths = counts.sum(axis=1)
    for _ in range(1 if observed.all() else _MOST_STEPS // 5):
        rates = counts.sum(axis=0) / (depths @ observed)
        depths = counts.sum(axis=1) / (observed @ rates)
    return np.outer(depths, rates)


def _sinkhorn(variances: Floats) -> Floats:
    """Return the ``outer(r, c)`` that leaves a mean of 1 in every row and column."""
    n, p = variances.shape
    columns = variances.mean(axis=0)
    for _ in range(_MOST_STEPS):
        rows = variances @ (1 / columns) / p
        previous, columns = columns, (1 / rows) @ variances / n
        if abs(columns / previous - 1).max() < _SETTLED:
            break
    return np.outer(rows, columns)


def prepare_counts(X: Any, assume_centered: bool) -> tuple[Prepared, Counts]:
    """Check counts, and return them with white noise and without their row and column effects."""
    table: NDArray[Any] = checks.numeric("X", checked_table(dense(X)))
    checks.reject("X", table, table < 0, "non-negative for noise='poisson'")
    positive = table > 0
    used_rows = positive.sum(axis=1) > 0
    used_columns = positive.sum(axis=0) > 0
    if not positive.any():
        raise NoVariance("X has no variance: every count is 0")
    table = table[np.ix_(used_rows, used_columns)]
    if len(table) < 3 or table.shape[1] < 2:
        raise ValueError(
            f"X has counts in only {len(table)} x {table.shape[1]} rows and columns, too few to "
            "tell components from noise"
        )
    observed = ~np.isnan(table)
    expected = _independence(np.where(observed, table, 0.0), observed)
    deviations = np.sqrt(_sinkhorn(np.where(observed, table, expected)))
    if assume_centered:
        expected = np.zeros_like(expected)
    prepared = prepare((table - expected) / deviations, True, counts=table)
    if (names := data.column_names(X)) is not None:
        prepared = prepared._replace(names=[names[j] for j in np.flatnonzero(used_columns)])
    prepared = prepared._replace(n=prepared.n - (not assume_centered))
    return prepared, Counts(used_rows, used_columns, table, expected, deviations)
