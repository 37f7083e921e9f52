"""From a file to the samples that `fit` and `components` work on."""

import argparse

import numpy as np

from .._base.types import Numbers
from .reader import DataTable, complete_rows, read_table
from .reader.reading import is_time_series
from .reader.table import without_empty_columns
from .screening import screened
from .terminal import say, stage
from .time_order import note_unequal_dates, oldest_first, without_undated_rows


def _returns(table: DataTable) -> DataTable:
    """Return price[t] / price[t - 1] - 1, with the label of row t."""
    prices = table.values.astype(np.float64)
    if (not_positive := prices <= 0).any():
        row, column = np.argwhere(not_positive)[0]
        place = table.place(row, column)
        raise ValueError(f"{place}: --prices needs positive values, got {prices[row, column]:g}")
    if len(prices) < 3:
        raise ValueError(f"{table.name}: --prices needs at least 3 rows, for 2 returns")
    returns = prices[1:] / prices[:-1] - 1
    return table.with_rows(slice(1, None))._replace(values=returns)


def read_samples(
    options: argparse.Namespace, *, allow_missing: bool = False, remedy: str = ""
) -> DataTable:
    """Read the file, check its values, and arrange them as the flags say.

    `remedy` ends the refusal of a missing value, with another way out that the command has.
    """
    stage("reading")
    table = read_table(options.file, options, say)
    if not options.as_is:
        table = without_undated_rows(table, say)
        note_unequal_dates(table, say)
        table = screened(table, say, columns_chosen=bool(options.columns))
    if options.transpose:
        table = without_empty_columns(table.transposed(), say)
        if not options.as_is:
            table = without_undated_rows(table, say)
    if is_time_series(options):
        table = oldest_first(table, say, as_is=options.as_is)
    if options.prices:
        table = _returns(table)
    if allow_missing and not options.drop_missing:
        return table
    return complete_rows(table, say, drop_missing=options.drop_missing, remedy=remedy)


class _LabelledArray(np.ndarray):
    """An array that lends its columns' names to the library's messages, as a frame does."""

    columns: list[str] | None = None


def labelled_values(table: DataTable) -> Numbers:
    """Return the values, with their labels."""
    values = table.values.view(_LabelledArray)
    values.columns = table.labels
    return values
