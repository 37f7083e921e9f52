"""Tell the title, the header, the labels and the data of a table apart."""

import re
from collections import Counter
from typing import NamedTuple

from . import header as rules
from .cells import is_missing, is_number, is_text, is_whole
from .rows import Row, is_prose, spread
from .source import Say

_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")
_INDEX_NAME = re.compile(r"(?i)#|id|idx|index|row|rownames|no\.?|obs|date|datetime|timestamp|year")
_DATE = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
Shape = tuple[int, set[int]]  # the width of the table, and which of its columns hold text


class Layout(NamedTuple):
    """The data rows that were looked at, and what their columns are."""

    rows: list[Row]
    names: list[str]
    skipped: dict[int, str]  # the columns that are not data, and why


def _shape(rows: list[Row]) -> Shape:
    body = [row for row in rows if any(map(is_number, row.cells))]
    if not body:
        if not rows:
            raise ValueError("it is empty")
        raise ValueError(f"line {rows[-1].line}, column 1: no numbers, only {rows[-1].text[:60]!r}")
    counts = Counter(len(row.cells) for row in body)
    usual = max(counts, key=lambda count: counts[count])
    body = [row for row in body if len(row.cells) == usual]
    width, sample = max(row.filled for row in body), spread(body[len(body) > 2 :])
    text: set[int] = set()
    for j in range(width):
        cells = [row.cells[j] for row in sample if not is_missing(row.cells[j])]
        count = sum(map(is_text, cells))
        # Among leading labels, a few may look like numbers.
        if count and (count == len(cells) or (j == len(text) and 2 * count > len(cells))):
            text.add(j)
    return width, text


def _looks_like_data(row: Row, width: int, text: set[int]) -> bool:
    cells = row.cells[: max(row.filled, 1)]
    if row.filled <= width <= len(row.cells):
        cells = [cell for j, cell in enumerate(row.cells[:width]) if j not in text]
        misspelt = width == 1 and re.fullmatch(r"[-+]?[\d.,]+\S?[\d.,]*", cells[0])
        gaps = all(map(is_missing, cells)) and (any(cells) or width == 1)
        padded_title = row.filled < width and is_text(row.cells[0]) and 0 not in text
        numbers = list(filter(is_number, cells))
        words = sum(map(is_text, cells)) > len(numbers) and all(map(is_whole, numbers))
        return bool(misspelt or gaps or (numbers and not (padded_title or words)))
    return sum(map(is_number, cells)) > sum(map(is_text, cells))


def _first_data_row(rows: list[Row], width: int, text: set[int]) -> int:
    for i, row in enumerate(rows):
        # An empty cell between a title and the header is no missing value.
        ahead = rows[i : i + (1 if any(map(is_number, row.cells)) else 2)]
        if all(_looks_like_data(each, width, text) for each in ahead):
            return i
    return 0


def _is_unnamed_index(names: list[str], j: int, cells: list[str]) -> bool:
    """After a named column of labels, fractions with no name are data."""
    first = all(map(_UNNAMED.fullmatch, names[:j]))
    return bool(any(names) and _UNNAMED.fullmatch(names[j])) and (
        first or all(map(is_whole, cells))
    )


def _not_data(rows: list[Row], names: list[str], text: set[int]) -> dict[int, str]:
    skipped: dict[int, str] = {}
    for j, name in enumerate(names):
        leading = j == len(skipped) < len(names) - 1
        cells = [row.cells[j] for row in rows] if leading or j in text else []
        if not any(row.cells[j] for row in rows) and len(names) > 1 and not name:
            skipped[j] = "it is empty"
        elif j in text and (leading or not any(map(is_number, cells))):
            if len(rows) == 1 and re.search(r"\d\.\d", cells[0]):
                raise rules.name_or_value(rows[0], j)
            skipped[j] = "it holds labels"
        elif leading and _is_unnamed_index(names, j, cells):
            skipped[j] = "it is an unnamed index"
        elif leading and len(rows) > 1 and all(map(_DATE.fullmatch, cells)):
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
                f"field{'s' * (count > 1)}, and the others have {width}"
            )


def _is_numeric(row: Row) -> bool:
    return 2 * sum(map(is_number, row.cells[:20])) >= min(row.filled, 20) > 0


def _first_table(rows: list[Row], say: Say) -> list[Row]:
    """Stop at a blank line that has data before it, and a heading and more data after it."""
    run = 0
    for i, row in enumerate(rows if rows and rows[-1].line - rows[0].line >= len(rows) else []):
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


def _past_numeric_header(rows: list[Row], start: int, shape: Shape, header: bool | None) -> int:
    """Move the start of the data past a header that holds numbers."""
    (width, text), first, rest = shape, rows[start], rows[start + 1 :]
    if header is False:
        return start
    if start and rows[start - 1].filled == width and not is_prose(rows[start - 1].text):
        # The line above gives names. This one may give more, if those do not tell columns apart.
        vague = len(set(rows[start - 1].cells[:width])) < width
        vague |= bool(rest) and rules.is_valueless(rest[0], width, text)
        return start + (vague and rules.has_named_corner(first.cells[:width], rest, text))
    if first.filled <= width <= len(first.cells):
        return start + (header or rules.is_numeric_header(first, rest, width, text))
    if not start and rest and len(first.cells) == width - 1:
        return header or rules.is_short_header(first, text)
    return start


def _without_footnotes(rows: list[Row], shape: Shape) -> list[Row]:
    """Drop last lines that are one cell of several words."""
    end, (width, text) = len(rows), shape
    while end > 1 and width > 1 and rows[end - 1].filled == 1:
        padded_label = 0 in text and len(rows[end - 1].cells) >= width
        if padded_label or not re.search(r"[^\W\d]{2}.* ", rows[end - 1].cells[0]):
            break
        end -= 1
    return rows[:end]


def find_layout(rows: list[Row], header: bool | None, spaces: bool, say: Say) -> Layout:
    """Lay out the rows. `header` is the user's word on it; `spaces` marks that delimiter."""
    rows = _first_table(rows, say)
    width, text = shape = _shape(rows)
    start = _past_numeric_header(rows, _first_data_row(rows, width, text), shape, header)
    while start < len(rows) - 1 and start and rules.is_valueless(rows[start], width, text):
        start += 1
    above = [row for row in rows[:start] if not rules.is_valueless(row, width, text)]
    body = _without_footnotes(rows[start:], shape)
    if not body:
        raise ValueError(f"line {rows[-1].line}, column 1: a header with no data under it")

    found, names = None, list[str]()
    if header is not False:
        found, names = rules.find_header(above, body, width, text, spaces)
    if header is None and found and width == 1 and re.search(r"\d[.,]\d", names[0]):
        raise rules.name_or_value(found, 0)
    if header and found is None:
        raise ValueError(f"line {body[0].line}, column 1: no header of {width} fields is above it")
    for row in rows[:start] + rows[start + len(body) :]:
        if row is not found:
            say(f"skipped line {row.line}, which is not data: {row.text.strip()[:60]!r}")
    if found and any(map(is_number, names)):
        say(f"line {found.line} is read as the header; --no-header reads it as data")
    names += [""] * (width - len(names))
    _require_rectangle(body, len(names))
    return Layout(body, names, _not_data(body, names, text))
