"""Tell the title, the header, the labels and the data of a table apart."""

import datetime
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .cells import is_missing, is_number, is_text, is_whole
from .rows import Row, is_prose, spread
from .source import Say

_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")
_INDEX_NAME = re.compile(r"(?i)#|id|idx|index|row|rownames|no\.?|obs|date|datetime|timestamp|year")
_SUMMARY_NAME = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")


class Layout(NamedTuple):
    """The data rows, each with at least `len(names)` cells, and what their columns are."""

    rows: list[Row]
    names: list[str]
    skipped: dict[int, str]  # the columns that are not data, and why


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


def _are_distinct_whole(cells: Sequence[str]) -> bool:
    return all(map(is_whole, cells)) and len(set(cells)) == len(cells)


def _counts_up(cells: Sequence[str]) -> bool:
    return all(map(is_whole, cells)) and all(int(a) < int(b) for a, b in itertools.pairwise(cells))


def _is_sequence(cells: Sequence[str]) -> bool:
    return (
        _counts_up(cells)
        and int(cells[0]) <= 1
        and int(cells[-1]) <= int(cells[0]) + len(cells) - 1
    )


def _name_or_value(row: Row, j: int) -> ValueError:
    return ValueError(
        f"line {row.line}, column {j + 1}: {row.cells[j]!r} may be a name or a value: correct it, "
        "or give --header or --no-header"
    )


def _is_numeric_header(first: Row, rest: list[Row], width: int, text: set[int]) -> bool:
    """Judge a first row that holds numbers, as the names that pandas gives by default do."""
    if not rest:
        return False
    cells, below = first.cells[:width], [row.cells[0] for row in rest]
    if cells[0] == "" and len(cells) > 1 and all(cells[1:]):
        if 0 in text or (_counts_up(cells[1:]) and all(map(is_whole, below))):
            return True
        if len(rest) > 1 and _is_sequence(below):
            return True
    names = {j: cell for j, cell in enumerate(cells) if j not in text}
    wrong = [j for j, cell in names.items() if is_text(cell)]
    whole_rows = any(all(map(is_whole, row.cells[min(names) : width])) for row in spread(rest))
    from_zero = list(names.values()) == [str(j) for j in range(len(names))]
    if whole_rows:
        doubt = from_zero and len(names) > 2 and below[0] != str(len(names))
    elif from_zero and len(names) > 1:
        return True
    else:
        doubt = from_zero or (_counts_up(list(names.values())) and min(len(names), len(rest)) > 2)
    if wrong or doubt:
        raise _name_or_value(first, (wrong or list(names))[0])
    return False


def _has_row_names(header: Row, rows: list[Row], text: set[int]) -> bool:
    """Say whether a header that is one field short stands over R's row names."""
    names, quoted = [row.cells[0] for row in rows], header.text.startswith('"')
    if 0 in text:
        return header.filled > 1 or quoted or " " not in header.cells[0]
    if not _are_distinct_whole(names):
        return False
    if quoted and (rows[0].text.startswith('"') or _is_sequence(names)):
        return True
    if header.filled > 1 and _is_sequence(names):
        return True
    if header.filled > 1 or (_is_sequence(names) and " " not in header.cells[0]):
        raise ValueError(
            f"line {header.line}, column 1: this may be a title, or a header over row names: give "
            "--no-header, and choose the columns with --columns"
        )
    return False


def _find_header(
    above: list[Row], rows: list[Row], width: int, text: set[int], spaces: bool
) -> tuple[Row | None, list[str]]:
    """Return the header among the lines above the data, and its names, one for each column."""
    if not above:
        return None, []
    last = above[-1]
    if is_prose(last.text) and last.filled != width:
        return None, []
    if last.filled == width - 1 and (len(last.cells) < width or len(rows[0].cells) > width):
        if _has_row_names(last, rows, text):
            return last, ["", *last.cells[: width - 1]]
    elif last.filled >= width and last.filled <= max(width, len(rows[0].cells)):
        if width > 1 and not spaces and len(above) > 1:
            before = above[-2]  # the names, if the last line gives their units
            alike = before.filled == last.filled and not is_prose(before.text)
            if alike and before.line == last.line - 1 and (last.cells[0] or 0 in text):
                last = before
        return last, last.cells[: last.filled]
    if last.filled > 1 and len(last.cells) >= width > last.filled and not spaces:
        return last, last.cells[:width]
    if last.filled > 1 and not spaces and last.line == rows[0].line - 1 and width > 1:
        raise ValueError(
            f"line {last.line}, column {min(last.filled, width) + 1}: the header has "
            f"{last.filled} fields, and the rows have {width}; if it is a title, give --no-header"
        )
    return None, []


def _is_date(cell: str) -> bool:
    try:
        return len(cell) == 8 and 1800 < datetime.date.fromisoformat(cell).year < 2200
    except ValueError:
        return False


def _not_data(rows: list[Row], names: list[str], text: set[int]) -> dict[int, str]:
    skipped: dict[int, str] = {}
    for j, name in enumerate(names):
        leading = j == len(skipped) < len(names) - 1
        cells = [row.cells[j] for row in rows] if leading or j in text else []
        if not any(row.cells[j] for row in rows) and len(names) > 1 and not name:
            skipped[j] = "it is empty"
        elif j in text and (leading or not any(map(is_number, cells))):
            skipped[j] = "it holds labels"
        elif leading and any(names) and _UNNAMED.fullmatch(name):
            skipped[j] = "it is an unnamed index"
        elif leading and len(rows) > 1 and all(map(_is_date, cells)):
            skipped[j] = "it holds dates"
        elif leading and _INDEX_NAME.fullmatch(name) and _are_distinct_whole(cells):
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


def find_layout(rows: list[Row], header: bool | None, spaces: bool, say: Say) -> Layout:
    """Lay out the rows. `header` is the user's word on it; `spaces` marks that delimiter."""
    width, text = _shape(rows)
    start = _first_data_row(rows, width, text)
    first, last = rows[start], rows[start - 1]
    named_above = start and last.filled == width and not is_prose(last.text)
    if header is not False and not named_above and first.filled <= width <= len(first.cells):
        start += header or _is_numeric_header(first, rows[start + 1 :], width, text)
    elif header is not False and not start and len(rows) > 1 and len(first.cells) == width - 1:
        start += header or (
            all(map(is_whole, first.cells)) and _is_sequence(first.cells) and 0 in text
        )
    above, rows = rows[:start], rows[start:]
    below: list[Row] = []
    while len(rows) > 1 and width > 1 and rows[-1].filled == 1 and 0 not in text:
        if not re.search(r"[^\W\d]{2}.* ", rows[-1].cells[0]):
            break
        below.insert(0, rows.pop())
    if not rows:
        raise ValueError(f"line {above[-1].line}, column 1: a header with no data under it")

    found, names = (None, []) if header is False else _find_header(above, rows, width, text, spaces)
    if header is None and found and width == 1 and re.search(r"\d[.,]\d", names[0]):
        raise _name_or_value(found, 0)
    if header and found is None:
        raise ValueError(f"line {rows[0].line}, column 1: no header of {width} fields is above it")
    for row in above + below:
        if row is not found:
            say(f"skipped line {row.line}, which is not data: {row.text.strip()[:60]!r}")
    if found and any(map(is_number, names)):
        say(f"line {found.line} is read as the header; --no-header reads it as data")
    names += [""] * (width - len(names))
    _require_rectangle(rows, len(names))
    if 0 in text and len(rows) > 1 and _SUMMARY_NAME.fullmatch(rows[-1].cells[0]):
        raise ValueError(
            f"line {rows[-1].line}, column 1: {rows[-1].cells[0]!r} looks like a summary of the "
            "rows above: remove that line, or rename it"
        )
    return Layout(rows, names, _not_data(rows, names, text))
