"""The table that every format gives: values, the columns' names, and an index of the rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats, Numbers
from . import dates
from .cells import cell_text
from .request import Say, counted

Selection = slice | NDArray[np.intp]


class Contents(NamedTuple):
    """What a format found in a file, before any columns are chosen. Columns count from 0."""

    names: list[str]  # empty where the file has none
    skipped: dict[int, str]  # the columns that are not data, and why
    row_places: NDArray[np.intp]  # where each row stands in the file, from 1
    row_unit: str  # what the places count: a "line" of text or of a sheet, or a "row" of an array
    numbers: Callable[[list[int]], Numbers]  # the values of some columns
    labels: Callable[[int], list[str]]  # one column, as text
    preview: Callable[[int], list[str]]  # the same for a few rows, cheaply
    typed_times: dict[int, Floats]  # the columns that the format itself types as times


class RowIndex(NamedTuple):
    """What tells the rows apart."""

    labels: NDArray[np.object_] | None = None
    heading: str = ""
    time_columns: tuple[dates.TimeColumn, ...] = ()  # those that hold times, or may

    def take(self, rows: Selection) -> "RowIndex":
        """Return the index of some of the rows."""
        labels = None if self.labels is None else self.labels[rows]
        times = tuple(column._replace(cells=column.cells[rows]) for column in self.time_columns)
        return RowIndex(labels, self.heading, times)

    def with_column(self, heading: str, cells: list[str]) -> "RowIndex":
        """Add a column that is not data. The first labels the rows, and any may date them."""
        labels = np.array(cells, dtype=object)
        index = self
        if index.labels is None:
            index = index._replace(labels=labels, heading=heading)
        if dates.may_hold_times(heading, cells):
            column = dates.TimeColumn(heading, labels)
            index = index._replace(time_columns=(*index.time_columns, column))
        return index


class DataTable(NamedTuple):
    """Numbers, with NaN for those that are missing, and their places in the file."""

    name: str
    values: Numbers  # in single precision if the file was
    names: list[str]  # of the columns; empty where the file has none
    row_index: RowIndex
    row_places: NDArray[np.intp]  # in the file, from 1
    column_places: NDArray[np.intp]
    row_unit: str  # what the places count
    column_unit: str = "column"

    @property
    def labels(self) -> list[str]:
        """The names, with made-up ones for the columns that have none."""
        return with_made_up_names(self.names)

    @property
    def row_labels(self) -> NDArray[np.object_] | None:
        """The rows' labels, if the file has any."""
        return self.row_index.labels

    @property
    def corner(self) -> str:
        """The heading of the rows' labels."""
        return self.row_index.heading

    def place(self, i: int, j: int) -> str:
        """Say where a value came from."""
        row = f"{self.row_unit} {self.row_places[i]}"
        return f"{self.name}: {row}, {self.column_unit} {self.column_places[j]}"

    def describe_column(self, j: int) -> str:
        """Name a column, for a message."""
        return describe_column(self.column_places[j], self.names[j], self.column_unit)

    def with_rows(self, rows: Selection) -> "DataTable":
        """Return some of the rows."""
        return self._replace(
            values=self.values[rows],
            row_index=self.row_index.take(rows),
            row_places=self.row_places[rows],
        )

    def without_rows(self, rows: list[int]) -> "DataTable":
        """Return the other rows."""
        return self.with_rows(np.delete(np.arange(len(self.values)), rows))

    def without_columns(self, columns: list[int]) -> "DataTable":
        """Return the other columns."""
        kept = np.delete(np.arange(len(self.names)), columns)
        return self._replace(
            values=self.values[:, kept],
            names=[self.names[j] for j in kept],
            column_places=self.column_places[kept],
        )

    def indexed_by(self, columns: list[int]) -> "DataTable":
        """Move columns from the values to the index of the rows."""
        index = self.row_index
        for j in columns:
            cells = [cell_text(value) for value in self.values[:, j].tolist()]
            index = index.with_column(self.names[j], cells)
        return self.without_columns(columns)._replace(row_index=index)

    def transposed(self) -> "DataTable":
        """Exchange the rows and the columns."""
        index = RowIndex().with_column("", self.names) if any(self.names) else RowIndex()
        return self._replace(
            values=self.values.T,
            names=[""] * len(self.values) if self.row_labels is None else self.row_labels.tolist(),
            row_index=index._replace(heading=self.corner),
            row_places=self.column_places,
            column_places=self.row_places,
            row_unit=self.column_unit,
            column_unit=self.row_unit,
        )


def with_made_up_names(names: list[str]) -> list[str]:
    """Call the columns that have no name x1, x2, ..., by their positions."""
    return [name or f"x{j + 1}" for j, name in enumerate(names)]


def describe_column(place: int, name: str, unit: str = "column") -> str:
    """Name a column of the file, for a message."""
    return f"{unit} {place} ({name!r})" if name else f"{unit} {place}"


def without_empty_columns(table: DataTable, say: Say) -> DataTable:
    """Skip the columns that have no value at all, unless they are all that there is."""
    empty_at_top = np.flatnonzero(np.isnan(table.values[:1]).all(axis=0)).tolist()
    empty = [j for j in empty_at_top if np.isnan(table.values[:, j]).all()]
    # In a table of one row, an empty cell is a missing value.
    if len(empty) in (0, len(table.names)) or len(table.values) == 1:
        return table
    for j in empty:
        say(f"{table.name}: skipped {table.describe_column(j)}: it is empty")
    return table.without_columns(empty)


def complete_rows(table: DataTable, say: Say, *, drop_missing: bool, remedy: str = "") -> DataTable:
    """Return the table without missing values: drop the rows that have them, or stop at the first.

    `remedy` ends the refusal, with another way out that the command has.
    """
    missing = np.isnan(table.values)
    if not missing.any():
        return table
    is_complete = ~missing.any(axis=1)
    n_complete = int(np.count_nonzero(is_complete))
    if drop_missing and n_complete:
        dropped = counted(len(missing) - n_complete, "incomplete row")
        say(f"{table.name}: dropped {dropped} of {len(missing)}")
        return table.with_rows(np.flatnonzero(is_complete))

    i, j = divmod(int(missing.argmax()), len(table.names))
    problem = f"{table.place(i, j)}: a value is missing"
    if n_complete > 1:
        raise ValueError(f"{problem}; --drop-missing drops incomplete rows{remedy}")
    n_values = np.count_nonzero(~missing, axis=0)
    sparsest = int(n_values.argmin())
    problem += f", and too few rows are whole; {table.describe_column(sparsest)} has the most gaps"
    if n_values[sparsest] > 1:  # with fewer it has no variance, and nothing can fill it
        raise ValueError(problem + remedy)
    if n_values.max() > 1 and table.column_unit == "column":
        raise ValueError(f"{problem}: give --exclude {table.column_places[sparsest]}")
    raise ValueError(problem)
