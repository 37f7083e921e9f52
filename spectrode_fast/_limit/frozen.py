"""The part of a frozen `scipy.stats` distribution that follows from the rest."""

import abc
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats, Real, Whole
from .._input import checks
from .pointwise import of_points, of_shares

Function = Callable[[Floats], ArrayLike]


def _either(names: tuple[str, str], first: Any, second: Any) -> Any:
    if first is not None and second is not None:
        raise TypeError(f"{names[0]} and {names[1]} are two names for one argument: give one")
    return second if first is None else first


def _on_arrays(func: Callable[..., Any]) -> Function:
    """Let a function of one number, which SciPy's `expect` allows, take arrays."""

    def call(x: Floats) -> Any:
        try:
            return func(x)
        except (TypeError, ValueError):
            return np.array([func(point) for point in x.tolist()])

    return call


class Frozen(abc.ABC):
    """A distribution on the line. The methods that take points keep their shape."""

    __slots__ = ()

    @abc.abstractmethod
    def _density(self, x: Floats) -> Floats: ...

    @abc.abstractmethod
    def _cumulative(self, x: Floats, upper: bool) -> Floats: ...

    @abc.abstractmethod
    def _quantile(self, q: Floats, upper: bool) -> Floats: ...

    @abc.abstractmethod
    def _integral(self, h: Function, low: float, high: float, atoms: bool = True) -> Any:
        """Integrate h over [low, high], with any mass at a point unless told otherwise."""

    def _moment_diverges(self, k: float) -> bool:
        return False

    @staticmethod
    def _look_up(method: Callable[..., Floats], name: str, points: Any, *upper: bool) -> Any:
        if checks.is_flat(points):  # the usual case, which must cost little beside a solve
            return method(points, *upper)
        given = checks.numeric(name, points)
        return method(checks.flat(given), *upper).reshape(given.shape)[()]

    def _log_cumulative(self, x: Floats, upper: bool) -> Floats:
        near, far = self._cumulative(x, upper), self._cumulative(x, not upper)
        with np.errstate(divide="ignore"):
            return np.where(near < 0.5, np.log(near), np.log1p(-far) + 0.0)

    @of_points
    def pdf(self, x: ArrayLike) -> Any:
        """Return the density of the continuous part."""
        return self._look_up(self._density, "x", x)

    @of_points
    def logpdf(self, x: ArrayLike) -> Any:
        """Return the logarithm of `pdf`."""
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(x))

    @of_points
    def cdf(self, x: ArrayLike) -> Any:
        """Return the mass at or below x."""
        return self._look_up(self._cumulative, "x", x, False)

    @of_points
    def logcdf(self, x: ArrayLike) -> Any:
        """Return the logarithm of `cdf`, to full relative accuracy in both tails."""
        return self._look_up(self._log_cumulative, "x", x, False)

    @of_points
    def sf(self, x: ArrayLike) -> Any:
        """Return the mass above x, to full relative accuracy in the upper tail."""
        return self._look_up(self._cumulative, "x", x, True)

    @of_points
    def logsf(self, x: ArrayLike) -> Any:
        """Return the logarithm of `sf`."""
        return self._look_up(self._log_cumulative, "x", x, True)

    @of_shares
    def ppf(self, q: ArrayLike) -> Any:
        """Return the least x of the support with ``cdf(x) >= q``; NaN for q outside [0, 1]."""
        return self._look_up(self._quantile, "q", q, False)

    @of_shares
    def isf(self, q: ArrayLike) -> Any:
        """Return the least x of the support with ``sf(x) <= q``; NaN for q outside [0, 1]."""
        return self._look_up(self._quantile, "q", q, True)

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the ends of the range that holds this share of the mass, with equal tails."""
        share = checks.numeric("confidence", confidence)
        checks.reject("confidence", share, (share < 0) | (share > 1), "between 0 and 1")
        return self.ppf((1 - share) / 2), self.isf((1 - share) / 2)

    @abc.abstractmethod
    def mean(self) -> float:
        """Return the mean."""

    @abc.abstractmethod
    def std(self) -> float:
        """Return the standard deviation."""

    def var(self) -> float:
        """Return the variance."""
        deviation = self.std()
        return deviation * deviation

    def median(self) -> float:
        """Return ``ppf(0.5)``."""
        return float(self.ppf(0.5))

    def stats(self, moments: str = "mv") -> Any:
        """Return some of the mean, variance, skewness and excess kurtosis, in the order "mvsk"."""
        if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
            raise ValueError(f"moments must be some of the letters 'mvsk', got {moments!r}")
        mean, deviation = self.mean(), self.std()

        def standard(k: int) -> float:
            return self.expect(lambda x: ((x - mean) / deviation) ** k) if deviation else math.nan

        makers = self.mean, self.var, lambda: standard(3), lambda: standard(4) - 3
        found = tuple(make() for key, make in zip("mvsk", makers, strict=True) if key in moments)
        return found[0] if len(found) == 1 else found

    def entropy(self) -> float:
        """Return the integral of ``-pdf log pdf``. A mass at a point does not count."""
        return -self._integral(self.logpdf, -math.inf, math.inf, atoms=False)

    def moment(self, k: Real | None = None, *, order: Real | None = None) -> float:
        """Return the mean of ``x**k``; `order` is SciPy's name for k. It may be infinite."""
        name = "k" if order is None else "order"
        power = checks.real_number(name, _either(("k", "order"), k, order))
        if not math.isfinite(power):
            raise ValueError(f"{name} must be finite, got {power}")
        if self._moment_diverges(power):
            return math.inf
        return 1.0 if power == 0 else self.expect(lambda x: x**power)

    def expect(
        self,
        h: Function | None = None,
        lb: Real | None = None,
        ub: Real | None = None,
        conditional: bool = False,
        *,
        func: Callable[..., Any] | None = None,
    ) -> Any:
        """Return the mean of h(x), counting h(0) when there is mass at zero.

        Parameters
        ----------
        h : callable, optional
            Takes a 1-D array and returns a value for each entry; x itself by default. It may jump
            or have an integrable singularity: the quadrature refines round what it sees, and warns
            if that fails. A feature narrower than about 2% of an interval can pass unseen: put
            `lb` and `ub` round it.
        lb, ub : float, optional
            Integrate only between these, both included.
        conditional : bool
            Whether to divide by the mass between them.
        func : callable, optional
            SciPy's name for h. It may also be a function of a single number.

        Examples
        --------
        >>> round(sf.spectrode([1], 0.5).expect(np.log), 10)  # log(2) - 1
        -0.3068528194
        """
        function = _either(("h", "func"), h, _on_arrays(func) if callable(func) else func)
        low = -math.inf if lb is None else checks.real_number("lb", lb)
        high = math.inf if ub is None else checks.real_number("ub", ub)
        if not low <= high:
            raise ValueError(f"lb must not be above ub, got {low} and {high}")
        total = self._integral(np.positive if function is None else function, low, high)
        if not conditional:
            return total
        mass = self._integral(np.ones_like, low, high)
        return total / mass if mass else math.nan

    def rvs(self, size: Whole | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Draw independent values.

        Parameters
        ----------
        size : int or tuple of ints, optional
            The shape of the result; one value by default.
        random_state : int, Generator or RandomState, optional
            The source of randomness; by default NumPy's global one, which `numpy.random.seed` sets.
        """
        if random_state is None:
            random_state = np.random
        elif not (random_state is np.random or isinstance(random_state, np.random.RandomState)):
            random_state = np.random.default_rng(random_state)
        return self.ppf(random_state.random(size))
