"""The table reader: bytes to text, text to rows of cells, rows to a layout, cells to numbers.

It says what it skips, and stops with a line and a column where a file could be read two ways.
"""

from .reading import complete, read_table
from .table import Table

__all__ = ["Table", "complete", "read_table"]
