"""Choose the length of each panel, in ``s = sqrt(|x - edge|)``.

The last of n Chebyshev terms is about ``rho^-n``, where rho is the size of the largest ellipse
round the panel that holds no singularity (Trefethen, Approximation Theory and Approximation
Practice, chapter 8). Near the lengths that meet a tolerance, rho goes as the root of 1/length, so

    length that just meets it = length * excess^(-2/n),        excess = tail / tolerance

No constant here changes the accuracy, which the tail decides. They were chosen for the fewest
trials on the spectra of `benchmarks/realistic.py`, and `tests/kernels/test_work.py` counts panels.
"""

import math

from ..jit import inlined

# The first panel, over the distance in s to each singularity that is known beforehand.
_OVER_CURVATURE = 1.4  # sqrt(2) covers half the interval of a separate atom
_OVER_GAP = 2.6  # to the edge across the gap, a square root
_OVER_ZERO = 1.5  # to 0, a pole

_SAFETY = 0.9
_MOST_GROWTH = 3.0
_FIRST_GROWTH = 4.0  # once a singularity beside the edge is left behind
_MOST_SHRINKING = 0.2
_LEAST_SHRINKING = 0.85


@inlined
def first_length(curvature: float, gap: float, lowest: bool) -> tuple[float, float]:
    """Return the length to try at an edge, and the least factor from it to the second panel's.

    `curvature` is |z''|/2 there, and `gap` the distance to the next edge, or to 0 for the `lowest`.
    """
    by_curvature = _OVER_CURVATURE / math.sqrt(curvature)
    by_gap = (_OVER_ZERO if lowest else _OVER_GAP) * math.sqrt(gap)
    if 0 < by_gap < by_curvature:
        return by_gap, _FIRST_GROWTH
    return by_curvature, 0.0


@inlined
def fitted(length: float, remaining: float, first_trial: bool) -> float:
    """Adjust a length so that it leaves no sliver before the middle of the interval."""
    if length >= remaining or (first_trial and length >= _SAFETY * remaining):
        return remaining
    return min(length, 0.5 * remaining)


@inlined
def shrinking(excess: float, count: int) -> float:
    """Return the factor on the length of a panel of `count` nodes whose tail was too large."""
    factor = _SAFETY * excess ** (-2.0 / count)
    return min(max(factor, _MOST_SHRINKING), _LEAST_SHRINKING)


@inlined
def growth(excess: float, count: int, last_growth: float, was_shortened: bool) -> float:
    """Return the factor from an accepted panel's length to the next one's.

    Lengths fall geometrically towards a singularity and rise away from it, so half of the last
    change is carried on. The power of `excess` is 3/4 of the ideal, since the tail is irregular.
    """
    factor = _SAFETY * excess ** (-1.5 / count) if excess > 0 else _MOST_GROWTH
    if was_shortened:
        return min(factor, 1.0)
    return min(min(factor, _MOST_GROWTH) * math.sqrt(last_growth), _MOST_GROWTH)
