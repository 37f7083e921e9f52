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
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats
from .cells import thinned

_MAJORITY = 0.7  # of a column's cells must be dates; the rest may be codes, totals or misprints
_YEAR = r"(?:1[6-9]|2[01])\d\d"  # 1600 to 2199
_MONTH = r"(0[1-9]|1[0-2])"
_DAY = r"(0[1-9]|[12]\d|3[01])"
COMPACT_DAY = re.compile(rf"(1[89]\d\d|2[01]\d\d){_MONTH}{_DAY}")  # 20240131, from 1800 on
_COMPACT = re.compile(rf"{_YEAR}{_MONTH}({_DAY}([0-5]\d){{0,3}})?")  # 202401 to 20240131235959
_DAYS_IN_A_YEAR = 12 * 31  # on a scale where every month has 31 days, which keeps the order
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
    for length in (3, 4, len(name))  # sep, sept, september
}
# Words that say nothing of the order: weekdays, the th of 4th, the T and M of 2024-01-31T, 2024M01.
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|at|[tm年月日]"
)
# Halves (or semesters), quarters and weeks stand in the place of the month: 2024Q1.
_PERIODS_IN_A_YEAR = {"h": 2, "s": 2, "q": 4, "qtr": 4, "w": 53, "week": 53}
_THREE_FIELDS = re.compile(r"(\d+)[-/.]\d\d?[-/.]\d")
_FIELD_ORDERS = "ymd", "mdy", "dmy", "ym", "my", "md", "dm", "m", ""  # "" for a time of day alone


class TimeColumn(NamedTuple):
    """A column beside the data: text, or numbers that the file's format types as times."""

    name: str
    cells: NDArray[np.object_ | np.float64]


class Readings(NamedTuple):
    """The ways in which a column can be read, with NaN for a cell that cannot."""

    times: list[Floats]
    are_dates: bool  # if not, they may be something else: 41250, Jan 5, 09:30


def _split_off_clock(label: str) -> tuple[str, float]:
    """Split a label into its date and its time of day, in days and in UTC if it has an offset."""
    clock = _CLOCK.search(label)
    if not clock:
        return label, 0.0
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    minutes = 60 * hour + int(clock["minute"]) + float(clock["second"] or 0) / 60
    if clock["sign"]:
        offset = 60 * int(clock["zone_hour"]) + int(clock["zone_minute"] or 0)
        minutes -= offset if clock["sign"] == "+" else -offset
    return f"{label[: clock.start()]} {label[clock.end() :]}", minutes / (24 * 60)


def _year_and_day(text: str, order: str) -> tuple[float, float]:
    """Read a date whose fields are in this order, such as "dmy". Return NaN if they are not.

    day of the year = (period - 1) * _DAYS_IN_A_YEAR / n_periods + day
    """
    unreadable = math.nan, math.nan
    text = COMPACT_DAY.sub(r"\1 \2 \3", text)
    numbers = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(word)]
    if not text or len(words) > 1:
        return unreadable
    if len(order) == 3 and numbers and len(numbers[0]) == 4:  # such a year is never ambiguous
        order = "ymd"

    n_periods = 12
    if words:
        word = words[0]
        if word in _MONTHS and "m" in order:
            numbers.insert(order.index("m"), str(_MONTHS[word]))
        elif word in _PERIODS_IN_A_YEAR and order in ("ym", "my"):
            n_periods = _PERIODS_IN_A_YEAR[word]
        else:
            return unreadable
    if len(numbers) != len(order):
        return unreadable

    fields = dict(zip(order, numbers, strict=True))
    year = fields.get("y", "00")
    period = int(fields.get("m", "1")[:9])  # cut, since `int` refuses thousands of digits
    day = int(fields.get("d", "1")[:9])
    if not (re.fullmatch(rf"\d\d|{_YEAR}", year) and 1 <= period <= n_periods and 1 <= day <= 31):
        return unreadable
    return int(year), (period - 1) * _DAYS_IN_A_YEAR / n_periods + day


def _with_centuries(years: Floats) -> Floats:
    """Give years of two digits the centuries that keep them closest together.

    On the circle 00 ... 99, the latest year is the one before the widest gap.
    """
    short_years = np.unique(years[years < 100])
    if not short_years.size:
        return years
    gaps = np.diff(short_years, append=short_years[0] + 100)
    latest = short_years[gaps.argmax()]
    centuries = np.where(years <= latest, 2000, 1900)
    return np.where(years >= 100, years, years + centuries)


def _readings_by_field_order(labels: Sequence[str]) -> Readings:
    """Try every order of year, month and day, and keep those that read the most labels."""
    texts, times_of_day = zip(*(_split_off_clock(label.lower()) for label in labels), strict=True)
    year_and_day = functools.cache(_year_and_day)
    times = {}
    for order in _FIELD_ORDERS:
        if all(math.isnan(year_and_day(text, order)[0]) for text in thinned(texts)):
            continue
        years, days = np.array([year_and_day(text, order) for text in texts]).T
        times[order] = _DAYS_IN_A_YEAR * (_with_centuries(years) - 2000) + days + times_of_day
    n_read = {order: np.isfinite(times[order]).sum() for order in times}
    n_needed = max([_MAJORITY * len(labels), *n_read.values()])
    best_orders = [order for order in times if n_read[order] >= n_needed]
    if not best_orders:
        return Readings([], are_dates=False)

    # Two short fields, as in Jan-24 or S1-45, may be a day of the year or a sample's name.
    has_year = len(best_orders[0]) == 3 or _is_mostly(rf".*{_YEAR}.*", texts)
    # A spreadsheet in the wrong locale turns some dates round and leaves the others as text. Then
    # some start with a year of four digits, and some do not.
    first_lengths = {len(match[1]) for text in set(texts) if (match := _THREE_FIELDS.match(text))}
    is_mixed = 4 in first_lengths and len(first_lengths) > 1
    return Readings([times[order] for order in best_orders], are_dates=has_year and not is_mixed)


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _is_mostly(pattern: str | re.Pattern[str], labels: Sequence[str]) -> bool:
    preview = thinned(labels)
    return sum(bool(re.fullmatch(pattern, label)) for label in preview) >= _MAJORITY * len(preview)


def _readings_of_numbers(name: str, labels: Sequence[str]) -> Readings:
    """Take plain numbers as times, if their digits or the column's name suggest that."""
    is_named = bool(_TIME_NAME.search(name))
    is_compact = _is_mostly(_COMPACT, labels)
    is_serial = _is_mostly(_SERIAL, labels)
    if not (is_named or is_compact or is_serial):
        return Readings([], are_dates=False)
    times = np.array([_float_or_nan(label) for label in labels])
    return Readings([times], are_dates=is_compact or (is_named and is_serial))


def readings(column: TimeColumn) -> Readings:
    """Return each reading of a column that fits as many of its cells as any does."""
    if column.cells.dtype != object:
        return Readings([np.asarray(column.cells, np.float64)], are_dates=True)
    labels = column.cells.tolist()
    if _is_mostly(r"-?[0-9]+(\.[0-9]*)?", labels):
        return _readings_of_numbers(column.name, labels)
    if _is_mostly(rf"{_YEAR}-[01]\d(-.*)?", labels):  # NumPy reads ISO 8601 quickly
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            elapsed = np.array(labels, "datetime64[us]") - np.datetime64("2000", "us")
            return Readings([elapsed / np.timedelta64(1, "D")], are_dates=True)
    by_fields = _readings_by_field_order(labels)
    if by_fields.times:
        return by_fields
    if _is_mostly(rf"(FY ?)?{_YEAR}.*", labels) and len(set(map(len, labels))) == 1:
        # Whatever follows the year, as in FY2024 or 2023/24, labels of one width sort as text.
        _, ranks = np.unique(labels, return_inverse=True)
        return Readings([ranks.astype(float)], are_dates=False)
    return Readings([], are_dates=False)


def preview_readings(name: str, labels: Sequence[str]) -> Readings:
    """Return the readings of some cells from throughout a column."""
    return readings(TimeColumn(name, np.array(thinned(labels), dtype=object)))


def may_hold_times(name: str, labels: Sequence[str]) -> bool:
    """Say whether a column is worth keeping, for the order of the rows."""
    return bool(_TIME_NAME.search(name) or preview_readings(name, labels).times)
