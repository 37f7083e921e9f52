"""From a data matrix to its nonlinearly shrunk covariance."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._input import data, spectra
from .._input.checks import Floats
from .._kernels.basics import EPS
from .inverse import SpectrumFit, fit_spectrum

_SQUARING_LOSES = 1e-9  # an eigenvalue this far below the largest keeps only seven digits


class Shrinkage(NamedTuple):
    """A fit to the columns that vary. Eigenvalues are ascending, one for each such column."""

    location: Floats
    varying: NDArray[np.bool_]
    sample: Floats
    vectors: Floats  # of the positive sample eigenvalues
    fit: SpectrumFit

    def _matrix(self, values: Floats) -> Floats:
        """Return the matrix with these eigenvalues, which are equal on the null space."""
        size, rank = self.vectors.shape
        base = values[0] if rank < size else 0.0
        block = (self.vectors * (values[values.size - rank :] - base)) @ self.vectors.T
        block = block / 2 + block.T / 2
        block.flat[:: size + 1] += base
        if self.varying.all():
            return block
        matrix = np.zeros((self.varying.size, self.varying.size))
        matrix[np.ix_(self.varying, self.varying)] = block
        return matrix

    def covariance(self) -> Floats:
        """Return the estimate."""
        return self._matrix(self.fit.shrunk)

    def precision(self) -> Floats:
        """Return its pseudo-inverse."""
        shrunk = self.fit.shrunk
        return self._matrix(np.divide(1, shrunk, out=np.zeros_like(shrunk), where=shrunk > 0))

    def spectra(self) -> dict[str, Floats]:
        """Return the three lists of eigenvalues, with a zero in front for each constant column."""
        count = np.count_nonzero(self.varying)
        lists = {
            "sample": self.sample,
            "population": self.fit.population,
            "shrunk": self.fit.shrunk,
        }
        zeros = np.zeros(self.varying.size - count)
        return {name: np.concatenate([zeros, values[:count]]) for name, values in lists.items()}


def _decompose(rows: Floats, n: int, eps: float) -> tuple[Floats, Floats]:
    """Return the positive eigenvalues of ``rows.T @ rows``, ascending, and their eigenvectors."""
    if 0 < rows.shape[1] <= n:
        values, vectors = np.linalg.eigh(rows.T @ rows)
        if values[0] > _SQUARING_LOSES * values[-1]:
            return values, vectors
    _, singular, transposed = np.linalg.svd(rows, full_matrices=False)
    largest = singular.max(initial=0.0)
    kept = singular > max(rows.shape) * EPS * largest
    # Past the degrees of freedom, what the input's own precision could explain is rounding.
    kept[n:] &= singular[n:] > math.sqrt(eps) * largest
    return singular[kept][::-1] ** 2, transposed[kept][::-1].T


def _sample_size(rows: Floats, n: int, rank: int) -> int:
    """Return the degrees of freedom, corrected where the rank shows them to be wrong."""
    if rank < min(n, rows.shape[1] - 1) and len(np.unique(rows, axis=0)) <= rank + 1:
        return max(rank, 1)  # repeated rows, not dependent columns, have cut the rank
    return max(n, rank)


def shrink(
    X: Any, assume_centered: bool, ddof: int | None, report: Callable[[], object] | None = None
) -> Shrinkage:
    """Check the data, decompose it and fit its spectrum. Call `report` at each step."""
    rows = data.data_matrix(X)
    n = data.degrees_of_freedom(len(rows), assume_centered, ddof)
    location = np.zeros(rows.shape[1])
    if not assume_centered:
        rows, location = data.centred(rows)
    sizes = np.maximum(rows.max(axis=0), -rows.min(axis=0))
    varying = sizes > 0
    if varying.any() and not 1e-140 < sizes.max() < 1e140:
        raise ValueError(f"X varies by {sizes.max():.3g}, whose square is out of range: rescale it")
    rows = rows if varying.all() else rows[:, varying]

    values, vectors = _decompose(rows, n, spectra.precision(np.asarray(X)))
    sample = np.concatenate([np.zeros(max(rows.shape[1], 1) - values.size), values / n])
    fit = fit_spectrum(sample, _sample_size(rows, n, values.size), report=report)
    return Shrinkage(location, varying, sample, vectors, fit)


def shrink_covariance(
    X: ArrayLike, *, assume_centered: bool = False, ddof: int | None = None
) -> Floats:
    """Estimate a covariance matrix by nonlinear shrinkage of the sample's eigenvalues.

    The estimate keeps the sample's eigenvectors and trace. It is positive definite, even when
    p > n, unless the data show a direction of no variance: a constant or a dependent column.

    Parameters
    ----------
    X : array_like of shape (n, p)
        Rows are samples.
    assume_centered : bool
        Whether the mean is known to be zero. Otherwise it is estimated and removed.
    ddof : int, optional
        The degrees of freedom lost: k for the residuals of a regression on k variables. By default
        1, or 0 with `assume_centered`.

    Returns
    -------
    ndarray of shape (p, p)

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((100, 200))
    >>> values = np.linalg.eigvalsh(sf.shrink_covariance(X))
    >>> bool(0.8 < values.min() and values.max() < 1.3)
    True
    """
    return shrink(X, assume_centered, ddof).covariance()
