"""The one path of a solve: pose the problems, run the batch kernel in slices, judge the results."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._input import limits
from .._kernels.basics import Complexes, Floats
from .._kernels.jit import undispatched
from .._kernels.solve import batch, layout, march, nodes
from .._kernels.solve.assemble import assemble
from .._kernels.solve.layout import PanelTable
from .._kernels.solve.support import EDGE_COLUMNS, Blocks
from .._kernels.sums.field import Field
from . import coupling, fields
from .psd import PSD, mixture

DEFAULT_TOL = 1e-10
_LOOSEST = 1e-4  # panels get no cheaper above this tolerance
_TIGHTEST = 1e-14  # below it, only rounding noise is refined
# Allocating scratch space would take as long as a small solve, so some is kept for these sizes.
BATCH_SIZE = 32
_SMALL_ATOMS = 2048
_FIRST_PANELS = 2048
_NO_ROOTS = np.empty((0, layout.ORDER), np.complex128)
_NO_PROGRESS = (0.0,) * (batch.COLUMNS - batch.SCANNED)
_advance_equal = undispatched(batch.advance)
_advance_weighted = undispatched(batch.advance)


class Solution(NamedTuple):
    """All that an ESD needs. Pickles store these fields."""

    table: PanelTable
    edges: Floats
    masses: Floats
    at_zero: float
    error: float


class Problem(NamedTuple):
    """A spectrum and its gamma, posed for the kernel."""

    psd: PSD
    gamma: float
    job: tuple[float, ...]  # its row in the table of jobs
    blocks: Blocks
    field: Field | None = None  # None for a small one, which can share a batch and its space
    rows: Field | None = None
    edges: Floats | None = None  # with a row spectrum, they are found beforehand
    trouble: str = ""  # a warning that the input has already earned


def pose(psd: PSD, gamma: float, row_psd: PSD | None = None) -> Problem:
    """Prepare one solve, or refuse a spectrum that is out of range."""
    if row_psd := coupling.unequal(row_psd):
        return _pose_weighted(psd, gamma, row_psd)
    population = mixture(psd)
    t, w = population.positive_atoms()
    if t.size <= _SMALL_ATOMS and not population.boxes.size:
        field = None
        blocks = Blocks(t, t, w, w, w)
    else:
        field = fields.make_field(psd, gamma)
        blocks = fields.merge_blocks(field)
    excess = population.excess(gamma)
    if excess > 0:  # with more columns than rows, all but the mass 1/gamma moves to zero
        at_zero = (gamma - 1) / gamma
        continuous = 1 / gamma
    else:
        at_zero = population.zero_mass()
        continuous = 0.0
    job = (
        t.size,  # ATOMS
        blocks.low.size,  # BLOCKS
        gamma,
        excess,
        fields.upper_bound(psd, gamma),  # TOP
        fields.tree_depth(t.size),  # DEPTH
        at_zero,
        continuous,
        batch.SCANNING if blocks.low.size else batch.SOLVED,  # STAGE
        0,  # EDGES
        *_NO_PROGRESS,
    )
    return Problem(psd, gamma, job, blocks, field)


def _pose_weighted(psd: PSD, gamma: float, row_psd: PSD) -> Problem:
    """Prepare a solve with a row spectrum. Its edges are found here, so it starts at the march."""
    coupled = coupling.couple(psd, gamma, row_psd)
    edges, masses = coupling.coupled_edges(coupled)
    at_zero, continuous = coupling.split_mass(coupled)
    field = coupled.field
    job = (
        field.t.size,  # ATOMS
        masses.size,  # BLOCKS
        gamma,
        field.excess,
        field.top,
        field.depth,
        at_zero,
        continuous,
        batch.MARCHING if masses.size else batch.SOLVED,  # STAGE
        len(edges),  # EDGES
        *_NO_PROGRESS,
    )
    blocks = Blocks(masses, masses, masses, masses, masses)  # only their masses are read
    return Problem(
        psd, gamma, job, blocks, field, rows=coupled.rows, edges=edges, trouble=coupled.trouble
    )


def _new_space(edges: Floats, panels: int, *, keep_roots: bool) -> batch.Space:
    return batch.Space(
        jobs=np.empty((BATCH_SIZE, batch.COLUMNS)),
        edges=edges,
        masses=np.empty(len(edges) // 2),
        panels=np.empty((panels, layout.COLUMNS)),
        bounds=np.empty((3, panels + BATCH_SIZE)),
        roots=np.empty((panels, layout.ORDER), np.complex128) if keep_roots else _NO_ROOTS,
        cursor=np.empty(march.CURSOR_SIZE),
        nodes=np.zeros(nodes.NODES_SHAPE),
    )


def _enlarged(space: batch.Space) -> batch.Space:
    """Return a space with the same content and four times the room for panels."""
    used = len(space.panels)
    larger = _new_space(space.edges, 4 * used, keep_roots=len(space.roots) > 0)
    larger.panels[:used] = space.panels
    larger.bounds[:, : used + BATCH_SIZE] = space.bounds
    larger.roots[:used] = space.roots
    return space._replace(panels=larger.panels, bounds=larger.bounds, roots=larger.roots)


class _Bench(NamedTuple):
    """Scratch space for a batch of small problems. Most of its pages are never touched."""

    field: Field
    space: batch.Space


_IDLE: list[_Bench] = []  # pop and append are atomic, so no two threads hold the same one


def _take_bench(atoms: float) -> _Bench:
    """Take idle scratch space, or make some, for spectra of up to this many atoms."""
    try:
        bench = _IDLE.pop()
    except IndexError:
        edges = np.empty((BATCH_SIZE * (2 * _SMALL_ATOMS + 2), EDGE_COLUMNS))
        field = fields.make_field(PSD([1.0]), 1.0, room_for=_SMALL_ATOMS)
        bench = _Bench(field, _new_space(edges, _FIRST_PANELS, keep_roots=False))
    if not bench.field.build_address:  # what only larger spectra need is compiled on demand
        bench = _Bench(fields.with_addresses(bench.field, atoms), bench.space)
    return bench


@functools.cache
def _stages(weighted: bool) -> batch.Stages:
    """Compile the stages that the batch kernel calls, and return their addresses."""
    # Only the types of these arguments matter.
    field = fields.make_field(PSD([1.0]), 1.0)
    rows = field if weighted else None
    row = np.empty(1)
    matrix = np.empty((3, 3))
    table = PanelTable(matrix, matrix[:, :2])
    flag = False
    node_solvers = march.NodeSolvers(
        together=nodes.solve_nodes.address(field, rows, row, matrix, 0, 0.0, flag, flag, 0),
        alone=nodes.solve_alone.address(field, rows, row, matrix, 0, 0.0, flag),
    )
    return batch.Stages(
        scan=fields.scan_address(),
        march=march.march.address(
            field, rows, matrix, 0.0, row, matrix, matrix, _NO_ROOTS, node_solvers
        ),
        node_solvers=node_solvers,
        assemble=assemble.address(table, _NO_ROOTS, matrix, row, 0.0, 0.0, row),
    )


@functools.lru_cache(16)
def _settings(tol: float, weighted: bool) -> batch.Settings:
    """Return what holds for a whole batch."""
    aim = min(max(tol, _TIGHTEST), _LOOSEST)
    return batch.Settings(
        aim=aim,
        largest_miss=max(0.1 * aim, 1e-13),  # summing a few hundred panels rounds by less than that
        most_intervals=limits.INTERVALS,
        most_panels=limits.PANELS,
        stages=_stages(weighted),
    )


class Batch:
    """One problem of any kind, or up to `BATCH_SIZE` small ones.

    Call `advance` until it returns False, then `result` for each problem, then `close`. Only
    `advance` takes long, and it runs without the GIL.
    """

    __slots__ = ("_bench", "_problems", "_settings", "_space", "_spectra", "_tol")

    def __init__(
        self, problems: Sequence[Problem], tol: float, *, keep_roots: bool = False
    ) -> None:
        first = problems[0]
        t, w = mixture(first.psd).positive_atoms()
        blocks = first.blocks
        field = first.field
        self._bench = None
        if field is None:
            self._bench = _take_bench(max([problem.job[batch.ATOMS] for problem in problems]))
            field, space = self._bench
            if keep_roots:
                roots = np.empty((len(space.panels), layout.ORDER), np.complex128)
                space = space._replace(roots=roots)
        else:
            edges = first.edges if first.edges is not None else fields.room_for_edges(blocks)
            space = _new_space(
                edges, min(64 + 4 * len(edges), _FIRST_PANELS), keep_roots=keep_roots
            )
        if len(problems) > 1:
            t = np.concatenate([problem.blocks.low for problem in problems])
            w = np.concatenate([problem.blocks.mass for problem in problems])
            blocks = Blocks(t, t, w, w, w)
        for i, problem in enumerate(problems):
            space.jobs[i] = problem.job
        self._problems = problems
        self._tol = tol
        self._space = space
        self._spectra = field, first.rows, t, w, blocks, len(problems)
        self._settings = _settings(tol, first.rows is not None)

    def advance(self) -> bool:
        """Do a slice of the work, and say whether any is left."""
        kernel = _advance_equal if self._problems[0].rows is None else _advance_weighted
        status = kernel(*self._spectra, self._space, self._settings)
        if status == batch.OUT_OF_ROOM:
            self._space = _enlarged(self._space)
        return status != batch.FINISHED

    def result(self, i: int) -> tuple[Solution, Complexes, str]:
        """Return problem i's ESD, the roots if they were kept, and what to warn of, if anything."""
        problem = self._problems[i]
        space = self._space
        job = space.jobs[i].tolist()
        trouble = _judge(problem, job, self._tol)
        edge = int(job[batch.FIRST_EDGE])
        panel = int(job[batch.FIRST_PANEL])
        last_edge = edge + int(job[batch.EDGES])
        last_panel = panel + int(job[batch.PANELS])
        if last_edge == edge:  # all the mass is at zero
            table = PanelTable(np.empty((0, layout.COLUMNS)), np.array([[0.0], [1.0], [0.0]]))
            solution = Solution(table, space.edges[:0].copy(), np.empty(0), at_zero=1.0, error=0.0)
            return solution, _NO_ROOTS, ""
        table = PanelTable(
            space.panels[panel:last_panel].copy(),
            space.bounds[:, panel + i : last_panel + i + 1].copy(),
        )
        edges = space.edges[edge:last_edge].copy()
        masses = space.masses[edge // 2 : last_edge // 2].copy()
        solution = Solution(table, edges, masses, job[batch.AT_ZERO], job[batch.ERROR])
        return solution, space.roots[panel:last_panel], trouble

    def close(self) -> None:
        """Hand the scratch space on to the next batch."""
        if self._bench:
            _IDLE.append(self._bench)


def _judge(problem: Problem, job: list[float], tol: float) -> str:
    """Apply the rule that accepts a result: raise if there is none, or word a warning, or not."""
    stage = job[batch.STAGE]
    error = job[batch.ERROR]
    miss = job[batch.MISS]
    if stage == batch.SOLVED and error <= tol and miss <= tol:
        return problem.trouble
    if stage == batch.TOO_MANY_INTERVALS:
        raise fields.too_many_intervals(problem.gamma)
    limits.require(int(job[batch.PANELS]), limits.PANELS, "the number of panels that psd needs")
    if stage == batch.NO_SUPPORT or error == math.inf:
        part = "support" if stage == batch.NO_SUPPORT else "density"
        raise fields.failure(problem.psd, problem.gamma, part)
    return (
        f"the ESD of {problem.psd!r} with gamma = {problem.gamma} missed tol = {tol:.1e}: its CDF "
        f"is good to {error:.1e}, and the mass of each interval to {miss:.1e} of its exact value"
    )


def solve(
    psd: PSD, gamma: float, tol: float, row_psd: PSD | None = None, *, keep_roots: bool = False
) -> tuple[Solution, Complexes, str]:
    """Solve for one ESD.

    Return it, ``u - base`` at every node if asked to keep it, and what to warn of, if anything.
    """
    single = Batch([pose(psd, gamma, row_psd)], tol, keep_roots=keep_roots)
    while single.advance():
        pass
    result = single.result(0)
    single.close()
    return result
