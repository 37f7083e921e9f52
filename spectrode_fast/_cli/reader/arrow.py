"""Parquet and Feather files, whose columns have types."""

import io
import re
from typing import TYPE_CHECKING

import numpy as np

from ..._base.types import Floats, Numbers
from .cells import cell_text, thinned
from .request import Request
from .source import library, require_size
from .table import Contents, describe_column

if TYPE_CHECKING:
    import pyarrow  # type: ignore[import-untyped]


def _is_period(field: "pyarrow.Field") -> bool:
    """Pandas stores a period as its number. The type is known to Arrow only if pandas is loaded."""
    stated = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    return getattr(field.type, "extension_name", stated) == "pandas.period"


def _time_values(column: "pyarrow.ChunkedArray") -> Floats:
    """Return the whole numbers that stand for times, or NaN."""
    stored = column.cast(getattr(column.type, "storage_type", column.type))
    whole_numbers = stored.cast(f"int{stored.type.bit_width}")
    return np.asarray(whole_numbers.cast("f8", safe=False).to_numpy())


def _with_index(table: "pyarrow.Table") -> tuple["pyarrow.Table", list[str]]:
    """Return a table with pandas' index among its columns, and the names of those columns.

    An index of equal steps is stored as a range only. If it has a name, it may be of years.
    """
    index_names = []
    for level in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(level, str):
            index_names.append(level)
        elif level["name"] and level["name"] not in table.column_names:
            labels = range(level["start"], level["stop"], level["step"])
            if len(labels) == len(table):  # another program may have dropped rows since
                index_names.append(str(level["name"]))
                table = table.append_column(index_names[-1], [labels])
    return table, index_names


def _contents(table: "pyarrow.Table") -> Contents:
    types = library("pyarrow.types", "this file")
    if 0 in table.shape:
        raise ValueError("it is empty")
    table, index_names = _with_index(table)
    names = [re.sub(r"^__index_level_\d+__$", "", name) for name in table.column_names]
    names = [name.replace("\n", " ") for name in names]
    numeric_tests = types.is_floating, types.is_integer, types.is_boolean, types.is_decimal
    skipped = {}
    typed_times = {}
    for j, field in enumerate(table.schema):
        if _is_period(field) or (types.is_temporal(field.type) and field.type.bit_width <= 64):
            skipped[j] = "it holds dates"
            typed_times[j] = _time_values(table[j])
        elif field.name in index_names:
            skipped[j] = "it is an index"
        elif not any(is_type(field.type) for is_type in numeric_tests):
            skipped[j] = "it holds labels"

    def numbers(columns: list[int]) -> Numbers:
        if not_numbers := skipped.keys() & columns:
            j = min(not_numbers)
            raise ValueError(f"{describe_column(j + 1, names[j])}: {skipped[j]}")
        is_single = all(types.is_float32(table[j].type) for j in columns)
        values = np.empty((len(table), len(columns)), "f4" if is_single else "f8", order="F")
        for k, j in enumerate(columns):
            column = table[j]
            if not types.is_floating(column.type):  # pyarrow 15 cannot cast half precision
                column = column.cast("f8", safe=False)
            values[:, k] = column.to_numpy()
        return values

    some_rows = thinned(range(len(table)))  # `take` refuses the string views that Polars writes
    return Contents(
        names=names,
        skipped=skipped,
        row_places=np.arange(1, len(table) + 1),
        row_unit="row",
        numbers=numbers,
        labels=lambda j: list(map(cell_text, table[j].to_pylist())),
        preview=lambda j: [cell_text(table[j][i].as_py()) for i in some_rows],
        typed_times=typed_times,
    )


def read_parquet(raw: bytes, request: Request) -> Contents:
    """Read a Parquet file."""
    file = library("pyarrow.parquet", "Parquet").ParquetFile(io.BytesIO(raw))
    require_size(8 * file.metadata.num_rows * file.metadata.num_columns, packed=True)
    return _contents(file.read(use_threads=False))


def read_feather(raw: bytes, request: Request) -> Contents:
    """Read a Feather file. Its size shows only as it is unpacked."""
    file = library("pyarrow.ipc", "Feather").open_file(io.BytesIO(raw))
    batches = []
    size = 0
    for k in range(file.num_record_batches):
        batches.append(file.get_batch(k))
        size += batches[-1].nbytes
        require_size(size, packed=True)
    return _contents(library("pyarrow", "Feather").Table.from_batches(batches, file.schema))
