"""What is read from a table of panels in NumPy: expectations, the mode and a plotting grid."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from .._kernels.basics import EPS, Floats, Ints
from .._kernels.solve import layout

# Clenshaw-Curtis, which samples both ends of a piece, so that no jump of the integrand hides
# between two pieces. The ends are moved just inside, as the integrand may be infinite at an edge.
_SIZE = 33
_NODES = np.sin(np.linspace(0, np.pi / 2, _SIZE)) ** 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _SIZE - 1))
_WEIGHTS = (1 / (1 - np.arange(0, _SIZE, 2) ** 2)) @ _TO_SERIES[::2]
_NODES[0], _NODES[-1] = 1e-15, 1 - 1e-15
_ROUNDS = 200
_MOST_PIECES = 50_000
_CHUNK = 20_000  # panels integrated at once


def positions(panels: Floats, xi: Floats) -> Floats:
    """Return x at the coordinates `xi`, which have one row for each panel, or one for all."""
    s = panels[:, [layout.START]] + panels[:, [layout.LENGTH]] * xi
    return panels[:, [layout.EDGE]] + panels[:, [layout.SIDE]] * s * s


def _series(panels: Floats) -> Floats:
    return panels[:, layout.DENSITY_SERIES : layout.MASS_SERIES]


def mass_rates(panels: Floats, xi: Floats) -> Floats:
    """Return d(mass)/d(xi) at the coordinates `xi`, laid out as for `positions`."""
    values: NDArray[Any]
    if xi.ndim == 1:
        values = _series(panels) @ chebyshev.chebvander(2 * xi - 1, layout.ORDER - 1).T
    else:
        values = chebyshev.chebval(2 * xi - 1, _series(panels).T[:, :, None], tensor=False)
    return values * xi ** (panels[:, [layout.POWER]] - 1)


def _overlaps(panels: Floats, window: tuple[float, float]) -> tuple[Ints, Floats, Floats]:
    """Return the panels that meet a window of x, and where in xi each overlap starts and ends."""
    edge, side, start, length = panels[:, : layout.POWER].T
    s = np.sqrt(np.maximum(side * (np.array(window)[:, None] - edge), 0.0))
    low, high = np.sort(np.clip((s - start) / length, 0, 1), axis=0)
    owner = np.flatnonzero(high > low)
    return owner, low[owner], high[owner] - low[owner]


def _integrate_chunk(
    panels: Floats, h: Callable[[Floats], NDArray[Any]], tol: float, window: tuple[float, float]
) -> tuple[Any, float, float]:
    owner, low, width = _overlaps(panels, window)
    # No point may round on to an edge, where the density is 0 and its logarithm infinite.
    side = panels[:, [layout.SIDE]]
    inside = side * np.nextafter(panels[:, [layout.EDGE]], side * np.inf)
    total, size, error = 0.0, 0.0, 0.0
    for round_ in range(_ROUNDS if owner.size else 0):
        xi = low[:, None] + width[:, None] * _NODES if round_ or width.min() < 1 else _NODES
        x = side[owner] * np.maximum(side[owner] * positions(panels[owner], xi), inside[owner])
        values = h(x.ravel()).reshape(x.shape) * mass_rates(panels[owner], xi) * width[:, None]
        sums, sizes = values @ _WEIGHTS, abs(values) @ _WEIGHTS
        tails = abs(values @ _TO_SERIES[-4:].T).max(axis=1)
        # Rounding x moves h by this much, and no splitting helps.
        noise = 8 * EPS * abs(x).max(axis=1) / np.maximum(np.ptp(x, axis=1), 5e-324 + EPS * x[:, 0])
        allowed = 0.1 * tol * np.maximum(sizes, 1e-3 * (size + sizes.sum()))
        split = (tails > allowed) & (noise < 1)
        if round_ == _ROUNDS - 1 or 2 * split.sum() > _MOST_PIECES or not np.isfinite(sums).all():
            split[:] = False
        total, size = total + sums[~split].sum(), size + sizes[~split].sum()
        error += tails[~split].sum()
        if not split.any():
            break
        owner, width = np.tile(owner[split], 2), width[split] / 2
        low, width = np.concatenate([low[split], low[split] + width]), np.tile(width, 2)
    return total, size, error


def integrate(
    panels: Floats, h: Callable[[Floats], NDArray[Any]], tol: float, window: tuple[float, float]
) -> tuple[Any, float, float]:
    """Integrate h against the density by bisection. Return that, the same of |h|, and the error."""
    with np.errstate(all="ignore"):
        parts = [
            _integrate_chunk(panels[first : first + _CHUNK], h, tol, window)
            for first in range(0, len(panels), _CHUNK)
        ]
    return sum(p[0] for p in parts), sum(p[1] for p in parts), sum(p[2] for p in parts)


def peak_candidates(panels: Floats) -> Floats:
    """Return the stationary points and the ends of the panels where the density may peak."""
    s = panels[:, [layout.START]] + panels[:, [layout.LENGTH]] * layout.NODES
    with np.errstate(all="ignore"):
        heights = (mass_rates(panels, layout.NODES) / s / panels[:, [layout.LENGTH]]).max(axis=1)
    tallest = np.argsort(-heights)[:64]
    found = [np.empty(0)]
    for panel in panels[tallest[heights[tallest] > 0.98 * heights.max()]]:
        q = chebyshev.Chebyshev(_series(panel[None])[0], domain=[0, 1])
        xi = q.identity(domain=[0, 1])
        # f is xi^(POWER - 1) q / s. Its slope, up to a positive factor:
        if panel[layout.POWER] == 1:
            slope = q.deriv() * (xi + panel[layout.START] / panel[layout.LENGTH]) - q
        else:
            slope = (q * xi ** int(panel[layout.POWER] - 2)).deriv()
        roots = slope.trim(1e-14 * abs(slope.coef).max()).roots()
        roots = roots.real[(abs(roots.imag) < 1e-6) & (abs(roots.real - 0.5) < 0.5 + 1e-6)]
        found.append(positions(panel[None], np.append(roots, [0.0, 1.0]))[0])
    return np.concatenate(found)


def plotting_grid(panels: Floats, points: int) -> Floats:
    """Return `points` values of x for each interval, edges included, as rows.

    Half are spread by distance and half by panel, since panels crowd where the density bends.
    """
    interval: Ints = panels[:, layout.HALF].astype(np.int64) // 2
    counts = np.bincount(interval)
    lengths = panels[:, layout.LENGTH]
    shares = (lengths / np.bincount(interval, lengths)[interval] + 1 / counts[interval]) / 2
    knots = np.concatenate([[0.0], np.cumsum(shares)])
    wanted = np.arange(counts.size)[:, None] + np.linspace(0, 1, points)
    place = np.interp(wanted, knots, np.arange(knots.size))
    ends = np.cumsum(counts)
    place[:, 0], place[:, -1] = ends - counts, ends
    index = np.minimum(place.astype(np.int64), ends[:, None] - 1).ravel()
    rising = place.ravel() - index
    chosen = panels[:, : layout.POWER][index]
    xi = np.where(chosen[:, layout.SIDE] > 0, rising, 1 - rising)
    return positions(chosen, xi[:, None]).reshape(-1, points)
