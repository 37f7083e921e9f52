"""Turn what callers pass into what kernels take, or say what is wrong with it."""

import importlib
import math
import numbers
from collections.abc import Callable, Collection
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
T = TypeVar("T", bound=type)


def public(cls: T) -> T:
    """Name a class by its public path, which is what pickles then store."""
    cls.__module__ = "spectrode_fast"
    return cls


@public
class AccuracyWarning(UserWarning):
    """A result missed its tolerance.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     esd = sf.spectrode([1.0], 0.5, tol=1e-20)
    >>> caught[0].category
    <class 'spectrode_fast.AccuracyWarning'>
    """


def numeric(name: str, value: Any, *, allow_complex: bool = False) -> NDArray[Any]:
    """Return `value` as an array of numbers, which may be the caller's own."""
    if type(value) is not np.ndarray and np.any(getattr(value, "_mask", False)):
        raise ValueError(f"{name} has masked or missing entries; remove or fill them")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "O":
        for item in array.flat:
            if not isinstance(item, numbers.Number):
                raise TypeError(f"{name} must hold numbers, got {item!r:.80}")
        has_complex = any(isinstance(item, complex | np.complexfloating) for item in array.flat)
        array = array.astype(np.complex128 if has_complex else np.float64)
    if array.dtype.kind == "c" and not allow_complex:
        worst = array.flat[np.argmax(abs(array.imag))] if array.size else array.dtype
        raise TypeError(f"{name} must be real, got the complex value {worst}")
    if array.dtype.kind not in "fiubc":
        raise TypeError(f"{name} must hold numbers, got {value!r:.80}")
    return array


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


def finite_matrix(name: str, value: Any, *, allow_complex: bool = False) -> NDArray[Any]:
    """Return a non-empty 2-D array of finite numbers, which may be the caller's own."""
    array = numeric(name, value, allow_complex=allow_complex)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty 2-D array, got shape {array.shape}")
    finite = np.isfinite(array)
    if not finite.all():
        row, column = np.unravel_index(np.argmin(finite), finite.shape)
        shown = "NaN" if np.isnan(array[row, column]) else array[row, column]
        raise ValueError(f"{name} must be finite, got {shown} at row {row}, column {column}")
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
    number = real_number(name, value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {number}")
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


def stored_version(state: dict[str, Any], kind: str, newest: int) -> None:
    """Refuse a pickle written by a later release."""
    if state.get("version") not in range(1, newest + 1):
        raise ValueError(
            f"this {kind} was stored in format {state.get('version')!r}, and this release reads "
            f"formats up to {newest}: upgrade spectrode_fast"
        )


def optional(module: str, package: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}: run `pip install {package}`, or install spectrode_fast "
            f"with its [{extra}] extra"
        ) from error
