"""Draw the eigenvalues in order, with the threshold and what noise alone would give."""

from typing import TYPE_CHECKING

import numpy as np

from .._input.checks import Floats
from .axes import given_or_new, label_log_axis
from .density import Law

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 60  # eigenvalues of the noise, at least


def plot_scree(
    values: Floats, rank: int, threshold: float, noise: Law, ax: "Axes | None"
) -> "Axes":
    """Do the work of `Components.plot`."""
    ax, positive = given_or_new(ax), int(np.count_nonzero(values))
    shown = values[: min(positive, rank + max(_SHOWN, rank))]
    order = np.arange(1, shown.size + 1)
    label = f"{rank} component{'s' if rank != 1 else ''}"
    ax.plot(order[:rank], shown[:rank], "o", markersize=5, label=label, zorder=3)
    if shown.size > rank:
        ax.plot(order[rank:], shown[rank:], "o", color="0.6", markersize=3.5, label="the rest")
        shares = (order[rank:] - rank - 0.5) / (positive - rank) * (1 - noise.mass_at_zero)
        ax.plot(order[rank:], noise.isf(shares), color="C1", label="fitted noise")
        ax.axhline(threshold, color="C3", linestyle="--", linewidth=1, label="threshold")
    if shown[0] > 8 * (threshold or shown[-1]):
        ax.set_yscale("log")
        label_log_axis(ax.yaxis)
    ax.locator_params(axis="x", integer=True)
    more = f" (the first {shown.size} of {positive:,})" if shown.size < positive else ""
    ax.set(xlabel=f"component{more}", ylabel="eigenvalue")
    ax.legend(loc="upper right", frameon=False)
    return ax
