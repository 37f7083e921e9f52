"""Find the mark that separates the cells of a text. " " stands for any run of white space."""

import re
from collections.abc import Sequence

from .cells import is_missing, is_number, is_prose, split, thinned
from .date_fields import MONTHS

NumberedLines = list[tuple[int, str]]

_PREVIEW_CHARACTERS = 500  # of each line, so that a wide table takes no longer
_QUOTED = re.compile(r'"[^"]*"')
_NUMERIC_LINE = re.compile(r"\s*[-+]?\d[^a-df-z]*")  # no small letter but an exponent's
_ONE_COMMA = re.compile(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*")
# 5 May 2020, May 5 2020 or May 2020, before a comma. The group is the month.
_DATE_IN_WORDS = re.compile(r"\b(?:\d\d?\.? )?([^\W\d_]{3,})\.? (?:\d\d? )?[12]\d{3}(?=,)")
_WHOLE = re.compile(r"\s*[-+]?\d+\s*")


def _fraction_of_numbers(texts: Sequence[str], delimiter: str) -> float:
    """Return the fraction of cells that are values, if the lines are split at this delimiter."""
    cells = [cell for text in texts for cell in split(text, delimiter) if cell]
    return sum(is_number(cell) or is_missing(cell) for cell in cells) / max(len(cells), 1)


def _with_dates_as_words(text: str) -> str:
    """Shorten 5 May 2020 to May, so that its numbers do not count in favour of spaces."""
    return _DATE_IN_WORDS.sub(lambda date: date[1] if date[1].lower() in MONTHS else date[0], text)


def _is_in_most(texts: Sequence[str], mark: str) -> bool:
    return 2 * sum(mark in _QUOTED.sub("", text) for text in texts) > len(texts)


def _is_one_column_with_commas(lines: NumberedLines, decimal: str | None) -> bool:
    """Decide whether lines such as 1,5 hold one number and not two, or stop if they may."""
    numeric = [
        (line, text) for line, text in lines if _NUMERIC_LINE.fullmatch(text[:_PREVIEW_CHARACTERS])
    ]
    with_comma = [(line, text) for line, text in numeric if _ONE_COMMA.fullmatch(text)]
    n_whole = sum(bool(_WHOLE.fullmatch(text)) for _, text in numeric)
    if not with_comma or len(with_comma) + n_whole < len(numeric) or decimal == ".":
        return False
    # In 1,05 the second field would be a whole number with a leading zero.
    if decimal == "," or any(re.search(r",0\d", text) for _, text in with_comma):
        return True
    first_line, _ = numeric[0]
    if above := [text for line, text in lines if line < first_line]:
        header = above[-1]
        if len(split(header, ",")) == 2 and not is_prose(header):
            return False
        if len(split(header, " ")) == 1:
            return True
    line, text = with_comma[0]
    raise ValueError(
        f"line {line}, column 1: {text.strip()!r} may be one number or two: give --decimal , or "
        "--delimiter ,"
    )


def find_delimiter(lines: NumberedLines, decimal: str | None) -> str:
    """Return a semicolon, bar or tab that most lines have; or else a comma or a space.

    Of those two, the one that gives more numbers is taken. In a tie, a header may settle it.
    """
    with_digits = [text[:_PREVIEW_CHARACTERS] for _, text in lines if re.search(r"\d", text)]
    preview = thinned(with_digits[len(with_digits) // 2 :])  # the second half is past any title
    for mark in ";|":
        if _is_in_most(preview, mark):
            return mark
    preview = list(map(_with_dates_as_words, preview))
    by_spaces = _fraction_of_numbers(preview, " ")
    if _is_in_most(preview, "\t"):
        mixes_tabs_and_spaces = by_spaces == 1 and _fraction_of_numbers(preview, "\t") < 1
        if not mixes_tabs_and_spaces:
            return "\t"
    if _is_one_column_with_commas(lines, decimal):
        return ";"  # which splits nothing, and goes with decimal commas
    by_commas = _fraction_of_numbers(preview, ",")
    if by_commas > by_spaces or all(len(split(text, " ")) == 1 for text in preview):
        return ","
    if by_commas < by_spaces or not _is_in_most(preview, ","):
        return " "
    for _, text in lines:
        if "," in text and not re.search(r"\d,\d", text) and not is_prose(text):
            return ","  # the header's
    line, text = lines[-1]
    raise ValueError(
        f"line {line}, column 1: {text.strip()[:60]!r} may be split at commas or at spaces: give "
        "--delimiter , or --delimiter space"
    )
