"""Lists of eigenvalues and symmetric matrices, with the rounding round zero that they carry."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import checks, limits
from .checks import Floats

_EPS = 2.0**-52
_SHORT = 20_000
_MATRIX_HINT = "; for a covariance matrix, use PSD.from_covariance"


def precision(array: NDArray[Any]) -> float:
    """Return the machine epsilon that an array was computed with."""
    single = array.dtype.kind in "fc" and np.finfo(array.dtype).bits <= 32
    return 2.0**-23 if single else _EPS


def eigenvalues(
    name: str, value: Any, *, ascending: bool = False, hint: str = _MATRIX_HINT
) -> Floats:
    """Return a checked copy of a list of eigenvalues, with rounding round zero removed."""
    given = checks.vector(name, value, hint)
    limits.require(given.size, limits.ATOMS, f"the number of eigenvalues in {name}")
    values = given.astype(np.float64)
    if values.size == 0:
        return values
    # Long spectra often come sorted, and looking costs far less than sorting.
    if ascending and (values.size < 1000 or not (values[1:] >= values[:-1]).all()):
        values.sort()  # NaN sorts last
    least, largest = (values[0], values[-1]) if ascending else (values.min(), values.max())
    if not (least >= 0 and largest < math.inf):
        checks.reject(name, given, ~np.isfinite(given), "finite")
        # A negative value shows how large the rounding is, so positive ones that small go too.
        rounding = max(values.size, 4) * precision(given)
        rounding = min(rounding, 1e-3) * max(largest, 0.0)
        checks.reject(name, given, given < -rounding, "non-negative")
        values[values <= rounding] = 0.0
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
    eps = precision(matrix)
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
        rounding = max(values.size, 4) * precision(np.asarray(given)) * values[-1]
        if values[0] < -rounding:
            raise ValueError(
                f"{name} must be positive semi-definite, got the eigenvalue {values[0]}"
            )
        values = np.where(values <= max(values.size * _EPS * values[-1], -2 * values[0]), 0, values)
    return values
