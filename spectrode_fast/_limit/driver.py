"""Drive the kernels through one solve: allocate for them, call them in slices, judge the result."""

import math
from typing import NamedTuple

import numpy as np

from .._input import limits
from .._kernels.basics import Complexes, Floats
from .._kernels.solve import layout, march
from .._kernels.solve.assemble import assemble
from .._kernels.solve.layout import Table
from .._kernels.sums.field import Field
from . import coupling
from .fields import failure, find_edges, make_field
from .psd import PSD

DEFAULT_TOL = 1e-10
# Panels get no cheaper above the first, and below the second only rounding noise is refined.
_LOOSEST, _TIGHTEST = 1e-4, 1e-14
# Work for one call into a kernel, during which Ctrl-C goes unnoticed: a few tenths of a second.
_MARCH_SLICE = 4096
NO_ROOTS = np.empty((0, layout.ORDER), np.complex128)


class Solution(NamedTuple):
    """All that an ESD needs. Pickles store these fields."""

    table: Table
    edges: Floats
    masses: Floats
    at_zero: float
    error: float


def _march(
    field: Field, rows: Field | None, edges: Floats, tol: float, cautious: bool, keep: bool
) -> tuple[Floats, Complexes]:
    """Return the panels in marching order, and with `keep` the roots at their nodes."""
    cursor = np.zeros(march.CURSOR_SIZE)
    cursor[march.CAUTIOUS] = cautious
    boxes = len(field.boxes) + (len(rows.boxes) if rows else 0)
    longest = max(_MARCH_SLICE // (1 + 8 * boxes), 4)
    size = min(24 + 8 * len(edges), longest)
    all_panels, all_roots, total = [], [], 0
    while True:  # each round adds panels, and their number is limited
        panels = np.empty((size, layout.COLUMNS))
        roots = np.empty((size, layout.ORDER), np.complex128) if keep else NO_ROOTS
        count = march.march(field, rows, edges, tol, cursor, panels, roots)
        all_panels.append(panels[:count])
        all_roots.append(roots[:count])
        total += count
        limits.require(total, limits.PANELS, "the number of panels that psd needs")
        if cursor[march.NEXT_HALF] == len(edges):
            return np.concatenate(all_panels), np.concatenate(all_roots)
        size = min(4 * size, longest)


def split_mass(psd: PSD, gamma: float, excess: float) -> tuple[float, float]:
    """Return the mass at zero, and the cap that `assemble` puts on the rest."""
    return ((gamma - 1) / gamma, 1 / gamma) if excess > 0 else (psd._zero_weight(), 0.0)


def tolerances(tol: float) -> tuple[float, float]:
    """Return what the march aims at, and the miss in mass that calls for a second march."""
    aim = min(max(tol, _TIGHTEST), _LOOSEST)
    return aim, max(0.1 * aim, 1e-13)


def solve(
    psd: PSD, gamma: float, tol: float, row_psd: PSD | None = None, *, keep_roots: bool = False
) -> tuple[Solution, Complexes, str]:
    """Solve for the ESD.

    Return it, ``u - base`` at every node if asked to keep it, and what to warn of, if anything.
    """
    if row_psd := coupling.unequal(row_psd):
        both = coupling.couple(psd, gamma, row_psd)
        field, rows, trouble = both.field, both.rows, both.trouble
        edges, weights = coupling.coupled_edges(both)
        at_zero, continuous = coupling.split_mass(both)
    else:
        field, rows, trouble = make_field(psd, gamma), None, ""
        edges, blocks = find_edges(psd, field)
        weights, (at_zero, continuous) = blocks.mass, split_mass(psd, gamma, field.excess)
    masses = np.empty(len(edges) // 2)
    if masses.size == 0:
        table = Table(np.empty((0, layout.COLUMNS)), np.array([[0.0], [1.0], [0.0]]))
        return Solution(table, edges, masses, 1.0, 0.0), NO_ROOTS, ""
    aim, accepted = tolerances(tol)
    # A faint atom can raise a peak so narrow that it falls between two nodes. Its mass is then
    # missed, and the second, cautious march slows down at every atom.
    for cautious in False, True:
        panels, roots = _march(field, rows, edges, aim, cautious, keep_roots)
        table = Table(panels, np.empty((3, len(panels) + 1)))
        error, miss = assemble(table, roots, edges, weights, at_zero, continuous, masses)
        if miss <= accepted:
            break
    if error == math.inf:
        raise failure(psd, gamma, "density")
    if not (error <= tol and miss <= tol):
        trouble = (
            f"the ESD of {psd!r} with gamma = {gamma} missed tol = {tol:.1e}: its CDF is good to "
            f"{error:.1e}, and the mass of each interval to {miss:.1e} of its exact value"
        )
    return Solution(table, edges, masses, at_zero, error), roots, trouble
