"""Step 3: fill gaps by their conditional means, as the E step of the EM algorithm does."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.types import Floats, Ints, Mask

_BATCH_ENTRIES = 1_000_000  # in the matrices that are inverted in one call: 8 MB


class Batch(NamedTuple):
    """Patterns of gaps that lack the same number of columns, in the same number of rows.

    A pattern is a set of columns, with the rows that lack just those.
    """

    rows: Ints  # of shape (n_patterns, n_rows)
    missing: Ints  # the columns, of shape (n_patterns, n_missing)


def batches(observed: Floats | Mask) -> list[Batch]:
    """Group the rows that have gaps, so that a few calls serve thousands of patterns."""
    missing = observed == 0
    rows = np.flatnonzero(missing.any(axis=1))
    # Each row's pattern becomes one string of bytes, which sorts far faster than a row of flags.
    bits = np.ascontiguousarray(np.packbits(missing[rows], axis=1))
    keys = bits.view(f"V{bits.shape[1]}").ravel()
    _, pattern_of_row, row_counts = np.unique(keys, return_inverse=True, return_counts=True)

    # Pattern k then has the rows rows[starts[k] : starts[k] + row_counts[k]].
    rows = rows[pattern_of_row.argsort(kind="stable")]
    starts = row_counts.cumsum() - row_counts
    missing_counts = missing[rows[starts]].sum(axis=1)
    shapes = set(zip(row_counts.tolist(), missing_counts.tolist(), strict=True))

    result = []
    for n_rows, n_missing in sorted(shapes):
        starts_of_shape = starts[(row_counts == n_rows) & (missing_counts == n_missing)]
        batch_size = max(_BATCH_ENTRIES // n_missing**2, 1)
        for first in range(0, starts_of_shape.size, batch_size):
            batch_starts = starts_of_shape[first : first + batch_size]
            batch_rows = rows[batch_starts[:, None] + np.arange(n_rows)]
            _, columns = np.nonzero(missing[batch_rows[:, 0]])
            result.append(Batch(batch_rows, columns.reshape(-1, n_missing)))
    return result


def fill(
    rows: Floats,
    gap_batches: list[Batch],
    precision: Floats,
    sample_weights: Floats,
    after_batch: Callable[[], object] | None = None,
) -> Floats:
    """Fill, in place, centred rows that hold 0 in their gaps. Return the gap covariance.

    With P the precision, the missing values m of a Gaussian row z have, given the others,

        covariance = inv(P[m, m]),    mean = -covariance (P z)[m].

    The gap covariance is the sum of these covariances, each times its row's sample weight.
    """
    n_features = len(precision)
    projected = rows @ precision  # P z
    flat_sum = np.zeros(n_features**2)
    for batch_rows, missing in gap_batches:
        blocks = missing[:, :, None] * n_features + missing[:, None, :]  # [m, m] as flat indices
        cells = batch_rows[:, :, None], missing[:, None, :]
        covariances = np.linalg.inv(precision.take(blocks))
        rows[cells] = -projected[cells] @ covariances
        covariances *= sample_weights[batch_rows].sum(axis=1)[:, None, None]
        np.add.at(flat_sum, blocks.ravel(), covariances.ravel())
        if after_batch is not None:
            after_batch()
    gap_covariance = flat_sum.reshape(precision.shape)
    return (gap_covariance + gap_covariance.T) / 2
