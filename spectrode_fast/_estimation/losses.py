"""The best eigenvalue to put with a sample eigenvector, for each loss.

The eigenvector spreads over the population's. With <f> the mean of f(t) under that spread, the
best value is <t>, 1/<1/t>, the geometric mean of those two, or exp <log t>.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.basics import Floats


class Loss(NamedTuple):
    """The functions whose means are needed beside <t>, and what to make of all those means."""

    means: tuple[Callable[[Floats], Floats], ...]
    value: Callable[..., Floats]


LOSSES = {
    "frobenius": Loss((), lambda mean: mean),
    "stein": Loss((np.reciprocal,), lambda _, inverse: 1 / inverse),
    "symmetric_stein": Loss((np.reciprocal,), lambda mean, inverse: np.sqrt(mean / inverse)),
    "log": Loss((np.log,), lambda _, log: np.exp(log)),
}
