"""Delimited text: find its lines, its delimiter and its comments. No other format needs these."""

import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..._input import limits
from .cells import SPREADSHEET_ERROR, Row, is_missing, is_number, is_prose, split, spread
from .layout import JUDGED_CELLS, find_layout, telling_rows
from .numbers import LineParser
from .request import Request, Say, listed
from .source import SMALLER, decode
from .table import Contents

Lines = list[str | None]  # None for a line that is left out, so that the others keep their numbers
Numbered = list[tuple[int, str]]

_LONGEST_CELL = 5  # lines; past this, a quotation mark is taken as a stray
_GLANCE = 500  # lines, and characters of each, from which the delimiter is found
_BYTES_PER_LINE = 250  # for its string, its number and its label
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"\s*(#|//|%\s|%%|```)")
_PRINTED_LIST = re.compile(  # as Python, JSON or MATLAB prints one, or else as R does
    r"\s*(?:[\w.]*\()?([\[{][-+.\deE,;\s\[\]{}]*[\]}])\)?\s*"
    r"|\s*c?\(([-+.\deE]+,\s[-+.\deE,\s]*)\)\s*"
)
_ONE_COMMA = re.compile(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*")


def split_lines(raw: bytes, say: Say) -> Lines:
    """Return the lines. Those of a quoted cell are joined, and leave None in their places."""
    text = decode(raw, say)
    if found := _PRINTED_LIST.fullmatch(text):
        rows = re.split(r"[\]}][\s,]*[\[{]|;", found[1] or found[2])
        return [" ".join(re.sub(r"[\[\]{},]", " ", row).split()) for row in rows]
    limits.require_memory(_BYTES_PER_LINE * text.count("\n") + len(text), "its lines", SMALLER)
    parts = text.split("\n")
    while len(parts) > 1 and not parts[-1]:
        parts.pop()
    lines: Lines = list(parts)
    unpaired = [i for i, line in enumerate(parts) if line.count('"') % 2] if '"' in text else []
    for i, j in itertools.pairwise(unpaired):
        if j < i + _LONGEST_CELL and re.search(r'(^|[,;\t|])"[^"]*$', lines[i] or ""):
            lines[i : j + 1] = [" ".join(parts[i : j + 1]), *[None] * (j - i)]
    return lines


def _share_of_numbers(lines: Sequence[str], delimiter: str) -> float:
    cells = [cell for line in lines for cell in split(line, delimiter) if cell]
    return sum(is_number(cell) or is_missing(cell) for cell in cells) / max(len(cells), 1)


def _comma_is_decimal(lines: Numbered, decimal: str | None) -> bool:
    """Decide whether lines such as 1,5 hold one number or two."""
    data = [(i, text) for i, text in lines if re.fullmatch(r"\s*[-+]?\d[^a-df-z]*", text[:_GLANCE])]
    pairs = [(line, text) for line, text in data if _ONE_COMMA.fullmatch(text)]
    n_whole = sum(bool(re.fullmatch(r"\s*[-+]?\d+\s*", text)) for _, text in data)
    if not pairs or len(pairs) + n_whole < len(data) or decimal == ".":
        return False
    if decimal == "," or any(re.search(r",0\d", text) for _, text in pairs):
        return True
    above = [text for line, text in lines if line < data[0][0]]
    if above and len(split(above[-1], ",")) == 2 and not is_prose(above[-1]):
        return False
    if above and len(split(above[-1], " ")) == 1:
        return True
    line, text = pairs[0]
    raise ValueError(
        f"line {line}, column 1: {text.strip()!r} may be one number or two: give --decimal , or "
        "--delimiter ,"
    )


def _find_delimiter(lines: Numbered, decimal: str | None) -> str:
    numeric = [text[:_GLANCE] for _, text in lines if re.search(r"\d", text)]
    sample = spread(numeric[len(numeric) // 2 :])  # past any title

    def is_common(mark: str) -> bool:
        return 2 * sum(mark in _QUOTED.sub("", text) for text in sample) > len(sample)

    by_spaces = _share_of_numbers(sample, " ")
    for mark in ";|\t":
        # Columns may be aligned by a mixture of tabs and spaces.
        if is_common(mark) and not (
            mark == "\t" and by_spaces == 1 > _share_of_numbers(sample, mark)
        ):
            return mark
    if _comma_is_decimal(lines, decimal):
        return ";"  # a single column
    by_commas = _share_of_numbers(sample, ",")
    if by_commas > by_spaces or all(len(split(text, " ")) == 1 for text in sample):
        return ","
    if by_commas < by_spaces or not is_common(","):
        return " "
    for _, text in lines:
        if "," in text and not re.search(r"\d,\d", text) and not is_prose(text):
            return ","  # the header's
    line, text = lines[-1]
    raise ValueError(
        f"line {line}, column 1: {text.strip()[:60]!r} may be split at commas or at spaces: give "
        "--delimiter , or --delimiter space"
    )


def _numbered(lines: Lines, indices: Iterable[int]) -> tuple[Numbered, set[int]]:
    """Return some lines with their numbers, and the numbers of the comments among them."""
    chosen = [(i + 1, text) for i in indices if (text := lines[i]) and not text.isspace()]
    comments = {
        line
        for line, text in chosen
        if _COMMENT.match(text) and not SPREADSHEET_ERROR.match(text.lstrip())
    }
    # If no other line has a digit, the marks belong to labels: #1, #2.
    others_have_digits = any(re.search(r"\d", text) for i, text in chosen if i not in comments)
    return chosen, comments if others_have_digits else set()


def _odd_lines(lines: Lines, delimiter: str) -> tuple[NDArray[np.bool_], int]:
    """Mark the lines that may be blank, comments or ragged. Return the usual width too."""
    if delimiter == " ":
        widths = np.array([len((line or "").split()) for line in lines])
    else:
        widths = np.array([line.count(delimiter) + 1 if line else 0 for line in lines])
    usual = max(int(np.bincount(widths).argmax()), 1)
    if usual * len(lines) < JUDGED_CELLS:
        return np.ones(len(lines), bool), usual
    padding = delimiter + ' "'  # a row of empty cells leaves "", which is in any string
    marked = [
        not line or (line[0] not in "-0123456789" and line.lstrip(padding)[:1] in "#/%`")
        for line in lines
    ]
    return (widths != usual) | marked, usual


def _sample_rows(lines: Lines, delimiter: str, say: Say) -> list[Row]:
    """Return enough rows to lay out the table. Blank lines and comments are replaced by None."""
    indices = telling_rows(*_odd_lines(lines, delimiter))
    chosen, comments = _numbered(lines, indices)
    rows = [Row(line, split(text, delimiter), text, is_prose(text)) for line, text in chosen]
    # In a single column, "" is how a missing value is written.
    rows = [row for row in rows if row.filled or row.text.strip() == '""']
    blank = {i + 1 for i in indices if lines[i] is not None} - {row.line for row in rows}

    first = next((i for i, row in enumerate(rows) if row.line not in comments), 0)
    if first and delimiter != " " and 1 < rows[first - 1].filled == rows[first].filled:
        # NumPy writes its header as a comment.
        header = rows[first - 1]
        names = [header.cells[0].lstrip("#%/ ") or "#", *header.cells[1:]]
        if not any(map(is_number, names)) and any(map(is_number, rows[first].cells)):
            rows[first - 1] = header._replace(cells=names)
            comments.remove(header.line)
    for kind, skipped in ("blank", blank), ("comment", comments):
        for line in skipped:
            lines[line - 1] = None
        if skipped:
            say(f"skipped {kind} {listed(sorted(skipped))}")
    return [row for row in rows if row.line not in comments]


def _delimiter(lines: Lines, request: Request) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] or ""):  # Excel's convention
        lines[0] = None
        return request.delimiter or declared[1]
    if request.delimiter:
        return request.delimiter
    every = range(len(lines))
    chosen, comments = _numbered(lines, sorted({*every[:_GLANCE], *spread(every)}))
    return _find_delimiter([each for each in chosen if each[0] not in comments], request.decimal)


def read(lines: Lines, request: Request) -> Contents:
    """Read the table that some lines hold."""
    for i in request.dropped(len(lines)):
        lines[i] = None
    delimiter = _delimiter(lines, request)
    rows = _sample_rows(lines, delimiter, request.say)
    layout = find_layout(rows, request, split_at_spaces=delimiter == " ")
    places = [i + 1 for i in layout.span if lines[i]]
    body = [text for text in lines[layout.span.start : layout.span.stop] if text]

    def labels(j: int) -> list[str]:
        mark = None if delimiter == " " else delimiter
        return [
            (split(text, delimiter) if '"' in text else text.split(mark, j + 1))[j].strip()
            for text in body
        ]

    return layout.contents(
        places,
        numbers=lambda columns: LineParser(layout.rows, columns, delimiter, request).read(
            places, body
        ),
        labels=labels,
    )
