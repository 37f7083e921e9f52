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
ATOMS = 0  # how many
BLOCKS = 1
GAMMA = 2  # this and the next three are as in `Field`
EXCESS = 3
TOP = 4
DEPTH = 5
AT_ZERO = 6  # this and the next are as `assemble` takes them
CONTINUOUS = 7
STAGE = 8
EDGES = 9  # so far
SCANNED = 10  # blocks so far. This column and those after it start at 0.
PANELS = 11  # so far
FIRST_EDGE = 12  # where the job's results start in the space
FIRST_PANEL = 13
ERROR = 14  # this and the next are as `assemble` returns them
MISS = 15
COLUMNS = 16

# Stages. From SOLVED on, a job has ended.
SCANNING, MARCHING, MARCHING_CAUTIOUSLY, SOLVED = range(4)
NO_SUPPORT, TOO_MANY_INTERVALS, TOO_MANY_PANELS = range(4, 7)
# Why the kernel returned.
FINISHED, PAUSED, OUT_OF_ROOM = range(3)

# One slice of work, during which Ctrl-C goes unnoticed: at most a few tenths of a second.
SLICE_BLOCKS = 32_768
SLICE_PANELS = 8192
_BOX_COST = 16  # about how many plain panels a uniform component adds to the time of each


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


class Stages(NamedTuple):
    """The addresses of the compiled functions that a solve goes through."""

    scan: int
    march: int
    node_solvers: NodeSolvers
    assemble: int


class Settings(NamedTuple):
    """What holds for a whole batch."""

    aim: float  # the tolerance of a panel
    largest_miss: float  # in the mass of an interval; a larger one calls for a cautious march
    most_intervals: int
    most_panels: int
    stages: Stages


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
    first = int(job[SCANNED])
    cost = (1 + field.boxes.shape[0]) / SLICE_BLOCKS
    if first == 0 and field.depth > 0:  # the tree's proxies are the last job's
        for node in range(2 << field.depth):
            field.proxies[node, READY] = 0.0
    last = min(first + int(1 / cost), blocks.low.size + 1)
    count = scan(settings.stages.scan, (field, blocks, edges, first, last, int(job[EDGES])))
    job[SCANNED] = last
    job[EDGES] = max(count, 0)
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
    panel_cost = (1 + _BOX_COST * boxes) / SLICE_PANELS
    cursor = space.cursor
    work = 0.0  # as a share of the slice
    first_atom = first_block = first_edge = first_panel = 0
    for i in range(size):
        job = space.jobs[i]
        job[FIRST_EDGE] = first_edge
        job[FIRST_PANEL] = first_panel
        atoms = slice(first_atom, first_atom + int(job[ATOMS]))
        field = _field(shared, t[atoms], w[atoms], job)
        own = slice(first_block, first_block + int(job[BLOCKS]))
        low, high, low_grip, high_grip, mass = all_blocks
        blocks = Blocks(low[own], high[own], low_grip[own], high_grip[own], mass[own])

        while job[STAGE] < SOLVED:
            if work >= 1:
                return PAUSED
            if job[STAGE] == SCANNING:
                work += _scan_on(field, blocks, space.edges[first_edge:], job, settings)
                continue

            # March on, for a slice at most.
            last_edge = first_edge + int(job[EDGES])
            last_panel = first_panel + int(job[PANELS])
            if last_panel == space.panels.shape[0]:
                return OUT_OF_ROOM
            if job[PANELS] == 0:
                for k in range(cursor.size):
                    cursor[k] = 0.0
            cursor[CAUTIOUS] = job[STAGE] == MARCHING_CAUTIOUSLY
            edges = space.edges[first_edge:last_edge]
            free = slice(last_panel, last_panel + 4 + int(1 / panel_cost))
            count = march(
                settings.stages.march,
                (
                    field,
                    rows,
                    edges,
                    settings.aim,
                    cursor,
                    space.nodes,
                    space.panels[free],
                    space.roots[free],
                    settings.stages.node_solvers,
                ),
            )
            job[PANELS] += count
            work += count * panel_cost
            if job[PANELS] > settings.most_panels:
                job[STAGE] = TOO_MANY_PANELS
            if cursor[NEXT_HALF] < edges.shape[0] or job[STAGE] == TOO_MANY_PANELS:
                continue

            # The support is covered: check the masses.
            last_panel += count
            bounds = space.bounds[:, first_panel + i : last_panel + i + 1]
            job[ERROR], job[MISS] = assemble(
                settings.stages.assemble,
                (
                    PanelTable(space.panels[first_panel:last_panel], bounds),
                    space.roots[first_panel:last_panel],
                    edges,
                    blocks.mass,
                    job[AT_ZERO],
                    job[CONTINUOUS],
                    space.masses[first_edge // 2 : last_edge // 2],
                ),
            )
            # A faint atom can raise a peak so narrow that it falls between two nodes. Its mass is
            # then missed, and the second, cautious march slows down at every atom.
            if job[STAGE] == MARCHING and not job[MISS] <= settings.largest_miss:
                job[STAGE] = MARCHING_CAUTIOUSLY
                job[PANELS] = 0.0
            else:
                job[STAGE] = SOLVED

        first_atom = atoms.stop
        first_block = own.stop
        first_edge += int(job[EDGES] + 1) // 2 * 2  # a failed scan may leave an odd number
        first_panel += int(job[PANELS])
    return FINISHED
