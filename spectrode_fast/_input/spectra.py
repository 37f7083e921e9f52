"""Lists of eigenvalues and symmetric matrices, with the rounding round zero that they carry."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._base.precision import EPS, SINGLE_EPS
from .._base.types import Floats, Numbers
from . import checks, limits

# Rounding scatters a null space to both sides of 0. If just two values show it, the positive one is
# more than this many times the negative one in 0.6% of draws.
_SCATTER = 100
# Each value is as likely on either side, so more than this many lie beyond the most negative one in
# 0.2% of draws. A longer run is a bulk of small eigenvalues.
_MOST_BEYOND = 8
# Any number of values may be rounding, if they are within this multiple of it; a round value.
CLEARLY_NULL = 3.0
# A null space is set off from the rest by at least this ratio. Between neighbours of a spectrum
# that only runs down into the rounding, the ratio is near 1.
_CLEAR_GAP = 4
# Two round lengths that decide only the speed.
_LONGEST_SHORTCUT = 20_000  # for `distinct_positive`
_SHORTEST_PRESORTED = 1000  # from here on, it pays to look whether a list is already sorted
_MATRIX_HINT = "; for a covariance matrix, use PSD.from_covariance"


def precision(array: Numbers) -> float:
    """Return the machine epsilon that an array was computed with, by its type."""
    is_single = array.dtype.kind in "fc" and np.finfo(array.dtype).bits <= 32
    return SINGLE_EPS if is_single else EPS


def shown_precision(array: Numbers) -> float:
    """Like `precision`, but single too for doubles that hold only singles, as after a cast."""
    if array.dtype.kind in "fc":
        with np.errstate(over="ignore"):
            as_singles = array.astype(np.complex64 if array.dtype.kind == "c" else np.float32)
        if np.array_equal(as_singles, array):
            return SINGLE_EPS
    return EPS


def _rounding_bound(values: Floats, original: Numbers) -> float:
    """Return how far rounding can move p eigenvalues: p eps times the largest.

    That is the usual tolerance for a rank, as in `numpy.linalg.matrix_rank`. eps is the precision
    of the `original` input. Two round limits apply: p counts as at least 4, and no more than a
    thousandth of the largest is ever taken for rounding.
    """
    relative_bound = max(values.size, 4) * shown_precision(original)
    return min(relative_bound, 1e-3) * max(float(values.max()), 0.0)


def _without_rounding(values: Floats, *, rounding: float, bound: float) -> Floats:
    """Remove the rounding round 0 from eigenvalues.

    They show that it reaches the size `rounding`, and it cannot exceed `bound`. Values of about
    that size are a null space if a clear gap sets them off from the rest, and become 0. With no
    such gap they are only too small to resolve, and are raised to the rounding.
    """
    largest = float(values.max())
    # The levels at which a null space could end: the rounding itself, and each value above it.
    levels = np.sort(np.append(values[values > rounding], rounding))
    n_scattered = int(np.count_nonzero(levels <= min(_SCATTER * rounding, bound)))
    n_scattered = min(n_scattered, 1 + _MOST_BEYOND)
    # That limit on the number does not hold close to the rounding, nor below p eps: double
    # precision rounds by that much, even where a constant column shows far less.
    unresolved = max(CLEARLY_NULL * rounding, values.size * EPS * largest)
    n_unresolved = int(np.count_nonzero(levels <= min(unresolved, bound)))
    n_candidates = min(max(n_scattered, n_unresolved), levels.size - 1)

    # Take the widest gap above a candidate. At first, gaps below double precision do not count.
    for resolution in EPS * largest, rounding:
        with np.errstate(over="ignore"):
            gaps = levels[1 : n_candidates + 1] / np.maximum(levels[:n_candidates], resolution)
        if gaps.max(initial=0.0) >= _CLEAR_GAP:
            return np.where(values <= levels[np.argmax(gaps)], 0.0, values)

    # Negative values are raised past the exact zeros, so a sorted list must be sorted again.
    raised = np.where(values == 0, 0.0, np.maximum(values, rounding))
    return np.sort(raised) if _is_ascending(values) else raised


def _is_ascending(values: Floats) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def _checked(name: str, original: Numbers, *, ascending: bool) -> tuple[Floats, float]:
    """Return a copy of eigenvalues that are negative by no more than rounding, and the least."""
    limits.require(original.size, limits.ATOMS, f"the number of eigenvalues in {name}")
    values = original.astype(np.float64)
    if values.size == 0:
        return values, 0.0
    if ascending:
        # Long spectra often come sorted, and looking costs far less than sorting.
        if values.size < _SHORTEST_PRESORTED or not _is_ascending(values):
            values.sort()  # NaN sorts last
        least = values[0]
        largest = values[-1]
    else:
        least = values.min()
        largest = values.max()
    if not (least >= 0 and largest < math.inf):
        checks.reject(name, original, ~np.isfinite(original), "finite")
        checks.reject(name, original, original < -_rounding_bound(values, original), "non-negative")
    return values, float(least)


def eigenvalues(
    name: str, value: object, *, ascending: bool = False, hint: str = _MATRIX_HINT
) -> Floats:
    """Return a checked copy of a list of eigenvalues, with rounding round zero removed."""
    original = checks.vector(name, value, hint)
    values, least = _checked(name, original, ascending=ascending)
    if least < 0:
        return _without_rounding(values, rounding=-least, bound=_rounding_bound(values, original))
    return values


def sample_eigenvalues(name: str, value: object, n: float, hint: str) -> Floats:
    """Like `eigenvalues`, ascending, for a covariance of n samples.

    Its rank is at most n, so the other values show the rounding whatever their sign.
    """
    original = checks.vector(name, value, hint)
    values, least = _checked(name, original, ascending=True)
    if values.size == 0:
        raise ValueError(f"{name} is empty")
    if values.size < n and least >= 0:
        return values
    bound = _rounding_bound(values, original)
    n_null = max(values.size - math.ceil(n), 0)
    largest_null = float(values[:n_null].max(initial=0.0))
    # These must be 0, so they are refused only if they show in the first half of the digits.
    if largest_null > max(bound, math.sqrt(precision(original)) * values[-1]):
        raise ValueError(
            f"{name} has more than n = {n:g} positive values, which no sample covariance has: the "
            f"next largest is {largest_null:.6g}"
        )
    rounding = max(-least, largest_null)
    # Centring may have cost a rank that n does not show, and left rounding in its place.
    if values.size >= n and values[n_null] <= bound:
        rounding = max(rounding, float(values[n_null]))
    if rounding > 0:
        values = _without_rounding(values, rounding=rounding, bound=bound)
    values[:n_null] = 0.0
    return values


def distinct_positive(value: object) -> Floats | None:
    """Return a sorted copy of a short, plain array of distinct positive doubles, or else None.

    This is a shortcut for the commonest input, past the general checks.
    """
    if not (checks.is_flat(value) and 0 < value.size <= _LONGEST_SHORTCUT):
        return None
    values = value.copy()
    n_steps = values.size - 1
    if np.count_nonzero(values[1:] > values[:-1]) < n_steps:
        values.sort()
        if np.count_nonzero(values[1:] > values[:-1]) < n_steps:  # a tie, or NaN
            return None
    return values if values.item(0) > 0 and values.item(-1) < math.inf else None


def symmetric_matrix(name: str, value: object) -> Numbers:
    """Return the symmetric or Hermitian part of a checked matrix, in double precision.

    The matrix must be symmetric to half the digits of its precision.
    """
    matrix = checks.finite_matrix(name, value, allow_complex=True)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square, got shape {matrix.shape}")
    eps = shown_precision(matrix)
    matrix = matrix.astype(np.complex128 if matrix.dtype.kind == "c" else np.float64)
    asymmetry = abs(matrix - matrix.conj().T)
    if asymmetry.max() > math.sqrt(eps) * abs(matrix).max():
        i, j = np.unravel_index(np.argmax(asymmetry), asymmetry.shape)
        raise ValueError(
            f"{name} must be symmetric, got {matrix[i, j]} at ({i}, {j}) and {matrix[j, i]} at "
            f"({j}, {i})"
        )
    return matrix / 2 + matrix.conj().T / 2


def semidefinite(name: str, values: Floats, matrix: ArrayLike) -> Floats:
    """Check the ascending eigenvalues of a matrix, and remove rounding round zero."""
    if values[0] < 0:
        bound = _rounding_bound(values, np.asarray(matrix))
        if values[0] < -bound:
            raise ValueError(
                f"{name} must be positive semi-definite, got the eigenvalue {values[0]}"
            )
        return _without_rounding(values, rounding=-float(values[0]), bound=bound)
    return values
