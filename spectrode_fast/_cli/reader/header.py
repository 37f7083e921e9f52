"""Tell a header from data, and find the columns' names. The corner is a header's first cell."""

import itertools
import re
from collections.abc import Sequence

from . import dates
from .cells import Row, are_distinct_whole, is_text, is_whole, thinned
from .shape import Shape

_LONG_COUNT = 8  # whole numbers; ratings or counts do not run 1, 2, ... so far by chance
_YEAR = re.compile(dates.YEAR)
_MOST_HEADER_LINES = 3  # such as groups, names and units
_NUMBERED_LABELS = 0.7  # the fraction of labels with a digit; the last ones may be summaries


def _are_rising_whole(cells: Sequence[str]) -> bool:
    return all(map(is_whole, cells)) and all(int(a) < int(b) for a, b in itertools.pairwise(cells))


def _are_consecutive(cells: Sequence[str]) -> bool:
    """Say whether cells are consecutive whole numbers, in any order."""
    if not (cells and are_distinct_whole(cells)):
        return False
    return max(map(int, cells)) - min(map(int, cells)) == len(cells) - 1


def _are_years(cells: Sequence[str]) -> bool:
    """Say whether cells are three or more consecutive years, oldest or newest first."""
    is_run = _are_consecutive(cells) and (
        _are_rising_whole(cells) or _are_rising_whole(cells[::-1])
    )
    return is_run and len(cells) > 2 and bool(_YEAR.fullmatch(cells[0]))


def _are_numbered(rows: list[Row]) -> bool:
    """Say whether the first column counts from 0 or 1. The rows may be only some of the table's."""
    cells = [row.cells[0] for row in rows]
    if not _are_rising_whole(cells):
        return False
    first = int(cells[0])
    return first <= 1 and int(cells[-1]) - first <= rows[-1].line - rows[0].line


def name_or_value_error(row: Row, j: int) -> ValueError:
    """Return the error for a cell that may belong to a header or to the data."""
    if is_text(row.cells[j]):  # --no-header cannot make a number of it
        remedy = "correct it, or give --header"
    else:
        remedy = "give --header or --no-header"
    return ValueError(
        f"line {row.line}, column {j + 1}: {row.cells[j]!r} may be a name or a value: {remedy}"
    )


def _has_empty_corner(cells: list[str], below: list[Row], shape: Shape) -> bool:
    """Recognise an empty cell over labels or an index, as pandas writes it."""
    corner, *names = cells
    if corner or not names or not all(names):
        return False
    if shape.has_row_labels:
        return True
    if _are_rising_whole(names) and all(is_whole(row.cells[0]) for row in below):
        return True
    return len(below) > 1 and _are_numbered(below)


def _has_named_corner(cells: list[str], below: list[Row], shape: Shape) -> bool:
    """Recognise a word over dates, numbered labels or an index, as in: Date, 0.25, 0.5."""
    labels = [row.cells[0] for row in below if row.n_filled > 1]
    if len(cells) < 2 or len(labels) < 3 or not is_text(cells[0]):
        return False
    corner = cells[0]
    if re.search(r"\d", corner):  # it could be one of the labels, unless it alone has words
        are_dates = all(re.fullmatch(r"\d+[-/.:][-/.:\d ]+", label) for label in labels)
        starts_like_date = re.match(r"\d+[-/.:]", corner)
        return are_dates and not starts_like_date and any(map(str.isalpha, corner))
    if not shape.has_row_labels:
        return _are_rising_whole(labels)
    n_numbered = sum(bool(re.search(r"\d", label)) for label in labels)
    return n_numbered > _NUMBERED_LABELS * len(labels)


def _numbers_the_columns(row: Row, below: list[Row], shape: Shape) -> bool:
    """Say whether a row counts the columns, from 0 or 1 or by years. Stop if it may be a sample."""
    columns = [j for j in range(shape.width) if j not in shape.text_columns]
    for j in columns:
        if is_text(row.cells[j]):
            raise name_or_value_error(row, j)
    names = shape.value_cells(row)
    are_rising = _are_rising_whole(names)
    is_count = are_rising and _are_consecutive(names)
    counts_from_0 = is_count and names[0] == "0"
    counts_from_1 = is_count and names[0] == "1"

    values = slice(columns[0], shape.width)
    next_values = below[0].cells[values]
    # The next row may show it to be a sample: of numbers near 2000, or of rankings.
    are_years = _are_years(names) and not all(map(_YEAR.fullmatch, next_values))
    is_long = (counts_from_0 or counts_from_1 or are_years) and len(names) >= _LONG_COUNT
    if is_long and not _are_consecutive(next_values):
        return True
    if any(all(map(is_whole, each.cells[values])) for each in thinned(below)):
        count_goes_on = below[0].cells[0] == str(len(names))  # 0, 1, 2 and then 3, 4, 5
        is_doubtful = counts_from_0 and len(names) > 2 and not count_goes_on
    else:
        if (counts_from_0 and len(names) > 1) or (counts_from_1 and len(names) > 2):
            return True
        is_doubtful = counts_from_0 or (are_rising and len(names) > 2 and len(below) > 2)
    if is_doubtful or are_years:
        raise name_or_value_error(row, columns[0])
    return False


def is_header_with_numbers(rows: list[Row], i: int, shape: Shape, *, declared: bool) -> bool:
    """Say whether row i, the first that looks like data, is a header. `declared` is --header."""
    row = rows[i]
    below = rows[i + 1 :]
    cells = row.cells[: shape.width]
    if i > 0 and rows[i - 1].n_filled == shape.width and not rows[i - 1].is_sentence:
        # The line above gives names. This one may give more, if those repeat or if units follow.
        names_repeat = len(set(rows[i - 1].cells[: shape.width])) < shape.width
        units_follow = bool(below) and shape.is_valueless(below[0])
        return (names_repeat or units_follow) and _has_named_corner(cells, below, shape)
    if row.has_width(shape.width):
        if declared or not below:
            return declared
        return (
            _has_empty_corner(cells, below, shape)
            or _has_named_corner(cells, below, shape)
            or _numbers_the_columns(row, below, shape)
        )
    if i == 0 and below and len(cells) == shape.width - 1:
        # R writes the numbers of the columns with no corner over its row names.
        is_count = _are_rising_whole(cells) and int(cells[-1]) <= len(cells)
        return declared or (shape.has_row_labels and is_count)
    return False


def _line_with_most_names(above: list[Row], shape: Shape) -> Row:
    """Of stacked header lines, such as names over units, take the first with the most names."""
    stack = above[-1:]
    for row in reversed(above[-_MOST_HEADER_LINES:-1]):
        top = stack[0]
        is_adjacent = row.line == top.line - 1
        is_alike = row.n_filled == top.n_filled and not row.is_sentence
        if not (is_adjacent and is_alike and (top.cells[0] or shape.has_row_labels)):
            break
        stack.insert(0, row)
    first_name = 1 if shape.has_row_labels else 0
    return max(stack, key=lambda row: len(set(row.cells[first_name:]) - {""}))


def _is_over_row_names(header: Row, body: list[Row], shape: Shape) -> bool:
    """Say whether a line that is one field short is a header over R's row names, or a title."""
    is_quoted = header.text.startswith('"')
    has_several_names = header.n_filled > 1
    is_one_word = " " not in header.cells[0]
    if shape.has_row_labels:
        return has_several_names or is_quoted or is_one_word
    if not are_distinct_whole([row.cells[0] for row in body]):
        return False
    if is_quoted and body[0].text.startswith('"'):
        return True
    is_numbered = _are_numbered(body)
    if is_numbered and (is_quoted or has_several_names):
        return True
    if has_several_names or (is_numbered and is_one_word):
        raise ValueError(
            f"line {header.line}, column 1: this may be a title, or a header over row names: give "
            "--no-header, and choose the columns with --columns"
        )
    return False


def find_header(
    above: list[Row], body: list[Row], shape: Shape, *, split_at_spaces: bool
) -> tuple[Row | None, list[str]]:
    """Return the header among the lines above the data, and its names, one for each column."""
    width = shape.width
    if not above or (above[-1].is_sentence and above[-1].n_filled != width):
        return None, []
    header = above[-1]
    padded_width = max(width, len(body[0].cells))  # with any empty cells that end the rows
    if width <= header.n_filled <= padded_width:
        if width > 1 and not split_at_spaces:
            header = _line_with_most_names(above, shape)
        return header, header.cells[: header.n_filled]
    is_one_short = header.n_filled == width - 1 and (
        len(header.cells) < width or padded_width > width
    )
    if is_one_short and _is_over_row_names(header, body, shape):
        return header, ["", *header.cells[: width - 1]]
    if header.n_filled <= 1 or split_at_spaces:  # a title, whose words are no fields
        return None, []
    if header.has_width(width):  # the last names are empty
        return header, header.cells[:width]
    if width > 1 and header.line == body[0].line - 1:
        raise ValueError(
            f"line {header.line}, column {min(header.n_filled, width) + 1}: the header has "
            f"{header.n_filled} fields, and the rows have {width}; if it is a title, give "
            "--no-header"
        )
    return None, []
