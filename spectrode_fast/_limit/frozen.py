"""The part of a frozen `scipy.stats` distribution that follows from the rest."""

import abc
import math
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats, Real, Whole
from .._input import checks
from .pointwise import of_points, of_probabilities

Function = Callable[[Floats], ArrayLike]
T = TypeVar("T")


class _TailMethod(Protocol):
    """A method on flat arrays that measures mass from below, or with `upper` from above."""

    def __call__(self, points: Floats, /, *, upper: bool) -> Floats: ...


def _look_up(method: _TailMethod, name: str, points: ArrayLike, *, upper: bool) -> Floats:
    """Apply a method to the caller's points, which are the argument `name`. Keep their shape."""
    if checks.is_flat(points):  # the usual case, which must cost little beside a solve
        return method(points, upper=upper)  # type: ignore[arg-type]
    array = checks.numeric(name, points)
    return method(checks.flat(array), upper=upper).reshape(array.shape)[()]


def _either(names: tuple[str, str], first: T | None, second: T | None) -> T | None:
    """Return an argument that may be given under either of two names."""
    if first is not None and second is not None:
        raise TypeError(f"{names[0]} and {names[1]} are two names for one argument: give one")
    return second if first is None else first


def _on_arrays(func: Callable[..., ArrayLike]) -> Function:
    """Let a function of one number, which SciPy's `expect` allows, take arrays."""

    def call(x: Floats) -> ArrayLike:
        try:
            return func(x)
        except (TypeError, ValueError):
            return np.array([func(point) for point in x.tolist()])

    return call


class Frozen(abc.ABC):
    """A distribution on the line. The methods that take points keep their shape.

    A subclass gives the density, the CDF and its inverse on flat arrays of doubles. With `upper`,
    the last two measure the mass above a point.
    """

    __slots__ = ()

    @abc.abstractmethod
    def _density(self, x: Floats) -> Floats: ...

    @abc.abstractmethod
    def _cumulative(self, x: Floats, *, upper: bool) -> Floats: ...

    @abc.abstractmethod
    def _quantile(self, q: Floats, *, upper: bool) -> Floats: ...

    @abc.abstractmethod
    def _integral(self, h: Function, low: float, high: float, *, atoms: bool = True) -> Any:
        """Integrate h over [low, high], with any mass at a point unless told otherwise."""

    def _moment_diverges(self, k: float) -> bool:
        """Say whether the mean of ``x**k`` is infinite."""
        return False

    def _log_cumulative(self, x: Floats, upper: bool) -> Floats:
        """Return the logarithm of a tail's mass, from whichever tail is the smaller."""
        mass = self._cumulative(x, upper=upper)
        complement = self._cumulative(x, upper=not upper)
        with np.errstate(divide="ignore"):
            from_complement = np.log1p(-complement) + 0.0  # adding 0 turns -0.0 into 0.0
            return np.where(mass < 0.5, np.log(mass), from_complement)

    @of_points
    def pdf(self, x: ArrayLike) -> Any:
        """Return the density of the continuous part."""
        if checks.is_flat(x):  # as in `_look_up`
            return self._density(x)  # type: ignore[arg-type]
        array = checks.numeric("x", x)
        return self._density(checks.flat(array)).reshape(array.shape)[()]

    @of_points
    def logpdf(self, x: ArrayLike) -> Any:
        """Return the logarithm of `pdf`."""
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(x))

    @of_points
    def cdf(self, x: ArrayLike) -> Any:
        """Return the mass at or below x."""
        return _look_up(self._cumulative, "x", x, upper=False)

    @of_points
    def logcdf(self, x: ArrayLike) -> Any:
        """Return the logarithm of `cdf`, to full relative accuracy in both tails."""
        return _look_up(self._log_cumulative, "x", x, upper=False)

    @of_points
    def sf(self, x: ArrayLike) -> Any:
        """Return the mass above x, to full relative accuracy in the upper tail."""
        return _look_up(self._cumulative, "x", x, upper=True)

    @of_points
    def logsf(self, x: ArrayLike) -> Any:
        """Return the logarithm of `sf`."""
        return _look_up(self._log_cumulative, "x", x, upper=True)

    @of_probabilities
    def ppf(self, q: ArrayLike) -> Any:
        """Return the least x of the support with ``cdf(x) >= q``; NaN for q outside [0, 1]."""
        return _look_up(self._quantile, "q", q, upper=False)

    @of_probabilities
    def isf(self, q: ArrayLike) -> Any:
        """Return the least x of the support with ``sf(x) <= q``; NaN for q outside [0, 1]."""
        return _look_up(self._quantile, "q", q, upper=True)

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the ends of the range that holds this fraction of the mass, with equal tails."""
        mass = checks.numeric("confidence", confidence)
        checks.reject("confidence", mass, (mass < 0) | (mass > 1), "between 0 and 1")
        tail = (1 - mass) / 2
        return self.ppf(tail), self.isf(tail)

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
        mean = self.mean()
        deviation = self.std()

        def standardised_moment(k: int) -> float:
            if deviation == 0:
                return math.nan
            return self.expect(lambda x: ((x - mean) / deviation) ** k)

        values = []
        if "m" in moments:
            values.append(mean)
        if "v" in moments:
            values.append(self.var())
        if "s" in moments:
            values.append(standardised_moment(3))
        if "k" in moments:
            values.append(standardised_moment(4) - 3)
        return values[0] if len(values) == 1 else tuple(values)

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
        if callable(func):
            func = _on_arrays(func)
        function = _either(("h", "func"), h, func)
        if function is None:
            function = np.positive  # x itself
        low = -math.inf if lb is None else checks.real_number("lb", lb)
        high = math.inf if ub is None else checks.real_number("ub", ub)
        if not low <= high:
            raise ValueError(f"lb must not be above ub, got {low} and {high}")
        total = self._integral(function, low, high)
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
