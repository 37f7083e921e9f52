"""MATLAB's files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .arrays import EMPTY, TEXT, Variable, choose_array, describe
from .request import Request
from .source import library, require_size
from .table import Contents

HDF5_START = rb"MATLAB.{506}\x89HDF|MATLAB 7\.3"
# Version 5 ends its header with its number and the byte order. Version 4 has no signature: it
# starts with five integers, which are a type, the shape, a flag for complex and a name's length.
CLASSIC_START = (
    rb"MATLAB 5\.0|.{124}(\0\x01IM|\x01\0MI)"
    rb"|[\0-\x34]\0\0\0.{8}[\0\x01]\0\0\0[^\0]\0\0\0|\0\0[\x03\x04].{9}\0\0\0[\0\x01]\0\0\0[^\0]"
)
_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of an element, miCOMPRESSED
_NUMERIC_CLASSES = "double", "single", "logical", "int", "uint"

_FUNCTION = Variable(problem="a function handle", may_be_the_data=False)
_CELLS = Variable(problem="a cell array: save cell2mat of it")
_STRUCTS = Variable(problem="an array of structs: join the field that you need into a matrix")
_OBJECT = Variable(
    problem="a MATLAB table or another object: save table2array of it, or use writetable for CSV"
)
Entries = Iterator[tuple[str, Variable]]


def _dense(matrix: Any) -> np.ndarray:
    matrix = matrix.tocsc()
    matrix.check_format(full_check=True)  # `toarray` trusts the indices
    return np.asarray(matrix.toarray())


def _unpacked_size(raw: bytes) -> int:
    """Add up the sizes in the elements' tags. A compressed element has its own tag inside."""
    tag = struct.Struct("<II" if raw[126:_HEADER_BYTES] == b"IM" else ">II")
    total = 0
    start = _HEADER_BYTES
    while start + tag.size <= len(raw):
        kind, size = tag.unpack_from(raw, start)
        start += tag.size
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(raw[start : start + 4096], tag.size)
            total += tag.unpack(inner)[1]
        start += size
    return total


def _classic_entries(name: str, value: Any) -> Entries:
    from scipy.io import matlab

    if isinstance(value, matlab.MatlabFunction):
        yield name, _FUNCTION
    elif isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject):
        # SciPy may call an object "None", and keep its name in the field "s0".
        has_name = name == "None" and "s0" in (value.dtype.names or ())
        yield value["s0"][0].decode() if has_name else name, _OBJECT
    elif hasattr(value, "toarray"):
        yield name, describe(value.shape, value.dtype, lambda: _dense(value))
    elif not isinstance(value, np.ndarray):
        yield name, Variable(problem=f"damaged: {value}")
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _classic_entries(f"{name}.{field}", value[field].item())
    elif value.dtype.names and value.size:
        yield name, _STRUCTS
    elif value.dtype == object and value.size:
        contents = [np.asarray(cell) for cell in value.flat if cell is not None]
        is_text = all(cell.dtype.kind == "U" for cell in contents)
        yield name, (TEXT if is_text else _CELLS) if contents else EMPTY
    else:
        yield name, describe(value.shape, value.dtype, value.view)


def read_classic(raw: bytes, request: Request) -> Contents:
    """Read a file of version 4 to 7."""
    from scipy.io import loadmat

    if 0 not in raw[:4]:  # version 4 is never compressed
        require_size(_unpacked_size(raw), packed=True)
    try:
        with warnings.catch_warnings(action="ignore"):  # what is unread is reported by its name
            stored = loadmat(io.BytesIO(raw))
    except ValueError as error:
        raise OSError(error) from None  # to be reported as damage, as SciPy's other errors are
    variables: dict[str, Variable] = {}
    for name, value in stored.items():
        if not name.startswith("__"):  # the header, and the workspace of functions and objects
            variables.update(_classic_entries(name, value))
    return choose_array(variables, request)


def _hdf5_class(item: Any) -> str:
    return str(np.asarray(item.attrs.get("MATLAB_class", "")).astype(str))


def _hdf5_sparse(group: Any) -> Variable:
    from scipy.sparse import csc_array

    if "data" not in group:
        return EMPTY
    parts = [group[key] for key in ("data", "ir", "jc")]
    require_size(sum(part.nbytes for part in parts), packed=True)
    shape = int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1
    return describe(
        shape, parts[0].dtype, lambda: _dense(csc_array(tuple(part[()] for part in parts), shape))
    )


def _hdf5_entries(name: str, item: Any) -> Entries:
    kind = _hdf5_class(item)
    if "MATLAB_empty" in item.attrs:
        yield name, EMPTY
    elif "MATLAB_sparse" in item.attrs:
        yield name, _hdf5_sparse(item)
    elif kind in ("char", "function_handle"):
        yield name, TEXT if kind == "char" else _FUNCTION
    elif kind == "cell":
        require_size(item.nbytes, packed=True)
        is_text = all(_hdf5_class(item.file[cell]) == "char" for cell in item[()].flat)
        yield name, TEXT if is_text else _CELLS
    elif kind not in ("", "struct") and not kind.startswith(_NUMERIC_CLASSES):
        yield name, _OBJECT
    elif not hasattr(item, "dtype"):
        for field in item:
            yield from _hdf5_entries(f"{name}.{field}", item[field])
    elif item.dtype == object:  # references, one for each struct of an array
        yield name, _STRUCTS
    else:  # MATLAB stores by columns
        yield name, describe(item.shape[::-1], item.dtype, lambda: item[()].T)


def read_hdf5(raw: bytes, request: Request) -> Contents:
    """Read a file of version 7.3."""
    with library("h5py", "MATLAB 7.3 files").File(io.BytesIO(raw)) as file:
        variables: dict[str, Variable] = {}
        for name in file:
            if not name.startswith("#"):  # the contents of cells and objects
                variables.update(_hdf5_entries(name, file[name]))
        return choose_array(variables, request)
