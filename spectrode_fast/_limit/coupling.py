"""Set up a solve with a row spectrum: its two fields, its edges and its exact masses."""

import functools
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._base.precision import EPS
from .._input import limits
from .._kernels.basics import Floats
from .._kernels.solve import branches, pairs, support
from .._kernels.solve.support import BLOCK, ROW_BLOCK, X
from .._kernels.sums.field import Field
from .fields import failure, find_edges, make_field, too_many_intervals
from .psd import PSD, mixture

_PAIR_SLICE = 1 << 20  # pairs of branches in one call into a kernel; nearly all are ruled out
_IRRELEVANT = 1e-30  # beside the weights that the rank reaches down to
_FAINTEST = 1e-200  # a weight; the sums cube their distances' ratios


class Coupling(NamedTuple):
    """A population and a row spectrum, as the kernels see them."""

    field: Field  # its excess is over the rows' positive mass, and not over 1
    rows: Field
    psd: PSD
    row_psd: PSD  # with negligible weights set to 0
    trouble: str


def unequal(rows: PSD | None) -> PSD | None:
    """Return a row spectrum, unless all its weights are equal."""
    return (
        rows
        if rows is not None and (mixture(rows).atoms.size != 1 or mixture(rows).boxes.size)
        else None
    )


def _trimmed(rows: PSD, needed: float) -> tuple[PSD, str]:
    """Set to 0 the weights that are too small to matter, or to compute with.

    The rank takes the share `needed` of the rows. Also return a warning, if one is due.
    """
    t, w = mixture(rows).positive_atoms()
    if t.size == 0 or t[0] >= _IRRELEVANT * t[-1]:
        return rows, ""
    enough = np.flatnonzero(np.cumsum(w[::-1])[::-1] > 1.001 * needed)
    harmless = _IRRELEVANT * t[enough[-1]] if enough.size else 0.0
    cut = max(harmless, _FAINTEST)
    trouble = ""
    if harmless < _FAINTEST and t[0] < _FAINTEST:
        trouble = (
            f"row_spectrum has weights below {_FAINTEST:g} of their mean, which were taken as 0: "
            "the eigenvalues that they give are counted in the mass at zero"
        )
    atoms = np.where(mixture(rows).atoms < cut, 0.0, mixture(rows).atoms)
    kept = PSD(
        atoms, mixture(rows).weights, uniforms=rows.uniforms, uniform_weights=rows.uniform_weights
    )
    return kept, trouble


def couple(psd: PSD, gamma: float, rows: PSD) -> Coupling:
    """Make the two fields."""
    rows, trouble = _trimmed(rows, gamma * (1 - mixture(psd).zero_mass()))
    field = make_field(psd, gamma)
    row_field = make_field(rows, 1.0)
    row_mass = mixture(rows).exact_positive_mass()
    excess = field.excess
    if row_mass != 1:
        excess = float(Fraction(gamma) * mixture(psd).exact_positive_mass() - row_mass)
        excess = excess if abs(excess) > 2 * EPS * row_mass else 0.0
    top = field.top * row_field.top / 4  # the rows' own bound holds (1 + sqrt(1))^2
    if top > limits.LARGEST:
        raise ValueError(
            f"the ESD of psd with this row_spectrum passes {limits.LARGEST}: rescale it"
        )
    return Coupling(field._replace(excess=excess, top=top), row_field, psd, rows, trouble)


def _side(psd: PSD, field: Field, gamma: float) -> branches.Side:
    """Prepare one side for the scan, by finding its edges with equal weights opposite."""
    alone = field._replace(gamma=gamma, excess=mixture(psd).excess(gamma))
    edges, blocks = find_edges(psd, alone)
    return branches.Side(
        field=field,
        blocks=blocks,
        equal_edges=edges,
        windows=np.empty((len(edges) // 2, branches.WINDOW_COLUMNS)),
        at_zero=field.gamma * mixture(psd).positive_mass(),
    )


@functools.cache
def _probe_address() -> int:
    side = _side(PSD([1.0]), make_field(PSD([1.0]), 1.0), 1.0)
    example = pairs.BranchPair(side, side, i=0, j=0, from_zero=False, probe_address=0)
    return pairs.probe.address(example, 0.0, np.empty(0))


def _above(side: branches.Side, blocks: Floats) -> np.ndarray:
    """Return the mass from each of some blocks upwards. Their differences may be small."""
    totals = np.append(np.cumsum(side.blocks.mass[::-1], dtype=np.longdouble)[::-1], 0)
    return totals[blocks.astype(np.intp)]


def _in_order(edges: Floats) -> Floats:
    """Sort what the scan gives: the highest edge, the lowest, and then the two ends of each gap."""
    gaps = edges[2:].reshape(-1, 2, edges.shape[1])
    gaps = np.take_along_axis(gaps, gaps[:, :, X].argsort(axis=1)[:, :, None], axis=1)
    gaps = gaps[gaps[:, :, X].sum(axis=1).argsort()]
    return np.vstack([edges[1], gaps.reshape(-1, edges.shape[1]), edges[0]])


def coupled_edges(coupling: Coupling) -> tuple[Floats, Floats]:
    """Return the table of edges, and the mass of each interval but the first, which is the rest.

    An interval holds the columns' mass between its two values of u, and 1/gamma of the rows' mass
    between its two values of y.
    """
    psd = coupling.psd
    gamma = coupling.field.gamma
    if mixture(psd).positive_mass() == 0:
        return np.empty((0, support.COUPLED_COLUMNS)), np.empty(0)
    columns = _side(psd, coupling.field, gamma)
    rows = _side(coupling.row_psd, coupling.rows, 1 / gamma)
    n_pairs = len(columns.windows) * len(rows.windows)
    edges = np.empty((2 * min(n_pairs, limits.INTERVALS + 1), support.COUPLED_COLUMNS))
    # Only about one pair for each window needs a search, so a slice holds some 512 searches.
    step = min(512 * min(len(columns.windows), len(rows.windows)), _PAIR_SLICE)
    step = step // (1 + len(coupling.field.boxes) + len(coupling.rows.boxes)) + 1
    count = 0
    for first in range(0, n_pairs, step):
        last = min(first + step, n_pairs)
        count = pairs.scan_pairs(columns, rows, _probe_address(), first, last, edges, count)
        if count < 0:
            raise failure(psd, gamma, "support")
        if count > 2 * limits.INTERVALS:
            raise too_many_intervals(gamma)

    if count == 2:
        edges = edges[1::-1].copy()
        masses = np.zeros(1)
    else:
        edges = _in_order(edges[:count])
        of_columns = np.diff(_above(columns, edges[:, BLOCK]))[::2]
        of_rows = np.diff(_above(rows, edges[:, ROW_BLOCK]))[::2]
        masses = -(of_columns + of_rows / gamma).astype(np.float64)
    edges[:, X] = np.maximum.accumulate(edges[:, X])
    edges[:, BLOCK] = np.arange(1, count + 1) // 2  # from here on, each interval is one block
    return edges, masses


def split_mass(coupling: Coupling) -> tuple[float, float]:
    """Return the mass at zero, and the rest. The rank is the lesser of the two sides'."""
    population = mixture(coupling.psd)
    gamma = coupling.field.gamma
    if coupling.field.excess <= 0:
        return population.zero_mass(), population.positive_mass()
    at_zero = population.zero_mass() + coupling.field.excess / gamma
    return at_zero, mixture(coupling.row_psd).positive_mass() / gamma
