"""The descent that inverts QuEST.

At node i, let r be the sample eigenvalue over the expected one, x. The misfit is

    sum over i of  weight * (r - 1 - (1 + softening) log((r + softening) / (1 + softening))).

Without softening this is Stein's loss, r - 1 - log r, which no change of scale alters. Softening
bounds it as r -> 0; otherwise a lowest eigenvalue that is tiny by chance would drag one population
eigenvalue t down after it.

With A = d log x_i / d log t_j, which is positive, the derivative of the misfit by log t_j is
``denominator - numerator``, where

    denominator = sum over i of  A * weight * r / (r + softening),
    numerator   = the same sum, with each term multiplied by r.

So multiplying each t by ``numerator / denominator`` goes downhill, and keeps t positive. Nesterov's
momentum, on log t, cuts the number of such steps to about its square root.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from ..basics import Floats
from ..jit import inner, kernel
from .continuation import follow
from .layout import BEFORE, COUNT, CURVATURE, NOW, OVERLAP_SCALE, U_IMAG, U_REAL, Model, X
from .levels import overlap

# Rows of Descent.target, which has a column for each node.
SAMPLE = 0
WEIGHT = 1
SOFTENING = 2
HALF_VARIANCE = 3  # of the levels that the node stands for; see `bin_mean`

# Rows of Descent.iterates, which has a column for each atom.
CURRENT = 0  # log t, where the misfit is being summed
PREVIOUS = 1  # log t after the last step, before its momentum was added
BEST = 2  # log t at the least misfit so far
_NUMERATOR = 3
_DENOMINATOR = 4
ITERATE_ROWS = 5

# Entries of Descent.state.
STEPS = 0
STATUS = 1
_NEXT_NODE = 2
_MISFIT = 3  # summed over the nodes before that one
_STREAK = 4  # steps since the momentum was restarted
STATE_SIZE = 5

RUNNING, CONVERGED, EXHAUSTED, FAILED = range(4)  # values of STATUS

# The fit has converged when WINDOW steps have together gained less than this fraction of the
# misfit, which by then is sampling noise. Going on would only fit that noise. Both are empirical.
WINDOW = 10
_LEAST_GAIN = 0.02
# Empirical bounds on the correction in `bin_mean`, for bins next to an edge, where x'' is singular.
_LEAST_CORRECTION = -0.2
_MOST_CORRECTION = 0.5
_MOST_MOMENTUM = 1.0  # empirical; in log t, so a factor of e

Values = TypeVar("Values", float, Floats)


class Descent(NamedTuple):
    """A fit in progress."""

    nodes: Floats
    target: Floats
    iterates: Floats
    best_misfits: Floats  # the least misfit so far, at each of the last WINDOW steps; a ring
    state: Floats
    negligible_gain: float  # one that does not matter, even without noise
    newton_tol: float
    max_iter: float


@inner
def bin_mean(x: Values, curvature: Values, half_variance: Values) -> Values:
    """Turn the eigenvalue x in the middle of a range of levels into the mean over that range.

    By Taylor's theorem it is ``x + x'' Var(level) / 2``. Over k levels, the variance is k^2 / 12.
    """
    correction = np.maximum(curvature * half_variance, _LEAST_CORRECTION)
    return x * (1.0 + np.minimum(correction, _MOST_CORRECTION))


@inner
def _visit_node(model: Model, fit: Descent, i: int) -> None:
    """Solve node i, and add its terms to the misfit and to each atom's two sums."""
    node = fit.nodes[i]
    target = fit.target
    follow(model.follow_address, (model, node, fit.nodes[max(i - 1, 0)], fit.newton_tol))

    ratio = target[SAMPLE, i] / bin_mean(node[X], node[CURVATURE], target[HALF_VARIANCE, i])
    weight = target[WEIGHT, i]
    softening = target[SOFTENING, i]
    u = complex(node[U_REAL], node[U_IMAG])
    softened_ratio = (ratio + softening) / (1 + softening)
    fit.state[_MISFIT] += weight * (ratio - 1 - (1 + softening) * math.log(softened_ratio))

    # A = count * OVERLAP_SCALE * overlap. The count is left out, since it cancels in the step.
    factor = weight * ratio / (ratio + softening) * node[OVERLAP_SCALE]
    numerator = fit.iterates[_NUMERATOR]
    denominator = fit.iterates[_DENOMINATOR]
    t = model.population[NOW]
    for j in range(t.size):
        term = factor * overlap(t[j], u)
        numerator[j] += ratio * term
        denominator[j] += term


@inner
def _take_step(atoms: Floats, fit: Descent) -> None:
    """Judge the point whose nodes have all been visited, and move the atoms to the next."""
    iterates = fit.iterates
    state = fit.state
    steps = int(state[STEPS]) + 1
    misfit = state[_MISFIT]
    best_misfit = fit.best_misfits[(steps - 1) % WINDOW]

    # The multiplicative step. `downhill` is minus the gradient, dotted with the move.
    downhill = 0.0
    for j in range(atoms.shape[1]):
        if misfit < best_misfit:
            iterates[BEST, j] = iterates[CURRENT, j]
        if atoms[COUNT, j] > 0:  # the others are padding
            iterates[CURRENT, j] += math.log(iterates[_NUMERATOR, j] / iterates[_DENOMINATOR, j])
        minus_gradient = atoms[COUNT, j] * (iterates[_NUMERATOR, j] - iterates[_DENOMINATOR, j])
        downhill += minus_gradient * (iterates[CURRENT, j] - iterates[PREVIOUS, j])

    best_misfit = min(best_misfit, misfit)
    gain = fit.best_misfits[steps % WINDOW] - best_misfit  # over the last WINDOW steps
    if not abs(misfit) < math.inf:
        state[STATUS] = FAILED
    elif gain <= _LEAST_GAIN * best_misfit + fit.negligible_gain:
        state[STATUS] = CONVERGED
    elif steps >= fit.max_iter:
        state[STATUS] = EXHAUSTED

    streak = state[_STREAK] + 1 if downhill > 0 else 0.0  # a move uphill restarts the momentum
    fit.best_misfits[steps % WINDOW] = best_misfit
    state[STEPS] = steps
    state[_STREAK] = streak
    state[_MISFIT] = 0.0

    # Nesterov's momentum: (streak - 1) / (streak + 2) times the last move.
    chosen = CURRENT if state[STATUS] == RUNNING else BEST
    for j in range(atoms.shape[1]):
        move = iterates[CURRENT, j] - iterates[PREVIOUS, j]
        momentum = max(streak - 1, 0.0) / (streak + 2) * move
        iterates[PREVIOUS, j] = iterates[CURRENT, j]
        iterates[CURRENT, j] += min(max(momentum, -_MOST_MOMENTUM), _MOST_MOMENTUM)
        atoms[BEFORE, j] = atoms[NOW, j]
        atoms[NOW, j] = math.exp(iterates[chosen, j])
        iterates[_NUMERATOR, j] = 0.0
        iterates[_DENOMINATOR, j] = 0.0


@kernel
def descend(model: Model, fit: Descent, n_visits: int) -> None:
    """Go on for this many visits to a node, or to the end, which leaves the best atoms in NOW."""
    state = fit.state
    for _ in range(n_visits):
        _visit_node(model, fit, int(state[_NEXT_NODE]))
        state[_NEXT_NODE] += 1
        if state[_NEXT_NODE] == fit.nodes.shape[0]:
            state[_NEXT_NODE] = 0.0
            _take_step(model.population, fit)
            if state[STATUS] != RUNNING:
                break
