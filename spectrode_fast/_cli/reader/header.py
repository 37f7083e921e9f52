"""Rules that tell a header from data, and find the columns' names."""

import itertools
import re
from collections.abc import Sequence

from .cells import is_missing, is_text, is_whole
from .rows import Row, is_prose, spread


def are_distinct_whole(cells: Sequence[str]) -> bool:
    """Say whether cells could be identifiers."""
    return all(map(is_whole, cells)) and len(set(cells)) == len(cells)


def _counts_up(cells: Sequence[str]) -> bool:
    return all(map(is_whole, cells)) and all(int(a) < int(b) for a, b in itertools.pairwise(cells))


def _numbers_the_rows(rows: list[Row]) -> bool:
    """Say whether the first column counts from 0 or 1. The rows may be only some of the table's."""
    cells, lines = [row.cells[0] for row in rows], rows[-1].line - rows[0].line
    return _counts_up(cells) and int(cells[0]) <= 1 and int(cells[-1]) - int(cells[0]) <= lines


def name_or_value(row: Row, j: int) -> ValueError:
    """Word the doubt."""
    return ValueError(
        f"line {row.line}, column {j + 1}: {row.cells[j]!r} may be a name or a value: correct it, "
        "or give --header or --no-header"
    )


def _has_empty_corner(cells: list[str], rest: list[Row], text: set[int]) -> bool:
    """An empty cell over labels or an index, as pandas writes it."""
    if cells[0] or len(cells) < 2 or not all(cells[1:]):
        return False
    over_whole = _counts_up(cells[1:]) and all(is_whole(row.cells[0]) for row in rest)
    return 0 in text or over_whole or (len(rest) > 1 and _numbers_the_rows(rest))


def has_named_corner(cells: list[str], rest: list[Row], text: set[int]) -> bool:
    """A plain word over dates, numbered labels or an index: Date, 0.25, 0.5."""
    below = [row.cells[0] for row in rest if row.filled > 1]
    if len(cells) < 2 or len(below) < 3 or not is_text(cells[0]):
        return False
    if re.search(r"\d", cells[0]):  # it could be one of the labels, unless it alone has words
        dates = all(re.fullmatch(r"\d+[-/.:][-/.:\d ]+", cell) for cell in below)
        return dates and not re.match(r"\d+[-/.:]", cells[0]) and any(map(str.isalpha, cells[0]))
    numbered = sum(bool(re.search(r"\d", cell)) for cell in below)  # the last may be summaries
    return numbered > 0.7 * len(below) if 0 in text else _counts_up(below)


def is_valueless(row: Row, width: int, text: set[int]) -> bool:
    """A row with at most a label: dashes for units, or the empty first row of returns."""
    cells = row.cells[not text and not is_missing(row.cells[0]) : width]
    values = [cell for j, cell in enumerate(cells) if j not in text]
    return len(values) > 1 and len(row.cells) >= width and all(map(is_missing, values))


def is_short_header(first: Row, text: set[int]) -> bool:
    """The numbers of the columns, over row names that have no heading."""
    return 0 in text and _counts_up(first.cells) and int(first.cells[-1]) <= len(first.cells)


def is_numeric_header(first: Row, rest: list[Row], width: int, text: set[int]) -> bool:
    """Judge a first row that holds numbers, or stop if it could be either."""
    if not rest:
        return False
    cells = first.cells[:width]
    if _has_empty_corner(cells, rest, text) or has_named_corner(cells, rest, text):
        return True
    names = {j: cell for j, cell in enumerate(cells) if j not in text}
    wrong = [j for j, cell in names.items() if is_text(cell)]
    whole_rows = any(all(map(is_whole, row.cells[min(names) : width])) for row in spread(rest))
    from_zero = list(names.values()) == [str(j) for j in range(len(names))]
    if whole_rows:
        doubt = from_zero and len(names) > 2 and rest[0].cells[0] != str(len(names))
    elif from_zero and len(names) > 1:  # the names that pandas gives by default
        return True
    else:
        doubt = from_zero or (_counts_up(list(names.values())) and min(len(names), len(rest)) > 2)
    if wrong or doubt:
        raise name_or_value(first, (wrong or list(names))[0])
    return False


def _most_telling(above: list[Row], text: set[int]) -> Row:
    """Of stacked header lines, such as names over units, take the first with the most names."""
    stack = above[-1:]
    for before in above[-2:-4:-1]:
        alike = before.filled == stack[0].filled and not is_prose(before.text)
        if not (alike and before.line == stack[0].line - 1 and (stack[0].cells[0] or 0 in text)):
            break
        stack.insert(0, before)
    return max(stack, key=lambda row: len(set(row.cells[0 in text : row.filled]) - {""}))


def _has_row_names(header: Row, rows: list[Row], text: set[int]) -> bool:
    """Say whether a header that is one field short stands over R's row names."""
    names, quoted = [row.cells[0] for row in rows], header.text.startswith('"')
    if 0 in text:
        return header.filled > 1 or quoted or " " not in header.cells[0]
    if not are_distinct_whole(names):
        return False
    if quoted and (rows[0].text.startswith('"') or _numbers_the_rows(rows)):
        return True
    if header.filled > 1 and _numbers_the_rows(rows):
        return True
    if header.filled > 1 or (_numbers_the_rows(rows) and " " not in header.cells[0]):
        raise ValueError(
            f"line {header.line}, column 1: this may be a title, or a header over row names: give "
            "--no-header, and choose the columns with --columns"
        )
    return False


def find_header(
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
        last = _most_telling(above, text) if width > 1 and not spaces else last
        return last, last.cells[: last.filled]
    if last.filled > 1 and len(last.cells) >= width > last.filled and not spaces:
        return last, last.cells[:width]
    if last.filled > 1 and not spaces and last.line == rows[0].line - 1 and width > 1:
        raise ValueError(
            f"line {last.line}, column {min(last.filled, width) + 1}: the header has "
            f"{last.filled} fields, and the rows have {width}; if it is a title, give --no-header"
        )
    return None, []
