"""The descent that inverts QuEST.

The misfit is ``sum(weight * (r - 1 - log r))``, with r a sample eigenvalue over the one expected,
which no change of scale alters. The expected values are ``A tau`` with A positive, so multiplying
each tau by its A-weighted mean of r descends the misfit and keeps tau positive. Nesterov's
momentum, on log tau, cuts the number of such steps to about its square root.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..basics import Floats
from ..jit import inner, kernel
from .levels import BEFORE, BEND, COUNT, NOW, SHARE, Model, U, X, follow, nearness

# Rows of Descent.target, which has a column for each node.
SAMPLE, WEIGHT, SOFT, SPAN = range(4)
# Rows of Descent.track, which has a column for each atom. The first three are values of log tau.
POINT, PREVIOUS, BEST, _UP, _DOWN = range(5)
TRACK_ROWS = 5
# Entries of Descent.state.
STEPS, STATUS, _NODE, _MISFIT, _RUN = range(5)
STATE_SIZE = 5
RUNNING, CONVERGED, EXHAUSTED, FAILED = range(4)

# The fit has converged when this many steps have together gained less than this share of the
# misfit, which by then is sampling noise. Going on would only fit that noise.
WINDOW, _GAIN = 10, 0.02


class Descent(NamedTuple):
    """A fit in progress."""

    nodes: Floats
    target: Floats
    track: Floats
    records: Floats  # the least misfit so far, at each of the last WINDOW steps
    state: Floats
    negligible: float  # a gain that does not matter, even without noise
    reach: float
    max_iter: float


@inner
def expected(x: Any, bend: Any, span: Any) -> Any:
    """Turn the value in the middle of some levels into their mean. Arrays serve too."""
    return x * (1.0 + np.minimum(np.maximum(bend * span, -0.2), 0.5))


@inner
def _visit(model: Model, fit: Descent, i: int) -> None:
    """Solve node i, and add its terms to the misfit and the step."""
    node, target, track, atoms = fit.nodes[i], fit.target, fit.track, model.columns
    follow(model.follow_address, (model, node, fit.nodes[max(i - 1, 0)], fit.reach))
    ratio = target[SAMPLE, i] / expected(node[X], node[BEND], target[SPAN, i])
    # Without `soft`, a lowest eigenvalue that is tiny by chance would drag one tau down after it.
    weight, soft, u = target[WEIGHT, i], target[SOFT, i], complex(node[U], node[U + 1])
    fit.state[_MISFIT] += weight * (ratio - 1 - (1 + soft) * math.log((ratio + soft) / (1 + soft)))
    pull = weight * ratio / (ratio + soft) * node[SHARE]
    up, down, t = track[_UP], track[_DOWN], atoms[NOW]
    for j in range(t.size):
        term = pull * nearness(t[j], u)
        up[j] += ratio * term
        down[j] += term


@inner
def _step(atoms: Floats, fit: Descent) -> None:
    """Judge the point whose nodes have all been visited, and move to the next."""
    track, state, records = fit.track, fit.state, fit.records
    steps, misfit = int(state[STEPS]) + 1, state[_MISFIT]
    record, slope = records[(steps - 1) % WINDOW], 0.0
    for j in range(atoms.shape[1]):
        if misfit < record:
            track[BEST, j] = track[POINT, j]
        if atoms[COUNT, j] > 0:
            track[POINT, j] += math.log(track[_UP, j] / track[_DOWN, j])
        downhill = atoms[COUNT, j] * (track[_UP, j] - track[_DOWN, j])
        slope += downhill * (track[POINT, j] - track[PREVIOUS, j])
    record = min(record, misfit)
    if not abs(misfit) < math.inf:
        state[STATUS] = FAILED
    elif records[steps % WINDOW] - record <= _GAIN * record + fit.negligible:
        state[STATUS] = CONVERGED
    elif steps >= fit.max_iter:
        state[STATUS] = EXHAUSTED
    run = state[_RUN] + 1 if slope > 0 else 0.0
    records[steps % WINDOW], state[STEPS], state[_RUN], state[_MISFIT] = record, steps, run, 0.0
    for j in range(atoms.shape[1]):
        momentum = max(run - 1, 0.0) / (run + 2) * (track[POINT, j] - track[PREVIOUS, j])
        track[PREVIOUS, j] = track[POINT, j]
        track[POINT, j] += min(max(momentum, -1.0), 1.0)
        atoms[BEFORE, j] = atoms[NOW, j]
        atoms[NOW, j] = math.exp(track[POINT if state[STATUS] == RUNNING else BEST, j])
        track[_UP, j] = track[_DOWN, j] = 0.0


@kernel
def descend(model: Model, fit: Descent, visits: int) -> None:
    """Go on for this many visits to a node, or to the end, which leaves the best atoms in NOW."""
    state = fit.state
    for _ in range(visits):
        _visit(model, fit, int(state[_NODE]))
        state[_NODE] += 1
        if state[_NODE] == fit.nodes.shape[0]:
            state[_NODE] = 0.0
            _step(model.columns, fit)
            if state[STATUS] != RUNNING:
                break
