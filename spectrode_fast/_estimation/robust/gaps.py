"""Fill gaps by their conditional means: the E step of the EM algorithm."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats

_BATCH = 1_000_000  # entries of the matrices that are inverted in one call


class Batch(NamedTuple):
    """Patterns of gaps that lack the same number of columns, in the same number of rows."""

    rows: NDArray[np.intp]  # of shape (patterns, rows of each)
    missing: NDArray[np.intp]  # of shape (patterns, columns that each lacks)


def batches(seen: NDArray[Any]) -> list[Batch]:
    """Group the rows that have gaps, so that a few calls serve thousands of patterns."""
    missing = seen == 0
    rows = np.flatnonzero(missing.any(axis=1))
    packed = np.ascontiguousarray(np.packbits(missing[rows], axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, pattern, n_rows = np.unique(keys, return_inverse=True, return_counts=True)
    rows = rows[pattern.argsort(kind="stable")]
    starts = n_rows.cumsum() - n_rows
    n_missing = missing[rows[starts]].sum(axis=1)
    found = []
    for height, width in sorted(set(zip(n_rows.tolist(), n_missing.tolist(), strict=True))):
        alike = starts[(n_rows == height) & (n_missing == width)]
        step = max(_BATCH // width**2, 1)
        for first in range(0, alike.size, step):
            members = rows[alike[first : first + step, None] + np.arange(height)]
            columns = np.nonzero(missing[members[:, 0]])[1].reshape(-1, width)
            found.append(Batch(members, columns))
    return found


def fill(
    rows: Floats,
    patterns: list[Batch],
    precision: Floats,
    shares: Floats,
    report: Callable[[], object],
) -> Floats:
    """Fill in centred rows that hold 0 in their gaps. Return the covariance that is left out.

    With P the precision, the missing values m of a row x have the covariance C = inv(P[m, m])
    given the others, and the mean -C (P x)[m]. The result is the sum of C, weighted by `shares`.
    """
    n_features = len(precision)
    gradients = rows @ precision
    hidden = np.zeros(n_features**2)
    for members, missing in patterns:
        blocks = missing[:, :, None] * n_features + missing[:, None, :]
        cells = members[:, :, None], missing[:, None, :]
        covariances = np.linalg.inv(precision.take(blocks))
        rows[cells] = -gradients[cells] @ covariances
        covariances *= shares[members].sum(axis=1)[:, None, None]
        np.add.at(hidden, blocks.ravel(), covariances.ravel())
        report()
    matrix = hidden.reshape(precision.shape)
    return (matrix + matrix.T) / 2
