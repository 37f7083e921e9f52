"""The table reader: bytes to text, text to rows of cells, rows to a layout, cells to numbers.

It says what it skips, and stops with a line and a column where a file could be read two ways.
"""

from .table import Table, read_table

__all__ = ["Table", "read_table"]
