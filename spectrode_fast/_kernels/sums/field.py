"""A population spectrum as the kernels see it, with the scratch space of one solve.

Points of the u-plane are held as ``u = anchor + offset + delta``. The anchor is an atom, the end
of a uniform component or zero; ``anchor + offset`` is the *base*, usually a root of z'. Kept
apart, the three resolve an interval however narrow it is beside its distance from zero.
"""

import math
from typing import NamedTuple

from ..basics import Floats
from ..jit import inlined, inner
from ..lanes import LANES, join
from ..references import by_reference

# Rows of Field.near, which is sorted by position unless there are uniform components.
POSITION = 0  # measured from base + state[ORIGIN]
VALUE = 1  # t
WEIGHT = 2  # w
STRENGTH = 3  # gamma w t^2 / (t - base)^2; while gathering, t - base
NEAR_ROWS = 4

# Entries of Field.state.
ANCHOR = 0
OFFSET = 1
BASE_SLOPE = 2  # z'(base)
MODE = 3
ORIGIN = 4
CENTRE_X = 5  # the near list holds for delta within RADIUS of the centre
CENTRE_Y = 6
RADIUS = 7
COUNT = 8  # a multiple of LANES
# With a row spectrum, at the base:
BASE_G = 9  # gamma E[t / (t - u)]
BASE_RISE = 10  # u dg/du
BASE_PHI = 11  # their sum, gamma E[t^2 / (t - u)^2], which adding them would not give accurately
BASE_X = 12  # z
FOLDS = 13  # 1 if the list will serve many passes, which repays folding its far part
STATE_SIZE = 14

# Modes: what the near list is made for.
REAL = 0.0  # real points
EXPANDED = 1.0  # z expanded about the base, which then is a pole of the summand
DIRECT = 2.0  # g itself, with the base at 0; STRENGTH is then gamma w t


@by_reference
class Field(NamedTuple):
    """The positive part of a spectrum. One thread uses it at a time."""

    t: Floats  # atoms: ascending, distinct, positive
    w: Floats
    boxes: Floats  # uniform components: rows of (a, b, weight)
    gamma: float
    excess: float  # gamma * (mass away from zero) - 1, free of cancellation
    top: float  # an upper bound on the support
    depth: int  # of the cluster tree; 0 sums the atoms directly
    proxies: Floats  # one row for each tree node, filled on demand
    scratch: Floats
    near: Floats  # the flat list that the sums run over
    state: Floats
    gather_address: int  # of the compiled `gather`
    fold_address: int  # of the compiled `fold`, if the list can be long enough to need it
    build_address: int  # of the compiled `build_node`, if there is a tree
    box_address: int  # of the compiled `add_box`, if there are uniform components


@inner
def set_base(field: Field, anchor: float, offset: float, slope: float, mode: float) -> None:
    """Measure points from ``anchor + offset`` from now on."""
    state = field.state
    state[ANCHOR] = anchor
    state[OFFSET] = offset
    state[BASE_SLOPE] = slope
    state[MODE] = mode
    state[RADIUS] = -1.0
    state[FOLDS] = 0.0


@inlined
def absolute(field: Field, delta: complex) -> complex:
    """Return the point that lies `delta` from the base."""
    return join(field.state[ANCHOR] + (field.state[OFFSET] + delta.real), delta.imag)


@inner
def least_point(field: Field) -> float:
    """Return the least positive atom, or end of a uniform component."""
    least = field.t[0] if field.t.size > 0 else math.inf
    for i in range(field.boxes.shape[0]):
        least = min(least, field.boxes[i, 0] if field.boxes[i, 0] > 0 else field.boxes[i, 1])
    return least


@inlined
def pad(near: Floats, count: int) -> int:
    """Fill the list up to a multiple of LANES with entries of no weight. Return its new length."""
    while count % LANES:
        for row in range(NEAR_ROWS):
            near[row, count] = near[row, count - 1]
        near[WEIGHT, count] = 0.0
        count += 1
    return count
