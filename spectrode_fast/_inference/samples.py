"""What the tests of a covariance share: their sample, its moments, and their result."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.pickling import pickled_by_name
from .._base.types import Floats, Numbers, Whole
from .._input import data
from .._sample.diagnosis import KAPPA


@pickled_by_name
class SignificanceResult(NamedTuple):
    """What the tests return.

    Attributes
    ----------
    statistic : float
        Standardised: under the null hypothesis it tends to a standard normal.
    pvalue : float
    """

    statistic: float
    pvalue: float


def significance(
    deviation: float, variance: float, alternative: str = "greater"
) -> SignificanceResult:
    """Refer a statistic's distance from its mean to the normal distribution."""
    score = float(deviation / math.sqrt(variance))
    if alternative == "two-sided":
        pvalue = 2 * _normal_tail(abs(score))
    elif alternative == "less":
        pvalue = _normal_tail(-score)
    else:
        pvalue = _normal_tail(score)
    return SignificanceResult(score, pvalue)


def _normal_tail(score: float) -> float:
    return 0.5 * math.erfc(score / math.sqrt(2))


class Sample(NamedTuple):
    """Checked data. In the tests' formulas, n is `dof` and p is `n_features`."""

    rows: Numbers  # centred, unless the mean is known
    dof: int  # the degrees of freedom
    kappa: float  # 2 for real data, 1 for complex data

    @property
    def n_samples(self) -> int:
        return self.rows.shape[0]

    @property
    def n_features(self) -> int:
        return self.rows.shape[1]


def make_sample(X: ArrayLike, *, assume_centered: bool, ddof: Whole | None) -> Sample:
    """Check the data, and centre them."""
    rows = data.data_matrix(X, allow_complex=True)
    dof = data.degrees_of_freedom(len(rows), assume_centered=assume_centered, ddof=ddof)
    if dof < 2:
        raise ValueError(f"X has {len(rows)} samples and 1 degree of freedom, too few for a test")
    if not assume_centered:
        rows = data.centred(rows)[0]
    field = "complex" if rows.dtype.kind == "c" else "real"
    return Sample(rows, dof, KAPPA[field])


def pooled_kurtosis(sample: Sample, white: Numbers) -> float:
    """Estimate the excess kurtosis from all the entries x of the whitened sample.

        beta = mean(|x|^4) / mean(|x|^2)^2 - 1 - kappa

    Centring N rows leaves ``(1 - 1/N) x`` less 1/N of each other entry. Cumulants add, so that
    multiplies beta by ``((N - 1)^3 + 1) / (N^2 (N - 1))``, which is undone here.
    """
    squares = abs(white).ravel("K")
    largest = squares.max(initial=0.0)
    if not largest:
        return 0.0
    squares /= largest  # so that no fourth power overflows
    squares *= squares
    beta = squares.size * squares.dot(squares) / squares.sum() ** 2 - 1 - sample.kappa
    N = len(white)
    if sample.dof < N:
        beta *= N**2 * (N - 1) / ((N - 1) ** 3 + 1)
    return max(float(beta), -sample.kappa)


def unit_columns(rows: Numbers, largest: Floats) -> tuple[Numbers, Floats]:
    """Return the columns at length 1, and their kurtoses ``mean(|x|^4) / mean(|x|^2)^2``.

    `largest` is each column's greatest magnitude. Dividing by it first keeps the squares finite.
    """
    rows = rows / largest
    rows /= np.linalg.norm(rows, axis=0)
    kurtoses = len(rows) * (abs(rows) ** 4).sum(axis=0)
    return rows, kurtoses


def sample_eigenvalues(sample: Sample) -> Floats:
    """Return the p eigenvalues of the sample covariance, with those past its rank exactly 0."""
    singular_values = np.linalg.svd(sample.rows, compute_uv=False)[: sample.dof]
    zeros = np.zeros(sample.n_features - singular_values.size)
    return np.concatenate([singular_values**2 / sample.dof, zeros])


def gram(rows: Numbers) -> Numbers:
    """Return the smaller of ``X X*`` and ``X* X``, whose positive eigenvalues are the same."""
    n_samples, n_features = rows.shape
    return rows @ rows.conj().T if n_samples < n_features else rows.conj().T @ rows


def squared_norm(matrix: Numbers) -> float:
    """Return the squared Frobenius norm, which for a Hermitian matrix A is ``tr A^2``."""
    return float(np.vdot(matrix, matrix).real)
