"""Find the columns that a few others determine, as parts determine their total.

A total shares the noise of its parts, and that would be counted as a component.
"""

import numpy as np

from .._base.types import Floats, Mask, Numbers
from .._base.warnings import ModelWarning
from .._input import data
from .._kernels.white_noise import EXACT_SHARE
from .prepared import Prepared

# The ratio of two neighbouring eigenvalues that separates dependence from noise. A total that was
# rounded to 1% of its deviation gives about this.
_DEPENDENCE_RATIO = 1e4

# These are heuristic.
_NEARLY_SQUARE = 0.9  # p/n; nearer to 1, noise has such ratios at the foot of its own spectrum
_NEGLIGIBLE = 1e-2  # a standardised column's coefficient in a total
_MAX_CONDITION = 1 / _NEGLIGIBLE  # of the equations that give the totals from the other columns
_EXCHANGE_ROUNDS = 3  # totals that share no part need one
_MIN_ROWS_PER_COLUMN = 2  # complete rows, in a table with missing entries
_MIN_PARTS = 5  # of a single total of all the other columns; with fewer, the data have low rank


def numerical_rank(eigenvalues: Floats, n: int, p: int) -> int:
    """Return how many of the positive, descending eigenvalues lie above any near dependence."""
    if p > _NEARLY_SQUARE * n or eigenvalues.size < p:
        return eigenvalues.size
    ranks = np.flatnonzero(eigenvalues[:-1] > _DEPENDENCE_RATIO * eigenvalues[1:]) + 1
    return int(ranks[-1]) if ranks.size else eigenvalues.size


def _coefficients(null_space: Numbers, derived: Mask) -> Numbers:
    """Return the C for which ``X[:, derived] = X[:, ~derived] @ C``, from ``X @ null_space = 0``.

    That is ``C = -null_space[~derived] @ inv(null_space[derived])``.
    """
    return -np.linalg.solve(null_space[derived].T, null_space[~derived].T).T


def _better_total(precision: Numbers, coefficients: Numbers) -> int | None:
    """Return the column of a dependence that should be its total instead, if there is one.

    Leaving out a part would leave the total correlated with the other parts. Let the terms
    ``y_i = coefficients[i] x_i`` have the precision matrix P. The precision of y_i is ``P_ii`` now,
    and ``P_ii + P_jj - 2 P_ij`` if j is left out instead. The determinant stays, so the choice with
    the least product of those is the nearest to independence (Hadamard's inequality).
    """
    parts = np.flatnonzero(abs(coefficients) > _NEGLIGIBLE)
    if parts.size < 2:
        return None
    products = np.outer(coefficients[parts], coefficients[parts].conj())
    term_precision = precision[np.ix_(parts, parts)] / products
    present = term_precision.diagonal().real
    # Row j holds the precisions with j left out. The present total takes its place, with P_jj.
    exchanged = present[:, None] + present - 2 * term_precision.real + np.diag(present)
    log_products = np.log(np.maximum(exchanged, 1e-300)).sum(axis=1)
    if log_products.min() < np.log(present).sum():
        return int(parts[log_products.argmin()])
    return None


def _derived_columns(eigenvalues: Floats, eigenvectors: Numbers) -> tuple[Mask, Numbers]:
    """Choose the columns that the others determine, and return their coefficients on those.

    The eigenpairs are the positive ones of the correlation matrix. Pivoted QR of the null space
    makes a well-conditioned choice, and `_better_total` then exchanges parts for their totals.
    """
    from scipy import linalg

    p, rank = eigenvectors.shape
    basis, _ = linalg.qr(eigenvectors)
    null_space = basis[:, rank:]
    _, pivots = linalg.qr(null_space.conj().T, mode="r", pivoting=True)
    derived = np.isin(np.arange(p), pivots[: p - rank])
    coefficients = _coefficients(null_space, derived)
    if p - rank > rank:  # data of low rank, in which no column is a total
        return derived, coefficients

    for _ in range(_EXCHANGE_ROUNDS):
        kept = np.flatnonzero(~derived)
        inverse = np.linalg.inv(eigenvectors[kept])
        precision = inverse.conj().T / eigenvalues @ inverse  # of the kept columns
        proposed = derived.copy()
        for column, its_coefficients in zip(np.flatnonzero(derived), coefficients.T, strict=True):
            total = _better_total(precision, its_coefficients)
            if total is not None and not proposed[kept[total]]:
                proposed[column] = False
                proposed[kept[total]] = True
        if (proposed == derived).all() or np.linalg.cond(null_space[proposed]) > _MAX_CONDITION:
            break
        derived = proposed
        coefficients = _coefficients(null_space, derived)
    return derived, coefficients


def _are_totals(coefficients: Numbers, n_positive: int) -> bool:
    """Tell totals from data of low rank, in which many columns depend on all the others.

    `n_positive` is the number of eigenvalues above the rounding. Inexact totals may not outnumber
    their parts: three columns that nearly agree are a component with little noise.
    """
    rank, n_derived = coefficients.shape
    is_part = abs(coefficients) > _NEGLIGIBLE
    are_exact = rank == n_positive
    if not are_exact and n_derived > is_part.any(axis=1).sum():
        return False
    have_few_parts = is_part.mean() < EXACT_SHARE
    are_few_and_exact = are_exact and rank > EXACT_SHARE * (rank + n_derived)
    is_one_grand_total = n_derived == 1 and rank >= _MIN_PARTS
    return bool(have_few_parts or are_few_and_exact or is_one_grand_total)


def without_totals(prepared: Prepared) -> Prepared:
    """Leave out the totals, or return `prepared` itself if there are none."""
    p = prepared.rows.shape[1]
    complete = prepared
    complete_means = np.zeros(p)
    if prepared.missing is not None:
        rows = prepared.rows[~prepared.missing.any(axis=1)]
        if len(rows) < _MIN_ROWS_PER_COLUMN * p:
            return prepared
        if prepared.centred:
            rows, complete_means = data.centred(rows)
        complete = prepared._replace(rows=rows, missing=None, n=len(rows) - prepared.centred)

    deviations = complete.deviations()
    if not deviations.all():
        return prepared
    eigenvalues, eigenvectors = complete.spectrum(deviations)
    rank = numerical_rank(eigenvalues, complete.n, p)
    if rank >= p or p > complete.n:
        return prepared
    derived, coefficients = _derived_columns(eigenvalues[:rank], eigenvectors[:, :rank])
    if not _are_totals(coefficients, eigenvalues.size):
        return prepared

    names = prepared.name_columns(derived)
    message = f"X has exact dependences: the other columns determine {names}"
    prepared.notes.append(ModelWarning(f"{message}, which the count leaves out"))
    coefficients = coefficients * deviations[derived] / deviations[~derived, None]
    if prepared.missing is not None:
        # Each column's mean came from different rows, so the dependence has an intercept.
        intercepts = complete_means[derived] - complete_means[~derived] @ coefficients
        location = prepared.location.copy()
        location[np.flatnonzero(prepared.kept)[derived]] += intercepts
        prepared = prepared._replace(location=location)
    return prepared.without_columns(derived, coefficients)
