"""Lay out data that may have gaps, as every step of the robust fit reads them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats
from ..._input import data

Mask = NDArray[np.bool_]
_HALVES = 0.5 - 1e-12, 0.5 + 1e-12  # either side of an exact tie
_ROUNDING = 1e-15  # a column that varies by this share of its level is constant


class Observations(NamedTuple):
    """Columns that vary, each measured from its own origin in its own unit."""

    values: Floats  # 0 in a gap
    seen: Floats | None  # 1 for a value and 0 for a gap, if there are gaps
    shares: Floats  # the rows' given weights, which sum to 1
    moved: Mask  # the values that differ from their column's median
    centred: bool  # whether the mean is estimated
    origin: Floats  # the median, or 0 if the mean is known to be that
    unit: Floats  # the mean distance from the origin

    def column_sums(self, row_weights: Floats) -> Floats:
        """Sum the rows' weights over the values of each column. With no gaps, one sum serves."""
        if self.seen is None:
            return row_weights.sum(keepdims=True)
        return row_weights @ self.seen

    def n_effective(self) -> Floats:
        """Return how many rows of equal weight each column's values are worth."""
        return self.column_sums(self.shares) ** 2 / self.column_sums(self.shares**2)

    def select(self, columns: Mask) -> tuple["Observations", Mask]:
        """Return some columns, on the rows where any of them has a value, and those rows."""
        assert self.seen is not None
        rows = self.seen[:, columns].sum(axis=1) > 0
        cells = np.ix_(rows, columns)
        seen = self.seen[cells]
        part = Observations(
            values=self.values[cells],
            seen=None if seen.all() else seen,
            shares=self.shares[rows] / self.shares[rows].sum(),
            moved=self.moved[cells],
            centred=self.centred,
            origin=self.origin[columns],
            unit=self.unit[columns],
        )
        return part, rows


def median(values: Floats) -> float:
    """Return the median of a short list, without the overhead of `numpy.median`."""
    ranked = np.sort(values)
    return float(ranked[values.size // 2] + ranked[(values.size - 1) // 2]) / 2


def weighted_median(values: Floats, shares: Floats) -> Floats:
    """Return a median along the first axis, where NaN has no weight. It ignores the order."""
    if shares.min() == shares.max():
        ranked = np.sort(values, axis=0)  # NaN goes last
        if not np.isnan(ranked[-1]).any():
            return ranked[len(values) // 2] / 2 + ranked[(len(values) - 1) // 2] / 2
        counts = (~np.isnan(ranked)).sum(axis=0, keepdims=True)
        ends = [counts // 2, (counts - 1) // 2]
    else:
        order = values.argsort(axis=0)
        ranked = np.take_along_axis(values, order, axis=0)
        below = np.where(np.isnan(ranked), 0.0, shares[order]).cumsum(axis=0)
        ends = [(below < below[-1] * half).sum(axis=0, keepdims=True) for half in _HALVES]
    lower, upper = (np.take_along_axis(ranked, end, axis=0)[0] for end in ends)
    return lower / 2 + upper / 2


def observe(values: Floats, weights: Floats, *, centred: bool) -> tuple[Observations, Mask, Floats]:
    """Lay out rows of positive weight. Also return which columns vary, and every one's origin."""
    shares = weights / weights.sum()
    missing = np.isnan(values)
    has_gaps = missing.any()
    medians = weighted_median(values, shares)
    origin = medians if centred else np.zeros_like(medians)
    moved = values != medians
    values = values - origin
    if has_gaps:
        values[missing] = 0.0
        moved &= ~missing
    unit = shares @ abs(values)
    if has_gaps:
        unit /= shares @ ~missing
    varying = unit > _ROUNDING * abs(origin)
    if not varying.all():
        values = values[:, varying]
        missing = missing[:, varying]
        moved = moved[:, varying]
        unit = unit[varying]
    data.require_range(unit.min(initial=1.0))
    data.require_range(unit.max(initial=1.0))
    values /= unit
    table = Observations(
        values=values,
        seen=1.0 - missing if has_gaps and missing.any() else None,
        shares=shares,
        moved=moved,
        centred=centred,
        origin=origin[varying],
        unit=unit,
    )
    return table, varying, origin


def merge_rows(table: Observations, groups: NDArray[np.intp]) -> Observations:
    """Replace each group of twins by one row, with their weight, direction and mean square."""
    members = (groups == np.arange(groups.max() + 1)[:, None]) * table.shares
    shares = members.sum(axis=1)
    totals = shares[:, None] if table.seen is None else members @ table.seen
    divisors = np.where(totals > 0, totals, 1.0)
    values = members @ table.values / divisors
    wanted = (members @ table.values**2 / divisors).sum(axis=1)
    values *= np.sqrt(wanted / np.maximum((values**2).sum(axis=1), 1e-300))[:, None]
    seen = None if totals.all() else (totals > 0).astype(np.float64)
    return table._replace(values=values, seen=seen, shares=shares, moved=members @ table.moved > 0)
