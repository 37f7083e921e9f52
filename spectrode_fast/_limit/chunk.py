"""Pack small atomic spectra for the kernel that solves several at once, and unpack its results."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._kernels.solve import layout, march, support
from .._kernels.solve import several as kernel
from .._kernels.solve.layout import Table
from .._kernels.sums import tree
from . import driver
from .driver import Solution
from .psd import PSD, as_psd

_PANELS = 4096  # for all the rows together; Ctrl-C waits for them


def _space(rows: int, edges: int, panels: int) -> kernel.Space:
    return kernel.Space(
        np.empty((edges, support.EDGE_COLUMNS)),
        np.empty((panels, layout.COLUMNS)),
        np.empty(3 * (panels + rows)),
        np.empty(edges // 2),
        np.empty(march.CURSOR_SIZE),
        np.empty((panels, layout.ORDER), np.complex128),
    )


@functools.cache
def _addresses() -> tuple[int, int, int]:
    field = driver.make_field(PSD([1.0]), 1.0)
    edges, panels, row, _, _, roots = _space(1, 2, 2)
    return (
        kernel.call_scan.address(field, support.Blocks(row, row, row, row, row), edges, 0, 0, 0),
        kernel.call_march.address(field, edges, 0.0, row, panels, roots),
        kernel.call_assemble.address(Table(panels, panels), roots, edges, row, 0.0, 0.0, row),
    )


class Chunk:
    """Some rows of a batch. Those that it leaves out, or that give any trouble, are solved alone.

    Call `offer` for each row, then `pack`, `solve` and `solutions`. Only `solve` takes long, and it
    runs without the GIL.
    """

    def __init__(self, tol: float) -> None:
        self._tol = tol
        self._members: list[tuple[int, PSD]] = []
        self._settings: list[tuple[float, ...]] = []
        self._solved = 0

    def offer(self, row: int, spectrum: Any, gamma: float) -> None:
        """Take a row, if it is small and has atoms alone."""
        if not isinstance(spectrum, PSD) and getattr(spectrum, "size", 0) >= tree.DIRECT_BUILD:
            return
        psd = as_psd(spectrum)
        atoms, excess = psd._positive()[0].size, psd._excess(gamma)
        if 0 < atoms < tree.DIRECT_BUILD and psd._boxes.size == 0:
            given = atoms, gamma, excess, driver.upper_bound(psd, gamma), driver.tree_depth(atoms)
            self._members.append((row, psd))
            self._settings.append((*given, *driver.split_mass(psd, gamma, excess), 0, 0, 0, 0))

    def pack(self) -> None:
        """Lay the rows end to end."""
        if not self._members:
            return
        self._rows = np.array(self._settings)
        t, w = zip(*(psd._positive() for _, psd in self._members), strict=True)
        longest = int(np.argmax(self._rows[:, kernel.ATOMS]))
        field = driver.make_field(self._members[longest][1], self._rows[longest, kernel.GAMMA])
        self._field = field._replace(t=np.concatenate(t), w=np.concatenate(w))
        self._space = _space(len(t), _PANELS + 2 * t[longest].size + 2, _PANELS)

    def solve(self) -> None:
        """Run the kernel."""
        if self._members:
            aim = driver.tolerances(self._tol)[0]
            self._solved = kernel.solve_rows(
                self._field, self._rows, aim, self._space, _addresses()
            )

    def solutions(self) -> Iterator[tuple[int, PSD, Solution]]:
        """Yield the rows that met the tolerance, each with arrays of its own."""
        accepted = min(driver.tolerances(self._tol)[1], self._tol)
        edge = panel = 0
        for i, (row, psd) in enumerate(self._members[: self._solved]):
            space, found = self._space, self._rows[i].tolist()
            edges, panels = edge + int(found[kernel.EDGES]), panel + int(found[kernel.PANELS])
            if found[kernel.ERROR] <= self._tol and found[kernel.MISS] <= accepted:
                bounds = space.bounds[3 * (panel + i) : 3 * (panels + i + 1)].reshape(3, -1)
                solution = Solution(
                    Table(space.panels[panel:panels].copy(), bounds.copy()),
                    space.edges[edge:edges].copy(),
                    space.masses[edge // 2 : edges // 2].copy(),
                    found[kernel.AT_ZERO],
                    found[kernel.ERROR],
                )
                yield row, psd, solution
            edge, panel = edges, panels
