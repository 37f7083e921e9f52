"""What is read from a table of panels in NumPy: expectations, the mode and a plotting grid.

As `_kernels.solve.layout` sets out, a panel has a coordinate xi in [0, 1] and a series q, with

    s = START + LENGTH xi,        x = EDGE + SIDE s^2,        d(mass)/d(xi) = xi^(POWER - 1) q(xi)
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._base.precision import EPS
from .._base.types import Numbers
from .._kernels.basics import Floats, Ints
from .._kernels.solve import layout

# The Clenshaw-Curtis rule on [0, 1]. It samples both ends of a piece, so that no jump of the
# integrand hides between two pieces.
_N_NODES = 33
_NODES = np.sin(np.linspace(0, np.pi / 2, _N_NODES)) ** 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _N_NODES - 1))
# The mean of T_k is 1/(1 - k^2) for even k, and 0 for odd k.
_WEIGHTS = (1 / (1 - np.arange(0, _N_NODES, 2) ** 2)) @ _TO_SERIES[::2]
_TO_TAIL = _TO_SERIES[-4:].T  # the last coefficients, which measure the rule's error
# The ends are moved just inside, as the integrand may be infinite at an edge.
_NODES[0] = 1e-15
_NODES[-1] = 1 - 1e-15

# These bound the work on an integrand that never converges, and the memory.
_MAX_ROUNDS = 200
_MAX_PIECES = 50_000  # in one round
_PANELS_AT_ONCE = 20_000

# The mode is looked for in the panels whose nodes come this near the highest node, up to so many.
_NEAR_PEAK = 0.98
_MAX_PEAK_PANELS = 64


class Integral(NamedTuple):
    """An integral against the density."""

    value: complex
    absolute: float  # that of the integrand's absolute value
    error: float


def _positions(panels: Floats, xi: Floats) -> Floats:
    """Return x at the coordinates `xi`, which have one row for each panel, or one for all."""
    s = panels[:, [layout.START]] + panels[:, [layout.LENGTH]] * xi
    return panels[:, [layout.EDGE]] + panels[:, [layout.SIDE]] * s * s


def _series(panels: Floats) -> Floats:
    """Return the coefficients of q, with a row for each panel."""
    return panels[:, layout.DENSITY_SERIES : layout.MASS_SERIES]


def _mass_rates(panels: Floats, xi: Floats) -> Floats:
    """Return d(mass)/d(xi) at the coordinates `xi`, laid out as for `_positions`."""
    q: Numbers
    if xi.ndim == 1:
        q = _series(panels) @ chebyshev.chebvander(2 * xi - 1, layout.ORDER - 1).T
    else:
        q = chebyshev.chebval(2 * xi - 1, _series(panels).T[:, :, None], tensor=False)
    return q * xi ** (panels[:, [layout.POWER]] - 1)


def _overlaps(panels: Floats, window: tuple[float, float]) -> tuple[Ints, Floats, Floats]:
    """Return the panels that meet a window of x, and the start and width in xi of each overlap."""
    edge, side, start, length = panels[:, : layout.POWER].T
    s = np.sqrt(np.maximum(side * (np.array(window)[:, None] - edge), 0.0))
    low, high = np.sort(np.clip((s - start) / length, 0, 1), axis=0)
    owners = np.flatnonzero(high > low)
    return owners, low[owners], high[owners] - low[owners]


def _integrate_panels(
    panels: Floats, h: Callable[[Floats], Numbers], tol: float, window: tuple[float, float]
) -> Integral:
    """Integrate ``h(x) d(mass)/d(xi)`` over xi, halving each piece whose error is too large."""
    owners, starts, widths = _overlaps(panels, window)  # one entry for each piece
    if owners.size == 0:
        return Integral(0.0, 0.0, 0.0)
    # No point may round on to an edge, where the density is 0 and its logarithm infinite. Times
    # the panel's side, x is kept at or above this.
    sides = panels[:, [layout.SIDE]]
    just_inside = sides * np.nextafter(panels[:, [layout.EDGE]], sides * np.inf)
    value = 0.0
    absolute = 0.0
    error = 0.0
    for round_ in range(_MAX_ROUNDS):
        are_whole_panels = round_ == 0 and widths.min() >= 1
        xi = _NODES if are_whole_panels else starts[:, None] + widths[:, None] * _NODES
        pieces = panels[owners]
        x = sides[owners] * np.maximum(sides[owners] * _positions(pieces, xi), just_inside[owners])
        values = h(x.ravel()).reshape(x.shape) * _mass_rates(pieces, xi) * widths[:, None]
        piece_values = values @ _WEIGHTS
        piece_absolutes = abs(values) @ _WEIGHTS
        piece_errors = abs(values @ _TO_TAIL).max(axis=1)

        # A piece is judged by its own size, or by a thousandth of the whole if it is smaller.
        whole = absolute + piece_absolutes.sum()
        allowed = 0.1 * tol * np.maximum(piece_absolutes, 1e-3 * whole)
        # Halving cannot help a piece that spans only a few doubles in x.
        spans = np.maximum(np.ptp(x, axis=1), math.ulp(0.0) + EPS * x[:, 0])
        relative_rounding = 8 * EPS * abs(x).max(axis=1) / spans
        split = (piece_errors > allowed) & (relative_rounding < 1)
        is_out_of_work = round_ == _MAX_ROUNDS - 1 or 2 * split.sum() > _MAX_PIECES
        if is_out_of_work or not np.isfinite(piece_values).all():
            split[:] = False

        value += piece_values[~split].sum()
        absolute += piece_absolutes[~split].sum()
        error += piece_errors[~split].sum()
        if not split.any():
            break
        halves = widths[split] / 2
        owners = np.tile(owners[split], 2)
        starts = np.concatenate([starts[split], starts[split] + halves])
        widths = np.tile(halves, 2)
    return Integral(value, absolute, error)


def integrate(
    panels: Floats, h: Callable[[Floats], Numbers], tol: float, window: tuple[float, float]
) -> Integral:
    """Integrate h against the density over a window of x, to the relative error `tol`."""
    with np.errstate(all="ignore"):
        parts = [
            _integrate_panels(panels[first : first + _PANELS_AT_ONCE], h, tol, window)
            for first in range(0, len(panels), _PANELS_AT_ONCE)
        ]
    return Integral(
        value=sum(part.value for part in parts),
        absolute=sum(part.absolute for part in parts),
        error=sum(part.error for part in parts),
    )


def _stationary_points(panel: Floats) -> Floats:
    """Return the xi at which one panel's density has a slope of 0.

    As dx/d(xi) is proportional to s, the density is proportional to ``xi^(POWER - 1) q / s``. Away
    from an edge that is ``q / (xi + START/LENGTH)``. At an edge START is 0, which leaves
    ``xi^(POWER - 2) q``.
    """
    q = chebyshev.Chebyshev(_series(panel[None])[0], domain=[0, 1])
    xi = q.identity(domain=[0, 1])
    if panel[layout.POWER] == 1:
        slope = q.deriv() * (xi + panel[layout.START] / panel[layout.LENGTH]) - q  # its numerator
    else:
        slope = (q * xi ** int(panel[layout.POWER] - 2)).deriv()
    # Last coefficients that are only rounding would spoil the roots.
    roots = slope.trim(1e-14 * abs(slope.coef).max()).roots()
    slack = 1e-6  # a root that is not a peak does no harm
    is_in_panel = (abs(roots.imag) < slack) & (abs(roots.real - 0.5) < 0.5 + slack)
    return roots.real[is_in_panel]


def peak_candidates(panels: Floats) -> Floats:
    """Return the stationary points and the ends of the panels where the density may peak."""
    lengths = panels[:, [layout.LENGTH]]
    s = panels[:, [layout.START]] + lengths * layout.NODES
    with np.errstate(all="ignore"):
        heights = (_mass_rates(panels, layout.NODES) / s / lengths).max(axis=1)  # twice the density
    tallest = np.argsort(-heights)[:_MAX_PEAK_PANELS]
    tallest = tallest[heights[tallest] > _NEAR_PEAK * heights.max()]
    candidates = [np.empty(0)]
    for panel in panels[tallest]:
        xi = np.append(_stationary_points(panel), [0.0, 1.0])
        candidates.append(_positions(panel[None], xi)[0])
    return np.concatenate(candidates)


def plotting_grid(panels: Floats, n_points: int) -> Floats:
    """Return a row of `n_points` values of x for each interval, edges included.

    Half are spread by distance and half by panel, since panels crowd where the density bends.
    """
    intervals: Ints = panels[:, layout.HALF].astype(np.int64) // 2  # that each panel belongs to
    n_panels = np.bincount(intervals)
    lengths = panels[:, layout.LENGTH]
    by_distance = lengths / np.bincount(intervals, lengths)[intervals]
    by_panel = 1 / n_panels[intervals]
    fractions = (by_distance + by_panel) / 2  # of its interval's points that each panel gets

    # The sum of the fractions runs from k to k + 1 over interval k. Even steps in it are turned
    # into places: a panel's index, plus how far up that panel the point lies.
    knots = np.concatenate([[0.0], np.cumsum(fractions)])
    even_steps = np.arange(n_panels.size)[:, None] + np.linspace(0, 1, n_points)
    places = np.interp(even_steps, knots, np.arange(knots.size))
    stops = np.cumsum(n_panels)
    places[:, 0] = stops - n_panels  # the edges, exactly
    places[:, -1] = stops

    indices = np.minimum(places.astype(np.int64), stops[:, None] - 1).ravel()
    way_up = places.ravel() - indices
    geometry = panels[:, : layout.POWER][indices]  # the columns that `_positions` reads
    xi = np.where(geometry[:, layout.SIDE] > 0, way_up, 1 - way_up)
    return _positions(geometry, xi[:, None]).reshape(-1, n_points)
