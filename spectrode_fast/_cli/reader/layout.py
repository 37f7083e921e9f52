"""Find where the data start and end, in text or in a sheet: past titles, and before footnotes."""

import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from . import dates
from .cells import Row, is_missing, is_number, is_text, is_whole, thinned
from .header import find_header, is_header_with_numbers, name_or_value_error
from .label_columns import find_label_columns
from .request import Request, Say, counted
from .shape import Shape, find_shape
from .table import Contents

_MISPRINTED_NUMBER = re.compile(r"[-+]?[\d.,]+\S?[\d.,]*")  # with one stray character: 1.2x5
_PHRASE = re.compile(r"[^\W\d]{2}.* ")  # two letters, and a space somewhere after them
_LEADING_CELLS = 20  # stand for their row in the search for a second table, to save time
_FEWEST_TABLE_ROWS = 3  # fewer rows of numbers before a blank line are taken as part of a title


class Layout(NamedTuple):
    """The rows of data that were judged, and what their columns are."""

    rows: list[Row]
    names: list[str]
    skipped: dict[int, str]  # the columns that are not data, and why

    @property
    def span(self) -> range:
        """The lines from the first row of data to the last, from 0."""
        return range(self.rows[0].line - 1, self.rows[-1].line)

    def contents(
        self,
        row_places: list[int],
        *,
        numbers: Callable[[list[int]], Floats],
        labels: Callable[[int], list[str]],
    ) -> Contents:
        """Join the layout to a format's functions for reading whole columns."""
        return Contents(
            names=self.names,
            skipped=self.skipped,
            row_places=np.array(row_places),
            row_unit="line",
            numbers=numbers,
            labels=labels,
            preview=lambda j: [row.cells[j] for row in thinned(self.rows)],
            typed_times={},
        )


def _is_mostly_numbers(row: Row) -> bool:
    n_cells = min(row.n_filled, _LEADING_CELLS)
    return n_cells > 0 and 2 * sum(map(is_number, row.cells[:_LEADING_CELLS])) >= n_cells


def _first_table(rows: list[Row], say: Say) -> list[Row]:
    """Cut the rows at a blank line that has data before it, and a heading and data after it."""
    if not rows or rows[-1].line - rows[0].line < len(rows):  # no line is blank
        return rows
    run_length = 0  # the consecutive rows of numbers before this row
    for i, row in enumerate(rows):
        previous = rows[i - 1]
        is_heading = row.n_filled < previous.n_filled and is_text(row.cells[0])
        if _is_mostly_numbers(row) and not is_heading:
            run_length += 1
        elif run_length < _FEWEST_TABLE_ROWS or row.line == previous.line + 1:
            run_length = 0
        elif later_data := list(filter(_is_mostly_numbers, rows[i + 1 :])):
            # If what follows is wider and longer, the rows so far were a list of settings.
            if later_data[-1].n_filled > previous.n_filled and len(later_data) > run_length:
                break
            say(f"read the first table only: a second starts at line {row.line}")
            return rows[:i]
    return rows


def _looks_like_data(row: Row, shape: Shape) -> bool:
    if not row.has_width(shape.width):  # a ragged row of numbers is data, to be refused later
        cells = row.cells[: max(row.n_filled, 1)]
        return sum(map(is_number, cells)) > sum(map(is_text, cells))
    cells = shape.value_cells(row)
    if shape.width == 1 and _MISPRINTED_NUMBER.fullmatch(cells[0]):
        return True
    if all(map(is_missing, cells)):
        return any(cells) or shape.width == 1
    numbers = list(filter(is_number, cells))
    is_title = row.n_filled < shape.width and is_text(row.cells[0]) and not shape.has_row_labels
    # Some names may be whole numbers, as in: height, weight, 2024.
    are_names = sum(map(is_text, cells)) > len(numbers) and all(map(is_whole, numbers))
    return bool(numbers) and not (is_title or are_names)


def _end_of_settings(rows: list[Row], shape: Shape) -> int:
    """Return the last row of names above the dates, if the rows are dated, and otherwise 0.

    Numbers above that row are settings, such as the Federal Reserve's "Multiplier:,1,1".
    """
    undated = itertools.takewhile(lambda row: not re.search(r"\d", row.cells[0]), rows)
    last_names = 0
    for i, row in enumerate(undated):
        if row.n_filled == shape.width and all(map(is_text, shape.value_cells(row))):
            last_names = i
    if last_names == 0:
        return 0
    labels = [row.cells[0] for row in thinned(rows[last_names + 1 :])]
    is_dated = bool(labels) and dates.preview_readings("", labels).are_dates
    return last_names if is_dated else 0


def _first_like_data(rows: list[Row], shape: Shape) -> int:
    for i in range(_end_of_settings(rows, shape), len(rows)):
        row = rows[i]
        # A row with no number needs data after it: an empty cell may lie under a title.
        n_needed = 1 if any(map(is_number, row.cells)) else 2
        if all(_looks_like_data(each, shape) for each in rows[i : i + n_needed]):
            return i
    return 0


def _start_of_data(rows: list[Row], shape: Shape, *, header: bool | None) -> int:
    """Return the first row of data. `header` is what the user said, if anything."""
    start = _first_like_data(rows, shape)
    if header is not False and is_header_with_numbers(rows, start, shape, declared=bool(header)):
        start += 1
    while 0 < start < len(rows) - 1 and shape.is_valueless(rows[start]):
        start += 1
    return start


def _is_footnote(row: Row, rows: list[Row], shape: Shape) -> bool:
    """Say whether one of the last `rows` is a single cell of several words."""
    if shape.width <= 1 or row.n_filled != 1 or not _PHRASE.search(row.cells[0]):
        return False
    if not (shape.has_row_labels and len(row.cells) >= shape.width):
        return True
    # It is padded to the full width, so it may be a label whose values are missing. A footnote has
    # at least two words more than any label.
    label_lengths = [len(each.cells[0].split()) for each in rows if each.n_filled > 1]
    return len(row.cells[0].split()) >= max(label_lengths, default=0) + 2


def _without_footnotes(rows: list[Row], shape: Shape) -> list[Row]:
    end = len(rows)
    while end > 1 and _is_footnote(rows[end - 1], rows, shape):
        end -= 1
    return rows[:end]


def _require_rectangle(rows: list[Row], width: int) -> None:
    for row in rows:
        if not row.has_width(width):
            n_fields = max(row.n_filled, min(len(row.cells), width))
            raise ValueError(
                f"line {row.line}, column {min(n_fields, width) + 1}: this row has "
                f"{counted(n_fields, 'field')}, and the others have {width}"
            )


def find_layout(rows: list[Row], request: Request, *, split_at_spaces: bool) -> Layout:
    """Tell the header and the data from the rest, and report each row that is skipped."""
    if request.missing_words:
        for row in rows:
            row.cells[:] = ["NA" if cell in request.missing_words else cell for cell in row.cells]
    rows = _first_table(rows, request.say)
    shape = find_shape(rows)
    start = _start_of_data(rows, shape, header=request.header)
    body = _without_footnotes(rows[start:], shape)
    if not body:
        raise ValueError(f"line {rows[-1].line}, column 1: a header with no data under it")

    above = []
    if request.header is not False:
        above = [row for row in rows[:start] if not shape.is_valueless(row)]
    header, names = find_header(above, body, shape, split_at_spaces=split_at_spaces)
    if request.header and header is None:
        raise ValueError(
            f"line {body[0].line}, column 1: no header of {shape.width} fields is above it"
        )
    if header and request.header is None and shape.width == 1 and re.search(r"\d[.,]\d", names[0]):
        raise name_or_value_error(header, 0)

    for row in rows[:start] + rows[start + len(body) :]:
        if row is not header:
            request.say(f"skipped line {row.line}, which is not data: {row.text.strip()[:60]!r}")
    if header and any(map(is_number, names)):
        request.say(f"line {header.line} is read as the header; --no-header reads it as data")
    names += [""] * (shape.width - len(names))
    _require_rectangle(body, len(names))
    return Layout(body, names, find_label_columns(body, names, shape.text_columns))
