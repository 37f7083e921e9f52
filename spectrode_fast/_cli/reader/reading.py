"""From a file and the user's options to a table."""

import argparse

import numpy as np

from . import dates
from .formats import read_contents
from .request import Request, Say, positions
from .source import load
from .table import Contents, DataTable, RowIndex, describe_column, without_empty_columns


def is_time_series(options: argparse.Namespace) -> bool:
    """Say whether the flags make the order of the rows matter."""
    return getattr(options, "prices", False) or getattr(options, "halflife", None) is not None


def _data_columns(contents: Contents, options: argparse.Namespace, say: Say) -> list[int]:
    names = contents.names
    known = names if any(names) else [f"x{j + 1}" for j in range(len(names))]
    excluded = set(positions("--exclude", options.exclude, known))
    if options.columns:
        columns = positions("--columns", [options.columns], known)
    else:
        columns = [j for j in range(len(names)) if j not in contents.skipped]
        for j in sorted(contents.skipped.keys() - excluded):
            say(f"skipped {describe_column(j + 1, names[j])}: {contents.skipped[j]}")
    if excluded.issuperset(columns):
        raise ValueError("no column that holds only numbers is left")
    return [j for j in columns if j not in excluded]


def _row_index(contents: Contents, other_columns: list[int]) -> RowIndex:
    """Label the rows by the first column that is not data, and look for times in the others."""
    first = min((j for j in contents.skipped if any(contents.glance(j))), default=None)
    index = RowIndex()
    if first is not None:
        index = RowIndex(np.array(contents.labels(first), dtype=object), contents.names[first])
    time_columns = []
    for j in other_columns:
        name = contents.names[j]
        if j in contents.times:
            time_columns.append(dates.TimeColumn(name, contents.times[j]))
        elif dates.may_hold_times(name, contents.glance(j)):
            cells = index.labels if j == first else contents.labels(j)
            time_columns.append(dates.TimeColumn(name, np.asarray(cells, dtype=object)))
    return index._replace(time_columns=tuple(time_columns))


def _table(
    name: str, contents: Contents, options: argparse.Namespace, request: Request
) -> DataTable:
    columns = _data_columns(contents, options, request.say)
    names = contents.names
    is_array = contents.unit == "row"
    if is_array and not any(names) and columns != list(range(len(names))):
        names = [f"x{j + 1}" for j in range(len(names))]  # made-up names keep their places
    # Numbers that the user left out may be dates too, but only the order of time needs them.
    may_be_times = range(len(names)) if is_time_series(options) else contents.skipped
    table = DataTable(
        name=name,
        values=contents.numbers(columns),
        names=[names[j] for j in columns],
        row_index=_row_index(contents, sorted(set(may_be_times).difference(columns))),
        row_places=contents.lines,
        column_places=np.array(columns) + 1,
        row_unit=contents.unit,
    )
    # Text and sheets have lost these lines already, before their layout was judged.
    if is_array and (dropped := request.dropped(len(table.values))):
        return table.with_rows(np.delete(np.arange(len(table.values)), dropped))
    return table


def read_table(path: str, options: argparse.Namespace, say: Say) -> DataTable:
    """Read a file, or standard input for "-". `say` is told of all that is skipped."""
    name = "standard input" if path == "-" else path
    missing_codes = []
    missing_words = set()
    for word in options.na:
        try:
            missing_codes.append(float(word.replace(",", ".")))
        except ValueError:
            missing_words.add(word)
    request = Request(
        tables=options.table or [],
        header=options.header,
        delimiter=options.delimiter,
        decimal=options.decimal,
        missing_words=missing_words,
        drop_lines=options.drop_lines or [],
        say=lambda message: say(f"{name}: {message}"),
    )
    try:
        table = _table(name, read_contents(load(path), request), options, request)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    for code in missing_codes:
        is_code = table.values == table.values.dtype.type(code)
        table = table._replace(values=np.where(is_code, np.nan, table.values))
    if (infinite := np.isinf(table.values)).any():
        raise ValueError(f"{table.place(*np.argwhere(infinite)[0])}: the value is infinite")
    return without_empty_columns(table, say)
