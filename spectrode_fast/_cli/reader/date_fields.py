"""Split a column of written dates into fields, without yet saying which field is the month.

A label's template is the label with every digit made 0, as in "00 Jan 0000". A long column has few
templates. So each is parsed once, and NumPy reads the digits of all the labels that share it.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats, Mask

FIELD_ORDERS = "ymd", "mdy", "dmy", "ym", "my", "md", "dm", "m", ""  # "" for a time of day alone

_DIGITS_TO_ZERO = str.maketrans("123456789", "000000000")
_CLOCK = re.compile(
    r"(?i)(?<!0)(?P<hour>00?)[:h](?P<minute>00)(?::(?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\b)?\s*(?:z|utc|[a-z]{2,3}t)?"
    r"\s*(?:(?P<sign>[-+])(?P<zone_hour>00):?(?P<zone_minute>00)?)?"
)
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
MONTHS = {
    name[:length]: number
    for language in _MONTH_NAMES
    for number, name in enumerate(language.split(), 1)
    for length in range(3, len(name) + 1)  # sep, sept, ..., september
}
MONTHS["mrz"] = 3  # as German spreadsheets shorten März
del MONTHS["jui"]  # juin or juillet
# Halves (or semesters), quarters and weeks stand in the place of the month: 2024Q1.
_PERIODS_IN_A_YEAR = {"h": 2, "s": 2, "q": 4, "qtr": 4, "quarter": 4, "w": 53, "week": 53}
# Words that say nothing of the order: weekdays, the th of 4th, the T and M of 2024-01-31T, 2024M01.
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|at|de|fy|[tm年月日]"
)

Field = slice | int  # where its digits stand in the label, or the number of a named month


class Fields(NamedTuple):
    """The fields of a column, with a row for each label."""

    numbers: Floats  # up to three, in the order in which they are written
    fits: Mask  # for each of FIELD_ORDERS, whether the label's template allows it
    n_periods: Floats  # in a year: 12, unless a word such as Q says otherwise
    time_of_day: Floats  # in days, and in UTC if the label has an offset


def templates(labels: Sequence[str]) -> list[str]:
    """Return the template of each label. No label holds a line break."""
    return "\n".join(labels).translate(_DIGITS_TO_ZERO).split("\n")


def _rows_by_template(labels: Sequence[str]) -> Iterator[tuple[str, NDArray[np.intp]]]:
    """Return each distinct template, with the rows that have it."""
    row_templates = templates(labels)
    codes = {template: code for code, template in enumerate(dict.fromkeys(row_templates))}
    row_codes = np.fromiter(map(codes.get, row_templates), np.intp)
    ends = np.bincount(row_codes).cumsum()
    return zip(codes, np.split(row_codes.argsort(kind="stable"), ends[:-1]), strict=True)


def _fields_and_words(date: str) -> tuple[list[Field], list[str]]:
    """Split a template that has no time of day."""
    fields: list[Field] = []
    words = []
    for token in re.finditer(r"0+|[^\W\d_]+", date):
        start, end = token.span()
        word = token[0].lower()
        if word == "00000000":  # 20240131
            fields += [slice(start, start + 4), slice(start + 4, end - 2), slice(end - 2, end)]
        elif word.startswith("0"):
            fields.append(slice(start, end))
        elif word in MONTHS:
            fields.append(MONTHS[word])
        elif not _FILLER.fullmatch(word):
            words.append(word)
    return fields, words


def _allowed_orders(fields: list[Field], words: list[str]) -> list[str]:
    """Return the orders that the widths of the fields allow, and the words beside them."""
    roles_by_width = {1: "md", 2: "ymd", 4: "y"}
    roles = [
        "m" if isinstance(field, int) else roles_by_width.get(field.stop - field.start, "")
        for field in fields
    ]
    orders: Sequence[str] = FIELD_ORDERS
    is_full_date = len(roles) == 3 and "y" in roles  # beside which any word may stand
    if words and not is_full_date:
        is_period = len(words) == 1 and words[0] in _PERIODS_IN_A_YEAR
        orders = ["ym", "my"] if is_period else []
    return [
        order
        for order in orders
        if len(order) == len(roles) and all(map(str.__contains__, roles, order))
    ]


def _number(digits: Floats, field: Field) -> Floats | int:
    if isinstance(field, int):
        return field
    return digits[:, field] @ 10.0 ** np.arange(field.stop - field.start)[::-1]


def _time_of_day(digits: Floats, clock: re.Match[str]) -> Floats | float:
    def part(name: str) -> Floats | int:
        return _number(digits, slice(*clock.span(name))) if clock[name] else 0

    hours = part("hour")
    if clock["half"]:
        hours = hours % 12 + (12 if clock["half"] in "pP" else 0)
    seconds = part("second") + part("fraction") / 10 ** len(clock["fraction"] or "")
    offset = part("zone_hour") + part("zone_minute") / 60
    utc_hours = hours + offset if clock["sign"] == "-" else hours - offset
    return (utc_hours + part("minute") / 60 + seconds / 3600) / 24


def split_dates(labels: Sequence[str]) -> Fields:
    """Return the fields of each label. One that is no date fits no order."""
    n_rows = len(labels)
    column = Fields(
        numbers=np.zeros((n_rows, 3)),
        fits=np.zeros((n_rows, len(FIELD_ORDERS)), bool),
        n_periods=np.full(n_rows, 12.0),
        time_of_day=np.zeros(n_rows),
    )
    cells = np.array(labels, dtype=object)
    for template, rows in _rows_by_template(labels):
        clock = _CLOCK.search(template)
        date = _CLOCK.sub(lambda match: " " * len(match[0]), template, count=1)
        fields, words = _fields_and_words(date)
        orders = _allowed_orders(fields, words)
        if not (orders and (fields or clock)):
            continue
        # One byte for each character, as "?" replaces any beyond ASCII.
        text = "".join(cells[rows].tolist()).encode("ascii", "replace")
        digits = np.frombuffer(text, np.uint8).reshape(len(rows), -1).astype(float) - ord("0")
        column.fits[rows] = [order in orders for order in FIELD_ORDERS]
        for k, field in enumerate(fields):
            column.numbers[rows, k] = _number(digits, field)
        if words and len(fields) == 2:
            column.n_periods[rows] = _PERIODS_IN_A_YEAR[words[0]]
        if clock:
            column.time_of_day[rows] = _time_of_day(digits, clock)
    return column
