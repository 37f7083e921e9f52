"""Estimate how noise differs by row and by column, and undo that.

The noise in row i and column j has variance ``row_variances[i] * columns[j]**2``, once a common
autoregression of order one is taken out of the rows. Independent entries whose variances have the
same mean in every row and column follow the Marchenko-Pastur law, whatever the variances are
otherwise (Landa, Zhang and Kluger, 2022).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._input.checks import Floats
from .redundancy import Mask

_DECISIVE = 4.0  # standard errors; noise that is alike in all rows is then left exactly as it is
_LEAST_AUTOCORRELATION = 0.03  # this moves the edge by under 0.2%
_MOST_AUTOCORRELATION = 0.99  # the filter must be invertible
_MOST_LEVERAGE = 0.9  # past this a column is its own component, and its noise would sink to 0
_OUTLIER_CHANCE = 0.01  # that any row of Gaussian noise is cut down as an outlier
_SWEEPS = 2  # over the rows and then the columns, for each residual


class Scaling(NamedTuple):
    """The size of the noise."""

    columns: Floats  # standard deviations
    row_variances: Floats
    autocorrelation: float = 0.0

    def rows_are_alike(self) -> bool:
        """Say whether the rows are left as they are."""
        return self.autocorrelation == 0 and bool((self.row_variances == 1).all())

    def _whiten_rows(self, rows: NDArray[Any]) -> None:
        if rho := self.autocorrelation:
            rows[1:] -= rho * rows[:-1]
            rows[0] *= math.sqrt(1 - rho**2)
        rows *= self.row_variances[:, None] ** -0.5

    def mean_direction(self) -> Floats:
        """Return the unit vector along which `whiten` puts a column's mean."""
        ones = np.ones((self.row_variances.size, 1))
        self._whiten_rows(ones)
        return ones[:, 0] / np.linalg.norm(ones)

    def whiten(self, rows: NDArray[Any], centred: bool) -> NDArray[Any]:
        """Return the data with noise of variance 1, and if `centred`, less their weighted mean."""
        white = rows * (1 / self.columns)
        self._whiten_rows(white)
        if centred:
            direction = self.mean_direction()
            white -= direction[:, None] * (direction @ white)
        return white


class Residual(NamedTuple):
    """Whitened data, less their projection on some components."""

    entries: NDArray[Any]
    left: NDArray[Any]  # orthonormal: the components' scores, and the direction of the mean
    right: NDArray[Any]  # orthonormal: their loadings
    n: int  # the degrees of freedom that are left in a column


def squares_of(entries: NDArray[Any]) -> Floats:
    """Return the squared magnitudes."""
    return entries.real**2 + entries.imag**2 if entries.dtype.kind == "c" else entries * entries


def shared_scale_variance(sums: Floats, fourths: Floats, means: Floats, rank: int) -> float:
    """Return the variance of a scale, of mean 1, that multiplies all the squares in a row.

    That is ``E[x_j^2 x_k^2] / (E[x_j^2] E[x_k^2]) - 1`` over pairs j != k, which heavy tails in
    independent entries do not raise. `sums` and `fourths` are each row's sums of squares and of
    fourth powers, and `means` each column's mean square. It is 0 unless it is beyond chance.
    """
    n, p = sums.size, means.size
    pairs = means.sum() ** 2 - means @ means
    if not pairs > 0 or p - rank < 2:
        return 0.0
    # Projecting out the components correlates the entries of a row.
    variance = np.mean(sums**2 - fourths) / pairs - 1 - 2 * rank / (p * (p - rank))
    standard_error = 2 / (p - rank) * math.sqrt(2 / n)
    return float(variance) if variance > _DECISIVE * standard_error else 0.0


def _row_variances(mean_squares: Floats, scale_variance: float, freedom: float) -> Floats:
    """Shrink each row's mean square, which has `freedom` degrees of freedom, towards the others.

    An inverse gamma prior of that variance has ``nu = 4 + 2 / scale_variance``, and gives the
    weights of Student's t. Its centre is a winsorised mean, which neither outliers nor rows of
    zeros can capture. No row is left longer than Gaussian noise would make it.
    """
    from scipy.special import chdtri

    n = mean_squares.size
    ceiling = np.partition(mean_squares, int(0.9 * n))[int(0.9 * n)]
    typical = np.minimum(mean_squares, ceiling).mean() or mean_squares.mean() or 1.0
    relative = mean_squares / typical
    variances = np.ones(n)
    if scale_variance:
        nu = 4 + 2 / scale_variance
        variances = (nu + freedom * relative) / (nu + freedom)
    longest = chdtri(freedom, _OUTLIER_CHANCE / n) / freedom
    return np.maximum(variances, relative / longest)


def _autocorrelation(previous: float, residual: Residual, total: float) -> float:
    """Add the correlation that is left between neighbouring rows to what was taken out."""
    entries, left = residual.entries, residual.left
    # In white noise, projecting out a vector u leaves a lagged product of -sum(u[1:] * u[:-1]).
    bias = np.vdot(left[1:], left[:-1]).real / residual.n
    rho = previous + float(np.vdot(entries[1:], entries[:-1]).real / total + bias)
    freedom = residual.n * (entries.shape[1] - residual.right.shape[1])
    if abs(rho) < max(_DECISIVE / math.sqrt(freedom), _LEAST_AUTOCORRELATION):
        return 0.0
    return min(max(rho, -_MOST_AUTOCORRELATION), _MOST_AUTOCORRELATION)


def rescaled(
    scaling: Scaling,
    residual: Residual,
    missing: Mask | None,
    noisy_share: Floats | float,
    floor: Floats,
    *,
    by_row: bool,
) -> tuple[Scaling, float]:
    """Return the scaling under which a residual has variance 1 in every row and column.

    Also return the variance of the rows' scale that shrinkage leaves. A fit takes the share
    ``leverage`` from the noise of each row and column, and that is given back. No column's
    deviation goes below `floor`. With gaps, only `noisy_share` of each column holds noise.
    """
    squares = squares_of(residual.entries)
    n_rows, p = squares.shape
    rank = residual.right.shape[1]
    if not (total := float(squares.sum())):
        return scaling, 0.0
    leverage = squares_of(residual.right).sum(axis=1)
    row_share = np.maximum(1 - squares_of(residual.left).sum(axis=1), 1 - _MOST_LEVERAGE)
    least = np.where(leverage > _MOST_LEVERAGE, 1.0, (floor / scaling.columns) ** 2)
    observed, freedom = squares, np.full(p, float(residual.n))
    if missing is not None:
        observed, freedom = np.where(missing, 0.0, squares), freedom - missing.sum(axis=0)

    def column_variances(row_weights: Floats) -> Floats:
        variances = (
            noisy_share * (row_weights @ observed) / np.maximum(freedom * (1 - leverage), 1e-6)
        )
        return np.where(freedom > 2, np.maximum(variances, least), 1.0)

    variances = column_variances(np.ones(n_rows))
    if not by_row:
        return scaling._replace(columns=scaling.columns * np.sqrt(variances)), 0.0

    fourths = squares * squares
    row_freedom = (p - rank) * (2 if residual.entries.dtype.kind == "c" else 1)
    unscale = scaling.row_variances / row_share
    for _ in range(_SWEEPS):
        sums = squares @ (1 / variances)
        fourth_sums = fourths @ variances**-2
        means = unscale @ squares / variances / n_rows
        spread = shared_scale_variance(sums * unscale, fourth_sums * unscale**2, means, rank)
        row_variances = _row_variances(sums * unscale, spread, row_freedom)
        weights = scaling.row_variances / row_variances
        previous, variances = variances, column_variances(weights)
    means = weights @ squares / previous / n_rows
    left_over = shared_scale_variance(sums * weights, fourth_sums * weights**2, means, rank)
    rho = _autocorrelation(scaling.autocorrelation, residual, total)
    return Scaling(scaling.columns * np.sqrt(variances), row_variances, rho), left_over


def distance(old: Scaling, new: Scaling) -> tuple[float, float]:
    """Return the root mean square change in the log of the noise's variance, and its deviation."""
    columns = 2 * np.log(new.columns / old.columns)
    rows = np.log(new.row_variances / old.row_variances)
    rho = new.autocorrelation - old.autocorrelation
    deviation = math.sqrt(columns.var() + rows.var() + 2 * rho**2)
    return math.hypot(deviation, columns.mean() + rows.mean()), deviation
