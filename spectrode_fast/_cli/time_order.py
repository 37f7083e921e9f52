"""Use a table's dates: to put its rows oldest first, and to find the rows that are not samples."""

import re
from typing import NamedTuple

import numpy as np

from .._base.types import Floats
from .reader import DataTable, dates
from .reader.cells import is_missing, spread
from .reader.request import Say, listed
from .reader.table import without_empty_columns

_PARTS = "date", "year", "quarter", "month", "week", "day", "time", "hour", "minute", "second"
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")


def _direction(times: Floats) -> int:
    """Return 1 if the known times never fall, -1 if they never rise, and 0 otherwise."""
    steps = np.diff(times[~np.isnan(times)])
    return 1 if (steps >= 0).all() else -1 if (steps <= 0).all() else 0


def _n_distinct(times: Floats) -> int:
    return np.unique(times[~np.isnan(times)]).size


class _Timeline(NamedTuple):
    """A column with its readings: those that put the rows in order, if any do."""

    name: str
    times: list[Floats]
    are_dates: bool

    def merit(self) -> tuple[bool, bool, int]:
        """Prefer dates to what only may be, then a column in order, then the finer one."""
        return self.are_dates, _direction(self.times[0]) != 0, _n_distinct(self.times[0])


def _timeline(column: dates.TimeColumn) -> _Timeline:
    found = dates.readings(column)
    ordered = [times for times in found.times if _direction(times)]
    return _Timeline(column.name, ordered or found.times, found.are_dates)


def _with_ties_broken(best: _Timeline, timelines: list[_Timeline]) -> _Timeline:
    """Join a time that is spread over columns, such as year and month, if that tells rows apart."""
    by_name = {each.name.lower(): each.times[0] for each in timelines}
    parts = [by_name[name] for name in _PARTS if name in by_name]
    n_rows = len(best.times[0])
    if not parts or (len(best.times) > 1 and not _direction(best.times[0])):
        return best
    keys = np.column_stack([best.times[0], *parts])
    if np.isnan(keys).any() or _n_distinct(best.times[0]) == n_rows:
        return best
    distinct, ranks = np.unique(keys, axis=0, return_inverse=True)
    return best._replace(times=[ranks.ravel().astype(float)]) if len(distinct) == n_rows else best


def _best_timeline(table: DataTable) -> _Timeline | None:
    timelines = [each for each in map(_timeline, table.row_index.time_columns) if each.times]
    joined = [_with_ties_broken(each, timelines) for each in timelines]
    usable = [
        each
        for each in joined
        if _n_distinct(each.times[0]) > 1 and (each.are_dates or _direction(each.times[0]))
    ]
    return max(usable, key=_Timeline.merit, default=None)


def oldest_first(table: DataTable, say: Say, *, as_is: bool) -> DataTable:
    """Put the rows in the order of their dates. With `as_is`, rows in no order stay as they are."""
    timeline = _best_timeline(table)
    directions = {_direction(times) for times in timeline.times} if timeline else set()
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

    order, *other_orders = map(np.argsort, timeline.times)
    if any(not np.array_equal(order, other) for other in other_orders):
        problem = "give another order if day and month are swapped: write them as 2024-01-31"
    elif _n_distinct(timeline.times[0]) < len(order):
        problem = "are in no order, and some repeat or cannot be read: keep one row for each date"
    else:
        say(f"{subject} are in no order, so the rows were sorted")
        return table.with_rows(order)
    raise ValueError(f"{subject} {problem}, or give --as-is if the oldest row is first")


def _count_fields(label: str) -> int:
    """Count the numbers of a label, without those of a time of day."""
    return len(re.findall(r"[0-9]+", re.sub(r"(?<![0-9])[0-9]{1,2}:[0-9]{2}.*", "", label)))


def _undated_rows(column: dates.TimeColumn) -> list[int]:
    """Find the labels that have fewer numbers than the dates: "Transform:", or "2020 average".

    A misprinted date, or one in another language, has as many, and its row is still a sample. So
    is a row with no label, if it stands between dated rows.
    """
    labels = column.cells.tolist()
    usual = np.median([_count_fields(label) for label in spread(labels)])
    # Many labels have few shapes, such as 0000-00-00, so most tables are cleared at once.
    shapes = set("\n".join(labels).encode().translate(_DIGITS_TO_ZERO).split(b"\n"))
    if all(_count_fields(shape.decode()) >= usual for shape in shapes):
        return []
    is_dated = np.isfinite(dates.readings(column).times[:1]).any(axis=0)
    dated = np.flatnonzero(is_dated)
    return [
        i
        for i in (np.flatnonzero(~is_dated).tolist() if dated.size else [])
        if _count_fields(labels[i]) < usual
        and not (is_missing(labels[i]) and dated[0] < i < dated[-1])
    ]


def without_undated_rows(table: DataTable, say: Say) -> DataTable:
    """Skip the rows whose label is not a date, in the column that dates the rows.

    That column has two of three signs: its cells are surely dates, it labels the rows, and it is
    in order.
    """
    for column in table.row_index.time_columns:
        if column.cells.dtype != object:
            continue
        glance = dates.glance_at(column.name, column.cells.tolist())
        is_label = table.row_labels is not None and column.name == table.corner
        is_ordered = any(map(_direction, glance.times))
        if sum([glance.are_dates, is_label, is_ordered]) < 2:
            continue
        if undated := _undated_rows(column):
            places = listed(table.row_places[undated].tolist(), table.row_unit)
            label = column.cells[undated[0]]
            say(f"{table.name}: skipped {places}: {label[:60]!r} is not a date; --as-is keeps it")
            kept = np.delete(np.arange(len(table.values)), undated)
            return without_empty_columns(table.with_rows(kept), say)
        break  # a second column of dates describes the samples, and may well have gaps
    return table
