"""Choose the columns of a table, and read their numbers."""

import argparse
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._input.checks import Floats
from . import cells
from .layout import find_layout
from .rows import Row, split_rows
from .source import Say, load

_PLAIN_ROW = {".": re.compile(r"[-+.0-9eE|]*"), ",": re.compile(r"[-+,0-9eE|]*")}


class Table(NamedTuple):
    """Finite numbers, with their labels and their places in the file."""

    name: str
    values: Floats
    labels: list[str]
    lines: list[int]
    columns: list[int]
    unit: str = "line"

    def place(self, row: int, column: int) -> str:
        """Say where a value came from."""
        return f"{self.name}: {self.unit} {self.lines[row]}, column {self.columns[column] + 1}"


def _chosen(request: str, names: list[str]) -> list[int]:
    """Return the columns that --columns lists."""
    chosen: list[int] = []
    for item in [request] if request in names else (part.strip() for part in request.split(",")):
        span = re.fullmatch(r"(\d+)(?:-(\d+))?", item)
        if span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
            chosen += range(int(span[1]) - 1, int(span[2] or span[1]))
        elif item and names.count(item) == 1:
            chosen.append(names.index(item))
        else:
            raise ValueError(
                f"--columns: {item!r} is neither the name of one column, nor within 1-{len(names)}"
            )
    return chosen


def _cells(rows: list[Row], columns: list[int]) -> Iterator[tuple[str, str]]:
    """Yield each cell that has a point or a comma, with its place."""
    for row in rows:
        for j in columns:
            if "." in row.cells[j] or "," in row.cells[j]:
                yield row.cells[j], f"line {row.line}, column {j + 1}"


def _ambiguous(cell: str, place: str) -> ValueError:
    return ValueError(
        f"{place}: in {cell!r} the mark may be decimal or may group thousands: give --decimal . "
        "or --decimal ,"
    )


def _decimal_mark(rows: list[Row], columns: list[int], delimiter: str) -> str:
    """Return the mark of the first number that settles it, or else the delimiter's usual one."""
    usual, doubt = "," if delimiter == ";" else ".", None
    for cell, place in _cells(rows, columns):
        marks = cells.readings(cell)
        if len(marks) == 1:
            return marks.pop()
        if marks and usual not in cell:
            doubt = doubt or _ambiguous(cell, place)
    if doubt:
        raise doubt
    return usual


def _number(cell: str, place: str, mark: str, grouped: bool) -> float:
    marks = cells.readings(cell)
    if mark in marks:
        if cells.OTHER_MARK[mark] in cell and not grouped:
            raise _ambiguous(cell, place)
        return cells.to_float(cell, mark)
    if marks:
        raise ValueError(f"{place}: {cell!r} is not a number with {mark!r} as the decimal mark")
    if cells.is_missing(cell):
        return math.nan
    if cells.is_number(cell):
        return math.inf
    raise ValueError(f"{place}: {cell[:60]!r} is not a number")


def _numbers(rows: list[Row], columns: list[int], delimiter: str, decimal: str | None) -> Floats:
    """Return the values, with NaN for those that are missing."""
    mark = decimal or _decimal_mark(rows, columns, delimiter)
    values = np.empty((len(rows), len(columns)))
    grouped: bool | None = True if decimal else None
    for i, row in enumerate(rows):
        joined = "|".join([row.cells[j] for j in columns])
        if _PLAIN_ROW[mark].fullmatch(joined) and joined.count("|") == len(columns) - 1:
            try:
                values[i] = [float(cell) for cell in joined.replace(",", ".").split("|")]
                continue
            except ValueError:
                pass  # the slow way names the cell
        if grouped is None:
            grouped = cells.shows_grouping(cell for cell, _ in _cells(rows, columns))
        values[i] = [
            _number(row.cells[j], f"line {row.line}, column {j + 1}", mark, grouped)
            for j in columns
        ]
    return values


def _from_text(name: str, text: str, options: argparse.Namespace, say: Say) -> Table:
    rows, delimiter = split_rows(text, options.delimiter, options.decimal, say)
    rows, names, skipped = find_layout(rows, options.header, delimiter == " ", say)
    if options.columns:
        columns = _chosen(options.columns, names)
    else:
        columns = [j for j in range(len(names)) if j not in skipped]
        for j, reason in skipped.items():
            say(f"skipped column {j + 1}{f' ({names[j]!r})' * bool(names[j])}: {reason}")
    if not columns:
        raise ValueError(f"line {rows[0].line}, column 1: no column holds only numbers")
    labels = [names[j] or f"x{k + 1}" for k, j in enumerate(columns)]
    values = _numbers(rows, columns, delimiter, options.decimal)
    return Table(name, values, labels, [row.line for row in rows], columns)


def _from_array(name: str, array: NDArray[Any], request: str | None) -> Table:
    if array.dtype.kind not in "fiub" or array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"expected real numbers in one or two dimensions, got {array.dtype} {array.shape}"
        )
    array = array.reshape(len(array), -1)
    names = [f"x{j + 1}" for j in range(array.shape[1])]
    columns = _chosen(request, names) if request else list(range(len(names)))
    # Single precision is kept, since it tells how large the rounding is.
    values = array[:, columns] if array.dtype.kind == "f" else array[:, columns].astype(np.float64)
    lines = list(range(1, len(array) + 1))
    return Table(name, values, [names[j] for j in columns], lines, columns, "row")


def _complete(table: Table, drop_missing: bool, say: Say) -> Table:
    infinite, missing = np.isinf(table.values), np.isnan(table.values)
    if infinite.any():
        raise ValueError(f"{table.place(*np.argwhere(infinite)[0])}: the value is infinite")
    if not missing.any():
        return table
    kept, place = ~missing.any(axis=1), table.place(*np.argwhere(missing)[0])
    if not drop_missing:
        raise ValueError(f"{place}: a value is missing; --drop-missing drops incomplete rows")
    if not kept.any():
        raise ValueError(f"{place}: a value is missing, as one is in every row")
    count = np.count_nonzero(~kept)
    say(f"dropped {count} incomplete row{'s' * int(count > 1)} of {kept.size}")
    return table._replace(values=table.values[kept], lines=np.array(table.lines)[kept].tolist())


def read_table(path: str, options: argparse.Namespace, say: Say) -> Table:
    """Read a file, or standard input for "-". `say` is told of all that is skipped."""
    name = "standard input" if path == "-" else path

    def note(message: str) -> None:
        say(f"{name}: {message}")

    try:
        content = load(path, note)
        if isinstance(content, str):
            table = _from_text(name, content, options, note)
        else:
            table = _from_array(name, content, options.columns)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return _complete(table, options.drop_missing, note)
