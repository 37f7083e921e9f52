"""Draw the eigenvalues in order, with the threshold of parallel analysis and both counts."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.types import Floats
from .axes import axes_or_new, label_log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# These were chosen for the look of the plot.
_MAX_NOISE_SHOWN = 30  # eigenvalues after the rank
_WIDE_RANGE = 12  # the largest eigenvalue over the threshold, past which the axis is logarithmic


def plot_scree(
    eigenvalues: Floats, *, major: int, rank: int, major_threshold: float, ax: "Axes | None"
) -> "Axes":
    """Do the work of `Components.plot`."""
    ax = axes_or_new(ax)
    n_positive = int(np.count_nonzero(eigenvalues))
    shown = eigenvalues[: min(n_positive, rank + _MAX_NOISE_SHOWN)]
    numbers = np.arange(1, shown.size + 1)

    label = f"{major} major component{'s' if major != 1 else ''}"
    ax.plot(numbers[:major], shown[:major], "o", color="C0", markersize=5, label=label, zorder=3)
    if rank > major:
        ax.plot(
            numbers[major:rank],
            shown[major:rank],
            "o",
            color="C0",
            markerfacecolor="none",
            markersize=4,
            label=f"{rank - major} more that can be detected",
        )
    if shown.size > rank:
        ax.plot(numbers[rank:], shown[rank:], "o", color="0.6", markersize=3, label="the rest")
    label = "threshold for major components"
    ax.axhline(major_threshold, color="C3", linestyle="--", linewidth=1, label=label)

    if shown[0] > _WIDE_RANGE * (major_threshold or shown[-1]):
        ax.set_yscale("log")
        label_log_axis(ax.yaxis)
    ax.locator_params(axis="x", integer=True)
    xlabel = "component"
    if shown.size < n_positive:
        xlabel += f" (the first {shown.size} of {n_positive:,})"
    ax.set(xlabel=xlabel, ylabel="eigenvalue")
    ax.legend(loc="upper right", frameon=False)
    return ax
