"""Density, distribution function and quantiles from a table of panels. No atom is touched."""

import math

import numpy as np

from ..basics import EPS, Floats
from ..jit import inlined, inner, kernel
from ..solve.layout import (
    ABOVE,
    BELOW,
    DENSITY_SERIES,
    EDGE,
    LEFT,
    LENGTH,
    MASS,
    MASS_SERIES,
    ORDER,
    POWER,
    SIDE,
    START,
    PanelTable,
)

_QUANTILE_STEPS = 100  # bisection alone would need 53


@inlined
def series(panels: Floats, i: int, column: int, xi: float) -> float:
    """Sum one of panel i's Chebyshev series.

    The even and odd terms run as separate Clenshaw recurrences in T_2, which halves the latency.
    Both obey ``T_(k+2) = 2 T_2 T_k - T_(k-2)``, and `twice` is 2 T_2(y).
    """
    y = 2.0 * xi - 1.0
    twice = 4.0 * y * y - 2.0
    even = even_before = odd = odd_before = 0.0
    row = np.uint64(i)
    for step in range(ORDER // 2):
        k = column + ORDER - 2 - 2 * step
        even, even_before = twice * even + (panels[row, np.uint64(k)] - even_before), even
        odd, odd_before = twice * odd + (panels[row, np.uint64(k + 1)] - odd_before), odd
    return (even - 0.5 * twice * even_before) + y * (odd - odd_before)


@inner
def _lift(panels: Floats, i: int, xi: float) -> float:
    """Return xi^(POWER - 1)."""
    power = panels[i, POWER]
    if power == 1:
        return 1.0
    return xi if power == 2 else xi * xi


@inner
def mass_rate(panels: Floats, i: int, xi: float) -> float:
    """Return d(mass)/d(xi) in panel i."""
    return _lift(panels, i, xi) * series(panels, i, DENSITY_SERIES, xi)


@inner
def _mass(panels: Floats, i: int, xi: float) -> float:
    """Return the mass from the start of panel i to xi."""
    return xi * _lift(panels, i, xi) * series(panels, i, MASS_SERIES, xi)


@inner
def position(panels: Floats, i: int, xi: float) -> float:
    """Return x in panel i."""
    s = panels[i, START] + panels[i, LENGTH] * xi
    return panels[i, EDGE] + panels[i, SIDE] * s * s


@inner
def _locate(bounds: Floats, x: float, hint: int) -> int:
    """Return the last panel that starts at or below x. Sorted input makes `hint` right."""
    if bounds[LEFT, hint] <= x < bounds[LEFT, hint + 1]:
        return hint
    low = 0
    high = bounds.shape[1] - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if bounds[LEFT, middle] <= x else (low, middle)
    return low


@inner
def _coordinate(panels: Floats, i: int, s: float) -> float:
    """Return xi in panel i."""
    return min(max((s - panels[i, START]) / panels[i, LENGTH], 0.0), 1.0)


@inlined
def _density_in_panel(panels: Floats, i: int, x: Floats, out: Floats) -> None:
    """Evaluate the density where panel i is the nearest. With no branches, the loop vectorises."""
    edge = panels[i, EDGE]
    side = panels[i, SIDE]
    power = panels[i, POWER]
    start = panels[i, START]
    length = panels[i, LENGTH]
    per_length = 1.0 / length
    for n in range(x.size):  # a loop apart: one long chain of waits would stall the processor
        inside = side * (x[n] - edge)
        out[n] = math.sqrt(inside if inside > 0 else 0.0)
    for n in range(x.size):
        inside = side * (x[n] - edge)
        s = out[n]
        xi = (s - start) * per_length
        xi = (xi if xi < 1 else 1.0) if xi > 0 else 0.0
        # f = d(mass)/d(xi) / (2 s length), and at an edge s = length xi.
        factor = (xi if power == 3 else 1.0) * 0.5
        factor /= (s if s > start else start) if power == 1 else length
        value = series(panels, i, DENSITY_SERIES, xi)
        value = (value * per_length) * factor if value > 0 else 0.0
        outside = 0.0 if inside < 0 else math.nan
        out[n] = value if inside >= 0 else outside


@kernel
def density(table: PanelTable, x: Floats, out: Floats) -> None:
    """Evaluate the continuous density, taking together the neighbours that share a panel."""
    panels, bounds = table
    i = first = 0
    while first < x.size:
        i = _locate(bounds, x[first], i)
        last = first + 1
        low = bounds[LEFT, i]
        high = bounds[LEFT, i + 1]
        while last < x.size and low <= x[np.uint64(last)] < high:
            last += 1
        _density_in_panel(panels, i, x[first:last], out[first:last])
        first = last


@kernel
def cumulative(table: PanelTable, x: Floats, upper: bool, out: Floats) -> None:
    """Evaluate the CDF, or with `upper` the survival function."""
    panels, bounds = table
    row = ABOVE if upper else BELOW
    i = 0
    for n in range(x.size):
        if not x[n] >= 0:
            out[n] = (1.0 if upper else 0.0) if x[n] < 0 else math.nan
            continue
        i = _locate(bounds, x[n], i)
        side = panels[i, SIDE]
        s = math.sqrt(max(side * (x[n] - panels[i, EDGE]), 0.0))
        part = _mass(panels, i, _coordinate(panels, i, s))
        first = bounds[row, i]
        second = bounds[row, i + 1]
        at_start = first if side > 0 else second  # a panel starts on the side of its edge
        value = at_start + (-side if upper else side) * part
        out[n] = min(max(value, min(first, second)), max(first, second))


@inner
def invert_mass(panels: Floats, i: int, mass: float, guess: float) -> float:
    """Return the xi that has `mass` between it and the start of panel i.

    A `guess` outside (0, 1) is ignored.
    """
    share = mass / panels[i, MASS]
    if not 0 < share < 1:
        return 1.0 if share >= 1 else 0.0
    xi = guess
    if not 0 < guess < 1:
        xi = share if panels[i, POWER] == 1 else share ** (1.0 / panels[i, POWER])
    low = 0.0
    high = 1.0
    for _ in range(_QUANTILE_STEPS):
        miss = _mass(panels, i, xi) - mass
        low, high = (low, xi) if miss > 0 else (xi, high)
        step = miss / mass_rate(panels, i, xi)
        if abs(step) <= 1e-8 * xi:  # Newton's next step would be about EPS
            return min(xi - step, 1.0)
        xi = xi - step if low < xi - step < high else 0.5 * (low + high)
        if high - low <= EPS * high:
            break
    return xi


@kernel
def quantile(table: PanelTable, q: Floats, upper: bool, out: Floats) -> None:
    """Evaluate the least x with CDF >= q, or with `upper` the least with survival <= q."""
    panels, bounds = table
    row, sign = (ABOVE, -1.0) if upper else (BELOW, 1.0)
    for n in range(q.size):
        if not 0 <= q[n] <= 1:
            out[n] = math.nan
            continue
        if sign * q[n] <= sign * bounds[row, 0] or (upper and q[n] == 1):
            out[n] = 0.0 if bounds[BELOW, 0] > 0 else bounds[LEFT, 0]
            continue
        if q[n] == (0.0 if upper else 1.0):
            out[n] = bounds[LEFT, panels.shape[0]]
            continue
        i = 0
        high = panels.shape[0]
        while high - i > 1:
            middle = (i + high) >> 1
            i, high = (middle, high) if sign * bounds[row, middle] < sign * q[n] else (i, middle)
        mass = abs(q[n] - bounds[row, i if panels[i, SIDE] > 0 else i + 1])
        out[n] = position(panels, i, invert_mass(panels, i, mass, 0.0))
