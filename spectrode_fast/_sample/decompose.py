"""The eigenvalues and eigenvectors of a sample covariance, with rounding told from variance."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernels.basics import EPS, Floats
from .._threads import out_of_turn

_SQUARING_LOSES = 1e-9  # an eigenvalue this far below the largest keeps only seven digits
_SQUARING_SKEWS = 1e-5  # and from the rows' side, its vector is orthogonal to only eleven
_SINGLE_EPS = 2.0**-23
_TILE = 256  # rows of a result that are computed together


def _too_graded(rows: NDArray[Any]) -> bool:
    """Say whether the rows' lengths alone show that squaring would lose the least eigenvalue.

    The largest is at least the longest row's square. By interlacing, the p-th is at most the sum of
    the squares of all rows but the p - 1 longest.
    """
    squares = np.sort(np.linalg.norm(rows, axis=1) ** 2)[::-1]
    return bool(squares[rows.shape[1] - 1 :].sum() <= _SQUARING_LOSES * squares[0])


def _factor(
    rows: NDArray[Any], n: int, exact: bool, eps: float, graded: bool
) -> tuple[Floats, NDArray[Any]]:
    count, p = rows.shape
    if 0 < p <= n and not (graded and _too_graded(rows)):
        values, vectors = out_of_turn(np.linalg.eigh, rows.T @ rows.conj())
        if values[0] > _SQUARING_LOSES * values[-1]:
            return values, vectors
    elif p > count and exact:
        values, vectors = out_of_turn(np.linalg.eigh, rows.conj() @ rows.T)
        if values[-n] > _SQUARING_SKEWS * values[-1]:
            return values[-n:], rows.T @ (vectors[:, -n:] / np.sqrt(values[-n:]))
    _, singular, transposed = np.linalg.svd(rows, full_matrices=False)
    largest = singular.max(initial=0.0)
    kept = singular > max(rows.shape) * EPS * largest
    # Past the degrees of freedom, what the input's own precision could explain is rounding.
    kept[n:] &= singular[n:] > math.sqrt(min(eps, _SINGLE_EPS)) * largest
    return singular[kept][::-1] ** 2, transposed[kept][::-1].T


def decompose(
    rows: NDArray[Any], n: int, exact: bool, eps: Floats | float, offsets: Floats, graded: bool
) -> tuple[Floats, NDArray[Any]]:
    """Return the positive eigenvalues of ``rows.T @ rows.conj()``, ascending, and their vectors.

    n is the degrees of freedom, and if `exact`, no rank can exceed it. Each column was rounded to
    `eps`, before a mean of the norm in `offsets` was taken off. `graded` rows carry weights.
    """
    coarsest = eps if isinstance(eps, float) else float(eps.max(initial=EPS))
    values, vectors = _factor(rows, n, exact, coarsest, graded)
    if values.size == 0:
        return values, vectors
    if math.sqrt(values[0]) > 32 * coarsest * (math.sqrt(values[-1]) + offsets.max()):
        return values, vectors
    # A direction is rounding if its columns nearly cancel, and their precision explains the rest.
    # A column that is merely small cancels nothing.
    if graded:  # a light row is rounded finely, so only the rows that a vector rests on count
        scores = abs(rows @ vectors.conj()) ** 2 / values
        squares = abs(rows) ** 2
        share = squares.sum(axis=1) @ scores / squares.sum() * len(rows)
    else:
        share = np.ones(values.size)
    sizes, loadings = np.linalg.norm(rows, axis=0), abs(vectors.T) ** 2
    errors = 2 * eps * (sizes + offsets) + 30 * np.minimum(eps, _SINGLE_EPS) * sizes
    kept = values > share * np.minimum(loadings @ errors**2, loadings @ (0.01 * sizes) ** 2)
    return values[kept], vectors[:, kept]


def compose(
    vectors: NDArray[Any], values: Floats, base: float, varying: NDArray[np.bool_]
) -> NDArray[Any]:
    """Return the Hermitian matrix with `values` along `vectors`, and `base` across them.

    It is 0 outside the `varying` columns. No other array of its size is made.
    """
    p = varying.size
    if len(vectors) < p:
        vectors, given = np.zeros((p, vectors.shape[1]), vectors.dtype), vectors
        vectors[varying] = given
    matrix, right = np.empty((p, p), vectors.dtype), vectors.conj().T
    for first in range(0, p, _TILE):
        last = min(first + _TILE, p)
        strip = matrix[first:last, :last]
        np.matmul(vectors[first:last] * (values - base), right[:, :last], out=strip)
        corner = strip[:, first:] / 2
        strip[:, first:] = corner + corner.conj().T
        matrix[:first, first:last] = strip[:, :first].conj().T
    if base:
        matrix.flat[:: p + 1] += base * varying
    return matrix
