"""First and last rows that are not samples: summaries, and headers made of numbers."""

import re
import warnings

import numpy as np

from ..._base.types import Floats
from ..reader import DataTable
from ..reader.request import Say, listed

_MOST = 10  # rows of summaries at one end
_COLUMNS = 24  # that are compared, at most
_CELLS = 100_000  # that are compared, unless three columns have more
_CHANCE = 1e-5  # that a sample should match a statistic so well
_SUMMARY_NAME = re.compile(
    r"(?i)(grand )?(totals?|sum|mean|average|avg|median|std\.? ?(dev(iation)?)?\.?|variance):?"
)


def _rounding(row: Floats) -> float:
    """Return half a unit in the last decimal place that a row was written with."""
    shown = row[np.isfinite(row)]
    exact = (k for k in range(12) if (abs(shown - shown.round(k)) <= 1e-14 * abs(shown)).all())
    return 0.51 * 10.0 ** -next(exact, 12)


def _sums(rows: Floats, centre: Floats) -> Floats:
    """Return each column's count, and its sums of deviations from `centre` and of their squares."""
    seen = ~np.isnan(rows)
    away = np.where(seen, rows - centre, 0)
    return np.array([seen.sum(axis=0), away.sum(axis=0), (away * away).sum(axis=0)])


def _summarises(rows: Floats, body: Floats, sums: Floats, centre: Floats, *, ordinal: bool) -> bool:
    """Say whether some row holds a statistic of the body. `ordinal` ones can match a sample."""
    count, deviations, squared_deviations = sums
    total = deviations + count * centre
    # sum (x - mean)^2 = sum (x - centre)^2 - (sum (x - centre))^2 / count
    squares = np.maximum(squared_deviations - deviations**2 / count, 0)
    spread = np.sqrt(squares / count)
    variances = [squares / count, squares / (count - 1)]
    statistics = [total / count, total, *variances, *np.sqrt(variances)]
    if ordinal:
        statistics += [count, np.sqrt(variances[1] / count)]
        statistics += list(np.nanquantile(body, [0, 0.25, 0.5, 0.75, 1], axis=0))
    for row in rows:
        slack = _rounding(row) + 1e-6 * abs(row)
        agree = abs(np.array(statistics) - row) <= slack
        # A summary may be blank, or anything, under a column or two that are not data.
        best = agree[agree.sum(axis=1).argmax()]
        chance = np.prod(np.fmin(2 * slack / spread, 1.0)[best])
        allowed = 1e-2 if ordinal else _CHANCE if best.all() else _CHANCE / 100
        if best.sum() >= 0.6 * np.isfinite(row).sum() and chance < allowed:
            return True
    return False


def _count_summaries(values: Floats) -> int:
    """Return how many of the last rows summarise those before them."""
    count = 0
    k = 1  # further rows are tried together, as a maximum may stand above a mean
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # of a column with no values
        inner = values[: max(len(values) - _MOST, 4)]  # these rows are in every body
        centre = np.nan_to_num(np.nanmean(inner, axis=0))
        shared = _sums(inner, centre)
        while count + k <= min(_MOST, len(values) - 4):
            body, rows = np.split(values[: len(values) - count], [-k])
            sums = shared + _sums(body[len(inner) :], centre)
            found = _summarises(rows, body, sums, centre, ordinal=count > 0)
            count += k if found else 0
            k = 1 if found else k + 1
    return count


def without_summaries(table: DataTable, say: Say) -> DataTable:
    """Skip the rows at either end that hold the mean, the sum or the spread of the others."""
    total, width = table.values.shape
    step = -(-width // max(min(_COLUMNS, _CELLS // total), 3))
    values = np.array(table.values[:, ::-step], dtype=np.float64, order="F")
    last = _count_summaries(values)
    first = _count_summaries(values[: total - last][::-1])
    if first + last == 0:
        return table
    lines = [*table.row_places[:first].tolist(), *table.row_places[total - last :].tolist()]
    say(f"skipped {listed(lines, table.row_unit)}: a summary of the other rows; --as-is keeps it")
    return table.with_rows(slice(first, total - last))


def _label_stands_apart(table: DataTable, i: int) -> bool:
    """A summary's name, or a plain word after labels that all start with a digit."""
    if table.row_labels is None or len(table.values) < 2 or i == 0:
        return False
    label = table.row_labels[i]
    others = table.row_labels[: min(len(table.values) - 3, 50)]
    numbered = len(table.values) > 7 and all(other[:1].isdigit() for other in others)
    return bool(_SUMMARY_NAME.fullmatch(label) or (numbered and re.fullmatch(r"\D{3,}", label)))


def _values_stand_apart(row: Floats, middle: Floats, reach: Floats) -> bool:
    """Far beyond all the others, on one side, in most columns. An outlier has both signs."""
    away = (row - middle)[reach > 0] / reach[reach > 0]
    steps = np.diff(row)
    is_scale = away.size >= 3 and steps[0] and np.ptp(steps) <= 1e-3 * abs(steps[0])
    if is_scale:  # such as a header of wavelengths
        return bool(np.mean(abs(away) > 1.5) >= 0.5)
    rising = away.size >= 4 and (steps > 0).all()
    far = away[abs(away) > 3]
    return bool(
        away.size > 1
        and far.size >= (0.3 if rising else 0.7) * away.size
        and (rising or np.ptp(np.sign(far)) == 0)
    )


def require_belonging(table: DataTable) -> None:
    """Stop at a first or last row that does not belong with the others."""
    values = table.values
    n_rows = len(values)
    ends = [0, n_rows - 1] if n_rows < 10 else [0, 1, n_rows - 2, n_rows - 1]
    odd = [i for i in ends if _label_stands_apart(table, i)]
    problem = "this row is far from all the others, as a header or a total would be"
    if odd and table.row_labels is not None:
        problem = f"{table.row_labels[odd[0]]!r} looks like a summary"
    elif n_rows >= 8:
        inner = values[len(ends) // 2 : -len(ends) // 2]
        half_low = np.fmin.reduce(inner) / 2  # halved first, so that their sum cannot overflow
        half_high = np.fmax.reduce(inner) / 2
        middle = half_low + half_high
        odd = [i for i in ends if _values_stand_apart(values[i], middle, half_high - half_low)]
    if odd:
        lines = ",".join(str(table.row_places[i]) for i in odd)
        may_be_header = odd == [0] and not any(table.names) and table.row_unit == "line"
        raise ValueError(
            f"{table.name}: {table.row_unit} {table.row_places[odd[0]]}, column 1: {problem}: give "
            f"{'--header, ' if may_be_header else ''}--drop-lines {lines}, or --as-is if it is data"
        )
