"""Numbers that stand for a missing value, such as -99.99."""

import re
from collections import Counter

import numpy as np

from ..._input.checks import Floats
from ..reader import Table

_CUSTOMARY = re.compile(
    r"-?9{2,}(\.9+)?|-9(\.9+)?|-?[89]{3,}|-32768|32767|65535|-?[\d.]+e\+[2-9]\d"
)
_APART = 3.0  # times the range of the other values
_APART_IF_CUSTOMARY = 0.5


def _suspects(values: Floats, sign: int) -> list[tuple[int, float, bool]]:
    """Return the columns whose extreme stands apart: with that value and whether it is sure."""
    values = values if sign > 0 else -values
    tops, bottoms = np.fmax.reduce(values), np.fmin.reduce(values)
    # Codes come in families, such as 98 and 99, which must not hide each other.
    rest = values < tops - 0.03 * (tops - bottoms)
    below = np.max(values, axis=0, where=rest, initial=-np.inf)
    gaps, spans, found = tops - below, below - bottoms, []
    lone_negative = (tops >= 9) & (below <= 0) & (sign < 0)
    for j in np.flatnonzero(
        ((gaps > _APART_IF_CUSTOMARY * spans) | lone_negative) & (spans > 0)
    ).tolist():
        code, far = float(sign * tops[j]), gaps[j] > _APART * spans[j]
        customary = bool(_CUSTOMARY.fullmatch(f"{code:.7g}"))
        if code and (far or customary):
            varied = np.unique(values[:1000, j][rest[:1000, j]]).size
            alone = np.unique(values[~rest[:, j] & ~np.isnan(values[:, j]), j]).size <= 3
            if alone and varied >= (2 if customary else 4):
                found.append((j, code, bool(far and customary and abs(code) > 99)))
    return found


def require_none(table: Table) -> None:
    """Stop at one extreme value that repeats, or that is a customary code and far out."""
    values = table.values
    with np.errstate(all="ignore"):
        suspects = _suspects(values, -1) + _suspects(values, 1) if len(values) >= 6 else []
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
