"""Check the values of a table for numbers that are not data.

What is certain is skipped with a note. A doubt stops the command, naming the flag that settles it.

The thresholds here are rules of thumb, not results of a theory. Each trades a miss against a false
alarm, and its comment says which case it is for. tests/cli/test_screening*.py have tables that
must be caught and tables that must pass.
"""

from ..._input import data
from ..reader import DataTable
from ..reader.request import Say
from . import end_rows, identifiers, index_columns, missing_codes, summary_rows


def screened(table: DataTable, say: Say, *, columns_chosen: bool) -> DataTable:
    """Return the table without its summaries, indices and dates.

    Columns that the user has chosen are not questioned.
    """

    def note(message: str) -> None:
        say(f"{table.name}: {message}")

    if data.is_symmetric(table.values):
        raise ValueError(
            f"{table.name} is square and symmetric, as a covariance or correlation matrix is: use "
            "`spectrode fit --matrix --samples N`, or --as-is if its rows are samples"
        )
    table = summary_rows.without_summaries(table, note)
    if not columns_chosen and (reasons := index_columns.find_index_columns(table)):
        for j, reason in reasons.items():
            note(f"skipped {table.describe_column(j)}: {reason}; --columns can keep it")
        table = table.indexed_by(list(reasons))
    end_rows.require_ordinary_ends(table)
    missing_codes.require_no_code(table)
    if not columns_chosen:
        identifiers.require_no_identifier(table)
    return table
