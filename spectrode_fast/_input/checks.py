"""Turn what callers pass into what kernels take, or say what is wrong with it."""

import math
import numbers
import sys
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

_DOUBLE = np.dtype(np.float64)


class _Missing(TypeError, ValueError):
    """pandas' <NA> is both no number and a bad value, and callers catch it as either."""


def _place(index: tuple[Any, ...]) -> str:
    if len(index) == 2:
        return f" at row {index[0]}, column {index[1]}"
    return f" at index {', '.join(map(str, index))}" if index else ""


def is_missing(item: Any) -> bool:
    """Say whether an object is None or one of pandas' marks for a missing value."""
    return item is None or type(item).__name__ in ("NAType", "NaTType")


def _from_objects(name: str, array: NDArray[Any], allow_missing: bool) -> NDArray[Any]:
    kinds = set(map(type, array.flat))
    if not all(issubclass(kind, numbers.Number | np.bool_) for kind in kinds):
        array = array.copy()
        for index, item in np.ndenumerate(array):
            if allow_missing and is_missing(item):
                array[index] = math.nan
            elif item is not None and is_missing(item):
                raise _Missing(f"{name} has the missing value {item!r}{_place(index)}")
            elif not isinstance(item, numbers.Number | np.bool_):
                raise TypeError(f"{name} must hold numbers, got {item!r:.80}{_place(index)}")
    has_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    return array.astype(np.complex128 if has_complex else np.float64)


def refuse_sparse(name: str, value: Any) -> None:
    """Refuse a SciPy sparse matrix, which NumPy would take for a single object."""
    if hasattr(type(value), "toarray"):
        raise TypeError(f"{name} is sparse, and dense data are required: pass {name}.toarray()")


def numeric(
    name: str, value: Any, *, allow_complex: bool = False, allow_missing: bool = False
) -> NDArray[Any]:
    """Return `value` as an array of numbers, which may be the caller's own.

    With `allow_missing`, masked entries and the like become NaN.
    """
    if type(value) is not np.ndarray:
        refuse_sparse(name, value)
        if "numpy.ma" in sys.modules and np.ma.isMaskedArray(value) and np.ma.is_masked(value):
            if not allow_missing:
                where = _place(tuple(np.argwhere(np.ma.getmaskarray(value))[0]))
                raise ValueError(f"{name} has masked or missing entries, first{where}")
            value = np.where(value.mask, np.nan, value.data)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "O":
        array = _from_objects(name, array, allow_missing)
    if array.dtype.kind == "c" and not allow_complex:
        worst = array.flat[np.argmax(abs(array.imag))] if array.size else array.dtype
        raise TypeError(f"{name} must be real, got the complex value {worst}")
    if array.dtype.kind not in "fiubc":
        raise TypeError(f"{name} must hold numbers, got {value!r:.80}")
    return array


def is_flat(value: Any) -> bool:
    """Say whether `flat` would have nothing to do."""
    plain = type(value) is np.ndarray and value.dtype == _DOUBLE and value.ndim == 1
    return plain and value.flags.carray


def flat(array: NDArray[Any], dtype: type = np.float64) -> NDArray[Any]:
    """Return the entries as the one kind of array that kernels are compiled for."""
    result: NDArray[Any] = np.ascontiguousarray(array, dtype=dtype).reshape(-1)
    return result if result.flags.writeable and result.flags.aligned else result.copy()


def vector(name: str, value: Any, hint: str = "") -> NDArray[Any]:
    """Return a scalar, a row or a column as a 1-D real array, which may be the caller's own."""
    array = numeric(name, value)
    if array.ndim == 1:
        return array
    if array.size and array.size != max(array.shape, default=1):
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}{hint}")
    return array.reshape(-1)


def reject(name: str, array: NDArray[Any], bad: NDArray[np.bool_], rule: str) -> None:
    """Raise for the first entry that `bad` marks, if there is one."""
    if bad.any():
        index = np.unravel_index(np.argmax(bad), bad.shape)
        where = f" at index {', '.join(map(str, index))}" if index else ""
        raise ValueError(f"{name} must be {rule}, got {array[index]}{where}")


def finite_matrix(
    name: str, value: Any, *, allow_complex: bool = False, if_nan: str = ""
) -> NDArray[Any]:
    """Return a non-empty 2-D array of finite numbers, which may be the caller's own."""
    array = numeric(name, value, allow_complex=allow_complex)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty 2-D array, got shape {array.shape}")
    finite = np.isfinite(array)
    if not finite.all():
        row, column = np.unravel_index(np.argmin(finite), finite.shape)
        shown, hint = ("NaN", if_nan) if np.isnan(array[row, column]) else (array[row, column], "")
        raise ValueError(f"{name} must be finite, got {shown} at row {row}, column {column}{hint}")
    return array


def real_number(name: str, value: Any) -> float:
    """Return one real number as a float."""
    if type(value) is float:
        return value
    array = numeric(name, value)
    if array.ndim > 0 or array.dtype.kind == "b":
        raise TypeError(f"{name} must be one number, got {value!r:.80}")
    return float(array)


def positive_number(name: str, value: Any) -> float:
    """Return one positive, finite number as a float."""
    number = value if type(value) is float else real_number(name, value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {number}")
    return number


def level(name: str, value: Any) -> float:
    """Return the level of a test."""
    number = real_number(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {number}")
    return number


def whole_number(name: str, value: Any, least: int) -> int:
    """Return one whole number, no less than `least`. A float such as 1e6 serves."""
    number = real_number(name, value)
    if not (number.is_integer() and number >= least):
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value}")
    return int(number)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return one of a few strings."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def call_vectorised(name: str, function: Callable[..., Any], *points: NDArray[Any]) -> NDArray[Any]:
    """Call a user's function on copies of 1-D arrays, and return one number for each point."""
    if not callable(function):
        raise TypeError(f"{name} must be callable, got {function!r:.80}")
    kind = "complex" if points[0].dtype.kind == "c" else "real"
    try:
        with np.errstate(all="ignore"):
            result = function(*(array.copy() for array in points))
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be {'analytic and ' if kind == 'complex' else ''}vectorised: given an "
            f"array of {kind} numbers it raised {type(error).__name__}: {error}"
        ) from error
    values = numeric(f"the result of {name}", result, allow_complex=True)
    if values.shape not in ((), points[0].shape):
        raise ValueError(
            f"{name} must return one value for each of its {points[0].size} points, "
            f"got shape {values.shape}"
        )
    dtype = np.complex128 if values.dtype.kind == "c" else np.float64
    return np.broadcast_to(values.astype(dtype), points[0].shape)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return a view that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view
