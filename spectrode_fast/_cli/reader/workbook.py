"""Workbooks (xlsx, xls, xlsb and ods), whose cells python-calamine gives with their types."""

import io
import math
import re
import zipfile
from collections import Counter
from typing import TYPE_CHECKING, cast
from xml.etree import ElementTree

import numpy as np

from ..._base.types import Floats
from ..._input import limits
from .cells import Row, cell_text, is_number, thinned, without_text_mark
from .layout import find_layout
from .numbers import CellParser
from .request import Request, listed
from .shape import rows_to_judge
from .source import library
from .table import Contents

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

Grid = list[list[object]]  # numbers, dates and strings, with "" for an empty cell

_UNCOMPUTED = math.inf  # stands for a formula with no result; no cell can hold infinity
_BYTES_PER_CELL = 100  # calamine's 32, and Python's float with the pointers to it
# In a sheet's XML, a cell is <c r="B7" ...><f>formula</f><v>result</v></c>, and any tag may have a
# prefix. Both patterns capture the column's letters and the row's number.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')
_FORMULA_CELL = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>]*)>'  # the cell's other attributes
    rb"<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[\w:]+>)"
    rb"(?:<(?:\w+:)?v>([^<]*))?"  # the result
)
_FEWEST_IN_A_TABLE = 3  # rows of several numbers, or else numbers that outnumber the words


def _column_number(letters: bytes) -> int:
    """Return 1 for A, 26 for Z, and 27 for AA."""
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))


def _xlsx_parts(raw: bytes, sheet: str) -> tuple[bytes, bytes]:
    """Return the XML of an xlsx workbook and of one of its sheets; nothing for other formats."""
    if not raw.startswith(b"PK"):
        return b"", b""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if "xl/workbook.xml" not in archive.namelist():
        return b"", b""
    book = archive.read("xl/workbook.xml")
    sheets = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    attributes = next(each.attrib for each in sheets if each.get("name") == sheet)
    link = next(value for key, value in attributes.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    path = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return book, archive.read("xl/" + path.lstrip("/").removeprefix("xl/"))


def _extent(sheet_xml: bytes) -> tuple[int, int]:
    """Return the height and the width of the rectangle from A1 that holds every filled cell."""
    height = 0
    column_letters = set()
    for match in _FILLED_CELL.finditer(sheet_xml):
        column_letters.add(match[1])
        height = max(height, int(match[2]))
    return height, max(map(_column_number, column_letters), default=0)


def _uncomputed_formulas(book_xml: bytes, sheet_xml: bytes) -> list[tuple[int, int]]:
    """Return the row and the column, from 0, of each formula that has no result."""
    if not re.search(rb"[<:]f[ >]", sheet_xml):
        return []
    formulas = _FORMULA_CELL.findall(sheet_xml)
    # XlsxWriter stores 0 for every result, and asks the spreadsheet to compute them on opening.
    are_placeholders = b'fullCalcOnLoad="1"' in book_xml and all(
        result == b"0" for *_, result in formulas
    )
    return [
        (int(row) - 1, _column_number(letters) - 1)
        for letters, row, attributes, result in formulas
        if are_placeholders or not (result or b't="str"' in attributes)  # a string may be empty
    ]


def _read_grid(book: "CalamineWorkbook", raw: bytes, sheet: str) -> Grid:
    """Return a sheet's cells from A1 on.

    Two things are looked up in the XML, as calamine does not tell them: the size of the rectangle
    that it is about to fill, and the formulas that it would give as empty cells.
    """
    book_xml, sheet_xml = _xlsx_parts(raw, sheet)
    height, width = _extent(sheet_xml)
    remedy = "clear the cells that lie far from the table, or save it as CSV"
    limits.require_memory(_BYTES_PER_CELL * height * width, f"the sheet {sheet!r}", remedy)
    grid = cast(Grid, book.get_sheet_by_name(sheet).to_python(skip_empty_area=False))
    for i, j in _uncomputed_formulas(book_xml, sheet_xml):
        grid += [[] for _ in range(i + 1 - len(grid))]
        grid[i] += [""] * (width - len(grid[i]))
        grid[i][j] = _UNCOMPUTED
    width = max(map(len, grid), default=0)
    for cells in grid:
        cells += [""] * (width - len(cells))
    return grid


def _count_numbers(grid: Grid) -> tuple[int, bool]:
    """Count the numbers in some rows, and say whether they are a table and not a page of notes."""
    filled_rows = [cells for cells in grid if cells.count("") < len(cells)]
    rows = [[cell_text(cell) for cell in cells if cell != ""] for cells in thinned(filled_rows)]
    counts = [sum(map(is_number, cells)) for cells in rows]
    n_numbers = sum(counts)
    has_rows_of_numbers = sum(count > 1 for count in counts) >= _FEWEST_IN_A_TABLE
    is_mostly_numbers = n_numbers >= _FEWEST_IN_A_TABLE and 2 * n_numbers > sum(map(len, rows))
    return n_numbers, has_rows_of_numbers or is_mostly_numbers


def _choose_sheet(raw: bytes, request: Request) -> Grid:
    """Read the first visible sheet that holds a table, or else the one with the most numbers."""
    calamine = library("python_calamine", "workbooks")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if request.tables:
        return _read_grid(book, raw, request.choose("sheet", names, likely=[]))
    hidden = [each.name for each in sheets if each.visible != calamine.SheetVisibleEnum.Visible]
    mentions = {name: f"{name!r} (hidden)" if name in hidden else repr(name) for name in names}
    chosen = None
    chosen_grid: Grid = []
    most_numbers = 0
    for name in names:
        if name in hidden:
            continue
        grid = _read_grid(book, raw, name)
        n_numbers, is_table = _count_numbers(grid)
        if is_table or n_numbers > most_numbers:
            chosen = name
            chosen_grid = grid
            most_numbers = n_numbers
        if is_table:
            break
    if chosen is None:
        remedy = "; --table reads a hidden one" if hidden else ""
        raise ValueError(f"no visible sheet holds numbers: {', '.join(mentions.values())}{remedy}")
    request.report_choice("sheet", chosen, [mentions[name] for name in names if name != chosen])
    return chosen_grid


def _numbers(grid: Grid, lines: list[int], columns: list[int], request: Request) -> Floats:
    """Take the numbers as they are. Only a cell that is typed as text is parsed."""
    cells = np.array([grid[line - 1] for line in lines], dtype=object)[:, columns]
    is_numeric = np.array(
        [[isinstance(cell, float | int) for cell in row] for row in cells.tolist()]
    )
    values = np.where(is_numeric, cells, np.nan).astype(np.float64)
    if (uncomputed := values == _UNCOMPUTED).any():
        i, k = np.argwhere(uncomputed)[0]
        raise ValueError(
            f"line {lines[i]}, column {columns[k] + 1}: the formulas were never computed: open the "
            "workbook in a spreadsheet program, recalculate it and save it"
        )
    text_cells = [
        (without_text_mark(cell_text(cells[i, k])), lines[i], columns[k])
        for i, k in np.argwhere(~is_numeric).tolist()
    ]
    parser = CellParser(text_cells, request, usual_mark=".")
    values[~is_numeric] = [parser.parse(cell, line, j) for cell, line, j in text_cells]
    parser.report_percentages()
    return values


def read(raw: bytes, request: Request) -> Contents:
    """Read the table of a workbook."""
    grid = _choose_sheet(raw, request)
    dropped = set(request.dropped(len(grid)))
    # In a single column, an empty cell is a missing value.
    blank = {i for i, cells in enumerate(grid) if not any(map(cell_text, cells)) and len(cells) > 1}
    if blank:
        request.say(f"skipped blank {listed(sorted(i + 1 for i in blank))}")
    left_out = blank | dropped
    # A row is odd if the types of its cells are not the usual ones.
    row_types = [() if i in left_out else tuple(map(type, cells)) for i, cells in enumerate(grid)]
    if not any(row_types):
        raise ValueError("it is empty")
    usual_types, _ = Counter(filter(None, row_types)).most_common(1)[0]
    is_odd = np.array([types != usual_types for types in row_types])
    rows = []
    for i in rows_to_judge(is_odd, width=len(grid[0])):
        if i not in left_out:
            shown = [without_text_mark(cell_text(cell)) for cell in grid[i]]
            rows.append(Row(i + 1, shown, text=" ".join(shown)))
    layout = find_layout(rows, request, split_at_spaces=False)
    lines = [i + 1 for i in layout.span if i not in left_out]
    return layout.contents(
        lines,
        numbers=lambda columns: _numbers(grid, lines, columns, request),
        labels=lambda j: [cell_text(grid[line - 1][j]) for line in lines],
    )
