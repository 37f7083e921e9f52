"""First and last rows that may not be samples: a header made of numbers, or an unproven total.

A value's distance from the other rows is measured in halves of their range:

    distance = (value - midpoint) / half_range,

so the other rows lie between -1 and 1.
"""

import re

import numpy as np

from ..._base.types import Floats
from ..reader import DataTable
from ..reader.cells import thinned

_SUMMARY_NAME = re.compile(
    r"(?i)(grand )?(totals?|sum|mean|average|avg|median|std\.? ?(dev(iation)?)?\.?|variance):?"
)
_FEWEST_ROWS = 8  # so that six or more are left to give a range, or a pattern of labels
_FEWEST_FOR_TWO_AT_EACH_END = 10
_EQUAL_STEPS = 1e-3  # their range, relative to a step: it allows for rounding

# A row stands apart if this fraction of its values lie at least this far out. The more its values
# look like a header's, the less it takes.
_FAR = 3  # a whole range beyond the other rows
_FAR_IF_EQUAL_STEPS = 1.5
_FRACTION = 0.7
_FRACTION_IF_EQUAL_STEPS = 0.5
_FRACTION_IF_RISING = 0.3


def _has_summary_label(table: DataTable, i: int) -> bool:
    """Recognise a summary's name, or a plain word after labels that all start with a digit."""
    labels = table.row_labels
    if labels is None or i == 0:
        return False
    if _SUMMARY_NAME.fullmatch(labels[i]):
        return True
    if len(labels) < _FEWEST_ROWS or not re.fullmatch(r"\D{3,}", labels[i]):
        return False
    others = thinned(labels[:-3].tolist())  # the last three may all be summaries
    return all(label[:1].isdigit() for label in others)


def _stands_apart(row: Floats, midpoint: Floats, half_range: Floats) -> bool:
    """Say whether a row lies far beyond all the others in most columns."""
    varying = half_range > 0
    distances = (row - midpoint)[varying] / half_range[varying]
    n_columns = distances.size
    if n_columns < 2:
        return False
    steps = np.diff(row)
    # Such as a header of wavelengths. Any two values have equal steps, and three often rise.
    if n_columns >= 3 and steps[0] and np.ptp(steps) <= _EQUAL_STEPS * abs(steps[0]):
        return bool(np.mean(abs(distances) > _FAR_IF_EQUAL_STEPS) >= _FRACTION_IF_EQUAL_STEPS)
    far = distances[abs(distances) > _FAR]
    if n_columns >= 4 and (steps > 0).all():
        return far.size >= _FRACTION_IF_RISING * n_columns
    # A total lies on one side of the other rows, and an outlier on both.
    return bool(far.size >= _FRACTION * n_columns and np.ptp(np.sign(far)) == 0)


def _refusal(table: DataTable, rows: list[int], problem: str) -> ValueError:
    places = [str(table.row_places[i]) for i in rows]
    remedy = f"--drop-lines {','.join(places)}"
    if rows == [0] and not any(table.names) and table.row_unit == "line":
        remedy = f"--header, {remedy}"
    return ValueError(
        f"{table.name}: {table.row_unit} {places[0]}, column 1: {problem}: give {remedy}, or "
        "--as-is if it is data"
    )


def require_ordinary_ends(table: DataTable) -> None:
    """Stop at a first or last row that does not belong with the others."""
    values = table.values
    n_rows = len(values)
    depth = 2 if n_rows >= _FEWEST_FOR_TWO_AT_EACH_END else 1
    ends = [*range(depth), *range(n_rows - depth, n_rows)]
    labelled = [i for i in ends if _has_summary_label(table, i)]
    if labelled and table.row_labels is not None:
        raise _refusal(table, labelled, f"{table.row_labels[labelled[0]]!r} looks like a summary")
    if n_rows < _FEWEST_ROWS:
        return
    inner = values[depth:-depth]
    half_low = np.fmin.reduce(inner) / 2  # halved first, so that their sum cannot overflow
    half_high = np.fmax.reduce(inner) / 2
    midpoint = half_low + half_high
    half_range = half_high - half_low
    if apart := [i for i in ends if _stands_apart(values[i], midpoint, half_range)]:
        problem = "this row is far from all the others, as a header or a total would be"
        raise _refusal(table, apart, problem)
