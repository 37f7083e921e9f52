"""From a file and the user's options to a table."""

import argparse
import re

import numpy as np

from .formats import Grid, interpret
from .layout import find_layout
from .numbers import Body
from .rows import split, split_rows, text_lines
from .source import Say, load
from .table import Table, describe_column


def _chosen(flag: str, request: str, names: list[str]) -> list[int]:
    """Return the positions that a list of names, numbers and ranges gives."""
    chosen: list[int] = []
    for item in [request] if request in names else (part.strip() for part in request.split(",")):
        span = re.fullmatch(r"(\d+)(?:-(\d+))?", item)
        if span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
            chosen += range(int(span[1]) - 1, int(span[2] or span[1]))
        elif item and names.count(item) == 1:
            chosen.append(names.index(item))
        else:
            raise ValueError(f"{flag}: {item!r} is neither one name, nor within 1-{len(names)}")
    return chosen


def _columns(
    names: list[str], skipped: dict[int, str], options: argparse.Namespace, say: Say
) -> list[int]:
    known = names if any(names) else [f"x{j + 1}" for j in range(len(names))]
    excluded = {j for item in options.exclude for j in _chosen("--exclude", item, known)}
    if options.columns:
        columns = _chosen("--columns", options.columns, known)
    else:
        columns = [j for j in range(len(names)) if j not in skipped]
        for j in sorted(set(skipped) - excluded):
            say(f"skipped {describe_column(j, names[j])}: {skipped[j]}")
    if not set(columns) - excluded:
        raise ValueError("no column that holds only numbers is left")
    return [j for j in columns if j not in excluded]


def _dropped(options: argparse.Namespace, count: int) -> list[int]:
    return _chosen("--drop-lines", options.drop_lines, [""] * count) if options.drop_lines else []


def _from_lines(name: str, lines: list[str | None], options: argparse.Namespace, say: Say) -> Table:
    for i in _dropped(options, len(lines)):
        lines[i] = None
    sample, delimiter = split_rows(lines, options.delimiter, options.decimal, say)
    words = {word for word in options.na if not _as_number(word)}
    for row in sample if words else []:
        row.cells[:] = ["NA" if cell in words else cell for cell in row.cells]
    sample, names, skipped = find_layout(sample, options.header, delimiter == " ", say)
    columns = _columns(names, skipped, options, say)
    numbers = [i for i in range(sample[0].line, sample[-1].line + 1) if lines[i - 1]]
    texts = [lines[i - 1] or "" for i in numbers]
    values = Body(sample, columns, delimiter, options.decimal, words).read(numbers, texts, say)
    table = Table(
        name, values, [names[j] for j in columns], np.array(numbers), np.array(columns), "line"
    )
    j = min((j for j, why in skipped.items() if "empty" not in why), default=None)
    if j is None:
        return table
    mark = delimiter.strip(" ") or None
    labels = [(split(t, delimiter) if '"' in t else t.split(mark, j + 1))[j].strip() for t in texts]
    return table._replace(row_labels=np.array(labels, dtype=object), corner=names[j])


def _from_grid(name: str, grid: Grid, options: argparse.Namespace, say: Say) -> Table:
    columns, count = _columns(grid.names, grid.skipped, options, say), len(grid.values)
    if wrong := [j for j in columns if j in grid.skipped]:
        raise ValueError(
            f"{describe_column(wrong[0], grid.names[wrong[0]])}: {grid.skipped[wrong[0]]}"
        )
    values = grid.values if columns == list(range(len(grid.names))) else grid.values[:, columns]
    names = grid.names
    if not any(names) and columns != list(
        range(len(names))
    ):  # made-up names keep their places in the file
        names = [f"x{j + 1}" for j in range(len(names))]
    names = [names[j] for j in columns]
    table = Table(name, values, names, np.arange(1, count + 1), np.array(columns), "row")
    if grid.row_labels:
        corner = grid.names[min(grid.skipped)].replace("__index_level_0__", "")
        table = table._replace(row_labels=np.array(grid.row_labels, dtype=object), corner=corner)
    dropped = _dropped(options, count)
    return table.with_rows(np.delete(np.arange(count), dropped)) if dropped else table


def _as_number(word: str) -> list[float]:
    try:
        return [float(word.replace(",", "."))]
    except ValueError:
        return []


def read_table(path: str, options: argparse.Namespace, say: Say) -> Table:
    """Read a file, or standard input for "-". `say` is told of all that is skipped."""
    name = "standard input" if path == "-" else path

    def note(message: str) -> None:
        say(f"{name}: {message}")

    try:
        content = interpret(load(path), options.table, note)
        if isinstance(content, Grid):
            table = _from_grid(name, content, options, note)
        else:
            lines, content = text_lines(content), ""  # a large text is not held twice
            table = _from_lines(name, lines, options, note)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    for code in (number for word in options.na for number in _as_number(word)):
        coded = table.values == table.values.dtype.type(code)
        table = table._replace(values=np.where(coded, np.nan, table.values))
    if (infinite := np.isinf(table.values)).any():
        raise ValueError(f"{table.place(*np.argwhere(infinite)[0])}: the value is infinite")
    return table


def complete(table: Table, drop_missing: bool, say: Say, remedy: str = "") -> Table:
    """Return the table without gaps: drop the rows that have them, or stop at the first."""
    missing = np.isnan(table.values)
    if not missing.any():
        return table
    kept, place = (
        ~missing.any(axis=1),
        table.place(*divmod(int(missing.argmax()), missing.shape[1])),
    )
    if not drop_missing:
        raise ValueError(
            f"{place}: a value is missing; --drop-missing drops incomplete rows{remedy}"
        )
    if not kept.any():
        raise ValueError(f"{place}: a value is missing, as one is in every row{remedy}")
    count = np.count_nonzero(~kept)
    say(f"{table.name}: dropped {count} incomplete row{'s' * int(count > 1)} of {kept.size}")
    return table.with_rows(kept)
