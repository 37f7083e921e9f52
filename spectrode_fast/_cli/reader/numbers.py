"""Numbers that are written as text. NumPy parses them; what it refuses is parsed cell by cell."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ..._base.types import Floats
from ..._input import limits
from . import cells
from .cells import Row
from .request import Request
from .source import SMALLER

PlacedCell = tuple[str, int, int]  # with its line, from 1, and its column, from 0

_BLOCK = 20_000  # cells that NumPy is given at once
_BYTES_PER_NUMBER = 32  # for it and for the copies that a fit makes
_DECIMAL_COMMAS = str.maketrans(",.", ".?")  # a point then stops NumPy, as it should


def _ambiguous(cell: str, line: int, j: int) -> ValueError:
    return ValueError(
        f"line {line}, column {j + 1}: in {cell!r} the mark may be decimal or may group thousands: "
        "give --decimal . or --decimal ,"
    )


def _decimal_mark(sample: Sequence[PlacedCell], usual_mark: str) -> str:
    """Return the mark of the first number that settles it, or else the usual one."""
    doubt = None
    for cell, line, j in sample:
        marks = cells.decimal_marks(cell) if "." in cell or "," in cell else set()
        if len(marks) == 1:
            return marks.pop()
        if marks and usual_mark not in cell:
            doubt = doubt or _ambiguous(cell, line, j)
    if doubt:
        raise doubt
    return usual_mark


class CellParser:
    """Parse single cells, by the conventions that a sample of them shows."""

    def __init__(self, sample: Sequence[PlacedCell], request: Request, usual_mark: str) -> None:
        self.say = request.say
        self.mark = request.decimal or _decimal_mark(sample, usual_mark)
        # Only a number with two marks, such as 1,234.5, proves that thousands are grouped.
        self.is_grouped = bool(request.decimal) or any(
            cell.count(".") + cell.count(",") > 1 and cells.decimal_marks(cell)
            for cell, _, _ in sample
        )
        self.gaps = set(request.missing_words)  # the ways of writing one that are known so far
        self.units: dict[int, str] = {}

    def parse(self, cell: str, line: int, j: int) -> float:
        """Return the value of a cell, or NaN if it is missing."""
        if cell in self.gaps or cells.is_missing(cell):
            self.gaps.add(cell)
            return math.nan
        place = f"line {line}, column {j + 1}: {cell[:60]!r}"
        marks = cells.decimal_marks(cell)
        if self.mark not in marks:
            if marks:
                raise ValueError(f"{place} is not a number with {self.mark!r} as the decimal mark")
            if cells.is_number(cell):
                return math.inf
            raise ValueError(f"{place} is not a number")
        if cells.OTHER_MARK[self.mark] in cell and not self.is_grouped:
            raise _ambiguous(cell, line, j)
        if value := cells.to_float(cell, self.mark):
            # A currency may be given on some rows only. Per cent changes the value, so it may not.
            unit = cells.split_unit(cell)[1]
            above = self.units.setdefault(j, unit)
            if unit != above and ("%" in (unit, above) or (unit and above)):
                raise ValueError(f"{place} is not in the unit of the cells above it")
            self.units[j] = unit or above
        return value

    def report_percentages(self) -> None:
        """Say how many columns were divided by 100."""
        if count := list(self.units.values()).count("%"):
            self.say(f"divided {count} column{'s' if count > 1 else ''} of percentages by 100")


class LineParser(CellParser):
    """Parse some columns of whole lines."""

    def __init__(self, rows: list[Row], columns: list[int], delimiter: str, request: Request):
        sample = [(row.cells[j], row.line, j) for row in rows for j in columns]
        super().__init__(sample, request, usual_mark="," if delimiter == ";" else ".")
        self.columns = columns
        self.delimiter = delimiter

    def _by_numpy(self, lines: list[str]) -> Floats:
        delimiter = self.delimiter
        if self.mark == delimiter or "%" in self.units.values():
            raise ValueError("only a reading of each cell can tell")
        for gap in self.gaps - {""} if delimiter == " " else self.gaps:
            old = delimiter + gap + delimiter
            new = delimiter + "nan" + delimiter
            holds_gap = re.compile(re.escape(old)).search  # up to twice as quick as `in`
            # Adjacent gaps share a delimiter, so they take two replacements.
            lines = [
                padded.replace(old, new).replace(old, new)[1:-1] if holds_gap(padded) else line
                for line in lines
                for padded in [f"{delimiter}{line}{delimiter}"]
            ]
        if self.mark == ",":
            lines = [line.translate(_DECIMAL_COMMAS) for line in lines]
        return np.loadtxt(
            lines,
            comments=None,
            delimiter=None if delimiter == " " else delimiter,
            quotechar='"',
            usecols=self.columns,
            ndmin=2,
        )

    def _by_cell(self, line: int, text: str) -> list[float]:
        row = cells.split(text, self.delimiter)
        return [self.parse(row[j] if j < len(row) else text, line, j) for j in self.columns]

    def _fill(self, out: Floats, places: list[int], lines: list[str]) -> None:
        """Halve the lines until NumPy takes them. What is learnt of gaps helps with the rest."""
        try:
            out[:] = self._by_numpy(lines)
        except ValueError:
            half = len(lines) // 2
            if half and not (any(self.units.values()) or self.mark == self.delimiter):
                self._fill(out[:half], places[:half], lines[:half])
                self._fill(out[half:], places[half:], lines[half:])
            else:
                out[:] = [self._by_cell(*pair) for pair in zip(places, lines, strict=True)]
        else:
            if len(self.units) < len(self.columns):
                unitless = np.compress((abs(out) > 0).any(axis=0), self.columns).tolist()
                self.units = dict.fromkeys(unitless, "") | self.units

    def read(self, places: list[int], lines: list[str]) -> Floats:
        """Return the values of the numbered lines, with NaN for those that are missing."""
        width = len(self.columns)
        limits.require_memory(_BYTES_PER_NUMBER * len(lines) * width, "its numbers", SMALLER)
        values = np.empty((len(lines), width))
        step = _BLOCK // width + 1
        for first in range(0, len(lines), step):
            block = slice(first, first + step)
            self._fill(values[block], places[block], lines[block])
        self.report_percentages()
        return values
