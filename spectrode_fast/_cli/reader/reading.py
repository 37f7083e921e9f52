"""From a file and the user's options to a table."""

import argparse

import numpy as np

from . import dates
from .formats import read_contents
from .request import Request, Say, positions
from .source import load
from .table import (
    Contents,
    DataTable,
    RowIndex,
    describe_column,
    with_made_up_names,
    without_empty_columns,
)


def is_time_series(options: argparse.Namespace) -> bool:
    """Say whether the flags make the order of the rows matter."""
    flags = vars(options)  # not every command has these
    return bool(flags.get("prices")) or flags.get("halflife") is not None


def _data_columns(contents: Contents, options: argparse.Namespace, say: Say) -> list[int]:
    """Return the columns of --columns, or else all that hold data, less those of --exclude."""
    names = contents.names
    usable_names = names if any(names) else with_made_up_names(names)
    excluded = set(positions("--exclude", options.exclude, usable_names))
    if options.columns:
        columns = positions("--columns", [options.columns], usable_names)
    else:
        columns = [j for j in range(len(names)) if j not in contents.skipped]
        for j in sorted(contents.skipped.keys() - excluded):
            say(f"skipped {describe_column(j + 1, names[j])}: {contents.skipped[j]}")
    if excluded.issuperset(columns):
        raise ValueError("no column that holds only numbers is left")
    return [j for j in columns if j not in excluded]


def _row_index(contents: Contents, other_columns: list[int]) -> RowIndex:
    """Label the rows by the first column that is not data, and look for times in the others."""
    label_column = min((j for j in contents.skipped if any(contents.preview(j))), default=None)
    index = RowIndex()
    if label_column is not None:
        labels = np.array(contents.labels(label_column), dtype=object)
        index = RowIndex(labels, heading=contents.names[label_column])
    time_columns = []
    for j in other_columns:
        name = contents.names[j]
        if j in contents.typed_times:
            time_columns.append(dates.TimeColumn(name, contents.typed_times[j]))
        elif dates.may_hold_times(name, contents.preview(j)):
            cells = index.labels if j == label_column else contents.labels(j)
            time_columns.append(dates.TimeColumn(name, np.asarray(cells, dtype=object)))
    return index._replace(time_columns=tuple(time_columns))


def _table(
    name: str, contents: Contents, options: argparse.Namespace, request: Request
) -> DataTable:
    columns = _data_columns(contents, options, request.say)
    names = contents.names
    is_array = contents.row_unit == "row"
    if is_array and not any(names) and columns != list(range(len(names))):
        names = with_made_up_names(names)  # made-up names keep their places
    # Numbers that the user left out may be dates too, but only the order of time needs them.
    may_be_times = range(len(names)) if is_time_series(options) else contents.skipped
    table = DataTable(
        name=name,
        values=contents.numbers(columns),
        names=[names[j] for j in columns],
        row_index=_row_index(contents, sorted(set(may_be_times).difference(columns))),
        row_places=contents.row_places,
        column_places=np.array(columns) + 1,
        row_unit=contents.row_unit,
    )
    # Text and sheets have lost these lines already, before their layout was judged.
    if is_array and (dropped := request.dropped(len(table.values))):
        return table.without_rows(dropped)
    return table


def _codes_and_words(marks: list[str]) -> tuple[list[float], set[str]]:
    """Split the values of --na into numbers, which are matched after parsing, and words."""
    codes = []
    words = set()
    for mark in marks:
        try:
            codes.append(float(mark.replace(",", ".")))
        except ValueError:
            words.add(mark)
    return codes, words


def read_table(path: str, options: argparse.Namespace, say: Say) -> DataTable:
    """Read a file, or standard input for "-". `say` is told of all that is skipped."""
    name = "standard input" if path == "-" else path
    missing_codes, missing_words = _codes_and_words(options.na)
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
        i, j = np.argwhere(infinite)[0]
        raise ValueError(f"{table.place(i, j)}: the value is infinite")
    return without_empty_columns(table, say)
