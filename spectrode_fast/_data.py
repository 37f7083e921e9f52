"""Data matrices: n samples by p features."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _checks


def data_matrix(X: Any, *, allow_complex: bool = False) -> NDArray[Any]:
    """Return a checked matrix in double precision, which may be the caller's own."""
    matrix = _checks.finite_matrix("X", X, allow_complex=allow_complex)
    return np.asarray(matrix, dtype=np.complex128 if matrix.dtype.kind == "c" else np.float64)


def centred(rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the rows less their mean, and that mean.

    The first row is taken off first. That leaves a constant column exactly zero, and keeps the
    rounding of a large mean out of the result.
    """
    result = rows - rows[0]
    rest = result.mean(axis=0)
    result -= rest
    return result, rows[0] + rest
