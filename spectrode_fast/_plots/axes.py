"""What the pictures share: new axes, and logarithmic ones whose labels stay apart."""

from typing import TYPE_CHECKING

from .._base.optional import import_optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return the caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    pyplot = import_optional("matplotlib.pyplot", "matplotlib", "plot", "plotting")
    return pyplot.subplots(layout="constrained")[1]


def _tick_multiples(low: float, high: float) -> tuple[int, ...]:
    """Return the multiples of each power of ten to label, so that an axis has about five labels."""
    if high < 60 * low:
        return 1, 2, 5
    if high < 500 * low:
        return 1, 3
    return (1,)


def label_log_axis(axis: "Axis") -> None:
    """Label a logarithmic axis, whose limits are set, with a few short numbers."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high < 8 * low:  # under a decade, where even steps read better
        axis.set_major_locator(ticker.MaxNLocator(5))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=_tick_multiples(low, high), numticks=7))
    axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:.6g}".replace("e-0", "e-")))
    axis.set_minor_formatter(ticker.NullFormatter())
