"""Draw the eigenvalues in order, with the threshold of parallel analysis and both counts."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.types import Floats
from .axes import given_or_new, label_log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 30  # eigenvalues of the noise, at most
_WIDE_RANGE = 12  # the largest eigenvalue over the threshold, past which the axis is logarithmic


def plot_scree(
    values: Floats, major: int, rank: int, threshold: float, ax: "Axes | None"
) -> "Axes":
    """Do the work of `Components.plot`."""
    ax = given_or_new(ax)
    positive = int(np.count_nonzero(values))
    shown = values[: min(positive, rank + _SHOWN)]
    order = np.arange(1, shown.size + 1)
    label = f"{major} major component{'s' if major != 1 else ''}"
    ax.plot(order[:major], shown[:major], "o", color="C0", markersize=5, label=label, zorder=3)
    if rank > major:
        further = slice(major, rank)
        label = f"{rank - major} more that can be detected"
        ax.plot(order[further], shown[further], "o", color="C0", mfc="none", ms=4, label=label)
    if shown.size > rank:
        ax.plot(order[rank:], shown[rank:], "o", color="0.6", markersize=3, label="the rest")
    ax.axhline(threshold, color="C3", linestyle="--", linewidth=1, label="threshold")
    if shown[0] > _WIDE_RANGE * (threshold or shown[-1]):
        ax.set_yscale("log")
        label_log_axis(ax.yaxis)
    ax.locator_params(axis="x", integer=True)
    more = f" (the first {shown.size} of {positive:,})" if shown.size < positive else ""
    ax.set(xlabel=f"component{more}", ylabel="eigenvalue")
    ax.legend(loc="upper right", frameon=False)
    return ax
