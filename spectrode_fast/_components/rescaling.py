"""Estimate the `Scaling` of the noise from what the components leave.

Independent entries whose variances have the same mean in every row and column follow the
Marchenko-Pastur law, whatever the variances are otherwise (Landa, Zhang and Kluger, 2022). So the
rows and the columns are scaled in turn, towards a mean square of 1.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Mask, Numbers
from .eigenpairs import squared_magnitudes
from .scaling import Scaling, remove_autocorrelation

# The standard errors by which rows must differ, or be autocorrelated, for that to be modelled. A
# normal variable passes 4 with chance 3e-5, so noise that is alike in all rows is left as it is.
_SIGNIFICANT = 4.0
_MIN_AUTOCORRELATION = 0.03  # less than this moves the edge by under 0.2%
_MAX_AUTOCORRELATION = 0.99  # the filter must be invertible

# These are heuristic.
_MAX_LEVERAGE = 0.9  # a row or column past this is a component, and its noise would sink to 0
_OUTLIER_CHANCE = 0.01  # that any row of Gaussian noise is scaled down as an outlier
_WINSORISED_AT = 0.9  # the quantile at which rows are capped, to find their typical size
_SWEEPS = 2  # over the rows and then the columns, for each residual


class Residual(NamedTuple):
    """Scaled data, less their projection on some components. The autocorrelation is still in."""

    entries: Numbers
    scores: Numbers  # unit columns: those of the components, and the direction of the mean
    loadings: Numbers  # orthonormal columns
    n: int  # the degrees of freedom that are left in a column


class _Powers(NamedTuple):
    """The second and fourth powers of the entries' magnitudes."""

    squares: Floats
    fourths: Floats


def _powers(squares: Floats) -> _Powers:
    return _Powers(squares, squares * squares)


def _row_sizes(
    powers: _Powers, column_variances: Floats, row_weights: Floats, rank: int
) -> tuple[Floats, float]:
    """Return each row's sum of squares, and the variance of a scale that a row's entries share.

    The squares are ``y[i, j] = row_weights[i] * squares[i, j] / column_variances[j]``. If a scale
    of mean 1 multiplies all of a row, then over the pairs of columns j != l,

        scale_variance = sum(E[y_j y_l]) / sum(E[y_j] E[y_l]) - 1.

    Heavy tails in independent entries do not raise that. It is 0 unless it is significant.
    """
    n_samples, p = powers.squares.shape
    row_sums = powers.squares @ (1 / column_variances) * row_weights
    row_fourths = powers.fourths @ column_variances**-2 * row_weights**2
    column_means = row_weights @ powers.squares / column_variances / n_samples

    if_independent = column_means.sum() ** 2 - column_means @ column_means
    if not if_independent > 0 or p - rank < 2:
        return row_sums, 0.0
    # Projecting out the components gives two entries of a row a squared correlation of about
    # rank / (p (p - rank)), and their squares a covariance of twice that.
    bias = 2 * rank / (p * (p - rank))
    scale_variance = np.mean(row_sums**2 - row_fourths) / if_independent - 1 - bias
    # A Gaussian row's mean square has variance 2 / (p - rank), which the rows estimate to within
    # sqrt(2 / n_samples) of itself.
    standard_error = 2 / (p - rank) * math.sqrt(2 / n_samples)
    is_significant = scale_variance > _SIGNIFICANT * standard_error
    return row_sums, float(scale_variance) if is_significant else 0.0


def _row_variances(row_sums: Floats, scale_variance: float, dof: float) -> Floats:
    """Shrink each row's sum of squares, which has `dof` degrees of freedom, towards the others.

    An inverse gamma prior whose relative variance is `scale_variance` gives the weights of
    Student's t:

        variances = (nu + dof * relative) / (nu + dof),    nu = 4 + 2 / scale_variance.

    `relative` is a row's sum over the winsorised mean, which neither outliers nor rows of zeros
    can capture. A variance is then raised until the row is no longer than Gaussian noise allows.
    """
    from scipy.special import chdtri

    n_samples = row_sums.size
    cap_index = int(_WINSORISED_AT * n_samples)
    cap = np.partition(row_sums, cap_index)[cap_index]
    typical = np.minimum(row_sums, cap).mean() or row_sums.mean() or 1.0  # the first that is not 0
    relative = row_sums / typical
    variances = np.ones(n_samples)
    if scale_variance:
        nu = 4 + 2 / scale_variance
        variances = (nu + dof * relative) / (nu + dof)
    longest_by_chance = chdtri(dof, _OUTLIER_CHANCE / n_samples) / dof  # a chi-squared quantile
    return np.maximum(variances, relative / longest_by_chance)


def _autocorrelation(entries: Numbers, residual: Residual) -> float:
    """Return the correlation of neighbouring rows, or 0 if it is not significant.

    `entries` are the residual's, with the rows scaled. The estimate is
    ``sum(entries[1:] * entries[:-1]) / sum(entries^2)``, with standard error ``1 / sqrt(dof)``.
    """
    rho = float(np.vdot(entries[1:], entries[:-1]).real / np.vdot(entries, entries).real)
    # In white noise, projecting out a vector u leaves a lagged product of -sum(u[1:] * u[:-1]).
    # In an autoregression, the bias from removing the mean is 1 + rho times that.
    bias = float(np.vdot(residual.scores[1:], residual.scores[:-1]).real) / residual.n
    rho += bias * (1 + rho)
    dof = residual.n * (entries.shape[1] - residual.loadings.shape[1])
    if abs(rho) < max(_SIGNIFICANT / math.sqrt(dof), _MIN_AUTOCORRELATION):
        return 0.0
    return min(max(rho, -_MAX_AUTOCORRELATION), _MAX_AUTOCORRELATION)


def _row_autocorrelations(entries: Numbers, dof: int) -> Floats | None:
    """Return each row's correlation with the one before, if those differ by more than chance.

    They do after a large shock, which fills the next rows too, and where two records meet. They
    are shrunk towards their mean in Fisher's ``z = arctanh(correlation)``:

        z <- z - (z - mean(z)) * sampling_variance / var(z),    sampling_variance = 1 / (dof - 3).
    """
    lengths = np.maximum(np.linalg.norm(entries, axis=1), 1e-100)  # a row may be zero
    products = np.einsum("ij,ij->i", entries[1:].conj(), entries[:-1]).real
    correlations = products / lengths[1:] / lengths[:-1]
    z = np.arctanh(correlations.clip(-_MAX_AUTOCORRELATION, _MAX_AUTOCORRELATION))
    sampling_variance = 1 / max(dof - 3, 1)
    if z.var() < sampling_variance * (1 + _SIGNIFICANT * math.sqrt(2 / z.size)):
        return None
    return np.tanh(z - (z - z.mean()) * sampling_variance / z.var())


class _Columns(NamedTuple):
    """What turns the sums of squares in a residual's columns into variances."""

    missing: Mask | None
    noisy_fraction: Floats | float
    dof: Floats  # of each column, less its missing entries
    leverage: Floats  # the share of each column's noise that the components absorb
    min_variances: Floats

    def variances(self, squares: Floats, row_weights: Floats) -> Floats:
        """Return ``noisy_fraction * sum(row_weights * squares) / (dof * (1 - leverage))``.

        The sum is over the observed entries. A column with too few of them keeps its scale.
        """
        observed_squares = squares if self.missing is None else squares * ~self.missing
        sums = row_weights @ observed_squares
        divisors = np.maximum(self.dof * (1 - self.leverage), 1e-6)  # a leverage may be 1
        variances = self.noisy_fraction * sums / divisors
        return np.where(self.dof > 2, np.maximum(variances, self.min_variances), 1.0)


def _fit_rows(
    old: Scaling, residual: Residual, squares: Floats, columns: _Columns, column_variances: Floats
) -> tuple[Scaling, float]:
    """Do the work of `updated_scaling` for the rows too, from a first `column_variances`."""
    p, rank = residual.loadings.shape
    row_leverage = squared_magnitudes(residual.scores).sum(axis=1)
    # This undoes the rows' old scaling, and gives back the noise that the components absorbed.
    unscaling = old.row_variances / np.maximum(1 - row_leverage, 1 - _MAX_LEVERAGE)
    row_dof = (p - rank) * (2 if residual.entries.dtype.kind == "c" else 1)
    powers = _powers(squares)
    for _ in range(_SWEEPS):
        row_sums, scale_variance = _row_sizes(powers, column_variances, unscaling, rank)
        row_variances = _row_variances(row_sums, scale_variance, row_dof)
        would_sink = (row_leverage > _MAX_LEVERAGE) & (row_variances < old.row_variances)
        row_variances[would_sink] = old.row_variances[would_sink]
        row_weights = old.row_variances / row_variances
        column_variances = columns.variances(squares, row_weights)
        if (row_weights == 1).all():
            break

    entries = residual.entries * np.sqrt(row_weights)[:, None]
    rho = _autocorrelation(entries, residual)
    rho_by_row = None
    if rho:
        rho_by_row = _row_autocorrelations(entries, p - rank)
        remove_autocorrelation(entries, rho, rho_by_row)
        powers = _powers(squared_magnitudes(entries))
        row_weights = np.ones(len(entries))  # they are in the entries now
        column_variances = columns.variances(powers.squares, row_weights)

    new = Scaling(
        column_deviations=old.column_deviations * np.sqrt(column_variances),
        row_variances=row_variances,
        autocorrelation=rho,
        row_autocorrelations=rho_by_row,
    )
    if new.rows_are_alike():
        return new, 0.0
    _, scale_variance = _row_sizes(powers, column_variances, row_weights, rank)
    return new, scale_variance


def updated_scaling(
    old: Scaling,
    residual: Residual,
    *,
    missing: Mask | None,
    noisy_fraction: Floats | float,
    min_deviations: Floats,
    by_row: bool,
) -> tuple[Scaling, float]:
    """Return the scaling under which a residual has variance 1 in every column, and `by_row`.

    Also return the variance of the rows' scale that is left, since their estimates are shrunk.
    The residual was scaled by `old`. With missing entries, only `noisy_fraction` of each column
    holds noise. No column's deviation goes below `min_deviations`.
    """
    squares = squared_magnitudes(residual.entries)
    if not squares.any():
        return old, 0.0
    n_samples, p = squares.shape
    leverage = squared_magnitudes(residual.loadings).sum(axis=1)
    n_missing = np.zeros(p) if missing is None else missing.sum(axis=0)
    floors = (min_deviations / old.column_deviations) ** 2
    columns = _Columns(
        missing=missing,
        noisy_fraction=noisy_fraction,
        dof=residual.n - n_missing,
        leverage=leverage,
        min_variances=np.where(leverage > _MAX_LEVERAGE, 1.0, floors),
    )
    column_variances = columns.variances(squares, np.ones(n_samples))
    if by_row:
        return _fit_rows(old, residual, squares, columns, column_variances)
    return old._replace(column_deviations=old.column_deviations * np.sqrt(column_variances)), 0.0
