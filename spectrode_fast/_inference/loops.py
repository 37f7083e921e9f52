"""Find loops round the support inside which given functions are analytic.

A loop is a Bernstein ellipse in ``log(z + shift)``, with its foci at the ends of some intervals:

    log((z + shift) / centre) = half_length * cosh(level + 2 pi i tau),        0 <= tau <= 1

The logarithm opens the gap between 0 and the lowest edge, and puts many decades within reach of
equal steps. A function that is analytic inside is a Chebyshev series in the cosh, and the k-th term
of that is ``cosh(k level + 2 pi i k tau)``. So its Fourier coefficients in tau obey

    c[-k] = c[k] exp(-2 k level)

A pole, a cut, or a function that is nowhere analytic breaks this identity.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._base.precision import EPS
from .._kernels.basics import Complexes, Floats
from .paths import Path, log_ellipse

MAX_NODES = 16_384  # on all loops together; the time for a covariance goes as its square
TINY = 5e-324  # the least positive double, which keeps 0/0 out of a ratio

# The greatest argument of z + shift. Below pi/2, the loop stays right of the imaginary axis.
_MAX_ARGUMENT = 1.2
# The trapezoid rule on m nodes has an error of about exp(-m level). Half of a loop's nodes give
# exp(-22) = 3e-10, which is within the tolerance of `lss_quadrature`.
_DECAY = 22.0
# Each attempt takes a third of the level, and so needs three times the nodes.
_THINNINGS = 1, 3, 9, 27, 81, 243
# An interval that starts at 0 has no logarithm, so it is shifted by its top times 10^-k. The loop
# then passes left of 0, and the smaller shifts keep it clear of a singularity there.
_SHIFT_DECADES = 1, 4, 7, 10
_TOL = 1e-12  # on the Fourier coefficients, relative to the variation of the function

Evaluate = Callable[[Complexes], Complexes]  # returns one row for each function


class NotAnalyticError(ValueError):
    """No loop was found round the interval whose two ends are the arguments."""


class Loop(NamedTuple):
    """An ellipse with foci at the ends of some intervals, and the number of nodes it needs."""

    centre: float
    half_length: float  # the distance from the centre to a focus, in the logarithm
    level: float  # the logarithm of the Bernstein parameter; at 0 the loop lies on the real axis
    shift: float
    n_nodes: int

    def path(self) -> Path:
        """Return the curve in the z-plane."""
        half_width = self.half_length * math.cosh(self.level)
        half_height = self.half_length * math.sinh(self.level)
        return log_ellipse(self.centre, half_width, half_height, self.shift)

    def tau(self) -> Floats:
        """Return the parameter at the nodes."""
        return np.arange(self.n_nodes) / self.n_nodes

    def doubled(self) -> "Loop":
        """Return the same curve with twice the nodes."""
        return self._replace(n_nodes=2 * self.n_nodes)


def _candidates(low: float, high: float, below: float, above: float) -> Iterator[Loop]:
    """Yield ever thinner loops round [low, high] that keep clear of `below` and `above`."""
    shifts = [0.0] if low > 0 else [high * 10.0**-k for k in _SHIFT_DECADES]
    for thinning in _THINNINGS:
        for shift in shifts:
            left = math.log(low + shift)
            right = math.log(high + shift)
            half_length = max(0.5 * (right - left), 1e-13)  # the ends may round to one number
            gap_below = left - math.log(below) if below else math.inf
            gap = min(gap_below, math.log(above) - right)
            tallest_level = math.asinh(_MAX_ARGUMENT / half_length)
            # The loop of this level touches the next interval. At half of it, the trapezoid rule
            # has as much room outside the loop as inside.
            touching_level = math.acosh(1 + gap / half_length)
            level = min(tallest_level, 1.0, 0.5 * touching_level) / thinning
            if level * MAX_NODES > 2 * _DECAY:
                yield Loop(
                    centre=math.exp(0.5 * (left + right)),
                    half_length=half_length,
                    level=level,
                    shift=shift,
                    n_nodes=16 * math.ceil(2 * _DECAY / level / 16),  # round, for the FFT
                )


def _with_enough_nodes(loop: Loop, evaluate: Evaluate, max_growth: float) -> Loop | None:
    """Return the loop with enough nodes for the functions, or None if one is not analytic in it.

    A function may be at most `max_growth` times as large on the loop as between its foci.
    """
    between_foci = loop._replace(level=0.0).path().point(np.linspace(0, 0.5, 65))
    largest_on_axis = abs(evaluate(between_foci)).max(axis=1)
    previous_excess = np.inf
    while loop.n_nodes <= MAX_NODES:
        values = evaluate(loop.path().point(loop.tau()))
        largest = abs(values).max(axis=1)
        is_finite = np.isfinite(largest + largest_on_axis).all()
        if not (is_finite and (largest <= max_growth * largest_on_axis).all()):
            return None

        coefficients = np.fft.fft(values, axis=1) / loop.n_nodes
        variation = abs(values - coefficients[:, :1]).max(axis=1)
        # The values are rounded, and so is z, which moves them by about their slope in log z.
        rounding = 8 * EPS * (largest + variation / loop.half_length)
        allowed = _TOL * variation + rounding
        tail = abs(coefficients[:, loop.n_nodes // 4 : loop.n_nodes // 2]).max(axis=1)
        if (tail <= allowed).all():
            k = np.arange(1, loop.n_nodes // 2)
            if_analytic = coefficients[:, k] * np.exp(-2 * loop.level * k)
            mismatch = abs(coefficients[:, -k] - if_analytic).max(axis=1)
            return loop if (mismatch <= allowed).all() else None

        # The tail of a jump only halves when the nodes double, so give up on one that falls slowly.
        excess = (tail / np.maximum(allowed, TINY)).max()
        if loop.n_nodes >= 1024 and excess > 0.3 * previous_excess:
            return None
        previous_excess = excess
        loop = loop.doubled()
    return None


def _enclose(
    intervals: Floats, start: int, stop: int, evaluate: Evaluate, max_growth: float
) -> Loop | None:
    """Return the widest loop round ``intervals[start:stop]`` that suits the functions, if any."""
    low = intervals[start, 0]
    high = intervals[stop - 1, 1]
    below = intervals[start - 1, 1] if start else 0.0
    above = intervals[stop, 0] if stop < len(intervals) else math.inf
    for candidate in _candidates(low, high, below, above):
        loop = _with_enough_nodes(candidate, evaluate, max_growth)
        if loop is not None:
            return loop
    return None


def find_loops(intervals: Floats, evaluate: Evaluate, max_growth: float) -> list[Loop]:
    """Enclose the intervals in as few loops as will do.

    A singularity may lie in a gap, so a run of intervals that no loop suits is cut at its widest
    gap, in the logarithm, and each part is tried again.
    """
    loops = []
    pending = [(0, len(intervals))]
    while pending:
        start, stop = pending.pop()
        run = intervals[start:stop]
        loop = _enclose(intervals, start, stop, evaluate, max_growth)
        if loop is not None:
            loops.append(loop)
            if sum(each.n_nodes for each in loops) > MAX_NODES:
                raise NotAnalyticError(run[0, 0], run[-1, 1])
        elif len(run) > 1:
            gap_ratios = run[1:, 0] / run[:-1, 1]
            cut = start + 1 + int(np.argmax(gap_ratios))
            pending += [(cut, stop), (start, cut)]
        else:
            raise NotAnalyticError(run[0, 0], run[-1, 1])
    return loops
