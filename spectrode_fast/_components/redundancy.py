"""Find the rows and columns that repeat others. Their noise is shared, and looks like signal."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

# A row is a copy if independent columns would give it a twin less often than this.
_TWIN_CHANCE = 1e-3
# The ratio of two neighbouring eigenvalues that parts dependence from noise. A total that was
# rounded to 1% of its deviation gives about this.
_DEPENDENCE_GAP = 1e4
_SQUARE = 0.9  # p/n; nearer to 1, noise has such gaps at the foot of its own spectrum
NEGLIGIBLE = 1e-2  # a standardised column's coefficient in a total
_EXCHANGES = 3  # rounds of them; totals that share no part need one


def probes(count: int, length: int) -> Floats:
    """Return fixed vectors in general position. Equal products with them mean equal data."""
    return np.random.default_rng(0).standard_normal((count, length))


def original_columns(rows: NDArray[Any], lengths: Floats, eps: Floats) -> Indices:
    """Return, for each column, the first of which it is a multiple to within its rounding."""
    marks = probes(3, len(rows)) @ rows / lengths
    marks = (marks * np.exp(-1j * np.angle(marks[0]))).real  # free of the multiple's sign or phase
    order = marks[0].argsort()
    slack = np.minimum(100 * (eps[order][1:] + eps[order][:-1]) + 1e-11, 1e-3)
    same = (abs(np.diff(marks[:, order])) <= slack).all(axis=0)
    originals = np.arange(lengths.size)
    if same.any():
        for group in np.split(order, np.flatnonzero(~same) + 1):
            originals[group] = group.min()
    return originals


def _log_chances(rows: NDArray[Any], chosen: Indices) -> Floats:
    """Return the log of the chance of drawing each chosen row, if the columns were independent."""
    total = np.zeros(chosen.size)
    for column, wanted in zip(np.sort(rows.T), rows[chosen].T, strict=True):
        equal = column.searchsorted(wanted, "right") - column.searchsorted(wanted, "left")
        total += np.log(equal / len(rows))
    return total


def original_rows(rows: NDArray[Any], lengths: Floats) -> Indices:
    """Return, for each row, the first of which it is a copy. `lengths` are the columns'.

    Answers to a few yes/no items agree by chance. Such rows are samples in their own right.
    """
    # einsum treats every row alike, where BLAS may round equal rows differently.
    marks = np.einsum("ij,j->i", rows, probes(1, lengths.size)[0] / lengths)
    _, first, group = np.unique(marks, return_index=True, return_inverse=True)
    originals = first[group]
    later = np.flatnonzero(originals != np.arange(len(rows)))
    if later.size:
        copied = (rows[later] == rows[originals[later]]).all(axis=1)
        copied &= _log_chances(rows, later) < math.log(_TWIN_CHANCE / len(rows))
        originals[later[~copied]] = later[~copied]
    return originals


def independent_count(values: Floats, n: int, p: int) -> int:
    """Return how many of the positive, descending eigenvalues lie above any near dependence."""
    if p > _SQUARE * n or values.size < p:
        return values.size
    gaps = np.flatnonzero(values[:-1] > _DEPENDENCE_GAP * values[1:]) + 1
    return int(gaps[-1]) if gaps.size else values.size


def _coefficients(null: NDArray[Any], derived: Mask) -> NDArray[Any]:
    """Solve ``X[:, ~derived] @ null[~derived] + X[:, derived] @ null[derived] = 0``."""
    return -np.linalg.solve(null[derived].T, null[~derived].T).T


def _true_total(precision: NDArray[Any], coefficients: NDArray[Any]) -> int | None:
    """Return the part of a dependence that should be its total instead, if there is one.

    Leaving out a part would leave the total correlated with the other parts. Let each term be
    ``y_i = coefficient_i x_i``, with precision P. The precision of y_i is ``P_ii`` now, and
    ``P_ii + P_jj - 2 P_ij`` if j is left out instead. The determinant stays, so the choice with
    the least product of those is the nearest to independence.
    """
    parts = np.flatnonzero(abs(coefficients) > NEGLIGIBLE)
    if parts.size < 2:
        return None
    scaled = precision[np.ix_(parts, parts)] / np.outer(
        coefficients[parts], coefficients[parts].conj()
    )
    own = scaled.diagonal().real
    others = own[:, None] + own - 2 * scaled.real + np.diag(own)
    products = np.log(np.maximum(others, 1e-300)).sum(axis=1)
    return int(parts[products.argmin()]) if products.min() < np.log(own).sum() else None


def derived_columns(values: Floats, vectors: NDArray[Any]) -> tuple[Mask, NDArray[Any]]:
    """Choose the columns that the others determine, and return their coefficients on those.

    The eigenpairs are the positive ones of the correlation matrix.
    """
    from scipy import linalg

    p, rank = vectors.shape
    null = linalg.qr(vectors)[0][:, rank:]
    pivots = linalg.qr(null.conj().T, mode="r", pivoting=True)[1]
    derived = np.isin(np.arange(p), pivots[: p - rank])
    coefficients = _coefficients(null, derived)
    if p - rank > rank:  # data of low rank, in which no column is a total
        return derived, coefficients
    for _ in range(_EXCHANGES):
        kept = np.flatnonzero(~derived)
        inverse = np.linalg.inv(vectors[kept])
        precision = inverse.conj().T / values @ inverse
        better = derived.copy()
        for column, own in zip(np.flatnonzero(derived), coefficients.T, strict=True):
            if (total := _true_total(precision, own)) is not None and not better[kept[total]]:
                better[[column, kept[total]]] = False, True
        if (better == derived).all() or np.linalg.cond(null[better]) > 1 / NEGLIGIBLE:
            break
        derived = better
        coefficients = _coefficients(null, derived)
    return derived, coefficients
