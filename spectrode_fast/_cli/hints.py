"""Signs that the data are not what the command took them for, each with the flag that helps."""

import argparse

import numpy as np

from .._base.types import Floats
from .reader import DataTable, dates
from .reader.cells import is_number

_GLANCE = 200_000  # cells
_UNEQUAL = 100  # the ratio of two columns' deviations
_FEWEST_PRICES = 20  # rows; fewer cannot tell a walk from a trend
# Of simulated random walks of any length, 95% stay below this; see `_are_prices`.
_MOST_REVERSION = 27
# Prices' changes are nearly uncorrelated. Noise about a trend gives -1/2, and a smooth curve 1.
_MOST_CORRELATION = 0.25


def _are_prices(values: Floats) -> bool:
    """Say whether the logarithm of the typical column is a random walk.

    Such a walk does not return to its mean: n var(changes) / var(levels) stays near 8, where for
    independent rows it is 2 n. And one change does not foretell the next, as it does in a sorted
    table, an image or a smooth signal.
    """
    n_rows = len(values)
    levels = np.log(values[:, np.ptp(values, axis=0) > 0])
    if n_rows < _FEWEST_PRICES or not levels.size:
        return False
    changes = np.diff(levels, axis=0)
    changes -= changes.mean(axis=0)
    variances = changes.var(axis=0)
    with np.errstate(all="ignore"):
        reversion = n_rows * variances / levels.var(axis=0)
        correlation = (changes[1:] * changes[:-1]).mean(axis=0) / variances
    return bool(
        np.median(reversion) < min(_MOST_REVERSION, 0.6 * n_rows)
        and abs(np.median(correlation)) < _MOST_CORRELATION
    )


def _has_dates_across(table: DataTable) -> bool:
    """Dates name the columns, and not the rows. A name such as 1990 may be a wavelength."""
    names = table.names
    if len(names) < 4 or table.row_index.time_columns:
        return False
    if is_number(names[-1]) and not dates.COMPACT_DAY.fullmatch(names[-1]):
        return False
    return dates.glance_at("", names).are_dates


def _fit_hints(table: DataTable, heavy: bool) -> dict[str, str]:
    hints = {}
    if heavy:
        hints["heavy tails"] = (
            "The rows are heavy-tailed or hold outliers, which this fit mistakes for structure: "
            "--robust allows for that."
        )
    deviations = table.values.std(axis=0, dtype=np.float64)
    ratio = deviations.max() / deviations[deviations > 0].min(initial=np.inf)
    if ratio > _UNEQUAL:
        hints["units"] = (
            f"The columns' units are very unequal: their deviations differ by a factor of "
            f"{ratio:.2g}, so the largest decide the fit. --robust puts them on one scale."
        )
    return hints


def find_hints(table: DataTable, options: argparse.Namespace, heavy: bool) -> dict[str, str]:
    """Return sentences, by the flag that each suggests. `heavy` tells of heavy tails."""
    hints = {}
    glance = np.asarray(table.values[: max(_GLANCE // len(table.names), 200)], np.float64)
    glance = glance[~np.isnan(glance).all(axis=1)]
    glance = glance[:, ~np.isnan(glance).any(axis=0)]
    # --prices refuses a table with any value that is not positive.
    is_positive = glance.size and glance.min() > 0 and np.nanmin(table.values) > 0
    if not options.prices and is_positive and _are_prices(glance):
        hints["--prices"] = (
            "The columns are positive and drift from row to row, as prices do. Their covariance "
            "says little: --prices fits the returns."
        )
    if not options.transpose and _has_dates_across(table):
        hints["--transpose"] = (
            f"The table looks transposed, with dates for {len(table.names)} features. If each "
            "date is a sample, give --transpose."
        )
    if options.command == "fit" and not options.robust and "--prices" not in hints:
        hints |= _fit_hints(table, heavy)
    return hints
