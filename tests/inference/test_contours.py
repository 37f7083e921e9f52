"""Contour integrals, and the limit theorem for linear spectral statistics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spectrode_fast as sf

from ..common import CLUSTERS

MIXED = sf.PSD([1, 6], uniforms=[(2, 3)])


def log_squared(x):
    return np.log(x) ** 2


def turn(tau):
    return np.exp(2j * np.pi * tau)


def square(tau):
    corners = 90 * np.array([1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    return np.interp(4 * tau, np.arange(5), corners)


CONTOURS = {
    "default": None,
    "circle": (10, 50),
    "off centre": (10 + 5j, 50),
    "flat ellipse": (10, 50, 0.05),
    "parametrised": (lambda tau: 50 * turn(tau), lambda tau: 100j * np.pi * turn(tau)),
    "clockwise": (lambda tau: 50 / turn(tau), lambda tau: -100j * np.pi / turn(tau)),
    "corners": (square, lambda tau: 720j * 1j ** np.floor(4 * tau)),
}


@pytest.mark.parametrize("gamma", [0.1, 1, 2])
@pytest.mark.parametrize("name", CONTOURS)
def test_second_moment_by_cauchy(name, gamma):
    esd = sf.spectrode(MIXED, gamma)
    integral = sf.contour_integral(esd, lambda z, v: z**2 * v, CONTOURS[name])
    assert integral == pytest.approx(-2j * np.pi * gamma * (esd.var() + esd.mean() ** 2), rel=1e-10)


def test_contours_round_part_of_the_support_or_none():
    esd = sf.spectrode([1, 8], 0.5)
    assert sf.contour_integral(esd, lambda z, v: v, (1.05, 1)) == pytest.approx(-0.5j * np.pi)
    assert sf.contour_integral(esd, lambda z, v: v / (z - 3 + 2j), (3 - 2j, 1)) == pytest.approx(
        2j * np.pi * esd.companion_stieltjes(3 - 2j)
    )


@pytest.mark.parametrize("gamma", [0.5, 0.99])
def test_default_contour_passes_between_zero_and_the_support(gamma):
    integral = sf.contour_integral(sf.spectrode([1], gamma), lambda z, v: np.log(z) * v)
    expected = (1 - 1 / gamma) * np.log(1 - gamma) - 1
    assert integral == pytest.approx(-2j * np.pi * gamma * expected, rel=1e-10)


@pytest.mark.parametrize(
    ("gamma", "contour", "message"),
    [
        (0.5, (0, 1), "crosses the support"),
        (0.5, (1 + 1j, 1.0001), "crosses the support"),
        (2, (20, 20), "crosses the support, at x = 0"),
        (0.5, (lambda t: turn(t), lambda t: 2j * np.pi * turn(t)), "crosses the support"),
        (0.5, (lambda t: 9 * np.exp(1j * t), lambda t: 9j * np.exp(1j * t)), "closed"),
        (0.5, (lambda t: 9 * turn(t), lambda t: 9j * turn(t)), "not the derivative"),
        (0.5, (0, -1), "radius"),
        (0.5, "circle", "contour must be"),
    ],
)
def test_bad_contour(gamma, contour, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sf.contour_integral(sf.spectrode([1], gamma), lambda z, v: v, contour)


def test_a_pole_on_the_contour_warns():
    with pytest.warns(sf.AccuracyWarning):
        sf.contour_integral(sf.spectrode([1], 0.5), lambda z, v: v / (z - 3 - 4j) ** 2, (0, 5))


@pytest.mark.parametrize(
    ("beta", "means", "variances"),
    [
        (0, [13.14, 0.015289830], [13840.691328, 5.663535618]),
        (-1.2, [-2.628, 0.066012583], [5950.6595712, 2.412609257]),
    ],
)
def test_tabulated_limits(beta, means, variances):
    esd = sf.spectrode(CLUSTERS, 0.3)
    gs = [np.square, log_squared]
    assert_allclose([sf.lss_mean(esd, g, excess_kurtosis=beta) for g in gs], means, atol=1e-9)
    assert_allclose(np.diag(sf.lss_cov(esd, gs, excess_kurtosis=beta)), variances, rtol=1e-9)


def test_values_that_the_paper_misprints():
    esd = sf.spectrode([1], 0.5)
    assert esd.expect(log_squared) == pytest.approx(0.81728066397373, abs=1e-12)
    assert sf.lss_mean(esd, log_squared) == pytest.approx(1.21162478028548, abs=1e-12)


@pytest.mark.parametrize("gamma", [0.01, 0.5, 0.9, 0.99, 0.99999])
@pytest.mark.parametrize("psd", [np.logspace(0, 3, 50), [1, 1000], sf.PSD(uniforms=[(1, 1000)])])
def test_log_determinant(psd, gamma):
    esd = sf.spectrode(psd, gamma)
    log_gap = np.log1p(-gamma)
    assert sf.lss_mean(esd, np.log) == pytest.approx(log_gap / 2, rel=1e-10)
    assert sf.lss_cov(esd, [np.log])[0, 0] == pytest.approx(-2 * log_gap, rel=1e-10)


@pytest.mark.parametrize("gamma", [0.2, 1, 3])
@pytest.mark.parametrize(("field", "kappa", "beta"), [("real", 2, 3), ("complex", 1, -1)])
@pytest.mark.parametrize("low", [0, 2])
def test_traces(low, gamma, field, kappa, beta):
    esd = sf.spectrode(sf.PSD([0, 5], uniforms=[(low, 3)]), gamma)
    # The population's moments: a third of its mass is at 0, at 5, and uniform on [low, 3].
    m1, m2, m3 = (
        (5**k + (3 ** (k + 1) - low ** (k + 1)) / (k + 1) / (3 - low)) / 3 for k in (1, 2, 3)
    )
    options = {"field": field, "excess_kurtosis": beta}
    mean = sf.lss_mean(esd, np.square, **options)
    assert mean == pytest.approx((kappa - 1 + beta) * gamma * m2, rel=1e-10)
    cov = sf.lss_cov(esd, [lambda x: x, np.square, lambda x: 7], **options)
    expected = (kappa + beta) * gamma * np.array([m2, 2 * (m3 + gamma * m1 * m2), 0])
    assert_allclose(cov[0], expected, rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize(("gamma", "pole"), [(0.1, 2.5), (2, -1), (1, -0.5), (0.5, 18.5)])
def test_resolvent_with_its_pole_near_the_support(gamma, pole):
    """By the residue at the pole, the mean is -z''(u) / (2 z'(u)^2)."""
    esd = sf.spectrode([1, 8], gamma)
    u = -1 / esd.companion_stieltjes(pole).real
    t = esd.psd.atoms
    slope = 1 - gamma * np.mean(t**2 / (u - t) ** 2)
    half_curvature = gamma * np.mean(t**2 / (u - t) ** 3)
    assert sf.lss_mean(esd, lambda x: 1 / (x - pole)) == pytest.approx(
        -half_curvature / slope**2, rel=1e-9
    )


def test_limit_against_simulation():
    tau = np.repeat([1.0, 4.0], 30)
    n = 40
    random = np.random.default_rng(0)
    data = random.uniform(-(3**0.5), 3**0.5, (3000, n, tau.size)) * np.sqrt(tau)
    values = np.linalg.eigvalsh(data @ data.transpose(0, 2, 1) / n)
    esd = sf.spectrode(tau, tau.size / n)
    gs = [np.log1p, lambda x: np.exp(-x) - 1]
    sums = np.array([g(values).sum(axis=1) - tau.size * esd.expect(g) for g in gs])
    assert_allclose(
        sums.mean(axis=1), [sf.lss_mean(esd, g, excess_kurtosis=-1.2) for g in gs], atol=0.04
    )
    assert_allclose(np.cov(sums), sf.lss_cov(esd, gs, excess_kurtosis=-1.2), rtol=0.1)


@pytest.mark.parametrize(
    ("gamma", "g", "message"),
    [
        (1, np.log, "singular on the support"),
        (2, np.log, "singular on the support"),
        (2, lambda x: 1 / x, "singular on the support"),
        (1, np.sqrt, "singular"),
        (0.5, lambda x: 1 / (x - 1.2345), "singular"),
        (0.5, lambda x: np.log(x - 1), "real and analytic"),
        (0.5, abs, "not analytic"),
        (0.5, np.real, "not analytic"),
        (0.5, np.conj, "not analytic"),
        (0.5, lambda x: np.maximum(x, 1), "not analytic"),
        (0.5, lambda x: x + 1e-6 * abs(x - 1), "not analytic"),
        (0.5, np.floor, "analytic"),
    ],
)
def test_unfit_function(gamma, g, message):
    esd = sf.spectrode([1], gamma)
    with pytest.raises((ValueError, TypeError), match=message):
        sf.lss_mean(esd, g)
    with pytest.raises((ValueError, TypeError), match=r"gs\[1\]"):
        sf.lss_cov(esd, [np.square, g])


@pytest.mark.parametrize("options", [{"field": "quaternion"}, {"excess_kurtosis": -3}])
def test_bad_option(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sf.lss_mean(sf.spectrode([1], 0.5), np.log, **options)
