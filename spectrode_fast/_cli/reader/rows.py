"""Split text into rows of cells, finding the delimiter."""

import csv
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._input import limits
from .cells import SPREADSHEET_ERROR, is_missing, is_number
from .source import SMALLER, Say

T = TypeVar("T")
_SAMPLE = 100
_LONGEST_CELL = 5  # lines; past this, a quotation mark is taken as a stray
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"\s*(#|//|%\s|%%|```)")
_LIST = re.compile(
    r"\s*(?:[\w.]*\()?([\[{][-+.\deE,;\s\[\]{}]*[\]}])\)?\s*|\s*c?\(([-+.\deE]+,\s[-+.\deE,\s]*)\)\s*"
)
_JUDGED = 40_000  # cells; the layout of a larger table is found from some of its lines
_ONE_COMMA = re.compile(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*")


class Row(NamedTuple):
    """The cells of a line, trimmed and unquoted."""

    line: int
    cells: list[str]
    text: str

    @property
    def filled(self) -> int:
        """The number of cells, without the empty ones that trailing separators make."""
        count = len(self.cells)
        while count and not self.cells[count - 1]:
            count -= 1
        return count


def spread(items: Sequence[T]) -> Sequence[T]:
    """Return enough items, from throughout a sequence, to judge the rest by."""
    return items[:: max(len(items) // _SAMPLE, 1)]


def is_prose(text: str) -> bool:
    """Say whether a line's commas read like those of a sentence, and not of a header."""
    return ", " in text and '"' not in text and any(" " in part.strip() for part in text.split(","))


def split(text: str, delimiter: str) -> list[str]:
    """Return the cells of a line."""
    if '"' not in text:
        cells = text.split(None if delimiter == " " else delimiter)
    else:
        text = text.replace("\t", " ").strip() if delimiter == " " else text
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [text]
    cells = [cell.strip() for cell in cells]
    if "'" in text:  # a spreadsheet's mark for text, or quotes
        cells = [cell.strip("'") if is_number(cell.strip("'")) else cell for cell in cells]
    return cells


def _share_of_numbers(lines: Sequence[str], delimiter: str) -> float:
    cells = [cell for line in lines for cell in split(line, delimiter) if cell]
    return sum(is_number(cell) or is_missing(cell) for cell in cells) / max(len(cells), 1)


def _comma_is_decimal(lines: list[tuple[int, str]], decimal: str | None) -> bool:
    """Decide whether lines such as 1,5 hold one number or two."""
    data = [(i, text) for i, text in lines if re.fullmatch(r"\s*[-+]?\d[^a-df-z]*", text[:500])]
    pairs = [(line, text) for line, text in data if _ONE_COMMA.fullmatch(text)]
    whole = sum(bool(re.fullmatch(r"\s*[-+]?\d+\s*", text)) for _, text in data)
    if not pairs or len(pairs) + whole < len(data) or decimal == ".":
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


def _find_delimiter(lines: list[tuple[int, str]], decimal: str | None) -> str:
    numeric = [text[:500] for _, text in lines if re.search(r"\d", text)]
    sample = spread(numeric[len(numeric) // 2 :])  # past any title

    def common(mark: str) -> bool:
        return 2 * sum(mark in _QUOTED.sub("", text) for text in sample) > len(sample)

    spaces = _share_of_numbers(sample, " ")
    for mark in ";|\t":
        if common(mark) and not (mark == "\t" and spaces == 1 > _share_of_numbers(sample, mark)):
            return mark
    if _comma_is_decimal(lines, decimal):
        return ";"  # a single column
    commas = _share_of_numbers(sample, ",")
    if commas > spaces or all(len(split(text, " ")) == 1 for text in sample):
        return ","
    if commas < spaces or not common(","):
        return " "
    if any(
        "," in text and not re.search(r"\d,\d", text) and not is_prose(text) for _, text in lines
    ):
        return ","  # the header's
    line, text = lines[-1]
    raise ValueError(
        f"line {line}, column 1: {text.strip()[:60]!r} may be split at commas or at spaces: give "
        "--delimiter , or --delimiter space"
    )


def text_lines(text: str) -> list[str | None]:
    """Return the lines. Those of a quoted cell are joined, and leave None in their places."""
    if found := _LIST.fullmatch(text):  # as Python, JSON, MATLAB or R prints one
        rows = re.split(r"[\]}][\s,]*[\[{]|;", found[1] or found[2])
        return [" ".join(re.sub(r"[\[\]{},]", " ", row).split()) for row in rows]
    limits.require_memory(250.0 * text.count("\n") + len(text), "its lines", SMALLER)
    lines: list[Any] = text.split("\n")
    while len(lines) > 1 and not lines[-1]:
        lines.pop()
    odd = [i for i, line in enumerate(lines) if line.count('"') % 2] if '"' in text else []
    for i, j in itertools.pairwise(odd):
        if j < i + _LONGEST_CELL and lines[i] and re.search(r'(^|[,;\t|])"[^"]*$', lines[i]):
            lines[i : j + 1] = [" ".join(lines[i : j + 1])] + [None] * (j - i)
    return lines


def _telling(lines: list[str | None], delimiter: str) -> list[int]:
    """Return the indices of some typical lines, and of all those near an end or an odd line."""
    if delimiter == " ":
        counts = np.array([len((line or "").split()) for line in lines])
    else:
        counts = np.array([line.count(delimiter) + 1 if line else 0 for line in lines])
    usual = max(int(np.bincount(counts).argmax()), 1)
    if usual * len(lines) < _JUDGED:
        return list(range(len(lines)))
    blanks = delimiter + ' "'  # what is left is nothing for a row of empty cells
    marked = [
        not x or (x[0] not in "-0123456789" and x.lstrip(blanks)[:1] in "#/%`") for x in lines
    ]
    odd = (counts != usual) | marked
    odd[[0, -1]] = True
    chosen = np.convolve(odd, np.ones(9), "same") > 0 if odd.size > 9 else np.ones_like(odd)
    chosen[:: max(len(lines) // min(max(_JUDGED // 5 // usual, 4), _SAMPLE), 1)] = True
    return np.flatnonzero(chosen).tolist()


def listed(lines: list[int], unit: str = "line") -> str:
    """Name some lines, for a message."""
    shown = ", ".join(map(str, lines[:5])) + (f" and {len(lines) - 5} more" * (len(lines) > 5))
    return f"{unit}{'s' * (len(lines) > 1)} {shown}"


def split_rows(
    every: list[str | None], delimiter: str | None, decimal: str | None, say: Say
) -> tuple[list[Row], str]:
    """Return enough rows to lay out the table, and the delimiter.

    Lines that are blank or comments are replaced by None.
    """
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', every[0] or ""):
        delimiter, every[0] = delimiter or declared[1], None

    def numbered(indices: Iterable[int]) -> tuple[list[tuple[int, str]], set[int]]:
        lines = [(i + 1, text) for i in indices if (text := every[i]) and not text.isspace()]
        marked = {i for i, text in lines if _COMMENT.match(text)}
        marked -= {i for i, text in lines if SPREADSHEET_ERROR.match(text.lstrip())}
        labels = not any(re.search(r"\d", text) for i, text in lines if i not in marked)  # #1, #2
        return lines, set() if labels else marked

    if not delimiter:
        lines, comments = numbered(
            sorted({*range(min(len(every), 500)), *spread(range(len(every)))})
        )
        delimiter = _find_delimiter([x for x in lines if x[0] not in comments], decimal)
    indices = _telling(every, delimiter)
    lines, comments = numbered(indices)
    rows = [Row(line, split(content, delimiter), content) for line, content in lines]
    # In a single column, "" is how a missing value is written.
    rows = [row for row in rows if row.filled or row.text.strip() == '""']
    blank = sorted({i + 1 for i in indices if every[i] is not None} - {row.line for row in rows})

    first = next((i for i, row in enumerate(rows) if row.line not in comments), 0)
    if first and delimiter != " " and 1 < rows[first - 1].filled == rows[first].filled:
        # NumPy writes its header as a comment.
        line, cells, content = rows[first - 1]
        names = [cells[0].lstrip("#%/ ") or "#", *cells[1:]]
        if not any(map(is_number, names)) and any(map(is_number, rows[first].cells)):
            rows[first - 1] = Row(line, names, content)
            comments.remove(line)
    for kind, skipped in ("blank", blank), ("comment", sorted(comments)):
        for line in skipped:
            every[line - 1] = None
        if skipped:
            say(f"skipped {kind} {listed(skipped)}")
    return [row for row in rows if row.line not in comments], delimiter
