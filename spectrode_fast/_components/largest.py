"""The law of the largest sample eigenvalue."""

import functools
import math
import warnings
from typing import Any

import numpy as np

from .._base.pickling import check_stored_version, pickled_by_name
from .._base.types import Floats, Real
from .._base.warnings import ModelWarning
from .._input import checks
from .._kernels.basics import gauss_rule
from .._limit.coupling import unequal
from .._limit.esd import ESD, as_esd
from .._limit.frozen import Frozen, Function
from .fredholm import log_odds
from .top_edge import centre_and_scale_of_esd, count_if_too_few

_STATE_VERSION = 1
_BLOCK = 16_384  # points that are evaluated together, so that they stay in the processor's cache
_QUADRATURE_RANGE = (-12.0, 36.0)  # the mass outside is under 1e-35
_QUADRATURE_PIECES = 192  # four to a unit
_QUADRATURE_NODES = 12  # on each piece
# A quantile is interpolated on this grid, also four to a unit, and then refined. The grid reaches
# the log odds of the least positive double in both tails.
_QUANTILE_GRID = np.linspace(-30, 110, 561)
_NEWTON_STEPS = 3  # each doubles the digits, of which the grid gives about three


@pickled_by_name
class _TracyWidom(Frozen):
    """A Tracy-Widom law, shifted and scaled. It reads like a frozen `scipy.stats` distribution."""

    __slots__ = ("_centre", "_field", "_scale")

    def __init__(self, field: str, centre: float = 0.0, scale: float = 1.0) -> None:
        self._field = checks.choice("field", field, ("real", "complex"))
        self._centre = centre
        self._scale = scale

    def _log_odds(self, x: Floats, *, derivative: bool = False) -> Floats:
        """Return ``log(cdf / sf)``, or its derivative in the standardised variable."""
        values = np.empty(x.size)
        for start in range(0, x.size, _BLOCK):
            block = slice(start, start + _BLOCK)
            s = (x[block] - self._centre) / self._scale
            values[block] = log_odds(s, self._field, derivative=derivative)
        return values

    def _density(self, x: Floats) -> Floats:
        # With the log odds L, pdf = L' cdf sf = L' exp(-|L|) / (1 + exp(-|L|))^2.
        lesser_odds = np.exp(-abs(self._log_odds(x)))
        slopes = np.where(lesser_odds == 0, 0.0, self._log_odds(x, derivative=True))
        return slopes * lesser_odds / (1 + lesser_odds) ** 2 / self._scale

    def _cumulative(self, x: Floats, *, upper: bool) -> Floats:
        # sf = 1 / (1 + exp(L)), and cdf = 1 / (1 + exp(-L)).
        with np.errstate(over="ignore"):
            exponent = self._log_odds(x) if upper else -self._log_odds(x)
            return 1 / (1 + np.exp(exponent))

    def _log_cumulative(self, x: Floats, upper: bool) -> Floats:
        with np.errstate(invalid="ignore"):
            exponent = self._log_odds(x) if upper else -self._log_odds(x)
            return -np.logaddexp(0.0, exponent)

    def _quantile(self, q: Floats, *, upper: bool) -> Floats:
        field = self._field
        with np.errstate(all="ignore"):
            target = (np.log(q) - np.log1p(-q)) * (-1 if upper else 1)
            s = np.interp(target, log_odds(_QUANTILE_GRID, field), _QUANTILE_GRID)
            for _ in range(_NEWTON_STEPS):
                s -= (log_odds(s, field) - target) / log_odds(s, field, derivative=True)
        # At q = 0 and 1 the log odds are infinite, and so is the quantile.
        return self._centre + self._scale * np.where(np.isfinite(target), s, target)

    def _integral(
        self, h: Function, low: float, high: float, *, atoms: bool = True
    ) -> float | complex:
        standard_ends = np.linspace(*_QUADRATURE_RANGE, _QUADRATURE_PIECES + 1)
        ends = (self._centre + self._scale * standard_ends).clip(low, high)
        widths = np.diff(ends)
        nodes, weights = gauss_rule(_QUADRATURE_NODES)
        x = (ends[:-1, None] + np.outer(widths, nodes)).ravel()
        masses = np.outer(widths, weights).ravel() * self._density(x)
        has_mass = masses > 0
        return (checks.call_vectorised("h", h, x[has_mass]) @ masses[has_mass]).item()

    def support(self) -> tuple[float, float]:
        """Return the lowest and the highest point."""
        return -math.inf, math.inf

    def mean(self) -> float:
        """Return the mean."""
        return self._centre + self._scale * _TracyWidom(self._field).expect()

    def std(self) -> float:
        """Return the standard deviation."""
        standard = _TracyWidom(self._field)
        return self._scale * math.sqrt(standard.moment(2) - standard.expect() ** 2)

    def __repr__(self) -> str:
        return f"<Tracy-Widom: {self._field}, centre {self._centre:.6g}, scale {self._scale:.6g}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _STATE_VERSION, "law": (self._field, self._centre, self._scale)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_stored_version(state, "Tracy-Widom law", _STATE_VERSION)
        self._field, self._centre, self._scale = state["law"]


def tracy_widom(field: str = "real") -> _TracyWidom:
    r"""Return the Tracy-Widom law, which reads like a frozen `scipy.stats` distribution.

    Its CDF is good to 1e-12, and its upper tail to 1e-8 of itself, down to 1e-100.

    Parameters
    ----------
    field : {"real", "complex"}
        Of the data.

    Notes
    -----
    Let $K_s$ be the operator with the kernel $\mathrm{Ai}(x + y + s)$ on the positive half line.
    The CDF at $s$ is $\det(I - K_s)$ for real data, and $\det(I - K_s^2)$ for complex. These
    Fredholm determinants are computed on first use, by Gauss quadrature [1]_.

    References
    ----------
    .. [1] F. Bornemann, "On the numerical evaluation of distributions in random matrix theory: a
       review", Markov Processes and Related Fields 16, 2010.

    Examples
    --------
    >>> round(sf.tracy_widom().isf(0.05), 8)
    0.97931605
    """
    return _TracyWidom(field)


@functools.lru_cache(maxsize=64)
def upper_quantile(alpha: float, field: str) -> float:
    """Return what the Tracy-Widom law exceeds with probability `alpha`."""
    return float(_TracyWidom(field).isf(alpha))


def largest_eigenvalue(esd: ESD, n: Real, *, field: str = "real") -> _TracyWidom:
    r"""Return the law of the largest sample eigenvalue: a shifted and scaled `tracy_widom`.

    Parameters
    ----------
    esd : ESD
        Of the population, without spikes. It may have a row spectrum.
    n : float
        The effective sample size: one less than the number of samples if they were centred.
    field : {"real", "complex"}
        Of the data.

    Warns
    -----
    ModelWarning
        If too few eigenvalues lie near the top for the law to hold.

    Notes
    -----
    Let $z(u) = u (1 + \gamma E[t / (u - t)])$, with the mean over the population's eigenvalues $t$.
    The top edge is $z(u)$ at the largest $u$ with $z'(u) = 0$. For complex data that is the centre,
    and the scale is $u (u z''(u) / (2 n^2))^{1/3}$ [1]_. For real data the centre is lower by
    $u^2 z''(u) / (4 n)$, which in white noise amounts to taking 1/2 from both n and p. With a row
    spectrum, the scale comes from the density beside the edge.

    References
    ----------
    .. [1] N. El Karoui, "Tracy-Widom limit for the largest eigenvalue of a large class of complex
       sample covariance matrices", Annals of Probability 35, 2007.

    Examples
    --------
    >>> law = sf.largest_eigenvalue(sf.spectrode([1], 0.25), 400)
    >>> round(law.isf(0.05), 2)  # the edge is at 2.25
    2.28
    """
    # as_esd raises the TypeError, but it would also refuse a row spectrum, which is allowed here.
    esd = esd if isinstance(esd, ESD) else as_esd(esd)
    n = checks.positive_number("n", n)
    if esd.masses.size == 0:
        raise ValueError("esd has all its mass at zero, so its largest eigenvalue does not vary")
    centre, scale = centre_and_scale_of_esd(esd, n, field)
    law = _TracyWidom(field, centre, scale)
    if (count := count_if_too_few(esd, n)) is not None:
        remedy = "Treat them as spikes, by spike_location"
        if unequal(esd.row_spectrum) is not None:
            remedy = "Cap the largest weights of the rows, or take the spikes out of the population"
        warnings.warn(
            f"the top of this ESD holds only about {count:.2g} eigenvalues, too few for the "
            f"Tracy-Widom law. {remedy}",
            ModelWarning,
            stacklevel=2,
        )
    return law
