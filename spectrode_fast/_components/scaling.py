"""Estimate how noise differs by row and by column, and undo that.

The noise in row i and column j is ``sqrt(row_variances[i]) * columns[j]`` times an autoregression
of order one down the rows, whose innovations have variance 1. Independent entries whose variances
have the same mean in every row and column follow the Marchenko-Pastur law, whatever the variances
are otherwise (Landa, Zhang and Kluger, 2022).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .redundancy import Mask

_DECISIVE = 4.0  # standard errors; noise that is alike in all rows is then left exactly as it is
_LEAST_AUTOCORRELATION = 0.03  # this moves the edge by under 0.2%
_MOST_AUTOCORRELATION = 0.99  # the filter must be invertible
_MOST_LEVERAGE = 0.9  # a row or column past this is a component, and its noise would sink to 0
_OUTLIER_CHANCE = 0.01  # that any row of Gaussian noise is cut down as an outlier
_SWEEPS = 2  # over the rows and then the columns, for each residual


def _filter(rows: NDArray[Any], rho: float, lags: Floats | None) -> None:
    """Replace an autoregression by its innovations, each of the size that `rho` gives, in place."""
    if rho:
        own = np.full((len(rows) - 1, 1), rho) if lags is None else lags[:, None]
        rows[1:] -= own * rows[:-1]
        rows[1:] *= np.sqrt((1 - rho**2) / (1 - own**2))
        rows[0] *= math.sqrt(1 - rho**2)


class Scaling(NamedTuple):
    """The size of the noise."""

    columns: Floats  # standard deviations
    row_variances: Floats
    autocorrelation: float = 0.0
    lags: Floats | None = None  # each row's own correlation with the one before, if those differ

    def rows_are_alike(self) -> bool:
        """Say whether the rows are left as they are."""
        return self.autocorrelation == 0 and bool((self.row_variances == 1).all())

    def _whiten_rows(self, rows: NDArray[Any]) -> None:
        # In the other order, the filter would copy an outlier into the next row.
        rows *= self.row_variances[:, None] ** -0.5
        _filter(rows, self.autocorrelation, self.lags)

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
    """Scaled but unfiltered data, less their projection on some components."""

    entries: NDArray[Any]
    left: NDArray[Any]  # orthonormal: the components' scores, and the direction of the mean
    right: NDArray[Any]  # orthonormal: their loadings
    n: int  # the degrees of freedom that are left in a column


def squares_of(entries: NDArray[Any]) -> Floats:
    """Return the squared magnitudes."""
    return entries.real**2 + entries.imag**2 if entries.dtype.kind == "c" else entries * entries


def _shared_scale_variance(sums: Floats, fourths: Floats, means: Floats, rank: int) -> float:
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


def _autocorrelation(entries: NDArray[Any], residual: Residual) -> float:
    """Return the correlation between neighbouring rows of the residual's scaled `entries`."""
    left = residual.left
    # In white noise, projecting out a vector u leaves a lagged product of -sum(u[1:] * u[:-1]).
    bias = float(np.vdot(left[1:], left[:-1]).real) / residual.n
    rho = float(np.vdot(entries[1:], entries[:-1]).real / np.vdot(entries, entries).real)
    rho += bias * (1 + rho)  # the factor is that of the mean, in an autoregression
    freedom = residual.n * (entries.shape[1] - residual.right.shape[1])
    if abs(rho) < max(_DECISIVE / math.sqrt(freedom), _LEAST_AUTOCORRELATION):
        return 0.0
    return min(max(rho, -_MOST_AUTOCORRELATION), _MOST_AUTOCORRELATION)


def _lags(entries: NDArray[Any], freedom: int) -> Floats | None:
    """Return each row's correlation with the one before, if those differ by more than chance.

    They do after a large shock, which fills the next rows too, and where two records meet. They
    are shrunk towards their mean in Fisher's z, whose variance by chance is 1 / (freedom - 3).
    """
    lengths = np.maximum(np.linalg.norm(entries, axis=1), 1e-100)
    cosines = (
        np.einsum("ij,ij->i", entries[1:].conj(), entries[:-1]).real / lengths[1:] / lengths[:-1]
    )
    z = np.arctanh(cosines.clip(-_MOST_AUTOCORRELATION, _MOST_AUTOCORRELATION))
    chance = 1 / max(freedom - 3, 1)
    if z.var() < chance * (1 + _DECISIVE * math.sqrt(2 / z.size)):
        return None
    return np.tanh(z - (z - z.mean()) * chance / z.var())


def _spread(
    powers: tuple[Floats, Floats], columns: Floats, row_weights: Floats, rank: int
) -> tuple[Floats, float]:
    """Return the rows' sums of ``row_weights * squares / columns``, and their scale's variance.

    `powers` are the entries' squares and fourth powers.
    """
    squares, fourth_powers = powers
    sums = squares @ (1 / columns) * row_weights
    fourths = fourth_powers @ columns**-2 * row_weights**2
    means = row_weights @ squares / columns / len(squares)
    return sums, _shared_scale_variance(sums, fourths, means, rank)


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
    if not squares.any():
        return scaling, 0.0
    leverage = squares_of(residual.right).sum(axis=1)
    least = np.where(leverage > _MOST_LEVERAGE, 1.0, (floor / scaling.columns) ** 2)
    freedom = residual.n - (np.zeros(p) if missing is None else missing.sum(axis=0))

    def column_variances(squares: Floats, row_weights: Floats) -> Floats:
        sums = row_weights @ (squares if missing is None else squares * ~missing)
        variances = noisy_share * sums / np.maximum(freedom * (1 - leverage), 1e-6)
        return np.where(freedom > 2, np.maximum(variances, least), 1.0)

    ones = np.ones(n_rows)
    variances = column_variances(squares, ones)
    if not by_row:
        return scaling._replace(columns=scaling.columns * np.sqrt(variances)), 0.0

    row_leverage = squares_of(residual.left).sum(axis=1)
    unscale = scaling.row_variances / np.maximum(1 - row_leverage, 1 - _MOST_LEVERAGE)
    row_freedom = (p - rank) * (2 if residual.entries.dtype.kind == "c" else 1)
    powers = squares, squares * squares
    for _ in range(_SWEEPS):
        row_variances = _row_variances(*_spread(powers, variances, unscale, rank), row_freedom)
        is_own = (row_leverage > _MOST_LEVERAGE) & (row_variances < scaling.row_variances)
        row_variances[is_own] = scaling.row_variances[is_own]
        weights = scaling.row_variances / row_variances
        variances = column_variances(squares, weights)
        if (weights == 1).all():
            break

    entries = residual.entries * np.sqrt(weights)[:, None]
    lags = None
    if rho := _autocorrelation(entries, residual):
        lags = _lags(entries, p - rank)
        _filter(entries, rho, lags)
        squares = squares_of(entries)
        powers = squares, squares * squares
        weights = ones
        variances = column_variances(squares, ones)
    new = Scaling(scaling.columns * np.sqrt(variances), row_variances, rho, lags)
    return new, 0.0 if new.rows_are_alike() else _spread(powers, variances, weights, rank)[1]


def distance(old: Scaling, new: Scaling) -> tuple[float, float]:
    """Return the root mean square change in the log of the noise's variance, and its deviation."""
    columns = 2 * np.log(new.columns / old.columns)
    rows = np.log(new.row_variances / old.row_variances)
    rho = new.autocorrelation - old.autocorrelation
    deviation = math.sqrt(columns.var() + rows.var() + 2 * rho**2)
    return math.hypot(deviation, columns.mean() + rows.mean()), deviation
