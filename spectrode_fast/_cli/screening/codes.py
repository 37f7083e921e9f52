"""Numbers that stand for a missing value, such as -99.99."""

import re
from collections import Counter
from typing import Any

import numpy as np

from ..._input.checks import Floats
from ..reader import Table

_CUSTOMARY = re.compile(
    r"-?9{2,}(\.9+)?|-9(\.9+)?|-?[89]{3,}|-32768|32767|65535|-?[\d.]+e\+[2-9]\d"
)
_GLANCE = 1000  # rows
_APART = 3.0  # times the range of the other values
_APART_IF_CUSTOMARY = 0.5


def _apart(values: Floats, top: Any, bottom: Any, sign: int) -> tuple[Any, Any, Any]:
    """Return whether the top may be a code, the values that are clear of it, and their largest.

    Fewer rows can only widen the gap, so a glance clears most columns.
    """
    # Codes come in families, such as 98 and 99, which must not hide each other.
    rest = values < top - 0.03 * (top - bottom)
    below = np.max(values, axis=0, where=rest, initial=-np.inf)
    lone_negative = (top >= 9) & (below <= 0) & (sign < 0)
    return (top - below > _APART_IF_CUSTOMARY * (below - bottom)) | lone_negative, rest, below


def _suspects(values: Floats, ends: Floats, sign: int) -> list[tuple[int, float, bool]]:
    """Return the columns whose extreme stands apart: with that value and whether it is sure."""
    (bottoms, tops), found = sign * ends[::sign], []
    for j in np.flatnonzero(_apart(sign * values[:_GLANCE], tops, bottoms, sign)[0]).tolist():
        x, code = sign * values[:, j], float(sign * tops[j])
        apart, rest, below = _apart(x, tops[j], bottoms[j], sign)
        far = tops[j] - below > _APART * (below - bottoms[j])
        customary = bool(_CUSTOMARY.fullmatch(f"{code:.7g}"))
        if apart and below > bottoms[j] and code and (far or customary):
            varied = np.unique(x[:_GLANCE][rest[:_GLANCE]]).size
            if np.unique(x[~rest & ~np.isnan(x)]).size <= 3 and varied >= (2 if customary else 4):
                found.append((j, code, bool(far and customary and abs(code) > 99)))
    return found


def require_none(table: Table) -> None:
    """Stop at one extreme value that repeats, or that is a customary code and far out."""
    values = table.values
    if len(values) < 6:
        return
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    with np.errstate(all="ignore"):
        suspects = _suspects(values, ends, -1) + _suspects(values, ends, 1)
    repeats: Counter[float] = Counter()
    for j, code, _ in suspects:
        repeats[code] += int(np.count_nonzero(values[:, j] == code))
    for j, code, enough in suspects:
        # Among many columns of counts, two can share a small extreme by chance.
        within = np.count_nonzero(values[:, j] == code) > 1 or repeats[code] > values.shape[1] / 50
        if enough or (repeats[code] > 1 and within):
            shown = str(values.dtype.type(code)).removesuffix(".0")
            place = table.place(int(np.argmax(values[:, j] == code)), j)
            raise ValueError(
                f"{place}: {shown} lies far from the "
                f"other values{f', and occurs {repeats[code]} times' * (repeats[code] > 1)}. If it "
                f"marks a missing value, give --na {shown}; if it is data, --as-is"
            )
