"""Numbers that stand for a missing value, such as -99.99."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats
from ..reader import DataTable

_CUSTOMARY = re.compile(
    r"-?9{2,}(\.9+)?|-9(\.9+)?|-?[89]{3,}|-32768|32767|65535|-?[\d.]+e\+[2-9]\d"
)
_GLANCE = 1000  # rows
_APART = 3.0  # times the range of the other values
_APART_IF_CUSTOMARY = 0.5
_FAMILY = 0.03  # of the range: codes such as 98 and 99 must not hide each other
_FEWEST = 6  # rows


class _Gap(NamedTuple):
    """What lies under the largest value of a column, or of each of several."""

    is_wide: NDArray[np.bool_]
    is_under: NDArray[np.bool_]  # for each value
    next_largest: Floats


class _Suspect(NamedTuple):
    column: int
    code: float
    is_sure: bool  # even if it occurs once


def _gap_under_top(values: Floats, top: Floats, bottom: Floats, sign: int) -> _Gap:
    """`values` have been multiplied by `sign`, so that the extreme in question is the top."""
    is_under = values < top - _FAMILY * (top - bottom)
    next_largest = np.max(values, axis=0, where=is_under, initial=-np.inf)
    is_wide = top - next_largest > _APART_IF_CUSTOMARY * (next_largest - bottom)
    is_lone_negative = (top >= 9) & (next_largest <= 0) & (sign < 0)  # such as -9 among amounts
    return _Gap(is_wide | is_lone_negative, is_under, next_largest)


def _suspects(values: Floats, ends: Floats, sign: int) -> list[_Suspect]:
    """Return the columns whose largest value stands apart, or for `sign` -1 their least."""
    bottoms, tops = sign * ends[::sign]
    # Fewer rows can only widen the gap, so a glance clears most columns.
    glance = _gap_under_top(sign * values[:_GLANCE], tops, bottoms, sign)
    found = []
    for j in np.flatnonzero(glance.is_wide).tolist():
        column = sign * values[:, j]
        code = float(sign * tops[j])
        gap = _gap_under_top(column, tops[j], bottoms[j], sign)
        is_far = tops[j] - gap.next_largest > _APART * (gap.next_largest - bottoms[j])
        is_customary = bool(_CUSTOMARY.fullmatch(f"{code:.7g}"))
        if gap.is_wide and gap.next_largest > bottoms[j] and code and (is_far or is_customary):
            n_ordinary = np.unique(column[:_GLANCE][gap.is_under[:_GLANCE]]).size
            n_codes = np.unique(column[~gap.is_under & ~np.isnan(column)]).size
            if n_codes <= 3 and n_ordinary >= (2 if is_customary else 4):
                is_sure = bool(is_far and is_customary and abs(code) > 99)
                found.append(_Suspect(j, code, is_sure))
    return found


def require_none(table: DataTable) -> None:
    """Stop at one extreme value that repeats, or that is a customary code and far out."""
    values = table.values
    if len(values) < _FEWEST:
        return
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    with np.errstate(all="ignore"):
        suspects = _suspects(values, ends, sign=-1) + _suspects(values, ends, sign=1)
    repeats: Counter[float] = Counter()
    for j, code, _ in suspects:
        repeats[code] += int(np.count_nonzero(values[:, j] == code))
    for j, code, is_sure in suspects:
        rows = np.flatnonzero(values[:, j] == code)
        # Among many columns of counts, two can share a small extreme by chance.
        if is_sure or len(rows) > 1 or repeats[code] > max(1, values.shape[1] / 50):
            shown = str(values.dtype.type(code)).removesuffix(".0")
            often = f", and occurs {repeats[code]} times" if repeats[code] > 1 else ""
            raise ValueError(
                f"{table.place(rows[0], j)}: {shown} lies far from the other values{often}. If it "
                f"marks a missing value, give --na {shown}; if it is data, --as-is"
            )
