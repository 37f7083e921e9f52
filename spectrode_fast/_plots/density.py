"""Draw an ESD, alone or over a histogram of sample eigenvalues.

On a logarithmic axis the height is the mass for each decade, ``x log(10) pdf(x)``, so that areas
are still masses. The constants here set only how a picture looks.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats
from .._input.spectra import eigenvalues
from .axes import axes_or_new, label_log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADROOM = 1.25  # the height of the axes over that of the curve, which leaves room for the legend
# A linear axis is given up if half of the positive mass would lie in its first fifteenth, or a
# quarter in its first few pixels. Chosen by eye, on model spectra and on real covariances.
_LEAST_ROOM_FOR_HALF = 1 / 15
_LEAST_ROOM_FOR_QUARTER = 1 / 300
# An eigenvalue is marked on its own, and left out of the histogram, if its interval should hold
# fewer than the first of these, or if it is above that interval's top by the second, as a factor.
_LEAST_IN_BULK = 3.5
_OUTLIER_FACTOR = 1.3
# If more than so many intervals each take under this fraction of the axis, they would draw as a
# solid band. The density is then averaged over even steps.
_MAX_NARROW_INTERVALS = 40
_NARROW = 0.01
_AVERAGED_STEPS = 60
_MAX_POINTS = 20_000  # in all intervals together; more than a figure has pixels
_LOG_FLOOR = 1e-3  # 0 has no logarithm, so an interval starts at this fraction of its top or above


class Distribution(Protocol):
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
    def isf(self, q: float) -> np.float64: ...
    def grid(self, points: int) -> tuple[Floats, Floats]: ...


class _Sample(NamedTuple):
    """The positive eigenvalues of a sample, ascending, in the two groups that are drawn."""

    bulk: Floats
    separate: Floats
    size: int  # of the whole sample, with its zeros


_NO_SAMPLE = _Sample(bulk=np.empty(0), separate=np.empty(0), size=0)


def _positive_quantile(esd: Distribution, level: float) -> float:
    """Return a quantile of the positive eigenvalues alone."""
    return float(esd.isf((1 - level) * (1 - esd.mass_at_zero)))


def _gap_midpoints(esd: Distribution) -> Floats:
    lows, highs = esd.intervals.T
    return (highs[:-1] + lows[1:]) / 2


def _label(esd: Distribution) -> str:
    return f"limit, γ = {esd.gamma:.4g}"


def _split_sample(esd: Distribution, sample: ArrayLike) -> _Sample:
    """Check the sample, and tell its bulk from the eigenvalues that stand alone."""
    values = eigenvalues("sample", sample, ascending=True)
    if values.size == 0:
        raise ValueError("sample is empty")
    rounding = values.size * 2.0**-52 * values[-1] if esd.mass_at_zero else 0.0
    positive = values[values > rounding]
    if len(esd.intervals) == 0 or positive.size == 0:
        return _Sample(bulk=positive, separate=np.empty(0), size=values.size)
    nearest = np.searchsorted(_gap_midpoints(esd), positive)  # each eigenvalue's interval
    is_separate = esd.masses[nearest] * values.size < _LEAST_IN_BULK
    is_separate |= positive > _OUTLIER_FACTOR * esd.intervals[nearest, 1]
    return _Sample(bulk=positive[~is_separate], separate=positive[is_separate], size=values.size)


def _needs_log_axis(esd: Distribution, sample: _Sample) -> bool:
    """Say whether a linear axis would squeeze much of the mass into a small part of itself."""
    if len(esd.intervals) == 0:
        return False
    if sample.separate.size and sample.bulk.size and sample.separate[-1] > 3 * sample.bulk[-1]:
        return True
    top = float(esd.intervals[-1, 1])
    is_half_squeezed = _positive_quantile(esd, 0.5) < _LEAST_ROOM_FOR_HALF * top
    is_quarter_squeezed = _positive_quantile(esd, 0.25) < _LEAST_ROOM_FOR_QUARTER * top
    return is_half_squeezed or is_quarter_squeezed


def _curves(esd: Distribution, *, log: bool) -> tuple[Floats, Floats]:
    """Return x and the height of the curve, with one row for each interval."""
    n_intervals = len(esd.intervals)
    n_points = max(min(_MAX_POINTS // n_intervals, 400), 9)
    x = esd.grid(n_points)[0].reshape(n_intervals, n_points)
    if not log:
        return x, esd.pdf(x)
    # A support that nears 0 is cut off well below the lowest thousandth of the mass.
    cutoff = min(_positive_quantile(esd, 1e-3), x[0, -1]) / 30
    x = np.maximum(x, max(esd.intervals[0, 0], cutoff))
    even_in_log = np.geomspace(x[:, 0], x[:, -1], n_points, axis=1)
    x = np.sort(np.hstack([x, even_in_log]), axis=1)
    return x, esd.pdf(x) * x * math.log(10)


def _has_many_narrow_intervals(esd: Distribution, *, log: bool) -> bool:
    ends = esd.intervals
    if log:
        ends = np.log(np.maximum(ends, _LOG_FLOOR * ends[0, 1]))
    is_narrow = np.diff(ends) < _NARROW * (ends[-1, 1] - ends[0, 0])
    return int(is_narrow.sum()) > _MAX_NARROW_INTERVALS


def _averaged_curve(esd: Distribution, *, log: bool) -> tuple[Floats, Floats]:
    """Return a staircase of the mean density, as one row. Its steps end in the middles of gaps."""
    lows, highs = esd.intervals.T
    start = max(lows[0], _LOG_FLOOR * highs[0])
    ends = np.concatenate([[start], _gap_midpoints(esd), highs[-1:]])
    on_axis = np.log10(ends) if log else ends
    even_steps = np.linspace(on_axis[0], on_axis[-1], _AVERAGED_STEPS + 1)
    kept = np.unique(np.searchsorted(on_axis, even_steps).clip(0, lows.size))
    heights = np.diff(esd.cdf(ends[kept])) / np.diff(on_axis[kept])
    return ends[kept].repeat(2)[None, 1:-1], heights.repeat(2)[None]


def _joined(rows: Floats) -> Floats:
    """Join rows with NaN between them, where Matplotlib breaks a line."""
    breaks = np.full((len(rows), 1), np.nan)
    return np.hstack([rows, breaks]).ravel()[:-1]


def _draw_curve(ax: "Axes", esd: Distribution, sample: _Sample, *, log: bool) -> tuple[float, Any]:
    """Draw the density. Return the height that it needs, and its colour."""
    label = _label(esd)
    if _has_many_narrow_intervals(esd, log=log):
        x, heights = _averaged_curve(esd, log=log)
        label += f", averaged over its {len(esd.intervals):,} intervals"
        top = heights.max()
    else:
        x, heights = _curves(esd, log=log)
        # The peak over a single eigenvalue must not set the scale.
        least_mass = _LEAST_IN_BULK / sample.size if sample.size else 0.0
        top = heights[esd.masses >= min(least_mass, esd.masses.max())].max()

    # Near gamma = 1 the density has a tall, thin peak at 0, which would flatten all the rest.
    if not log and esd.intervals[0, 0] < 0.01 * _positive_quantile(esd, 0.5):
        past_peak = x >= min(_positive_quantile(esd, 0.1), x.max())
        top = min(top, 1.5 * heights[past_peak].max())
    linewidth = 1.5 if len(x) < 30 else 0.6
    (line,) = ax.plot(_joined(x), _joined(heights), linewidth=linewidth, label=label)
    return top, line.get_color()


def _draw_histogram(ax: "Axes", sample: _Sample, *, log: bool) -> float:
    """Draw the bulk on the scale of the density. Return the height that it needs."""
    bulk = sample.bulk
    n_bins = int(np.clip(2 * math.sqrt(bulk.size), 8, 100))
    margin = 0.01 if bulk[0] == bulk[-1] else 0.0
    low = bulk[0] * (1 - margin)
    high = bulk[-1] * (1 + margin)
    if log:
        ends = np.geomspace(low, high, n_bins + 1)
        widths = np.diff(np.log10(ends))
    else:
        ends = np.linspace(low, high, n_bins + 1)
        widths = np.diff(ends)
    heights = np.histogram(bulk, ends)[0] / sample.size / widths
    ax.bar(ends[:-1], heights, np.diff(ends), align="edge", color="0.8", label="sample")
    return float(heights.max())


def _mark_separate(ax: "Axes", separate: Floats) -> None:
    ax.plot(
        separate,
        np.full(separate.size, 0.04),  # of the height of the axes
        "v",
        color="C3",
        markersize=5,
        transform=ax.get_xaxis_transform(),
        label=f"separate: {separate.size}",
    )


def _mark_zero(ax: "Axes", mass: float, color: Any, *, log: bool) -> None:
    """Draw an arrow at 0, or at the left end of a logarithmic axis."""
    ax.plot(
        [0, 0],
        [0, 0.9],
        color=color,
        marker="^",
        markevery=[1],
        linewidth=2.5,
        clip_on=False,
        transform=ax.transAxes if log else ax.get_xaxis_transform(),
        label=f"mass at zero: {mass:.4g}",
    )


def _draw_density(ax: "Axes", esd: Distribution, sample: _Sample, *, log: bool, top: float) -> None:
    """Draw the curve over the sample. `top` is the height that earlier pictures on `ax` need."""
    color = None
    if sample.bulk.size:
        top = max(top, _draw_histogram(ax, sample, log=log))
    if len(esd.intervals):
        height, color = _draw_curve(ax, esd, sample, log=log)
        top = max(top, height)
    if sample.separate.size:
        _mark_separate(ax, sample.separate)
    if esd.mass_at_zero:
        _mark_zero(ax, esd.mass_at_zero, color, log=log)
    ax.set_ylim(0, _HEADROOM * top if top > 0 else 1)
    ax.set_xlabel("eigenvalue")
    ax.set_ylabel("mass per decade" if log else "density")
    ax.legend(loc="upper right", frameon=False)


def _draw_counts(ax: "Axes", esd: Distribution, sample: _Sample) -> None:
    """Compare counts, where the eigenvalues are too few and far apart to have a density."""
    values = np.sort(np.append(sample.bulk, sample.separate))
    n_points = max(_MAX_POINTS // 10 // len(esd.intervals), 3)  # a CDF is smoother than a density
    x = np.maximum(esd.grid(n_points)[0], values[0] / 3)
    ax.plot(x, sample.size * esd.cdf(x), label=_label(esd))
    n_zeros = sample.size - values.size
    ranks = n_zeros + np.arange(values.size) + 0.5
    ax.plot(values, ranks, "o", color="0.3", markersize=4, label="sample")
    ax.set(xlabel="eigenvalue", ylabel="number of eigenvalues below")
    ax.legend(loc="lower right", frameon=False)


def plot_esd(esd: Distribution, ax: "Axes | None", sample: ArrayLike | None) -> "Axes":
    """Do the work of `ESD.plot`. Axes that hold a picture already keep their scale."""
    ax = axes_or_new(ax)
    groups = _NO_SAMPLE if sample is None else _split_sample(esd, sample)
    is_empty = not ax.has_data()
    log = ax.get_xscale() == "log" or (is_empty and _needs_log_axis(esd, groups))
    top = 0.0 if is_empty else ax.get_ylim()[1] / _HEADROOM
    if log:
        ax.set_xscale("log")
    if is_empty and groups.separate.size > groups.bulk.size:
        _draw_counts(ax, esd, groups)
    else:
        _draw_density(ax, esd, groups, log=log, top=top)
    if log:
        label_log_axis(ax.xaxis)
    return ax
