"""Draw what shrinkage does to each eigenvalue, as a ratio, which shows at any scale."""

from typing import TYPE_CHECKING

from .._input.checks import Floats
from .axes import label_log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_ratio(sample: Floats, shrunk: Floats, ax: "Axes") -> None:
    """Draw shrunk over sample eigenvalues, for the positive ones."""
    positive = sample > 0
    x, ratios = sample[positive], shrunk[positive] / sample[positive]
    ax.axhline(1, linestyle="--", color="0.6", linewidth=1, label="no shrinkage")
    ax.plot(x, ratios, "o", markersize=3.5 if x.size < 150 else 2, label="one eigenvalue")
    if not positive.all() and shrunk[0] > 0:
        ax.plot([], [], " ", label=f"{(~positive).sum()} zeros become {shrunk[0]:.3g}")
    ax.set(xlabel="sample eigenvalue", ylabel="shrunk / sample", yscale="log")
    ax.set_ylim(min(ratios.min(), 0.9) / 1.05, max(ratios.max(), 1.1) * 1.05)
    label_log_axis(ax.yaxis)
    if x[-1] > 10 * x[0]:
        ax.set_xscale("log")
        label_log_axis(ax.xaxis)
    ax.legend(frameon=False)
