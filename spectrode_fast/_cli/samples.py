"""From a file to the samples that `fit` and `components` work on."""

import argparse
import re
from typing import Any

import numpy as np

from .reader import Table, complete, read_table
from .screening import screened
from .terminal import say, stage

_ISO_DATE = re.compile(r"\d{4}-?(0[1-9]|1[0-2])(-?\d\d\b.*)?")


def _oldest_first(table: Table) -> Table:
    labels = [] if table.row_labels is None else table.row_labels.tolist()
    if (
        len(set(labels)) > 2
        and all(map(_ISO_DATE.fullmatch, labels))
        and labels == sorted(labels, reverse=True)
    ):
        say(f"{table.name}: its dates run backwards, so the rows were reversed")
        return table.with_rows(slice(None, None, -1))
    return table


def _returns(table: Table) -> Table:
    prices = table.values.astype(np.float64)
    if (bad := prices <= 0).any():
        row, column = np.argwhere(bad)[0]
        place = table.place(row, column)
        raise ValueError(f"{place}: --prices needs positive values, got {prices[row, column]:g}")
    if len(prices) < 3:
        raise ValueError(f"{table.name}: --prices needs at least 3 rows, for 2 returns")
    return table.with_rows(slice(1, None))._replace(values=prices[1:] / prices[:-1] - 1)


def read_samples(options: argparse.Namespace, *, gaps: bool = False, remedy: str = "") -> Table:
    """Read the file, check its values, and arrange them as the flags say."""
    stage("reading")
    table = read_table(options.file, options, say)
    if not options.as_is:
        table = screened(table, bool(options.columns), say)
    if options.transpose:
        table = table.turned()
    if options.prices or getattr(options, "halflife", None) is not None:
        table = _oldest_first(table)
    if options.prices:
        table = _returns(table)
    return (
        table
        if gaps and not options.drop_missing
        else complete(table, options.drop_missing, say, remedy)
    )


class _Named(np.ndarray):
    """An array that lends its columns' names to the library's messages, as a frame does."""

    columns: Any = None


def named(table: Table) -> Any:
    """Return the values, with their labels."""
    values = table.values.view(_Named)
    values.columns = table.labels
    return values
