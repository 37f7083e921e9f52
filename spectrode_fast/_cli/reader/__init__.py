"""The table reader: every format gives one `DataTable`.

`formats` hands a file to the module for its kind: `arrays`, `matlab`, `arrow`, `workbook` or
`text`. Sheets and text may have titles and footnotes, which `layout` finds. Only text needs a
delimiter and comments to be guessed. `reading` applies the user's options to the result.

The reader says what it skips, and stops with a line and a column where a file could be read in two
ways.
"""

from .reading import read_table
from .table import DataTable, complete

__all__ = ["DataTable", "complete", "read_table"]
