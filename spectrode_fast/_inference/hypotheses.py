"""Tests on a covariance matrix that hold their size when p is comparable to n.

S is the sample covariance, n its degrees of freedom, and gamma = p/n. kappa is 2 for real data and
1 for complex data, and beta is the entries' excess kurtosis.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Numbers, Whole
from .._base.warnings import issue_warnings
from .._input import checks, data
from .._limit.spectrode import spectrode
from .correlations import correlation_test
from .lss import checked_kurtosis
from .lss_quadrature import Function, gaussian_limit
from .model_checks import kurtosis_notes, row_notes, spectral_concentration, standardised_notes
from .null_covariance import as_null_covariance, kurtosis_terms, whiten
from .samples import (
    Sample,
    SignificanceResult,
    gram,
    make_sample,
    pooled_kurtosis,
    sample_eigenvalues,
    significance,
    squared_norm,
)
from .signs import sign_test

_USE_SIGNS = "For the shape of the covariance, sphericity_test(method='sign') allows such tails"


def _notes(
    sample: Sample, rows: Numbers, beta: float, concentration: float, *, null_is_white: bool = True
) -> list[Warning]:
    """Return the warnings for a test that assumes independent entries; see `model_checks`."""
    notes = standardised_notes(rows, sample.kappa + beta) if null_is_white else []
    # A scale that varies from row to row raises the kurtosis too, so it gets the one warning.
    about_rows = row_notes(sample, rows, beta, concentration, remedy=_USE_SIGNS)
    return notes + (about_rows or kurtosis_notes(rows, beta, concentration))


def _kurtosis_if_white(sample: Sample, excess_kurtosis: float | None) -> float:
    """Return the caller's beta, or estimate it for a covariance that is a multiple of I."""
    if excess_kurtosis is None:
        return pooled_kurtosis(sample, sample.rows)
    return checked_kurtosis(excess_kurtosis, sample.kappa)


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

    Notes
    -----
    With `esd` solved for the null covariance, ``sum g(eigenvalue) - p * esd.expect(g)`` is referred
    to the normal distribution of `lss_mean` and `lss_cov` [1]_. If the covariance is not diagonal,
    the terms in the kurtosis take its eigenvectors into account.

    References
    ----------
    .. [1] Z. D. Bai and J. W. Silverstein (2004), "CLT for linear spectral statistics of
       large-dimensional sample covariance matrices", Annals of Probability 32, 553-605.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((200, 100)) * 2
    >>> sf.lss_test(X, np.log).pvalue < 1e-9
    True
    >>> sf.lss_test(X, np.log, covariance=4 * np.eye(100)).pvalue > 0.05
    True
    """
    checks.choice("alternative", alternative, ("two-sided", "greater", "less"))
    sample = make_sample(X, assume_centered=assume_centered, ddof=ddof)
    p = sample.n_features
    null = as_null_covariance(covariance, p)
    population, eigenvectors = null
    is_complex = eigenvectors is not None and np.iscomplexobj(eigenvectors)
    if is_complex and not np.iscomplexobj(sample.rows):
        raise TypeError("covariance must be real, as X is")
    if excess_kurtosis is None:
        beta = pooled_kurtosis(sample, whiten(sample.rows, null))
    else:
        beta = checked_kurtosis(excess_kurtosis, sample.kappa)

    esd = spectrode(population, p / sample.dof)
    limit = gaussian_limit(esd, {"g": g}, sample.kappa, beta if eigenvectors is None else 0.0)
    mean = limit.mean[0]
    variance = limit.cov[0, 0]
    if eigenvectors is not None and beta:
        added_mean, added_variance = kurtosis_terms(
            population, eigenvectors, limit.quadrature, beta, sample.dof
        )
        mean += added_mean
        variance += added_variance
    # A variance this far below g's squared variation round the contour is only rounding.
    variation = abs(limit.quadrature.weights).sum()
    if not variance > 1e-12 * variation**2 * min(esd.gamma, 1) / p:
        raise ValueError("g gives a statistic that does not vary under the null hypothesis")

    eigenvalues = sample_eigenvalues(sample)
    statistic = checks.call_vectorised("g", g, eigenvalues).real.sum()
    if math.isnan(statistic):
        raise ValueError("g is undefined at an eigenvalue of the sample covariance of X")
    concentration = spectral_concentration(eigenvalues)
    notes = _notes(sample, sample.rows, beta, concentration, null_is_white=covariance is None)
    issue_warnings(notes)
    return significance(statistic - p * esd.expect(g).real - mean, variance, alternative)


def _checked_moments(sample: Sample, beta: float) -> tuple[float, float, float]:
    """Warn of a wrong model. Return a scale c, and the mean eigenvalue of S/c and of its square."""
    rows = sample.rows
    scale = 1.0
    largest = float(data.largest(rows)) or 1.0
    if not 1e-20 < largest < 1e20:  # inside this range, sums of fourth powers are safe
        rows = rows / largest
        scale = largest * largest
    product = gram(rows) / sample.dof
    trace = float(product.trace().real)
    trace_of_square = squared_norm(product)
    concentration = trace_of_square / (trace or 1.0) ** 2
    issue_warnings(_notes(sample, rows, beta, concentration), stacklevel=3)
    return scale, trace / sample.n_features, trace_of_square / sample.n_features


def identity_test(
    X: ArrayLike,
    *,
    method: str = "auto",
    assume_centered: bool = False,
    ddof: Whole | None = None,
    excess_kurtosis: float | None = None,
) -> SignificanceResult:
    r"""Test that the population covariance is the identity.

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

    Notes
    -----
    Let n be the degrees of freedom, $\gamma = p/n$, $\beta$ the excess kurtosis, and $\kappa = 2$
    for real data and 1 for complex data. The likelihood ratio [1]_ is nearly normal, with the
    variance $-\kappa (\log(1 - \gamma) + \gamma)$ and the mean

    .. math:: p + \left(n - p - \frac{\kappa - 1}{2}\right) \log(1 - \gamma) + \beta \gamma / 2.

    Ledoit and Wolf's statistic [2]_, divided by $\gamma$, has the mean $\kappa - 1 + \beta$ and the
    variance $2 \kappa$.

    References
    ----------
    .. [1] Z. Bai, D. Jiang, J. Yao and S. Zheng (2009), "Corrections to LRT on large-dimensional
       covariance matrix by RMT", Annals of Statistics, 3822-3840.
    .. [2] O. Ledoit and M. Wolf (2002), "Some hypothesis tests for the covariance matrix when the
       dimension is large compared to the sample size", Annals of Statistics 30, 1081-1102.

    Examples
    --------
    >>> X = np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, (100, 200))
    >>> sf.identity_test(X).pvalue > 0.05, sf.identity_test(1.2 * X).pvalue > 0.05
    (True, False)
    """
    checks.choice("method", method, ("auto", "lrt", "frobenius"))
    sample = make_sample(X, assume_centered=assume_centered, ddof=ddof)
    n = sample.dof
    p = sample.n_features
    gamma = p / n
    kappa = sample.kappa
    beta = _kurtosis_if_white(sample, excess_kurtosis)
    if method == "frobenius" or (method == "auto" and p >= n):
        scale, m1, m2 = _checked_moments(sample, beta)
        # (tr (S - I)^2 - (tr S)^2 / n) / p, with tr S = p scale m1 and tr S^2 = p scale^2 m2.
        distance = scale * (scale * (m2 - gamma * m1 * m1) - 2 * m1) + 1
        return significance(n * distance - (kappa - 1 + beta), 2 * kappa)

    if p >= n:
        raise ValueError(
            f"method 'lrt' needs fewer features than degrees of freedom, got {p} and {n}: use "
            "method='frobenius'"
        )
    eigenvalues = sample_eigenvalues(sample)
    issue_warnings(_notes(sample, sample.rows, beta, spectral_concentration(eigenvalues)))
    with np.errstate(divide="ignore"):
        statistic = np.sum(eigenvalues - 1 - np.log(eigenvalues))
    log_gap = math.log1p(-gamma)
    mean = p + (n - p) * log_gap - (kappa - 1) / 2 * log_gap + beta * gamma / 2
    variance = -kappa * (log_gap + gamma)
    return significance(statistic - mean, variance)


def sphericity_test(
    X: ArrayLike,
    *,
    method: str = "john",
    assume_centered: bool = False,
    ddof: Whole | None = None,
    excess_kurtosis: float | None = None,
) -> SignificanceResult:
    r"""Test that the population covariance is a multiple of the identity, for any p and n.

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

    Notes
    -----
    In the notation of `identity_test`, n times John's statistic is nearly normal, with the mean
    $p + \kappa - 1 + \beta$ and the variance $2 \kappa$ [1]_. The sign statistic is the sum of the
    squared cosines between the rows, corrected for the estimate of their median [2]_.

    References
    ----------
    .. [1] Q. Wang and J. Yao (2013), "On the sphericity test with large-dimensional observations",
       Electronic Journal of Statistics 7, 2164-2192.
    .. [2] C. Zou et al. (2014), "Multivariate sign-based high-dimensional tests for sphericity",
       Biometrika 101, 229-236.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((100, 200))
    >>> sf.sphericity_test(5 * X).pvalue > 0.05
    True
    >>> sf.sphericity_test(X * np.linspace(1, 2, 200)).pvalue < 1e-3
    True
    """
    sample = make_sample(X, assume_centered=assume_centered, ddof=ddof)
    p = sample.n_features
    if p < 2:
        raise ValueError("X has 1 feature, and sphericity needs at least 2")
    if not sample.rows.any():
        raise ValueError("X has no variance: every column is constant")
    if checks.choice("method", method, ("john", "sign")) == "sign":
        if ddof is not None or excess_kurtosis is not None:
            raise ValueError("method 'sign' takes neither ddof nor excess_kurtosis")
        return sign_test(sample)
    beta = _kurtosis_if_white(sample, excess_kurtosis)
    _, m1, m2 = _checked_moments(sample, beta)
    john = m2 / m1**2 - 1
    return significance(sample.dof * john - p - (sample.kappa - 1 + beta), 2 * sample.kappa)


def independence_test(X: ArrayLike) -> SignificanceResult:
    """Test that the columns are uncorrelated, whatever their units and their own distributions.

    The statistic is Schott's sum of the squared correlations [1]_. Its mean and variance are those
    over all reorderings of each column, and a cube root brings it close to normal.

    Parameters
    ----------
    X : array_like of shape (n, p)
        Real or complex data, with two features or more.

    Returns
    -------
    SignificanceResult
        Large values speak against the null hypothesis.

    References
    ----------
    .. [1] J. R. Schott (2005), "Testing for complete independence in high dimensions",
       Biometrika 92, 951-956.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((100, 200))
    >>> sf.independence_test(X * np.arange(1, 201)).pvalue > 0.05
    True
    >>> sf.independence_test(X + 0.2 * X[:, :1]).pvalue < 1e-3
    True
    """
    sample = make_sample(X, assume_centered=False, ddof=None)
    n_samples, n_features = sample.rows.shape
    if n_features < 2 or n_samples < 4:
        raise ValueError(
            f"X is {n_samples} x {n_features}, and this test needs at least 4 samples of 2 features"
        )
    largest = data.largest(sample.rows, 0)
    if not largest.all():
        constant = data.name_columns(largest == 0, data.column_names(X))
        raise ValueError(f"X is constant in {constant}, and a constant has no correlations")
    return correlation_test(sample, largest)
