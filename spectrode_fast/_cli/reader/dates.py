"""Read a column as times, in every way that its spelling allows.

Only the order of the times is ever used, so they are numbers on any scale that rises with time.
A column is read as a whole, since 03/04/2024 alone does not say which field is the month.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats
from .cells import thinned
from .date_fields import FIELD_ORDERS, Fields, split_dates

_MAJORITY = 0.7  # of a column's cells must be dates; the rest may be codes, totals or misprints
_FIRST_YEAR = 1600
_LAST_YEAR = 2199
YEAR = r"(?:1[6-9]|2[01])\d\d"  # the same range
_MONTH = r"(0[1-9]|1[0-2])"
_DAY = r"(0[1-9]|[12]\d|3[01])"
COMPACT_DAY = re.compile(rf"(1[89]\d\d|2[01]\d\d){_MONTH}{_DAY}")  # 20240131, from 1800 on
COMPACT = re.compile(rf"{YEAR}{_MONTH}({_DAY}([0-5]\d){{0,3}})?")  # 202401 to 20240131235959
_DAYS_IN_A_YEAR = 12 * 31  # on a scale where every month has 31 days, which keeps the order
# A year, a spreadsheet's day (1954 to 2064), MATLAB's (1916 to 2053), or Unix time (1973 to 2065)
# in s, ms, us or ns.
_SERIAL = re.compile(rf"({YEAR}|([2-5]|7[0-4])\d{{4}}|[12]?\d{{9}}(\d{{3}}){{0,3}})(\.\d+)?")
_TIME_NAME = re.compile(
    r"(?i)(^|[\W_])(date|datum|datetime|time|timestamp|epoch|period|year|yr|quarter|month|week|day"
    r"|hour|minute|second)($|[\W_](?!to|left|remaining|until|ago))"  # those five count down
)
DATE_NAME = re.compile(r"(?i)dates?|datum|datetime|timestamp")
_CENTURY_JUMP = 90  # years; between two rows, a longer jump is the turn of a century: 99, 00


class TimeColumn(NamedTuple):
    """A column beside the data: text, or numbers that the file's format types as times."""

    name: str
    cells: NDArray[np.object_ | np.float64]


class Readings(NamedTuple):
    """The ways in which a column can be read, with NaN for a cell that cannot."""

    times: list[Floats]
    are_dates: bool  # if not, they may be something else: 41250, Jan 5, 09:30


def _with_centuries(years: Floats) -> Floats:
    """Give years of two digits the centuries that put them in order, or else closest together.

    On the circle 00 ... 99, the latest year is then the one before the widest gap.
    """
    is_short = years < 100
    if not is_short.any():
        return years
    short_years = years[is_short]
    full_years = 2000 + np.unwrap(short_years, period=100, discont=_CENTURY_JUMP)
    steps = np.diff(full_years)
    if (years >= 100).any() or ((steps < 0).any() and (steps > 0).any()):
        distinct = np.unique(short_years)
        latest = distinct[np.diff(distinct, append=distinct[0] + 100).argmax()]
        full_years = short_years + np.where(short_years <= latest, 2000, 1900)
    years = years.copy()
    years[is_short] = full_years
    return years


def _times(fields: Fields, order: str) -> Floats:
    """Read dates whose fields are in this order, such as "dmy", with NaN for those that are not.

    time = (year - 2000 + (period - 1) / n_periods) * _DAYS_IN_A_YEAR + day + time of day
    """
    by_role = dict(zip(order, fields.numbers.T, strict=False))
    year = by_role.get("y", 0)
    period = by_role.get("m", 1)
    day = by_role.get("d", 1)
    is_valid = fields.fits[:, FIELD_ORDERS.index(order)] & (day >= 1) & (day <= 31)
    is_valid &= (period >= 1) & (period <= fields.n_periods)
    is_valid &= (year < 100) | ((year >= _FIRST_YEAR) & (year <= _LAST_YEAR))
    years = _with_centuries(np.where(is_valid, year, np.nan)) - 2000
    return (years + (period - 1) / fields.n_periods) * _DAYS_IN_A_YEAR + day + fields.time_of_day


def _readings_by_field_order(labels: Sequence[str]) -> Readings:
    """Try every order of year, month and day, and keep those that read the most labels."""
    fields = split_dates(labels)
    orders = [order for k, order in enumerate(FIELD_ORDERS) if fields.fits[:, k].any()]
    times = {order: _times(fields, order) for order in orders}
    # A spreadsheet in the wrong locale turns some dates round and leaves the others as text. Then
    # some start with a year of four digits, and some do not.
    is_year_first = fields.numbers[:, 0] >= _FIRST_YEAR
    year_last_orders = times.keys() & {"mdy", "dmy"}
    is_mixed = "ymd" in times and bool(year_last_orders) and is_year_first.any()
    if is_mixed:
        for order in year_last_orders:
            times[order] = np.where(is_year_first, times["ymd"], times[order])

    n_read = {order: np.isfinite(times[order]).sum() for order in orders}
    n_needed = max([_MAJORITY * len(labels), *n_read.values()])
    best_orders = [order for order in orders if n_read[order] >= n_needed]
    if not best_orders:
        return Readings([], are_dates=False)
    # Two short fields, as in Jan-24 or S1-45, may be a day of the year or a sample's name.
    has_year = len(best_orders[0]) == 3 or _is_mostly(rf".*{YEAR}.*", labels)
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
    is_compact = _is_mostly(COMPACT, labels)
    is_serial = _is_mostly(_SERIAL, labels)
    if not (is_named or is_compact or is_serial):
        return Readings([], are_dates=False)
    times = [np.array([_float_or_nan(label) for label in labels])]
    if is_named and _is_mostly(rf"\d\d?\.{YEAR}", labels):  # 10.1997
        return _readings_by_field_order(labels)
    if is_named and _is_mostly(rf"{YEAR}\.([1-9]|1[0-2])", labels):  # 1997.10 may follow 1997.9
        times += _readings_by_field_order(labels).times
    return Readings(times, are_dates=is_compact or (is_named and is_serial))


def readings(column: TimeColumn) -> Readings:
    """Return each reading of a column that fits as many of its cells as any does."""
    if column.cells.dtype != object:
        return Readings([np.asarray(column.cells, np.float64)], are_dates=True)
    labels = column.cells.tolist()
    if _is_mostly(r"-?[0-9]+(\.[0-9]*)?", labels):
        return _readings_of_numbers(column.name, labels)
    by_fields = _readings_by_field_order(labels)
    if by_fields.times:
        return by_fields
    if _is_mostly(rf"(FY ?)?{YEAR}.*", labels) and len(set(map(len, labels))) == 1:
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
