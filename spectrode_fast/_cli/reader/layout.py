"""Tell the title, the header, the labels and the data apart, in text or in a sheet."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats
from . import dates
from . import header as rules
from .cells import Row, is_missing, is_number, is_text, is_whole, spread
from .request import Request, Say
from .table import Contents

JUDGED_CELLS = 40_000  # the layout of a larger table is found from some of its rows
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")  # as pandas and R's readr write it
_INDEX_NAME = re.compile(r"(?i)#|id|idx|index|row|rownames|no\.?|obs|date|datetime|timestamp|year")


class Layout(NamedTuple):
    """The data rows that were looked at, and what their columns are."""

    rows: list[Row]
    names: list[str]
    skipped: dict[int, str]  # the columns that are not data, and why

    @property
    def span(self) -> range:
        """The lines from the first row of data to the last, from 0."""
        return range(self.rows[0].line - 1, self.rows[-1].line)

    def contents(
        self,
        lines: list[int],
        numbers: Callable[[list[int]], Floats],
        labels: Callable[[int], list[str]],
    ) -> Contents:
        """Join the layout to a format's ways of reading the whole of some columns."""
        return Contents(
            names=self.names,
            skipped=self.skipped,
            lines=np.array(lines),
            unit="line",
            numbers=numbers,
            labels=labels,
            glance=lambda j: [row.cells[j] for row in spread(self.rows)],
            times={},
        )


def telling_rows(is_odd: NDArray[np.bool_], width: int) -> list[int]:
    """Return some typical rows, and all within four of an end or of an odd row."""
    n_rows = len(is_odd)
    if n_rows * width < JUDGED_CELLS or n_rows < 10:
        return list(range(n_rows))
    chosen = np.convolve(np.r_[True, is_odd[1:-1], True], np.ones(9), "same") > 0
    n_typical = min(max(JUDGED_CELLS // 5 // width, 4), 100)
    chosen[:: max(n_rows // n_typical, 1)] = True
    return np.flatnonzero(chosen).tolist()


def _shape(rows: list[Row]) -> tuple[int, set[int]]:
    """Return the width of the table, and which of its columns hold text."""
    body = [row for row in rows if any(map(is_number, row.cells))]
    if not body:
        if not rows:
            raise ValueError("it is empty")
        raise ValueError(f"line {rows[-1].line}, column 1: no numbers, only {rows[-1].text[:60]!r}")
    counts = Counter(len(row.cells) for row in body)
    usual = max(counts, key=lambda count: counts[count])
    body = [row for row in body if len(row.cells) == usual]
    width = max(row.filled for row in body)
    sample = spread(body[1:] if len(body) > 2 else body)  # the first may be a header
    text_columns: set[int] = set()
    for j in range(width):
        cells = [row.cells[j] for row in sample if not is_missing(row.cells[j])]
        count = sum(map(is_text, cells))
        # Among leading labels, a few may look like numbers.
        if count and (count == len(cells) or (j == len(text_columns) and 2 * count > len(cells))):
            text_columns.add(j)
    return width, text_columns


def _looks_like_data(row: Row, width: int, text_columns: set[int]) -> bool:
    cells = row.cells[: max(row.filled, 1)]
    if row.filled <= width <= len(row.cells):
        cells = [cell for j, cell in enumerate(row.cells[:width]) if j not in text_columns]
        misspelt = width == 1 and re.fullmatch(r"[-+]?[\d.,]+\S?[\d.,]*", cells[0])
        gaps = all(map(is_missing, cells)) and (any(cells) or width == 1)
        padded_title = row.filled < width and is_text(row.cells[0]) and 0 not in text_columns
        numbers = list(filter(is_number, cells))
        words = sum(map(is_text, cells)) > len(numbers) and all(map(is_whole, numbers))
        return bool(misspelt or gaps or (numbers and not (padded_title or words)))
    return sum(map(is_number, cells)) > sum(map(is_text, cells))


def _first_data_row(rows: list[Row], width: int, text_columns: set[int]) -> int:
    for i, row in enumerate(rows):
        # An empty cell between a title and the header is no missing value.
        ahead = rows[i : i + (1 if any(map(is_number, row.cells)) else 2)]
        if all(_looks_like_data(each, width, text_columns) for each in ahead):
            return i
    return 0


def _is_unnamed_index(names: list[str], j: int, cells: list[str]) -> bool:
    """After a named column of labels, fractions with no name are data."""
    first = all(map(_UNNAMED.fullmatch, names[:j]))
    return bool(any(names) and _UNNAMED.fullmatch(names[j])) and (
        first or all(map(is_whole, cells))
    )


def _holds_dates_in_digits(name: str, cells: list[str]) -> bool:
    """Days such as 20240131; or months or years, if a word among them shows them to be labels."""
    if all(map(dates.COMPACT_DAY.fullmatch, cells)):
        return True
    has_word = any(is_text(cell) for cell in cells if not cell[-1:].isdigit())
    return has_word and dates.glance_at(name, cells).are_dates


def _not_data(rows: list[Row], names: list[str], text_columns: set[int]) -> dict[int, str]:
    skipped: dict[int, str] = {}
    for j, name in enumerate(names):
        leading = j == len(skipped) < len(names) - 1
        cells = [row.cells[j] for row in rows] if leading or j in text_columns else []
        if not any(row.cells[j] for row in rows) and len(names) > 1 and not name:
            skipped[j] = "it is empty"
        elif j in text_columns and (leading or not any(map(is_number, cells))):
            if len(rows) == 1 and re.search(r"\d\.\d", cells[0]):
                raise rules.name_or_value(rows[0], j)
            skipped[j] = "it holds labels"
        elif leading and _is_unnamed_index(names, j, cells):
            skipped[j] = "it is an unnamed index"
        elif leading and len(rows) > 1 and _holds_dates_in_digits(name, cells):
            skipped[j] = "it holds dates"
        elif leading and _INDEX_NAME.fullmatch(name) and rules.are_distinct_whole(cells):
            skipped[j] = "it is an index"
    return skipped


def _require_rectangle(rows: list[Row], width: int) -> None:
    for row in rows:
        if not row.filled <= width <= len(row.cells):
            count = max(row.filled, min(len(row.cells), width))
            raise ValueError(
                f"line {row.line}, column {min(count, width) + 1}: this row has {count} "
                f"field{'s' if count > 1 else ''}, and the others have {width}"
            )


def _is_numeric(row: Row) -> bool:
    return 2 * sum(map(is_number, row.cells[:20])) >= min(row.filled, 20) > 0


def _first_table(rows: list[Row], say: Say) -> list[Row]:
    """Stop at a blank line that has data before it, and a heading and more data after it."""
    run = 0  # of rows of numbers
    has_blank_line = bool(rows) and rows[-1].line - rows[0].line >= len(rows)
    for i, row in enumerate(rows if has_blank_line else []):
        if _is_numeric(row) and not (row.filled < rows[i - 1].filled and is_text(row.cells[0])):
            run += 1
        elif run < 3 or row.line == rows[i - 1].line + 1:
            run = 0
        elif later := [each for each in rows[i + 1 :] if _is_numeric(each)]:
            # A short list of settings may stand before the one real table.
            if later[-1].filled > rows[i - 1].filled and len(later) > run:
                break
            say(f"read the first table only: a second starts at line {row.line}")
            return rows[:i]
    return rows


def _past_numeric_header(
    rows: list[Row], start: int, width: int, text_columns: set[int], header: bool | None
) -> int:
    """Move the start of the data past a header that holds numbers."""
    first = rows[start]
    rest = rows[start + 1 :]
    if header is False:
        return start
    if start and rows[start - 1].filled == width and not rows[start - 1].is_sentence:
        # The line above gives names. This one may give more, if those do not tell columns apart.
        is_vague = len(set(rows[start - 1].cells[:width])) < width
        is_vague |= bool(rest) and rules.is_valueless(rest[0], width, text_columns)
        is_header = is_vague and rules.has_named_corner(first.cells[:width], rest, text_columns)
    elif first.filled <= width <= len(first.cells):
        is_header = header or rules.is_numeric_header(first, rest, width, text_columns)
    elif not start and rest and len(first.cells) == width - 1:
        is_header = header or rules.is_short_header(first, text_columns)
    else:
        is_header = False
    return start + 1 if is_header else start


def _without_footnotes(rows: list[Row], width: int, text_columns: set[int]) -> list[Row]:
    """Drop last lines that are one cell of several words."""
    end = len(rows)
    while end > 1 and width > 1 and rows[end - 1].filled == 1:
        last = rows[end - 1]
        if not re.search(r"[^\W\d]{2}.* ", last.cells[0]):
            break
        # Padded to the full width, it may be a label with gaps, unless it is much the wordiest.
        most_words = max(len(row.cells[0].split()) if row.filled > 1 else 0 for row in rows)
        is_padded = 0 in text_columns and len(last.cells) >= width
        if is_padded and len(last.cells[0].split()) <= most_words + 1:
            break
        end -= 1
    return rows[:end]


def find_layout(rows: list[Row], request: Request, *, split_at_spaces: bool) -> Layout:
    """Lay out the rows, and say which are not data."""
    header = request.header
    for row in rows if request.missing_words else []:
        row.cells[:] = ["NA" if cell in request.missing_words else cell for cell in row.cells]
    rows = _first_table(rows, request.say)
    width, text_columns = _shape(rows)
    start = _past_numeric_header(
        rows, _first_data_row(rows, width, text_columns), width, text_columns, header
    )
    while 0 < start < len(rows) - 1 and rules.is_valueless(rows[start], width, text_columns):
        start += 1
    above = [row for row in rows[:start] if not rules.is_valueless(row, width, text_columns)]
    body = _without_footnotes(rows[start:], width, text_columns)
    if not body:
        raise ValueError(f"line {rows[-1].line}, column 1: a header with no data under it")

    found, names = rules.find_header(
        [] if header is False else above, body, width, text_columns, split_at_spaces
    )
    if header is None and found and width == 1 and re.search(r"\d[.,]\d", names[0]):
        raise rules.name_or_value(found, 0)
    if header and found is None:
        raise ValueError(f"line {body[0].line}, column 1: no header of {width} fields is above it")
    for row in rows[:start] + rows[start + len(body) :]:
        if row is not found:
            request.say(f"skipped line {row.line}, which is not data: {row.text.strip()[:60]!r}")
    if found and any(map(is_number, names)):
        request.say(f"line {found.line} is read as the header; --no-header reads it as data")
    names += [""] * (width - len(names))
    _require_rectangle(body, len(names))
    return Layout(body, names, _not_data(body, names, text_columns))
