"""Binary formats, each read by its own library. The content decides, not the name."""

import csv
import io
import zipfile
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._input import checks
from .source import Say, decode, read_all, require_size, unpacked


class Grid(NamedTuple):
    """A table whose format has told numbers from labels."""

    values: NDArray[Any]  # with anything in the columns that are skipped
    names: list[str]
    skipped: dict[int, str]  # the columns that are not data, and why
    row_labels: list[str] | None = None


Content = str | Grid


def _library(module: str, purpose: str) -> Any:
    return checks.optional(module, module.partition(".")[0], "formats", f"reading {purpose}")


def _pick(names: Sequence[str], wanted: str | None, what: str) -> str:
    """Return the one table of a file, or the one that --table names."""
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    listed = ", ".join(map(repr, names[:20]))
    raise ValueError(
        f"its {what}s are {listed}: choose one with --table" if names else f"it holds no {what}"
    )


def _grid(array: NDArray[Any]) -> Grid:
    if array.dtype.kind not in "fiub" or array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"expected real numbers in one or two dimensions, got {array.dtype} {array.shape}"
        )
    array = array.reshape(len(array), -1)
    if array.dtype.kind != "f" or array.itemsize > 8:  # single precision tells of its rounding
        with np.errstate(over="ignore", under="ignore"):
            array, given = array.astype(np.float64), array
        if (lost := np.isfinite(given) & (np.isinf(array) | ((array == 0) & (given != 0)))).any():
            row, column = np.argwhere(lost)[0] + 1
            raise ValueError(f"row {row}, column {column}: beyond the range of doubles: rescale it")
    return Grid(array, [""] * array.shape[1], {})


def _among(arrays: dict[str, Any], wanted: str | None, say: Say) -> Grid:
    """Choose among named arrays: the only matrix of numbers, or else the only list of them."""
    arrays = {name: a.toarray() if hasattr(a, "toarray") else a for name, a in arrays.items()}
    numeric = [
        k for k, a in arrays.items() if isinstance(a, np.ndarray) and a.dtype.kind in "fiubc"
    ]
    ranks = {name: min(np.squeeze(arrays[name]).ndim, 2) for name in numeric}
    best = [name for name in numeric if wanted or ranks[name] == max(ranks.values())]
    name = _pick(best, wanted, "numeric array")
    if len(numeric) > 1 and not wanted:
        say(f"read the array {name!r}; --table chooses another")
    return _grid(arrays[name])


def _npy(raw: bytes, wanted: str | None, say: Say) -> Content:
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
    except Exception as error:  # a damaged header raises nearly anything
        raise ValueError(f"not a .npy file of numbers: {error}") from None
    return _grid(array)


def _matlab(raw: bytes, wanted: str | None, say: Say) -> Content:
    from scipy.io import loadmat, whosmat

    require_size(
        sum(8.0 * np.prod(shape, dtype=float) for _, shape, _ in whosmat(io.BytesIO(raw))), True
    )
    return _among(loadmat(io.BytesIO(raw)), wanted, say)


def _matlab_hdf5(raw: bytes, wanted: str | None, say: Say) -> Content:
    h5py = _library("h5py", "MATLAB 7.3 files")
    with h5py.File(io.BytesIO(raw)) as file:
        found = {name: item for name, item in file.items() if isinstance(item, h5py.Dataset)}
        found = {k: item for k, item in found.items() if item.attrs.get("MATLAB_class") != b"char"}
        require_size(sum(item.nbytes for item in found.values()), True)
        return _among({name: item[()].T for name, item in found.items()}, wanted, say)


def _arrow(table: Any) -> Grid:
    types, index = _library("pyarrow.types", "this file"), table.schema.pandas_metadata or {}
    numeric = types.is_floating, types.is_integer, types.is_boolean, types.is_decimal
    skipped = {
        j: "it is an index" if field.name in index.get("index_columns", []) else "it holds labels"
        for j, field in enumerate(table.schema)
        if field.name in index.get("index_columns", []) or not any(f(field.type) for f in numeric)
    }
    single = all(types.is_float32(f.type) for j, f in enumerate(table.schema) if j not in skipped)
    values = np.zeros(table.shape, np.float32 if single else np.float64, order="F")
    for j in set(range(table.num_columns)) - set(skipped):
        values[:, j] = table[j].cast("float64", safe=False).to_numpy()
    labels = [_as_cell(each) for each in table[min(skipped)].to_pylist()] if skipped else None
    return _grid(values)._replace(names=table.column_names, skipped=skipped, row_labels=labels)


def _parquet(raw: bytes, wanted: str | None, say: Say) -> Content:
    file = _library("pyarrow.parquet", "Parquet").ParquetFile(io.BytesIO(raw))
    require_size(8 * file.metadata.num_rows * file.metadata.num_columns, True)
    return _arrow(file.read(use_threads=False))


def _feather(raw: bytes, wanted: str | None, say: Say) -> Content:
    ipc = _library("pyarrow.ipc", "Feather")
    file, batches, size = ipc.open_file(io.BytesIO(raw)), [], 0
    for k in range(file.num_record_batches):
        batches.append(file.get_batch(k))
        require_size(size := size + batches[-1].nbytes, True)
    return _arrow(_library("pyarrow", "Feather").Table.from_batches(batches, file.schema))


def _as_cell(value: Any) -> str:
    text = "" if value is None else str(int(value) if isinstance(value, bool) else value)
    return " ".join(text.split()).removesuffix(" 00:00:00")


def _sheet(sheets: dict[str, Iterable[Iterable[Any]]], wanted: str | None, say: Say) -> str:
    """Return a sheet as text, since it may have titles and footnotes as text does."""
    for name in [_pick(list(sheets), wanted, "sheet")] if wanted else sheets:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_as_cell, row) for row in sheets[name])
        if any(map(str.isdigit, text.getvalue())):
            if len(sheets) > 1 and not wanted:
                say(f"read the sheet {name!r}, of {', '.join(sheets)}; --table chooses another")
            return text.getvalue()
    raise ValueError("no sheet holds numbers")


def _old_excel(raw: bytes, wanted: str | None, say: Say) -> Content:
    xlrd = _library("xlrd", ".xls files")
    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        whole = cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer()
        return (
            "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else int(cell.value) if whole else cell.value
        )

    return _sheet({s.name: (map(value, row) for row in s.get_rows()) for s in book}, wanted, say)


def _zip(raw: bytes, wanted: str | None, say: Say) -> Content:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    require_size(sum(member.file_size for member in archive.infolist()), True)
    names = [n for n in archive.namelist() if n[-1] != "/" and not f"/{n}".count("/.")]
    if "xl/workbook.xml" in names:
        load = _library("openpyxl", "Excel files").load_workbook
        book = load(io.BytesIO(raw), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
        return _sheet({s.title: _padded(s.values) for s in book.worksheets}, wanted, say)
    if names and all(name.endswith(".npy") for name in names):
        with np.load(io.BytesIO(raw), allow_pickle=False) as arrays:
            return _among(
                {k: arrays[k] for k in arrays if wanted in (k, None)} or dict(arrays), wanted, say
            )
    tables = [name for name in names if not name.lower().rpartition("/")[2].startswith(_PAPERS)]
    inner = unpacked(
        read_all(archive.open(_pick(names if wanted else tables, wanted, "file")), True)
    )
    if inner.startswith(b"PK\x03\x04") and b"xl/workbook.xml" not in inner:
        raise ValueError("it holds another archive: unpack it")
    return interpret(inner, None, say)


def _padded(rows: Iterable[Sequence[Any]]) -> Iterable[Sequence[Any]]:
    kept = list(rows)
    width = max(map(len, kept), default=0)
    yield from ([*row, *[None] * (width - len(row))] for row in kept)


_PAPERS = "readme", "licen"
_READERS: dict[bytes, Callable[[bytes, str | None, Say], Content]] = {
    b"\x93NUMPY": _npy,
    b"PK\x03\x04": _zip,
    b"PAR1\x15": _parquet,
    b"ARROW1\0": _feather,
    b"\xd0\xcf\x11\xe0": _old_excel,
    b"MATLAB 5.0": _matlab,
    b"MATLAB 7.3": _matlab_hdf5,
}


def interpret(raw: bytes, wanted: str | None, say: Say) -> Content:
    """Return the table of a file, as text or as numbers. `wanted` names one among several."""
    for start, reader in _READERS.items():
        if raw.startswith(start):
            try:
                return reader(raw, wanted, say)
            except Exception as error:  # each library has its own, for a damaged file
                if type(error) is ValueError or isinstance(error, ImportError | MemoryError):
                    raise
                raise ValueError(
                    f"it is damaged ({error}): save the table as CSV or .npy"
                ) from None
    return decode(raw, say)
