"""What a cell holds: a number in one of two conventions, a missing value, or text."""

import re

_SPACES = "\u00a0\u202f\u2009'\u2019"  # that group thousands in either convention
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "d": "e", "D": "e"} | dict.fromkeys(_SPACES))
_MISSING = {"", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "?", "."}
_MISSING |= {"-", "--", "\u2013", "\u2014", "\\n"}
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|WERT!)", re.I)
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.I)
_UNIT = re.compile(r"\s*[%$€£¥₹]\s*")
OTHER_MARK = {".": ",", ",": "."}


def _pattern(mark: str) -> re.Pattern[str]:
    point, group = re.escape(mark), f"[{OTHER_MARK[mark]} {_SPACES}]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    sign = "[-+\u2212\u2013]?"
    return re.compile(rf"{sign}(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eEdD]{sign}[0-9]+)?")


_NUMBER = {mark: _pattern(mark) for mark in ".,"}


def amount(cell: str) -> tuple[str, str]:
    """Split off a per cent or currency sign. An accountant's brackets become a minus."""
    unit = found[0].strip() if (found := _UNIT.search(cell)) else ""
    bare = _UNIT.sub("", cell, 1) if unit and not re.search(rf"\d{_UNIT.pattern}\d", cell) else cell
    return (f"-{bare[1:-1].strip()}" if bare[:1] + bare[-1:] == "()" else bare), unit


def is_number(cell: str) -> bool:
    """Say whether a cell is a number in either convention, perhaps with a unit."""
    return bool(_NUMBER["."].fullmatch(cell) or readings(cell) or _INFINITE.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty, or one of the usual words for that."""
    return cell.lower() in _MISSING or bool(SPREADSHEET_ERROR.fullmatch(cell))


def is_text(cell: str) -> bool:
    """Say whether a cell is a label."""
    return not (is_number(cell) or is_missing(cell))


def is_whole(cell: str) -> bool:
    """Say whether a cell is written as a whole number."""
    return cell.isascii() and cell.isdigit() and len(cell) < 20


def readings(cell: str) -> set[str]:
    """Return the decimal marks with which a cell is a number."""
    return {mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(amount(cell)[0])}


def to_float(cell: str, mark: str) -> float:
    """Return the value of a cell that `readings` allows with this mark."""
    bare, unit = amount(cell)
    plain = bare.translate(_PLAIN).replace(" ", "").replace(OTHER_MARK[mark], "")
    return float(plain.replace(",", ".")) / (100 if unit == "%" else 1)
