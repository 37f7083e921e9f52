"""Read the body of a table. NumPy does it; lines that it refuses are read cell by cell."""

import math
import re
from collections.abc import Iterator

import numpy as np

from ..._input import limits
from ..._input.checks import Floats
from . import cells
from .rows import Row, split
from .source import SMALLER, Say

_BLOCK = 20_000  # cells
_DECIMAL_COMMAS = str.maketrans(",.", ".?")  # a point then stops NumPy, as it should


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


class Body:
    """The lines of a table, and the conventions that its `sample` of rows shows."""

    def __init__(
        self,
        sample: list[Row],
        columns: list[int],
        delimiter: str,
        decimal: str | None,
        gaps: set[str],
    ) -> None:
        self.columns, self.delimiter = columns, delimiter
        self.mark = decimal or _decimal_mark(sample, columns, delimiter)
        shown = (
            cell for row in sample for cell in row.cells if cell.count(".") + cell.count(",") > 1
        )
        self.grouped = bool(decimal) or any(map(cells.readings, shown))  # marks that must group
        self.gaps = set(gaps)  # the ways of writing a missing value that are known so far
        self.units: dict[int, str] = {}

    def _by_numpy(self, lines: list[str]) -> Floats:
        mark = self.delimiter
        if self.mark == mark or "%" in self.units.values():
            raise ValueError("only a reading of each cell can tell")
        for gap in self.gaps - {""} if mark == " " else self.gaps:
            old, new = mark + gap + mark, mark + "nan" + mark
            holds = re.compile(re.escape(old)).search  # up to twice as quick as `in`
            lines = [
                wide.replace(old, new).replace(old, new)[1:-1] if holds(wide) else line
                for line in lines
                for wide in [f"{mark}{line}{mark}"]
            ]
        if self.mark == ",":
            lines = [line.translate(_DECIMAL_COMMAS) for line in lines]
        return np.loadtxt(
            lines,
            comments=None,
            delimiter=mark.strip(" ") or None,
            quotechar='"',
            usecols=self.columns,
            ndmin=2,
        )

    def _by_cell(self, line: int, text: str) -> list[float]:
        row, values = split(text, self.delimiter), []
        for j in self.columns:
            cell, place = row[j] if j < len(row) else text, f"line {line}, column {j + 1}"
            values.append(
                math.nan if cell in self.gaps else _number(cell, place, self.mark, self.grouped)
            )
            if math.isnan(values[-1]):
                self.gaps.add(cell)
            elif values[-1]:
                self._check_unit(j, cells.amount(cell)[1], f"{place}: {cell!r}")
        return values

    def _check_unit(self, j: int, unit: str, what: str) -> None:
        """A currency may be given on some rows only. Per cent changes the value, so it may not."""
        before = self.units.setdefault(j, unit)
        if unit != before and ("%" in (unit, before) or (unit and before)):
            raise ValueError(f"{what} is not in the unit of the cells above it")
        self.units[j] = unit or before

    def _fill(self, out: Floats, numbers: list[int], lines: list[str]) -> None:
        """Halve the lines until NumPy takes them. What it learns of gaps helps with the rest."""
        try:
            out[:] = self._by_numpy(lines)
        except ValueError:
            half = len(lines) // 2
            if half and not (any(self.units.values()) or self.mark == self.delimiter):
                self._fill(out[:half], numbers[:half], lines[:half])
                self._fill(out[half:], numbers[half:], lines[half:])
            else:
                out[:] = [self._by_cell(*pair) for pair in zip(numbers, lines, strict=True)]
        else:
            if len(self.units) < len(self.columns):
                plain = (abs(out) > 0).any(axis=0)
                self.units = (
                    dict.fromkeys(np.compress(plain, self.columns).tolist(), "") | self.units
                )

    def read(self, numbers: list[int], lines: list[str], say: Say) -> Floats:
        """Return the values of the numbered lines, with NaN for those that are missing."""
        limits.require_memory(32.0 * len(lines) * len(self.columns), "its numbers", SMALLER)
        values, step = np.empty((len(lines), len(self.columns))), _BLOCK // len(self.columns) + 1
        for first in range(0, len(lines), step):
            part = slice(first, first + step)
            self._fill(values[part], numbers[part], lines[part])
        if count := list(self.units.values()).count("%"):
            say(f"divided {count} column{'s' * (count > 1)} of percentages by 100")
        return values
