"""A table of numbers, with its labels and its places in the file."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .source import Say


class Table(NamedTuple):
    """Numbers, with NaN for those that are missing."""

    name: str
    values: NDArray[Any]  # in single precision if the file was
    names: list[str]  # of the columns; empty where the file has none
    lines: NDArray[np.intp]
    columns: NDArray[np.intp]  # in the file, from 0
    unit: str  # what `lines` counts
    row_labels: NDArray[np.object_] | None = None
    corner: str = ""  # the heading of those
    transposed: bool = False  # if so, `lines` belong to the columns of `values`

    @property
    def labels(self) -> list[str]:
        """The names, with made-up ones for the columns that have none."""
        return [name or f"x{j + 1}" for j, name in enumerate(self.names)]

    def place(self, row: int, column: int) -> str:
        """Say where a value came from."""
        row, column = (column, row) if self.transposed else (row, column)
        return f"{self.name}: {self.unit} {self.lines[row]}, column {self.columns[column] + 1}"

    def column(self, j: int) -> str:
        """Name a column, for a message."""
        return describe_column(int(self.columns[j]), self.names[j])

    def with_rows(self, kept: Any) -> "Table":
        """Return some of the rows."""
        labels = None if self.row_labels is None else self.row_labels[kept]
        places = "columns" if self.transposed else "lines"
        changes = {"values": self.values[kept], places: getattr(self, places)[kept]}
        return self._replace(row_labels=labels, **changes)

    def without_columns(self, reasons: dict[int, str], say: Say) -> "Table":
        """Skip columns, each with a note. The first may label the rows."""
        if not reasons:
            return self
        for j, reason in reasons.items():
            say(f"skipped {self.column(j)}: {reason}; --columns can keep it")
        table, first = self, min(reasons)
        if self.row_labels is None:
            labels = np.array([f"{x:.15g}" for x in self.values[:, first].tolist()], dtype=object)
            table = self._replace(row_labels=labels, corner=self.names[first])
        kept = [j for j in range(len(self.names)) if j not in reasons]
        names = [self.names[j] for j in kept]
        return table._replace(values=self.values[:, kept], names=names, columns=self.columns[kept])

    def turned(self) -> "Table":
        """Exchange the rows and the columns."""
        names = [""] * len(self.values) if self.row_labels is None else self.row_labels.tolist()
        labels = np.array(self.names, dtype=object) if any(self.names) else None
        return self._replace(values=self.values.T, names=names, row_labels=labels, transposed=True)


def describe_column(index: int, name: str) -> str:
    """Name a column of the file, for a message."""
    return f"column {index + 1}{f' ({name!r})' * bool(name)}"
