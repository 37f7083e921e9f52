"""Turn spectra into the kernels' arrays of atoms and nodes, and solve the nodes in slices.

`_kernels/quest/layout.py` defines both arrays, and `_kernels/quest/levels.py` the equations.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Ints, Numbers
from .._kernels.quest import continuation, layout
from .._kernels.quest.groups import split_into_runs
from .._kernels.quest.layout import Model

Poll = Callable[[], object]  # is called between calls of a kernel, and may raise to stop the work

NO_VALUES = np.empty((0, 0))  # for `solve_nodes`, when no means are wanted
_NO_ROWS = np.empty((layout.ATOM_ROWS, 0))

_SLICE = 30_000_000  # terms in one call into a kernel, during which Ctrl-C goes unnoticed
_NODE_OVERHEAD = 100  # the fixed cost of visiting a node, roughly, in terms
# A group of k values spans at most this times sqrt(k/n), in logarithms. That is a quarter of the
# scatter that k equal eigenvalues show in a sample.
_GROUP_SPAN = 1.0
_MOST_GROUP_SPAN = 0.2  # for any k, since the variance within a group is lost; empirical


class Atoms(NamedTuple):
    """Ascending positive values, and how many times each occurs."""

    values: Floats
    counts: Numbers  # fractional for the rows, if n is


def grouped(values: Floats, n: float, max_size: int) -> Atoms:
    """Replace runs of ascending values that n samples cannot tell apart by their means."""
    sizes = np.empty(values.size, np.int64)
    scale = _GROUP_SPAN / math.sqrt(n)
    n_groups = split_into_runs(np.log(values), scale, _MOST_GROUP_SPAN, max_size, sizes)
    sizes = sizes[:n_groups]
    starts = sizes.cumsum() - sizes
    return Atoms(np.add.reduceat(values, starts) / sizes, sizes)


def group_middles(counts: Ints) -> Floats:
    """Return, for each of a row of groups, the number of values below its middle."""
    return counts.cumsum() - counts / 2


def ungrouped(values: Floats, counts: Ints) -> Floats:
    """Return ascending single values, with each group spread evenly about its value.

    A group takes the lesser of the slopes to its two neighbours, so none spreads into a gap.
    """
    order = values.argsort()
    values = values[order]
    counts = counts[order]
    if counts.max() == 1:
        return values
    middles = group_middles(counts)
    between = np.concatenate([[0.0], np.diff(values) / np.diff(middles), [0.0]])
    slopes = np.minimum(between[1:], between[:-1])
    slopes = np.minimum(slopes, _MOST_GROUP_SPAN * values / counts)
    from_middle = np.arange(counts.sum()) + 0.5 - middles.repeat(counts)
    return np.sort(values.repeat(counts) + slopes.repeat(counts) * from_middle)


def atom_array(values: Floats | float, counts: Numbers | list[int]) -> Floats:
    """Return the kernels' array for these atoms, padded with the value 1 and the count 0."""
    n_atoms = len(counts)
    padded_size = math.ceil(n_atoms / layout.LANES) * layout.LANES
    atoms = np.zeros((layout.ATOM_ROWS, padded_size))
    now_and_before = slice(layout.NOW, layout.BEFORE + 1)
    atoms[now_and_before] = 1.0
    atoms[now_and_before, :n_atoms] = values
    atoms[layout.COUNT, :n_atoms] = counts
    return atoms


@functools.cache
def _follow_address() -> int:
    """Compile or load `follow`, by showing it arguments of the right types."""
    model = Model(population=_NO_ROWS, rows=_NO_ROWS, n=1.0, follow_address=0)
    node = np.empty(0)
    return continuation.follow.address(model, node, node, 0.0)


def white_model(p: int, n: float, rows: Atoms | None) -> Model:
    """Return the model whose p population eigenvalues are all 1."""
    return Model(
        population=atom_array(1.0, [p]),
        rows=atom_array(rows.values, rows.counts) if rows else _NO_ROWS,
        n=n,
        follow_address=_follow_address(),
    )


def new_nodes(levels: Floats) -> Floats:
    """Return a table of unsolved nodes at these levels."""
    nodes = np.full((levels.size, layout.NODE_COLUMNS), np.nan)
    nodes[:, layout.LEVEL] = levels
    return nodes


def visits_per_slice(model: Model) -> int:
    """Return how many nodes one call into a kernel may visit, if each has a good guess."""
    terms = model.population.shape[1] + model.rows.shape[1] + _NODE_OVERHEAD
    return max(_SLICE // terms, 1)


def solve_nodes(model: Model, nodes: Floats, values: Floats, poll: Poll, *, tol: float) -> Floats:
    """Solve the nodes in place. Return, for each, the mean of each row of `values`.

    `values` has a column for each atom of the population. The means are weighted by the overlaps.
    """
    means = np.empty((len(nodes), len(values)))
    step = max(visits_per_slice(model) // 4, 1)  # a poor guess takes several Newton steps
    for first in range(0, len(nodes), step):
        part = slice(first, first + step)
        continuation.solve_nodes(model, nodes[part], tol, values, means[part])
        poll()
    return means
