"""Data matrices: n samples by p features."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats, Whole
from . import checks, frames
from .frames import column_names as column_names
from .frames import labelled as labelled

_NAN_HINT = "; robust_covariance takes missing values"
_DOUBLE_EPS = 2.0**-52
_COPIED = 100_000  # entries; up to here, a copy is quicker than a second pass


def in_doubles(matrix: NDArray[Any]) -> NDArray[Any]:
    """Return numbers in double precision, which may be the caller's own."""
    return np.asarray(matrix, dtype=np.complex128 if matrix.dtype.kind == "c" else np.float64)


def data_matrix(X: Any, *, allow_complex: bool = False) -> NDArray[Any]:
    """Return a checked matrix in double precision, which may be the caller's own."""
    X = frames.features(X)
    return in_doubles(checks.finite_matrix("X", X, allow_complex=allow_complex, if_nan=_NAN_HINT))


def matrix_with_gaps(X: Any) -> Floats:
    """Return a checked real matrix in which NaN marks a gap. It may be the caller's own."""
    given = checks.numeric("X", frames.features(X), allow_missing=True)
    if given.ndim != 2 or given.size == 0:
        raise ValueError(f"X must be a non-empty 2-D array, got shape {given.shape}")
    finite = np.isfinite(given)
    if finite.all():
        return in_doubles(given)
    if (infinite := np.isinf(given)).any():
        row, column = np.argwhere(infinite)[0]
        raise ValueError(
            f"X must be finite, or NaN for a missing value, got {given[row, column]} at row "
            f"{row}, column {column}"
        )
    # R's NA is a signalling NaN, on which arithmetic warns. This puts a quiet one in its place.
    return in_doubles(np.where(finite, given, np.nan))


def _epsilon(dtype: Any) -> float:
    dtype = getattr(dtype, "numpy_dtype", dtype)
    inexact = isinstance(dtype, np.dtype) and dtype.kind in "fc"
    return max(float(np.finfo(dtype).eps), _DOUBLE_EPS) if inexact else _DOUBLE_EPS


def column_precision(X: Any) -> Floats | float:
    """Return the machine epsilon of the data: one for each column, if X is a frame."""
    if is_frame(X):
        dtypes = list(X.dtypes)
        known = {dtype: _epsilon(dtype) for dtype in set(dtypes)}
        return np.array([known[dtype] for dtype in dtypes])
    return _epsilon(np.asarray(frames.features(X)).dtype)


def is_frame(X: Any) -> bool:
    """Say whether X is a pandas DataFrame."""
    return frames.is_pandas(X)


def name_columns(marked: NDArray[np.bool_], names: list[Any] | None) -> str:
    """List the marked columns, by label or by position, for a message."""
    found = np.flatnonzero(marked).tolist()
    shown = ", ".join(repr(names[j] if names else j) for j in found[:12])
    more = f" and {len(found) - 12} more" if len(found) > 12 else ""
    return f"column{'s' if len(found) > 1 else ''} {shown}{more}"


def is_symmetric(rows: NDArray[Any]) -> bool:
    """Say whether data look like a covariance or correlation matrix."""
    if not 1 < len(rows) == rows.shape[1]:
        return False
    allowed = 1e-6 * abs(rows.diagonal()).max()
    return all(abs(rows[k] - rows[:, k].conj()).max() <= allowed for k in range(len(rows)))


def largest(rows: NDArray[Any], axis: int | None = None) -> Any:
    """Return the greatest magnitude. A large real matrix is not copied for that."""
    if rows.size < _COPIED or rows.dtype.kind == "c":
        return abs(rows).max(axis=axis)
    return np.maximum(rows.max(axis=axis), -rows.min(axis=axis))


def require_range(size: float) -> None:
    """Refuse data whose largest deviation is `size`, if its square would not be a double."""
    if size and not 1e-140 < size < 1e140:
        raise ValueError(f"X varies by {size:.3g}, whose square is out of range: rescale it")


def degrees_of_freedom(samples: int, assume_centered: bool, ddof: Whole | None) -> int:
    """Return the effective sample size."""
    lost = int(not assume_centered) if ddof is None else checks.whole_number("ddof", ddof, 0)
    if samples == 1:
        raise ValueError("X has 1 sample, and a covariance needs at least 2: rows are samples")
    if lost >= samples:
        raise ValueError(f"ddof must be less than the {samples} samples, got {ddof}")
    return samples - lost


def centred(rows: NDArray[Any], shares: Floats | None = None) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the rows less their mean, and that mean. `shares` are weights that sum to 1.

    The heaviest row is taken off first. That leaves a constant column exactly zero, and keeps the
    rounding of a large mean out of the result.
    """
    first = rows[0 if shares is None else shares.argmax()]
    result = rows - first
    rest = result.sum(axis=0) / len(rows) if shares is None else shares @ result
    result -= rest
    return result, first + rest
