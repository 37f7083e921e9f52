"""Data frames of any library: their features, their labels and the order of their rows in time.

pandas is read directly, since it alone has an index. Other libraries go through narwhals.
"""

import re
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.optional import import_optional
from .._base.types import Numbers

# The libraries of frames are optional, so their classes cannot be named in annotations.
Data: TypeAlias = Any  # what a caller passes for a table or a column: array-like, or a frame
Frame: TypeAlias = Any  # a narwhals.DataFrame
Index: TypeAlias = Any  # a pandas.Index

# The values of a pandas index's `inferred_type` that give an order in time.
_TEMPORAL = {"datetime64", "datetime", "date", "period", "timedelta64", "timedelta"}
# Dates as text: 2024-01, 2024Q1, 2024/1/31 or 31.01.2024, perhaps with a time on the 24-hour clock.
_CLOCK = r"(?:[ T](\d\d?)(:[^APap]*))?"
_YEAR_FIRST = re.compile(r"((?:1[6-9]|2[01])\d\d)[-/.MQ](\d\d?)(?:[-/.](\d\d?))?" + _CLOCK)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})" + _CLOCK)
# Each with the places of the year, the month and the day among its groups.
_SPELLINGS = (_YEAR_FIRST, (0, 1, 2)), (_YEAR_LAST, (2, 0, 1)), (_YEAR_LAST, (2, 1, 0))
_Time: TypeAlias = tuple[int, int, int, int, str]  # year, month, day, hour, and the rest as text


def is_pandas(X: object, kind: str = "DataFrame") -> bool:
    """Say whether X is of a pandas class. If pandas was never imported, it is not."""
    return isinstance(X, getattr(sys.modules.get("pandas"), kind, ()))


def _as_narwhals(X: object) -> Frame | None:
    """Return a narwhals view of a frame from Polars, Arrow or the like, or else None."""
    if not hasattr(type(X), "columns") or is_pandas(X) or not hasattr(type(X), "schema"):
        return None
    narwhals = import_optional("narwhals", "narwhals", "frames", "a frame that is not from pandas")
    frame = narwhals.from_native(X, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        raise TypeError("X is a lazy frame, which holds no values yet: pass X.collect()")
    return frame if isinstance(frame, narwhals.DataFrame) else None


def _date_columns(frame: Frame) -> list[str]:
    narwhals = sys.modules["narwhals"]
    date_types = narwhals.Date, narwhals.Datetime
    return [name for name, dtype in frame.schema.items() if dtype in date_types]


def features(X: Data) -> Data:
    """Return X without its columns of dates, which stand for the index that only pandas has."""
    frame = _as_narwhals(X)
    if frame is None:
        return X
    frame = frame.drop(_date_columns(frame))
    for name, dtype in frame.schema.items():
        if not (dtype.is_numeric() or dtype == sys.modules["narwhals"].Boolean):
            raise TypeError(f"X must hold numbers, but column {name!r} is of {dtype}: drop it")
    return frame.to_native()


def column_names(X: Data) -> list[Any] | None:
    """Return the labels of a frame's features, which may be of any type, or None for an array."""
    frame = _as_narwhals(X)
    if frame is not None:
        return list(frame.drop(_date_columns(frame)).columns)
    return list(X.columns) if hasattr(type(X), "columns") else None


def labelled(matrix: Numbers, like: Data, *, square: bool) -> Data:
    """Return a result as a frame of the same library as `like`, if that is one.

    It has the columns of `like`. Its rows are those columns again if it is `square`, and otherwise
    the rows of `like`, with their dates.
    """
    if is_pandas(like):
        index = like.columns if square else like.index
        frame_class = sys.modules["pandas"].DataFrame
        return frame_class(matrix, index=index.copy(), columns=like.columns.copy(), copy=False)
    frame = _as_narwhals(like)
    if frame is None:
        return matrix
    columns = dict(zip(column_names(like) or [], matrix.T, strict=True))
    result = sys.modules["narwhals"].from_dict(columns, backend=frame.implementation)
    if not square:
        dates = [frame[name] for name in _date_columns(frame)]
        result = result.with_columns(*dates).select(frame.columns)
    return result.to_native()


def _spelt_times(
    labels: Index, pattern: re.Pattern[str], places: tuple[int, int, int]
) -> list[_Time] | None:
    """Return the times that the labels give in one spelling, or None if any does not fit it."""
    times = []
    for label in labels:
        match = pattern.fullmatch(str(label))
        if match is None:
            return None
        *date, hour, rest = match.groups("0")
        year, month, day = (int(date[place]) for place in places)
        if month > 12:
            return None
        times.append((year, month, day, int(hour), rest))
    return times


def _text_as_times(labels: Index) -> list[_Time] | None:
    """Return the times that the labels spell, or None.

    Where day and month could be swapped, the reading must put the rows in order.
    """
    readings = [times for each in _SPELLINGS if (times := _spelt_times(labels, *each))]
    if len(readings) > 1:
        readings = [times for times in readings if sorted(times) in (times, times[::-1])]
    return readings[0] if readings else None


def _level_ranks(level: Index) -> NDArray[np.intp] | None:
    """Return the ranks of the times in one level of a pandas index, or None if it holds none."""
    if level.inferred_type == "categorical":
        level = level.astype(level.categories.dtype if level.notna().all() else object)
    if level.inferred_type in _TEMPORAL:
        return level.factorize(sort=True)[0]
    times = _text_as_times(level) if level.inferred_type == "string" else None
    if times is None:
        return None
    rank_of = {time: rank for rank, time in enumerate(sorted(set(times)))}
    return np.array([rank_of[time] for time in times], np.intp)


def time_ranks(X: Data) -> NDArray[np.intp] | None:
    """Return each row's rank among the frame's distinct dates, or None if it has no dates.

    A missing date has the rank -1. Of several levels or columns of dates, the first counts.
    """
    if is_pandas(X):
        for position in range(X.index.nlevels):
            ranks = _level_ranks(X.index.get_level_values(position))
            if ranks is not None:
                return ranks
        return None
    frame = _as_narwhals(X)
    if frame is None:
        return None
    date_columns = _date_columns(frame)
    if not date_columns:
        return None
    dates = frame[date_columns[0]]
    has_date = ~dates.is_null().to_numpy()
    ranks = np.full(has_date.size, -1, np.intp)
    _, ranks[has_date] = np.unique(dates.drop_nulls().to_numpy(), return_inverse=True)
    return ranks


def _labels_to_match(X: Data, series: Data) -> Index | None:
    """Return the labels of the rows of X: its index, or its dates if the Series has dates too."""
    if is_pandas(X):
        return X.index
    frame = _as_narwhals(X)
    if frame is None or series.index.inferred_type not in ("datetime64", "date"):
        return None
    date_columns = _date_columns(frame)
    if not date_columns:
        return None
    return sys.modules["pandas"].DatetimeIndex(frame[date_columns[0]].to_list())


def aligned(name: str, per_row: Data, X: Data) -> Data:
    """Return values for the rows of X. A Series is matched by label, if the rows have labels."""
    if is_pandas(per_row) and per_row.shape[1] == 1:
        per_row = per_row.iloc[:, 0]
    labels = _labels_to_match(X, per_row) if is_pandas(per_row, "Series") else None
    if labels is None or per_row.index.equals(labels):
        return per_row
    if per_row.index.is_unique:
        positions = per_row.index.get_indexer(labels)  # -1 for a label that is absent
        if (positions >= 0).all():
            return per_row.iloc[positions]
        fault = f"has no entry for the row {labels[np.argmin(positions)]!r} of X"
    else:
        fault = "has repeated labels, in an index that is not that of X"
    raise ValueError(
        f"{name} {fault}. Give it the index of X, or pass {name}.to_numpy() to match by position"
    )
