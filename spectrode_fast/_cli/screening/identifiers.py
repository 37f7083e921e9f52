"""Identifiers, such as customers' numbers: distinct whole numbers whose range dwarfs the data's."""

import re

import numpy as np

from ..reader import DataTable
from .index_columns import FEWEST_RISING, FEWEST_ROWS, PREVIEW_ROWS, are_whole

_IDENTIFIER_NAME = re.compile(r"(?i:(^|[\W_])(id|no|nr|code|key|number))$|[a-z]I[Dd]$")
_DISTINCT_FRACTION = 0.9  # a few identifiers may repeat
_LEAST_RANGE = 200  # past the first column; a few ages or scores may all differ
_MOST_SUSPECTS = 3  # more are a table of large counts
_LONG = 6  # digits

# How many times the range of the other columns an identifier must have. The weaker the other
# evidence is, the more it takes.
_RATIO_IF_FIRST_AND_RISING = 3
_RATIO_IF_NAMED_SO = 30
_RATIO_IF_FIRST_AND_UNNAMED = 300
_RATIO_IF_OF_ONE_LENGTH = 3e3
_RATIO_OTHERWISE = 1e6


def _is_identifier(table: DataTable, j: int, range_ratio: float, *, is_only_suspect: bool) -> bool:
    """Judge a column of distinct whole numbers, whose range is `range_ratio` times the others'."""
    column = table.values[:, j]
    name = table.names[j]
    is_first = j == 0
    is_rising = column.size >= FEWEST_RISING and (np.diff(column) > 0).all()
    if is_first and is_rising:
        return range_ratio > _RATIO_IF_FIRST_AND_RISING
    if _IDENTIFIER_NAME.search(name):
        return range_ratio > _RATIO_IF_NAMED_SO
    if is_first and not name:
        return range_ratio > _RATIO_IF_FIRST_AND_UNNAMED
    # An amount in a small unit is large too, but its values seldom have one number of digits.
    n_digits = len(f"{abs(column.min()):.0f}")
    has_one_length = n_digits == len(f"{abs(column.max()):.0f}")
    if has_one_length and (n_digits >= _LONG or (is_first and is_only_suspect)):
        return range_ratio > _RATIO_IF_OF_ONE_LENGTH
    return is_only_suspect and range_ratio > _RATIO_OTHERWISE


def require_no_identifier(table: DataTable) -> None:
    """Stop at a column that looks like an identifier."""
    values = table.values
    n_rows, n_columns = values.shape
    if n_rows < FEWEST_ROWS:
        return
    preview = values[:PREVIEW_ROWS]
    suspects = [
        j
        for j in np.flatnonzero(are_whole(preview)).tolist()
        if np.unique(preview[:, j]).size > _DISTINCT_FRACTION * len(preview)
        and are_whole(values[:, j])
    ]
    if not suspects:
        return
    ranges = np.fmax.reduce(values) - np.fmin.reduce(values)
    suspects = [j for j in suspects if j == 0 or ranges[j] > _LEAST_RANGE]
    if not 0 < len(suspects) <= min(_MOST_SUSPECTS, n_columns - 1):
        return
    other_range = np.fmax.reduce(np.delete(ranges, suspects))
    if not other_range > 0:  # the others are constant, or empty
        return
    for j in suspects:
        range_ratio = float(ranges[j] / other_range)
        if _is_identifier(table, j, range_ratio, is_only_suspect=len(suspects) == 1):
            raise ValueError(
                f"{table.name}: {table.describe_column(j)} looks like an identifier, and its "
                f"spread is {range_ratio:,.0f} times the others': give --exclude "
                f"{table.column_places[j]}, or --as-is if it is data"
            )
