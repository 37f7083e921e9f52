"""Columns that mostly or always repeat one value, and so show too little of their variance.

Such a column may be a stale price, whose risk is like the others', or a rare event in units of its
own. What the other columns are like decides between the two.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from .columns import measure, pull
from .observations import Mask, Observations, median

_TIE_NOISE = 8.0  # in the log variance of a column that has moved once
_FEW_MOVES = 3.0  # a column with these is lent half as much variance as one with none
_ENOUGH_MOVES = 12.0  # a column with these is tied to the market half as closely as one with none
_LEVEL_SHARE = 0.1  # of its level, by which a constant is taken to vary at most
_LIKE_SPREAD = 1.0  # the variance of the log variances of stocks, or of other columns in one unit


class Staleness(NamedTuple):
    """What is done for the stale columns, in the table's units. It is 0 for the others."""

    floor: Floats  # the least variance
    own: Floats  # the part of that which no other column shares
    beta: Floats  # from 0 to 1: how much of the market's return it would be missing, as a stock


def _ramp(value: Floats | float, zero: float, one: float) -> Floats:
    """Go linearly from 0 at `zero` to 1 at `one`, so that no decision is a jump."""
    return np.clip((value - zero) / (one - zero), 0.0, 1.0)


def _lively(table: Observations) -> Mask:
    """Mark the columns that are mostly away from their median."""
    return table.shares @ table.moved > table.column_sums(table.shares) / 2


def _centredness(table: Observations) -> float:
    """Return 1 if the columns lie about 0, as returns do, and 0 if they lie well away."""
    lively = _lively(table)
    if not lively.any():
        return 0.0
    distances = abs(table.origin + table.shares @ table.values * table.unit) / table.unit
    return float(_ramp(median(distances[lively]), 1.0, 0.5))


def likeness_to_returns(table: Observations) -> float:
    """Return 1 if the columns lie about 0 and plainly rise and fall together, and 0 if not.

    For independent columns, the square of the sum of a row's signs is on average their number,
    within a relative error of sqrt(2/n).
    """
    signs = np.sign(table.values) * table.moved
    signs -= table.shares @ signs
    independent = float(table.shares @ (signs**2).sum(axis=1))
    if independent == 0:
        return 0.0
    excess = table.shares @ signs.sum(axis=1) ** 2 / independent - 1
    errors = excess / math.sqrt(2 * table.shares @ table.shares)
    return _centredness(table) * float(_ramp(errors, 2.0, 4.0))


def _capped(variance: Floats | float, cap: Floats | float, likeness: Floats | float) -> Floats:
    """Cap a variance that is lent to a column, as far as the table is unlike returns."""
    return variance * np.minimum(cap / np.asarray(variance), 1.0) ** (1 - likeness)


def staleness(table: Observations, most_lent: float) -> Staleness:
    """Recognise stale columns by their ties. A small variance may only be a matter of units."""
    share_moved = table.shares @ table.moved / table.column_sums(table.shares)
    tied = (1 - 1e-9 - 2 * share_moved).clip(0.0) ** 2
    if not tied.any():
        return Staleness(tied, tied, tied)
    sample = measure(table, np.ones(table.shares.size))
    moves = np.maximum(share_moved * table.n_effective(), 1)
    noise = _TIE_NOISE * tied / moves**2
    floor = sample.variance * np.exp(pull(table, sample.variance, sample.noise + noise).clip(0.0))
    # With hardly any moves, a column may not look much safer than the safest that does move.
    doubt = tied / (1 + (moves / _FEW_MOVES) ** 2)
    active = (tied == 0) | (moves > _FEW_MOVES**2 - 0.5)
    if active.any():
        safest = (sample.variance * table.unit**2)[active].min()
        if_always_moving = sample.variance * table.unit**2 * table.n_effective() / moves
        cap = np.maximum(most_lent, if_always_moving)
        lent = _capped(safest, cap, likeness_to_returns(table)) / table.unit**2 * doubt
        # Many moves do show a variance, however far below the others' it is.
        floor = np.maximum(floor, lent * np.exp(-((moves / _FEW_MOVES**3) ** 2)))
    # A price moves both ways, and an indicator one way: this is the squared z-score of the signs.
    signs = table.shares @ (np.sign(table.values) * table.moved) / np.maximum(share_moved, 1e-300)
    one_way = (signs / table.column_sums(table.shares)) ** 2 * moves
    beta = np.sqrt(tied) / (1 + (moves / _ENOUGH_MOVES) ** 4) * np.exp(-(one_way - 4).clip(0.0) / 2)
    return Staleness(floor=(tied > 0) * floor, own=floor * noise / (1 + noise), beta=beta)


def for_constants(
    table: Observations, variances: Floats, levels: Floats, most_lent: float
) -> tuple[Floats, Floats]:
    """Return variances and betas for constant columns, given the variances of the table's.

    The variance is the others' harmonic mean, unless the column is unlike a return and there is a
    sign of other units: a level that is not 0, or columns whose own units are mixed.
    """
    typical = 1 / float(np.mean(1 / variances))
    lively = _lively(table)
    spread = float(np.log(variances[lively]).var()) if lively.any() else 0.0
    off_centre = 1 - _centredness(table)
    most_lent *= _LEVEL_SHARE**off_centre
    if not lively.all():  # columns that seldom move show better than a convention what one may do
        most_lent = max(most_lent, 1 / float(np.mean(1 / variances[~lively])))
    mixed = min(max(spread - _LIKE_SPREAD, 0.0), 10.0) * off_centre
    by_level = np.where(levels == 0, np.inf, (_LEVEL_SHARE * abs(levels)).clip(1e-140, 1e140) ** 2)
    cap = np.minimum(by_level, min(typical * math.exp(-mixed), most_lent))
    # A stale return is 0, or an interest rate, which is small beside a deviation.
    betas = _ramp(abs(levels) / math.sqrt(typical), 0.5, 0.2)
    return _capped(typical, cap, betas * likeness_to_returns(table)), betas


def follow_the_market(covariance: Floats, betas: Floats, market: Mask) -> Floats:
    """Add to each column its beta times the mean of the `market` columns.

    A column with a beta of 1, whose own part is independent, is a portfolio of the others plus
    noise, and a minimum-variance portfolio holds none of it. A beta under 1 is a chance, and its
    variance beta (1 - beta) is added, or the column would look like a hedge.
    """
    with_market = covariance[:, market].mean(axis=1)
    cross = np.outer(betas, with_market + betas * with_market[market].mean() / 2)
    doubt = betas * (1 - betas) * covariance.diagonal()[market].mean()
    return covariance + (cross + cross.T) + np.diag(doubt)
