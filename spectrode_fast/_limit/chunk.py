"""Solve small atomic spectra with one call into a kernel: one of them, or several end to end.

Whatever does not fit, or gives any trouble, is left to `driver.solve`.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.basics import Floats
from .._kernels.solve import layout, march, several, support
from .._kernels.solve.layout import Table
from .._kernels.sums import tree
from .._kernels.sums.field import Field
from . import driver
from .driver import Solution
from .fields import addresses, make_field, tree_depth, upper_bound
from .psd import PSD

ROWS = 32
_PANELS = 2048  # for all the rows together; Ctrl-C waits for them
Settings = tuple[float, ...]


class _Bench(NamedTuple):
    """Scratch space, of about 1.5 MB. Allocating it would take as long as a solve."""

    field: Field
    rows: Floats
    space: several.Space


_IDLE: list[_Bench] = []  # pop and append are atomic, so no two threads hold the same one


def _new_bench() -> _Bench:
    edges = _PANELS + 2 * tree.DIRECT_BUILD
    space = several.Space(
        np.empty((edges, support.EDGE_COLUMNS)),
        np.empty((_PANELS, layout.COLUMNS)),
        np.empty((3, _PANELS + ROWS)),
        np.empty(edges // 2),
        np.empty((3, _PANELS + 1)),
        np.empty(march.CURSOR_SIZE),
        driver.NO_ROOTS,
    )
    field = make_field(PSD([1.0]), 1.0, tree.DIRECT_BUILD)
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
    if psd._boxes.size or not 0 < atoms < tree.DIRECT_BUILD:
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


class Chunk:
    """Up to `ROWS` spectra. Only `solve` takes long, and it runs without the GIL."""

    __slots__ = ("_atoms", "_bench", "_count", "_solved", "_tol", "_tree")

    def __init__(self, psds: Sequence[PSD], given: Sequence[Settings], tol: float) -> None:
        try:
            self._bench = _IDLE.pop()
        except IndexError:
            self._bench = _new_bench()
        self._count, self._tol = len(psds), tol
        if self._count == 1:
            self._atoms, self._tree = psds[0]._positive(), given[0][several.DEPTH] > 0
            self._bench.rows[0, : several.EDGES] = given[0]
        else:
            t, w = zip(*(psd._positive() for psd in psds), strict=True)
            self._atoms = np.concatenate(t), np.concatenate(w)
            self._tree = any(row[several.DEPTH] for row in given)
            self._bench.rows[: self._count, : several.EDGES] = given

    def solve(self) -> None:
        """Run the kernel."""
        field, rows, space = self._bench
        aim, called = driver.tolerances(self._tol)[0], _addresses(self._tree)
        self._solved = several.solve_rows(field, self._atoms, rows, self._count, aim, space, called)

    def solutions(self) -> Iterator[Solution | None]:
        """Yield a result, with arrays of its own, for each row that met the tolerance."""
        accepted = min(driver.tolerances(self._tol)[1], self._tol)
        _, rows, space = self._bench
        edge = panel = 0
        for i, found in enumerate(rows[: self._count].tolist()):
            if i >= self._solved:
                yield None
                continue
            edges, panels = edge + int(found[several.EDGES]), panel + int(found[several.PANELS])
            solution = Solution(
                Table(
                    space.panels[panel:panels].copy(),
                    space.bounds[:, panel + i : panels + i + 1].copy(),
                ),
                space.edges[edge:edges].copy(),
                space.masses[edge // 2 : edges // 2].copy(),
                found[several.AT_ZERO],
                found[several.ERROR],
            )
            good = found[several.ERROR] <= self._tol and found[several.MISS] <= accepted
            yield solution if good else None
            edge, panel = edges, panels
        _IDLE.append(self._bench)


def solve_small(psd: PSD, gamma: float, tol: float) -> Solution | None:
    """Solve for one spectrum, or return None."""
    given = settings(psd, gamma)
    if given is None:
        return None
    chunk = Chunk([psd], [given], tol)
    chunk.solve()
    (solution,) = chunk.solutions()
    return solution
