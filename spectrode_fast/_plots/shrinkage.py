"""Draw what shrinkage does to each eigenvalue, as a ratio, which shows at any scale."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.types import Floats
from .axes import label_log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_LABEL_HEIGHT = 0.06  # of the axis; a tick nearer than this to 1 would overprint its label


def _add_tick_at_one(ax: "Axes") -> None:
    """Mark the ratio that means no shrinkage, which ticks in steps of 0.3 or 2 would miss."""
    low, high = ax.get_ylim()
    least_distance = _LABEL_HEIGHT * np.log(high / low)
    visible = [tick for tick in ax.get_yticks() if low <= tick <= high]
    clear_of_one = [tick for tick in visible if abs(np.log(tick)) > least_distance]
    ax.set_yticks(sorted([1.0, *clear_of_one]))


def plot_ratio(sample: Floats, shrunk: Floats, ax: "Axes") -> None:
    """Draw shrunk over sample eigenvalues, for the positive ones."""
    positive = sample > 0
    x = sample[positive]
    ratios = shrunk[positive] / x
    ax.axhline(1, linestyle="--", color="0.6", linewidth=1, label="no shrinkage")
    ax.plot(x, ratios, "o", markersize=3.5 if x.size < 150 else 2, label="one eigenvalue")
    if not positive.all() and shrunk[0] > 0:  # zeros have no ratio, so only the legend has them
        ax.plot([], [], " ", label=f"{(~positive).sum()} zeros become {shrunk[0]:.3g}")
    ax.set(xlabel="sample eigenvalue", ylabel="shrunk / sample", yscale="log")
    ax.set_ylim(min(ratios.min(), 0.9) / 1.05, max(ratios.max(), 1.1) * 1.05)
    label_log_axis(ax.yaxis)
    _add_tick_at_one(ax)
    if x[-1] > 10 * x[0]:
        ax.set_xscale("log")
        label_log_axis(ax.xaxis)
    ax.legend(frameon=False)
