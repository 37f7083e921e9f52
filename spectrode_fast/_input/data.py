"""Data matrices: n samples by p features."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import checks
from .checks import Floats

_NAN_HINT = "; robust_covariance takes missing values"
_DOUBLE_EPS = 2.0**-52
_COPIED = 100_000  # entries; up to here, a copy is quicker than a second pass


def in_doubles(matrix: NDArray[Any]) -> NDArray[Any]:
    """Return numbers in double precision, which may be the caller's own."""
    return np.asarray(matrix, dtype=np.complex128 if matrix.dtype.kind == "c" else np.float64)


def data_matrix(X: Any, *, allow_complex: bool = False) -> NDArray[Any]:
    """Return a checked matrix in double precision, which may be the caller's own."""
    return in_doubles(checks.finite_matrix("X", X, allow_complex=allow_complex, if_nan=_NAN_HINT))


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
    return _epsilon(np.asarray(X).dtype)


def is_frame(X: Any) -> bool:
    """Say whether X is a pandas DataFrame. If pandas was never imported, it is not."""
    return isinstance(X, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def labelled(matrix: NDArray[Any], like: Any, *, square: bool) -> Any:
    """Give a result the labels of a DataFrame: its columns both ways, if `square`."""
    if not is_frame(like):
        return matrix
    index = like.columns if square else like.index
    return sys.modules["pandas"].DataFrame(matrix, index.copy(), like.columns.copy(), copy=False)


def column_names(X: Any) -> list[Any] | None:
    """Return the labels of a frame's columns."""
    return list(X.columns) if hasattr(type(X), "columns") else None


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


def degrees_of_freedom(samples: int, assume_centered: bool, ddof: checks.Whole | None) -> int:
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
