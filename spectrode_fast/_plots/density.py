"""Draw an ESD, alone or over a histogram of sample eigenvalues."""

import math
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats
from .._input.spectra import eigenvalues
from .axes import given_or_new, label_log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADROOM = 1.25  # for the legend
_CROWD = 3.5  # an interval with fewer eigenvalues has them marked one by one
_NARROW, _MOST_NARROW = 0.01, 40  # a share of the axis, and the number of intervals that thin
_POINTS = 20_000  # in all intervals together; more than a figure has pixels


class Law(Protocol):
    """What a picture reads from an ESD."""

    @property
    def gamma(self) -> float: ...
    @property
    def intervals(self) -> Floats: ...
    @property
    def mass_at_zero(self) -> float: ...
    @property
    def masses(self) -> Floats: ...
    def cdf(self, x: Floats) -> Floats: ...
    def pdf(self, x: Floats) -> Floats: ...
    def isf(self, q: Any) -> Any: ...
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


def _too_fine(esd: Law, wide: bool) -> bool:
    """Say whether so many intervals are narrower than a line that they would draw as a band."""
    ends = np.log(np.maximum(esd.intervals, 1e-3 * esd.intervals[0, 1])) if wide else esd.intervals
    return int((np.diff(ends) < _NARROW * (ends[-1, 1] - ends[0, 0])).sum()) > _MOST_NARROW


def _averaged(esd: Law, wide: bool) -> tuple[Floats, Floats]:
    """Return a staircase of the mean density over runs of intervals, each with its gaps."""
    low, high = esd.intervals.T
    ends = np.concatenate([[max(low[0], 1e-3 * high[0])], (high[:-1] + low[1:]) / 2, high[-1:]])
    place = np.log10(ends) if wide else ends
    kept = np.unique(np.searchsorted(place, np.linspace(place[0], place[-1], 61)).clip(0, low.size))
    heights = np.diff(esd.cdf(ends[kept])) / np.diff(place[kept])
    return ends[kept].repeat(2)[None, 1:-1], heights.repeat(2)[None]


def _split(esd: Law, sample: ArrayLike) -> tuple[Floats, Floats, int]:
    """Return the positive eigenvalues in a crowd, those apart, and the count of all."""
    values = eigenvalues("sample", sample, ascending=True)
    if values.size == 0:
        raise ValueError("sample is empty")
    shown = values[values > (values.size * 2.0**-52 * values[-1] if esd.mass_at_zero else 0.0)]
    if len(esd.intervals) == 0 or shown.size == 0:
        return shown, shown[:0], values.size
    low, high = esd.intervals.T
    owner = np.searchsorted((high[:-1] + low[1:]) / 2, shown)
    apart = (esd.masses[owner] * values.size < _CROWD) | (shown > 1.3 * high[owner])
    return shown[~apart], shown[apart], values.size


def _histogram(ax: "Axes", shown: Floats, total: int, wide: bool) -> float:
    """Draw eigenvalues on the scale of the density. Return the top."""
    bins = int(np.clip(2 * math.sqrt(shown.size), 8, 100))
    margin = 0.01 if shown[0] == shown[-1] else 0.0
    low, high = shown[0] * (1 - margin), shown[-1] * (1 + margin)
    ends = np.geomspace(low, high, bins + 1) if wide else np.linspace(low, high, bins + 1)
    heights = np.histogram(shown, ends)[0] / total / np.diff(np.log10(ends) if wide else ends)
    ax.bar(ends[:-1], heights, np.diff(ends), align="edge", color="0.8", label="sample")
    return float(heights.max())


def _staircase(ax: "Axes", esd: Law, values: Floats, total: int) -> None:
    """Compare counts, where the eigenvalues are too few and far apart to have a density."""
    x = esd.grid(max(_POINTS // 10 // len(esd.intervals), 3))[0]
    x = np.maximum(x, values[0] / 3)
    ax.plot(x, total * esd.cdf(x), label=f"limit, γ = {esd.gamma:.4g}")
    ranks = total - values.size + np.arange(values.size) + 0.5
    ax.plot(values, ranks, "o", color="0.3", markersize=4, label="sample")
    ax.set(xlabel="eigenvalue", ylabel="number of eigenvalues below")
    ax.legend(loc="lower right", frameon=False)


def _density(ax: "Axes", esd: Law, wide: bool, least_mass: float) -> tuple[float, Any]:
    """Draw the curve. Return the height that it needs, and its colour."""
    fine, label = _too_fine(esd, wide), f"limit, γ = {esd.gamma:.4g}"
    x, height = _averaged(esd, wide) if fine else _curves(esd, wide)
    # The peak over a single eigenvalue must not set the scale.
    tall = np.ones(1, bool) if fine else esd.masses >= min(least_mass, esd.masses.max())
    peak, bulk = height[tall].max(), height[x >= min(_positive_quantile(esd, 0.1), x.max())]
    gaps = np.full((len(x), 1), np.nan)  # Matplotlib lifts the pen at NaN
    x, height = (np.hstack([rows, gaps]).ravel()[:-1] for rows in (x, height))
    label += f", averaged over its {len(esd.intervals):,} intervals" * fine
    (line,) = ax.plot(x, height, linewidth=1.5 if len(gaps) < 30 else 0.6, label=label)
    # Near gamma = 1 the density soars over a sliver at 0, which would flatten all the rest.
    soars = not wide and esd.intervals[0, 0] < 0.01 * _positive_quantile(esd, 0.5)
    return min(peak, 1.5 * bulk.max()) if soars else peak, line.get_color()


def plot_esd(esd: Law, ax: "Axes | None", sample: ArrayLike | None) -> "Axes":
    """Do the work of `ESD.plot`."""
    ax = given_or_new(ax)
    crowd, apart, total = (np.empty(0), np.empty(0), 0) if sample is None else _split(esd, sample)
    squeezed = bool(apart.size and crowd.size and apart[-1] > 3 * crowd[-1])
    fresh = not ax.has_data()
    wide = ax.get_xscale() == "log" or (fresh and (is_wide(esd) or squeezed))
    top = 0.0 if fresh else ax.get_ylim()[1] / _HEADROOM
    if wide:
        ax.set_xscale("log")
    if fresh and apart.size > crowd.size:
        _staircase(ax, esd, np.sort(np.append(crowd, apart)), total)
    else:
        _curve_and_bars(ax, esd, (crowd, apart, total), wide, top)
    if wide:
        label_log_axis(ax.xaxis)
    return ax


def _curve_and_bars(
    ax: "Axes", esd: Law, sample: tuple[Floats, Floats, int], wide: bool, top: float
) -> None:
    (crowd, apart, total), style = sample, dict[str, Any]()
    if crowd.size:
        top = max(top, _histogram(ax, crowd, total, wide))
    if len(esd.intervals):
        height, style["color"] = _density(ax, esd, wide, _CROWD / total if total else 0.0)
        top = max(top, height)
    if apart.size:
        marks: dict[str, Any] = {
            "color": "C3",
            "markersize": 5,
            "transform": ax.get_xaxis_transform(),
        }
        ax.plot(apart, np.full(apart.size, 0.04), "v", label=f"separate: {apart.size}", **marks)
    if esd.mass_at_zero:
        place = ax.transAxes if wide else ax.get_xaxis_transform()
        label = f"mass at zero: {esd.mass_at_zero:.4g}"
        style |= {"marker": "^", "markevery": [1], "linewidth": 2.5, "clip_on": False}
        ax.plot([0, 0], [0, 0.9], transform=place, label=label, **style)
    ax.set_ylim(0, _HEADROOM * top if top > 0 else 1)
    ax.set_xlabel("eigenvalue")
    ax.set_ylabel("mass per decade" if wide else "density")
    ax.legend(loc="upper right", frameon=False)
