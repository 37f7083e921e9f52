"""The central limit theorem for linear spectral statistics: its public functions."""

import math
from collections.abc import Iterable

from .._base.types import Floats
from .._input import checks
from .._limit.esd import ESD, as_esd
from .._sample.diagnosis import KAPPA
from .lss_quadrature import Function, gaussian_limit


def checked_kurtosis(excess_kurtosis: float, kappa: float) -> float:
    """Return an excess kurtosis. The least possible, -kappa, is that of entries of modulus 1."""
    beta = checks.real_number("excess_kurtosis", excess_kurtosis)
    if not -kappa <= beta < math.inf:
        raise ValueError(f"excess_kurtosis must be finite and at least {-kappa:g}, got {beta}")
    return beta


def lss_mean(esd: ESD, g: Function, *, field: str = "real", excess_kurtosis: float = 0.0) -> float:
    r"""Return the limiting mean of ``sum(g(eigenvalues)) - p * esd.expect(g)``.

    Parameters
    ----------
    esd : ESD
        Solved at ``gamma = p/n``. If the data's mean was estimated, use n - 1 for n.
    g : callable
        Vectorised over complex numbers; real on the support, and analytic round its intervals. If
        there is mass at zero, g(0) must be finite.
    field : {"real", "complex"}
        Of the data. Complex data are circular.
    excess_kurtosis : float
        ``E|x|^4 - 3`` for standardised real entries, ``E|x|^4 - 2`` for complex ones. Its terms
        assume independent features.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If g is singular on the support, or not analytic.

    Notes
    -----
    Let v be the companion Stieltjes transform, u = -1/v, and E a mean over the population's
    eigenvalues t. Then z, as a function of u, has the derivative

    .. math:: z'(u) = 1 - \gamma E\left[\frac{t^2}{(u - t)^2}\right].

    With $\kappa = 2$ for real data and 1 for complex data, and $\beta$ the excess kurtosis, the
    mean is

    .. math:: -\frac{1}{4 \pi i} \oint ((\kappa - 1) \log z'(u) + \beta z'(u)) \, g'(z) \, dz,

    counter-clockwise round the support. For $\beta = 0$ this is the formula of [1]_, integrated by
    parts. The trapezoid rule is refined until it converges, and g is differentiated by the FFT.

    References
    ----------
    .. [1] Z. D. Bai and J. W. Silverstein (2004), "CLT for linear spectral statistics of
       large-dimensional sample covariance matrices", Annals of Probability 32, 553-605.

    Examples
    --------
    >>> round(sf.lss_mean(sf.spectrode([1, 8], 0.5), np.log), 10)  # log(1 - gamma)/2
    -0.3465735903
    """
    kappa = KAPPA[checks.choice("field", field, KAPPA)]
    esd = as_esd(esd)
    beta = checked_kurtosis(excess_kurtosis, kappa)
    return float(gaussian_limit(esd, {"g": g}, kappa, beta).mean[0])


def lss_cov(
    esd: ESD, gs: Iterable[Function], *, field: str = "real", excess_kurtosis: float = 0.0
) -> Floats:
    r"""Return the limiting covariance of the statistics ``sum(g(eigenvalues))``.

    Parameters
    ----------
    esd : ESD
    gs : sequence of callables
        k functions, each as for `lss_mean`.
    field : {"real", "complex"}
    excess_kurtosis : float
        As for `lss_mean`.

    Returns
    -------
    ndarray of shape (k, k)

    Notes
    -----
    With u, t, $\kappa$ and $\beta$ as for `lss_mean`, and for two points of the contour, let

    .. math::

        R = \frac{z_1 - z_2}{u_1 - u_2} = 1 - \gamma E\left[\frac{t^2}{(u_1 - t)(u_2 - t)}\right].

    The covariance of the statistics of f and g is

    .. math::

        \frac{1}{4 \pi^2} \oint \oint (\kappa \log R + \beta R) f'(z_1) g'(z_2) \, dz_1 \, dz_2.

    For $\beta = 0$ this is the formula of [1]_, integrated by parts in both variables. The sums are
    not divided by p: their covariance stays bounded as p grows.

    References
    ----------
    .. [1] Z. D. Bai and J. W. Silverstein (2004), "CLT for linear spectral statistics of
       large-dimensional sample covariance matrices", Annals of Probability 32, 553-605.

    Examples
    --------
    >>> sf.lss_cov(sf.spectrode([1], 0.5), [lambda x: x, np.log]).round(8)
    array([[1.        , 1.        ],
           [1.        , 1.38629436]])
    """
    kappa = KAPPA[checks.choice("field", field, KAPPA)]
    if not isinstance(gs, Iterable):
        raise TypeError(f"gs must be a list of functions, got {gs!r:.80}")
    functions = {f"gs[{i}]": g for i, g in enumerate(gs)}
    if not functions:
        raise ValueError("gs is empty")
    esd = as_esd(esd)
    beta = checked_kurtosis(excess_kurtosis, kappa)
    return gaussian_limit(esd, functions, kappa, beta).cov
