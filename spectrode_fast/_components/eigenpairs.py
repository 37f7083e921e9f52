"""The leading eigenpairs of a sample covariance, by the cheapest route that is accurate enough."""

from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Numbers

# A Gram matrix's eigenvalues have errors of 1e-16 of the largest. So this share of the largest
# keeps seven digits, and a smaller one needs an SVD.
_SMALLEST_FROM_GRAM = 1e-9
_ROUNDING = 1e-16  # of the largest value: the floor that keeps every result positive


class Spectrum(NamedTuple):
    """The positive eigenvalues of a covariance, descending, and the right singular vectors."""

    eigenvalues: Floats
    eigenvectors: Numbers  # in columns


def squared_magnitudes(entries: Numbers) -> Floats:
    """Return ``abs(entries) ** 2``, without taking a square root."""
    if entries.dtype.kind == "c":
        return entries.real**2 + entries.imag**2
    return entries * entries


def leading_eigenpairs(matrix: Numbers, n: int, count: int) -> Spectrum:
    """Return the `count` largest eigenvalues of ``matrix^H matrix / n``, and their vectors.

    A wide matrix has the smaller Gram matrix ``matrix matrix^H``. Its eigenpair (x, w) gives the
    right singular vector ``matrix^H w / sqrt(x)``.
    """
    is_tall = len(matrix) >= matrix.shape[1]
    adjoint = matrix.conj().T
    eigenvalues, eigenvectors = np.linalg.eigh(adjoint @ matrix if is_tall else matrix @ adjoint)
    eigenvalues = eigenvalues[::-1][:count]
    eigenvectors = np.ascontiguousarray(eigenvectors[:, ::-1][:, :count])
    largest = eigenvalues[0]
    if eigenvalues[-1] > _SMALLEST_FROM_GRAM * largest:
        if not is_tall:
            eigenvectors = adjoint @ (eigenvectors / np.sqrt(eigenvalues))
        return Spectrum(eigenvalues / n, eigenvectors)

    # Nearly square noise reaches down to 0, and its last eigenvalues need no digits. It is enough
    # that nine in ten keep four digits to spare (heuristic).
    if is_tall and eigenvalues[count * 9 // 10] > 1e4 * _SMALLEST_FROM_GRAM * largest:
        return Spectrum(np.maximum(eigenvalues, _ROUNDING * largest) / n, eigenvectors)

    _, singular_values, right_vectors = np.linalg.svd(matrix, full_matrices=False)
    singular_values = np.maximum(singular_values[:count], _ROUNDING * singular_values[0])
    return Spectrum(singular_values**2 / n, right_vectors[:count].conj().T)
