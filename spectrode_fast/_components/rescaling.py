"""Estimate the `Scaling` of the noise from what the components leave.

Independent entries whose variances have the same mean in every row and column follow the
Marchenko-Pastur law, whatever the variances are otherwise (Landa, Zhang and Kluger, 2022). So the
rows and the columns are scaled in turn, towards a mean square of 1.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Mask, Numbers
from .._sample.diagnosis import squared_lengths
from .blocks import row_blocks
from .eigenpairs import squared_magnitudes
from .imputation import Gaps
from .scaling import Scaling, whiten_rows

# The standard errors by which rows must differ, or be autocorrelated, for that to be modelled. A
# normal variable passes 4 with chance 3e-5, so noise that is alike in all rows is left as it is.
_SIGNIFICANT = 4.0
_MIN_AUTOCORRELATION = 0.03  # less than this moves the edge by under 0.2%
_MAX_AUTOCORRELATION = 0.99  # the filter must be invertible

# These are heuristic.
_MAX_LEVERAGE = 0.9  # a row or column past this is a component, and its noise would sink to 0
_OUTLIER_CHANCE = 0.01  # that any row of Gaussian noise is scaled down as an outlier
_WINSORISED_AT = 0.9  # the quantile at which rows are capped, to find their typical size
_MAX_STORED = 1 << 18  # squares, or 2 MB; those of a larger table are formed anew for each sum


class Residual(NamedTuple):
    """Scaled data, less their projection on some components. The autocorrelation is still in."""

    entries: Numbers
    scores: Numbers  # unit columns: those of the components, and the direction of the mean
    loadings: Numbers  # orthonormal columns
    n: int  # the degrees of freedom that are left in a column


class _Moments(NamedTuple):
    """The sums of the columns of a table of squares, with weights on its rows."""

    row_weights: Floats
    sums: Floats  # of row_weights * squares
    sums_of_squares: Floats  # of (row_weights * squares)^2


class _Squares:
    """Weighted sums of the squared magnitudes of a table's entries."""

    def __init__(self, entries: Numbers) -> None:
        self.entries = entries
        self._stored = squared_magnitudes(entries) if entries.size <= _MAX_STORED else None

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        for block in row_blocks(self.entries):
            if self._stored is None:
                yield block, squared_magnitudes(self.entries[block])
            else:
                yield block, self._stored[block]

    def row_sums(self, column_weights: Floats) -> Floats:
        """Return ``squares @ column_weights``."""
        return np.concatenate([squares @ column_weights for _, squares in self._blocks()])

    def column_sums(self, row_weights: Floats) -> Floats:
        """Return ``row_weights @ squares``."""
        sums = np.zeros(self.entries.shape[1])
        for block, squares in self._blocks():
            sums += row_weights[block] @ squares
        return sums

    def column_moments(self, row_weights: Floats) -> _Moments:
        """Return the sums of each column's weighted squares, and of the squares of those."""
        sums, sums_of_squares = np.zeros((2, self.entries.shape[1]))
        for block, squares in self._blocks():
            sums += row_weights[block] @ squares
            sums_of_squares += row_weights[block] ** 2 @ (squares * squares)
        return _Moments(row_weights, sums, sums_of_squares)


def _row_sizes(
    squares: _Squares, moments: _Moments, column_weights: Floats, rank: int
) -> tuple[Floats, float]:
    """Return each row's sum of squares, and the variance of a scale that a row's entries share.

    The squares are ``y[i, j] = row_weights[i] * squares[i, j] * column_weights[j]``. If a scale
    of mean 1 multiplies all of a row, then over the pairs of columns j != l,

        scale_variance = sum(E[y_j y_l]) / sum(E[y_j] E[y_l]) - 1.

    Heavy tails in independent entries do not raise that. It is 0 unless it is significant.
    """
    n_samples, p = squares.entries.shape
    row_sums = squares.row_sums(column_weights) * moments.row_weights
    column_means = moments.sums * column_weights / n_samples
    over_pairs = (row_sums @ row_sums - moments.sums_of_squares @ column_weights**2) / n_samples

    if_independent = column_means.sum() ** 2 - column_means @ column_means
    if not if_independent > 0 or p - rank < 2:
        return row_sums, 0.0
    # Projecting out the components gives two entries of a row a squared correlation of about
    # rank / (p (p - rank)), and their squares a covariance of twice that.
    bias = 2 * rank / (p * (p - rank))
    scale_variance = over_pairs / if_independent - 1 - bias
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


class _Neighbours(NamedTuple):
    """The inner products of a table's rows with themselves, and with the row before."""

    squared_lengths: Floats
    products: Floats  # their real parts


def _neighbours(squares: _Squares, row_scales: Floats, column_variances: Floats) -> _Neighbours:
    """Return those of ``row_scales[:, None] * entries / sqrt(column_variances)``.

    Every column must count alike. In units of its innovations, a slow one would outweigh the rest,
    raise the autocorrelation, and so shrink its innovations further in each round.
    """
    column_weights = 1 / column_variances
    earlier = squares.entries[:-1]
    later = squares.entries[1:]
    products = np.empty(len(later))
    for block in row_blocks(later):
        products[block] = (later[block].conj() * earlier[block]).real @ column_weights
    return _Neighbours(
        squared_lengths=squares.row_sums(column_weights) * row_scales**2,
        products=products * row_scales[1:] * row_scales[:-1],
    )


def _autocorrelation(neighbours: _Neighbours, residual: Residual) -> float:
    """Return the correlation of neighbouring rows, or 0 if it is not significant.

    The estimate is ``sum(products) / sum(squared_lengths)``, with standard error ``1 / sqrt(dof)``.
    """
    rho = float(neighbours.products.sum() / neighbours.squared_lengths.sum())
    # In white noise, projecting out a vector u leaves a lagged product of -sum(u[1:] * u[:-1]).
    # In an autoregression, the bias from removing the mean is 1 + rho times that.
    bias = float(np.vdot(residual.scores[1:], residual.scores[:-1]).real) / residual.n
    rho += bias * (1 + rho)
    p, rank = residual.loadings.shape
    dof = residual.n * (p - rank)
    if abs(rho) < max(_SIGNIFICANT / math.sqrt(dof), _MIN_AUTOCORRELATION):
        return 0.0
    return min(max(rho, -_MAX_AUTOCORRELATION), _MAX_AUTOCORRELATION)


def _row_autocorrelations(neighbours: _Neighbours, dof: int) -> Floats | None:
    """Return each row's correlation with the one before, if those differ by more than chance.

    They do after a large shock, which fills the next rows too, and where two records meet. They
    are shrunk towards their mean in Fisher's ``z = arctanh(correlation)``:

        z <- z - (z - mean(z)) * sampling_variance / var(z),    sampling_variance = 1 / (dof - 3).
    """
    lengths = np.maximum(np.sqrt(neighbours.squared_lengths), 1e-100)  # a row may be zero
    correlations = neighbours.products / lengths[1:] / lengths[:-1]
    z = np.arctanh(correlations.clip(-_MAX_AUTOCORRELATION, _MAX_AUTOCORRELATION))
    sampling_variance = 1 / max(dof - 3, 1)
    deviations = z - z.mean()
    variance = deviations @ deviations / z.size
    if variance < sampling_variance * (1 + _SIGNIFICANT * math.sqrt(2 / z.size)):
        return None
    return np.tanh(z - deviations * sampling_variance / variance)


class _Columns(NamedTuple):
    """What turns the sums of squares in a residual's columns into variances."""

    gaps: Gaps | None
    factors: Floats  # noisy_fraction / (dof (1 - leverage))
    min_variances: Floats
    is_estimable: Mask  # a column with too few observed entries keeps its scale

    def variances(self, sums: Floats, entries: Numbers, row_weights: Floats) -> Floats:
        """Return the variances, from each column's sum of ``row_weights * |entries|^2``.

        The part of that sum that comes from filled entries is taken off.
        """
        if self.gaps is not None:
            filled = squared_magnitudes(entries.take(self.gaps.positions))
            weighted = row_weights[self.gaps.rows] * filled
            sums = sums - np.bincount(self.gaps.columns, weighted, minlength=sums.size)
        return np.where(self.is_estimable, np.maximum(self.factors * sums, self.min_variances), 1.0)


def _columns(residual: Residual, gaps: Gaps | None, min_variances: Floats) -> _Columns:
    """Allow for the missing entries, and for the noise that the components absorb."""
    leverage = squared_magnitudes(residual.loadings).sum(axis=1)
    dof = np.full(leverage.size, residual.n) if gaps is None else residual.n - gaps.counts
    noisy_fraction = 1.0 if gaps is None else gaps.noisy_fraction
    return _Columns(
        gaps=gaps,
        factors=noisy_fraction / np.maximum(dof * (1 - leverage), 1e-6),  # a leverage may be 1
        min_variances=np.where(leverage > _MAX_LEVERAGE, 1.0, min_variances),
        is_estimable=dof > 2,
    )


def _fit_row_variances(
    old: Scaling,
    residual: Residual,
    squares: _Squares,
    columns: _Columns,
    column_variances: Floats,
    sizing_weights: Floats,
) -> tuple[Floats, Floats]:
    """Fit the rows' variances and the columns' in turn, and return both."""
    p, rank = residual.loadings.shape
    row_leverage = squared_lengths(residual.scores)
    # This undoes the rows' old scaling, and gives back the noise that the components absorbed.
    unscaling = old.row_variances / np.maximum(1 - row_leverage, 1 - _MAX_LEVERAGE)
    min_row_variances = np.where(row_leverage > _MAX_LEVERAGE, old.row_variances, 0.0)
    row_dof = (p - rank) * (2 if residual.entries.dtype.kind == "c" else 1)
    moments = squares.column_moments(unscaling)

    def given_columns(column_variances: Floats) -> Floats:
        column_weights = sizing_weights / column_variances
        row_sums, scale_variance = _row_sizes(squares, moments, column_weights, rank)
        return np.maximum(_row_variances(row_sums, scale_variance, row_dof), min_row_variances)

    row_variances = given_columns(column_variances)
    row_weights = old.row_variances / row_variances
    if (row_weights == 1).all():
        return row_variances, column_variances
    sums = squares.column_sums(row_weights)
    column_variances = columns.variances(sums, residual.entries, row_weights)
    return given_columns(column_variances), column_variances


def updated_scaling(
    old: Scaling,
    residual: Residual,
    *,
    gaps: Gaps | None,
    min_deviations: Floats,
    sizing_weights: Floats | None,
) -> tuple[Scaling, float]:
    """Return the scaling under which a residual has variance 1 in every column and row.

    Also return the variance of the rows' scale that is left, since their estimates are shrunk.
    The residual was scaled by `old`, and is overwritten. No column's deviation goes below
    `min_deviations`. Each column counts in the size of a row by its `sizing_weights`; without them,
    the rows are not scaled.
    """
    entries = residual.entries
    p, rank = residual.loadings.shape
    equal_weights = np.ones(len(entries))
    squares = _Squares(entries)
    sums = squares.column_sums(equal_weights)
    if not sums.any():
        return old, 0.0
    columns = _columns(residual, gaps, (min_deviations / old.column_deviations) ** 2)
    column_variances = columns.variances(sums, entries, equal_weights)
    new = old._replace(column_deviations=old.column_deviations * np.sqrt(column_variances))
    if sizing_weights is None:
        return new, 0.0

    row_variances, column_variances = _fit_row_variances(
        old, residual, squares, columns, column_variances, sizing_weights
    )
    row_weights = old.row_variances / row_variances
    row_scales = np.sqrt(row_weights)
    neighbours = _neighbours(squares, row_scales, column_variances)
    rho = _autocorrelation(neighbours, residual)
    rho_by_row = _row_autocorrelations(neighbours, p - rank) if rho else None
    new = Scaling(new.column_deviations, row_variances, rho, rho_by_row)
    if new.rows_are_alike() and old.rows_are_alike():
        return new, 0.0

    if rho:
        whiten_rows(entries, row_scales, rho, rho_by_row)
        squares = _Squares(entries)
        row_weights = equal_weights  # they are in the entries now
    moments = squares.column_moments(row_weights)
    column_variances = columns.variances(moments.sums, entries, row_weights)
    new = new._replace(column_deviations=old.column_deviations * np.sqrt(column_variances))
    if new.rows_are_alike():
        return new, 0.0
    _, scale_variance = _row_sizes(squares, moments, sizing_weights / column_variances, rank)
    return new, scale_variance
