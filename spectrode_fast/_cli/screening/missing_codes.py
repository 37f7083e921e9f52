"""Numbers that stand for a missing value, such as -99.99.

Such a code is a column's largest or least value, with a gap between it and the ordinary values.
The least is treated as the largest of the negated column. With `next_largest` the largest ordinary
value,

    gap = top - next_largest,    ordinary_range = next_largest - bottom.
"""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._base.types import Floats, Mask
from ..reader import DataTable

_CUSTOMARY = re.compile(
    r"-?9{2,}(\.9+)?|-9(\.9+)?|-?[89]{3,}"  # 99, -99.99, -9, 998
    r"|-32768|32767|65535"  # the ends of 16-bit integers
    r"|-?[\d.]+e\+[2-9]\d"  # fill values, such as 1e+20 and 9.96921e+36
)
_FEWEST_ROWS = 6  # fewer have no range to speak of
_PREVIEW_ROWS = 1000  # which clear most columns cheaply
_FAR_GAP = 3.0  # times the ordinary range: this makes any number a suspect
_WIDE_GAP = 0.5  # the same, for a customary code
# Values within this fraction of the whole range from the top are codes too, so that 98 and 99 do
# not hide each other. With more distinct values than _MOST_CODES there, they are a cluster of data.
_NEAR_TOP = 0.03
_MOST_CODES = 3
# Distinct ordinary values. With fewer, the column may be a set of levels, such as doses 0, 1, 10.
_FEWEST_LEVELS = 4
_FEWEST_LEVELS_IF_CUSTOMARY = 2
# Among many columns of counts, some share a small extreme by chance: one in this many may.
_COLUMNS_PER_COINCIDENCE = 50


class _Gap(NamedTuple):
    """What lies under the largest value of a column, or of each of several."""

    is_wide: Mask
    is_ordinary: Mask  # for each value
    next_largest: Floats


class _Suspect(NamedTuple):
    column: int
    code: float
    is_certain: bool  # even if it occurs once


def _gap_under_top(values: Floats, top: Floats, bottom: Floats, *, sign: int) -> _Gap:
    """Measure the gap in values that have been multiplied by `sign`."""
    is_ordinary = values < top - _NEAR_TOP * (top - bottom)
    next_largest = np.max(values, axis=0, where=is_ordinary, initial=-np.inf)
    is_wide = top - next_largest > _WIDE_GAP * (next_largest - bottom)
    # -9 or less stands out among amounts that are never negative, however large they are.
    is_lone_negative = (sign < 0) & (top >= 9) & (next_largest <= 0)
    return _Gap(is_wide | is_lone_negative, is_ordinary, next_largest)


def _suspects(values: Floats, tops: Floats, bottoms: Floats, *, sign: int) -> list[_Suspect]:
    """Return the columns whose top stands apart. The ends are those of `sign * values`."""
    # Fewer rows can only widen the gap, so no suspect is lost here.
    preview = _gap_under_top(sign * values[:_PREVIEW_ROWS], tops, bottoms, sign=sign)
    suspects = []
    for j in np.flatnonzero(preview.is_wide).tolist():
        column = sign * values[:, j]
        code = float(sign * tops[j])
        gap = _gap_under_top(column, tops[j], bottoms[j], sign=sign)
        ordinary_range = gap.next_largest - bottoms[j]
        if code == 0 or not (gap.is_wide and ordinary_range > 0):
            continue
        is_far = bool(tops[j] - gap.next_largest > _FAR_GAP * ordinary_range)
        is_customary = bool(_CUSTOMARY.fullmatch(f"{code:.7g}"))  # the digits of single precision
        if not (is_far or is_customary):
            continue
        n_levels = np.unique(column[:_PREVIEW_ROWS][gap.is_ordinary[:_PREVIEW_ROWS]]).size
        n_codes = np.unique(column[~gap.is_ordinary & ~np.isnan(column)]).size
        fewest_levels = _FEWEST_LEVELS_IF_CUSTOMARY if is_customary else _FEWEST_LEVELS
        if n_codes <= _MOST_CODES and n_levels >= fewest_levels:
            # A single 99 may well be a count.
            is_certain = is_far and is_customary and abs(code) > 99
            suspects.append(_Suspect(j, code, is_certain))
    return suspects


def require_no_code(table: DataTable) -> None:
    """Stop at one extreme value that repeats, or that is a customary code and far out."""
    values = table.values
    n_rows, n_columns = values.shape
    if n_rows < _FEWEST_ROWS:
        return
    least = np.fmin.reduce(values)
    largest = np.fmax.reduce(values)
    with np.errstate(all="ignore"):
        suspects = _suspects(values, tops=-least, bottoms=-largest, sign=-1)
        suspects += _suspects(values, tops=largest, bottoms=least, sign=1)
    occurrences: Counter[float] = Counter()
    for j, code, _ in suspects:
        occurrences[code] += int(np.count_nonzero(values[:, j] == code))
    most_by_chance = max(1, n_columns / _COLUMNS_PER_COINCIDENCE)
    for j, code, is_certain in suspects:
        rows = np.flatnonzero(values[:, j] == code)
        if is_certain or len(rows) > 1 or occurrences[code] > most_by_chance:
            shown = str(values.dtype.type(code)).removesuffix(".0")
            often = f", and occurs {occurrences[code]} times" if occurrences[code] > 1 else ""
            raise ValueError(
                f"{table.place(rows[0], j)}: {shown} lies far from the other values{often}. If it "
                f"marks a missing value, give --na {shown}; if it is data, --as-is"
            )
