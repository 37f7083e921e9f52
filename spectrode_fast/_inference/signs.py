"""The test of sphericity by spatial signs: the rows' directions from their spatial median.

The statistic is the sum of the squared cosines between the rows (Zou, Peng, Feng and Wang, 2014).
"""

import numpy as np

from .._base.types import Floats, Numbers
from .._base.warnings import issue_warnings
from .._input import data
from .._sample.diagnosis import squared_lengths
from .model_checks import row_notes, skewness_notes, standardised_notes
from .samples import Sample, SignificanceResult, gram, significance, squared_norm

_MAX_STEPS = 500
_TOL = 1e-7  # on a step, over the harmonic mean of the distances: about the angle that a row turns
# The median can fall on a row, so a distance counts as at least this fraction of the typical one.
_LEAST_DISTANCE = 1e-9
# A row within this fraction is taken to be at the median, and to have no direction.
_AT_MEDIAN = 1e3 * _LEAST_DISTANCE


def _subtract_spatial_median(rows: Numbers) -> Numbers:
    """Return the rows less the point whose distances from them have the least sum.

    Weiszfeld's iteration moves that point to the mean of the rows, weighted by 1/distance.
    """
    rows = rows - np.median(rows.real, axis=0)
    for _ in range(_MAX_STEPS):
        lengths = np.sqrt(squared_lengths(rows))
        typical = np.median(lengths[lengths > 0])
        weights = 1 / np.maximum(lengths, _LEAST_DISTANCE * typical)
        step = weights @ rows / weights.sum()
        rows -= step
        if np.linalg.norm(step) * weights.mean() < _TOL:
            break
    return rows


def _median_bias(lengths: Floats) -> float:
    """Return the sum of the squared correlations between rows that a shared median brings.

    Let e_i be the true directions, and w_i the weights 1/length, scaled to sum to 1. To first order
    the i-th centred row points along ``e_i - w_i sum(e)``. So rows i and j have the correlation

        C_ij = (n w_i w_j - w_i - w_j) / sqrt((1 + d_i)(1 + d_j)),        d_i = n w_i^2 - 2 w_i

    This is ``F' M F``, with F of 2 rows and M = [[n, -1], [-1, 0]]. The sum of its squares is then
    ``tr (M F F')^2``, from which the terms with i = j are taken.
    """
    n = lengths.size
    w = 1 / lengths / (1 / lengths).sum()
    d = n * w**2 - 2 * w
    F = np.array([w, np.ones(n)]) / np.sqrt(1 + d)
    product = np.array([[n, -1], [-1, 0]]) @ (F @ F.T)
    diagonal = d / (1 + d)
    return float((product @ product).trace() - (diagonal**2).sum())


def sign_test(sample: Sample) -> SignificanceResult:
    """Do the work of ``sphericity_test(method="sign")``.

    Under sphericity, the squared cosine of two rows has the distribution
    ``Beta(1/kappa, (p - 1)/kappa)``, with mean 1/p and variance
    ``kappa (p - 1) / (p^2 (p + kappa))``, and different pairs are uncorrelated. A correlation C
    between the two rows adds ``C^2 (1 - 1/p)`` to the mean.
    """
    kappa = sample.kappa
    p = sample.n_features
    is_centred = sample.dof < sample.n_samples
    rows = sample.rows / data.largest(sample.rows)
    notes: list[Warning] = []
    if is_centred:
        notes += standardised_notes(rows, kappa)
        rows = _subtract_spatial_median(rows)

    lengths = np.sqrt(squared_lengths(rows))
    has_direction = lengths > _AT_MEDIAN * np.median(lengths)
    lengths = lengths[has_direction]
    signs = rows[has_direction] / lengths[:, None]
    n_signs = len(signs)
    if n_signs < 3:
        raise ValueError("X has under 3 rows away from its centre, too few for a test")
    statistic = squared_norm(gram(signs))  # over ordered pairs, and 1 for each row with itself

    kept = sample._replace(dof=n_signs - is_centred)
    notes += row_notes(kept, signs, beta=0.0, concentration=statistic / n_signs**2, remedy="")
    notes += skewness_notes(signs)
    issue_warnings(notes, stacklevel=3)

    n_ordered_pairs = n_signs * (n_signs - 1)
    mean = n_signs + n_ordered_pairs / p
    if is_centred:
        mean += _median_bias(lengths) * (1 - 1 / p)
    variance = 2 * n_ordered_pairs * kappa * (p - 1) / (p**2 * (p + kappa))
    return significance(statistic - mean, variance)
