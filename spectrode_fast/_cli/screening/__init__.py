"""Check the values of a table for numbers that are not data.

What is certain is skipped with a note. A doubt stops the command, naming the flag that settles it.
"""

from ..._input import data
from ..reader import DataTable
from ..reader.request import Say
from . import codes, columns, rows


def screened(table: DataTable, say: Say, *, columns_chosen: bool) -> DataTable:
    """Return the table without its summaries, indices and dates."""

    def note(message: str) -> None:
        say(f"{table.name}: {message}")

    if data.is_symmetric(table.values):
        raise ValueError(
            f"{table.name} is square and symmetric, as a covariance or correlation matrix is: use "
            "`spectrode fit --matrix --samples N`, or --as-is if its rows are samples"
        )
    table = rows.without_summaries(table, note)
    if not columns_chosen and (reasons := columns.indices(table)):
        for j, reason in reasons.items():
            note(f"skipped {table.column(j)}: {reason}; --columns can keep it")
        table = table.indexed_by(list(reasons))
    rows.require_belonging(table)
    codes.require_none(table)
    if not columns_chosen:
        columns.require_no_identifier(table)
    return table
