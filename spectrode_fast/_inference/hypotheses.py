"""Tests on a covariance matrix that hold their size when p is comparable to n."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._input import checks, data, spectra
from .._input.checks import Floats
from .._limit.solve import spectrode
from .lss import KAPPA, Function, gaussian_limit, kurtosis

_ALTERNATIVES = ("two-sided", "greater", "less")


@checks.public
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


class _Sample(NamedTuple):
    rows: NDArray[Any]  # centred, unless the mean is known
    n: int  # degrees of freedom
    kappa: float


def _sample(X: ArrayLike, assume_centered: bool, ddof: checks.Whole | None) -> _Sample:
    rows = data.data_matrix(X, allow_complex=True)
    n = data.degrees_of_freedom(len(rows), assume_centered, ddof)
    if n < 2:
        raise ValueError(f"X has {len(rows)} samples and 1 degree of freedom, too few for a test")
    rows = rows if assume_centered else data.centred(rows)[0]
    return _Sample(rows, n, KAPPA["complex" if rows.dtype.kind == "c" else "real"])


def _beta(sample: _Sample, white: NDArray[Any], given: float | None) -> float:
    """Return the given excess kurtosis, or that of all the entries of the whitened data."""
    if given is not None:
        return kurtosis(given, sample.kappa)
    squares = abs(white)
    if not squares.any():
        return 0.0
    squares = (squares / squares.max()) ** 2
    beta = np.mean(squares**2) / np.mean(squares) ** 2 - 1 - sample.kappa
    if sample.n < len(white):
        # Centring mixes each entry with the others, which brings it nearer to Gaussian.
        beta *= len(white) ** 2 * (len(white) - 1) / ((len(white) - 1) ** 3 + 1)
    return max(float(beta), -sample.kappa)


def _result(deviation: float, variance: float, alternative: str = "greater") -> SignificanceResult:
    score = float(deviation / math.sqrt(variance))
    signed = {"greater": score, "less": -score, "two-sided": abs(score)}[alternative]
    tail = 0.5 * math.erfc(signed / math.sqrt(2))
    return SignificanceResult(score, 2 * tail if alternative == "two-sided" else tail)


def _eigenvalues(sample: _Sample) -> Floats:
    """Return the p eigenvalues of the sample covariance, with those past its rank exactly 0."""
    p = sample.rows.shape[1]
    singular = np.linalg.svd(sample.rows, compute_uv=False)[: sample.n]
    return np.concatenate([singular**2 / sample.n, np.zeros(p - singular.size)])


def _null_spectrum(covariance: Any, p: int) -> tuple[Floats, NDArray[Any] | None]:
    """Return the eigenvalues of the null covariance, and its eigenvectors unless it is diagonal."""
    if covariance is None:
        return np.ones(p), None
    given = checks.numeric("covariance", covariance, allow_complex=True)
    if given.shape not in ((p,), (p, p)):
        raise ValueError(f"covariance must have shape ({p}, {p}) or ({p},), got {given.shape}")
    if given.ndim == 1:
        return spectra.eigenvalues("covariance", given), None
    matrix = spectra.symmetric_matrix("covariance", given)
    if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        return spectra.eigenvalues("covariance", matrix.diagonal().real), None
    values, vectors = np.linalg.eigh(matrix)
    return spectra.semidefinite("covariance", values, given), vectors


def lss_test(
    X: ArrayLike,
    g: Function,
    *,
    covariance: ArrayLike | None = None,
    assume_centered: bool = False,
    ddof: checks.Whole | None = None,
    excess_kurtosis: float | None = None,
    alternative: str = "two-sided",
) -> SignificanceResult:
    """Test that the population covariance is a given one, by the statistic ``sum g(eigenvalue)``.

    Each sample is taken to be the symmetric square root of the covariance times a vector of
    independent entries that share one kurtosis.

    Parameters
    ----------
    X : array_like of shape (n, p)
        Real or complex data.
    g : callable
        As for `lss_mean`.
    covariance : array_like, optional
        The null covariance, or its diagonal; the identity by default.
    assume_centered : bool
        Whether the mean is known to be zero. Otherwise it is estimated and removed.
    ddof : int, optional
        The degrees of freedom lost; by default 1, or 0 with `assume_centered`.
    excess_kurtosis : float, optional
        Of the independent entries; 0 for Gaussian data. Estimated by default.
    alternative : {"two-sided", "greater", "less"}
        The direction in which the statistic speaks against the null hypothesis.

    Returns
    -------
    SignificanceResult

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((200, 100)) * 2
    >>> sf.lss_test(X, np.log).pvalue < 1e-9
    True
    >>> sf.lss_test(X, np.log, covariance=4 * np.eye(100)).pvalue > 0.05
    True
    """
    checks.choice("alternative", alternative, _ALTERNATIVES)
    sample = _sample(X, assume_centered, ddof)
    p = sample.rows.shape[1]
    tau, vectors = _null_spectrum(covariance, p)
    if vectors is not None and vectors.dtype.kind == "c" and sample.kappa == 2:
        raise TypeError("covariance must be real, as X is")
    if vectors is None:
        white = sample.rows[:, tau > 0] / np.sqrt(tau[tau > 0])
    elif excess_kurtosis is not None:
        white = sample.rows  # not used
    elif tau[0] > p * spectra.precision(tau) * tau[-1]:
        white = sample.rows @ ((vectors / np.sqrt(tau)) @ vectors.conj().T).T
    else:
        raise ValueError("excess_kurtosis must be given when covariance is singular")
    beta = _beta(sample, white, excess_kurtosis)

    esd = spectrode(tau, p / sample.n)
    limit = gaussian_limit(esd, {"g": g}, sample.kappa, beta if vectors is None else 0.0)
    mean, variance = limit.mean[0], limit.cov[0, 0]
    if vectors is not None and beta:
        # The fourth moments see the diagonal of Sigma/(u - Sigma), and so the eigenvectors.
        diagonals = abs(vectors) ** 2 @ (tau[:, None] / (limit.nodes.u - tau[:, None]))
        weights = limit.nodes.weights[0]
        mean += beta / sample.n * 0.5 * ((diagonals**2).sum(axis=0) @ weights).real
        variance += beta / sample.n * ((diagonals @ weights).real ** 2).sum()
    if not variance > 1e-12 * abs(limit.nodes.weights).sum() ** 2 * min(esd.gamma, 1) / p:
        raise ValueError("g gives a statistic that does not vary under the null hypothesis")
    total = checks.call_vectorised("g", g, _eigenvalues(sample)).real.sum()
    if math.isnan(total):
        raise ValueError("g is undefined at an eigenvalue of the sample covariance of X")
    return _result(total - p * esd.expect(g).real - mean, variance, alternative)


def _traces(sample: _Sample) -> tuple[float, float, float]:
    """Return a scale c, and the mean eigenvalue of S/c and of its square."""
    scale = float(abs(sample.rows).max()) or 1.0
    rows = sample.rows / scale
    count, p = rows.shape
    gram = (rows @ rows.conj().T if count < p else rows.conj().T @ rows) / sample.n
    return scale * scale, float(gram.trace().real) / p, float(np.vdot(gram, gram).real) / p


def identity_test(
    X: ArrayLike,
    *,
    method: str = "auto",
    assume_centered: bool = False,
    ddof: checks.Whole | None = None,
    excess_kurtosis: float | None = None,
) -> SignificanceResult:
    """Test that the population covariance is the identity.

    Parameters
    ----------
    X : array_like of shape (n, p)
        Real or complex data.
    method : {"auto", "lrt", "frobenius"}
        "lrt" is the corrected likelihood ratio, ``tr S - log det S - p``, which needs p < n.
        "frobenius" is Ledoit and Wolf's ``tr (S - I)^2 - (tr S)^2 / n``, for any p. "auto" is the
        first where it exists.
    assume_centered : bool
    ddof : int, optional
    excess_kurtosis : float, optional
        As for `lss_test`.

    Returns
    -------
    SignificanceResult
        Large values speak against the null hypothesis.

    Examples
    --------
    >>> X = np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, (100, 200))
    >>> sf.identity_test(X).pvalue > 0.05, sf.identity_test(1.2 * X).pvalue > 0.05
    (True, False)
    """
    checks.choice("method", method, ("auto", "lrt", "frobenius"))
    sample = _sample(X, assume_centered, ddof)
    (_, n, kappa), p = sample, sample.rows.shape[1]
    beta, gamma = _beta(sample, sample.rows, excess_kurtosis), p / n
    if method == "frobenius" or (method == "auto" and p >= n):
        scale, first, second = _traces(sample)
        distance = scale * (scale * (second - gamma * first * first) - 2 * first) + 1
        return _result(n * distance - (kappa - 1 + beta), 2 * kappa)
    if p >= n:
        raise ValueError(
            f"method 'lrt' needs fewer features than degrees of freedom, got {p} and {n}: use "
            "method='frobenius'"
        )
    values = _eigenvalues(sample)
    with np.errstate(divide="ignore"):
        total = np.sum(values - 1 - np.log(values))
    log = math.log1p(-gamma)
    mean = p + (n - p) * log - (kappa - 1) / 2 * log + beta * gamma / 2
    return _result(total - mean, -kappa * (log + gamma))


def sphericity_test(
    X: ArrayLike,
    *,
    assume_centered: bool = False,
    ddof: checks.Whole | None = None,
    excess_kurtosis: float | None = None,
) -> SignificanceResult:
    """Test that the population covariance is a multiple of the identity, for any p and n.

    The statistic is John's, ``p tr S^2 / (tr S)^2 - 1``, with its high-dimensional limit.

    Parameters
    ----------
    X : array_like of shape (n, p)
        Real or complex data, with two features or more.
    assume_centered : bool
    ddof : int, optional
    excess_kurtosis : float, optional
        As for `lss_test`.

    Returns
    -------
    SignificanceResult
        Large values speak against the null hypothesis.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((100, 200))
    >>> sf.sphericity_test(5 * X).pvalue > 0.05
    True
    >>> sf.sphericity_test(X * np.linspace(1, 2, 200)).pvalue < 1e-3
    True
    """
    sample = _sample(X, assume_centered, ddof)
    (_, n, kappa), p = sample, sample.rows.shape[1]
    if p < 2:
        raise ValueError("X has 1 feature, and sphericity needs at least 2")
    _, first, second = _traces(sample)
    if first == 0:
        raise ValueError("X has no variance: every column is constant")
    beta = _beta(sample, sample.rows, excess_kurtosis)
    return _result(n * (second / first**2 - 1) - p - (kappa - 1 + beta), 2 * kappa)
