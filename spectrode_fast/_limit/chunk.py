"""Solve small atomic spectra with one call into a kernel: one of them, or several end to end.

Whatever does not fit, or gives any trouble, is left to `driver.solve`.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.basics import Floats
from .._kernels.jit import undispatched
from .._kernels.solve import layout, march, several, support
from .._kernels.solve.layout import Table
from .._kernels.sums.field import Field
from . import driver
from .driver import Solution
from .fields import addresses, make_field, tree_depth, upper_bound
from .psd import PSD

ROWS = 32
_ATOMS = 2048  # in one row
_PANELS = 2048  # for all the rows together; Ctrl-C waits for them
Settings = tuple[float, ...]
_solve_rows = undispatched(several.solve_rows)


class _Bench(NamedTuple):
    """Scratch space, of about 1.5 MB. Allocating it would take as long as a solve."""

    field: Field
    rows: Floats
    space: several.Space


_IDLE: list[_Bench] = []  # pop and append are atomic, so no two threads hold the same one


def _new_bench() -> _Bench:
    edges = _PANELS + 2 * _ATOMS
    space = several.Space(
        np.empty((edges, support.EDGE_COLUMNS)),
        np.empty((_PANELS, layout.COLUMNS)),
        np.empty((3, _PANELS + ROWS)),
        np.empty(edges // 2),
        np.empty((3, _PANELS + 1)),
        np.empty(march.CURSOR_SIZE),
        driver.NO_ROOTS,
    )
    field = make_field(PSD([1.0]), 1.0, _ATOMS)
    return _Bench(field, np.empty((ROWS, several.COLUMNS)), space)


@functools.cache
def _addresses(with_tree: bool) -> tuple[int, ...]:
    field, _, (edges, panels, _, row, _, _, roots) = _new_bench()
    blocks = support.Blocks(row, row, row, row, row)
    return (
        several.call_scan.address(field, blocks, edges, 0, 0, 0),
        several.call_march.address(field, None, edges, 0.0, row, panels, roots),
        several.call_assemble.address(Table(panels, panels), roots, edges, row, 0.0, 0.0, row),
        *addresses(with_tree),
    )


def settings(psd: PSD, gamma: float) -> Settings | None:
    """Return what the kernel must know of a spectrum, if it is small and has atoms alone."""
    atoms = psd._positive()[0].size
    if psd._boxes.size or not 0 < atoms < _ATOMS:
        return None
    excess, top = psd._excess(gamma), upper_bound(psd, gamma)
    return (
        atoms,
        gamma,
        excess,
        top,
        tree_depth(atoms),
        *driver.split_mass(psd, gamma, excess),
    )


def _take_bench() -> _Bench:
    try:
        return _IDLE.pop()
    except IndexError:
        return _new_bench()


def _solution(space: several.Space, row: list[float], i: int, edge: int, panel: int) -> Solution:
    """Copy out the result of row i, which starts at these rows of the edges and the panels."""
    edges, panels = edge + int(row[several.EDGES]), panel + int(row[several.PANELS])
    table = space.panels[panel:panels].copy(), space.bounds[:, panel + i : panels + i + 1].copy()
    rest = space.edges[edge:edges].copy(), space.masses[edge // 2 : edges // 2].copy()
    # This skips the named tuples' constructors, which are Python.
    fields = tuple.__new__(Table, table), *rest, row[several.AT_ZERO], row[several.ERROR]
    return tuple.__new__(Solution, fields)


@functools.lru_cache(16)
def _limits(tol: float) -> tuple[float, float]:
    aim, accepted = driver.tolerances(tol)
    return aim, min(accepted, tol)


class Chunk:
    """Up to `ROWS` spectra. Only `solve` takes long, and it runs without the GIL."""

    def __init__(self, psds: Sequence[PSD], given: Sequence[Settings], tol: float) -> None:
        self._bench, self._count, self._tol, self._solved = _take_bench(), len(psds), tol, 0
        t, w = zip(*(psd._positive() for psd in psds), strict=True)
        self._atoms = np.concatenate(t), np.concatenate(w)
        self._addresses = _addresses(any(row[several.DEPTH] for row in given))
        self._bench.rows[: self._count, : several.EDGES] = given

    def solve(self) -> None:
        """Run the kernel."""
        (field, rows, space), aim = self._bench, _limits(self._tol)[0]
        self._solved = _solve_rows(
            field, *self._atoms, rows, self._count, aim, space, self._addresses
        )

    def solutions(self) -> list[Solution | None]:
        """Return a result, with arrays of its own, for each row that met the tolerance."""
        found: list[Solution | None] = [None] * self._count
        edge = panel = 0
        for i, row in enumerate(self._bench.rows[: self._solved].tolist()):
            if row[several.ERROR] <= self._tol and row[several.MISS] <= _limits(self._tol)[1]:
                found[i] = _solution(self._bench.space, row, i, edge, panel)
            edge, panel = edge + int(row[several.EDGES]), panel + int(row[several.PANELS])
        _IDLE.append(self._bench)
        return found


def solve_small(psd: PSD, gamma: float, tol: float) -> Solution | None:
    """Solve for one spectrum, or return None."""
    given = settings(psd, gamma)
    if given is None:
        return None
    field, rows, space = bench = _take_bench()
    rows[0, : several.EDGES], (aim, accepted), found = given, _limits(tol), None
    called = _addresses(given[several.DEPTH] > 0)
    if _solve_rows(field, *psd._positive(), rows, 1, aim, space, called):
        row = rows[0].tolist()
        if row[several.ERROR] <= tol and row[several.MISS] <= accepted:
            found = _solution(space, row, 0, 0, 0)
    _IDLE.append(bench)
    return found
