"""Rules that tell a header from data, and find the columns' names."""

import itertools
import re
from collections.abc import Sequence

from .cells import Row, is_missing, is_text, is_whole, spread

_LONG_COUNT = 8  # whole numbers; ratings or counts do not run 1, 2, ... so far by chance


def are_distinct_whole(cells: Sequence[str]) -> bool:
    """Say whether cells could be identifiers."""
    return all(map(is_whole, cells)) and len(set(cells)) == len(cells)


def _counts_up(cells: Sequence[str]) -> bool:
    return all(map(is_whole, cells)) and all(int(a) < int(b) for a, b in itertools.pairwise(cells))


def _numbers_the_rows(rows: list[Row]) -> bool:
    """Say whether the first column counts from 0 or 1. The rows may be only some of the table's."""
    cells = [row.cells[0] for row in rows]
    lines = rows[-1].line - rows[0].line
    return _counts_up(cells) and int(cells[0]) <= 1 and int(cells[-1]) - int(cells[0]) <= lines


def _is_run(cells: Sequence[str]) -> bool:
    """Say whether cells are consecutive whole numbers, in any order."""
    if not (cells and are_distinct_whole(cells)):
        return False
    return max(map(int, cells)) - min(map(int, cells)) == len(cells) - 1


def name_or_value(row: Row, j: int) -> ValueError:
    """Word the doubt. --no-header cannot make a number of text, so it is offered for a number."""
    remedy = (
        "correct it, or give --header" if is_text(row.cells[j]) else "give --header or --no-header"
    )
    return ValueError(
        f"line {row.line}, column {j + 1}: {row.cells[j]!r} may be a name or a value: {remedy}"
    )


def _has_empty_corner(cells: list[str], rest: list[Row], text_columns: set[int]) -> bool:
    """An empty cell over labels or an index, as pandas writes it."""
    if cells[0] or len(cells) < 2 or not all(cells[1:]):
        return False
    over_whole = _counts_up(cells[1:]) and all(is_whole(row.cells[0]) for row in rest)
    return 0 in text_columns or over_whole or (len(rest) > 1 and _numbers_the_rows(rest))


def has_named_corner(cells: list[str], rest: list[Row], text_columns: set[int]) -> bool:
    """A plain word over dates, numbered labels or an index: Date, 0.25, 0.5."""
    below = [row.cells[0] for row in rest if row.filled > 1]
    if len(cells) < 2 or len(below) < 3 or not is_text(cells[0]):
        return False
    if re.search(r"\d", cells[0]):  # it could be one of the labels, unless it alone has words
        dates = all(re.fullmatch(r"\d+[-/.:][-/.:\d ]+", cell) for cell in below)
        return dates and not re.match(r"\d+[-/.:]", cells[0]) and any(map(str.isalpha, cells[0]))
    numbered = sum(bool(re.search(r"\d", cell)) for cell in below)  # the last may be summaries
    return numbered > 0.7 * len(below) if 0 in text_columns else _counts_up(below)


def is_valueless(row: Row, width: int, text_columns: set[int]) -> bool:
    """A row with at most a label: dashes for units, or the empty first row of returns."""
    has_label = not text_columns and not is_missing(row.cells[0])
    cells = row.cells[1 if has_label else 0 : width]
    values = [cell for j, cell in enumerate(cells) if j not in text_columns]
    return len(values) > 1 and len(row.cells) >= width and all(map(is_missing, values))


def is_short_header(first: Row, text_columns: set[int]) -> bool:
    """The numbers of the columns, over row names that have no heading."""
    return (
        0 in text_columns and _counts_up(first.cells) and int(first.cells[-1]) <= len(first.cells)
    )


def is_numeric_header(first: Row, rest: list[Row], width: int, text_columns: set[int]) -> bool:
    """Judge a first row that holds numbers, or stop if it could be either."""
    if not rest:
        return False
    cells = first.cells[:width]
    if _has_empty_corner(cells, rest, text_columns) or has_named_corner(cells, rest, text_columns):
        return True
    columns = [j for j in range(width) if j not in text_columns]
    for j in columns:
        if is_text(cells[j]):
            raise name_or_value(first, j)
    names = [cells[j] for j in columns]
    counts_from = names[0] if _counts_up(names) and _is_run(names) else None
    if any(all(is_whole(cell) for cell in row.cells[columns[0] : width]) for row in spread(rest)):
        # Among whole numbers, 1, 2, 3 may be a sample: of rankings, say, as the next row shows.
        next_is_alike = _is_run(rest[0].cells[columns[0] : width])
        if counts_from in ("0", "1") and len(names) >= _LONG_COUNT and not next_is_alike:
            return True
        doubt = counts_from == "0" and len(names) > 2 and rest[0].cells[0] != str(len(names))
    elif (counts_from == "0" and len(names) > 1) or (counts_from == "1" and len(names) > 2):
        return True
    else:
        doubt = counts_from == "0" or (_counts_up(names) and min(len(names), len(rest)) > 2)
    if doubt:
        raise name_or_value(first, columns[0])
    return False


def _most_telling(above: list[Row], text_columns: set[int]) -> Row:
    """Of stacked header lines, such as names over units, take the first with the most names."""
    stack = above[-1:]
    for before in above[-2:-4:-1]:
        alike = before.filled == stack[0].filled and not before.is_sentence
        if not (
            alike and before.line == stack[0].line - 1 and (stack[0].cells[0] or 0 in text_columns)
        ):
            break
        stack.insert(0, before)
    first = 1 if 0 in text_columns else 0
    return max(stack, key=lambda row: len(set(row.cells[first : row.filled]) - {""}))


def _has_row_names(header: Row, rows: list[Row], text_columns: set[int]) -> bool:
    """Say whether a header that is one field short stands over R's row names."""
    names = [row.cells[0] for row in rows]
    quoted = header.text.startswith('"')
    if 0 in text_columns:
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
    above: list[Row], rows: list[Row], width: int, text_columns: set[int], split_at_spaces: bool
) -> tuple[Row | None, list[str]]:
    """Return the header among the lines above the data, and its names, one for each column."""
    if not above:
        return None, []
    last = above[-1]
    if last.is_sentence and last.filled != width:
        return None, []
    if last.filled == width - 1 and (len(last.cells) < width or len(rows[0].cells) > width):
        if _has_row_names(last, rows, text_columns):
            return last, ["", *last.cells[: width - 1]]
    elif last.filled >= width and last.filled <= max(width, len(rows[0].cells)):
        last = _most_telling(above, text_columns) if width > 1 and not split_at_spaces else last
        return last, last.cells[: last.filled]
    if last.filled > 1 and len(last.cells) >= width > last.filled and not split_at_spaces:
        return last, last.cells[:width]
    if last.filled > 1 and not split_at_spaces and last.line == rows[0].line - 1 and width > 1:
        raise ValueError(
            f"line {last.line}, column {min(last.filled, width) + 1}: the header has "
            f"{last.filled} fields, and the rows have {width}; if it is a title, give --no-header"
        )
    return None, []
