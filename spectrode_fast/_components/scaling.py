"""Noise whose size differs by row and by column, and the transformation that makes it white.

The noise in row i and column j is

    sqrt(row_variances[i]) * column_deviations[j] * e[i, j],
    e[i] = autocorrelation * e[i - 1] + innovations[i],

where the innovations have variance 1. `rescaling` estimates these from a residual.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Numbers
from .blocks import row_blocks, subtract_product


def whiten_rows(rows: Numbers, scales: Floats, rho: float, rho_by_row: Floats | None) -> None:
    """Scale the rows, and replace their autoregression of order one by its innovations, in place.

    With r the correlation of row i with the row before, which is `rho` unless it is given by row,

        rows[i] <- (scales[i] rows[i] - r scales[i - 1] rows[i - 1]) sqrt((1 - rho^2) / (1 - r^2)).

    Every row is left with ``1 - rho^2`` of its scaled variance. The first row has r = 0.
    """
    if rho:
        r = np.zeros(len(rows))
        r[1:] = rho if rho_by_row is None else rho_by_row
        lags = r[1:] * scales[:-1] / scales[1:]
        earlier = rows[:-1]
        later = rows[1:]
        for block in reversed(row_blocks(later)):  # so that the rows before are still unchanged
            later[block] -= lags[block, None] * earlier[block]
        scales = scales * np.sqrt((1 - rho**2) / (1 - r**2))
    rows *= scales[:, None]


class Scaling(NamedTuple):
    """The size of the noise."""

    column_deviations: Floats
    row_variances: Floats
    autocorrelation: float = 0.0
    row_autocorrelations: Floats | None = None  # of each row with the one before, if they differ

    def rows_are_alike(self) -> bool:
        """Say whether `whiten` leaves the rows as they are, and scales only the columns."""
        return self.autocorrelation == 0 and bool((self.row_variances == 1).all())

    def filter_strength(self) -> float:
        """Return the root mean square of the correlations by which `whiten` filters the rows."""
        if self.row_autocorrelations is None:
            return abs(self.autocorrelation)
        return math.sqrt(_mean_square(self.row_autocorrelations))

    def _whiten_rows(self, rows: Numbers) -> None:
        if not self.rows_are_alike():
            scales = 1 / np.sqrt(self.row_variances)
            whiten_rows(rows, scales, self.autocorrelation, self.row_autocorrelations)

    def mean_direction(self) -> Floats:
        """Return the unit vector along which `whiten` puts a column's mean."""
        ones = np.ones((self.row_variances.size, 1))
        self._whiten_rows(ones)
        return ones[:, 0] / np.linalg.norm(ones)

    def whiten(self, rows: Numbers, *, centred: bool, out: Numbers | None = None) -> Numbers:
        """Return the data with noise of variance 1, and if `centred`, less their weighted mean."""
        whitened = np.multiply(rows, 1 / self.column_deviations, out=out)
        self._whiten_rows(whitened)
        if centred:
            direction = self.mean_direction()[:, None]
            subtract_product(whitened, direction, direction.T @ whitened)
        return whitened


class Change(NamedTuple):
    """How much the noise's variance changed: in entry (i, j), by a factor for i and one for j."""

    of_columns: float  # the standard deviation of the log of the columns' factors
    of_rows: float  # the root mean square of the rest: the rows, their correlation, and the level
    unevenness: float  # the standard deviation of the log, over all entries


def scaling_change(old: Scaling, new: Scaling) -> Change:
    """Measure the change from one scaling to the next.

    A small autocorrelation rho changes the log power at frequency w by ``2 rho cos(w)``, whose
    variance is ``2 rho^2``. `of_rows` takes the rows' factors and not their logs, so that one
    outlier among many rows is seen.
    """
    by_column = 2 * np.log(new.column_deviations / old.column_deviations)
    by_row = np.log(new.row_variances / old.row_variances)
    level = by_column.mean() + by_row.mean()
    by_column -= by_column.mean()
    by_row -= by_row.mean()
    by_frequency = 2 * (new.autocorrelation - old.autocorrelation) ** 2
    return Change(
        of_columns=math.sqrt(_mean_square(by_column)),
        of_rows=math.sqrt(_mean_square(np.expm1(by_row)) + by_frequency + level**2),
        unevenness=math.sqrt(_mean_square(by_column) + _mean_square(by_row) + by_frequency),
    )


def _mean_square(values: Floats) -> float:
    return float(values @ values) / values.size
