"""The limit spectrum as a distribution object."""

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks, limits
from .._input.checks import AccuracyWarning, Floats
from .._kernels.read import lookup
from .._kernels.solve.layout import Table
from .._kernels.solve.support import X
from .._plots.density import plot_esd
from . import stieltjes as transforms
from . import summaries
from .driver import Solution
from .psd import PSD

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STATE_VERSION = 1


@checks.public
class ESD:
    """The limit distribution of the eigenvalues of a sample covariance matrix.

    `spectrode` makes one. It is immutable and picklable, and reads like a frozen `scipy.stats`
    distribution. The methods that take points keep their shape, and give NaN for NaN.

    Examples
    --------
    >>> esd = sf.spectrode([1], gamma=2)
    >>> esd.mass_at_zero
    0.5
    >>> esd.cdf([0, 1, 6]).round(6)
    array([0.5     , 0.659155, 1.      ])
    """

    __slots__ = ("_gamma", "_psd", "_solution", "_tol")
    _gamma: float
    _psd: PSD
    _solution: Solution
    _tol: float

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("an ESD is made by spectrode(psd, gamma)")

    @classmethod
    def _wrap(cls, psd: PSD, gamma: float, tol: float, solution: Solution) -> "ESD":
        esd = cls.__new__(cls)
        esd._psd, esd._gamma, esd._tol, esd._solution = psd, gamma, tol, solution
        return esd

    @property
    def psd(self) -> PSD:
        """The population spectrum."""
        return self._psd

    @property
    def gamma(self) -> float:
        """p/n."""
        return self._gamma

    @property
    def intervals(self) -> Floats:
        """The intervals where the density is positive, as ascending rows of (lower, upper)."""
        return checks.read_only(self._solution.edges[:, X].reshape(-1, 2))

    @property
    def masses(self) -> Floats:
        """The mass of each interval. With `mass_at_zero` they sum to 1."""
        return checks.read_only(self._solution.masses)

    @property
    def mass_at_zero(self) -> float:
        """The share of the sample eigenvalues that are exactly zero."""
        return self._solution.at_zero

    @property
    def error_estimate(self) -> float:
        """A measured bound on the error of the CDF."""
        return self._solution.error

    def _look_up(self, kernel: Callable[..., None], name: str, points: Any, *upper: bool) -> Any:
        given = checks.numeric(name, points)
        values = checks.flat(given)
        out = np.empty(values.size)
        if self._solution.masses.size:
            kernel(self._solution.table, values, *upper, out)
        elif kernel is lookup.quantile:
            out[:] = np.where((values >= 0) & (values <= 1), 0.0, np.nan)
        else:
            step = (values >= 0) != upper[0] if upper else 0.0
            out[:] = np.where(np.isnan(values), np.nan, step)
        return out.reshape(given.shape)[()]

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density of the continuous part. When gamma = 1 it is infinite at 0."""
        return self._look_up(lookup.density, "x", x)

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the logarithm of `pdf`."""
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(x))

    def cdf(self, x: ArrayLike) -> Any:
        """Return the mass at or below x, with the mass at zero."""
        return self._look_up(lookup.cumulative, "x", x, False)

    def sf(self, x: ArrayLike) -> Any:
        """Return the mass above x, to full relative accuracy in the upper tail."""
        return self._look_up(lookup.cumulative, "x", x, True)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the least x of the support with ``cdf(x) >= q``; NaN for q outside [0, 1]."""
        return self._look_up(lookup.quantile, "q", q, False)

    def isf(self, q: ArrayLike) -> Any:
        """Return the least x of the support with ``sf(x) <= q``; NaN for q outside [0, 1]."""
        return self._look_up(lookup.quantile, "q", q, True)

    def support(self) -> tuple[float, float]:
        """Return the lowest and the highest point, counting a mass at zero."""
        ends = self._solution.edges[:, X]
        return 0.0 if self.mass_at_zero else float(ends[0]), float(ends.max(initial=0.0))

    def mean(self) -> float:
        """Return the mean, which is the population's."""
        return self._psd._moments()[0]

    def std(self) -> float:
        """Return the standard deviation."""
        mean, deviation = self._psd._moments()
        return math.hypot(deviation, math.sqrt(self._gamma) * mean)

    def var(self) -> float:
        """Return the variance, which is the population's plus ``gamma * mean**2``."""
        deviation = self.std()
        return deviation * deviation

    def median(self) -> float:
        """Return ``ppf(0.5)``."""
        return float(self.ppf(0.5))

    def mode(self) -> float:
        """Return the highest point of the density, or 0 if all the mass is at zero."""
        if self._solution.masses.size == 0 or self.pdf(0.0) == math.inf:
            return 0.0
        candidates = summaries.peak_candidates(self._solution.table.panels)
        return float(candidates[np.argmax(self.pdf(np.maximum(candidates, 0.0)))].clip(0.0))

    def moment(self, k: float) -> float:
        """Return the mean of ``x**k``, for any real k. One that diverges at 0 is infinite."""
        k = checks.real_number("k", k)
        if not math.isfinite(k):
            raise ValueError(f"k must be finite, got {k}")
        if k < 0 and self.support()[0] == 0:
            order = 0.0 if self.mass_at_zero else 0.5 if self.pdf(0.0) == math.inf else 1.0
            if k <= -order:
                return math.inf
        return 1.0 if k == 0 else self.expect(lambda x: x**k)

    def expect(self, h: Callable[[Floats], ArrayLike]) -> Any:
        """Return the mean of h(x), counting h(0) when there is mass at zero.

        Parameters
        ----------
        h : callable
            Takes a 1-D array and returns a value for each entry. It may jump or have an integrable
            singularity: the quadrature refines round what it sees, and warns if that fails. A
            feature narrower than about 2% of an interval can pass unseen; for the mass of a
            window, use `cdf`.

        Examples
        --------
        >>> round(sf.spectrode([1], 0.5).expect(np.log), 10)  # log(2) - 1
        -0.3068528194
        """

        def checked(x: Floats) -> np.ndarray:
            return checks.call_vectorised("h", h, x)

        tol = max(self._tol, 1e-14)
        total, size, error = summaries.integrate(self._solution.table.panels, checked, tol)
        if self.mass_at_zero:
            total += self.mass_at_zero * checked(np.zeros(1))[0]
        if np.isnan(total) or error > tol * size:
            warnings.warn(
                f"the expectation of h came to {total}, with an error of about {error:.1e}: h may "
                "be undefined or not integrable on the support",
                AccuracyWarning,
                stacklevel=2,
            )
        return complex(total) if np.iscomplexobj(total) else float(total)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Draw independent values from the limit law.

        Parameters
        ----------
        size : int or tuple of ints, optional
            The shape of the result; one value by default.
        random_state : int, Generator or RandomState, optional
            The source of randomness.
        """
        if not isinstance(random_state, np.random.RandomState):
            random_state = np.random.default_rng(random_state)
        return self.ppf(random_state.random(size))

    def _transform(self, function: Callable[..., np.ndarray], z: ArrayLike) -> Any:
        given = checks.numeric("z", z, allow_complex=True)
        points = checks.flat(given, np.complex128)
        out = np.where(np.isnan(points), complex(math.nan, math.nan), 0j)
        finite = np.isfinite(points)
        out[finite] = function(self._psd, self._gamma, self._solution.edges, points[finite])
        return out.reshape(given.shape)[()]

    def stieltjes(self, z: ArrayLike) -> Any:
        """Return m(z), the mean of 1/(x - z). On the real axis it is the limit from above.

        Examples
        --------
        >>> m = sf.spectrode([1], 0.5).stieltjes(1.5)
        >>> round(m.imag / np.pi, 10)  # the density
        0.3001054387
        """
        return self._transform(transforms.stieltjes, z)

    def companion_stieltjes(self, z: ArrayLike) -> Any:
        """Return ``v(z) = gamma m(z) - (1 - gamma)/z``, which solves the Silverstein equation."""
        return self._transform(transforms.companion, z)

    def grid(self, points: int = 200) -> tuple[Floats, Floats]:
        """Return ``(x, density)``, with `points` points for each interval, ready to plot.

        The points include the edges and crowd where the density bends. Where it is unbounded, the
        first point is just above 0.
        """
        points = checks.whole_number("points", points, 2)
        total = points * self._solution.masses.size
        limits.require(total, limits.GRID_POINTS, "points times the number of intervals")
        if total == 0:
            return np.empty(0), np.empty(0)
        x = summaries.plotting_grid(self._solution.table.panels, points).ravel()
        if self.pdf(0.0) == math.inf:
            x[0] = x[1] / 16
        return x, self.pdf(x)

    def plot(self, ax: "Axes | None" = None, *, sample: ArrayLike | None = None) -> "Axes":
        """Draw the density, and return the axes. This needs Matplotlib.

        A spectrum over many decades is drawn on a logarithmic axis, as mass for each decade.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        sample : array_like, optional
            Sample eigenvalues, drawn as a histogram under the density.
        """
        return plot_esd(self, ax, sample)

    def __repr__(self) -> str:
        intervals, parts = self.intervals, [f"gamma={self._gamma:.6g}"]
        if len(intervals):
            parts.append(
                f"{len(intervals)} interval{'s' if len(intervals) > 1 else ''} in "
                f"[{intervals[0, 0]:.6g}, {intervals[-1, 1]:.6g}]"
            )
        if self.mass_at_zero:
            parts.append(f"mass at zero {self.mass_at_zero:.6g}")
        return f"<ESD: {', '.join(parts)}, from {self._psd!r}>"

    def __getstate__(self) -> dict[str, Any]:
        # The panels travel too, so that a worker's result is not solved again where it arrives.
        solution = self._solution
        arrays = solution.table._asdict() | {"edges": solution.edges, "masses": solution.masses}
        return {
            "version": _STATE_VERSION,
            "psd": self._psd,
            "gamma": self._gamma,
            "tol": self._tol,
            "mass_at_zero": solution.at_zero,
            "error_estimate": solution.error,
        } | {key: checks.read_only(array) for key, array in arrays.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        checks.stored_version(state, "ESD", _STATE_VERSION)
        panels, bounds, edges, masses = (
            np.array(state[key], dtype=np.float64, order="C")
            for key in ("panels", "bounds", "edges", "masses")
        )
        self._psd, self._gamma, self._tol = state["psd"], state["gamma"], state["tol"]
        self._solution = Solution(
            Table(panels, bounds), edges, masses, state["mass_at_zero"], state["error_estimate"]
        )


def as_esd(value: Any) -> ESD:
    """Return `value`, which must be an ESD."""
    if not isinstance(value, ESD):
        raise TypeError(f"esd must be an ESD, from spectrode(psd, gamma), got {value!r:.80}")
    return value
