"""Drive the kernels through one solve: allocate for them, call them in slices, judge the result."""

import functools
import math
from typing import NamedTuple

import numpy as np

from .._input import limits
from .._kernels.basics import Complexes, Floats
from .._kernels.solve import layout, march, support
from .._kernels.solve.assemble import assemble
from .._kernels.solve.layout import Table
from .._kernels.sums import field as fields
from .._kernels.sums import tree
from .._kernels.sums.field import Field
from .._kernels.sums.gather import GAUSS, gather
from .psd import PSD

DEFAULT_TOL = 1e-10
TREE_FROM = 200  # atoms; below this, summing them all is faster than choosing among them
_LEAF = 48  # a leaf holds half this many atoms or more, which is more than its proxies
# Panels get no cheaper above the first, and below the second only rounding noise is refined.
_LOOSEST, _TIGHTEST = 1e-4, 1e-14
# Work for one call into a kernel, during which Ctrl-C goes unnoticed: a few tenths of a second.
_SCAN_SLICE = 32_768
_MARCH_SLICE = 4096
_NO_PROXIES = np.empty((0, tree.PROXIES + 1))
_NO_ROOTS = np.empty((0, layout.ORDER), np.complex128)


class Solution(NamedTuple):
    """All that an ESD needs. Pickles store these fields."""

    table: Table
    edges: Floats
    masses: Floats
    at_zero: float
    error: float


@functools.cache
def _addresses(with_tree: bool) -> tuple[int, int]:
    row, rows = np.empty(0), np.empty((0, 0))
    example = Field(row, row, rows, 0.0, 0.0, 0.0, 0, rows, rows, rows, row, 0, 0)
    build = tree.build_node.address(example, 0, 0, 0) if with_tree else 0
    return gather.address(example, 0.0, 0.0), build


def upper_bound(psd: PSD, gamma: float) -> float:
    """Return a bound on the support, or refuse a spectrum that is out of range."""
    t = psd._positive()[0]
    least, largest = (float(t[0]), float(t[-1])) if t.size else (math.inf, 0.0)
    if psd._boxes.size:
        ends = psd._boxes[:, :2]
        least, largest = min(least, float(ends[ends > 0].min())), max(largest, float(ends.max()))
    top = largest * (1 + math.sqrt(gamma)) ** 2
    if least < limits.SMALLEST or top > limits.LARGEST:
        raise ValueError(
            f"psd spans [{least}, {largest}], and with gamma = {gamma} its ESD would leave the "
            f"range {limits.SMALLEST} to {limits.LARGEST}: rescale it"
        )
    return top


def tree_depth(atoms: int) -> int:
    """Return the depth of the cluster tree, or 0 for direct summation."""
    return ((atoms - 1) // _LEAF).bit_length() if atoms >= TREE_FROM else 0


def make_field(psd: PSD, gamma: float) -> Field:
    """Lay out a spectrum for the kernels, with scratch space of its own."""
    (t, w), boxes = psd._positive(), psd._boxes
    # A uniform component takes about 13 pieces for each decade of zoom.
    room = t.size + 1 + (GAUSS * (10_000 + 200 * len(boxes)) if boxes.size else 0)
    depth = tree_depth(t.size)
    field = Field(
        t,
        w,
        boxes,
        float(gamma),  # functions that are called by address take exactly these types
        psd._excess(gamma),
        upper_bound(psd, gamma),
        depth,
        np.zeros((2 << depth, tree.PROXIES + 1)) if depth else _NO_PROXIES,
        np.zeros(tree.SCRATCH_SHAPE),
        np.empty((fields.NEAR_ROWS, room)),
        np.zeros(fields.STATE_SIZE),
        *_addresses(depth > 0),
    )
    if depth and t.size >= tree.DIRECT_BUILD:
        tree.build_crown(field)
    return field


def _blocks(field: Field) -> support.Blocks:
    """Merge overlapping components."""
    t, w = field.t, field.w
    if field.boxes.size == 0:
        return support.Blocks(t, t, w, w, w)
    a, b, weight = field.boxes.T
    # From a distance d outside an end e, the nearest min(d, (b - a)/2) of the component lies
    # within 2 d and above e/2. That alone makes phi >= 1 inside the reach that this grip gives.
    steep = (weight * (end / (b - a)) / 16 for end in (a, b))
    low_grip, high_grip = (np.minimum(field.gamma * value**2, weight / 32) for value in steep)
    low, high, low_grip, high_grip, mass = (
        np.concatenate(pair)
        for pair in [(t, a), (t, b), (w, low_grip), (w, high_grip), (w, weight)]
    )
    by_low, by_high = np.lexsort((-low_grip, low)), np.lexsort((high_grip, high))
    starts = np.flatnonzero(np.concatenate([[True], low[by_low][1:] > high[by_high][:-1]]))
    first, last = by_low[starts], by_high[np.append(starts[1:], low.size) - 1]
    mass = np.add.reduceat(mass[by_low], starts)
    return support.Blocks(low[first], high[last], low_grip[first], high_grip[last], mass)


def _failure(psd: PSD, gamma: float, part: str) -> ValueError:
    return ValueError(
        f"psd = {psd!r} with gamma = {gamma} is beyond double precision: its {part} could not be "
        "computed. Remove components of negligible weight, or rescale it"
    )


def find_edges(psd: PSD, field: Field) -> tuple[Floats, support.Blocks]:
    """Return the table of edges, two rows for each interval, and the blocks that it refers to."""
    blocks = _blocks(field)
    size, rows, step = blocks.low.size, 0, _SCAN_SLICE // (1 + len(field.boxes))
    edges = np.empty((2 * min(size, limits.INTERVALS) + 2, support.EDGE_COLUMNS))
    for first in range(0, size + 1 if size else 0, step):
        rows = support.scan(field, blocks, edges, first, min(first + step, size + 1), rows)
        if rows < 0:
            raise _failure(psd, field.gamma, "support")
        if rows > 2 * limits.INTERVALS:
            raise ValueError(
                f"psd with gamma = {field.gamma} has more separate intervals than the limit of "
                f"{limits.INTERVALS:,}"
            )
    return edges[:rows].copy(), blocks


def _march(
    field: Field, edges: Floats, tol: float, cautious: bool, keep: bool
) -> tuple[Floats, Complexes]:
    """Return the panels in marching order, and with `keep` the roots at their nodes."""
    cursor = np.zeros(march.CURSOR_SIZE)
    cursor[march.CAUTIOUS] = cautious
    longest = max(_MARCH_SLICE // (1 + 8 * len(field.boxes)), 4)
    size = min(24 + 8 * len(edges), longest)
    all_panels, all_roots, total = [], [], 0
    while True:  # each round adds panels, and their number is limited
        panels = np.empty((size, layout.COLUMNS))
        roots = np.empty((size, layout.ORDER), np.complex128)
        count = march.march(field, edges, tol, cursor, panels, roots)
        all_panels.append(panels[:count])
        all_roots.append(roots[:count] if keep else _NO_ROOTS)
        total += count
        limits.require(total, limits.PANELS, "the number of panels that psd needs")
        if cursor[march.NEXT_HALF] == len(edges):
            return np.concatenate(all_panels), np.concatenate(all_roots) if keep else _NO_ROOTS
        size = min(4 * size, longest)


def split_mass(psd: PSD, gamma: float, excess: float) -> tuple[float, float]:
    """Return the mass at zero, and the cap that `assemble` puts on the rest."""
    return ((gamma - 1) / gamma, 1 / gamma) if excess > 0 else (psd._zero_weight(), 0.0)


def tolerances(tol: float) -> tuple[float, float]:
    """Return what the march aims at, and the miss in mass that calls for a second march."""
    aim = min(max(tol, _TIGHTEST), _LOOSEST)
    return aim, max(0.1 * aim, 1e-13)


def solve(
    psd: PSD, gamma: float, tol: float, *, keep_roots: bool = False
) -> tuple[Solution, Complexes, str]:
    """Solve for the ESD.

    Return it, ``u - base`` at every node if asked to keep it, and what to warn of, if anything.
    """
    field = make_field(psd, gamma)
    edges, blocks = find_edges(psd, field)
    masses = np.empty(len(edges) // 2)
    if masses.size == 0:
        table = Table(np.empty((0, layout.COLUMNS)), np.array([[0.0], [1.0], [0.0]]))
        return Solution(table, edges, masses, 1.0, 0.0), _NO_ROOTS, ""
    at_zero, continuous = split_mass(psd, gamma, field.excess)
    aim, accepted = tolerances(tol)
    # A faint atom can raise a peak so narrow that it falls between two nodes. Its mass is then
    # missed, and the second, cautious march slows down at every atom.
    for cautious in False, True:
        panels, roots = _march(field, edges, aim, cautious, keep_roots)
        table = Table(panels, np.empty((3, len(panels) + 1)))
        error, miss = assemble(table, roots, edges, blocks.mass, at_zero, continuous, masses)
        if miss <= accepted:
            break
    if error == math.inf:
        raise _failure(psd, gamma, "density")
    trouble = ""
    if not (error <= tol and miss <= tol):
        trouble = (
            f"the ESD of {psd!r} with gamma = {gamma} missed tol = {tol:.1e}: its CDF is good to "
            f"{error:.1e}, and the mass of each interval to {miss:.1e} of its exact value"
        )
    return Solution(table, edges, masses, at_zero, error), roots, trouble
