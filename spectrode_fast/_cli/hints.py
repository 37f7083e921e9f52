"""Signs that the data are not what the command took them for, each with the flag that helps."""

import argparse
import re

import numpy as np

from .._input.checks import Floats
from .reader import Table

_GLANCE = 200_000  # cells
_UNEQUAL = 100  # the ratio of two columns' deviations
_WIDE = 5  # p/n
_DATE = re.compile(r"\d{4}[-/]\d\d?([-/]\d\d?\b.*)?|\d\d?[/.]\d\d?[/.]\d{2,4}|(19|20)\d{4}(\d\d)?")


def _are_prices(values: Floats) -> bool:
    """Positive levels that move little from one row to the next."""
    if len(values) < 12 or values.min() <= 0:
        return False
    spread = values.var(axis=0)
    moves = np.diff(values, axis=0).var(axis=0)[spread > 0] / spread[spread > 0]
    return bool(moves.size and np.median(moves) < 0.6)  # it is 2 for independent rows


def _is_transposed(table: Table, values: Floats) -> bool:
    """Dates across the top, far more columns than rows, or rows that each have their own unit."""
    n, p = table.values.shape
    if p > 3 and all(map(_DATE.fullmatch, table.names[:50])):
        return True
    if p <= n or p < 10:
        return False
    rows, columns = (np.log(abs(values).mean(axis=k) + 1e-300).std() for k in (1, 0))
    return bool(p >= _WIDE * n or rows > max(1.0, 3 * columns))


def find_hints(table: Table, options: argparse.Namespace, heavy: bool) -> dict[str, str]:
    """Return sentences, by the flag that each suggests. `heavy` tells of heavy tails."""
    values = np.asarray(table.values[: max(_GLANCE // table.values.shape[1], 200)], np.float64)
    values, hints = values[:, ~np.isnan(values).any(axis=0)], dict[str, str]()
    if values.size == 0:
        return hints
    if not options.prices and _are_prices(values):
        hints["--prices"] = (
            "The columns are positive and drift from row to row, as prices do. Their covariance "
            "says little: --prices fits the returns."
        )
    if not options.transpose and _is_transposed(table, values):
        hints["--transpose"] = (
            f"The table looks transposed: it was read as {len(table.values)} samples of "
            f"{len(table.names)} features. If each row is a feature, give --transpose."
        )
    if options.command != "fit" or options.robust or "--prices" in hints:
        return hints
    if heavy:
        hints["heavy tails"] = (
            "The rows are heavy-tailed or hold outliers, which this fit mistakes for structure: "
            "--robust allows for that."
        )
    spreads = table.values.std(axis=0, dtype=np.float64)
    ratio = spreads.max() / spreads[spreads > 0].min(initial=np.inf)
    if ratio > _UNEQUAL:
        hints["units"] = (
            f"The columns' units are very unequal: their deviations differ by a factor of "
            f"{ratio:.2g}, so the largest decide the fit. --robust puts them on one scale."
        )
    return hints
