"""Draw an ESD, alone or over a histogram of sample eigenvalues."""

import math
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks
from .._input.checks import Floats
from .._input.spectra import eigenvalues

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADROOM = 1.25  # for the legend
_POINTS = 20_000  # in all intervals together; more than a figure has pixels


class Law(Protocol):
    """What a picture reads from an ESD."""

    @property
    def gamma(self) -> float: ...
    @property
    def intervals(self) -> Floats: ...
    @property
    def mass_at_zero(self) -> float: ...
    def pdf(self, x: Floats) -> Floats: ...
    def isf(self, q: float) -> float: ...
    def grid(self, points: int) -> tuple[Floats, Floats]: ...


def _positive_quantile(esd: Law, share: float) -> float:
    return float(esd.isf((1 - share) * (1 - esd.mass_at_zero)))


def is_wide(esd: Law) -> bool:
    """Say whether a linear axis would squeeze much of the mass into a few pixels."""
    if len(esd.intervals) == 0:
        return False
    quartile, median = _positive_quantile(esd, 0.25), _positive_quantile(esd, 0.5)
    return bool(esd.intervals[-1, 1] > min(300 * quartile, 50 * median))


def _curves(esd: Law, wide: bool) -> tuple[Floats, Floats]:
    """Return x and the height of the curve, with one row for each interval."""
    count = len(esd.intervals)
    points = max(min(_POINTS // count, 400), 9)
    x = esd.grid(points)[0].reshape(count, points)
    if not wide:
        return x, esd.pdf(x)
    floor = max(esd.intervals[0, 0], min(_positive_quantile(esd, 1e-3), x[0, -1]) / 30)
    x = np.maximum(x, floor)
    x = np.sort(np.hstack([x, np.geomspace(x[:, 0], x[:, -1], points, axis=1)]), axis=1)
    return x, esd.pdf(x) * x * math.log(10)


def _histogram(ax: "Axes", esd: Law, sample: ArrayLike, wide: bool) -> float:
    """Draw the positive sample eigenvalues, on the scale of the density. Return the top."""
    values = eigenvalues("sample", sample, ascending=True)
    if values.size == 0:
        raise ValueError("sample is empty")
    rounding = values.size * 2.0**-52 * values[-1] if esd.mass_at_zero else 0.0
    shown = values[values > rounding]
    if shown.size == 0:
        return 0.0
    bins = int(np.clip(2 * math.sqrt(shown.size), 8, 100))
    margin = 0.01 if shown[0] == shown[-1] else 0.0
    low, high = shown[0] * (1 - margin), shown[-1] * (1 + margin)
    ends = np.geomspace(low, high, bins + 1) if wide else np.linspace(low, high, bins + 1)
    heights = np.histogram(shown, ends)[0] / values.size / np.diff(np.log10(ends) if wide else ends)
    ax.bar(ends[:-1], heights, np.diff(ends), align="edge", color="0.8", label="sample")
    return float(heights.max())


def plot_esd(esd: Law, ax: "Axes | None", sample: ArrayLike | None) -> "Axes":
    """Do the work of `ESD.plot`."""
    if ax is None:
        pyplot = checks.optional("matplotlib.pyplot", "matplotlib", "plot", "plotting")
        ax = pyplot.subplots(layout="constrained")[1]
    wide = ax.get_xscale() == "log" or (is_wide(esd) and not ax.has_data())
    top = ax.get_ylim()[1] / _HEADROOM if ax.has_data() else 0.0
    if wide:
        ax.set_xscale("log")
    if sample is not None:
        top = max(top, _histogram(ax, esd, sample, wide))
    style: dict[str, Any] = {}
    if len(esd.intervals):
        x, height = _curves(esd, wide)
        gaps = np.full((len(x), 1), np.nan)  # Matplotlib lifts the pen at NaN
        x, height = (np.hstack([rows, gaps]).ravel()[:-1] for rows in (x, height))
        thickness = 1.5 if len(esd.intervals) < 30 else 0.6
        (line,) = ax.plot(x, height, linewidth=thickness, label=f"limit, γ = {esd.gamma:.4g}")
        style["color"] = line.get_color()
        # Near gamma = 1 the density soars over a sliver at 0, which would flatten all the rest.
        peak, bulk = np.nanmax(height), height[x >= _positive_quantile(esd, 0.1)]
        soars = not wide and esd.intervals[0, 0] < 0.01 * _positive_quantile(esd, 0.5)
        top = max(top, min(peak, 1.5 * bulk.max()) if soars else peak)
    if esd.mass_at_zero:
        place = ax.transAxes if wide else ax.get_xaxis_transform()
        label = f"mass at zero: {esd.mass_at_zero:.4g}"
        style |= {"marker": "^", "markevery": [1], "linewidth": 2.5, "clip_on": False}
        ax.plot([0, 0], [0, 0.9], transform=place, label=label, **style)
    ax.set_ylim(0, _HEADROOM * top if top > 0 else 1)
    ax.set_xlabel("eigenvalue")
    ax.set_ylabel("mass per decade" if wide else "density")
    ax.legend(loc="upper right", frameon=False)
    return ax
