"""Data frames of any library: their features, their labels and the order of their rows in time.

pandas is read directly, since it alone has an index. Other libraries go through narwhals.
"""

import re
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.optional import import_optional

_TEMPORAL = {"datetime64", "datetime", "date", "period", "timedelta64", "timedelta"}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")  # text of this form sorts as its dates do


def is_pandas(X: object, kind: str = "DataFrame") -> bool:
    """Say whether X is of a pandas class. If pandas was never imported, it is not."""
    return isinstance(X, getattr(sys.modules.get("pandas"), kind, ()))


def _other_frame(X: object) -> Any:
    """Return a narwhals view of a frame from Polars, Arrow or the like, or else None."""
    if not hasattr(type(X), "columns") or is_pandas(X):
        return None
    if not hasattr(type(X), "schema"):
        return None
    narwhals = import_optional("narwhals", "narwhals", "frames", "a frame that is not from pandas")
    frame = narwhals.from_native(X, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        raise TypeError("X is a lazy frame, which holds no values yet: pass X.collect()")
    return frame if isinstance(frame, narwhals.DataFrame) else None


def _date_columns(frame: Any) -> list[str]:
    narwhals = sys.modules["narwhals"]
    dates = narwhals.Date, narwhals.Datetime
    return [name for name, dtype in frame.schema.items() if dtype in dates]


def features(X: Any) -> Any:
    """Return X without its columns of dates, which stand for the index that only pandas has."""
    frame = _other_frame(X)
    if frame is None:
        return X
    frame = frame.drop(_date_columns(frame))
    for name, dtype in frame.schema.items():
        if not (dtype.is_numeric() or dtype == sys.modules["narwhals"].Boolean):
            raise TypeError(f"X must hold numbers, but column {name!r} is of {dtype}: drop it")
    return frame.to_native()


def column_names(X: Any) -> list[Any] | None:
    """Return the labels of a frame's features."""
    frame = _other_frame(X)
    if frame is not None:
        return list(frame.drop(_date_columns(frame)).columns)
    return list(X.columns) if hasattr(type(X), "columns") else None


def labelled(matrix: NDArray[Any], like: Any, *, square: bool) -> Any:
    """Give a result the labels of a frame: its columns both ways, if `square`."""
    if is_pandas(like):
        index = like.columns if square else like.index
        frame_class = sys.modules["pandas"].DataFrame
        return frame_class(matrix, index.copy(), like.columns.copy(), copy=False)
    frame = _other_frame(like)
    if frame is None:
        return matrix
    columns = dict(zip(column_names(like) or [], matrix.T, strict=True))
    result = sys.modules["narwhals"].from_dict(columns, backend=frame.implementation)
    if not square:
        dates = [frame[name] for name in _date_columns(frame)]
        result = result.with_columns(*dates).select(frame.columns)
    return result.to_native()


def _is_dated(level: Any) -> bool:
    if level.inferred_type == "string":
        return all(_ISO_DATE.match(str(label)) for label in level)
    return level.inferred_type in _TEMPORAL


def time_ranks(X: Any) -> NDArray[np.intp] | None:
    """Return each row's place among the frame's distinct dates, or None if it has no dates.

    A missing date has the place -1.
    """
    if is_pandas(X):
        levels = map(X.index.get_level_values, range(X.index.nlevels))
        dates = next(filter(_is_dated, levels), None)
        return None if dates is None else dates.factorize(sort=True)[0]
    frame = _other_frame(X)
    if frame is None or not (names := _date_columns(frame)):
        return None
    dates = frame[names[0]]
    known = ~dates.is_null().to_numpy()
    ranks = np.full(known.size, -1, np.intp)
    ranks[known] = np.unique(dates.drop_nulls().to_numpy(), return_inverse=True)[1]
    return ranks


def aligned(name: str, per_row: Any, X: Any) -> Any:
    """Return values for the rows of X, matched by label if both have a pandas index."""
    if is_pandas(per_row) and per_row.shape[1] == 1:
        per_row = per_row.iloc[:, 0]
    if not (is_pandas(X) and is_pandas(per_row, "Series")) or per_row.index.equals(X.index):
        return per_row
    if per_row.index.is_unique:
        places = per_row.index.get_indexer(X.index)
        if (places >= 0).all():
            return per_row.iloc[places]
        fault = f"has no entry for the row {X.index[np.argmin(places)]!r} of X"
    else:
        fault = "has repeated labels, in an index that is not that of X"
    raise ValueError(
        f"{name} {fault}. Give it the index of X, or pass {name}.to_numpy() to match by position"
    )
