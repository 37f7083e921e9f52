"""Data matrices: n samples by p features."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import checks


def data_matrix(X: Any, *, allow_complex: bool = False) -> NDArray[Any]:
    """Return a checked matrix in double precision, which may be the caller's own."""
    matrix = checks.finite_matrix("X", X, allow_complex=allow_complex)
    return np.asarray(matrix, dtype=np.complex128 if matrix.dtype.kind == "c" else np.float64)


def degrees_of_freedom(samples: int, assume_centered: bool, ddof: int | None) -> int:
    """Return the effective sample size."""
    lost = int(not assume_centered) if ddof is None else checks.whole_number("ddof", ddof, 0)
    if samples == 1:
        raise ValueError("X has 1 sample, and a covariance needs at least 2: rows are samples")
    if lost >= samples:
        raise ValueError(f"ddof must be less than the {samples} samples, got {ddof}")
    return samples - lost


def centred(rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the rows less their mean, and that mean.

    The first row is taken off first. That leaves a constant column exactly zero, and keeps the
    rounding of a large mean out of the result.
    """
    result = rows - rows[0]
    rest = result.mean(axis=0)
    result -= rest
    return result, rows[0] + rest
