"""Find loops round the support inside which given functions are analytic.

A loop is a Bernstein ellipse in ``log(z + shift)``. The logarithm opens the gap between 0 and the
lowest edge, and puts many decades within reach of equal steps. On such an ellipse the Fourier
coefficients of an analytic function obey ``g[-k] = g[k] exp(-2 k level)``, which a pole, a cut or
a function that is not analytic at all breaks.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._kernels.basics import EPS, Complexes, Floats
from .paths import Path, log_ellipse

MOST_NODES = 16_384  # on all loops together; the covariance costs its square
_TALLEST = 1.2  # the largest argument of z + shift, short of the imaginary axis
_DECAY = 22.0  # exp(-22) is the error of the trapezoid rule on half the nodes
_TOL = 1e-12  # on the Fourier coefficients, relative to the variation of the function
# Off the axis, a function that grows more than the first would lose digits to cancellation. One
# that also swings, as a long series does, needs the second.
GROWTHS = 1e3, 2.0

Evaluate = Callable[[Complexes], Complexes]  # one row for each function


class Loop(NamedTuple):
    """An ellipse with foci at the ends of some intervals, and the number of nodes it needs."""

    centre: float
    half: float  # the distance from the centre to a focus, in the logarithm
    level: float  # the logarithm of the Bernstein parameter
    shift: float
    size: int

    def path(self) -> Path:
        """Return the curve in the z-plane."""
        width, height = self.half * math.cosh(self.level), self.half * math.sinh(self.level)
        return log_ellipse(self.centre, width, height, self.shift)

    def tau(self) -> Floats:
        """Return the parameter at the nodes."""
        return np.arange(self.size) / self.size


def _candidates(low: float, high: float, below: float, above: float) -> Iterator[Loop]:
    """Yield ever thinner loops round [low, high] that keep clear of `below` and `above`."""
    shifts = [0.0] if low > 0 else [high * 10.0**-k for k in (1, 4, 7, 10)]
    for thinning in 1, 3, 9, 27, 81, 243:
        for shift in shifts:
            left, right = math.log(low + shift), math.log(high + shift)
            half = max(0.5 * (right - left), 1e-13)
            gap = min(left - math.log(below) if below else math.inf, math.log(above) - right)
            level = min(math.asinh(_TALLEST / half), 1.0, 0.5 * math.acosh(1 + gap / half))
            level /= thinning
            if level * MOST_NODES > 2 * _DECAY:
                size = 16 * math.ceil(2 * _DECAY / level / 16)
                yield Loop(math.exp(0.5 * (left + right)), half, level, shift, size)


def _resolve(loop: Loop, evaluate: Evaluate, growth: float) -> Loop | None:
    """Return the loop with enough nodes for the functions, or None if one is not analytic in it."""
    axis = loop._replace(level=0.0).path().point(np.linspace(0, 0.5, 65))
    on_axis = abs(evaluate(axis)).max(axis=1)
    before = np.inf
    while loop.size <= MOST_NODES:
        values = evaluate(loop.path().point(loop.tau()))
        largest = abs(values).max(axis=1)
        if not (np.isfinite(largest + on_axis).all() and (largest <= growth * on_axis).all()):
            return None
        series = np.fft.fft(values, axis=1) / loop.size
        spread = abs(values - series[:, :1]).max(axis=1)
        allowed = _TOL * spread + 8 * EPS * (largest + spread / loop.half)
        k = np.arange(1, loop.size // 2)
        tail = abs(series[:, loop.size // 4 : loop.size // 2]).max(axis=1)
        if (tail <= allowed).all():
            miss = abs(series[:, -k] - series[:, k] * np.exp(-2 * loop.level * k)).max(axis=1)
            return loop if (miss <= allowed).all() else None
        # The coefficients of a jump only halve when the nodes double.
        worst = (tail / np.maximum(allowed, 5e-324)).max()
        if loop.size >= 1024 and worst > 0.3 * before:
            return None
        loop, before = loop._replace(size=2 * loop.size), worst
    return None


class NotAnalyticError(ValueError):
    """No loop was found round the interval that the arguments give."""


def find_loops(intervals: Floats, evaluate: Evaluate, growth: float) -> list[Loop]:
    """Enclose the intervals in as few loops as will do: a singularity may lie in a gap."""
    pending, loops = [(0, len(intervals))], []
    while pending:  # each round encloses a run of intervals, or splits it
        first, last = pending.pop()
        low, high = intervals[first, 0], intervals[last - 1, 1]
        below = intervals[first - 1, 1] if first else 0.0
        above = intervals[last, 0] if last < len(intervals) else math.inf
        resolved = (
            _resolve(loop, evaluate, growth) for loop in _candidates(low, high, below, above)
        )
        found = next(filter(None, resolved), None)
        if found:
            loops.append(found)
        elif last - first > 1:
            gaps = intervals[first + 1 : last, 0] / intervals[first : last - 1, 1]
            cut = first + 1 + int(np.argmax(gaps))
            pending += [(cut, last), (first, cut)]
        if (not found and last - first == 1) or sum(loop.size for loop in loops) > MOST_NODES:
            raise NotAnalyticError(low, high)
    return loops
