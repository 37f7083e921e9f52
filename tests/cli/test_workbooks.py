"""A workbook's cells keep their types, and only a visible table is read."""

import numpy as np
import openpyxl
import pytest

from spectrode_fast._input import limits

from ..common import gaussian
from .files import written

VALUES = gaussian(12, 3)
ROWS = [list("abc"), *VALUES.round(9).tolist()]
NOTES = [["About this file"], ["Exported on 2024-05-01"], ["Version", 2], ["Rows", 12]]


def workbook(sheets, hidden=(), change=lambda sheet: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    change(book.worksheets[-1])
    return written(book.save)


def test_hidden_sheets_and_notes_are_passed_over(samples):
    old = (7 * VALUES).round(2).tolist()
    content = workbook({"old": old, "Notes": NOTES, "data": ROWS}, hidden=["old"])
    table, notes = samples(content)
    assert table.values.tolist() == ROWS[1:] and "not 'old' (hidden), 'Notes'" in notes
    assert samples(content, "--table", "old")[0].values.tolist() == old
    with pytest.raises(ValueError, match=r"no visible sheet.*'old' .hidden"):
        samples(workbook({"cover": NOTES[:1], "old": old}, hidden=["old"]))


def test_the_guesses_of_text_do_not_apply(samples):
    labelled = [[f"#{i}" if i % 4 == 1 else f"k{i}", *row] for i, row in enumerate(ROWS)]
    assert samples(workbook({"s": labelled}))[0].values.tolist() == ROWS[1:]
    whole = np.random.default_rng(0).integers(100, 999, (12, 2)).tolist()
    assert samples(workbook({"s": whole}))[0].values.tolist() == whole


@pytest.mark.parametrize("mark", ".,")
def test_numbers_stored_as_text(samples, mark):
    rows = [[*row[:2], str(row[2]).replace(".", mark)] for row in ROWS]
    assert samples(workbook({"s": rows}))[0].values.tolist() == ROWS[1:]


def test_a_large_sheet_with_a_title_a_gap_and_a_fault(samples):
    values = gaussian(2100, 20).round(3).tolist()
    rows = [["Survey, spring 2020"], [], [f"v{j}" for j in range(20)], *values]
    rows.insert(900, [])
    rows[1500] = ["n/a", *rows[1500][1:]]
    table, _ = samples(workbook({"s": rows}), "--drop-missing")
    assert table.values.tolist() == values[:1496] + values[1497:]
    with pytest.raises(ValueError, match="line 9, column 2: 'x' is not a number"):
        samples(workbook({"s": [*ROWS[:8], [1.5, "x", 2.5], *ROWS[8:]]}))


@pytest.mark.parametrize("header", [[], [list("abcd")]])
def test_formulas_that_were_never_computed(samples, header):
    content = workbook({"s": header + [[*row, "=A2*B2"] for row in ROWS[1:]]})
    with pytest.raises(ValueError, match="column 4: the formulas were never computed"):
        samples(content)
    assert samples(content, "--exclude", "4")[0].values.tolist() == ROWS[1:]


def test_far_formatting_costs_nothing_and_a_far_value_is_refused(samples, monkeypatch):
    def embolden(sheet):
        sheet["XFD1048576"].font = openpyxl.styles.Font(bold=True)

    monkeypatch.setattr(limits, "memory", lambda: 2e8)
    assert samples(workbook({"s": ROWS}, change=embolden))[0].values.tolist() == ROWS[1:]
    with pytest.raises(ValueError, match="clear the cells that lie far"):
        samples(workbook({"s": ROWS}, change=lambda sheet: sheet.cell(100_000, 200, 1)))
