"""Invert QuEST: group the sample eigenvalues, choose a start, descend, and shrink.

`_kernels/quest/descent.py` states the misfit and the step.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Ints
from .._kernels.quest import descent, layout
from .._kernels.quest.descent import Descent
from .._kernels.quest.layout import Model
from .._threads import out_of_turn
from .atoms import (
    NO_VALUES,
    Atoms,
    Poll,
    atom_array,
    group_middles,
    grouped,
    new_nodes,
    solve_nodes,
    ungrouped,
    visits_per_slice,
    white_model,
)
from .losses import LOSSES
from .shrunk_eigenvalues import FINAL_TOL, LARGE_RANK, TINY_RANK, bin_means, eigenvector_means

Report = Callable[[int], object] | None  # is told the number of steps, between calls of a kernel

_LARGEST_N = 1e18  # from here on, the distance from u to an atom is lost to rounding

# The rest are empirical.
_LARGEST_UNGROUPED = 128  # so few eigenvalues cost too little to be worth grouping
_LEAST_GROUPS = 32
_START_TOL = 1e-2  # of Newton's method for white noise, which gives only the start
_CLEAR_RISE = 10  # times the noise; the start follows a greater rise between neighbours in full
_BULK_WIDTH = 3  # the bulk ends at this multiple of the harmonic mean
_LEAST_EXTRA_ATOMS = 8  # for the p - n eigenvalues that the sample does not show
_START_SLOPE = 0.2  # the range of log t that is added to the start, in units of sqrt(p/n)
_LEAST_FULL_WEIGHT = 6  # spacings from 0; no eigenvalue nearer than this has the full weight
_SOFTENING = 4  # the softening is the square of this times the noise
# In place of the 1/24 of Taylor's theorem, whose parabola is too flat near an edge.
_SINGLE_HALF_VARIANCE = 1 / 20


class Fitted(NamedTuple):
    """Ascending population eigenvalues, and the shrunk ones in the order of the sample's."""

    population: Floats
    shrunk: Floats
    converged: bool
    iterations: int


def _target(groups: Atoms, middles: Floats, p: int, n: float, rank: int) -> tuple[Floats, Floats]:
    """Return `Descent.target` for the groups of sample eigenvalues, and their relative noise.

    Near 0, white eigenvalues go as the squares of the zeros of the Bessel function of order
    |n - p|, and the k-th zero lies about k + |n - p| / 2 spacings from 0. An eigenvalue moves by
    about one spacing, so its relative noise is 2 over that number: of order 1 for the lowest few,
    if p is near n. The weight is inverse to the variance, and level from half the rank on.
    """
    means, sizes = groups
    spacings = middles + (0.5 + abs(n - p) / 2)
    noise = 2 / spacings
    weights = sizes * np.minimum(spacings / max(rank / 2, _LEAST_FULL_WEIGHT), 1.0) ** 2
    softening = (_SOFTENING * noise) ** 2
    half_variances = np.where(sizes > 1, sizes**2 / 24, _SINGLE_HALF_VARIANCE)
    return np.array([means, weights, softening, half_variances]), noise


def _expected_means(nodes: Floats, target: Floats) -> Floats:
    """Return the mean eigenvalue that each solved node predicts for its group."""
    half_variances = target[descent.HALF_VARIANCE]
    return descent.bin_mean(nodes[:, layout.X], nodes[:, layout.CURVATURE], half_variances)


def _with_extra_atoms(log_t: Floats, counts: Ints, p: int, rank: int) -> tuple[Floats, Ints]:
    """Add atoms for the p - rank eigenvalues that the sample does not show, and sort them all.

    They are put at evenly spaced quantiles of the bulk: a copy of a spike would be another spike.
    """
    # The harmonic mean of t, over the least t, is rank / sum(counts * least t / t).
    bulk_end = log_t[0] + math.log(_BULK_WIDTH * rank / (counts @ np.exp(log_t[0] - log_t)))
    in_bulk = log_t <= bulk_end
    bulk_counts = counts[in_bulk]

    n_unseen = p - rank
    n_extra = min(n_unseen, max(log_t.size // 2, _LEAST_EXTRA_ATOMS))
    ends = np.arange(n_extra + 1) * n_unseen // n_extra
    places_in_bulk = (ends[1:] + ends[:-1]) * (bulk_counts.sum() / (2 * n_unseen))
    extra_log_t = np.interp(places_in_bulk, group_middles(bulk_counts), log_t[in_bulk])

    log_t = np.concatenate([log_t, extra_log_t])
    counts = np.concatenate([counts, ends[1:] - ends[:-1]])
    order = log_t.argsort(kind="stable")
    return log_t[order], counts[order]


def _starting_atoms(
    log_ratios: Floats, counts: Ints, noise: Floats, p: int, n: float
) -> tuple[Floats, Ints]:
    """Return a first log t, and its counts, from the logarithms of sample over white eigenvalues.

    Those ratios would be right for a multiple of the identity. They are overwritten.
    """
    # The fit could not undo a start that followed the noise of the lowest few. So the rises between
    # neighbours are damped unless they are clear, and then summed again from the top.
    rises = log_ratios[1:] - log_ratios[:-1]
    clear_rise = _CLEAR_RISE * noise[:-1]
    rises /= np.where(rises < clear_rise, 1 + clear_rise**2, 1.0)
    log_ratios[:-1] = log_ratios[-1] - rises[::-1].cumsum()[::-1]

    order = log_ratios.argsort(kind="stable")
    log_t = log_ratios[order]
    counts = counts[order]
    rank = int(counts.sum())
    if p > rank:
        log_t, counts = _with_extra_atoms(log_t, counts, p, rank)

    # Tied values would never part, so a slight slope is added.
    from_median = group_middles(counts) / p - 0.5
    return log_t + _START_SLOPE * min(math.sqrt(p / n), 1.0) * from_median, counts


def _descend(model: Model, progress: Descent, poll: Poll) -> None:
    """Run the descent to its end, in slices."""
    while progress.state[descent.STATUS] == descent.RUNNING:
        out_of_turn(descent.descend, model, progress, visits_per_slice(model))
        poll()


def _descend_with_exact_bins(model: Model, progress: Descent, poll: Poll) -> None:
    """Descend again, with the sample corrected for the error of `descent.bin_mean` at the fit."""
    nodes = progress.nodes
    solve_nodes(model, nodes, NO_VALUES, poll, tol=FINAL_TOL)
    approximate = _expected_means(nodes, progress.target)
    exact = bin_means(model, nodes, NO_VALUES, len(nodes), poll)[:, 0]
    progress.target[descent.SAMPLE] *= approximate / exact

    progress.iterates[descent.CURRENT] = progress.iterates[descent.BEST]
    progress.iterates[descent.PREVIOUS] = progress.iterates[descent.BEST]
    progress.best_misfits[:] = np.inf
    progress.state[descent.STATUS] = descent.RUNNING
    _descend(model, progress, poll)


def invert_quest(
    sample: Floats,
    p: int,
    n: float,
    rows: Atoms | None,
    *,
    loss: str,
    max_iter: int,
    report: Report,
) -> Fitted:
    """Fit the min(p, n) positive sample eigenvalues, which ascend to 1.

    `rows` holds the n positive eigenvalues of the rows, with mean 1. The population is scaled to
    the sample's trace, and the shrunk values by the factor that does so for Frobenius loss.
    """
    rank = sample.size
    n = float(rank if n < p else min(n, _LARGEST_N))
    state = np.zeros(descent.STATE_SIZE)

    def poll() -> None:
        if report:
            report(int(state[descent.STEPS]))

    # One node in the middle of each group of sample eigenvalues.
    max_group_size = rank // _LEAST_GROUPS if rank > _LARGEST_UNGROUPED else 1
    groups = grouped(sample, n, max_group_size)
    middles = group_middles(groups.counts)
    nodes = new_nodes(rank - middles)
    target, noise = _target(groups, middles, p, n, rank)

    # The start: the sample eigenvalues over those of white noise.
    model = white_model(p, n, rows)
    solve_nodes(model, nodes, NO_VALUES, poll, tol=_START_TOL)
    log_ratios = np.log(groups.values / _expected_means(nodes, target))
    log_t, counts = _starting_atoms(log_ratios, groups.counts, noise, p, n)
    n_atoms = log_t.size
    model = model._replace(population=atom_array(np.exp(log_t), counts))
    nodes[:, layout.U_REAL :] = np.nan  # the roots for white noise are no guess for this model

    # The descent. Its two tolerances are empirical.
    iterates = np.zeros((descent.ITERATE_ROWS, model.population.shape[1]))
    iterates[descent.CURRENT : descent.BEST + 1, :n_atoms] = log_t
    progress = Descent(
        nodes=nodes,
        target=target,
        iterates=iterates,
        best_misfits=np.full(descent.WINDOW, np.inf),
        state=state,
        negligible_gain=max(1e-4 / n, 1e-10 * rank * min(p / n, 1.0)),
        newton_tol=min(0.3 / math.sqrt(rank), 0.05),
        max_iter=float(max_iter),
    )
    _descend(model, progress, poll)
    if 1 < rank <= TINY_RANK and state[descent.STATUS] == descent.CONVERGED:
        _descend_with_exact_bins(model, progress, poll)

    # The shrinkage.
    population = ungrouped(model.population[layout.NOW, :n_atoms], counts)
    if n_atoms < p <= LARGE_RANK:
        model = model._replace(population=atom_array(population, np.ones(p)))
    means = eigenvector_means(model, nodes, p, loss, poll)
    if state[descent.STATUS] == descent.FAILED or np.isnan(means).any():
        raise ValueError("the spectrum of these eigenvalues is beyond double precision")
    trace = sample.sum()
    return Fitted(
        population=population * (trace / population.sum()),
        shrunk=LOSSES[loss].best_value(*means.T) * (trace / means[:, 0].sum()),
        converged=bool(state[descent.STATUS] == descent.CONVERGED),
        iterations=int(state[descent.STEPS]),
    )
