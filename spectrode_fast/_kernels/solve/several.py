"""Solve several atomic spectra in one call, so that threads seldom need the GIL.

The three stages are called by address. They run the machine code of a single solve, and so give
its result to the last bit.
"""

from typing import NamedTuple

import numba

from ..basics import Complexes, Floats
from ..jit import by_address, inner, kernel
from ..sums.field import Field
from ..sums.tree import READY
from .assemble import assemble
from .layout import Table
from .march import NEXT_HALF, march
from .support import Blocks, scan

# Columns of the table of rows: what the caller gives, then what comes back.
ATOMS, GAMMA, EXCESS, TOP, DEPTH, AT_ZERO, CONTINUOUS = range(7)
EDGES, PANELS, ERROR, MISS = range(7, 11)

call_scan = by_address(scan, numba.int64)
call_march = by_address(march, numba.int64)
call_assemble = by_address(assemble, numba.types.UniTuple(numba.float64, 2))


class Space(NamedTuple):
    """Room for the results, which are stored end to end, and scratch space for the march."""

    edges: Floats
    panels: Floats
    bounds: Floats  # flat: 3 * (panels + 1) entries for each row
    masses: Floats
    cursor: Floats
    roots: Complexes


@inner
def _field(shared: Field, row: Floats, first: int) -> Field:
    """Return the field of the row whose atoms start at `first`, with the scratch space cleared."""
    last, depth = first + int(row[ATOMS]), int(row[DEPTH])
    for node in range(2 << depth if depth else 0):
        shared.proxies[node, READY] = 0.0
    return Field(
        shared.t[first:last],
        shared.w[first:last],
        shared.boxes,
        row[GAMMA],
        row[EXCESS],
        row[TOP],
        depth,
        shared.proxies,
        shared.scratch,
        shared.near,
        shared.state,
        shared.gather_address,
        shared.build_address,
    )


@kernel
def solve_rows(
    shared: Field, rows: Floats, tol: float, space: Space, addresses: tuple[int, int, int]
) -> int:
    """Solve the rows in turn, until one fails or does not fit. Return how many were solved.

    `shared` holds their atoms end to end, and scratch space for the largest.
    """
    atom = edge = panel = 0
    for i in range(rows.shape[0]):
        row = rows[i]
        field = _field(shared, row, atom)
        t, w, edges = field.t, field.w, space.edges[edge:]
        if edges.shape[0] < 2 * t.size + 2:
            return i
        sides = call_scan(addresses[0], (field, Blocks(t, t, w, w, w), edges, 0, t.size + 1, 0))
        if sides < 0:
            return i
        edges, panels = edges[:sides], space.panels[panel:]
        for k in range(space.cursor.size):
            space.cursor[k] = 0.0
        count = call_march(addresses[1], (field, edges, tol, space.cursor, panels, space.roots))
        if space.cursor[NEXT_HALF] < sides:
            return i
        start = 3 * (panel + i)
        bounds = space.bounds[start : start + 3 * (count + 1)].reshape(3, count + 1)
        table, masses = Table(panels[:count], bounds), space.masses[edge // 2 : (edge + sides) // 2]
        row[ERROR], row[MISS] = call_assemble(
            addresses[2], (table, space.roots[:0], edges, w, row[AT_ZERO], row[CONTINUOUS], masses)
        )
        row[EDGES], row[PANELS] = sides, count
        atom, edge, panel = atom + t.size, edge + sides, panel + count
    return rows.shape[0]
