"""Lay out data that may have gaps, as every step of the robust fit reads them."""

from typing import NamedTuple

import numpy as np

from ..._base.types import Floats, Ints, Mask
from ..._input import data
from .. import twins

# Either side of one half, so that an exact tie gives the midpoint however its sum is rounded.
_HALVES = 0.5 - 1e-12, 0.5 + 1e-12
# A column that varies by this share of its level, about five roundings of a double, is constant.
_ROUNDING = 1e-15


class Observations(NamedTuple):
    """Columns that vary, each measured from its own origin in its own unit.

    The data are ``origin + values * unit``. These are called the table's units.
    """

    values: Floats  # 0 in a gap
    observed: Floats | None  # 1 for a value and 0 for a gap, or None if there are no gaps
    sample_weights: Floats
    off_median: Mask  # the values that differ from their column's median
    centred: bool
    origin: Floats  # the median, or 0 if the mean is known to be 0
    unit: Floats  # the mean distance from the origin

    @property
    def n_features(self) -> int:
        """The number of columns."""
        return self.unit.size

    def column_sums(self, weights: Floats) -> Floats:
        """Sum weights over the rows in which each column has a value.

        With no gaps the sums are equal, and the result has one entry, which broadcasts.
        """
        if self.observed is None:
            return weights.sum(keepdims=True)
        return weights @ self.observed

    def coverage(self) -> Floats:
        """Return the share of the sample weight on which each column has a value."""
        return self.column_sums(self.sample_weights)

    def n_effective(self) -> Floats:
        """Return each column's effective sample size, (sum a)^2 / sum a^2 over its values."""
        return self.coverage() ** 2 / self.column_sums(self.sample_weights**2)

    def select(self, columns: Mask) -> tuple["Observations", Mask]:
        """Return some columns, on the rows where any of them has a value, and those rows."""
        assert self.observed is not None
        rows = self.observed[:, columns].sum(axis=1) > 0
        cells = np.ix_(rows, columns)
        observed = self.observed[cells]
        subtable = Observations(
            values=self.values[cells],
            observed=None if observed.all() else observed,
            sample_weights=self.sample_weights[rows] / self.sample_weights[rows].sum(),
            off_median=self.off_median[cells],
            centred=self.centred,
            origin=self.origin[columns],
            unit=self.unit[columns],
        )
        return subtable, rows


def effective_size(weights: Floats) -> float:
    """Return the effective sample size 1 / sum a^2 of weights a that sum to 1."""
    return 1 / float(weights @ weights)


def median(values: Floats) -> float:
    """Return the median of a short list, without the overhead of `numpy.median`."""
    ranked = np.sort(values)
    return float(ranked[values.size // 2] + ranked[(values.size - 1) // 2]) / 2


def weighted_median(values: Floats, weights: Floats) -> Floats:
    """Return the median along the first axis, where NaN has no weight.

    It is the midpoint of the two middle values, so reversing the signs reverses it exactly.
    """
    if weights.min() == weights.max():
        ranked = np.sort(values, axis=0)  # NaN goes last
        if not np.isnan(ranked[-1]).any():
            return ranked[len(values) // 2] / 2 + ranked[(len(values) - 1) // 2] / 2
        n_values = (~np.isnan(ranked)).sum(axis=0, keepdims=True)
        middles = [n_values // 2, (n_values - 1) // 2]
    else:
        order = values.argsort(axis=0)
        ranked = np.take_along_axis(values, order, axis=0)
        cumulative = np.where(np.isnan(ranked), 0.0, weights[order]).cumsum(axis=0)
        total = cumulative[-1]
        middles = [(cumulative < total * half).sum(axis=0, keepdims=True) for half in _HALVES]
    first, second = (np.take_along_axis(ranked, middle, axis=0)[0] for middle in middles)
    return first / 2 + second / 2


def observe(values: Floats, weights: Floats, *, centred: bool) -> tuple[Observations, Mask, Floats]:
    """Lay out rows of positive weight, in which NaN marks a gap.

    Return the table of the columns that vary, which columns those are, and every column's origin.
    """
    sample_weights = weights / weights.sum()
    missing = np.isnan(values)
    has_gaps = missing.any()
    medians = weighted_median(values, sample_weights)
    origin = medians if centred else np.zeros_like(medians)
    off_median = values != medians
    values = values - origin
    if has_gaps:
        values[missing] = 0.0
        off_median &= ~missing
    unit = sample_weights @ abs(values)
    if has_gaps:
        unit /= sample_weights @ ~missing

    varies = unit > _ROUNDING * abs(origin)
    if not varies.all():
        values = values[:, varies]
        missing = missing[:, varies]
        off_median = off_median[:, varies]
        unit = unit[varies]
    data.require_range(unit.min(initial=1.0))
    data.require_range(unit.max(initial=1.0))
    values /= unit
    table = Observations(
        values=values,
        observed=1.0 - missing if has_gaps and missing.any() else None,
        sample_weights=sample_weights,
        off_median=off_median,
        centred=centred,
        origin=origin[varies],
        unit=unit,
    )
    return table, varies, origin


def merge_twins(table: Observations) -> tuple[Observations, Ints | None]:
    """Return the table with one row for each group of nearly equal rows, and each old row's group.

    If nothing is merged, the groups are None.
    """
    n_samples, n_features = table.values.shape
    if not twins.could_matter(n_samples, n_features):
        return table, None
    groups = twins.find(table.values)
    if groups is None:
        return table, None
    merged = _merge_rows(table, groups)
    # Twins may be all that a column has, or all that sets it apart from a constant.
    if not _every_column_varies(merged):
        return table, None
    return merged, groups


def _every_column_varies(table: Observations) -> bool:
    observed = np.ones(table.values.shape, bool) if table.observed is None else table.observed > 0
    highest = np.where(observed, table.values, -np.inf).max(axis=0)
    lowest = np.where(observed, table.values, np.inf).min(axis=0)
    return bool((highest - lowest > 1e-6).all())


def _merge_rows(table: Observations, groups: Ints) -> Observations:
    """Replace each group of rows by one, with their total weight.

    It has the direction of their weighted mean, and the mean of their squared lengths.
    """
    # Entry (g, i) is the weight of row i if it is in group g, and otherwise 0.
    membership = (groups == np.arange(groups.max() + 1)[:, None]) * table.sample_weights
    group_weights = membership.sum(axis=1)
    cell_weights = group_weights[:, None] if table.observed is None else membership @ table.observed
    divisors = np.where(cell_weights > 0, cell_weights, 1.0)
    values = membership @ table.values / divisors
    mean_squared_length = (membership @ table.values**2 / divisors).sum(axis=1)
    squared_length = np.maximum((values**2).sum(axis=1), 1e-300)
    values *= np.sqrt(mean_squared_length / squared_length)[:, None]
    return table._replace(
        values=values,
        observed=None if cell_weights.all() else (cell_weights > 0).astype(np.float64),
        sample_weights=group_weights,
        off_median=membership @ table.off_median > 0,
    )
