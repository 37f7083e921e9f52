"""Use a table's dates: to put its rows oldest first, and to find the rows that are not samples."""

import re
from typing import NamedTuple

import numpy as np

from .._base.types import Floats
from .reader import DataTable, dates
from .reader.cells import is_missing, thinned
from .reader.date_fields import templates
from .reader.request import Say, listed
from .reader.table import without_empty_columns

# The names of columns that may each hold a part of a time, from the coarsest.
_PARTS = "date", "year", "quarter", "month", "week", "day", "time", "hour", "minute", "second"


def _direction(times: Floats) -> int:
    """Return 1 if the known times never fall, -1 if they never rise, and 0 otherwise."""
    steps = np.diff(times[~np.isnan(times)])
    if (steps >= 0).all():
        return 1
    return -1 if (steps <= 0).all() else 0


def _n_distinct(times: Floats) -> int:
    return np.unique(times[~np.isnan(times)]).size


class _Timeline(NamedTuple):
    """A column with its readings: only those that put the rows in order, if any do."""

    name: str
    readings: list[Floats]
    are_dates: bool

    @property
    def times(self) -> Floats:
        """The first reading."""
        return self.readings[0]

    @property
    def is_ordered(self) -> bool:
        """Whether the times run one way, forwards or backwards."""
        return _direction(self.times) != 0

    def preference(self) -> tuple[bool, bool, int]:
        """Prefer certain dates to possible ones, then a column in order, then the finer one."""
        return self.are_dates, self.is_ordered, _n_distinct(self.times)


def _timeline(column: dates.TimeColumn) -> _Timeline:
    readings, are_dates = dates.readings(column)
    ordered = [times for times in readings if _direction(times)]
    return _Timeline(column.name, ordered or readings, are_dates)


def _with_ties_broken(timeline: _Timeline, parts: list[Floats]) -> _Timeline:
    """Break ties by other parts of the time, such as a year's months, if that breaks them all."""
    n_rows = len(timeline.times)
    is_ambiguous = len(timeline.readings) > 1 and not timeline.is_ordered
    if not parts or is_ambiguous:
        return timeline
    keys = np.column_stack([timeline.times, *parts])
    if np.isnan(keys).any() or _n_distinct(timeline.times) == n_rows:
        return timeline
    distinct_keys, ranks = np.unique(keys, axis=0, return_inverse=True)
    if len(distinct_keys) < n_rows:
        return timeline
    return timeline._replace(readings=[ranks.ravel().astype(float)])


def _best_timeline(table: DataTable) -> _Timeline | None:
    timelines = [each for each in map(_timeline, table.row_index.time_columns) if each.readings]
    times_by_name = {each.name.lower(): each.times for each in timelines}
    parts = [times_by_name[name] for name in _PARTS if name in times_by_name]
    timelines = [_with_ties_broken(each, parts) for each in timelines]
    usable = [
        each
        for each in timelines
        if _n_distinct(each.times) > 1 and (each.are_dates or each.is_ordered)
    ]
    return max(usable, key=_Timeline.preference, default=None)


def oldest_first(table: DataTable, say: Say, *, as_is: bool) -> DataTable:
    """Put the rows in the order of their dates. With `as_is`, rows in no order stay as they are."""
    timeline = _best_timeline(table)
    directions = {_direction(times) for times in timeline.readings} if timeline else set()
    if directions == {1}:
        return table
    if timeline is None or (as_is and directions != {-1}):
        if table.row_labels is not None or table.row_index.time_columns:
            say(f"{table.name}: no dates in order were found, so the file's order is taken as time")
        return table
    subject = f"{table.name}: its dates" + (f" ({timeline.name!r})" if timeline.name else "")
    if directions == {-1}:
        say(f"{subject} run backwards, so the rows were reversed")
        return table.with_rows(slice(None, None, -1))

    order, *other_orders = map(np.argsort, timeline.readings)
    if any(not np.array_equal(order, other) for other in other_orders):
        problem = "give another order if day and month are swapped: write them as 2024-01-31"
    elif _n_distinct(timeline.times) < len(order):
        problem = "are in no order, and some repeat or cannot be read: keep one row for each date"
    else:
        say(f"{subject} are in no order, so the rows were sorted")
        return table.with_rows(order)
    raise ValueError(f"{subject} {problem}, or give --as-is if the oldest row is first")


def note_unequal_dates(table: DataTable, say: Say) -> None:
    """Note series that stand side by side, each with its own dates, as Bloomberg exports them."""
    first_by_name: dict[str, dates.TimeColumn] = {}
    for column in table.row_index.time_columns:
        first = first_by_name.setdefault(column.name, column)
        if column is not first and dates.DATE_NAME.fullmatch(column.name):
            differs = first.cells != column.cells
            if differs.any():
                place = f"{table.row_unit} {table.row_places[differs.argmax()]}"
                say(
                    f"{table.name}: {place}: the columns called {column.name!r} differ, so a row "
                    "mixes dates: align the series on one column of dates"
                )
                return


def _count_fields(label: str) -> int:
    """Count the numbers of a label, without those of a time of day."""
    date = re.sub(r"(?<![0-9])[0-9]{1,2}:[0-9]{2}.*", "", label)
    return len(re.findall(r"[0-9]+", date))


def _undated_rows(column: dates.TimeColumn) -> list[int]:
    """Return the rows whose labels cannot be read as the column's dates are."""
    labels = column.cells.tolist()
    # Most tables are cleared by one label of each template, read together with some usual ones.
    examples = dict(zip(templates(labels), labels, strict=True)).values()
    some_cells = np.array([*thinned(labels), *examples], dtype=object)
    some_readings = dates.readings(column._replace(cells=some_cells)).times
    if some_readings and np.isfinite(some_readings[0]).all():
        return []
    readings = dates.readings(column).times
    return np.flatnonzero(np.isnan(readings[0])).tolist() if readings else []


def _stray_rows(labels: list[str], undated: list[int]) -> list[int]:
    """Find the labels that have fewer numbers than the dates: "Transform:", or "2020 average".

    A misprinted date, or one in another language, has as many, and its row is still a sample. So
    is a row with no label, if it stands between dated rows.
    """
    usual_count = np.median([_count_fields(label) for label in thinned(labels)])
    dated = np.delete(np.arange(len(labels)), undated)
    return [
        i
        for i in undated
        if _count_fields(labels[i]) < usual_count
        and not (is_missing(labels[i]) and dated[0] < i < dated[-1])
    ]


def _dates_the_rows(column: dates.TimeColumn, table: DataTable) -> bool:
    """Ask for two of three signs: the cells are surely dates, label the rows, and are in order."""
    if column.cells.dtype != object:  # typed times hold no stray labels
        return False
    preview = dates.preview_readings(column.name, column.cells.tolist())
    is_label = table.row_labels is not None and column.name == table.corner
    is_ordered = any(map(_direction, preview.times))
    return sum([preview.are_dates, is_label, is_ordered]) >= 2


def without_undated_rows(table: DataTable, say: Say) -> DataTable:
    """Skip the rows whose label is not a date, in the first column that dates the rows.

    A second column of dates describes the samples, and may well have missing values.
    """
    columns = table.row_index.time_columns
    column = next((each for each in columns if _dates_the_rows(each, table)), None)
    if column is None or not (undated := _undated_rows(column)):
        return table
    labels = column.cells.tolist()

    def describe(rows: list[int]) -> str:
        places = listed(table.row_places[rows].tolist(), table.row_unit)
        return f"{places}: {labels[rows[0]][:60]!r} is not a date"

    stray = _stray_rows(labels, undated)
    if misprinted := sorted(set(undated).difference(stray)):
        say(f"{table.name}: kept {describe(misprinted)}, but may stand for one")
    if not stray:
        return table
    say(f"{table.name}: skipped {describe(stray)}; --as-is keeps it")
    return without_empty_columns(table.without_rows(stray), say)
