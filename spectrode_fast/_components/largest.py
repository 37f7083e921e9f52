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
from .._kernels.solve.support import CURVATURE, ROOT_ANCHOR, ROOT_OFFSET, ROW_ANCHOR, ROW_OFFSET
from .._limit.coupling import unequal
from .._limit.esd import ESD, as_esd, edge_table
from .._limit.frozen import Frozen, Function
from .._limit.psd import PSD
from .additive import resolvent_moments
from .fredholm import log_odds

_STATE_VERSION = 1
_BLOCK = 16_384  # points that are read together, so that they stay in the processor's cache
_RANGE, _PIECES = (-12.0, 36.0), 192  # of the quadrature; the mass outside is under 1e-35
_FEWEST = 8  # eigenvalues in the top interval
_FEWEST_NEAR = 1.6  # the worth of those near its edge; a spike on its own is worth 1
_BESIDE_EDGE = 1e-7  # of the top interval's width: where the density is read as a square root
_FEWEST_HOLDING = 5.0  # rows or columns that hold an edge with a row spectrum
_STEP = 1e-6  # of a numerical derivative, relative


@pickled_by_name
class _TracyWidom(Frozen):
    """A Tracy-Widom law, shifted and scaled. It reads like a frozen `scipy.stats` distribution."""

    __slots__ = ("_centre", "_field", "_scale")

    def __init__(self, field: str, centre: float = 0.0, scale: float = 1.0) -> None:
        self._field = checks.choice("field", field, ("real", "complex"))
        self._centre, self._scale = centre, scale

    def _odds(self, x: Floats, slope: bool = False) -> Floats:
        out = np.empty(x.size)
        for first in range(0, x.size, _BLOCK):
            s = (x[first : first + _BLOCK] - self._centre) / self._scale
            out[first : first + _BLOCK] = log_odds(s, self._field == "real", slope)
        return out

    def _density(self, x: Floats) -> Floats:
        small = np.exp(-abs(self._odds(x)))
        return (
            np.where(small == 0, 0.0, self._odds(x, True)) * small / (1 + small) ** 2 / self._scale
        )

    def _cumulative(self, x: Floats, upper: bool) -> Floats:
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(self._odds(x) if upper else -self._odds(x)))

    def _log_cumulative(self, x: Floats, upper: bool) -> Floats:
        with np.errstate(invalid="ignore"):
            return -np.logaddexp(0.0, self._odds(x) if upper else -self._odds(x))

    def _quantile(self, q: Floats, upper: bool) -> Floats:
        with np.errstate(all="ignore"):
            odds, real = (np.log(q) - np.log1p(-q)) * (-1 if upper else 1), self._field == "real"
            grid = np.linspace(-30, 110, 561)
            s = np.interp(odds, log_odds(grid, real), grid)
            for _ in range(3):  # Newton's method
                s -= (log_odds(s, real) - odds) / log_odds(s, real, True)
        return self._centre + self._scale * np.where(np.isfinite(odds), s, odds)

    def _integral(self, h: Function, low: float, high: float, atoms: bool = True) -> Any:
        ends = self._centre + self._scale * np.linspace(*_RANGE, _PIECES + 1)
        ends, (nodes, weights) = ends.clip(low, high), gauss_rule(12)
        x = (ends[:-1, None] + np.outer(np.diff(ends), nodes)).ravel()
        masses = np.outer(np.diff(ends), weights).ravel() * self._density(x)
        return (checks.call_vectorised("h", h, x[masses > 0]) @ masses[masses > 0]).item()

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
    """Return the Tracy-Widom law, which reads like a frozen `scipy.stats` distribution.

    Its CDF is good to 1e-12, and its upper tail to 1e-8 of itself, down to 1e-100.

    Parameters
    ----------
    field : {"real", "complex"}
        Of the data.

    Examples
    --------
    >>> round(sf.tracy_widom().isf(0.05), 8)
    0.97931605
    """
    return _TracyWidom(field)


@functools.lru_cache(maxsize=64)
def upper_quantile(alpha: float, field: str) -> float:
    """Return what the Tracy-Widom law passes with probability `alpha`."""
    return float(_TracyWidom(field).isf(alpha))


def edge_scaling(edge: Any, u: Any, curvature: Any, n: Any, real: bool) -> tuple[Any, Any]:
    """Return the centre and the scale of the largest eigenvalue. `curvature` is z''(u)/2.

    The shift for real data is what taking 1/2 from both n and p does to white noise.
    """
    return edge - real * u * (u * curvature) / (2 * n), u * np.cbrt(u * curvature / n**2)


def _root_and_curvature(esd: ESD) -> tuple[float, float]:
    """Return u and z''(u)/2 at the top edge of an ESD with equal rows."""
    edge = edge_table(esd)[-1].tolist()
    return edge[ROOT_ANCHOR] + edge[ROOT_OFFSET], edge[CURVATURE]


def _side(psd: PSD, count: float, root: float) -> tuple[float, float]:
    """Return the share of the edge that one typical column adds, and how many hold the edge.

    With ``a = t / (root - t)``, a column adds ``a / sum(a (1 + a))``. The typical a is the mean
    with weights ``a (1 + a)``. The same holds for the rows, with their spectrum and their root.
    """
    first, second = resolvent_moments(psd, root * np.array([1 - _STEP, 1, 1 + _STEP]))
    weight = second[1] - first[1]  # the mean of a (1 + a)
    # The derivative of (1 + a)^2 in log(root) is -2 a (1 + a)^2.
    typical = max((second[0] - second[2]) / (4 * _STEP) / weight - 1, first[1] - 1)
    return typical / (count * weight), count * weight / (typical * (1 + typical))


def _sides(esd: ESD, rows: PSD, n: float) -> list[tuple[float, float]]:
    """Return `_side` for the columns and for the rows."""
    edge = edge_table(esd)[-1].tolist()
    return [
        _side(esd.psd, esd.gamma * n, edge[ROOT_ANCHOR] + edge[ROOT_OFFSET]),
        _side(rows, n, edge[ROW_ANCHOR] + edge[ROW_OFFSET]),
    ]


def top_edge(esd: ESD, n: float, field: str) -> tuple[float, float]:
    """Return the centre and the scale of the largest eigenvalue.

    Where the density is ``c sqrt(edge - x) / pi``, the scale is ``(p c)^(-2/3)``. With a row
    spectrum, c is read from the density. Real data lose half a typical row and column.
    """
    low, edge = esd.intervals[-1].tolist()
    if (rows := unequal(esd.row_spectrum)) is None:
        centre, scale = edge_scaling(edge, *_root_and_curvature(esd), n, field == "real")
        return float(centre), float(scale)
    distance = _BESIDE_EDGE * (edge - low)
    # In units of the edge, c cannot overflow.
    c = math.pi * edge * float(esd.pdf(edge - distance)) / math.sqrt(distance / edge)
    shift = sum(share for share, _ in _sides(esd, rows, n)) / 2 if field == "real" else 0.0
    return float(edge * (1 - shift)), edge * (esd.gamma * n * c) ** (-2 / 3)


def _too_few(esd: ESD, n: float) -> float | None:
    """Return how many eigenvalues lie at the top, if they are too few for the law."""
    if (held := esd.masses[-1] * esd.gamma * n) < _FEWEST:
        return float(held)
    if (rows := unequal(esd.row_spectrum)) is not None:
        holding = min(count for _, count in _sides(esd, rows, n))
        return holding if holding < _FEWEST_HOLDING else None
    u, curvature = _root_and_curvature(esd)
    near = n / (u * curvature) ** 2
    return near if near < _FEWEST_NEAR else None


def largest_eigenvalue(esd: ESD, n: Real, *, field: str = "real") -> _TracyWidom:
    """Return the law of the largest sample eigenvalue: a shifted and scaled `tracy_widom`.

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

    Examples
    --------
    >>> law = sf.largest_eigenvalue(sf.spectrode([1], 0.25), 400)
    >>> round(law.isf(0.05), 2)  # the edge is at 2.25
    2.28
    """
    esd = esd if isinstance(esd, ESD) else as_esd(esd)  # which words the refusal
    n = checks.positive_number("n", n)
    if esd.masses.size == 0:
        raise ValueError("esd has all its mass at zero, so its largest eigenvalue does not vary")
    centre, scale = top_edge(esd, n, field)
    law = _TracyWidom(field, centre, scale)
    if (few := _too_few(esd, n)) is not None:
        remedy = "Treat them as spikes, by spike_location"
        if unequal(esd.row_spectrum) is not None:
            remedy = "Cap the largest weights of the rows, or take the spikes out of the population"
        warnings.warn(
            f"the top of this ESD holds only about {few:.2g} eigenvalues, too few for the "
            f"Tracy-Widom law. {remedy}",
            ModelWarning,
            stacklevel=2,
        )
    return law
