"""The eigenvalues and eigenvectors of a sample covariance, with rounding told from variance."""

import math

import numpy as np

from .._base.precision import EPS, SINGLE_EPS
from .._base.types import Floats, Mask, Numbers
from .._threads import out_of_turn

# Forming X'X or XX' is quicker than the SVD, but errs by EPS times the largest eigenvalue.
_SQUARING_LOSES = 1e-9  # an eigenvalue this far below the largest keeps only seven digits
_SQUARING_SKEWS = 1e-5  # and from the rows' side, its vector is orthogonal to only eleven
_TILE = 256  # rows of a result that are computed together

# The error of a column, in units of its precision: from storing it, and from the arithmetic that
# made it, which is taken to be in single precision at worst. Both are empirical.
_STORAGE_ERROR = 2
_ARITHMETIC_ERROR = 30
_CANCELLED = 0.01  # a combination of columns over their own size, if they nearly cancel; empirical


def _too_graded(rows: Numbers) -> bool:
    """Say whether the rows' lengths alone show that squaring would lose the least eigenvalue.

    The largest is at least the longest row's square. By interlacing, the p-th is at most the sum of
    the squares of all rows but the p - 1 longest.
    """
    p = rows.shape[1]
    squares = np.sort(np.linalg.norm(rows, axis=1) ** 2)[::-1]
    return bool(squares[p - 1 :].sum() <= _SQUARING_LOSES * squares[0])


def _eigenpairs(
    rows: Numbers, n: int, *, exact: bool, eps: float, graded: bool
) -> tuple[Floats, Numbers]:
    """Decompose the smaller of X'X and XX' where that is accurate, and otherwise take the SVD."""
    n_samples, p = rows.shape
    if 0 < p <= n and not (graded and _too_graded(rows)):
        eigenvalues, vectors = out_of_turn(np.linalg.eigh, rows.T @ rows.conj())
        if eigenvalues[0] > _SQUARING_LOSES * eigenvalues[-1]:
            return eigenvalues, vectors
    elif p > n_samples and exact:
        eigenvalues, row_vectors = out_of_turn(np.linalg.eigh, rows.conj() @ rows.T)
        if eigenvalues[-n] > _SQUARING_SKEWS * eigenvalues[-1]:
            positive = eigenvalues[-n:]
            return positive, rows.T @ (row_vectors[:, -n:] / np.sqrt(positive))

    # The triangle R of X = QR has the same right vectors, and spares computing the left ones.
    reduced = np.linalg.qr(rows, mode="r") if n_samples > p else rows
    _, singular_values, right_vectors = np.linalg.svd(reduced, full_matrices=False)
    largest = singular_values.max(initial=0.0)
    kept = singular_values > max(rows.shape) * EPS * largest  # as in numpy.linalg.matrix_rank
    # Past the degrees of freedom, what the input's own precision could explain is rounding.
    kept[n:] &= singular_values[n:] > math.sqrt(min(eps, SINGLE_EPS)) * largest
    return singular_values[kept][::-1] ** 2, right_vectors[kept][::-1].T


def _relative_row_sizes(rows: Numbers, eigenvalues: Floats, vectors: Numbers) -> Floats:
    """Return the mean squared length of the rows that each vector rests on, over that of all."""
    squared_scores = abs(rows @ vectors.conj()) ** 2 / eigenvalues  # each column sums to 1
    squares = abs(rows) ** 2
    return squares.sum(axis=1) @ squared_scores / squares.sum() * len(rows)


def decompose(
    rows: Numbers, n: int, *, exact: bool, eps: Floats | float, offsets: Floats, graded: bool
) -> tuple[Floats, Numbers]:
    """Return the positive eigenvalues of ``rows.T @ rows.conj()``, ascending, and their vectors.

    An eigenvalue with the vector v is dropped as rounding if the columns' errors explain it, and
    the columns nearly cancel along v. A column that is merely small cancels nothing. So it must be
    under both

        sum(|v|^2 column_errors^2)    and    sum(|v|^2 (_CANCELLED column_norms)^2).

    Parameters
    ----------
    n
        The degrees of freedom.
    exact
        Whether the rank is certain not to exceed n.
    eps
        The relative precision to which the columns were rounded, before they were centred.
    offsets
        The norm of what centring took from each column.
    graded
        Whether the rows carry weights, so that their lengths may be decades apart.
    """
    coarsest = eps if isinstance(eps, float) else float(eps.max(initial=EPS))
    eigenvalues, vectors = _eigenpairs(rows, n, exact=exact, eps=coarsest, graded=graded)
    if eigenvalues.size == 0:
        return eigenvalues, vectors
    largest_norm = math.sqrt(eigenvalues[-1]) + offsets.max()  # a bound, for any column as given
    if math.sqrt(eigenvalues[0]) > (_STORAGE_ERROR + _ARITHMETIC_ERROR) * coarsest * largest_norm:
        return eigenvalues, vectors

    column_norms = np.linalg.norm(rows, axis=0)
    storage_errors = _STORAGE_ERROR * eps * (column_norms + offsets)
    arithmetic_errors = _ARITHMETIC_ERROR * np.minimum(eps, SINGLE_EPS) * column_norms
    column_errors = storage_errors + arithmetic_errors
    loadings = abs(vectors.T) ** 2
    rounding = np.minimum(loadings @ column_errors**2, loadings @ (_CANCELLED * column_norms) ** 2)
    if graded:  # a light row is rounded finely, so only the rows that a vector rests on count
        rounding = _relative_row_sizes(rows, eigenvalues, vectors) * rounding
    kept = eigenvalues > rounding
    return eigenvalues[kept], vectors[:, kept]


def compose(vectors: Numbers, values: Floats, base: float, varying: Mask) -> Numbers:
    """Return ``V diag(values - base) V' + base I``, with V the orthonormal `vectors`.

    So `base` is the eigenvalue on their complement. V has a row for each `varying` column, and the
    result is 0 outside those. It is exactly Hermitian, and no other array of its size is made.
    """
    p = varying.size
    if len(vectors) < p:
        padded = np.zeros((p, vectors.shape[1]), vectors.dtype)
        padded[varying] = vectors
        vectors = padded
    matrix = np.empty((p, p), vectors.dtype)
    adjoint = vectors.conj().T
    for first in range(0, p, _TILE):
        # Compute a strip of the lower triangle, make its diagonal block Hermitian, and mirror it.
        last = min(first + _TILE, p)
        strip = matrix[first:last, :last]
        np.matmul(vectors[first:last] * (values - base), adjoint[:, :last], out=strip)
        half_block = strip[:, first:] / 2
        strip[:, first:] = half_block + half_block.conj().T
        matrix[:first, first:last] = strip[:, :first].conj().T
    if base:
        matrix.flat[:: p + 1] += base * varying
    return matrix
