"""Signs that the data are not what the command took them for, each with the flag that helps."""

import argparse

import numpy as np

from .._base.types import Floats, Numbers
from .arguments import conflict
from .reader import DataTable, dates
from .reader.cells import is_number

# Prices are judged by the first rows, to save time.
_PREVIEW_CELLS = 200_000
_FEWEST_PREVIEW_ROWS = 200
_FEWEST_PRICES = 20  # rows; fewer cannot tell a walk from a trend
# Of simulated random walks of any length, 95% have a `reversion` below this; see `_are_prices`.
_MOST_REVERSION = 27
_MOST_REVERSION_PER_ROW = 0.6  # the bound for a short table; independent rows give 2
# Prices' changes are nearly uncorrelated. Noise about a trend gives -1/2, and a smooth curve 1.
_MOST_CORRELATION = 0.25
# With this ratio of deviations, one column has 10,000 times the variance of another.
_UNEQUAL_UNITS = 100
_FEWEST_DATES_ACROSS = 4


def _are_prices(values: Floats) -> bool:
    """Say whether the logarithm of the typical column is a random walk.

    Such a walk does not return to its mean, so

        reversion = n_rows * var(changes) / var(levels)

    stays near 8, where for independent rows it is 2 n_rows. This is n_rows times the von Neumann
    ratio. And one change does not predict the next, as it does in a sorted table, an image or a
    smooth signal.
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
        np.median(reversion) < min(_MOST_REVERSION, _MOST_REVERSION_PER_ROW * n_rows)
        and abs(np.median(correlation)) < _MOST_CORRELATION
    )


def _holds_prices(values: Numbers) -> bool:
    """Judge a table by its first rows, in the columns that have no missing value there."""
    n_rows = max(_PREVIEW_CELLS // values.shape[1], _FEWEST_PREVIEW_ROWS)
    preview = np.asarray(values[:n_rows], np.float64)
    preview = preview[~np.isnan(preview).all(axis=1)]
    preview = preview[:, ~np.isnan(preview).any(axis=0)]
    # --prices refuses a table with any value that is not positive.
    is_positive = preview.size > 0 and preview.min() > 0 and np.nanmin(values) > 0
    return bool(is_positive and _are_prices(preview))


def _has_dates_across(table: DataTable) -> bool:
    """Say whether dates name the columns, and not the rows."""
    names = table.names
    if len(names) < _FEWEST_DATES_ACROSS or table.row_index.time_columns:
        return False
    if is_number(names[-1]) and not dates.COMPACT_DAY.fullmatch(names[-1]):
        return False  # a name such as 1990 may be a wavelength
    return dates.preview_readings("", names).are_dates


def can_add_robust(options: argparse.Namespace) -> bool:
    """Say whether --robust is absent from a `spectrode fit`, and goes with its other flags."""
    with_robust = argparse.Namespace(**vars(options) | {"robust": True})
    return not options.robust and conflict(with_robust) is None


def _plain_fit_hints(table: DataTable, *, heavy_tails: bool, offer_robust: bool) -> dict[str, str]:
    hints = {}
    if heavy_tails:
        remedy = ": --robust allows for that" if offer_robust else ""
        hints["heavy tails"] = (
            "The rows are heavy-tailed or hold outliers, which this fit mistakes for "
            f"structure{remedy}."
        )
    deviations = table.values.std(axis=0, dtype=np.float64)
    ratio = deviations.max() / deviations[deviations > 0].min(initial=np.inf)
    if ratio > _UNEQUAL_UNITS:
        remedy = "--robust puts them on one scale" if offer_robust else "Put them on one scale"
        hints["units"] = (
            "The columns' units are very unequal: their deviations differ by a factor of "
            f"{ratio:.2g}, so the largest decide the fit. {remedy}."
        )
    return hints


def find_hints(
    table: DataTable, options: argparse.Namespace, *, heavy_tails: bool = False
) -> dict[str, str]:
    """Return sentences, by their subject. `heavy_tails` says that the fit has warned of those."""
    hints = {}
    if not options.prices and _holds_prices(table.values):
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
        hints |= _plain_fit_hints(
            table, heavy_tails=heavy_tails, offer_robust=can_add_robust(options)
        )
    return hints
