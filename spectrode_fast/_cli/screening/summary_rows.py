"""First and last rows that hold a statistic of the other rows, such as their mean or their sum.

A value matches a statistic if it lies within `tolerance`, its rounding. A sample would do so with a
probability of about 2 * tolerance / deviation, and in several columns with the product of those.
A row is a summary if it matches one statistic in most columns, and that product is small.
"""

import math
import warnings

import numpy as np

from ..._base.types import Floats
from ..reader import DataTable
from ..reader.request import Say, listed

_MOST_SUMMARIES = 10  # rows at one end; pandas' `describe` gives 8
_FEWEST_SAMPLES = 4  # rows that must be left
# To save time, only some columns are compared.
_MOST_COLUMNS = 24
_MOST_CELLS = 100_000
_FEWEST_COLUMNS = 3
_MOST_DECIMALS = 12
_RELATIVE_TOLERANCE = 1e-6  # for a statistic that was computed in single precision

# A summary may be blank, or anything, under a few columns that are not data.
_MATCHING_FRACTION = 0.6
# The largest probability of a match by chance. It is lower if the matching columns could be picked,
# and higher beside a row that is already known to be a summary.
_CHANCE_IF_ALL_MATCH = 1e-5
_CHANCE_IF_MOST_MATCH = _CHANCE_IF_ALL_MATCH / 100
_CHANCE_BESIDE_A_SUMMARY = 1e-2


def _rounding(row: Floats) -> float:
    """Return a little over half a unit in the last decimal place that a row was written with."""
    values = row[np.isfinite(row)]
    for decimals in range(_MOST_DECIMALS):
        if (abs(values - values.round(decimals)) <= 1e-14 * abs(values)).all():  # some 50 eps
            return 0.51 * 10.0**-decimals
    return 0.51 * 10.0**-_MOST_DECIMALS


def _power_sums(rows: Floats, centre: Floats) -> Floats:
    """Return each column's sums of (x - centre)^k, for k = 0, 1, 2, over the values it has."""
    observed = ~np.isnan(rows)
    centred = np.where(observed, rows - centre, 0)
    return np.array([observed.sum(axis=0), centred.sum(axis=0), (centred * centred).sum(axis=0)])


def _statistics(
    body: Floats, power_sums: Floats, centre: Floats, *, beside_summary: bool
) -> tuple[Floats, Floats]:
    """Return the statistics of the columns, one kind in each row, and their standard deviations."""
    count, centred_sum, centred_squares = power_sums
    total = centred_sum + count * centre
    # sum (x - mean)^2 = sum (x - centre)^2 - (sum (x - centre))^2 / count
    squares = np.maximum(centred_squares - centred_sum**2 / count, 0)
    variance = squares / count
    unbiased_variance = squares / (count - 1)
    deviation = np.sqrt(variance)
    statistics = [total / count, total, variance, unbiased_variance]
    statistics += [deviation, np.sqrt(unbiased_variance)]
    if beside_summary:  # a sample can equal a quantile, so these prove nothing alone
        standard_error = np.sqrt(unbiased_variance / count)
        quartiles = np.nanquantile(body, [0, 0.25, 0.5, 0.75, 1], axis=0)
        statistics += [count, standard_error, *quartiles]
    return np.array(statistics), deviation


def _is_summary(
    row: Floats, statistics: Floats, deviation: Floats, *, beside_summary: bool
) -> bool:
    tolerance = _rounding(row) + _RELATIVE_TOLERANCE * abs(row)
    matches_by_statistic = abs(statistics - row) <= tolerance
    matches = matches_by_statistic[matches_by_statistic.sum(axis=1).argmax()]
    if matches.sum() < _MATCHING_FRACTION * np.isfinite(row).sum():
        return False
    chance = np.prod(np.fmin(2 * tolerance / deviation, 1.0)[matches])
    if beside_summary:
        return bool(chance < _CHANCE_BESIDE_A_SUMMARY)
    return bool(chance < (_CHANCE_IF_ALL_MATCH if matches.all() else _CHANCE_IF_MOST_MATCH))


def _count_summaries(values: Floats) -> int:
    """Return how many of the last rows summarise those before them.

    The body of samples is shortened by a row at a time. If any row past it holds one of its
    statistics, all those rows are summaries: a maximum may stand above a mean.
    """
    n_rows = len(values)
    n_summaries = 0
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # of a column with no values
        # These rows are in every body, so they are summed once.
        n_common = max(n_rows - _MOST_SUMMARIES, _FEWEST_SAMPLES)
        centre = np.nan_to_num(np.nanmean(values[:n_common], axis=0))
        common_sums = _power_sums(values[:n_common], centre)
        for n_body in range(n_rows - 1, n_common - 1, -1):
            beside_summary = n_summaries > 0
            power_sums = common_sums + _power_sums(values[n_common:n_body], centre)
            statistics, deviation = _statistics(
                values[:n_body], power_sums, centre, beside_summary=beside_summary
            )
            undecided = values[n_body : n_rows - n_summaries]
            if any(
                _is_summary(row, statistics, deviation, beside_summary=beside_summary)
                for row in undecided
            ):
                n_summaries = n_rows - n_body
    return n_summaries


def without_summaries(table: DataTable, say: Say) -> DataTable:
    """Skip the rows at either end that hold the mean, the sum or the spread of the others."""
    n_rows, n_columns = table.values.shape
    n_compared = max(min(_MOST_COLUMNS, _MOST_CELLS // n_rows), _FEWEST_COLUMNS)
    step = math.ceil(n_columns / n_compared)
    # The columns are taken from the last one back, since an index would be among the first.
    values = np.array(table.values[:, ::-step], dtype=np.float64, order="F")
    stop = n_rows - _count_summaries(values)
    start = _count_summaries(values[:stop][::-1])
    places = [*table.row_places[:start].tolist(), *table.row_places[stop:].tolist()]
    if not places:
        return table
    say(f"skipped {listed(places, table.row_unit)}: a summary of the other rows; --as-is keeps it")
    return table.with_rows(slice(start, stop))
