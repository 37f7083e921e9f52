"""NumPy's files, and the choice among the named arrays of any file."""

import io
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.types import Numbers
from .cells import cell_text, thinned
from .request import MOST_NAMES_SHOWN, Request
from .source import require_size
from .table import Contents


class Variable(NamedTuple):
    """An entry of a file: an array of real numbers, or the reason why it is none."""

    shape: tuple[int, ...] = ()
    load: Callable[[], Numbers] | None = None
    problem: str = ""
    may_be_the_data: bool = True  # though it cannot be read


TEXT = Variable(problem="text", may_be_the_data=False)
EMPTY = Variable(problem="empty", may_be_the_data=False)


def describe(shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], Numbers]) -> Variable:
    """Judge an array without loading it."""
    if dtype.kind in "SUMm":  # strings, dates and durations
        return TEXT
    if 0 in shape:
        return EMPTY
    if dtype.kind not in "fiub":
        is_complex = dtype.kind == "c" or "imag" in (dtype.names or ())  # as HDF5 stores it
        problem = "complex" if is_complex else str(dtype)
        return Variable(problem=f"{problem}: save real numbers")
    if len(shape) > 2:
        return Variable(problem=f"of {len(shape)} dimensions: reshape it to samples by features")
    return Variable(shape, load)


def _as_floats(matrix: Numbers) -> Numbers:
    """Convert to double precision. Shorter floats stay, as their type tells of their rounding."""
    if matrix.dtype.kind == "f" and matrix.itemsize <= 8:
        return matrix
    with np.errstate(over="ignore", under="ignore"):
        values = matrix.astype(np.float64)
    is_lost = np.isfinite(matrix) & (np.isinf(values) | ((values == 0) & (matrix != 0)))
    if is_lost.any():
        row, column = np.argwhere(is_lost)[0] + 1
        raise ValueError(f"row {row}, column {column}: beyond the range of doubles: rescale it")
    return values


def array_contents(array: Numbers) -> Contents:
    """Return an array of real numbers as a table."""
    if array.dtype.kind not in "fiub" or array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"expected real numbers in one or two dimensions, got {array.dtype} {array.shape}"
        )
    values = _as_floats(array.reshape(len(array), -1))
    every_column = list(range(values.shape[1]))
    return Contents(
        names=[""] * len(every_column),
        skipped={},
        row_places=np.arange(1, len(values) + 1),
        row_unit="row",
        numbers=lambda columns: values if columns == every_column else values[:, columns],
        labels=lambda j: list(map(cell_text, values[:, j].tolist())),
        preview=lambda j: [cell_text(float(values[i, j])) for i in thinned(range(len(values)))],
        typed_times={},
    )


def choose_array(variables: dict[str, Variable], request: Request) -> Contents:
    """Read the only matrix, or else the only vector, unless the data may be in what is unread."""

    def mention(name: str) -> str:
        return f"{name!r} ({variables[name].problem})" if variables[name].problem else repr(name)

    def preference(name: str) -> tuple[int, bool]:
        """A matrix comes before a vector, and then a variable before the field of a struct."""
        n_dimensions = sum(length > 1 for length in variables[name].shape)
        return n_dimensions, "." not in name

    readable = [name for name, variable in variables.items() if variable.load]
    unreadable = [name for name in variables if name not in readable]
    refused = [name for name in unreadable if name in request.tables[-1:] or not readable]
    if refused:
        shown = ", ".join(map(mention, refused[:MOST_NAMES_SHOWN]))
        raise ValueError(f"no matrix of numbers is in {shown}")

    best = max(map(preference, readable), default=(0, False))
    likely = [name for name in readable if preference(name) == best]
    has_matrix = best[0] == 2
    rivals = [name for name in unreadable if variables[name].may_be_the_data]
    if rivals and not has_matrix and not request.tables:
        raise ValueError(
            f"{mention(rivals[0])} cannot be read. If {likely[0]!r} holds the data, "
            "choose it with --table"
        )
    chosen = request.choose("array", readable, likely)
    request.report_choice("array", chosen, [mention(name) for name in variables if name != chosen])
    variable = variables[chosen]
    assert variable.load is not None
    require_size(8 * math.prod(variable.shape), packed=True)  # as doubles
    return array_contents(variable.load())


def read_npy(raw: bytes, request: Request) -> Contents:
    """Read the file of one array."""
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
    except Exception as error:  # a damaged header raises nearly anything
        raise ValueError(f"not a .npy file of numbers: {error}") from None
    return array_contents(array)


def read_npz(raw: bytes, request: Request) -> Contents:
    """Read an archive of arrays."""
    variables = {}
    with np.load(io.BytesIO(raw), allow_pickle=False) as archive:
        requested = [name for name in request.tables[-1:] if name in archive]
        for name in requested or archive:
            try:
                array = archive[name]
            except ValueError:
                variables[name] = Variable(problem="pickled or damaged: save it as floats")
            else:
                variables[name] = describe(array.shape, array.dtype, array.view)
    return choose_array(variables, request)
