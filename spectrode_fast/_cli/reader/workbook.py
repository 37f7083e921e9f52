"""Workbooks (xlsx, xls, xlsb and ods), whose cells python-calamine gives with their types."""

import io
import math
import re
import zipfile
from collections import Counter
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._base.types import Floats
from ..._input import limits
from .cells import Row, is_number, spelled, spread, unmarked
from .layout import find_layout, telling_rows
from .numbers import CellParser
from .request import Request, listed
from .source import library
from .table import Contents

Grid = list[list[Any]]

_UNCOMPUTED = math.inf  # stands for a formula with no result; no cell can hold infinity
_BYTES_PER_CELL = 100  # calamine's 32, and Python's float with the pointers to it
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')
_FORMULA_CELL = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>]*)><(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[\w:]+>)'
    rb"(?:<(?:\w+:)?v>([^<]*))?"
)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**k for k, letter in enumerate(reversed(letters)))


def _xlsx_parts(raw: bytes, sheet: str) -> tuple[bytes, bytes]:
    """Return the XML of an xlsx workbook and of one of its sheets; nothing for other formats."""
    archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(b"PK") else None
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return b"", b""
    book = archive.read("xl/workbook.xml")
    sheets = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    attributes = next(each.attrib for each in sheets if each.get("name") == sheet)
    link = next(value for key, value in attributes.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    path = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return book, archive.read("xl/" + path.lstrip("/").removeprefix("xl/"))


def _read_grid(book: Any, raw: bytes, sheet: str) -> Grid:
    """Return a sheet's cells from A1 on.

    Two things are looked up in the XML, as calamine does not tell them: the size of the rectangle
    that it is about to fill, and the formulas that it would give as empty cells.
    """
    book_xml, sheet_xml = _xlsx_parts(raw, sheet)
    height = 0
    column_letters = set()
    for found in _FILLED_CELL.finditer(sheet_xml):
        height = max(height, int(found[2]))
        column_letters.add(found[1])
    width = max(map(_column_number, column_letters), default=0)
    remedy = "clear the cells that lie far from the table, or save it as CSV"
    limits.require_memory(_BYTES_PER_CELL * height * width, f"the sheet {sheet!r}", remedy)
    grid: Grid = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)

    formulas = _FORMULA_CELL.findall(sheet_xml) if re.search(rb"[<:]f[ >]", sheet_xml) else []
    # XlsxWriter stores 0 for every result, and asks the spreadsheet to compute them on opening.
    all_zero = b'fullCalcOnLoad="1"' in book_xml and all(found[3] == b"0" for found in formulas)
    for letters, row, attributes, result in formulas:
        if all_zero or not (result or b't="str"' in attributes):
            grid += [[] for _ in range(int(row) - len(grid))]
            cells = grid[int(row) - 1]
            cells += [""] * (width - len(cells))
            cells[_column_number(letters) - 1] = _UNCOMPUTED
    width = max(map(len, grid), default=0)
    return [cells if len(cells) == width else cells + [""] * (width - len(cells)) for cells in grid]


def _count_numbers(grid: Grid) -> tuple[int, bool]:
    """Count the numbers in some rows, and say whether they are a table or a page of notes."""
    filled = [cells for cells in grid if cells.count("") < len(cells)]
    rows = [[spelled(cell) for cell in cells if cell != ""] for cells in spread(filled)]
    counts = [sum(map(is_number, cells)) for cells in rows]
    is_wide = sum(count > 1 for count in counts) >= 3
    is_mostly_numbers = sum(counts) >= 3 and 2 * sum(counts) > sum(map(len, rows))
    return sum(counts), is_wide or is_mostly_numbers


def _choose_sheet(raw: bytes, request: Request) -> Grid:
    """Read the first visible sheet that holds a table, or else the one with the most numbers."""
    calamine = library("python_calamine", "workbooks")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if request.tables:
        return _read_grid(book, raw, request.choose("sheet", names, []))
    hidden = [each.name for each in sheets if each.visible != calamine.SheetVisibleEnum.Visible]
    mentions = {name: f"{name!r} (hidden)" if name in hidden else repr(name) for name in names}
    grids = {}
    scores = {}
    for name in names:
        if name not in hidden:
            grids[name] = _read_grid(book, raw, name)
            n_numbers, is_table = _count_numbers(grids[name])
            scores[name] = math.inf if is_table else n_numbers
            if is_table:
                break
    if not any(scores.values()):
        remedy = "; --table reads a hidden one" if hidden else ""
        raise ValueError(f"no visible sheet holds numbers: {', '.join(mentions.values())}{remedy}")
    chosen = max(scores, key=scores.__getitem__)
    request.report_choice("sheet", chosen, [mentions[name] for name in names if name != chosen])
    return grids[chosen]


def _numbers(grid: Grid, lines: list[int], columns: list[int], request: Request) -> Floats:
    """Take the numbers as they are. Only a cell that is typed as text is parsed."""
    cells = np.array([grid[line - 1] for line in lines], dtype=object)[:, columns]
    is_typed = np.array([[isinstance(cell, float | int) for cell in row] for row in cells.tolist()])
    values = np.where(is_typed, cells, np.nan).astype(np.float64)
    if (uncomputed := values == _UNCOMPUTED).any():
        i, k = np.argwhere(uncomputed)[0]
        raise ValueError(
            f"line {lines[i]}, column {columns[k] + 1}: the formulas were never computed: open the "
            "workbook in a spreadsheet program, recalculate it and save it"
        )
    others = [
        (unmarked(spelled(cells[i, k])), lines[i], columns[k])
        for i, k in np.argwhere(~is_typed).tolist()
    ]
    parser = CellParser(others, request, usual_mark=".")
    values[~is_typed] = [parser.parse(*cell) for cell in others]
    parser.report_percentages()
    return values


def read(raw: bytes, request: Request) -> Contents:
    """Read the table of a workbook."""
    grid = _choose_sheet(raw, request)
    dropped = set(request.dropped(len(grid)))
    # In a single column, an empty cell is a missing value.
    blank = {i for i, cells in enumerate(grid) if not any(map(spelled, cells)) and len(cells) > 1}
    if blank:
        request.say(f"skipped blank {listed(sorted(i + 1 for i in blank))}")
    left_out = blank | dropped
    types = [() if i in left_out else tuple(map(type, cells)) for i, cells in enumerate(grid)]
    usual = Counter(filter(None, types)).most_common(1)
    if not usual:
        raise ValueError("it is empty")
    rows = []
    for i in telling_rows(np.array([each != usual[0][0] for each in types]), len(grid[0])):
        if i not in left_out:
            shown = [unmarked(spelled(cell)) for cell in grid[i]]
            rows.append(Row(i + 1, shown, text=" ".join(shown)))
    layout = find_layout(rows, request, split_at_spaces=False)
    lines = [i + 1 for i in layout.span if i not in left_out]
    return layout.contents(
        lines,
        numbers=lambda columns: _numbers(grid, lines, columns, request),
        labels=lambda j: [spelled(grid[line - 1][j]) for line in lines],
    )
