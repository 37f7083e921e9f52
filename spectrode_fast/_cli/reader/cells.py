"""Cells, and what one holds: a number in one of two conventions, a missing value, or text."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

T = TypeVar("T")
_SAMPLE = 100  # items, by which the rest are judged

_SPACES = "\u00a0\u202f\u2009'\u2019"  # that group thousands in either convention
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "d": "e", "D": "e"} | dict.fromkeys(_SPACES))
_MISSING = {"", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "?", "."}
_MISSING |= {"-", "--", "\u2013", "\u2014", "\\n"}
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|WERT!)", re.I)
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.I)
_UNIT = re.compile(r"\s*[%$€£¥₹]\s*")
OTHER_MARK = {".": ",", ",": "."}


def _pattern(mark: str) -> re.Pattern[str]:
    point = re.escape(mark)
    group = f"[{OTHER_MARK[mark]} {_SPACES}]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    sign = "[-+\u2212\u2013]?"
    return re.compile(rf"{sign}(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eEdD]{sign}[0-9]+)?")


_NUMBER = {mark: _pattern(mark) for mark in ".,"}


class Row(NamedTuple):
    """The cells of a line or of a sheet's row, as they are shown."""

    line: int
    cells: list[str]
    text: str
    is_sentence: bool = False  # a title that was split at its commas

    @property
    def filled(self) -> int:
        """The number of cells, without the empty ones at the end."""
        count = len(self.cells)
        while count and not self.cells[count - 1]:
            count -= 1
        return count


def spread(items: Sequence[T]) -> Sequence[T]:
    """Return enough items, from throughout a sequence, to judge the rest by."""
    return items[:: max(len(items) // _SAMPLE, 1)]


def spelled(value: object) -> str:
    """Show a typed cell as a label: 3.0 as 3, and a date in ISO 8601."""
    if isinstance(value, float | bool):
        return repr(float(value)).removesuffix(".0")
    return "" if value is None else " ".join(str(value).split()).removesuffix(" 00:00:00")


def split(text: str, delimiter: str) -> list[str]:
    """Return the cells of a line, trimmed and unquoted."""
    if '"' not in text:
        cells = text.split(None if delimiter == " " else delimiter)
    else:
        text = text.replace("\t", " ").strip() if delimiter == " " else text
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [text]
    cells = [cell.strip() for cell in cells]
    return list(map(unmarked, cells)) if "'" in text else cells


def unmarked(cell: str) -> str:
    """Strip a number of a spreadsheet's mark for text, or of single quotes."""
    return cell.strip("'") if "'" in cell and is_number(cell.strip("'")) else cell


def is_prose(text: str) -> bool:
    """Say whether a line's commas read like those of a sentence, and not of a header."""
    return ", " in text and '"' not in text and any(" " in part.strip() for part in text.split(","))


def split_unit(cell: str) -> tuple[str, str]:
    """Split off a per cent or currency sign. An accountant's brackets become a minus."""
    unit = found[0].strip() if (found := _UNIT.search(cell)) else ""
    bare = _UNIT.sub("", cell, 1) if unit and not re.search(rf"\d{_UNIT.pattern}\d", cell) else cell
    return (f"-{bare[1:-1].strip()}" if bare[:1] + bare[-1:] == "()" else bare), unit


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
    """Say whether a cell is written as a whole number."""
    return cell.isascii() and cell.isdigit() and len(cell) < 20


def decimal_marks(cell: str) -> set[str]:
    """Return the decimal marks with which a cell is a number."""
    return {mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(split_unit(cell)[0])}


def to_float(cell: str, mark: str) -> float:
    """Return the value of a cell that `decimal_marks` allows with this mark."""
    bare, unit = split_unit(cell)
    plain = bare.translate(_PLAIN).replace(" ", "").replace(OTHER_MARK[mark], "")
    return float(plain.replace(",", ".")) / (100 if unit == "%" else 1)
