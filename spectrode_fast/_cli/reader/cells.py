"""Cells, and what one holds: a number in one of two conventions, a missing value, or text."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

T = TypeVar("T")
THINNED_SIZE = 100  # items, by which the rest are judged

OTHER_MARK = {".": ",", ",": "."}
# Three narrow or unbreakable spaces and two apostrophes group thousands with either decimal mark.
_GROUPING = "\u00a0\u202f\u2009'\u2019"
# A typeset minus or dash is a minus, Fortran's exponent D is e, and the grouping marks go.
_TO_PYTHON = str.maketrans("\u2212\u2013dD", "--ee", _GROUPING)
_MISSING = {"", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "?", "."}
_MISSING |= {"-", "--", "\u2013", "\u2014", "\\n"}  # dashes, and the \N of databases
# Bloomberg adds a reason: #N/A Invalid Security.
SPREADSHEET_ERROR = re.compile(r"#(N/A( .*)?|NV|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|WERT!)", re.I)
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.I)
_UNIT = re.compile(r"\s*[%$€£¥₹]\s*")
_UNIT_BETWEEN_DIGITS = re.compile(rf"\d{_UNIT.pattern}\d")


def _number_pattern(decimal_mark: str) -> re.Pattern[str]:
    point = re.escape(decimal_mark)
    group = f"[{OTHER_MARK[decimal_mark]} {_GROUPING}]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"  # 1234567 or 1,234,567
    sign = "[-+\u2212\u2013]?"
    mantissa = rf"(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)"
    exponent = rf"(?:[eEdD]{sign}[0-9]+)?"
    return re.compile(sign + mantissa + exponent)


_NUMBER = {mark: _number_pattern(mark) for mark in ".,"}


class Row(NamedTuple):
    """The cells of a line or of a sheet's row, as they are shown."""

    line: int
    cells: list[str]
    text: str
    is_sentence: bool = False  # a title that was split at its commas

    @property
    def n_filled(self) -> int:
        """The number of cells, without the empty ones at the end."""
        count = len(self.cells)
        while count and not self.cells[count - 1]:
            count -= 1
        return count

    def has_width(self, width: int) -> bool:
        """Say whether the row has this many cells, apart from empty ones past them."""
        return self.n_filled <= width <= len(self.cells)


def thinned(items: Sequence[T]) -> Sequence[T]:
    """Return enough items, from throughout a sequence, to judge the rest by."""
    return items[:: max(len(items) // THINNED_SIZE, 1)]


def cell_text(value: object) -> str:
    """Show a typed cell as a label: 3.0 as 3, and a date in ISO 8601."""
    if isinstance(value, float | bool):
        return repr(float(value)).removesuffix(".0")
    if value is None:
        return ""
    return " ".join(str(value).split()).removesuffix(" 00:00:00")


def split(text: str, delimiter: str) -> list[str]:
    """Return the cells of a line, trimmed and unquoted."""
    if '"' not in text:
        cells = text.split(None if delimiter == " " else delimiter)
    else:
        if delimiter == " ":
            text = text.replace("\t", " ").strip()
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [text]
    cells = [cell.strip() for cell in cells]
    return list(map(without_text_mark, cells)) if "'" in text else cells


def without_text_mark(cell: str) -> str:
    """Strip a number of a spreadsheet's mark for text, or of single quotes."""
    return cell.strip("'") if "'" in cell and is_number(cell.strip("'")) else cell


def is_prose(text: str) -> bool:
    """Say whether a line's commas read like those of a sentence, and not of a header."""
    if ", " not in text or '"' in text:
        return False
    return any(" " in part.strip() for part in text.split(","))


def split_unit(cell: str) -> tuple[str, str]:
    """Split off a per cent or currency sign. An accountant's brackets become a minus."""
    unit = ""
    if match := _UNIT.search(cell):
        unit = match[0].strip()
        if not _UNIT_BETWEEN_DIGITS.search(cell):
            cell = _UNIT.sub("", cell, count=1)
    if cell.startswith("(") and cell.endswith(")"):
        cell = f"-{cell[1:-1].strip()}"
    return cell, unit


def is_number(cell: str) -> bool:
    """Say whether a cell is a number in either convention, perhaps with a unit."""
    return bool(_NUMBER["."].fullmatch(cell) or decimal_marks(cell) or _INFINITE.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty, or one of the usual words for that."""
    return cell.lower() in _MISSING or bool(SPREADSHEET_ERROR.fullmatch(cell))


def is_text(cell: str) -> bool:
    """Say whether a cell is a label."""
    return not (is_number(cell) or is_missing(cell))


def is_whole(cell: str) -> bool:
    """Say whether a cell is a whole number, of no more digits than 64 bits hold."""
    return cell.isascii() and cell.isdigit() and len(cell) < 20


def are_distinct_whole(cells: Sequence[str]) -> bool:
    """Say whether cells could be identifiers."""
    return all(map(is_whole, cells)) and len(set(cells)) == len(cells)


def decimal_marks(cell: str) -> set[str]:
    """Return the decimal marks with which a cell is a number."""
    bare, _ = split_unit(cell)
    return {mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(bare)}


def to_float(cell: str, mark: str) -> float:
    """Return the value of a cell that `decimal_marks` allows with this mark."""
    bare, unit = split_unit(cell)
    plain = bare.translate(_TO_PYTHON).replace(" ", "").replace(OTHER_MARK[mark], "")
    return float(plain.replace(",", ".")) / (100 if unit == "%" else 1)
