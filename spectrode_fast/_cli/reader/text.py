"""Delimited text: split it into lines, leave out the blank ones and the comments, and read it."""

import itertools
import re
from collections.abc import Iterable

import numpy as np

from ..._base.types import Floats, Mask
from ..._input import limits
from .cells import SPREADSHEET_ERROR, Row, is_number, is_prose, split, thinned
from .delimiter import NumberedLines, find_delimiter
from .layout import find_layout
from .numbers import LineParser
from .request import Request, Say, listed
from .shape import JUDGED_CELLS, rows_to_judge
from .source import REMEDY_FOR_SIZE, decode
from .table import Contents

Lines = list[str | None]  # None for a line that is left out, so that the others keep their numbers

_LONGEST_CELL = 5  # lines; past this, a quotation mark is taken as a stray
_FIRST_LINES = 500  # that are searched for the delimiter, with a few from further on
_BYTES_PER_LINE = 250  # for its string, its number and its label
_COMMENT = re.compile(r"\s*(#|//|%\s|%%|```)")
_OPEN_QUOTED_CELL = re.compile(r'(^|[,;\t|])"[^"]*$')
_PRINTED_LIST = re.compile(
    r"\s*(?:[\w.]*\()?([\[{][-+.\deE,;\s\[\]{}]*[\]}])\)?\s*"  # [1, 2; 3, 4] or array([1, 2])
    r"|\s*c?\(([-+.\deE]+,\s[-+.\deE,\s]*)\)\s*"  # (1, 2) or R's c(1, 2)
)


def _join_quoted_cells(texts: list[str]) -> Lines:
    """Join the lines of each quoted cell, and leave None in their places."""
    lines: Lines = list(texts)
    unpaired = [i for i, text in enumerate(texts) if text.count('"') % 2]
    for first, last in itertools.pairwise(unpaired):
        if last - first < _LONGEST_CELL and _OPEN_QUOTED_CELL.search(lines[first] or ""):
            lines[first] = " ".join(texts[first : last + 1])
            lines[first + 1 : last + 1] = [None] * (last - first)
    return lines


def split_lines(raw: bytes, say: Say) -> Lines:
    """Return the lines of a text, or the rows of a list that a program printed."""
    text = decode(raw, say)
    if match := _PRINTED_LIST.fullmatch(text):
        rows = re.split(r"[\]}][\s,]*[\[{]|;", match[1] or match[2])  # at "], [" or ";"
        return [" ".join(re.sub(r"[\[\]{},]", " ", row).split()) for row in rows]
    n_bytes = _BYTES_PER_LINE * text.count("\n") + len(text)
    limits.require_memory(n_bytes, "its lines", REMEDY_FOR_SIZE)
    texts = text.split("\n")
    while len(texts) > 1 and not texts[-1]:
        texts.pop()
    return _join_quoted_cells(texts) if '"' in text else list(texts)


def _numbered(lines: Lines, indices: Iterable[int]) -> NumberedLines:
    """Return those of some lines that are not blank, with their numbers."""
    return [(i + 1, text) for i in indices if (text := lines[i]) and not text.isspace()]


def _comments(lines: NumberedLines) -> set[int]:
    """Return the numbers of the lines that are comments."""
    marked = {
        line
        for line, text in lines
        if _COMMENT.match(text) and not SPREADSHEET_ERROR.match(text.lstrip())
    }
    # If no other line has a digit, the marks belong to labels: #1, #2.
    others_have_digits = any(re.search(r"\d", text) for line, text in lines if line not in marked)
    return marked if others_have_digits else set()


def _odd_lines(lines: Lines, delimiter: str) -> tuple[Mask, int]:
    """Mark the lines that may be blank, comments or ragged. Return the usual width too."""
    if delimiter == " ":
        widths = np.array([len((text or "").split()) for text in lines])
    else:
        widths = np.array([text.count(delimiter) + 1 if text else 0 for text in lines])
    usual_width = max(int(np.bincount(widths).argmax()), 1)
    if usual_width * len(lines) < JUDGED_CELLS:
        return np.ones(len(lines), bool), usual_width
    padding = delimiter + ' "'  # a row of empty cells leaves "", which is in any string
    may_be_skipped = [
        not text or (text[0] not in "-0123456789" and text.lstrip(padding)[:1] in "#/%`")
        for text in lines
    ]
    return (widths != usual_width) | may_be_skipped, usual_width


def _header_in_comment(comment: Row, first_row: Row) -> Row | None:
    """Return the last comment as a header, if it is one. `numpy.savetxt` writes it so."""
    if not 1 < comment.n_filled == first_row.n_filled:
        return None
    names = [comment.cells[0].lstrip("#%/ ") or "#", *comment.cells[1:]]
    if any(map(is_number, names)) or not any(map(is_number, first_row.cells)):
        return None
    return comment._replace(cells=names)


def _judged_rows(lines: Lines, delimiter: str, say: Say) -> list[Row]:
    """Return enough rows to lay out the table. Blank lines and comments become None in `lines`."""
    is_odd, width = _odd_lines(lines, delimiter)
    indices = rows_to_judge(is_odd, width)
    numbered = _numbered(lines, indices)
    comments = _comments(numbered)
    rows = [
        Row(line, split(text, delimiter), text, is_sentence=is_prose(text))
        for line, text in numbered
    ]
    # In a single column, "" is how a missing value is written.
    rows = [row for row in rows if row.n_filled or row.text.strip() == '""']
    blank = {i + 1 for i in indices if lines[i] is not None} - {row.line for row in rows}

    first = next((i for i, row in enumerate(rows) if row.line not in comments), 0)
    if first and delimiter != " " and (header := _header_in_comment(rows[first - 1], rows[first])):
        rows[first - 1] = header
        comments.remove(header.line)
    for kind, skipped in ("blank", blank), ("comment", comments):
        for line in skipped:
            lines[line - 1] = None
        if skipped:
            say(f"skipped {kind} {listed(sorted(skipped))}")
    return [row for row in rows if row.line not in comments]


def _delimiter(lines: Lines, request: Request) -> str:
    """Return the user's delimiter, or else the file's own, or else the likeliest."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] or ""):  # Excel's convention
        lines[0] = None
        return request.delimiter or declared[1]
    if request.delimiter:
        return request.delimiter
    indices = range(len(lines))
    numbered = _numbered(lines, sorted({*indices[:_FIRST_LINES], *thinned(indices)}))
    comments = _comments(numbered)
    uncommented = [(line, text) for line, text in numbered if line not in comments]
    return find_delimiter(uncommented, request.decimal)


def read(lines: Lines, request: Request) -> Contents:
    """Read the table that some lines hold."""
    for i in request.dropped(len(lines)):
        lines[i] = None
    delimiter = _delimiter(lines, request)
    rows = _judged_rows(lines, delimiter, request.say)
    layout = find_layout(rows, request, split_at_spaces=delimiter == " ")
    row_places = [i + 1 for i in layout.span if lines[i]]
    body = [text for text in lines[layout.span.start : layout.span.stop] if text]

    def numbers(columns: list[int]) -> Floats:
        return LineParser(layout.rows, columns, delimiter, request).read(row_places, body)

    def labels(j: int) -> list[str]:
        separator = None if delimiter == " " else delimiter
        return [
            split(text, delimiter)[j]
            if '"' in text
            else text.split(separator, j + 1)[j].strip()  # only as far as column j
            for text in body
        ]

    return layout.contents(row_places, numbers=numbers, labels=labels)
