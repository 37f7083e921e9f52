"""Lists of eigenvalues and symmetric matrices, with the rounding round zero that they carry."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from . import checks, limits

_EPS = 2.0**-52
_SINGLE_EPS = 2.0**-23
_SHORT = 20_000
# Rounding scatters a null space to both sides of 0. If just two values show it, the positive one is
# more than this many times the negative one in 0.6% of draws.
_SCATTER = 100
# Each value is as likely on either side, so more than this many lie beyond the most negative one in
# 0.2% of draws. A longer run is a bulk of small eigenvalues.
_MOST_BEYOND = 8
# A null space is set off from the rest by at least this ratio. Between neighbours of a spectrum
# that only runs down into the rounding, the ratio is near 1.
_CLEAR_GAP = 4
_MATRIX_HINT = "; for a covariance matrix, use PSD.from_covariance"


def precision(array: NDArray[Any]) -> float:
    """Return the machine epsilon that an array was computed with."""
    single = array.dtype.kind in "fc" and np.finfo(array.dtype).bits <= 32
    return _SINGLE_EPS if single else _EPS


def shown_precision(array: NDArray[Any]) -> float:
    """Like `precision`, but single too for doubles that hold only singles, as after a cast."""
    if array.dtype.kind in "fc":
        with np.errstate(over="ignore"):
            single = array.astype(np.complex64 if array.dtype.kind == "c" else np.float32)
        if np.array_equal(single, array):
            return _SINGLE_EPS
    return _EPS


def _largest_rounding(values: Floats, given: NDArray[Any]) -> float:
    """Return how far rounding can move the eigenvalues of `given`: p eps times the largest."""
    share = max(values.size, 4) * shown_precision(given)
    return min(share, 1e-3) * max(float(values.max()), 0.0)


def _without_rounding(values: Floats, shown: float, largest_rounding: float) -> Floats:
    """Remove the rounding round 0 from eigenvalues, which show that it reaches the size `shown`.

    Values of about that size are a null space if a clear gap sets them off from the rest, and
    become 0. With no such gap they are only too small to resolve, and are raised to the rounding.
    """
    largest = float(values.max())
    ladder = np.sort(np.append(values[values > shown], shown))
    scattered = np.count_nonzero(ladder <= min(_SCATTER * shown, largest_rounding))
    # Double precision rounds by up to p eps, even where a dead column shows far less.
    unresolved = np.count_nonzero(ladder <= min(values.size * _EPS * largest, largest_rounding))
    doubtful = min(max(min(int(scattered), 1 + _MOST_BEYOND), int(unresolved)), ladder.size - 1)
    for resolution in _EPS * largest, shown:
        with np.errstate(over="ignore"):
            gaps = ladder[1 : doubtful + 1] / np.maximum(ladder[:doubtful], resolution)
        if gaps.max(initial=0.0) >= _CLEAR_GAP:
            return np.where(values <= ladder[np.argmax(gaps)], 0.0, values)
    raised = np.where(values == 0, 0.0, np.maximum(values, shown))
    return np.sort(raised) if (values[1:] >= values[:-1]).all() else raised


def _checked(name: str, given: NDArray[Any], *, ascending: bool) -> tuple[Floats, float]:
    """Return a copy of eigenvalues that are negative by no more than rounding, and the least."""
    limits.require(given.size, limits.ATOMS, f"the number of eigenvalues in {name}")
    values = given.astype(np.float64)
    if values.size == 0:
        return values, 0.0
    # Long spectra often come sorted, and looking costs far less than sorting.
    if ascending and (values.size < 1000 or not (values[1:] >= values[:-1]).all()):
        values.sort()  # NaN sorts last
    least, largest = (values[0], values[-1]) if ascending else (values.min(), values.max())
    if not (least >= 0 and largest < math.inf):
        checks.reject(name, given, ~np.isfinite(given), "finite")
        checks.reject(name, given, given < -_largest_rounding(values, given), "non-negative")
    return values, float(least)


def eigenvalues(
    name: str, value: Any, *, ascending: bool = False, hint: str = _MATRIX_HINT
) -> Floats:
    """Return a checked copy of a list of eigenvalues, with rounding round zero removed."""
    given = checks.vector(name, value, hint)
    values, least = _checked(name, given, ascending=ascending)
    if least < 0:
        return _without_rounding(values, -least, _largest_rounding(values, given))
    return values


def sample_eigenvalues(name: str, value: Any, n: float, hint: str) -> Floats:
    """Like `eigenvalues`, ascending, for a covariance of n samples.

    Its rank is at most n, so the other values show the rounding whatever their sign.
    """
    given = checks.vector(name, value, hint)
    values, least = _checked(name, given, ascending=True)
    if values.size == 0:
        raise ValueError(f"{name} is empty")
    if values.size < n and least >= 0:
        return values
    rounding = _largest_rounding(values, given)
    n_null = max(values.size - math.ceil(n), 0)
    largest_null = float(values[:n_null].max(initial=0.0))
    if largest_null > max(rounding, math.sqrt(precision(given)) * values[-1]):
        raise ValueError(
            f"{name} has more than n = {n:g} positive values, which no sample covariance has: the "
            f"next largest is {largest_null:.6g}"
        )
    shown = max(-least, largest_null)
    # Centring may have cost a rank that n does not show, and left rounding in its place.
    if values.size >= n and values[n_null] <= rounding:
        shown = max(shown, float(values[n_null]))
    if shown > 0:
        values = _without_rounding(values, shown, rounding)
    values[:n_null] = 0.0
    return values


def distinct_positive(value: Any) -> Floats | None:
    """Return a sorted copy of a short, plain array of distinct positive doubles, or else None."""
    if not (checks.is_flat(value) and 0 < value.size <= _SHORT):
        return None
    values, steps = value.copy(), value.size - 1
    if np.count_nonzero(values[1:] > values[:-1]) < steps:
        values.sort()
        if np.count_nonzero(values[1:] > values[:-1]) < steps:
            return None
    return values if values.item(0) > 0 and values.item(-1) < math.inf else None


def symmetric_matrix(name: str, value: Any) -> NDArray[Any]:
    """Return a checked symmetric or Hermitian matrix, in single or double precision as given."""
    matrix = checks.finite_matrix(name, value, allow_complex=True)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square, got shape {matrix.shape}")
    eps = shown_precision(matrix)
    matrix = matrix.astype(np.complex128 if matrix.dtype.kind == "c" else np.float64)
    skew = abs(matrix - matrix.conj().T)
    if skew.max() > math.sqrt(eps) * abs(matrix).max():
        i, j = np.unravel_index(np.argmax(skew), skew.shape)
        raise ValueError(
            f"{name} must be symmetric, got {matrix[i, j]} at ({i}, {j}) and {matrix[j, i]} at "
            f"({j}, {i})"
        )
    return matrix / 2 + matrix.conj().T / 2


def semidefinite(name: str, values: Floats, given: Any) -> Floats:
    """Check the ascending eigenvalues of the matrix `given`, and remove rounding round zero."""
    if values[0] < 0:
        rounding = _largest_rounding(values, np.asarray(given))
        if values[0] < -rounding:
            raise ValueError(
                f"{name} must be positive semi-definite, got the eigenvalue {values[0]}"
            )
        return _without_rounding(values, -float(values[0]), rounding)
    return values
