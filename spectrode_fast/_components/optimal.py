"""The linear spectral statistic with the most power against one spike (Dobriban, 2017)."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from .._base.pickling import check_stored_version, pickled_by_name
from .._base.types import Floats, Numbers, Real
from .._input import checks
from .._limit.esd import ESD, as_esd
from .._limit.unknowns import covered
from .._sample.diagnosis import KAPPA
from .optimal_series import LogInterval, best_series
from .spikes import edge_roots, spike_location

_STATE_VERSION = 1


def _evaluate(interval: LogInterval, series: Floats, x: Numbers) -> Numbers:
    """Sum a series. At real points beyond the interval, follow the tangent at its end."""
    if x.dtype.kind == "c":
        return chebyshev.chebval(interval.coordinate(x), series)
    nearest = x.clip(interval.low, interval.high)
    values = chebyshev.chebval(interval.coordinate(nearest), series)
    slope_at_low, slope_at_high = chebyshev.chebval([-1, 1], chebyshev.chebder(series))
    slopes = np.where(x > nearest, slope_at_high, slope_at_low) * interval.coordinate_slope(nearest)
    return values + slopes * (x - nearest)


@pickled_by_name
class OptimalLSS:
    """What `optimal_lss` returns.

    Attributes
    ----------
    effect_size : float
        The shift in the statistic's mean, over its standard deviation. It is infinite if the two
        hypotheses can be told apart without error.
    """

    effect_size: float
    _intervals: list[LogInterval]
    _series: list[Floats]  # the Chebyshev coefficients of g on each interval
    _corners: Floats | None  # x and g of a piecewise linear function, if the effect is infinite

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError("an OptimalLSS is made by optimal_lss(esd, null, alternative)")

    def function(self, x: ArrayLike) -> Any:
        """Return g, whose sum over the eigenvalues is larger under the alternative.

        It is analytic around each interval, for `lss_test`. At real points outside, where sample
        eigenvalues stray, it continues as a straight line. For an infinite effect it is a bump or a
        step, which counts the eigenvalue that has moved and has no normal limit.
        """
        array = checks.numeric("x", x, allow_complex=True)
        if self._corners is not None:
            return np.interp(array.real, *self._corners)
        points = array.astype(np.result_type(array, np.float64)).ravel()
        lows = np.array([interval.low for interval in self._intervals])
        highs = np.array([interval.high for interval in self._intervals])
        gap_middles = (highs[:-1] + lows[1:]) / 2
        nearest_interval = np.searchsorted(gap_middles, points.real)
        values = np.empty_like(points)
        for index, interval in enumerate(self._intervals):
            chosen = nearest_interval == index
            values[chosen] = _evaluate(interval, self._series[index], points[chosen])
        return values.reshape(array.shape)[()]

    def power(self, alpha: Real = 0.05) -> float:
        r"""Return the limiting power of the one-sided test at this level.

        With the normal CDF $\Phi$, it is $\Phi(\text{effect size} + \Phi^{-1}(\alpha))$.
        """
        normal = NormalDist()
        return normal.cdf(self.effect_size + normal.inv_cdf(checks.level("alpha", alpha)))

    def __repr__(self) -> str:
        return f"<OptimalLSS: effect size {self.effect_size:.6g}>"

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": _STATE_VERSION,
            "effect_size": self.effect_size,
            "axes": [tuple(interval) for interval in self._intervals],
            "series": self._series,
            "corners": self._corners,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_stored_version(state, "OptimalLSS", _STATE_VERSION)
        self.effect_size = state["effect_size"]
        self._intervals = [LogInterval(*interval) for interval in state["axes"]]
        self._series = state["series"]
        self._corners = state["corners"]


def _stick_to_one_interval(esd: ESD, spikes: Floats) -> bool:
    """Say whether both spikes lie strictly between the values of u at one interval's edges."""
    roots = edge_roots(esd)
    n_below = int(np.searchsorted(roots, spikes.min(), "left"))
    n_up_to = int(np.searchsorted(roots, spikes.max(), "right"))
    return n_below == n_up_to and n_below % 2 == 1


def _step_corners(esd: ESD, spikes: Floats) -> Floats:
    """Return a step in the gap that the eigenvalue crosses, higher on the alternative's side."""
    null, alternative = spikes
    interval = np.searchsorted(edge_roots(esd), spikes.min()) // 2  # that of the lower spike
    gap_start = esd.intervals[interval, 1]
    is_last = interval + 1 == len(esd.intervals)
    gap_end = 2 * gap_start if is_last else esd.intervals[interval + 1, 0]
    middle_fifth = gap_start + (gap_end - gap_start) * np.array([0.4, 0.6])
    heights = [0.0, 1.0] if alternative > null else [1.0, 0.0]
    return np.array([middle_fifth, heights])


def _bump_corners(esd: ESD, spikes: Floats, *, at_alternative: bool) -> Floats:
    """Return a bump where the alternative's eigenvalue lands, or a dip where the null's does.

    It reaches to the nearest edge, or to the other hypothesis's eigenvalue if that is nearer.
    """
    locations = spike_location(esd, spikes)
    other, centre = locations if at_alternative else locations[::-1]
    half_width = abs(np.append(esd.intervals, other) - centre).min()
    height = 1 if at_alternative else -1
    return np.array([centre + half_width * np.array([-1, -0.5, 0.5, 1]), [0, height, height, 0]])


def _counting_corners(esd: ESD, spikes: Floats) -> Floats:
    """Return the corners of a function that counts the eigenvalue that has moved."""
    null_sticks, alternative_sticks = covered(edge_roots(esd), spikes)
    if null_sticks and alternative_sticks:
        return _step_corners(esd, spikes)
    return _bump_corners(esd, spikes, at_alternative=not alternative_sticks)


def _log_intervals(esd: ESD) -> list[LogInterval]:
    """Return the intervals of the support, each shifted by its own lower quartile."""
    quartiles = esd.ppf(esd.cdf(esd.intervals[:, 0]) + esd.masses / 4)
    return [
        LogInterval(low=low, high=high, shift=quartile)
        for (low, high), quartile in zip(esd.intervals.tolist(), quartiles.tolist(), strict=True)
    ]


def optimal_lss(esd: ESD, null: Real, alternative: Real, *, field: str = "real") -> OptimalLSS:
    """Find the function g whose sum over the eigenvalues best tells two values of a spike apart.

    Below its threshold a spike leaves no trace in the largest eigenvalue, and this still has power.

    Parameters
    ----------
    esd : ESD
        Of the bulk, without the spike.
    null, alternative : float
        One more population eigenvalue, under each hypothesis.
    field : {"real", "complex"}
        Of the data, which are Gaussian.

    Returns
    -------
    OptimalLSS
        Give its `function` to `lss_test`, with ``alternative="greater"``.

    Notes
    -----
    The sum is normal in the limit. The spike shifts its mean by an amount that is linear in g, and
    its variance is quadratic in g, so the best g solves a linear integral equation [1]_. That is
    solved in Chebyshev polynomials on each interval of the support.

    References
    ----------
    .. [1] E. Dobriban, "Sharp detection in PCA under correlations: all eigenvalues matter", Annals
       of Statistics, 2017. arXiv:1602.06896.

    Examples
    --------
    >>> best = sf.optimal_lss(sf.spectrode([1], 0.5), 1, 1.6)
    >>> round(best.effect_size, 6), round(best.power(), 3)
    (0.797799, 0.198)
    """
    esd = as_esd(esd)
    kappa = KAPPA[checks.choice("field", field, KAPPA)]
    null = checks.real_number("null", null)
    alternative = checks.real_number("alternative", alternative)
    for name, value in (("null", null), ("alternative", alternative)):
        if not 0 <= value < math.inf:
            raise ValueError(f"{name} must be finite and non-negative, got {value}")
    if null == alternative:
        raise ValueError(f"null and alternative must differ, got {null} for both")

    spikes = np.array([null, alternative])
    result = OptimalLSS.__new__(OptimalLSS)
    if _stick_to_one_interval(esd, spikes):
        intervals = _log_intervals(esd)
        series, squared_effect = best_series(esd, intervals, null=null, alternative=alternative)
        result.effect_size = math.sqrt(squared_effect / kappa)
        result._intervals = intervals
        result._series = series
        result._corners = None
    else:
        result.effect_size = math.inf
        result._intervals = []
        result._series = []
        result._corners = _counting_corners(esd, spikes)
    return result
