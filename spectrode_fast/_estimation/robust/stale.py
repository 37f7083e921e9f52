"""Step 8: columns that mostly or always repeat one value, and so show too little variance.

Such a column may be a stale price, whose risk is like the others', or a rare event in units of its
own. What the other columns are like decides between the two. A move is a value that differs from
its column's median.

These rules are heuristic. Each decision is a ramp or a smooth fade, so that the estimate does not
jump, and their ends are round values that no theory fixes.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Floats, Mask
from .columns import pull_to_median, weighted_moments
from .observations import Observations, median

# These three are by trial.
_TIE_NOISE = 8.0  # in the log variance of a column that has moved once
_FEW_MOVES = 3.0  # a column with these is lent half as much variance as one with none
_ENOUGH_MOVES = 12.0  # a column with these is tied to the market half as closely as one with none

# A run of zeros is taken for a frozen price as its chance falls from the first of these to the
# second. Among a thousand stocks, one has a run that reaches the first.
_RUN_CHANCES = 1e-3, 1e-6
_REMARKED_RISE = 3.0  # in a variance, which earns a warning; a convention

_LEVEL_SHARE = 0.1  # of its level, by which a constant is taken to vary at most; a convention
_LIKE_SPREAD = 1.0  # the variance of the log variances of stocks, or of other columns in one unit
_MIXED_SPREAD = 10.0  # the same where units differ: their scales lie some five times apart


class StaleColumns(NamedTuple):
    """What is done for the stale columns, in the table's units. Nothing is for the others."""

    least_variance: Floats
    own_variance: Floats  # the part of that which no other column shares
    betas: Floats  # from 0 to 1: how much of the market's return it would be missing, as a stock
    remarked_variance: Floats  # in the units of the data; a greater result earns a warning


def _ramp(value: Floats | float, *, zero_at: float, one_at: float) -> Floats:
    """Go linearly from 0 to 1 between two points, and stay there beyond them."""
    return np.clip((value - zero_at) / (one_at - zero_at), 0.0, 1.0)


def _harmonic_mean(values: Floats) -> float:
    return 1 / float(np.mean(1 / values))


def _mostly_moves(table: Observations) -> Mask:
    """Mark the columns in which over half the values are moves. Rounding must not decide a tie."""
    return table.sample_weights @ table.off_median > table.coverage() / 2 + 1e-9


def _nearness_to_zero(table: Observations) -> float:
    """Return 1 if the columns lie about 0, as returns do, and 0 if they lie well away.

    The measure is the median of |mean| / unit among the columns that mostly move.
    """
    mostly_moves = _mostly_moves(table)
    if not mostly_moves.any():
        return 0.0
    means = table.origin + table.sample_weights @ table.values * table.unit
    distances = abs(means) / table.unit
    return float(_ramp(median(distances[mostly_moves]), zero_at=1.0, one_at=0.5))


def _spread_of_units(table: Observations) -> float:
    """Return the variance of the log variances, among the columns that mostly move."""
    units = table.unit[_mostly_moves(table)]
    return float((2 * np.log(units)).var()) if units.size else 0.0


def likeness_to_returns(table: Observations) -> float:
    """Return 1 if the columns lie about 0, share a unit and plainly move together, and 0 if not.

    For independent columns, the variance of the sum of a row's signs is the sum of their variances,
    within a relative standard error of sqrt(2/n). An excess counts from three standard errors, and
    fully from five.
    """
    weights = table.sample_weights
    signs = np.sign(table.values) * table.off_median
    signs -= weights @ signs
    sum_of_variances = float(weights @ (signs**2).sum(axis=1))
    if sum_of_variances == 0:
        return 0.0
    variance_of_sum = weights @ signs.sum(axis=1) ** 2
    z_score = (variance_of_sum / sum_of_variances - 1) / math.sqrt(2 * weights @ weights)
    move_together = _ramp(z_score, zero_at=3.0, one_at=5.0)
    share_a_unit = _ramp(_spread_of_units(table), zero_at=_MIXED_SPREAD, one_at=_MIXED_SPREAD / 2)
    return _nearness_to_zero(table) * float(move_together * share_a_unit)


def _capped(variance: Floats | float, cap: Floats | float, likeness: Floats | float) -> Floats:
    """Cap a variance that is lent to a column, as far as the table is unlike returns.

    The result goes geometrically from min(variance, cap) at a likeness of 0 to the variance at 1.
    """
    return variance * np.minimum(cap / np.asarray(variance), 1.0) ** (1 - likeness)


def _lent_variance(
    table: Observations,
    variance: Floats,
    staleness: Floats,
    n_moves: Floats,
    max_assumed_variance: float,
) -> Floats | float:
    """Return a floor that keeps a column with hardly any moves from looking safest by far.

    With V the least variance among the columns that do move, in the units of the data, it is

        V * staleness / (1 + (n_moves / 3)^2) * exp(-(n_moves / 27)^2).

    The last factor is there because many moves do show a variance, however small. Here 3 is
    `_FEW_MOVES` and 27 its cube. A stale column with its square, 9 moves, is one that does move.
    Nothing is lent in a table that lies away from 0, and so holds no returns.
    """
    does_move = (staleness == 0) | (n_moves > _FEW_MOVES**2 - 0.5)
    if not does_move.any():
        return 0.0
    data_variance = variance * table.unit**2
    safest = data_variance[does_move].min()
    if_always_moving = data_variance * table.n_effective() / n_moves
    cap = np.maximum(max_assumed_variance, if_always_moving)
    full_amount = _capped(safest, cap, likeness_to_returns(table)) / table.unit**2
    share = _nearness_to_zero(table) * staleness / (1 + (n_moves / _FEW_MOVES) ** 2)
    return full_amount * share * np.exp(-((n_moves / _FEW_MOVES**3) ** 2))


def _moves_both_ways(table: Observations, move_rate: Floats, n_moves: Floats) -> Floats:
    """Return 1 for a column that moves both ways, as a price does, and 0 for an indicator.

    It is 1 if a tenth of the moves go the other way. If fewer do, it falls as the normal density
    does, once the mean sign of the moves is over two standard errors from 0.
    """
    sign_sums = table.sample_weights @ (np.sign(table.values) * table.off_median)
    mean_sign = sign_sums / np.maximum(move_rate, 1e-300) / table.coverage()
    squared_z_score = mean_sign**2 * n_moves
    by_chance = np.exp(-(squared_z_score - 2**2).clip(0.0) / 2)
    return np.maximum(by_chance, _ramp(abs(mean_sign), zero_at=0.9, one_at=0.8))


def _frozen_shares(table: Observations) -> Floats:
    """Return the share of each column's weight that lies in runs of zeros too long for chance.

    A price that stops, or has not yet begun, leaves such a run. If m other values fell at random
    among k, the m + 1 spaces between them would hold a run of some length with about the

        chance = (m + 1) (1 - length / k)^m.
    """
    is_zero = table.values == -table.origin / table.unit
    if table.observed is not None:
        is_zero &= table.observed > 0
    is_open = ~is_zero.all(axis=1)  # a day on which nothing traded is no evidence
    is_zero = is_zero[is_open]
    if not is_zero.any():
        return np.zeros(table.n_features)

    # With the columns laid end to end, the runs' starts and ends alternate.
    n_open = len(is_zero)
    changes = np.flatnonzero(np.diff(is_zero.T, prepend=False, append=False))
    columns, starts = np.divmod(changes[::2], n_open + 1)
    lengths = changes[1::2] - changes[::2]
    n_values = np.broadcast_to(table.column_sums(1.0 * is_open), table.n_features)[columns]
    n_others = n_values - np.bincount(columns, lengths)[columns]
    chances = (n_others + 1) * (1 - lengths / n_values) ** n_others
    doubtful, certain = np.log(_RUN_CHANCES)
    belief = _ramp(np.log(chances + 1e-300), zero_at=doubtful, one_at=certain)

    weight_before = np.append(0.0, table.sample_weights[is_open].cumsum())
    run_weights = weight_before[starts + lengths] - weight_before[starts]
    return np.bincount(columns, belief * run_weights, table.n_features) / table.coverage()


def find_stale_columns(table: Observations, max_assumed_variance: float) -> StaleColumns:
    """Recognise stale columns by their ties, since a small variance may only be a matter of units.

        staleness = max(1 - 2 move_rate, 0)^2,    tie_noise = _TIE_NOISE * staleness / n_moves^2
        beta = max(sqrt(staleness) / (1 + (n_moves / _ENOUGH_MOVES)^4), frozen_share)

    A stale column's log variance is pulled up as in step 2, with that further noise. A frozen one
    gains the variance that it would have shown if it had gone on moving.
    """
    move_rate = table.sample_weights @ table.off_median / table.coverage()
    staleness = (1 - 1e-9 - 2 * move_rate).clip(0.0) ** 2
    frozen_share = _frozen_shares(table)
    if not (staleness.any() or frozen_share.any()):
        zeros = staleness
        never = np.full(table.n_features, np.inf)
        return StaleColumns(
            least_variance=zeros, own_variance=zeros, betas=zeros, remarked_variance=never
        )
    moments = weighted_moments(table, np.ones(table.sample_weights.size))
    n_moves = np.maximum(move_rate * table.n_effective(), 1)
    both_ways = _moves_both_ways(table, move_rate, n_moves)

    tie_noise = _TIE_NOISE * staleness / n_moves**2
    log_rise = pull_to_median(table, moments.variance, moments.noise + tie_noise).clip(0.0)
    least_variance = np.maximum(
        moments.variance * np.exp(log_rise),
        _lent_variance(table, moments.variance, staleness, n_moves, max_assumed_variance),
    )
    own_variance = least_variance * tie_noise / (1 + tie_noise)
    if frozen_share.any():
        unseen_variance = moments.variance * frozen_share / np.maximum(1 - frozen_share, 1e-9)
        own_variance += unseen_variance * both_ways * likeness_to_returns(table)

    betas = np.maximum(np.sqrt(staleness) / (1 + (n_moves / _ENOUGH_MOVES) ** 4), frozen_share)
    shows_a_variance = (n_moves > _FEW_MOVES + 0.5) & (betas > 0)
    data_variance = moments.variance * table.unit**2
    return StaleColumns(
        least_variance=(staleness > 0) * least_variance,
        own_variance=own_variance,
        betas=betas * both_ways,
        remarked_variance=np.where(shows_a_variance, _REMARKED_RISE * data_variance, np.inf),
    )


def raise_variances(covariance: Floats, stale: StaleColumns) -> None:
    """Add, in place, each stale column's own variance, or more if its floor needs that."""
    shortfall = stale.least_variance - covariance.diagonal()
    covariance.flat[:: len(covariance) + 1] += np.maximum(stale.own_variance, shortfall)


def for_constants(
    table: Observations, variances: Floats, levels: Floats, max_assumed_variance: float
) -> tuple[Floats, Floats]:
    """Return variances and betas for columns that are constant at these `levels`.

    `variances` are those of the table's columns, and all is in the units of the data. A constant
    gets their harmonic mean. As far as it is unlike a return, that is capped by
    `max_assumed_variance`, and by any sign of other units: a level that is not 0, or columns whose
    own units are mixed.
    """
    harmonic_mean = _harmonic_mean(variances)
    mostly_moves = _mostly_moves(table)
    off_centre = 1 - _nearness_to_zero(table)

    max_assumed_variance *= _LEVEL_SHARE**off_centre
    if not mostly_moves.all():
        # Columns that seldom move show better than a convention what a constant may do.
        max_assumed_variance = max(max_assumed_variance, _harmonic_mean(variances[~mostly_moves]))

    # Mixed units lower the cap by the log variances' spread beyond that of one unit.
    excess_spread = np.clip(_spread_of_units(table) - _LIKE_SPREAD, 0.0, _MIXED_SPREAD) * off_centre
    cap_by_units = harmonic_mean * math.exp(-excess_spread)

    largest_deviations = (_LEVEL_SHARE * abs(levels)).clip(1e-140, 1e140)  # so squares are doubles
    cap_by_level = np.where(levels == 0, np.inf, largest_deviations**2)
    cap = np.minimum(cap_by_level, min(cap_by_units, max_assumed_variance))

    # A stale return is 0, or an interest rate, which is small beside a standard deviation.
    betas = _ramp(abs(levels) / math.sqrt(harmonic_mean), zero_at=0.5, one_at=0.2)
    return _capped(harmonic_mean, cap, betas * likeness_to_returns(table)), betas


def follow_the_market(covariance: Floats, betas: Floats, market: Mask) -> Floats:
    """Return the covariance of x + betas * M, where M is the mean of the `market` columns of x.

        Cov(x_j, x_k) + beta_j Cov(x_k, M) + beta_k Cov(x_j, M) + beta_j beta_k Var(M)

    A column with a beta of 1, whose own part is independent, is a portfolio of the others plus
    noise, and a minimum-variance portfolio holds none of it. A beta under 1 is a probability. So
    beta (1 - beta) times the market columns' mean variance is added to the column's, or it would
    look like a hedge.
    """
    with_market = covariance[:, market].mean(axis=1)
    market_variance = with_market[market].mean()
    half = np.outer(betas, with_market + betas * market_variance / 2)
    uncertainty = betas * (1 - betas) * covariance.diagonal()[market].mean()
    return covariance + (half + half.T) + np.diag(uncertainty)
