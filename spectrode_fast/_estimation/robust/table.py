"""Check data that may have gaps, and lay out what every round of the robust fit reads."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._input import checks, data
from ..._input.checks import Floats
from ..._input.weights import row_weights

Marks = NDArray[np.bool_]
_HALVES = 0.5 - 1e-12, 0.5 + 1e-12  # either side of an exact tie
_ROUNDING = 1e-15  # a column that varies by this share of its level is constant


class Table(NamedTuple):
    """The rows that have weight and the columns that vary, each from its median in its own unit."""

    values: Floats  # 0 in a gap
    seen: Floats | None  # 1 for a value and 0 for a gap, if there are gaps
    shares: Floats  # of the rows; they sum to 1
    moved: Marks  # the values that differ from their column's median
    centred: bool  # whether the mean is estimated
    origin: Floats  # of all the columns, like `varying`
    unit: Floats
    varying: Marks
    used: Marks  # of all the rows

    def column_sums(self, weights: Floats) -> Any:
        """Sum the rows' weights over the values of each column."""
        return weights.sum() if self.seen is None else weights @ self.seen

    def worth(self) -> Any:
        """Return how many rows of equal weight each column's values are worth."""
        return self.column_sums(self.shares) ** 2 / self.column_sums(self.shares**2)


def weighted_median(values: Floats, shares: Floats) -> Any:
    """Return a median along the first axis, where NaN has no weight. It ignores the order."""
    if shares.min() == shares.max() and not np.isnan(values).any():
        ranked = np.sort(values, axis=0)
        return ranked[len(values) // 2] / 2 + ranked[(len(values) - 1) // 2] / 2
    order = values.argsort(axis=0)
    ranked = np.take_along_axis(values, order, axis=0)
    below = np.where(np.isnan(ranked), 0.0, shares[order]).cumsum(axis=0)
    ends = [(below < below[-1] * half).sum(axis=0, keepdims=True) for half in _HALVES]
    return sum(np.take_along_axis(ranked, end, axis=0)[0] / 2 for end in ends)


def checked_values(X: Any) -> Floats:
    """Return a real matrix in which NaN marks a gap. It may be the caller's own."""
    values = checks.numeric("X", X, allow_missing=True).astype(np.float64, copy=False)
    if values.ndim != 2 or values.size == 0:
        raise ValueError(f"X must be a non-empty 2-D array, got shape {values.shape}")
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise ValueError(
            f"X must be finite, or NaN for a missing value, got {values[row, column]} at row "
            f"{row}, column {column}"
        )
    return values


def make_table(X: Any, sample_weight: Any, halflife: Any, centred: bool) -> Table:
    """Check the data and the weights."""
    values = checked_values(X)
    data.degrees_of_freedom(len(values), not centred, None)
    weights, gaps = row_weights(len(values), sample_weight, halflife), np.isnan(values)
    weights = np.ones(len(values)) if weights is None else weights
    used = (weights > 0) & ~gaps.all(axis=1)
    if not used.all():
        values, gaps, weights = values[used], gaps[used], weights[used]
    shares, has_gaps = weights / (weights.sum() or 1.0), gaps.any() or len(values) < 2
    if has_gaps and (scarce := (~gaps).sum(axis=0) < 2).any():
        raise ValueError(
            f"X has under two values in {data.name_columns(scarce, data.column_names(X))}"
            f"{'' if used.all() else ', among the rows that have weight'}, and a variance needs two"
        )
    middle = weighted_median(values, shares)
    origin = middle if centred else np.zeros_like(middle)
    moved, values = (values != middle) & ~gaps, values - origin
    if has_gaps:
        values[gaps] = 0.0
    unit = shares @ abs(values)
    varying = unit > _ROUNDING * abs(origin)
    if not varying.all():
        values, gaps, moved, unit = (
            values[:, varying],
            gaps[:, varying],
            moved[:, varying],
            unit[varying],
        )
    for size in unit.min(initial=1.0), unit.max(initial=1.0):
        data.require_range(size)
    seen = 1.0 - gaps if has_gaps and gaps.any() else None
    return Table(values / unit, seen, shares, moved, centred, origin, unit, varying, used)
