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
COLUMNS = 11

call_scan = by_address(scan, numba.int64)
call_march = by_address(march, numba.int64)
call_assemble = by_address(assemble, numba.types.UniTuple(numba.float64, 2))


class Space(NamedTuple):
    """Room for the results, which are stored end to end, and scratch space for the march."""

    edges: Floats
    panels: Floats
    bounds: Floats  # each spectrum takes a column more than it has panels
    masses: Floats
    draft: Floats  # of one spectrum's bounds
    cursor: Floats
    roots: Complexes  # empty


@inner
def _field(
    shared: Field, atoms: tuple[Floats, Floats], row: Floats, first: int, addresses: tuple[int, ...]
) -> Field:
    """Return the field of the row whose atoms start at `first`, with the scratch space cleared."""
    last, depth = first + int(row[ATOMS]), int(row[DEPTH])
    for node in range(2 << depth if depth else 0):
        shared.proxies[node, READY] = 0.0
    return Field(
        atoms[0][first:last],
        atoms[1][first:last],
        shared.boxes,
        row[GAMMA],
        row[EXCESS],
        row[TOP],
        depth,
        shared.proxies,
        shared.scratch,
        shared.near,
        shared.state,
        addresses[3],
        addresses[4],
    )


@kernel
def solve_rows(
    shared: Field,
    values: Floats,
    weights: Floats,
    rows: Floats,
    size: int,
    tol: float,
    space: Space,
    addresses: tuple[int, ...],
) -> int:
    """Solve the rows in turn, until one fails or does not fit. Return how many were solved.

    `values` and `weights` hold the atoms of the first `size` rows, end to end. `shared` has
    scratch space for the largest. `addresses` are those of the three stages, then the field's two.
    """
    atom = edge = panel = 0
    for i in range(size):
        row = rows[i]
        field = _field(shared, (values, weights), row, atom, addresses)
        t, w, edges = field.t, field.w, space.edges[edge:]
        if edges.shape[0] < 2 * t.size + 2:
            return i
        sides = call_scan(addresses[0], (field, Blocks(t, t, w, w, w), edges, 0, t.size + 1, 0))
        if not 0 <= 2 * sides <= space.panels.shape[0] - panel:
            return i
        edges, panels = edges[:sides], space.panels[panel:]
        for k in range(space.cursor.size):
            space.cursor[k] = 0.0
        count = call_march(
            addresses[1], (field, None, edges, tol, space.cursor, panels, space.roots)
        )
        if space.cursor[NEXT_HALF] < sides:
            return i
        table, masses = (
            Table(panels[:count], space.draft),
            space.masses[edge // 2 : (edge + sides) // 2],
        )
        row[ERROR], row[MISS] = call_assemble(
            addresses[2], (table, space.roots, edges, w, row[AT_ZERO], row[CONTINUOUS], masses)
        )
        for j in range(3):
            for k in range(count + 1):
                space.bounds[j, panel + i + k] = space.draft[j, k]
        row[EDGES], row[PANELS] = sides, count
        atom, edge, panel = atom + t.size, edge + sides, panel + count
    return size
