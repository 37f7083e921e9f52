"""The best eigenvalue to put with a sample eigenvector, for each loss.

For a unit sample eigenvector v, write <f> for ``v' f(Sigma) v``. This is the mean of f(t) over the
population eigenvalues t, weighted by the squared cosines between v and their eigenvectors. The best
value is then (Ledoit and Wolf, 2021, "Shrinkage estimation of large covariance matrices: keep it
simple, statistician?"):

    frobenius          <t>
    stein              1 / <1/t>
    symmetric_stein    sqrt(<t> / <1/t>)
    log                exp <log t>
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.types import Floats


class Loss(NamedTuple):
    """How to compute the best eigenvalues for one loss."""

    functions: tuple[Callable[[Floats], Floats], ...]  # the f whose <f> is needed, beside <t>
    best_value: Callable[..., Floats]  # takes <t>, and then each <f>


LOSSES = {
    "frobenius": Loss((), lambda mean: mean),
    "stein": Loss((np.reciprocal,), lambda _, mean_inverse: 1 / mean_inverse),
    "symmetric_stein": Loss(
        (np.reciprocal,), lambda mean, mean_inverse: np.sqrt(mean / mean_inverse)
    ),
    "log": Loss((np.log,), lambda _, mean_log: np.exp(mean_log)),
}
