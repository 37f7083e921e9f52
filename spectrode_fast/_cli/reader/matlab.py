"""MATLAB's files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..._base.types import Numbers
from .arrays import EMPTY, TEXT, Variable, choose_array, describe
from .request import Request
from .source import library, require_size
from .table import Contents

if TYPE_CHECKING:
    import h5py  # type: ignore[import-untyped]
    from scipy.sparse import sparray

HDF5_START = rb"MATLAB.{506}\x89HDF|MATLAB 7\.3"
# Version 5 ends its header with its number and the byte order. Version 4 has no signature: it
# starts with five integers, which are a type, the shape, a flag for complex and a name's length.
CLASSIC_START = (
    rb"MATLAB 5\.0|.{124}(\0\x01IM|\x01\0MI)"
    rb"|[\0-\x34]\0\0\0.{8}[\0\x01]\0\0\0[^\0]\0\0\0"  # version 4, little-endian
    rb"|\0\0[\x03\x04].{9}\0\0\0[\0\x01]\0\0\0[^\0]"  # version 4, big-endian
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


def _dense(matrix: "sparray") -> Numbers:
    matrix = matrix.tocsc()
    matrix.check_format(full_check=True)  # `toarray` trusts the indices
    return np.asarray(matrix.toarray())


def _describe_sparse(matrix: "sparray") -> Variable:
    return describe(matrix.shape, matrix.dtype, lambda: _dense(matrix))


def _unpacked_size(raw: bytes) -> int:
    """Add up the sizes in the elements' tags. A compressed element has its own tag inside."""
    is_little_endian = raw[126:_HEADER_BYTES] == b"IM"
    tag = struct.Struct("<II" if is_little_endian else ">II")  # the type, and the size in bytes
    total = 0
    start = _HEADER_BYTES
    while start + tag.size <= len(raw):
        kind, size = tag.unpack_from(raw, start)
        start += tag.size
        if kind == _COMPRESSED:
            head = raw[start : start + 4096]  # ample for the 8 bytes of a tag
            _, inner_size = tag.unpack(zlib.decompressobj().decompress(head, tag.size))
            total += inner_size
        start += size
    return total


def _classic_entries(name: str, value: object) -> Entries:
    """Describe a variable that SciPy loaded, or each field if it is a struct."""
    from scipy.io import matlab
    from scipy.sparse import issparse

    if isinstance(value, matlab.MatlabFunction):
        yield name, _FUNCTION
    elif isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject):
        # SciPy may call an object "None", and keep its name in the field "s0".
        has_name = name == "None" and "s0" in (value.dtype.names or ())
        if has_name:
            name = value["s0"][0].decode()
        yield name, _OBJECT
    elif issparse(value):
        yield name, _describe_sparse(value)
    elif not isinstance(value, np.ndarray):
        yield name, Variable(problem=f"damaged: {value}")
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _classic_entries(f"{name}.{field}", value[field].item())
    elif value.dtype.names and value.size:
        yield name, _STRUCTS
    elif value.dtype == object and value.size:
        contents = [np.asarray(cell) for cell in value.flat if cell is not None]
        if not contents:
            yield name, EMPTY
        elif all(cell.dtype.kind == "U" for cell in contents):
            yield name, TEXT
        else:
            yield name, _CELLS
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


def _hdf5_class(item: "h5py.HLObject") -> str:
    return str(np.asarray(item.attrs.get("MATLAB_class", "")).astype(str))


def _hdf5_sparse(group: "h5py.Group") -> Variable:
    from scipy.sparse import csc_array

    if "data" not in group:
        return EMPTY
    parts = [group[key] for key in ("data", "ir", "jc")]  # values, their rows, columns' starts
    require_size(sum(part.nbytes for part in parts), packed=True)
    n_rows = int(group.attrs["MATLAB_sparse"])
    shape = n_rows, len(group["jc"]) - 1

    def load() -> Numbers:
        return _dense(csc_array(tuple(part[()] for part in parts), shape))

    return describe(shape, group["data"].dtype, load)


def _hdf5_entries(name: str, item: "h5py.HLObject") -> Entries:
    """Describe a variable, or each field if it is a struct."""
    kind = _hdf5_class(item)
    if "MATLAB_empty" in item.attrs:
        yield name, EMPTY
    elif "MATLAB_sparse" in item.attrs:
        yield name, _hdf5_sparse(item)
    elif kind == "char":
        yield name, TEXT
    elif kind == "function_handle":
        yield name, _FUNCTION
    elif kind == "cell":
        require_size(item.nbytes, packed=True)
        is_text = all(_hdf5_class(item.file[cell]) == "char" for cell in item[()].flat)
        yield name, TEXT if is_text else _CELLS
    elif kind not in ("", "struct") and not kind.startswith(_NUMERIC_CLASSES):
        yield name, _OBJECT
    elif not hasattr(item, "dtype"):  # a group, which is a struct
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
