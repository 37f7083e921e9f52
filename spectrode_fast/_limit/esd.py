"""The limit spectrum as a distribution object."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.pickling import check_stored_version, pickled_by_name
from .._base.types import Floats, Numbers, Whole
from .._base.warnings import AccuracyWarning
from .._input import checks, limits
from .._kernels.basics import Complexes
from .._kernels.jit import undispatched
from .._kernels.read import lookup
from .._kernels.solve.layout import PanelTable
from .._kernels.solve.support import X
from .._plots.density import plot_esd
from . import stieltjes, summaries
from .batches import Solution
from .coupling import unequal
from .frozen import Frozen, Function
from .psd import PSD, mixture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STATE_VERSION = 2  # adds the row spectrum, and its columns in the table of edges
_LEAST_TOL = 1e-14  # of an expectation; below it, only rounding would be refined
_density_kernel = undispatched(lookup.density)


@pickled_by_name
class ESD(Frozen):
    """The limit distribution of the eigenvalues of a sample covariance matrix.

    `spectrode` makes one. It is immutable and picklable, and reads like a frozen `scipy.stats`
    distribution. The methods that take points keep their shape, and give NaN for NaN. `pdf`
    leaves out the mass at zero, and is infinite at 0 when gamma = 1.

    Examples
    --------
    >>> esd = sf.spectrode([1], gamma=2)
    >>> esd.mass_at_zero
    0.5
    >>> esd.cdf([0, 1, 6]).round(6)
    array([0.5     , 0.659155, 1.      ])
    """

    __slots__ = ("_gamma", "_psd", "_rows", "_solution", "_tol")
    _gamma: float
    _psd: PSD
    _rows: PSD | None
    _solution: Solution
    _tol: float

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("an ESD is made by spectrode(psd, gamma)")

    @classmethod
    def _wrap(
        cls, psd: PSD, gamma: float, tol: float, solution: Solution, rows: PSD | None = None
    ) -> "ESD":
        """Make the ESD of a finished solve."""
        esd = cls.__new__(cls)
        esd._psd = psd
        esd._gamma = gamma
        esd._tol = tol
        esd._solution = solution
        esd._rows = rows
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
    def row_spectrum(self) -> PSD | None:
        """The spectrum of the rows, with mean 1, if one was given."""
        return self._rows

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
        """The fraction of the sample eigenvalues that are exactly zero."""
        return self._solution.at_zero

    @property
    def error_estimate(self) -> float:
        """A measured bound on the error of the CDF."""
        return self._solution.error

    # An ESD with no intervals has all its mass at zero, and no panels for a kernel to read.

    def _density(self, x: Floats) -> Floats:
        if self._solution.masses.size == 0:
            return np.where(np.isnan(x), np.nan, 0.0)
        out = np.empty(x.size)
        _density_kernel(self._solution.table, x, out)
        return out

    def _cumulative(self, x: Floats, *, upper: bool) -> Floats:
        if self._solution.masses.size == 0:
            return np.where(np.isnan(x), np.nan, (x >= 0) != upper)
        out = np.empty(x.size)
        lookup.cumulative(self._solution.table, x, upper, out)
        return out

    def _quantile(self, q: Floats, *, upper: bool) -> Floats:
        if self._solution.masses.size == 0:
            return np.where((q >= 0) & (q <= 1), 0.0, np.nan)
        out = np.empty(q.size)
        lookup.quantile(self._solution.table, q, upper, out)
        return out

    def support(self) -> tuple[float, float]:
        """Return the lowest and the highest point, counting a mass at zero."""
        ends = self._solution.edges[:, X]
        lowest = 0.0 if self.mass_at_zero else float(ends[0])
        return lowest, float(ends.max(initial=0.0))

    def mean(self) -> float:
        """Return the mean, which is the population's."""
        return mixture(self._psd).mean_and_std()[0]

    def std(self) -> float:
        """Return the standard deviation.

        Its square is ``Var[t] + gamma E[w^2] E[t]^2``, for the population's eigenvalues t and the
        rows' weights w.
        """
        mean, deviation = mixture(self._psd).mean_and_std()
        rms_weight = 1.0
        if self._rows is not None:
            rms_weight = math.hypot(*mixture(self._rows).mean_and_std())
        return math.hypot(deviation, math.sqrt(self._gamma) * rms_weight * mean)

    def mode(self) -> float:
        """Return the highest point of the density, or 0 if all the mass is at zero."""
        if self._solution.masses.size == 0 or self.pdf(0.0) == math.inf:
            return 0.0
        candidates = summaries.peak_candidates(self._solution.table.panels)
        candidates = np.append(candidates, self.intervals.mean(axis=1))
        candidates = np.maximum(candidates, 0.0)
        return float(candidates[np.argmax(self.pdf(candidates))])

    def _moment_diverges(self, k: float) -> bool:
        if k >= 0 or self.support()[0] > 0:
            return False
        if self.mass_at_zero:
            return True
        if self.pdf(0.0) == math.inf:  # it goes as x^(-1/2)
            return k <= -0.5
        return k <= -1

    def _integral(self, h: Function, low: float, high: float, *, atoms: bool = True) -> Any:
        def checked_h(x: Floats) -> Numbers:
            return checks.call_vectorised("h", h, x)

        tol = max(self._tol, _LEAST_TOL)
        panels = self._solution.table.panels
        value, absolute, error = summaries.integrate(panels, checked_h, tol, (low, high))
        if atoms and self.mass_at_zero and low <= 0 <= high:
            value += self.mass_at_zero * checked_h(np.zeros(1))[0]
        if np.isnan(value) or error > tol * absolute:
            warnings.warn(
                f"the expectation of h came to {value}, with an error of about {error:.1e}: h may "
                "be undefined or not integrable on the support",
                AccuracyWarning,
                stacklevel=3,
            )
        return complex(value) if np.iscomplexobj(value) else float(value.real)

    def _transform(
        self, z: ArrayLike, *, companion: bool, derivative: Whole
    ) -> Complexes | np.complex128:
        request = stieltjes.Request(
            psd=self._psd,
            row_psd=unequal(self._rows),
            companion=companion,
            derivative=stieltjes.checked_derivative(derivative),
            edges=self._solution.edges,
        )
        points = checks.numeric("z", z, allow_complex=True)
        return stieltjes.evaluate(request, np.array(self._gamma), points)

    def stieltjes(self, z: ArrayLike, *, derivative: Whole = 0) -> Any:
        """Return m(z), the mean of 1/(x - z), or its first or second `derivative` in z.

        On the real axis it is the limit from above. The function `stieltjes` gives the same
        without a solve.

        Examples
        --------
        >>> m = sf.spectrode([1], 0.5).stieltjes(1.5)
        >>> round(m.imag / np.pi, 10)  # the density
        0.3001054387
        """
        return self._transform(z, companion=False, derivative=derivative)

    def companion_stieltjes(self, z: ArrayLike, *, derivative: Whole = 0) -> Any:
        """Return ``v(z) = gamma m(z) - (1 - gamma)/z``, the transform of the n by n matrix.

        `derivative` is as for `stieltjes`.
        """
        return self._transform(z, companion=True, derivative=derivative)

    def grid(self, points: Whole = 200) -> tuple[Floats, Floats]:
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
            x[0] = x[1] / 16  # where x^(-1/2) is four times its value at the next point
        return x, self.pdf(x)

    def plot(self, ax: "Axes | None" = None, *, sample: ArrayLike | None = None) -> "Axes":
        """Draw the density, and return the axes. This needs Matplotlib.

        If a linear axis would squeeze most of the mass into its first fifteenth, or a quarter into
        a few pixels, the axis is logarithmic, and the height is the mass for each decade.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        sample : array_like, optional
            Sample eigenvalues, drawn as a histogram under the density. Separate ones are marked one
            by one; if most are separate, cumulative counts are compared instead.
        """
        return plot_esd(self, ax, sample)

    def __repr__(self) -> str:
        intervals = self.intervals
        parts = [f"gamma={self._gamma:.6g}"]
        if len(intervals):
            noun = "interval" if len(intervals) == 1 else "intervals"
            span = f"[{intervals[0, 0]:.6g}, {intervals[-1, 1]:.6g}]"
            parts.append(f"{len(intervals)} {noun} in {span}")
        if self.mass_at_zero:
            parts.append(f"mass at zero {self.mass_at_zero:.6g}")
        rows = f" and the rows {self._rows!r}" if self._rows else ""
        return f"<ESD: {', '.join(parts)}, from {self._psd!r}{rows}>"

    def __getstate__(self) -> dict[str, Any]:
        # The panels travel too, so that a worker's result is not solved again where it arrives.
        solution = self._solution
        return {
            "version": _STATE_VERSION,
            "psd": self._psd,
            "row_spectrum": self._rows,
            "gamma": self._gamma,
            "tol": self._tol,
            "mass_at_zero": solution.at_zero,
            "error_estimate": solution.error,
            "panels": checks.read_only(solution.table.panels),
            "bounds": checks.read_only(solution.table.bounds),
            "edges": checks.read_only(solution.edges),
            "masses": checks.read_only(solution.masses),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_stored_version(state, "ESD", _STATE_VERSION)

        def array(key: str) -> Floats:
            """Return a copy, because the kernels are not compiled for read-only arrays."""
            return np.array(state[key], dtype=np.float64, order="C")

        self._psd = state["psd"]
        self._gamma = state["gamma"]
        self._tol = state["tol"]
        self._rows = state["row_spectrum"] if state["version"] > 1 else None
        self._solution = Solution(
            table=PanelTable(array("panels"), array("bounds")),
            edges=array("edges"),
            masses=array("masses"),
            at_zero=state["mass_at_zero"],
            error=state["error_estimate"],
        )


def as_esd(value: object) -> ESD:
    """Return `value`, which must be an ESD for equal weights."""
    if not isinstance(value, ESD):
        raise TypeError(f"esd must be an ESD, from spectrode(psd, gamma), got {value!r:.80}")
    if unequal(value.row_spectrum):
        raise ValueError(
            "esd has a row_spectrum, and this result needs independent rows of equal weight"
        )
    return value


def edge_table(esd: ESD) -> Floats:
    """Return an ESD's table of edges, whose columns `_kernels.solve.support` names."""
    return esd._solution.edges


def tolerance(esd: ESD) -> float:
    """Return the `tol` that an ESD was solved for."""
    return esd._tol
