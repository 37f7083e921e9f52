"""Numbers that are written as text. NumPy parses them; what it refuses is parsed cell by cell."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ..._base.types import Floats
from ..._input import limits
from . import cells
from .cells import Row
from .request import Request, counted
from .source import REMEDY_FOR_SIZE

PlacedCell = tuple[str, int, int]  # with its line, from 1, and its column, from 0

_BLOCK_CELLS = 20_000  # that NumPy is given at once; a cell that it refuses costs only its block
_BYTES_PER_NUMBER = 32  # 8 for it, and for each of three copies that a fit may make
_DECIMAL_COMMAS = str.maketrans(",.", ".?")  # NumPy then refuses a point, as it should


def _ambiguity_error(cell: str, line: int, j: int) -> ValueError:
    return ValueError(
        f"line {line}, column {j + 1}: in {cell!r} the mark may be decimal or may group thousands: "
        "give --decimal . or --decimal ,"
    )


def _decimal_mark(preview: Sequence[PlacedCell], usual_mark: str) -> str:
    """Return the mark of the first number that settles it, or else the usual one.

    A number such as 1,234 settles nothing. If no other does, and its mark is not the usual one,
    the reading stops.
    """
    doubt = None
    for cell, line, j in preview:
        if "." not in cell and "," not in cell:
            continue
        marks = cells.decimal_marks(cell)
        if len(marks) == 1:
            return marks.pop()
        if marks and usual_mark not in cell:
            doubt = doubt or _ambiguity_error(cell, line, j)
    if doubt:
        raise doubt
    return usual_mark


class CellParser:
    """Parse single cells, by the conventions that a preview of them shows."""

    def __init__(self, preview: Sequence[PlacedCell], request: Request, *, usual_mark: str) -> None:
        self.say = request.say
        self.mark = request.decimal or _decimal_mark(preview, usual_mark)
        # Only a number with two marks, such as 1,234.5, proves that thousands are grouped.
        self.is_grouped = bool(request.decimal) or any(
            cell.count(".") + cell.count(",") > 1 and cells.decimal_marks(cell)
            for cell, _, _ in preview
        )
        self.missing_words = set(request.missing_words)  # and then those that the cells show
        self.units: dict[int, str] = {}  # by column; "" once it has had a plain number

    def parse(self, cell: str, line: int, j: int) -> float:
        """Return the value of a cell, or NaN if it is missing."""
        if cell in self.missing_words or cells.is_missing(cell):
            self.missing_words.add(cell)
            return math.nan
        place = f"line {line}, column {j + 1}: {cell[:60]!r}"
        marks = cells.decimal_marks(cell)
        if self.mark not in marks:
            if marks:
                raise ValueError(f"{place} is not a number with {self.mark!r} as the decimal mark")
            if cells.is_number(cell):
                return math.inf
            raise ValueError(
                f"{place} is not a number: correct it, give --drop-lines {line}, or name it with "
                "--na if it marks a missing value"
            )
        if cells.OTHER_MARK[self.mark] in cell and not self.is_grouped:
            raise _ambiguity_error(cell, line, j)
        value = cells.to_float(cell, self.mark)
        if value:  # 0 is the same in any unit
            _, unit = cells.split_unit(cell)
            unit_above = self.units.setdefault(j, unit)
            # A currency may stand on some rows only. Per cent changes the value, so it may not.
            if unit != unit_above and ("%" in (unit, unit_above) or (unit and unit_above)):
                raise ValueError(f"{place} is not in the unit of the cells above it")
            self.units[j] = unit or unit_above
        return value

    def report_percentages(self) -> None:
        """Say how many columns were divided by 100."""
        if n_columns := list(self.units.values()).count("%"):
            self.say(f"divided {counted(n_columns, 'column')} of percentages by 100")


class LineParser(CellParser):
    """Parse some columns of whole lines."""

    def __init__(self, rows: list[Row], columns: list[int], delimiter: str, request: Request):
        preview = [(row.cells[j], row.line, j) for row in rows for j in columns]
        super().__init__(preview, request, usual_mark="," if delimiter == ";" else ".")
        self.columns = columns
        self.delimiter = delimiter

    def _with_nan_for(self, word: str, lines: list[str]) -> list[str]:
        """Write "nan" in each cell that holds just this word."""
        delimiter = self.delimiter
        old = delimiter + word + delimiter
        new = delimiter + "nan" + delimiter
        holds_word = re.compile(re.escape(old)).search  # up to twice as quick as `in`
        replaced = []
        for text in lines:
            padded = f"{delimiter}{text}{delimiter}"
            if holds_word(padded):
                # Adjacent cells share a delimiter, so they take two replacements.
                text = padded.replace(old, new).replace(old, new)[1:-1]
            replaced.append(text)
        return replaced

    def _by_numpy(self, lines: list[str]) -> Floats:
        """Parse lines quickly, or raise ValueError."""
        delimiter = self.delimiter
        if self.mark == delimiter or "%" in self.units.values():
            raise ValueError("only a reading of each cell can tell")
        for word in self.missing_words:
            if word or delimiter != " ":  # a run of spaces holds no empty cell
                lines = self._with_nan_for(word, lines)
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
        """Parse lines into `out`, halving them until NumPy takes them.

        A single line that it refuses is parsed by cell. That finds the file's words for a missing
        value, with which NumPy can take the later lines.
        """
        try:
            out[:] = self._by_numpy(lines)
        except ValueError:
            half = len(lines) // 2
            all_need_cells = any(self.units.values()) or self.mark == self.delimiter
            if half == 0 or all_need_cells:
                out[:] = [
                    self._by_cell(line, text) for line, text in zip(places, lines, strict=True)
                ]
            else:
                self._fill(out[:half], places[:half], lines[:half])
                self._fill(out[half:], places[half:], lines[half:])
        else:
            if len(self.units) < len(self.columns):  # note the columns that had plain numbers
                has_nonzero = (abs(out) > 0).any(axis=0)
                for j in np.compress(has_nonzero, self.columns).tolist():
                    self.units.setdefault(j, "")

    def read(self, places: list[int], lines: list[str]) -> Floats:
        """Return the values of the numbered lines, with NaN for those that are missing."""
        width = len(self.columns)
        limits.require_memory(
            _BYTES_PER_NUMBER * len(lines) * width, "its numbers", REMEDY_FOR_SIZE
        )
        values = np.empty((len(lines), width))
        step = _BLOCK_CELLS // width + 1
        for first in range(0, len(lines), step):
            block = slice(first, first + step)
            self._fill(values[block], places[block], lines[block])
        self.report_percentages()
        return values
