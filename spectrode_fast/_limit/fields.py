"""Lay out one spectrum for the kernels, and scan it for its edges with equal weights."""

import functools
import math

import numpy as np

from .._input import limits
from .._kernels.basics import Floats
from .._kernels.lanes import LANES
from .._kernels.solve import support
from .._kernels.solve.batch import SLICE_BLOCKS
from .._kernels.sums import field as fields
from .._kernels.sums import proxies, tree
from .._kernels.sums.field import Field
from .._kernels.sums.fold import FOLD_FROM, fold
from .._kernels.sums.gather import GAUSS, add_box, gather
from .psd import PSD, mixture

TREE_FROM = 200  # atoms; below this, summing them all is faster than choosing among them
_LEAF = 48  # a leaf holds half this many atoms or more, which is more than its proxies
_NO_PROXIES = np.empty((0, proxies.PROXIES + 1))


@functools.cache
def _addresses(*, with_fold: bool, with_tree: bool, with_boxes: bool) -> tuple[int, int, int, int]:
    """Compile the functions that a field calls by address, and return a `Field`'s last members."""
    # Only the types of these arguments matter.
    row = np.empty(0)
    matrix = np.empty((0, 0))
    example = Field(row, row, matrix, 0.0, 0.0, 0.0, 0, matrix, matrix, matrix, row, 0, 0, 0, 0)
    return (
        gather.address(example, 0.0, 0.0, 0.0),
        fold.address(example, 0.0) if with_fold else 0,
        tree.build_node.address(example, 0, 0) if with_tree else 0,
        add_box.address(matrix, row, 0, 0.0, 0.0, 0.0) if with_boxes else 0,
    )


@functools.cache
def scan_address() -> int:
    """Compile the scan for the support, and return its address."""
    field = make_field(PSD([1.0]), 1.0)
    return support.scan.address(field, merge_blocks(field), np.empty((0, 0)), 0, 0, 0)


def with_addresses(field: Field, atoms: float) -> Field:
    """Return a field that can also call what a spectrum of this many atoms needs."""
    if atoms < (TREE_FROM if field.fold_address else FOLD_FROM):
        return field
    addresses = _addresses(with_fold=True, with_tree=atoms >= TREE_FROM, with_boxes=False)
    return Field(*field[:-4], *addresses)


def upper_bound(psd: PSD, gamma: float) -> float:
    """Return ``largest (1 + sqrt(gamma))^2``, which bounds the support, or refuse the range."""
    population = mixture(psd)
    t = population.positive_atoms()[0]
    least = t.item(0) if t.size else math.inf
    largest = t.item(-1) if t.size else 0.0
    if population.boxes.size:
        ends = population.boxes[:, :2]
        least = min(least, float(ends[ends > 0].min()))
        largest = max(largest, float(ends.max()))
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


def make_field(psd: PSD, gamma: float, room_for: int = 0) -> Field:
    """Lay out a spectrum for the kernels, with scratch space for it or for this many atoms."""
    t, w = mixture(psd).positive_atoms()
    boxes = mixture(psd).boxes
    room = max(t.size, room_for) + 2 * LANES
    if boxes.size:
        # The nearest uniform component takes about 13 pieces for each decade of zoom, and doubles
        # span 600 decades. The others take few.
        room += GAUSS * (10_000 + 200 * len(boxes))
    depth = tree_depth(t.size)
    deepest = tree_depth(max(t.size, room_for))
    return Field(
        t,
        w,
        boxes,
        float(gamma),  # functions that are called by address take exactly these types
        mixture(psd).excess(gamma),
        upper_bound(psd, gamma),
        depth,
        np.zeros((2 << deepest, proxies.PROXIES + 1)) if deepest else _NO_PROXIES,
        np.zeros(proxies.SCRATCH_SHAPE),
        np.empty((fields.NEAR_ROWS, room)),
        np.zeros(fields.STATE_SIZE),
        *_addresses(with_fold=t.size >= FOLD_FROM, with_tree=depth > 0, with_boxes=boxes.size > 0),
    )


def merge_blocks(field: Field) -> support.Blocks:
    """Merge overlapping components into the connected pieces of the spectrum."""
    t = field.t
    w = field.w
    if field.boxes.size == 0:
        return support.Blocks(t, t, w, w, w)
    a, b, weight = field.boxes.T
    # From a distance d outside an end e, the nearest min(d, (b - a)/2) of the component lies
    # within 2 d and above e/2. That alone makes phi >= 1 inside the reach that this grip gives.
    low_grip = np.minimum(field.gamma * (weight * (a / (b - a)) / 16) ** 2, weight / 32)
    high_grip = np.minimum(field.gamma * (weight * (b / (b - a)) / 16) ** 2, weight / 32)
    low = np.concatenate([t, a])
    high = np.concatenate([t, b])
    low_grip = np.concatenate([w, low_grip])
    high_grip = np.concatenate([w, high_grip])
    mass = np.concatenate([w, weight])
    # A block starts where the k-th lowest start lies above the (k - 1)-th lowest end.
    by_low = np.lexsort((-low_grip, low))
    by_high = np.lexsort((high_grip, high))
    starts = np.flatnonzero(np.concatenate([[True], low[by_low][1:] > high[by_high][:-1]]))
    first = by_low[starts]
    last = by_high[np.append(starts[1:], low.size) - 1]
    mass = np.add.reduceat(mass[by_low], starts)
    return support.Blocks(low[first], high[last], low_grip[first], high_grip[last], mass)


def too_many_intervals(gamma: float) -> ValueError:
    """Word the refusal."""
    return ValueError(
        f"psd with gamma = {gamma} has more separate intervals than the limit of "
        f"{limits.INTERVALS:,}"
    )


def failure(psd: PSD, gamma: float, part: str) -> ValueError:
    """Word the error for a part of a solve that has failed."""
    return ValueError(
        f"psd = {psd!r} with gamma = {gamma} is beyond double precision: its {part} could not be "
        "computed. Remove components of negligible weight, or rescale it"
    )


def room_for_edges(blocks: support.Blocks) -> Floats:
    """Return an empty table of edges, which holds those of any scan up to the limit."""
    return np.empty((2 * min(blocks.low.size, limits.INTERVALS) + 4, support.EDGE_COLUMNS))


def find_edges(psd: PSD, field: Field) -> tuple[Floats, support.Blocks]:
    """Return the table of edges, two rows for each interval, and the blocks that it refers to."""
    blocks = merge_blocks(field)
    size = blocks.low.size
    rows = 0
    step = SLICE_BLOCKS // (1 + len(field.boxes))
    edges = room_for_edges(blocks)
    for first in range(0, size + 1 if size else 0, step):
        rows = support.call_scan(
            scan_address(), field, blocks, edges, first, min(first + step, size + 1), rows
        )
        if rows < 0:
            raise failure(psd, field.gamma, "support")
        if rows > 2 * limits.INTERVALS:
            raise too_many_intervals(field.gamma)
    return edges[:rows].copy(), blocks
