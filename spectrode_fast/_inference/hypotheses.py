"""Tests on a covariance matrix that hold their size when p is comparable to n."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.types import Floats, Whole
from .._base.warnings import issue_warnings
from .._input import checks, data, spectra
from .._limit.spectrode import spectrode
from .lss import Function, gaussian_limit
from .samples import (
    Sample,
    SignificanceResult,
    entry_kurtosis,
    entry_notes,
    gram,
    make_sample,
    row_notes,
    sample_eigenvalues,
    significance,
    standardised_notes,
    unit_columns,
)
from .signs import sign_test

_ALTERNATIVES = ("two-sided", "greater", "less")
_SIGNS = "For the shape of the covariance, sphericity_test(method='sign') allows such tails"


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


def _square(values: Floats) -> float:
    return float(((values / values.sum()) ** 2).sum()) if values.any() else 0.0


def _notes(
    sample: Sample, rows: NDArray[Any], beta: float, square: float, white: bool = True
) -> list[Warning]:
    notes = standardised_notes(rows, sample.kappa + beta) if white else []
    return notes + (
        row_notes(sample, rows, beta, square, _SIGNS) or entry_notes(rows, beta, square)
    )


def lss_test(
    X: ArrayLike,
    g: Function,
    *,
    covariance: ArrayLike | None = None,
    assume_centered: bool = False,
    ddof: Whole | None = None,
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
    sample = make_sample(X, assume_centered, ddof)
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
    beta = entry_kurtosis(sample, white, excess_kurtosis)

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
    values = sample_eigenvalues(sample)
    total = checks.call_vectorised("g", g, values).real.sum()
    if math.isnan(total):
        raise ValueError("g is undefined at an eigenvalue of the sample covariance of X")
    issue_warnings(_notes(sample, sample.rows, beta, _square(values), covariance is None))
    return significance(total - p * esd.expect(g).real - mean, variance, alternative)


def _traces(sample: Sample, beta: float) -> tuple[float, float, float]:
    """Check the model. Return a scale c, and the mean eigenvalue of S/c and of its square."""
    scale = float(data.largest(sample.rows)) or 1.0
    rows, scale = (sample.rows, 1.0) if 1e-20 < scale < 1e20 else (sample.rows / scale, scale)
    p, product = rows.shape[1], gram(rows) / sample.n
    first, second = float(product.trace().real), float(np.vdot(product, product).real)
    issue_warnings(_notes(sample, rows, beta, second / (first or 1.0) ** 2), stacklevel=3)
    return scale * scale, first / p, second / p


def identity_test(
    X: ArrayLike,
    *,
    method: str = "auto",
    assume_centered: bool = False,
    ddof: Whole | None = None,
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
    sample = make_sample(X, assume_centered, ddof)
    (_, n, kappa), p = sample, sample.rows.shape[1]
    beta, gamma = entry_kurtosis(sample, sample.rows, excess_kurtosis), p / n
    if method == "frobenius" or (method == "auto" and p >= n):
        scale, first, second = _traces(sample, beta)
        distance = scale * (scale * (second - gamma * first * first) - 2 * first) + 1
        return significance(n * distance - (kappa - 1 + beta), 2 * kappa)
    if p >= n:
        raise ValueError(
            f"method 'lrt' needs fewer features than degrees of freedom, got {p} and {n}: use "
            "method='frobenius'"
        )
    values = sample_eigenvalues(sample)
    issue_warnings(_notes(sample, sample.rows, beta, _square(values)))
    with np.errstate(divide="ignore"):
        total = np.sum(values - 1 - np.log(values))
    log = math.log1p(-gamma)
    mean = p + (n - p) * log - (kappa - 1) / 2 * log + beta * gamma / 2
    return significance(total - mean, -kappa * (log + gamma))


def sphericity_test(
    X: ArrayLike,
    *,
    method: str = "john",
    assume_centered: bool = False,
    ddof: Whole | None = None,
    excess_kurtosis: float | None = None,
) -> SignificanceResult:
    """Test that the population covariance is a multiple of the identity, for any p and n.

    Parameters
    ----------
    X : array_like of shape (n, p)
        Real or complex data, with two features or more.
    method : {"john", "sign"}
        John's statistic is ``p tr S^2 / (tr S)^2 - 1``. "sign" uses only the rows' directions from
        their spatial median, so it allows heavy tails, and takes no `ddof` or `excess_kurtosis`.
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
    sample = make_sample(X, assume_centered, ddof)
    (_, n, kappa), p = sample, sample.rows.shape[1]
    if p < 2:
        raise ValueError("X has 1 feature, and sphericity needs at least 2")
    if not sample.rows.any():
        raise ValueError("X has no variance: every column is constant")
    if checks.choice("method", method, ("john", "sign")) == "sign":
        if ddof is not None or excess_kurtosis is not None:
            raise ValueError("method 'sign' takes neither ddof nor excess_kurtosis")
        return sign_test(sample)
    beta = entry_kurtosis(sample, sample.rows, excess_kurtosis)
    _, first, second = _traces(sample, beta)
    return significance(n * (second / first**2 - 1) - p - (kappa - 1 + beta), 2 * kappa)


def independence_test(X: ArrayLike) -> SignificanceResult:
    """Test that the columns are uncorrelated, whatever their units and their own distributions.

    The statistic is Schott's sum of the squared correlations. Its mean and variance are those over
    all reorderings of each column, and a cube root brings it close to normal.

    Parameters
    ----------
    X : array_like of shape (n, p)
        Real or complex data, with two features or more.

    Returns
    -------
    SignificanceResult
        Large values speak against the null hypothesis.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((100, 200))
    >>> sf.independence_test(X * np.arange(1, 201)).pvalue > 0.05
    True
    >>> sf.independence_test(X + 0.2 * X[:, :1]).pvalue < 1e-3
    True
    """
    rows, n, kappa = sample = make_sample(X, False, None)
    (count, p), sizes = rows.shape, data.largest(rows, 0)
    if p < 2 or count < 4:
        raise ValueError(
            f"X is {count} x {p}, and this test needs at least 4 samples of 2 features"
        )
    if not sizes.all():
        constant = data.name_columns(sizes == 0, data.column_names(X))
        raise ValueError(f"X is constant in {constant}, and a constant has no correlations")
    rows, kurtoses = unit_columns(rows, sizes)
    product, betas = gram(rows), kurtoses - 1 - kappa
    total, pairs = float(np.vdot(product, product).real), p * (p - 1) / 2
    remedy = "Uncorrelated columns then look dependent: divide each row by its robust scale first"
    issue_warnings(row_notes(sample, rows, float(betas.mean()), total / p**2, remedy))
    # Pitman's fourth moment of a correlation, in Fisher's measure of each column's kurtosis.
    k = ((count + 1) * betas + kappa * (kappa + 1)) * n / ((n - 1) * (n - 2))
    variance = pairs * kappa * (n - 1) / (n**2 * (n + kappa))
    variance += (k.sum() ** 2 - k @ k) / 2 * (n - 1) * (n - 2) / (count * (count + 1) * n**3)
    spread = max(variance, 1e-300) / (pairs / n) ** 2 / 9
    return significance(np.cbrt((total - p) / 2 / (pairs / n)) - 1 + spread, spread)
