"""NumPy's files, and the choice among the named arrays of any file."""

import io
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .cells import spelled, spread
from .request import Request
from .source import require_size
from .table import Contents


class Variable(NamedTuple):
    """An entry of a file: an array of real numbers, or the reason why it is none."""

    shape: tuple[int, ...] = ()
    load: Callable[[], NDArray[Any]] | None = None
    problem: str = ""
    may_be_the_data: bool = True


TEXT = Variable(problem="text", may_be_the_data=False)
EMPTY = Variable(problem="empty", may_be_the_data=False)


def describe(shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], Any]) -> Variable:
    """Judge an array without loading it."""
    if dtype.kind in "SUMm":
        return TEXT
    if 0 in shape:
        return EMPTY
    if dtype.kind not in "fiub":
        problem = "complex" if dtype.kind == "c" or "imag" in (dtype.names or ()) else str(dtype)
        return Variable(problem=f"{problem}: save real numbers")
    if len(shape) > 2:
        return Variable(problem=f"of {len(shape)} dimensions: reshape it to samples by features")
    return Variable(shape, load)


def array_contents(array: NDArray[Any]) -> Contents:
    """Return an array of real numbers as a table."""
    if array.dtype.kind not in "fiub" or array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"expected real numbers in one or two dimensions, got {array.dtype} {array.shape}"
        )
    values = given = array.reshape(len(array), -1)
    if given.dtype.kind != "f" or given.itemsize > 8:  # single precision tells of its rounding
        with np.errstate(over="ignore", under="ignore"):
            values = given.astype(np.float64)
        if (lost := np.isfinite(given) & (np.isinf(values) | ((values == 0) & (given != 0)))).any():
            row, column = np.argwhere(lost)[0] + 1
            raise ValueError(f"row {row}, column {column}: beyond the range of doubles: rescale it")
    every_column = list(range(values.shape[1]))
    return Contents(
        names=[""] * len(every_column),
        skipped={},
        lines=np.arange(1, len(values) + 1),
        unit="row",
        numbers=lambda columns: values if columns == every_column else values[:, columns],
        labels=lambda j: list(map(spelled, values[:, j].tolist())),
        glance=lambda j: [spelled(float(values[i, j])) for i in spread(range(len(values)))],
        times={},
    )


def choose_array(variables: dict[str, Variable], request: Request) -> Contents:
    """Read the only matrix, or else the only vector, unless the data may be in what is unread."""

    def mention(name: str) -> str:
        return f"{name!r} ({variables[name].problem})" if variables[name].problem else repr(name)

    def rank(name: str) -> tuple[int, bool]:
        """A matrix comes before a vector, and then a variable before the field of a struct."""
        return sum(length > 1 for length in variables[name].shape), "." not in name

    readable = [name for name, variable in variables.items() if variable.load]
    unread = [name for name, variable in variables.items() if not variable.load]
    best = max(map(rank, readable), default=(0, False))
    if causes := [name for name in unread if name in request.tables[-1:] or not readable]:
        raise ValueError(f"no matrix of numbers is in {', '.join(map(mention, causes[:20]))}")
    rivals = [name for name in unread if variables[name].may_be_the_data]
    if rivals and best[0] < 2 and not request.tables:
        raise ValueError(
            f"{mention(rivals[0])} cannot be read. If {max(readable, key=rank)!r} holds the data, "
            "choose it with --table"
        )
    chosen = request.choose("array", readable, [name for name in readable if rank(name) == best])
    request.report_choice("array", chosen, [mention(name) for name in variables if name != chosen])
    shape, load, *_ = variables[chosen]
    assert load is not None
    require_size(8 * math.prod(shape), packed=True)
    return array_contents(load())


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
        for name in [name for name in request.tables[-1:] if name in archive] or archive:
            try:
                array = archive[name]
            except ValueError:
                variables[name] = Variable(problem="pickled or damaged: save it as floats")
            else:
                variables[name] = describe(array.shape, array.dtype, array.view)
    return choose_array(variables, request)
