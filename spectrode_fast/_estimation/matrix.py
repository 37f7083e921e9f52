"""Shrinkage for those who have only a covariance or correlation matrix, perhaps a rounded one."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.types import Floats, Real
from .._base.warnings import issue_warnings
from .._input import checks, data, spectra
from .._kernels.basics import EPS
from .._limit.psd import PSD, as_rows
from .population import MAX_ITER, fit_eigenvalues, positive_rows, without_faint_rows
from .row_spectra import quantiles
from .shrinkage import Shrinkage

_CLEAR_GAP = 30  # between a null space and the rest of the spectrum, as a factor


def _quantum(matrix: NDArray[Any], eps: float) -> float:
    """Return the step to which the entries seem rounded, in decimals or in significant digits."""
    entries = abs(np.append(matrix.real, matrix.imag) if matrix.dtype.kind == "c" else matrix)
    entries = entries[entries > 0]
    if entries.size == 0:
        return 0.0
    units = 10.0 ** np.floor(np.log10(entries))

    def fits(steps: Floats) -> bool:
        parts = entries[: steps.size] / steps
        return bool((abs(parts - np.rint(parts)) <= 4 * eps * parts).all())

    for scale in np.full(entries.size, units.max()), units:
        for digits in range(2, round(-math.log10(eps)) - 1):
            if fits(scale[:50] / 10**digits) and fits(scale / 10**digits):
                return (
                    float(units.max() * np.sqrt(np.mean((scale / units.max()) ** 2))) / 10**digits
                )
    return eps * float(entries.max())


def _spectrum(matrix: NDArray[Any], eps: float, n: float) -> tuple[Floats, NDArray[Any]]:
    """Return the eigenvalues, with rounding removed, and the eigenvectors."""
    values, vectors = np.linalg.eigh(matrix)
    p, quantum = values.size, _quantum(matrix, eps)
    # Rounding spreads a null space of m dimensions over a semicircle of radius 2 sqrt(m).
    noise = quantum / math.sqrt(6 if matrix.dtype.kind == "c" else 12)
    radii = 1.1 * noise * (2 * np.sqrt(np.arange(1, p + 1)) + 4)
    radii = np.maximum(radii, max(max(p, 4) * EPS, eps) * values[-1])
    allowed, empty = min(2 * radii[-1], 0.01 * values[-1]), max(p - math.ceil(n), 0)
    if values[0] < -allowed:
        raise ValueError(
            f"S must be positive semi-definite, got the eigenvalue {values[0]:.6g}, which rounding "
            "does not explain. For data with gaps, use robust_covariance"
        )
    if empty and values[empty - 1] > max(allowed, math.sqrt(eps) * values[-1]):
        raise ValueError(
            f"S has more than n = {n:g} positive eigenvalues, which no sample covariance has: the "
            f"next largest is {values[empty - 1]:.6g}"
        )
    # As for data, a small eigenvalue can be rounding only where its columns nearly cancel.
    cancels = values < 0.003 * (matrix.diagonal().real @ abs(vectors) ** 2)
    possible = values < 0.495 * quantum * abs(vectors).sum(axis=0) ** 2 + p * eps * values[-1]
    doubtful = np.flatnonzero((values <= radii) & cancels & possible)
    null = int(doubtful[-1]) + 1 if doubtful.size else 0
    if null > empty and null < p and values[null] < _CLEAR_GAP * radii[null - 1]:
        # The spectrum only runs down into the rounding, so these are small and not zero.
        values[empty:] = np.sort(np.maximum(values[empty:], noise))
        null = 0
    values[: max(null, empty)] = 0.0
    return values, vectors


def shrink_given(S: Any, n: Any, loss: str, row_spectrum: Any) -> Shrinkage:
    """Check a matrix, decompose it and fit its spectrum."""
    matrix = spectra.symmetric_matrix("S", S)
    eps = max(float(np.max(data.column_precision(S))), spectra.shown_precision(matrix))
    n, rows = checks.positive_number("n", n), as_rows(row_spectrum)
    if n < 1:
        raise ValueError(f"n must be at least 1, got {n}: it counts samples")
    varying = np.asarray(matrix.any(axis=0))
    sample, vectors = np.zeros(1), np.empty((0, 0))
    if varying.any():
        sample, vectors = _spectrum(matrix[np.ix_(varying, varying)], eps, positive_rows(n, rows))
    if rows:
        rows, sample = without_faint_rows(rows, n, sample)
    notes: list[Warning] = []
    fit, n = fit_eigenvalues(sample, n, rows, loss=loss, max_iter=MAX_ITER, notes=notes)
    vectors = vectors[:, sample[: len(vectors)] > 0]
    law = quantiles(rows, n, sample.size) if rows else None
    return Shrinkage(np.zeros(varying.size), varying, sample, vectors, fit, n, law, notes)


def shrink_matrix(
    S: ArrayLike, n: Real, *, loss: str = "frobenius", row_spectrum: PSD | ArrayLike | None = None
) -> Any:
    """Shrink a sample covariance or correlation matrix, as `shrink_covariance` does from data.

    Parameters
    ----------
    S : array_like of shape (p, p)
        Symmetric or Hermitian. It may be singular, and may have been rounded for print or to single
        precision.
    n : float
        The effective sample size: one less than the number of samples if they were centred.
    loss : {"frobenius", "stein", "symmetric_stein", "log"}
        As for `shrink_covariance`.
    row_spectrum : PSD or array_like, optional
        As for `spectrode`.

    Returns
    -------
    ndarray of shape (p, p), or a DataFrame if S is one
        The diagonal is shrunk too, so that of a correlation matrix is only near 1.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((50, 30))
    >>> np.allclose(sf.shrink_matrix(np.cov(X.T), 49), sf.shrink_covariance(X))
    True
    """
    result = shrink_given(S, n, loss, row_spectrum)
    issue_warnings(result.notes)
    return data.labelled(result.covariance(), S, square=True)
