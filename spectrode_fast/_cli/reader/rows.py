"""Split text into rows of cells, finding the delimiter."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from .cells import SPREADSHEET_ERROR, is_missing, is_number
from .source import Say

T = TypeVar("T")
_SAMPLE = 100
_LONGEST_CELL = 5  # lines; past this, a quotation mark is taken as a stray
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"\s*(#|//|%\s|%%|```)")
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


def _split(text: str, delimiter: str) -> list[str]:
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
    cells = [cell for line in lines for cell in _split(line[:2000], delimiter) if cell]
    return sum(is_number(cell) or is_missing(cell) for cell in cells) / max(len(cells), 1)


def _comma_is_decimal(lines: list[tuple[int, str]], decimal: str | None) -> bool:
    """Decide whether lines such as 1,5 hold one number or two."""
    data = [(line, text) for line, text in lines if re.fullmatch(r"\s*[-+]?\d[^a-df-z]*", text)]
    pairs = [(line, text) for line, text in data if _ONE_COMMA.fullmatch(text)]
    whole = sum(bool(re.fullmatch(r"\s*[-+]?\d+\s*", text)) for _, text in data)
    if not pairs or len(pairs) + whole < len(data) or decimal == ".":
        return False
    if decimal == "," or any(re.search(r",0\d", text) for _, text in pairs):
        return True
    above = [text for line, text in lines if line < data[0][0]]
    if above and len(_split(above[-1], ",")) == 2 and not is_prose(above[-1]):
        return False
    if above and len(_split(above[-1], " ")) == 1:
        return True
    line, text = pairs[0]
    raise ValueError(
        f"line {line}, column 1: {text.strip()!r} may be one number or two: give --decimal , or "
        "--delimiter ,"
    )


def _find_delimiter(lines: list[tuple[int, str]], decimal: str | None) -> str:
    numeric = [text for _, text in lines if re.search(r"\d", text)]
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
    if commas > spaces or all(len(_split(text, " ")) == 1 for text in sample):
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


def _lines(text: str) -> list[tuple[int, str]]:
    """Return the numbered lines, with those of a quoted cell joined."""
    lines, result, i = text.split("\n"), [], 0
    while i < len(lines):
        end = i + 1
        if lines[i].count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', lines[i]):
            odd = (
                j for j in range(end, min(i + _LONGEST_CELL, len(lines))) if lines[j].count('"') % 2
            )
            end = next(odd, i) + 1
        result.append((i + 1, " ".join(lines[i:end])))
        i = end
    return result


def _listed(lines: list[int]) -> str:
    shown = ", ".join(map(str, lines[:5])) + (f" and {len(lines) - 5} more" * (len(lines) > 5))
    return f"line{'s' * (len(lines) > 1)} {shown}"


def split_rows(
    text: str, delimiter: str | None, decimal: str | None, say: Say
) -> tuple[list[Row], str]:
    """Return the rows that are neither blank nor comments, and the delimiter."""
    numbered = _lines(text.rstrip("\n"))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', numbered[0][1])
    if declared:
        delimiter, numbered = delimiter or declared[1], numbered[1:]
    lines = [(line, content) for line, content in numbered if content.strip()]
    comments = {
        line
        for line, content in lines
        if _COMMENT.match(content) and not SPREADSHEET_ERROR.match(content.lstrip())
    }
    if not any(re.search(r"\d", content) for line, content in lines if line not in comments):
        comments = set()  # they are labels: #1, #2, ...
    delimiter = delimiter or _find_delimiter([x for x in lines if x[0] not in comments], decimal)
    rows = [Row(line, _split(content, delimiter), content) for line, content in lines]
    # In a single column, "" is how a missing value is written.
    rows = [row for row in rows if row.filled or row.text.strip() == '""']
    blank = sorted({line for line, _ in numbered} - {row.line for row in rows})

    first = next((i for i, row in enumerate(rows) if row.line not in comments), 0)
    if first and delimiter != " " and 1 < rows[first - 1].filled == rows[first].filled:
        # NumPy writes its header as a comment.
        line, cells, content = rows[first - 1]
        names = [cells[0].lstrip("#%/ ") or "#", *cells[1:]]
        if not any(map(is_number, names)) and any(map(is_number, rows[first].cells)):
            rows[first - 1] = Row(line, names, content)
            comments.remove(line)
    for kind, skipped in ("blank", blank), ("comment", sorted(comments)):
        if skipped:
            say(f"skipped {kind} {_listed(skipped)}")
    return [row for row in rows if row.line not in comments], delimiter
