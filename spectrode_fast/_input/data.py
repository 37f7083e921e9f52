"""Data matrices: n samples by p features."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._base.precision import EPS
from .._base.types import Floats, Mask, Numbers, Whole
from . import checks, frames
from .frames import Data
from .frames import column_names as column_names
from .frames import labelled as labelled

_NAN_HINT = "; robust_covariance takes missing values"
_MOST_COPIED = 100_000  # entries; up to here, a copy is quicker than a second pass
_MOST_NAMED = 12  # columns in one message
# The range of the deviations. Their squares leave 28 decades of a double's range for sums.
_LEAST_DEVIATION = 1e-140
_GREATEST_DEVIATION = 1e140


def in_doubles(matrix: Numbers) -> Numbers:
    """Return numbers in double precision, which may be the caller's own."""
    return np.asarray(matrix, dtype=np.complex128 if matrix.dtype.kind == "c" else np.float64)


def data_matrix(X: Data, *, allow_complex: bool = False) -> Numbers:
    """Return a checked matrix in double precision, which may be the caller's own."""
    X = frames.features(X)
    return in_doubles(checks.finite_matrix("X", X, allow_complex=allow_complex, if_nan=_NAN_HINT))


def matrix_with_gaps(X: Data) -> Floats:
    """Return a checked real matrix in which NaN marks a gap. It may be the caller's own."""
    matrix = checks.numeric("X", frames.features(X), allow_missing=True)
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"X must be a non-empty 2-D array, got shape {matrix.shape}")
    finite = np.isfinite(matrix)
    if finite.all():
        return in_doubles(matrix)
    infinite = np.isinf(matrix)
    if infinite.any():
        row, column = np.argwhere(infinite)[0]
        raise ValueError(
            f"X must be finite, or NaN for a missing value, got {matrix[row, column]} at row "
            f"{row}, column {column}"
        )
    # R's NA is a signalling NaN, on which arithmetic warns. This puts a quiet one in its place.
    return in_doubles(np.where(finite, matrix, np.nan))


def _epsilon(dtype: object) -> float:
    """Return the machine epsilon of a NumPy or pandas type, once it is cast to double."""
    dtype = getattr(dtype, "numpy_dtype", dtype)
    if isinstance(dtype, np.dtype) and dtype.kind in "fc":
        return max(float(np.finfo(dtype).eps), EPS)
    return EPS


def column_precision(X: Data) -> Floats | float:
    """Return the machine epsilon of the data: one for each column, if X is a pandas frame."""
    if is_frame(X):
        dtypes = list(X.dtypes)
        epsilons = {dtype: _epsilon(dtype) for dtype in set(dtypes)}
        return np.array([epsilons[dtype] for dtype in dtypes])
    return _epsilon(np.asarray(frames.features(X)).dtype)


def is_frame(X: object) -> bool:
    """Say whether X is a pandas DataFrame."""
    return frames.is_pandas(X)


def name_columns(marked: Mask, names: Sequence[Hashable] | None) -> str:
    """List the marked columns, by label or by position, for a message."""
    positions = np.flatnonzero(marked).tolist()
    noun = "columns" if len(positions) > 1 else "column"
    listing = ", ".join(repr(names[j] if names else j) for j in positions[:_MOST_NAMED])
    if len(positions) > _MOST_NAMED:
        listing += f" and {len(positions) - _MOST_NAMED} more"
    return f"{noun} {listing}"


def is_symmetric(rows: Numbers) -> bool:
    """Say whether data look like a covariance or correlation matrix."""
    if not 1 < len(rows) == rows.shape[1]:
        return False
    tolerance = 1e-6 * abs(rows.diagonal()).max()  # some eight roundings in single precision
    # Row by row, so that ordinary data fail at the first.
    return all(abs(rows[k] - rows[:, k].conj()).max() <= tolerance for k in range(len(rows)))


def largest(rows: Numbers, axis: int | None = None) -> Any:
    """Return the greatest magnitude: one number, or an array along an axis.

    A large real matrix is not copied for that.
    """
    if rows.size < _MOST_COPIED or rows.dtype.kind == "c":
        return abs(rows).max(axis=axis)
    return np.maximum(rows.max(axis=axis), -rows.min(axis=axis))


def require_range(size: float) -> None:
    """Refuse data whose largest deviation is `size`, if its square would not be a double."""
    if size and not _LEAST_DEVIATION < size < _GREATEST_DEVIATION:
        raise ValueError(f"X varies by {size:.3g}, whose square is out of range: rescale it")


def degrees_of_freedom(n_samples: int, *, assume_centered: bool, ddof: Whole | None) -> int:
    """Return n_samples - ddof. By default ddof is 1, or 0 if the mean is known."""
    n_lost = int(not assume_centered) if ddof is None else checks.whole_number("ddof", ddof, 0)
    if n_samples == 1:
        raise ValueError("X has 1 sample, and a covariance needs at least 2: rows are samples")
    if n_lost >= n_samples:
        raise ValueError(f"ddof must be less than the {n_samples} samples, got {ddof}")
    return n_samples - n_lost


def centred(rows: Numbers, weights: Floats | None = None) -> tuple[Numbers, Numbers]:
    """Return the rows less their mean, and that mean. The `weights` sum to 1.

    The heaviest row is taken off first. That leaves a constant column exactly zero, and keeps the
    rounding of a large mean out of the result.
    """
    heaviest_row = rows[0 if weights is None else weights.argmax()]
    deviations = rows - heaviest_row
    offset = deviations.sum(axis=0) / len(rows) if weights is None else weights @ deviations
    deviations -= offset
    return deviations, heaviest_row + offset
