"""Turn what callers pass into what kernels take, or say what is wrong with it.

`name` is the argument's name, for the message. NumPy's kinds of type are "f" for floats, "c" for
complex numbers, "i" and "u" for integers, "b" for booleans and "O" for objects.
"""

import math
import numbers
import sys
from collections.abc import Callable, Collection
from typing import TypeGuard

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats, Mask, Numbers, Whole

_DOUBLE = np.dtype(np.float64)


class _MissingValueError(TypeError, ValueError):
    """pandas' <NA> is both no number and a bad value, and callers catch it as either."""


def _at_index(index: tuple[Whole, ...]) -> str:
    """Word the position of an entry, for a message. A scalar has none."""
    return f" at index {', '.join(map(str, index))}" if index else ""


def _place(index: tuple[Whole, ...]) -> str:
    """Like `_at_index`, but by row and column in a matrix."""
    if len(index) == 2:
        return f" at row {index[0]}, column {index[1]}"
    return _at_index(index)


def is_missing(item: object) -> bool:
    """Say whether an object is None or one of pandas' marks for a missing value."""
    return item is None or type(item).__name__ in ("NAType", "NaTType")


def _from_objects(name: str, array: NDArray[np.object_], *, allow_missing: bool) -> Numbers:
    """Convert an array of Python objects to doubles, or name the first that is no number."""
    classes = set(map(type, array.flat))
    if not all(issubclass(cls, numbers.Number | np.bool_) for cls in classes):
        array = array.copy()
        for index, item in np.ndenumerate(array):
            if allow_missing and is_missing(item):
                array[index] = math.nan
            elif item is not None and is_missing(item):
                raise _MissingValueError(f"{name} has the missing value {item!r}{_place(index)}")
            elif not isinstance(item, numbers.Number | np.bool_):
                raise TypeError(f"{name} must hold numbers, got {item!r:.80}{_place(index)}")
    has_complex = any(issubclass(cls, complex | np.complexfloating) for cls in classes)
    return array.astype(np.complex128 if has_complex else np.float64)


def refuse_sparse(name: str, value: object) -> None:
    """Refuse a SciPy sparse matrix, which NumPy would take for a single object."""
    if hasattr(type(value), "toarray"):
        raise TypeError(f"{name} is sparse, and dense data are required: pass {name}.toarray()")


def _without_mask(name: str, value: object, *, allow_missing: bool) -> object:
    """Put NaN in the masked entries of a masked array, or refuse them. Pass other values on."""
    # If numpy.ma was never imported, the value is none of its arrays, and the import is saved.
    if "numpy.ma" not in sys.modules:
        return value
    if not (isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value)):
        return value
    if not allow_missing:
        first = tuple(np.argwhere(np.ma.getmaskarray(value))[0])
        raise ValueError(f"{name} has masked or missing entries, first{_place(first)}")
    return np.where(value.mask, np.nan, value.data)


def numeric(
    name: str, value: object, *, allow_complex: bool = False, allow_missing: bool = False
) -> Numbers:
    """Return `value` as an array of numbers, which may be the caller's own.

    With `allow_missing`, masked entries and the like become NaN.
    """
    if type(value) is not np.ndarray:
        refuse_sparse(name, value)
        value = _without_mask(name, value, allow_missing=allow_missing)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "O":
        array = _from_objects(name, array, allow_missing=allow_missing)
    if array.dtype.kind == "c" and not allow_complex:
        example = array.flat[np.argmax(abs(array.imag))] if array.size else array.dtype
        raise TypeError(f"{name} must be real, got the complex value {example}")
    if array.dtype.kind not in "fiubc":
        raise TypeError(f"{name} must hold numbers, got {value!r:.80}")
    return array


def is_flat(value: object) -> TypeGuard[Floats]:
    """Say whether `flat` would have nothing to do."""
    return (
        type(value) is np.ndarray
        and value.dtype == _DOUBLE
        and value.ndim == 1
        and value.flags.carray  # contiguous, aligned and writeable
    )


def flat(array: Numbers, dtype: type = np.float64) -> Numbers:
    """Return the entries as the one kind of array that kernels are compiled for.

    That is 1-D, contiguous, aligned and writeable. Any other kind would compile them again.
    """
    result: Numbers = np.ascontiguousarray(array, dtype=dtype).reshape(-1)
    return result if result.flags.writeable and result.flags.aligned else result.copy()


def vector(name: str, value: object, hint: str = "") -> Numbers:
    """Return a scalar, a row or a column as a 1-D real array, which may be the caller's own.

    `hint` ends the message that refuses a matrix.
    """
    array = numeric(name, value)
    if array.ndim == 1:
        return array
    if array.size and array.size != max(array.shape, default=1):
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}{hint}")
    return array.reshape(-1)


def reject(name: str, array: Numbers, bad: Mask, rule: str) -> None:
    """Raise for the first entry that `bad` marks, if there is one."""
    if bad.any():
        index = np.unravel_index(np.argmax(bad), bad.shape)
        raise ValueError(f"{name} must be {rule}, got {array[index]}{_at_index(index)}")


def finite_matrix(
    name: str, value: object, *, allow_complex: bool = False, if_nan: str = ""
) -> Numbers:
    """Return a non-empty 2-D array of finite numbers, which may be the caller's own.

    `if_nan` ends the message that refuses a NaN.
    """
    array = numeric(name, value, allow_complex=allow_complex)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty 2-D array, got shape {array.shape}")
    finite = np.isfinite(array)
    if not finite.all():
        row, column = np.unravel_index(np.argmin(finite), finite.shape)
        entry = array[row, column]
        place = _place((row, column))
        if np.isnan(entry):
            raise ValueError(f"{name} must be finite, got NaN{place}{if_nan}")
        raise ValueError(f"{name} must be finite, got {entry}{place}")
    return array


def real_number(name: str, value: object) -> float:
    """Return one real number as a float."""
    if type(value) is float:
        return value
    array = numeric(name, value)
    if array.ndim > 0 or array.dtype.kind == "b":
        raise TypeError(f"{name} must be one number, got {value!r:.80}")
    return float(array)


def positive_number(name: str, value: object) -> float:
    """Return one positive, finite number as a float."""
    number = value if type(value) is float else real_number(name, value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {number}")
    return number


def level(name: str, value: object) -> float:
    """Return the significance level of a test."""
    number = real_number(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {number}")
    return number


def whole_number(name: str, value: object, least: int) -> int:
    """Return one whole number, no less than `least`. A float such as 1e6 serves."""
    number = real_number(name, value)
    if not (number.is_integer() and number >= least):
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value}")
    return int(number)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return one of a few strings."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def call_vectorised(name: str, function: Callable[..., object], *points: Numbers) -> Numbers:
    """Call a user's function on copies of 1-D arrays, and return one number for each point."""
    if not callable(function):
        raise TypeError(f"{name} must be callable, got {function!r:.80}")
    try:
        with np.errstate(all="ignore"):
            result = function(*(array.copy() for array in points))
    except (TypeError, ValueError) as error:
        is_complex = points[0].dtype.kind == "c"
        kind = "complex" if is_complex else "real"
        requirement = "analytic and vectorised" if is_complex else "vectorised"
        raise TypeError(
            f"{name} must be {requirement}: given an array of {kind} numbers it raised "
            f"{type(error).__name__}: {error}"
        ) from error
    values = numeric(f"the result of {name}", result, allow_complex=True)
    if values.shape not in ((), points[0].shape):
        raise ValueError(
            f"{name} must return one value for each of its {points[0].size} points, "
            f"got shape {values.shape}"
        )
    dtype = np.complex128 if values.dtype.kind == "c" else np.float64
    return np.broadcast_to(values.astype(dtype), points[0].shape)


def read_only(array: Numbers) -> Numbers:
    """Return a view that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view
