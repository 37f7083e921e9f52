"""From a file to the samples that `fit` and `components` work on."""

import argparse
from typing import Any

import numpy as np

from .reader import DataTable, complete, read_table
from .reader.reading import is_time_series
from .reader.table import without_empty_columns
from .screening import screened
from .terminal import say, stage
from .time_order import oldest_first, without_undated_rows


def _returns(table: DataTable) -> DataTable:
    prices = table.values.astype(np.float64)
    if (bad := prices <= 0).any():
        row, column = np.argwhere(bad)[0]
        place = table.place(row, column)
        raise ValueError(f"{place}: --prices needs positive values, got {prices[row, column]:g}")
    if len(prices) < 3:
        raise ValueError(f"{table.name}: --prices needs at least 3 rows, for 2 returns")
    returns = prices[1:] / prices[:-1] - 1
    return table.with_rows(slice(1, None))._replace(values=returns)


def read_samples(options: argparse.Namespace, *, gaps: bool = False, remedy: str = "") -> DataTable:
    """Read the file, check its values, and arrange them as the flags say.

    `gaps` allows missing values. Without it, `remedy` ends the refusal of one.
    """
    stage("reading")
    table = read_table(options.file, options, say)
    if not options.as_is:
        table = without_undated_rows(table, say)
        table = screened(table, say, columns_chosen=bool(options.columns))
    if options.transpose:
        table = without_empty_columns(table.transposed(), say)
        table = table if options.as_is else without_undated_rows(table, say)
    if is_time_series(options):
        table = oldest_first(table, say, as_is=options.as_is)
    if options.prices:
        table = _returns(table)
    if gaps and not options.drop_missing:
        return table
    return complete(table, options.drop_missing, say, remedy)


class _Named(np.ndarray):
    """An array that lends its columns' names to the library's messages, as a frame does."""

    columns: Any = None


def named(table: DataTable) -> Any:
    """Return the values, with their labels."""
    values = table.values.view(_Named)
    values.columns = table.labels
    return values
