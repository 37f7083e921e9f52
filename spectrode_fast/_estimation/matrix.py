"""Shrinkage for those who have only a covariance or correlation matrix, perhaps a rounded one."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.precision import EPS
from .._base.types import Floats, Numbers, Real
from .._base.warnings import issue_warnings
from .._input import checks, data, spectra
from .._limit.psd import PSD, as_row_spectrum
from .population import MAX_ITER, fit_eigenvalues, positive_rows, without_faint_rows
from .row_spectra import quantiles
from .shrinkage import Shrinkage

_FIRST_LOOK = 50  # entries; these few rule out most steps of rounding cheaply
_WHOLE_TOL = 4  # in units of eps; covers storing a decimal, making the step, and dividing by it
# By Wigner's law, independent errors spread a null space of m dimensions over a semicircle whose
# radius is 2 sqrt(m) standard deviations. These two margins on it are empirical.
_RADIUS_FACTOR = 1.1
_RADIUS_MARGIN = 4
_HALF_STEP = 0.495  # just under the largest error of an entry, in steps

# The rest are empirical.
_MOST_NEGATIVE = 0.01  # of the largest eigenvalue, however coarse the rounding
_CANCELLED = 0.003  # an eigenvalue over the variance of its columns, if those nearly cancel
_CLEAR_GAP = 30  # between a null space and the rest of the spectrum, as a factor


def _are_multiples(entries: Numbers, steps: Floats, eps: float) -> bool:
    """Say whether each entry is a whole number of its step, to the precision `eps`."""
    multiples = entries / steps
    return bool((abs(multiples - np.rint(multiples)) <= _WHOLE_TOL * eps * multiples).all())


def _rounding_step(matrix: Numbers, eps: float) -> float:
    """Return the step to which the entries seem rounded, as a root mean square over them.

    Fixed decimals are tried first, then significant digits, each from the coarsest. If neither
    fits, the rounding is that of the type, `eps`.
    """
    entries = abs(np.append(matrix.real, matrix.imag) if matrix.dtype.kind == "c" else matrix)
    entries = entries[entries > 0]
    if entries.size == 0:
        return 0.0
    own_units = 10.0 ** np.floor(np.log10(entries))  # of each entry's leading digit
    largest_unit = own_units.max()
    type_digits = round(-math.log10(eps))
    for units in (np.full(entries.size, largest_unit), own_units):
        for digits in range(2, type_digits - 1):
            if not _are_multiples(entries[:_FIRST_LOOK], units[:_FIRST_LOOK] / 10**digits, eps):
                continue
            if _are_multiples(entries, units / 10**digits, eps):
                rms_unit = largest_unit * np.sqrt(np.mean((units / largest_unit) ** 2))
                return float(rms_unit) / 10**digits
    return eps * float(entries.max())


def _require_sample_covariance(
    eigenvalues: Floats, n: float, n_zeros: int, *, rounding: float, eps: float
) -> None:
    """Refuse eigenvalues that are negative, or past the rank n, by more than their rounding."""
    largest = eigenvalues[-1]
    allowed = min(2 * rounding, _MOST_NEGATIVE * largest)
    if eigenvalues[0] < -allowed:
        raise ValueError(
            f"S must be positive semi-definite, got the eigenvalue {eigenvalues[0]:.6g}, which "
            "rounding does not explain. For data with gaps, use robust_covariance"
        )
    if n_zeros and eigenvalues[n_zeros - 1] > max(allowed, math.sqrt(eps) * largest):
        raise ValueError(
            f"S has more than n = {n:g} positive eigenvalues, which no sample covariance has: the "
            f"next largest is {eigenvalues[n_zeros - 1]:.6g}"
        )


def _spectrum(matrix: Numbers, eps: float, n: float) -> tuple[Floats, Numbers]:
    """Return the eigenvalues, with those that rounding explains set to 0, and the eigenvectors."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    p = eigenvalues.size
    largest = eigenvalues[-1]
    step = _rounding_step(matrix, eps)
    # A uniform error has the variance step^2 / 12, and a complex entry has two of them.
    deviation = step / math.sqrt(6 if matrix.dtype.kind == "c" else 12)
    # radii[m - 1] bounds the eigenvalues of a null space of m dimensions. It is at least the error
    # of `eigh` itself, and of the type.
    radii = _RADIUS_FACTOR * deviation * (2 * np.sqrt(np.arange(1, p + 1)) + _RADIUS_MARGIN)
    radii = np.maximum(radii, max(max(p, 4) * EPS, eps) * largest)
    n_zeros = max(p - math.ceil(n), 0)  # those that the sample size implies
    _require_sample_covariance(eigenvalues, n, n_zeros, rounding=radii[-1], eps=eps)

    # As for data, a small eigenvalue can be rounding only where its columns nearly cancel.
    column_variances = matrix.diagonal().real @ abs(vectors) ** 2
    cancels = eigenvalues < _CANCELLED * column_variances
    # And errors E of at most half a step give |v' E v| <= (step / 2) (sum |v|)^2.
    worst_errors = _HALF_STEP * step * abs(vectors).sum(axis=0) ** 2 + p * eps * largest
    doubtful = np.flatnonzero((eigenvalues <= radii) & cancels & (eigenvalues < worst_errors))
    nullity = int(doubtful[-1]) + 1 if doubtful.size else 0

    if n_zeros < nullity < p and eigenvalues[nullity] < _CLEAR_GAP * radii[nullity - 1]:
        # The spectrum only runs down into the rounding, so these are small and not zero.
        eigenvalues[n_zeros:] = np.sort(np.maximum(eigenvalues[n_zeros:], deviation))
        nullity = 0
    eigenvalues[: max(nullity, n_zeros)] = 0.0
    return eigenvalues, vectors


def shrink_given(
    S: ArrayLike, n: Real, loss: str, row_spectrum: PSD | ArrayLike | None
) -> Shrinkage:
    """Check a matrix, decompose it and fit its spectrum."""
    matrix = spectra.symmetric_matrix("S", S)
    eps = max(float(np.max(data.column_precision(S))), spectra.shown_precision(matrix))
    n = checks.positive_number("n", n)
    rows = as_row_spectrum(row_spectrum)
    if n < 1:
        raise ValueError(f"n must be at least 1, got {n}: it counts samples")

    varying = np.asarray(matrix.any(axis=0))
    if varying.any():
        sample, vectors = _spectrum(matrix[np.ix_(varying, varying)], eps, positive_rows(n, rows))
    else:
        sample = np.zeros(1)
        vectors = np.empty((0, 0))
    if rows:
        rows, sample = without_faint_rows(rows, n, sample)

    notes: list[Warning] = []
    fit, n = fit_eigenvalues(sample, n, rows, loss=loss, max_iter=MAX_ITER, notes=notes)
    return Shrinkage(
        location=np.zeros(varying.size),
        varying=varying,
        sample=sample,
        vectors=vectors[:, sample[: len(vectors)] > 0],
        fit=fit,
        n=n,
        rows=quantiles(rows, n, sample.size) if rows else None,
        notes=notes,
    )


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

    Notes
    -----
    The method is that of `shrink_covariance`, after Ledoit and Wolf [1]_. The digits to which S was
    rounded are read from its entries, and eigenvalues that this rounding explains are taken as 0.

    References
    ----------
    .. [1] O. Ledoit and M. Wolf (2015), "Spectrum estimation: a unified framework for covariance
       matrix estimation and PCA in large dimensions", Journal of Multivariate Analysis 139,
       360-384.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((50, 30))
    >>> np.allclose(sf.shrink_matrix(np.cov(X.T), 49), sf.shrink_covariance(X))
    True
    """
    result = shrink_given(S, n, loss, row_spectrum)
    issue_warnings(result.notes)
    return data.labelled(result.covariance(), S, square=True)
