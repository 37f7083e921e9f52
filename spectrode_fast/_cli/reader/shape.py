"""The width of a table in text or in a sheet, its columns of text, and the rows that show them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._base.types import Mask
from .cells import THINNED_SIZE, Row, is_missing, is_number, is_text, thinned

# Judging a cell takes a few regular expressions, so a table of this many cells or more is judged
# by some of its rows. The value trades time for evidence.
JUDGED_CELLS = 40_000
# Rows on each side of an end or of an odd row. This covers three lines of header and one of data.
_CONTEXT = 4
_TYPICAL_CELLS = JUDGED_CELLS // 5  # in the other rows that are judged
_FEWEST_TYPICAL_ROWS = 4


class Shape(NamedTuple):
    """What the rows of data have in common."""

    width: int
    text_columns: set[int]

    @property
    def has_row_labels(self) -> bool:
        """Whether the first column holds text."""
        return 0 in self.text_columns

    def value_cells(self, row: Row) -> list[str]:
        """Return the cells of a row that stand in the columns of numbers."""
        return [
            cell for j, cell in enumerate(row.cells[: self.width]) if j not in self.text_columns
        ]

    def is_valueless(self, row: Row) -> bool:
        """Say whether a row has at most a label: dashes for units, or the first row of returns."""
        values = self.value_cells(row)
        if not self.text_columns and not is_missing(row.cells[0]):
            values = values[1:]  # a label that is a number, such as 20240131
        return len(values) > 1 and len(row.cells) >= self.width and all(map(is_missing, values))


def rows_to_judge(is_odd: Mask, width: int) -> list[int]:
    """Return all the rows near an end or near an odd row, and some typical rows."""
    n_rows = len(is_odd)
    window = np.ones(2 * _CONTEXT + 1)
    if n_rows * width < JUDGED_CELLS or n_rows <= window.size:
        return list(range(n_rows))
    is_odd_or_end = np.r_[True, is_odd[1:-1], True]
    is_chosen = np.convolve(is_odd_or_end, window, "same") > 0
    n_typical = min(max(_TYPICAL_CELLS // width, _FEWEST_TYPICAL_ROWS), THINNED_SIZE)
    is_chosen[:: max(n_rows // n_typical, 1)] = True
    return np.flatnonzero(is_chosen).tolist()


def find_shape(rows: list[Row]) -> Shape:
    """Judge by the rows that hold a number, and have the most common count of cells."""
    if not rows:
        raise ValueError("it is empty")
    body = [row for row in rows if any(map(is_number, row.cells))]
    if not body:
        raise ValueError(f"line {rows[-1].line}, column 1: no numbers, only {rows[-1].text[:60]!r}")
    usual_length, _ = Counter(len(row.cells) for row in body).most_common(1)[0]
    body = [row for row in body if len(row.cells) == usual_length]
    width = max(row.n_filled for row in body)

    preview = thinned(body[1:] if len(body) > 2 else body)  # the first may be a header
    text_columns: set[int] = set()
    for j in range(width):
        cells = [row.cells[j] for row in preview if not is_missing(row.cells[j])]
        n_text = sum(map(is_text, cells))
        # Among the leading labels, a few may look like numbers, so a majority is enough.
        is_leading = j == len(text_columns)
        if 0 < n_text == len(cells) or (is_leading and 2 * n_text > len(cells)):
            text_columns.add(j)
    return Shape(width, text_columns)
