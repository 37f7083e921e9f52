"""Check the values of a table for numbers that are not data.

What is certain is skipped with a note. A doubt stops the command, naming the flag that settles it.
"""

from ..._input import data
from ..reader import Table
from ..reader.source import Say
from . import codes, columns, rows


def screened(table: Table, columns_chosen: bool, say: Say) -> Table:
    """Return the table without its summaries, indices and dates."""

    def note(message: str) -> None:
        say(f"{table.name}: {message}")

    if data.is_symmetric(table.values):
        raise ValueError(
            f"{table.name} is square and symmetric, as a covariance or correlation matrix is: use "
            "`spectrode fit --matrix --samples N`, or --as-is if its rows are samples"
        )
    table = rows.without_summaries(table, note)
    if not columns_chosen:
        table = table.without_columns(columns.indices(table), note)
    rows.require_belonging(table)
    codes.require_none(table)
    if not columns_chosen:
        columns.require_no_identifier(table)
    return table
