"""Columns that say which row this is, and measure nothing: counters, dates and identifiers."""

import re

import numpy as np

from ..._base.types import Floats
from ..reader import DataTable, dates
from ..reader.cells import spelled

_FEWEST = 5  # rows; any pattern can arise among fewer
_GLANCE = 200  # rows, which rule out nearly every column
_YEARS = 1800, 2200
_DATE_NAMES = "date", "datum", "datetime", "timestamp"
_IDENTIFYING = re.compile(r"(?i:(^|[\W_])(id|no|nr|code|key|number))$|[a-z]I[Dd]$")


def _counts(x: Floats) -> bool:
    """Equal steps, to within the rounding of a time such as 1990.083."""
    steps = np.diff(x)
    return bool(steps[0] and (abs(steps - steps.mean()) <= 0.02 * abs(steps.mean())).all())


def _holds_dates(x: Floats) -> bool:
    """Digits such as 202301, 20230131 or 202301312359, in any order."""
    digits = len(f"{x[0]:.0f}")
    if digits not in (6, 8, 10, 12, 14) or np.unique(x).size < 3:
        return False
    year, month, day = (x * 100 // 10 ** (digits - k + 2) for k in (4, 6, 8))
    valid = (year > _YEARS[0]) & (year < _YEARS[1]) & (month % 100 >= 1) & (month % 100 <= 12)
    return bool((valid & ((digits == 6) | ((day % 100 >= 1) & (day % 100 <= 31)))).all())


def _holds_years(x: Floats) -> bool:
    """Years in order, each on one row or on several."""
    steps = np.diff(x)
    changes = np.count_nonzero(steps)
    ordered = (steps >= 0).all() and changes > 0 and np.median(steps[steps > 0]) == 1
    return bool(ordered and _YEARS[0] < x[0] and x[-1] < _YEARS[1])


def _cycles(x: Floats) -> bool:
    """A month, a day or an hour: it mostly goes up by 1, and goes down only to start again."""
    steps = np.diff(x)
    span = np.ptp(x)
    ups = steps[steps > 0]
    downs = steps[steps < 0]
    ticks = np.count_nonzero(ups == 1)
    wraps = downs.size > 0 and (downs <= -0.7 * span).all()
    return bool(span >= 2 and wraps and ticks >= max(8, 0.6 * ups.size, downs.size * 1.5))


def _numbers_groups(x: Floats) -> bool:
    """A subject's number: it goes up by 1, after the same number of rows each time."""
    steps = np.diff(x)
    lengths = np.diff(np.flatnonzero(np.concatenate([[1], steps, [1]])))
    return bool(lengths.size > 3 and np.isin(steps, (0, 1)).all() and np.ptp(lengths) == 0)


def _ticks(x: Floats) -> bool:
    """A serial date or a time stamp: one usual step, with a few longer ones for the holidays."""
    steps = np.diff(x)
    return bool(x.size >= 8 and (steps > 0).all() and np.mean(steps == np.median(steps)) > 0.6)


_CALENDARS = _holds_dates, _holds_years, _cycles, _numbers_groups, _ticks


def _whole(values: Floats) -> np.ndarray:
    return np.asarray((values == np.rint(values)).all(axis=0))


def indices(table: DataTable) -> dict[int, str]:
    """Return the columns that certainly index the rows, and why. If all do, they are the data."""
    values = table.values
    if len(values) < _FEWEST:
        return {}
    steps = np.diff(values[:_GLANCE], axis=0)
    # Counts and ratings go down about as often as up.
    rises = (steps > 0).sum(axis=0)
    falls = (steps < 0).sum(axis=0)
    orderly = (np.maximum(rises, falls) >= 1.5 * np.minimum(rises, falls)) | (values[0] > 1e5)
    whole = _whole(values[:_GLANCE])
    found = {}
    for j in np.flatnonzero(orderly & (whole | (rises * falls == 0))).tolist():
        x = values[:, j].astype(np.float64)
        if _counts(x):
            found[j] = "it counts the rows"
        elif _whole(x) and any(rule(x) or rule(x[::-1]) for rule in _CALENDARS):
            found[j] = "it holds dates, or ticks like them"
    for j, name in enumerate(table.names):  # these may be in no order, or written as 2024.01
        if name.lower() in _DATE_NAMES:
            cells = list(map(spelled, values[:_GLANCE, j].tolist()))
            found |= {j: "it holds dates"} if dates.glance_at(name, cells).are_dates else {}
    return dict(sorted(found.items())) if len(found) < values.shape[1] else {}


def _identifies(table: DataTable, j: int, excess: float, *, alone: bool) -> bool:
    """Judge a whole column of distinct values, whose spread is `excess` times the plain ones'."""
    x = table.values[:, j]
    name = table.names[j]
    leading = j == 0
    steps = np.diff(x)
    digits = {len(f"{abs(end):.0f}") for end in (x.min(), x.max())}
    if leading and x.size >= 8 and (steps > 0).all() and excess > 3:
        return True
    if (leading and not name) or _IDENTIFYING.search(name):
        return excess > (30 if name else 300)
    # An amount in a small unit is large too, but its values seldom have one number of digits.
    alike = len(digits) == 1 and (leading or min(digits) > 5)
    if alike and (alone or min(digits) > 5):
        return excess > 3e3
    return alone and excess > 1e6


def require_no_identifier(table: DataTable) -> None:
    """Stop at a column of distinct whole numbers that dwarfs the rest."""
    values = table.values
    n_rows = len(values)
    suspects = [
        j
        for j in np.flatnonzero(_whole(values[:_GLANCE]) & (n_rows >= _FEWEST)).tolist()
        if np.unique(values[:_GLANCE, j]).size > 0.9 * min(n_rows, _GLANCE) and _whole(values[:, j])
    ]
    if not suspects:
        return
    spreads = np.fmax.reduce(values) - np.fmin.reduce(values)
    suspects = [j for j in suspects if j == 0 or spreads[j] > 200]  # a few ages may all differ
    if not 0 < len(suspects) <= min(3, values.shape[1] - 1):
        return
    rest = np.fmax.reduce(np.delete(spreads, suspects))
    for j in suspects if rest > 0 else []:
        if _identifies(table, j, float(spreads[j] / rest), alone=len(suspects) == 1):
            raise ValueError(
                f"{table.name}: {table.column(j)} looks like an identifier, and its spread is "
                f"{spreads[j] / rest:,.0f} times the others': give --exclude "
                f"{table.column_places[j]}, or --as-is if it is data"
            )
