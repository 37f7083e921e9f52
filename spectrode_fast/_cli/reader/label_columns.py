"""Find the columns of text or of a sheet that are not data: labels, indices and dates."""

import re

from . import dates
from .cells import Row, are_distinct_whole, is_number, is_text, is_whole
from .header import name_or_value_error

_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")  # empty, or as pandas and readr write it
_INDEX_NAME = re.compile(r"(?i)#|id|idx|index|row|rownames|no\.?|obs|date|datetime|timestamp|year")


def _is_unnamed_index(names: list[str], j: int, cells: list[str]) -> bool:
    """Say whether a column has no name, though others do, and is an index."""
    if not (any(names) and _UNNAMED.fullmatch(names[j])):
        return False
    # After a named column of labels, fractions with no name are data.
    return all(map(_UNNAMED.fullmatch, names[:j])) or all(map(is_whole, cells))


def _holds_dates_in_digits(name: str, cells: list[str]) -> bool:
    """Recognise days such as 20240131; or months or years, if a word or the name shows it."""
    if all(map(dates.COMPACT_DAY.fullmatch, cells)):
        return True
    has_word = any(is_text(cell) for cell in cells if not cell[-1:].isdigit())
    is_named = bool(dates.DATE_NAME.fullmatch(name))
    return (has_word or is_named) and dates.preview_readings(name, cells).are_dates


def find_label_columns(rows: list[Row], names: list[str], text_columns: set[int]) -> dict[int, str]:
    """Return the columns to skip, each with the reason.

    Numbers are skipped only under a name such as Date, or in a leading column: one that is not the
    last, and has no data before it.
    """
    skipped: dict[int, str] = {}
    for j, name in enumerate(names):
        is_leading = j == len(skipped) and j < len(names) - 1
        if len(names) > 1 and not name and not any(row.cells[j] for row in rows):
            skipped[j] = "it is empty"
            continue
        may_be_dates = is_leading or (len(names) > 1 and dates.DATE_NAME.fullmatch(name))
        if not (may_be_dates or j in text_columns):
            continue
        cells = [row.cells[j] for row in rows]
        if j in text_columns and (is_leading or not any(map(is_number, cells))):
            if len(rows) == 1 and re.search(r"\d\.\d", cells[0]):  # a misprinted number, perhaps
                raise name_or_value_error(rows[0], j)
            skipped[j] = "it holds labels"
        elif is_leading and _is_unnamed_index(names, j, cells):
            skipped[j] = "it is an unnamed index"
        elif may_be_dates and len(rows) > 1 and _holds_dates_in_digits(name, cells):
            skipped[j] = "it holds dates"
        elif is_leading and _INDEX_NAME.fullmatch(name) and are_distinct_whole(cells):
            skipped[j] = "it is an index"
    return skipped
