"""Columns of numbers that say which row this is, and measure nothing: counters and dates."""

import numpy as np

from ..._base.types import Floats, Mask
from ..reader import DataTable, dates
from ..reader.cells import cell_text, thinned

FEWEST_ROWS = 5  # any pattern can arise among fewer
PREVIEW_ROWS = 200  # which rule out nearly every column cheaply
FEWEST_RISING = 8  # distinct values; in random order they all rise once in 8! = 40,320 times
_YEAR_BEFORE_FIRST = 1800
_YEAR_AFTER_LAST = 2200
_DATE_PARTS = "year", "quarter", "month", "day", "hour"
# Months written to three decimals, as 1990.083, have steps that are off by up to 0.001 * 12 = 1.2%.
_STEP_TOLERANCE = 0.02
_MOST_STEPS = 0.6  # of a calendar are its usual one; for working days, 4 in 5 are
_NEW_CYCLE = 0.7  # the least fall, as a fraction of the range; from day 28 to day 1 it is 0.9
# An index steps one way this many times as often as the other. Counts and ratings go down about as
# often as up.
_ONE_WAY = 1.5


def are_whole(values: Floats) -> Mask:
    """Say for each column whether all its values are whole numbers."""
    return np.asarray((values == np.rint(values)).all(axis=0))


def _has_equal_steps(column: Floats) -> bool:
    steps = np.diff(column)
    mean_step = steps.mean()
    return bool(steps[0] and (abs(steps - mean_step) <= _STEP_TOLERANCE * abs(mean_step)).all())


def _holds_compact_dates(column: Floats) -> bool:
    """Recognise digits such as 202301, 20230131 or 202301312359, with the rows in any order."""
    preview = thinned(column.tolist())
    is_varied = np.unique(column).size >= 3
    return is_varied and all(dates.COMPACT.fullmatch(cell_text(value)) for value in preview)


def _holds_years(column: Floats) -> bool:
    """Recognise years in order, each on one row or on several."""
    steps = np.diff(column)
    if (steps < 0).any() or not steps.any():
        return False
    are_years = column[0] > _YEAR_BEFORE_FIRST and column[-1] < _YEAR_AFTER_LAST
    return bool(are_years and np.median(steps[steps > 0]) == 1)


def _cycles(column: Floats) -> bool:
    """Recognise a month, a day or an hour: it mostly rises by 1, and falls only to start again."""
    steps = np.diff(column)
    span = np.ptp(column)
    rises = steps[steps > 0]
    falls = steps[steps < 0]
    starts_again = falls.size > 0 and (falls <= -_NEW_CYCLE * span).all()
    fewest_unit_steps = max(FEWEST_RISING, _MOST_STEPS * rises.size, _ONE_WAY * falls.size)
    is_binary = span < 2
    return bool(
        starts_again and not is_binary and np.count_nonzero(rises == 1) >= fewest_unit_steps
    )


def _numbers_groups(column: Floats) -> bool:
    """Recognise a subject's number: it rises by 1, after the same number of rows each time."""
    steps = np.diff(column)
    boundaries = np.flatnonzero(np.concatenate([[1], steps, [1]]))
    group_sizes = np.diff(boundaries)
    is_balanced = group_sizes.size > 3 and np.ptp(group_sizes) == 0
    return bool(is_balanced and np.isin(steps, (0, 1)).all())


def _holds_time_stamps(column: Floats) -> bool:
    """Recognise a serial date or a time stamp: one usual step, and longer ones for the holidays."""
    steps = np.diff(column)
    is_rising = column.size >= FEWEST_RISING and (steps > 0).all()
    return bool(is_rising and np.mean(steps == np.median(steps)) > _MOST_STEPS)


def _is_calendar(column: Floats) -> bool:
    """Say whether whole numbers follow one of the rules above, forwards or backwards."""
    rules = _holds_compact_dates, _holds_years, _cycles, _numbers_groups, _holds_time_stamps
    return any(rule(column) or rule(column[::-1]) for rule in rules)


def _candidates(preview: Floats) -> list[int]:
    """Return the columns that may be indices, by their first rows."""
    steps = np.diff(preview, axis=0)
    n_rises = (steps > 0).sum(axis=0)
    n_falls = (steps < 0).sum(axis=0)
    goes_one_way = np.maximum(n_rises, n_falls) >= _ONE_WAY * np.minimum(n_rises, n_falls)
    is_monotonic = (n_rises == 0) | (n_falls == 0)
    may_be_compact_date = preview[0] > 1e5  # six digits or more
    is_candidate = is_monotonic | (are_whole(preview) & (goes_one_way | may_be_compact_date))
    return np.flatnonzero(is_candidate).tolist()


def _parts_of_a_date(table: DataTable) -> list[int]:
    """Return the columns called Year, Month and so on, if together they put the rows in order.

    In a short table, a year or a month changes too seldom to be known by its steps.
    """
    names = [name.lower() for name in table.names]
    columns = [names.index(part) for part in _DATE_PARTS if part in names]
    parts = table.values[:, columns].astype(np.float64)
    if len(columns) < 2 or not are_whole(parts).all():
        return []
    steps = np.diff(parts @ 100.0 ** np.arange(len(columns))[::-1])  # as in 20240131
    return columns if (steps > 0).all() or (steps < 0).all() else []


def find_index_columns(table: DataTable) -> dict[int, str]:
    """Return the columns that certainly index the rows, and why. If all do, they are the data."""
    values = table.values
    n_rows, n_columns = values.shape
    if n_rows < FEWEST_ROWS:
        return {}
    preview = values[:PREVIEW_ROWS]
    reasons = dict.fromkeys(_parts_of_a_date(table), "it holds dates")
    for j in _candidates(preview):
        column = values[:, j].astype(np.float64)
        if _has_equal_steps(column):
            reasons[j] = "it counts the rows"
        elif are_whole(column) and _is_calendar(column):
            reasons[j] = "it holds dates, or ticks like them"
    for j, name in enumerate(table.names):
        if dates.DATE_NAME.fullmatch(name):  # these may be in no order, or written as 2024.01
            cells = [cell_text(value) for value in preview[:, j].tolist()]
            if dates.preview_readings(name, cells).are_dates:
                reasons[j] = "it holds dates"
    return dict(sorted(reasons.items())) if len(reasons) < n_columns else {}
