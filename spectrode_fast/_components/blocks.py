"""Work on a table a block of rows at a time, so that no second array of its size is made."""

import numpy as np

from .._base.types import Numbers

_BLOCK_ENTRIES = 1 << 15  # 256 kB of doubles, which stay in the cache
_MIN_BLOCK_ROWS = 32  # with fewer, a matrix product is bound by reading its other factor


def row_blocks(table: Numbers) -> list[slice]:
    """Return the slices of consecutive rows that cover a table."""
    n_rows, n_columns = table.shape
    height = max(_BLOCK_ENTRIES // n_columns, _MIN_BLOCK_ROWS)
    return [slice(first, min(first + height, n_rows)) for first in range(0, n_rows, height)]


def subtract_product(table: Numbers, left: Numbers, right: Numbers) -> None:
    """Do ``table -= left @ right``."""
    for block in row_blocks(table):
        table[block] -= np.dot(left[block], right)  # `@` does not use BLAS for a single column
