"""Read a column as times, in every way that its spelling allows.

Only the order of the times is ever used, so they are numbers on any scale that rises with time.
A column is read as a whole, since 03/04/2024 alone does not say which field is the month.
"""

import contextlib
import functools
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats
from .cells import spread

_MAJORITY = 0.7  # of a column's cells must be dates; the rest may be codes, totals or misprints
_YEAR = r"(?:1[6-9]|2[01])\d\d"
COMPACT_DAY = re.compile(r"(1[89]\d\d|2[01]\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_COMPACT = re.compile(rf"{_YEAR}(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])([0-5]\d){{0,3}})?")
# A year, a spreadsheet's day (1954 to 2064), or Unix time (1973 to 2065) in s, ms, us or ns.
_SERIAL = re.compile(rf"({_YEAR}|[2-5]\d{{4}}|[12]?\d{{9}}(\d{{3}}){{0,3}})(\.\d+)?")
_TIME_NAME = re.compile(
    r"(?i)(^|[\W_])(date|datum|datetime|time|timestamp|epoch|period|year|yr|quarter|month|week|day"
    r"|hour|minute|second)($|[\W_](?!to|left|remaining|until|ago))"  # those five count down
)
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\b)?\s*(?:z|utc|[a-z]{2,3}t)?"
    r"\s*(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
)
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|at|[tm年月日]"
)
_PERIODS_IN_A_YEAR = {"h": 2, "s": 2, "q": 4, "qtr": 4, "w": 53, "week": 53}
_THREE_FIELDS = re.compile(r"(\d+)[-/.]\d\d?[-/.]\d")
_FIELD_ORDERS = "ymd", "mdy", "dmy", "ym", "my", "md", "dm", "m", ""


class TimeColumn(NamedTuple):
    """A column beside the data: text, or numbers that the file's format types as times."""

    name: str
    cells: NDArray[Any]


class Readings(NamedTuple):
    """The ways in which a column can be read, with NaN for a cell that cannot."""

    times: list[Floats]
    are_dates: bool  # if not, they may be something else: 41250, Jan 5, 09:30


def _clock(label: str) -> tuple[str, float]:
    """Split a label into its date and its time of day, in days and in UTC if it has an offset."""
    found = _CLOCK.search(label)
    if not found:
        return label, 0.0
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    minutes = 60 * hour + int(found["minute"]) + float(found["second"] or 0) / 60
    if found["sign"]:
        offset = 60 * int(found["zone_hour"]) + int(found["zone_minute"] or 0)
        minutes -= offset if found["sign"] == "+" else -offset
    return f"{label[: found.start()]} {label[found.end() :]}", minutes / (24 * 60)


def _year_and_day(text: str, order: str) -> tuple[float, float]:
    """Read the fields of a date in this order. Every month is given 31 days."""
    unread = math.nan, math.nan
    text = COMPACT_DAY.sub(r"\1 \2 \3", text)
    numbers = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(word)]
    word = words[0] if words else ""
    if len(order) == 3 and numbers and len(numbers[0]) == 4:
        order = "ymd"
    if word in _MONTHS and "m" in order:
        numbers.insert(order.index("m"), str(_MONTHS[word]))
    elif word and not (word in _PERIODS_IN_A_YEAR and order in ("ym", "my")):
        return unread
    if len(words) > 1 or len(numbers) != len(order) or not text:
        return unread
    fields = {"y": "00", "m": "1", "d": "1"} | dict(zip(order, numbers, strict=True))
    month = int(fields["m"][:9])
    day = int(fields["d"][:9])
    n_periods = _PERIODS_IN_A_YEAR.get(word, 12)
    if not (
        re.fullmatch(rf"\d\d|{_YEAR}", fields["y"]) and 1 <= month <= n_periods and 0 < day < 32
    ):
        return unread
    return int(fields["y"]), (month - 1) * 372 / n_periods + day


def _with_centuries(years: Floats) -> Floats:
    """Give years of two digits the centuries that keep them closest together."""
    short = np.unique(years[years < 100])
    if not short.size:
        return years
    latest = short[np.diff(short, append=short[0] + 100).argmax()]
    return np.where(years >= 100, years, years + np.where(years <= latest, 2000, 1900))


def _spelled_readings(labels: Sequence[str]) -> Readings:
    texts, clocks = zip(*(_clock(label.lower()) for label in labels), strict=True)
    year_and_day = functools.cache(_year_and_day)
    found = {}
    for order in _FIELD_ORDERS:
        if not all(math.isnan(year_and_day(text, order)[0]) for text in spread(texts)):
            years, days = np.array([year_and_day(text, order) for text in texts]).T
            found[order] = 372 * (_with_centuries(years) - 2000) + days + clocks
    counts = {order: np.isfinite(times).sum() for order, times in found.items()}
    enough = max([_MAJORITY * len(labels), *counts.values()])
    best = [order for order in found if counts[order] >= enough]
    # A spreadsheet in the wrong locale turns some dates round and leaves the others as text.
    first_fields = {len(each[1]) for text in set(texts) if (each := _THREE_FIELDS.match(text))}
    is_mixed = 4 in first_fields and len(first_fields) > 1
    # Two short fields, as in Jan-24 or S1-45, may be a day of the year or a sample's name.
    has_year = bool(best) and (len(best[0]) == 3 or _is_mostly(rf".*{_YEAR}.*", texts))
    return Readings([found[order] for order in best], are_dates=has_year and not is_mixed)


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _is_mostly(pattern: str | re.Pattern[str], labels: Sequence[str]) -> bool:
    sample = spread(labels)
    return sum(bool(re.fullmatch(pattern, label)) for label in sample) >= _MAJORITY * len(sample)


def readings(column: TimeColumn) -> Readings:
    """Return each reading of a column that fits as many of its cells as any does."""
    if column.cells.dtype != object:
        return Readings([column.cells], are_dates=True)
    labels = column.cells.tolist()
    if _is_mostly(r"-?[0-9]+(\.[0-9]*)?", labels):
        is_named = bool(_TIME_NAME.search(column.name))
        is_compact = _is_mostly(_COMPACT, labels)
        is_serial = _is_mostly(_SERIAL, labels)
        if not (is_named or is_compact or is_serial):
            return Readings([], are_dates=False)
        times = np.array([_float_or_nan(label) for label in labels])
        return Readings([times], are_dates=is_compact or (is_named and is_serial))
    if _is_mostly(rf"{_YEAR}-[01]\d(-.*)?", labels):  # NumPy reads ISO 8601 quickly
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            elapsed = np.array(labels, "datetime64[us]") - np.datetime64("2000", "us")
            return Readings([elapsed / np.timedelta64(1, "D")], are_dates=True)
    found = _spelled_readings(labels)
    year_first = re.compile(rf"(FY ?)?{_YEAR}.*")
    if not found.times and _is_mostly(year_first, labels) and len(set(map(len, labels))) == 1:
        # Whatever follows the year, as in FY2024 or 2023/24, labels of one width sort as text.
        ranks = np.unique(labels, return_inverse=True)[1]
        return Readings([ranks.astype(float)], are_dates=False)
    return found


def glance_at(name: str, labels: Sequence[str]) -> Readings:
    """Return the readings of some cells from throughout a column."""
    return readings(TimeColumn(name, np.array(spread(labels), dtype=object)))


def may_hold_times(name: str, labels: Sequence[str]) -> bool:
    """Say whether a column is worth keeping, for the order of the rows."""
    return bool(_TIME_NAME.search(name) or glance_at(name, labels).times)
