"""Drive the kernels of the fit: group the eigenvalues, choose a start, descend, and shrink."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels.basics import Floats, Ints, gauss_rule
from .._kernels.quest import descent, levels
from .._kernels.quest.groups import group
from .._kernels.quest.levels import Model
from .._threads import out_of_turn
from .losses import LOSSES

Report = Callable[[int], object] | None  # is told the number of steps, between calls of a kernel

_SLICE = 30_000_000  # terms in one call into a kernel, during which Ctrl-C goes unnoticed
_FEW = 32  # eigenvalues; their bins are wide
_UNGROUPED = 128  # so few cost too little to be worth grouping
_SPREAD_OUT = 2000  # up to here, the last pass can afford each population eigenvalue apart
_FINENESS = 1.0  # the span of a group, in units of sqrt(k/n)
_WIDEST = 0.2  # and its span in any case; the variance within a group is lost
_LEAST_GROUPS = 32
_LARGEST_N = 1e18  # from here on, the distance from u to an atom is lost to rounding
_UNRESOLVED = 0.28  # of the mean on the null space, at p = 2 n
_TINY = 6  # eigenvalues; no parabola follows bins as wide as theirs
# Rules for the mean over a bin: offsets from its middle, and weights.
_MIDDLE, _GAUSS_PAIR = (np.zeros(1), np.ones(1)), (np.array([1, -1]) / 12**0.5, np.full(2, 0.5))
_ANGLES, _SHARES = gauss_rule(8)  # a cosine crowds these at the edges, where x is not smooth
_FINE = np.cos(np.pi * _ANGLES) / 2, _SHARES * np.sin(np.pi * _ANGLES) * np.pi / 2
_NO_ROWS = np.empty((levels.ATOM_ROWS, 0))
_NO_VALUES = np.empty((0, 0))


class Atoms(NamedTuple):
    """Ascending positive values, and how many times each occurs."""

    values: Floats
    counts: NDArray[Any]


class Fitted(NamedTuple):
    """Ascending population eigenvalues, and the shrunk ones in the order of the sample's."""

    population: Floats
    shrunk: Floats
    converged: bool
    iterations: int


def grouped(values: Floats, n: float, most: int) -> Atoms:
    """Merge ascending values into runs of at most `most`, as far as n samples allow."""
    sizes = np.empty(values.size, np.int64)
    sizes = sizes[: group(np.log(values), _FINENESS / math.sqrt(n), _WIDEST, most, sizes)]
    return Atoms(np.add.reduceat(values, sizes.cumsum() - sizes) / sizes, sizes)


def _padded(values: Floats | float, counts: NDArray[Any] | list[int]) -> Floats:
    size = len(counts)
    atoms = np.zeros((levels.ATOM_ROWS, -(-size // levels.LANES) * levels.LANES))
    atoms[: levels.COUNT] = 1.0
    atoms[: levels.COUNT, :size], atoms[levels.COUNT, :size] = values, counts
    return atoms


@functools.cache
def _follow_address() -> int:
    node = np.empty(0)
    return levels.follow.address(Model(_NO_ROWS, _NO_ROWS, 1.0, 0), node, node, 0.0)


def _new_nodes(level: Floats) -> Floats:
    nodes = np.full((level.size, levels.NODE_COLUMNS), np.nan)
    nodes[:, levels.LEVEL] = level
    return nodes


def _visits(model: Model) -> int:
    return max(_SLICE // (model.columns.shape[1] + model.rows.shape[1] + 100), 1)


def _locate(
    model: Model, nodes: Floats, reach: float, values: Floats, report: Callable[[], object]
) -> Floats:
    means, step = np.empty((len(nodes), len(values))), max(_visits(model) // 4, 1)
    for first in range(0, len(nodes), step):
        part = slice(first, first + step)
        levels.locate(model, nodes[part], reach, values, means[part])
        report()
    return means


def _start(ratios: Floats, sizes: Ints, noise: Floats, p: int, n: float) -> tuple[Floats, Ints]:
    """Return a first log tau, and its counts, from the logs of sample over white eigenvalues."""
    # The fit could not undo a start that followed the noise of the lowest few.
    rises, doubt = ratios[1:] - ratios[:-1], 10 * noise[:-1]
    rises /= np.where(rises < doubt, 1 + doubt**2, 1.0)
    ratios[:-1] = ratios[-1] - rises[::-1].cumsum()[::-1]
    order = ratios.argsort(kind="stable")
    ratios, sizes, rank = ratios[order], sizes[order], int(sizes.sum())
    if p > rank:
        # The values that the sample does not show are put among its bulk: a copy of a spike
        # would be another spike.
        bulk = ratios <= ratios[0] + math.log(3 * rank / (sizes @ np.exp(ratios[0] - ratios)))
        parts = min(p - rank, max(ratios.size // 2, 8))
        ends = np.arange(parts + 1) * (p - rank) // parts
        middles = sizes[bulk].cumsum() - sizes[bulk] / 2
        wanted = (ends[1:] + ends[:-1]) * (sizes[bulk].sum() / (2 * (p - rank)))
        ratios = np.concatenate([ratios, np.interp(wanted, middles, ratios[bulk])])
        order = ratios.argsort(kind="stable")
        ratios, sizes = ratios[order], np.concatenate([sizes, ends[1:] - ends[:-1]])[order]
    # Tied values would never part, so a slight slope is added.
    place = (sizes.cumsum() - sizes / 2) / p - 0.5
    return ratios + 0.2 * min(math.sqrt(p / n), 1.0) * place, sizes


def _ungrouped(values: Floats, counts: Ints) -> Floats:
    """Spread each group evenly about its value, at the lesser of the slopes to its neighbours."""
    order = values.argsort()
    values, counts = values[order], counts[order]
    if counts.max() == 1:
        return values
    middles = counts.cumsum() - counts / 2
    rises = np.concatenate([[0.0], np.diff(values) / np.diff(middles), [0.0]])
    slopes = np.minimum(np.minimum(rises[1:], rises[:-1]), 0.2 * values / counts)
    places = np.arange(counts.sum()) + 0.5 - middles.repeat(counts)
    return np.sort(values.repeat(counts) + slopes.repeat(counts) * places)


def _bin_means(
    model: Model, known: Floats, values: Floats, rank: int, report: Callable[[], object]
) -> Floats:
    """Return rows for the bins: the mean of each of `values` under its eigenvector, then of x."""
    middles = np.arange(rank - 0.5, 0, -1)
    # With few bins, their middles would cost 1% of the loss.
    offsets, shares = _FINE if rank <= _TINY else _GAUSS_PAIR if rank <= _FEW else _MIDDLE
    if len(known) == rank:
        nodes = known.repeat(offsets.size, axis=0)
        nodes[:, levels.LEVEL] = (middles[:, None] + offsets).ravel()
    else:
        wanted = middles
        if rank > _SPREAD_OUT:  # a few bins to a group serve, since no group holds a gap
            steps = np.arange(0, len(known), 0.25)
            wanted = np.interp(steps, np.arange(len(known)), known[:, levels.LEVEL])
            wanted = np.union1d(np.floor(wanted) + 0.5, middles[[0, -1]])[::-1]
        nodes = _new_nodes(wanted)
        for column in range(levels.U, levels.X):
            nodes[:, column] = np.interp(
                -nodes[:, levels.LEVEL], -known[:, levels.LEVEL], known[:, column]
            )
    means = np.column_stack([_locate(model, nodes, 1e-3, values, report), nodes[:, levels.X]])
    if len(means) < rank:
        means = np.column_stack([np.interp(-middles, -wanted, column) for column in means.T])
    means = means.reshape(rank, shares.size, -1)
    if (lost := np.isnan(means[:, :, -1:])).any():
        # With weights, a node very near a gap can be lost. It has next to no share of its bin.
        means = np.where(lost, means[:, [shares.size // 2]], means)
    return shares @ means


def _shrunk(model: Model, known: Floats, p: int, loss: str, report: Callable[[], object]) -> Floats:
    """Return, for each sample eigenvector, the means that Frobenius loss and `loss` need."""
    t, counts = model.columns[levels.NOW], model.columns[levels.COUNT]
    rank, spread, floor = int(min(p, model.n)), counts, 0.0
    if p > rank:
        spread = counts / (t + levels.null_root(model.columns, model.n))
        # The sample cannot tell values far below the null space's mean from 0, and a few that
        # were fitted there by chance would make up all of <1/t>.
        share = _UNRESOLVED * min((3 - 3 * rank / p) ** 0.5, 1.0, (2 * rank / p) ** 0.25)
        floor = share * (t @ spread) / spread.sum()
    values = np.array([t, *(f(np.maximum(t, floor)) for f in LOSSES[loss].means)])
    means = _bin_means(model, known, values, rank, report)
    means = means[:, :-1] + 0 * means[:, -1:]  # NaN where a node was lost
    return np.vstack([np.tile(values @ spread / spread.sum(), (p - rank, 1)), means])


def _descend(model: Model, work: descent.Descent, report: Callable[[], object]) -> None:
    while work.state[descent.STATUS] == descent.RUNNING:
        out_of_turn(descent.descend, model, work, _visits(model))
        report()


def _correct_parabolas(model: Model, work: descent.Descent, report: Callable[[], object]) -> None:
    """Descend again, with the sample moved by the error of the parabolas at the first fit."""
    nodes, target = work.nodes, work.target
    _locate(model, nodes, 1e-3, _NO_VALUES, report)
    rough = descent.expected(nodes[:, levels.X], nodes[:, levels.BEND], target[descent.SPAN])
    target[descent.SAMPLE] *= rough / _bin_means(model, nodes, _NO_VALUES, len(nodes), report)[:, 0]
    work.track[: descent.BEST] = work.track[descent.BEST]
    work.records[:], work.state[descent.STATUS] = np.inf, descent.RUNNING
    _descend(model, work, report)


def fit(
    sample: Floats, p: int, n: float, rows: Atoms | None, loss: str, max_iter: int, report: Report
) -> Fitted:
    """Fit the min(p, n) positive sample eigenvalues, which ascend to 1.

    `rows` holds the n positive eigenvalues of the rows, with mean 1.
    """
    rank = sample.size
    n = float(rank if n < p else min(n, _LARGEST_N))
    means, sizes = grouped(sample, n, rank // _LEAST_GROUPS if rank > _UNGROUPED else 1)
    middles = sizes.cumsum() - sizes / 2
    nodes, state = _new_nodes(rank - middles), np.zeros(descent.STATE_SIZE)

    def tell() -> None:
        if report:
            report(int(state[descent.STEPS]))

    model = Model(_padded(1.0, [p]), _padded(*rows) if rows else _NO_ROWS, n, _follow_address())
    _locate(model, nodes, 1e-2, _NO_VALUES, tell)
    # By the zeros of Bessel's functions, this many spacings lie between 0 and each eigenvalue.
    ranks = middles + (0.5 + abs(n - p) / 2)
    weights = sizes * np.minimum(ranks / max(rank / 2, 6), 1.0) ** 2
    noise = 2 / ranks  # relative; near p = n it is of order 1 for the lowest few
    # The parabola that turns a middle value into a mean is too flat near an edge.
    spans = np.where(sizes > 1, sizes**2 / 24, 1 / 20)
    white = descent.expected(nodes[:, levels.X], nodes[:, levels.BEND], spans)
    start, counts = _start(np.log(means / white), sizes, noise, p, n)

    model = model._replace(columns=_padded(np.exp(start), counts))
    nodes[:, levels.U :] = np.nan
    track = np.zeros((descent.TRACK_ROWS, model.columns.shape[1]))
    track[: descent.BEST + 1, : start.size] = start
    work = descent.Descent(
        nodes,
        np.array([means, weights, (4 * noise) ** 2, spans]),
        track,
        np.full(descent.WINDOW, np.inf),
        state,
        max(1e-4 / n, 1e-10 * rank * min(p / n, 1.0)),
        min(0.3 / math.sqrt(rank), 0.05),
        float(max_iter),
    )
    _descend(model, work, tell)
    if 1 < rank <= _TINY and state[descent.STATUS] == descent.CONVERGED:
        _correct_parabolas(model, work, tell)

    tau, trace = _ungrouped(model.columns[levels.NOW, : start.size], counts), sample.sum()
    if start.size < p <= _SPREAD_OUT:
        model = model._replace(columns=_padded(tau, np.ones(p)))
    found = _shrunk(model, nodes, p, loss, tell)
    if state[descent.STATUS] == descent.FAILED or np.isnan(found).any():
        raise ValueError("the spectrum of these eigenvalues is beyond double precision")
    shrunk = LOSSES[loss].value(*found.T) * (trace / found[:, 0].sum())
    converged = bool(state[descent.STATUS] == descent.CONVERGED)
    return Fitted(tau * (trace / tau.sum()), shrunk, converged, int(state[descent.STEPS]))
