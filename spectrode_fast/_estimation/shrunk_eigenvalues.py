"""From a fitted population to the means <f> that `losses` turns into shrunk eigenvalues.

By Ledoit and Peche (2011), "Eigenvectors of some large sample covariance matrix ensembles", the
sample eigenvector whose eigenvalue has the root u gives

    <f> = sum(f(t) t / |t - u|^2) / sum(t / |t - u|^2).

As in QuEST, this is averaged over each eigenvalue's bin, which is one level wide. If p > n, the
null space of the sample has a real u < 0, and the weights 1 / (t - u).
"""

import numpy as np

from .._base.types import Floats
from .._kernels.basics import gauss_rule
from .._kernels.quest import layout
from .._kernels.quest.layout import Model
from .._kernels.quest.levels import null_root
from .atoms import Poll, new_nodes, solve_nodes
from .losses import LOSSES

# Ranks at which the method changes. All are empirical.
TINY_RANK = 6  # up to here, bins are too wide for a parabola to follow x across them
_SMALL_RANK = 32  # up to here, taking only the middle of each bin would cost 1% of the loss
LARGE_RANK = 2000  # up to here, the last pass can afford to treat each eigenvalue apart

FINAL_TOL = 1e-3  # of Newton's last step, which leaves an error of about its square
_NODES_PER_GROUP = 4  # above LARGE_RANK; a few serve, since no group holds a gap
_UNRESOLVED = 0.28  # see `_resolution`; empirical

# Rules for the mean over a bin: offsets from its middle, and weights.
_MIDPOINT_RULE = np.zeros(1), np.ones(1)
_GAUSS_PAIR_RULE = np.array([1, -1]) / 12**0.5, np.full(2, 0.5)
# Gauss's rule in a, with offset = cos(pi a) / 2, crowds the bin's ends, where x may not be smooth.
_ANGLES, _ANGLE_WEIGHTS = gauss_rule(8)
_COSINE_RULE = np.cos(np.pi * _ANGLES) / 2, _ANGLE_WEIGHTS * np.sin(np.pi * _ANGLES) * np.pi / 2


def _bin_rule(rank: int) -> tuple[Floats, Floats]:
    """Return the offsets and weights of the rule that suits this many bins."""
    if rank <= TINY_RANK:
        return _COSINE_RULE
    if rank <= _SMALL_RANK:
        return _GAUSS_PAIR_RULE
    return _MIDPOINT_RULE


def _sparse_levels(solved: Floats, middles: Floats) -> Floats:
    """Choose among the bins' descending `middles`: a few for each solved node, and both ends."""
    places = np.arange(0, len(solved), 1 / _NODES_PER_GROUP)
    levels = np.interp(places, np.arange(len(solved)), solved[:, layout.LEVEL])
    return np.union1d(np.floor(levels) + 0.5, middles[[0, -1]])[::-1]


def _interpolated_nodes(solved: Floats, levels: Floats) -> Floats:
    """Return nodes at descending levels, with guesses of u and y from the solved ones."""
    nodes = new_nodes(levels)
    for column in (layout.U_REAL, layout.U_IMAG, layout.Y_REAL, layout.Y_IMAG):
        # The levels are negated because `interp` needs them ascending.
        nodes[:, column] = np.interp(-levels, -solved[:, layout.LEVEL], solved[:, column])
    return nodes


def bin_means(model: Model, solved: Floats, values: Floats, rank: int, poll: Poll) -> Floats:
    """Average over the bin of each positive sample eigenvalue, in ascending order.

    The result has a column of <f> for each row f(t) of `values`, and then one of the expected
    eigenvalue x. `solved` holds the nodes of the fit, one for each group of sample eigenvalues.
    """
    middles = np.arange(rank - 0.5, 0, -1)  # as levels, which count from the top
    offsets, weights = _bin_rule(rank)
    if len(solved) == rank:
        levels = (middles[:, None] + offsets).ravel()
        nodes = solved.repeat(offsets.size, axis=0)
        nodes[:, layout.LEVEL] = levels
    else:  # the sample was grouped, so its rank is high enough for the midpoint rule
        levels = _sparse_levels(solved, middles) if rank > LARGE_RANK else middles
        nodes = _interpolated_nodes(solved, levels)

    means = solve_nodes(model, nodes, values, poll, tol=FINAL_TOL)
    means = np.column_stack([means, nodes[:, layout.X]])
    if len(means) < rank:
        means = np.column_stack([np.interp(-middles, -levels, column) for column in means.T])

    means = means.reshape(rank, weights.size, -1)  # by bin, node of the rule, and column
    failed = np.isnan(means[:, :, -1:])
    if failed.any():
        # With unequal rows, a node very near a gap can fail. It has next to no weight in its bin,
        # so the middle node stands in.
        means = np.where(failed, means[:, [weights.size // 2]], means)
    return weights @ means


def _resolution(rank: int, p: int) -> float:
    """Return the least t that a sample with p > rank tells from 0, over <t> on its null space.

    The form is empirical. It is _UNRESOLVED for p from 1.5 to 2 times the rank, and falls to 0 on
    either side.
    """
    near_square = (3 - 3 * rank / p) ** 0.5
    very_wide = (2 * rank / p) ** 0.25
    return _UNRESOLVED * min(near_square, 1.0, very_wide)


def eigenvector_means(model: Model, solved: Floats, p: int, loss: str, poll: Poll) -> Floats:
    """Return a row for each of the p sample eigenvectors: <t>, then each <f> that `loss` needs.

    A row is NaN if its node could not be solved.
    """
    t = model.population[layout.NOW]
    counts = model.population[layout.COUNT]
    rank = int(min(p, model.n))
    null_weights = counts
    floor = 0.0
    if p > rank:
        null_weights = counts / (t + null_root(model.population, model.n))
        # Without a floor, a few t that were fitted near 0 by chance would make up all of <1/t>.
        floor = _resolution(rank, p) * (t @ null_weights) / null_weights.sum()
    values = np.array([t, *(f(np.maximum(t, floor)) for f in LOSSES[loss].functions)])

    means = bin_means(model, solved, values, rank, poll)
    expected_eigenvalues = means[:, -1:]
    means = means[:, :-1] + 0 * expected_eigenvalues  # which passes their NaN on
    null_means = values @ null_weights / null_weights.sum()
    return np.vstack([np.tile(null_means, (p - rank, 1)), means])
