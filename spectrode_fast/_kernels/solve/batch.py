"""Take a batch of spectra through the scan, the march and the check of the masses.

Every solve comes through here, a single one as a batch of one. The kernel returns when it has done
a slice of work or has run out of room, and goes on from there when it is called again. A batch of
small spectra takes one call, so threads seldom need the GIL.
"""

from typing import NamedTuple

from ..basics import Complexes, Floats
from ..jit import inlined, kernel
from ..sums.field import Field
from ..sums.tree import READY
from .assemble import assemble
from .layout import PanelTable
from .march import CAUTIOUS, NEXT_HALF, NodeSolvers, march
from .support import Blocks, scan

# Columns of the table of jobs, which has a row for each spectrum. The caller sets them all.
ATOMS, BLOCKS, GAMMA, EXCESS, TOP, DEPTH, AT_ZERO, CONTINUOUS = range(8)
STAGE = 8
EDGES = 9  # so far
SCANNED = 10  # blocks so far. This column and those after it start at 0.
PANELS = 11  # so far
FIRST_EDGE, FIRST_PANEL = 12, 13  # where the job's results start in the space
ERROR, MISS = 14, 15  # as `assemble` returns them
COLUMNS = 16

# Stages. From SOLVED on, a job has ended.
SCANNING, MARCHING, MARCHING_CAUTIOUSLY, SOLVED, NO_SUPPORT, TOO_MANY_INTERVALS = range(6)
TOO_MANY_PANELS = 6
# Why the kernel returned.
FINISHED, PAUSED, OUT_OF_ROOM = range(3)

# One slice of work, during which Ctrl-C goes unnoticed: at most a few tenths of a second.
SLICE_BLOCKS, SLICE_PANELS = 32_768, 8192


class Space(NamedTuple):
    """The jobs, room for their results end to end, and scratch space for the march."""

    jobs: Floats
    edges: Floats  # two rows for each block, and two more for each job
    masses: Floats
    panels: Floats
    bounds: Floats  # each job takes a column more than it has panels
    roots: Complexes  # a row for each panel, or none
    cursor: Floats
    nodes: Floats


class Settings(NamedTuple):
    """What holds for a whole batch."""

    aim: float  # the tolerance of a panel
    largest_miss: float  # in the mass of an interval; a larger one calls for a cautious march
    most_intervals: int
    most_panels: int
    scan_address: int
    march_address: int
    node_solvers: NodeSolvers
    assemble_address: int


@inlined
def _field(shared: Field, t: Floats, w: Floats, job: Floats) -> Field:
    return Field(
        t=t,
        w=w,
        boxes=shared.boxes,
        gamma=job[GAMMA],
        excess=job[EXCESS],
        top=job[TOP],
        depth=int(job[DEPTH]),
        proxies=shared.proxies,
        scratch=shared.scratch,
        near=shared.near,
        state=shared.state,
        gather_address=shared.gather_address,
        fold_address=shared.fold_address,
        build_address=shared.build_address,
        box_address=shared.box_address,
    )


@inlined
def _scan_on(field: Field, blocks: Blocks, edges: Floats, job: Floats, settings: Settings) -> float:
    """Scan the next blocks, and return the share of a slice that this took."""
    first, cost = int(job[SCANNED]), (1 + field.boxes.shape[0]) / SLICE_BLOCKS
    for node in range(2 << field.depth if first == 0 and field.depth else 0):
        field.proxies[node, READY] = 0.0  # they are the last job's
    last = min(first + int(1 / cost), blocks.low.size + 1)
    count = scan(settings.scan_address, (field, blocks, edges, first, last, int(job[EDGES])))
    job[SCANNED], job[EDGES] = last, max(count, 0)
    if count < 0:
        job[STAGE] = NO_SUPPORT
    elif count > 2 * settings.most_intervals:
        job[STAGE] = TOO_MANY_INTERVALS
    elif last > blocks.low.size:
        job[STAGE] = MARCHING
    return (last - first) * cost


@kernel
def advance(
    shared: Field,
    rows: Field | None,
    t: Floats,
    w: Floats,
    all_blocks: Blocks,
    size: int,
    space: Space,
    settings: Settings,
) -> int:
    """Work on the first `size` jobs for a slice of time, and say why the work stopped.

    `t`, `w` and `all_blocks` hold the jobs' atoms and blocks, end to end. `shared` has scratch
    space for the largest. Its uniform components, and `rows`, belong to every job.
    """
    boxes = shared.boxes.shape[0] + (0 if rows is None else rows.boxes.shape[0])
    panel_cost = (1 + 16 * boxes) / SLICE_PANELS
    cursor, work = space.cursor, 0.0
    atom = block = edge = panel = 0
    for i in range(size):
        job = space.jobs[i]
        job[FIRST_EDGE], job[FIRST_PANEL] = edge, panel
        atoms, own = slice(atom, atom + int(job[ATOMS])), slice(block, block + int(job[BLOCKS]))
        field = _field(shared, t[atoms], w[atoms], job)
        low, high, low_grip, high_grip, mass = all_blocks
        blocks = Blocks(low[own], high[own], low_grip[own], high_grip[own], mass[own])
        while job[STAGE] < SOLVED:
            if work >= 1:
                return PAUSED
            if job[STAGE] == SCANNING:
                work += _scan_on(field, blocks, space.edges[edge:], job, settings)
                continue

            edges, end = space.edges[edge : edge + int(job[EDGES])], panel + int(job[PANELS])
            if end == space.panels.shape[0]:
                return OUT_OF_ROOM
            for k in range(cursor.size if job[PANELS] == 0 else 0):
                cursor[k] = 0.0
            cursor[CAUTIOUS] = job[STAGE] == MARCHING_CAUTIOUSLY
            free = slice(end, end + 4 + int(1 / panel_cost))
            results = space.panels[free], space.roots[free], settings.node_solvers
            given = field, rows, edges, settings.aim, cursor, space.nodes
            count = march(settings.march_address, given + results)
            job[PANELS] += count
            work += count * panel_cost
            if job[PANELS] > settings.most_panels:
                job[STAGE] = TOO_MANY_PANELS
            if cursor[NEXT_HALF] < edges.shape[0] or job[STAGE] == TOO_MANY_PANELS:
                continue

            end += count
            table = PanelTable(space.panels[panel:end], space.bounds[:, panel + i : end + i + 1])
            masses = space.masses[edge // 2 : (edge + edges.shape[0]) // 2]
            exact = blocks.mass, job[AT_ZERO], job[CONTINUOUS], masses
            found = table, space.roots[panel:end], edges
            job[ERROR], job[MISS] = assemble(settings.assemble_address, found + exact)
            # A faint atom can raise a peak so narrow that it falls between two nodes. Its mass is
            # then missed, and the second, cautious march slows down at every atom.
            if job[STAGE] == MARCHING and not job[MISS] <= settings.largest_miss:
                job[STAGE], job[PANELS] = MARCHING_CAUTIOUSLY, 0.0
            else:
                job[STAGE] = SOLVED
        atom, block = atoms.stop, own.stop
        edge, panel = edge + int(job[EDGES] + 1) // 2 * 2, panel + int(job[PANELS])
    return FINISHED
