"""The scale of each column: its own variance, pulled towards the others' as its noise warrants."""

from typing import NamedTuple

import numpy as np

from ..._input.checks import Floats
from .table import Table

_MOST_PULL = 2.0  # standard errors; a column that stands apart may only be in other units
# The shrinkage copes with variances that differ a little, and scaling them blurs its clusters.
_LENIENCE = 3.0
_TIE_NOISE = 8.0  # in the log variance of a column that has moved once
_FEW_MOVES = 3
_MOST_EXCESS = 8.0  # times the typical column's; a wild cell must not inflate every column


class Columns(NamedTuple):
    """The columns under one weighting of the rows, in the table's units."""

    mean: Floats
    variance: Floats
    noise: Floats  # the variance of log(variance)


def middle(values: Floats) -> float:
    """Return the median of a short list, without the overhead of `numpy.median`."""
    ranked = np.sort(values)
    return float(ranked[values.size // 2] + ranked[(values.size - 1) // 2]) / 2


def deviations(table: Table, mean: Floats) -> Floats:
    """Return the values less a mean, with 0 in the gaps."""
    return table.values - mean if table.seen is None else (table.values - mean) * table.seen


def measure(table: Table, weights: Floats) -> Columns:
    """Measure the columns of the rows, after each row is scaled by the root of its weight."""
    both, mean = table.shares * weights, np.zeros(table.unit.size)
    if table.centred:
        mean = both @ table.values / table.column_sums(both)
    squares, total = deviations(table, mean) ** 2, table.column_sums(table.shares)
    second, worth = both @ squares / total, table.worth()
    squares /= second
    kurtosis = (both * weights) @ (squares * squares) / total
    freedom = np.maximum(worth - table.centred, 1e-9)
    # A few rows cannot show their kurtosis, so theirs is taken as nearly Gaussian.
    noise = (np.maximum(kurtosis - 1, 0.0) * freedom + 2 * 6) / (freedom + 3) / freedom
    return Columns(mean, second * worth / freedom, noise)


def _pull(table: Table, variance: Floats, noise: Floats) -> Floats:
    """Return the change in each log variance that brings it towards the median."""
    logs = np.log(variance) + 2 * np.log(table.unit)
    away = logs - middle(logs)
    # Noisy columns say little of the spread.
    trust = 1 / (noise + middle(noise) + away @ away / away.size) ** 2
    spread = max(trust @ (away**2 - noise) / trust.sum(), 0.0)
    most = _MOST_PULL * np.sqrt(noise)
    return (-away * noise / (noise + spread)).clip(-most, most)


def scales(table: Table, columns: Columns, unexplained: Floats) -> Floats:
    """Return the squares of what the columns are divided by.

    Only the `unexplained` share of a variance counts. Dividing by all of it would make white noise
    under a strong factor unequal, which the shrinkage would then have to learn.
    """
    variance = columns.variance * unexplained / np.exp(np.log(unexplained).mean())
    return variance * np.exp(_pull(table, variance, _LENIENCE * columns.noise))


class Staleness(NamedTuple):
    """What is done for the columns that mostly repeat one value. It is 0 for the others."""

    floor: Floats  # the least variance
    own: Floats  # the part of that which no other column shares


def staleness(table: Table, plain: Columns) -> Staleness:
    """Recognise stale columns by their ties. A small variance may only be a matter of units."""
    share = table.shares @ table.moved / table.column_sums(table.shares)
    moves, tied = np.maximum(share * table.worth(), 1), (1 - 1e-9 - 2 * share).clip(0.0) ** 2
    if not tied.any():
        return Staleness(tied, tied)
    noise = _TIE_NOISE * tied / moves**2
    floor = plain.variance * np.exp(_pull(table, plain.variance, plain.noise + noise).clip(0.0))
    # With hardly any moves, a column may not look much safer than the safest that does move.
    if (active := (tied == 0) | (moves > _FEW_MOVES**2 - 0.5)).any():
        least = (plain.variance * table.unit**2)[active].min()
        floor = np.maximum(floor, least / table.unit**2 * tied / (1 + (moves / _FEW_MOVES) ** 2))
    return Staleness((tied > 0) * floor, floor * noise / (1 + noise))


def overall_size(plain: Columns, robust: Columns, stale: Staleness) -> float:
    """Return the factor that restores the variance of the rows as they were.

    The few moves of a stale column are what marks their rows as outliers, so it has no say.
    """
    ratios = (plain.variance / robust.variance)[(stale.floor == 0) | stale.floor.all()]
    return float(np.minimum(ratios, _MOST_EXCESS * middle(ratios)).mean())
