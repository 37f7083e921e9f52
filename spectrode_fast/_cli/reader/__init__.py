"""The table reader: every format gives one `DataTable`.

A file passes through these steps:

1. `source` reads its bytes, and undoes any compression.
2. `formats` hands them to `arrays`, `matlab`, `arrow`, `workbook` or `text` (with `delimiter`).
3. Sheets and text are laid out by people. `shape` finds the width of their table, `layout` its
   first and last rows, `header` its names, and `label_columns` the columns that are not data.
   `cells` and `numbers` parse what is written as text.
4. `reading` applies the user's options, and keeps the dates, which `dates` can put in order
   once `date_fields` has split them.

The reader says what it skips, and stops with a line and a column where a file could be read in two
ways. Its thresholds are rules of thumb about how people write tables, with no derivation unless
one is given. Throughout, `i` and `j` count rows and columns from 0, and a `line` or a `place`
counts from 1, as messages do.
"""

from .reading import read_table
from .table import DataTable, complete_rows

__all__ = ["DataTable", "complete_rows", "read_table"]
