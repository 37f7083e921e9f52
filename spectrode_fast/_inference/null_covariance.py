"""The null hypothesis of `lss_test`: a given covariance, and the limit of a statistic under it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats, Numbers
from .._input import checks, spectra
from .lss_quadrature import Quadrature


class NullCovariance(NamedTuple):
    """A checked covariance matrix, Sigma."""

    eigenvalues: Floats  # ascending, or in the order of the columns if Sigma is diagonal
    eigenvectors: Numbers | None  # None if it is diagonal


def as_null_covariance(covariance: ArrayLike | None, p: int) -> NullCovariance:
    """Check and decompose the caller's matrix, or its diagonal. None is the identity."""
    if covariance is None:
        return NullCovariance(np.ones(p), None)
    array = checks.numeric("covariance", covariance, allow_complex=True)
    if array.shape not in ((p,), (p, p)):
        raise ValueError(f"covariance must have shape ({p}, {p}) or ({p},), got {array.shape}")
    if array.ndim == 1:
        return NullCovariance(spectra.eigenvalues("covariance", array), None)
    matrix = spectra.symmetric_matrix("covariance", array)
    if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        return NullCovariance(spectra.eigenvalues("covariance", matrix.diagonal().real), None)
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    return NullCovariance(spectra.semidefinite("covariance", eigenvalues, array), eigenvectors)


def whiten(rows: Numbers, null: NullCovariance) -> Numbers:
    """Return ``Sigma^(-1/2) x`` for each row x: the independent entries of the model."""
    eigenvalues, eigenvectors = null
    if eigenvectors is None:
        varies = eigenvalues > 0
        return rows[:, varies] / np.sqrt(eigenvalues[varies])
    rounding = eigenvalues.size * spectra.precision(eigenvalues) * eigenvalues[-1]
    if not eigenvalues[0] > rounding:
        raise ValueError("excess_kurtosis must be given when covariance is singular")
    inverse_root = (eigenvectors / np.sqrt(eigenvalues)) @ eigenvectors.conj().T
    return rows @ inverse_root.T


def kurtosis_terms(
    eigenvalues: Floats, eigenvectors: Numbers, rule: Quadrature, beta: float, n: int
) -> tuple[float, float]:
    """Return what an excess kurtosis beta adds to the mean and the variance of one statistic.

    Fourth moments act through the diagonal d of ``Sigma (u - Sigma)^-1``, and so depend on the
    eigenvectors. With I[f] for ``1/(2 pi i) * integral of f dg``, the terms are

        mean:  beta / (2 n) * sum_j I[d_j^2]            variance:  beta / n * sum_j I[d_j]^2

    For a diagonal Sigma these are the terms in beta of `lss_quadrature`.
    """
    t = eigenvalues[:, None]
    diagonals = abs(eigenvectors) ** 2 @ (t / (rule.u - t))
    weights = rule.weights[0]
    mean = beta / n * 0.5 * ((diagonals**2).sum(axis=0) @ weights).real
    variance = beta / n * ((diagonals @ weights).real ** 2).sum()
    return mean, variance
