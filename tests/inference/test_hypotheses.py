"""The tests on a covariance matrix."""

import numpy as np
import pytest

import spectrode_fast as sf
from tools.size_and_power import rejection_rates

from ..common import gaussian, rotation


@pytest.mark.parametrize("distribution", ["Gaussian", "uniform"])
@pytest.mark.parametrize(("p", "n"), [(50, 100), (100, 50)])
def test_size_and_power(distribution, p, n):
    names = ["identity_test", "identity_test, frobenius", "sphericity_test", "lss_test, log(1 + x)"]
    size = rejection_rates(distribution, p, n, names, trials=2000)
    assert size == pytest.approx(dict.fromkeys(names, 0.05), abs=0.015)
    assert min(rejection_rates(distribution, p, n, names, trials=100, spike=3).values()) > 0.7


def null_statistics(test, draw, trials):
    random = np.random.default_rng(0)
    return np.array([test(draw(random)).statistic for _ in range(trials)])


def assert_standard_normal(statistics):
    """Allow a little over three standard errors of 500 trials."""
    assert abs(statistics.mean()) < 0.15
    assert abs(statistics.std() - 1) < 0.1


@pytest.mark.parametrize("test", [sf.identity_test, sf.sphericity_test])
def test_complex_data(test):
    statistics = null_statistics(
        test, lambda random: np.exp(2j * np.pi * random.random((80, 40))) + 3j, 600
    )
    assert_standard_normal(statistics)


def test_fourth_moments_under_a_rotated_covariance():
    vectors = rotation(40)
    tau = np.geomspace(1, 100, 40)
    root = vectors * np.sqrt(tau) @ vectors.T
    covariance = vectors * tau @ vectors.T
    statistics = null_statistics(
        lambda X: sf.lss_test(X @ root, np.sqrt, covariance=covariance),
        lambda random: random.choice([-1.0, 1.0], (80, 40)),
        500,
    )
    assert_standard_normal(statistics)


@pytest.mark.parametrize("options", [{}, {"excess_kurtosis": 1}, {"assume_centered": True}])
def test_closed_form_of_the_likelihood_ratio_equals_the_contour_integral(options):
    X = gaussian(60, 25)
    general = sf.lss_test(X, lambda x: x - np.log(x) - 1, alternative="greater", **options)
    assert tuple(sf.identity_test(X, **options)) == pytest.approx(tuple(general), abs=1e-8)


def test_invariances_and_alternatives():
    X = gaussian(30, 50)
    assert sf.sphericity_test(1e100 * (X + 1e3)) == pytest.approx(sf.sphericity_test(X), abs=1e-9)
    diagonal = np.linspace(1, 5, 50)
    assert sf.lss_test(X, np.sqrt, covariance=diagonal) == sf.lss_test(
        X, np.sqrt, covariance=np.diag(diagonal)
    )
    less, greater, both = (
        sf.lss_test(X, np.square, alternative=side).pvalue
        for side in ("less", "greater", "two-sided")
    )
    assert less + greater == pytest.approx(1)
    assert both == pytest.approx(2 * min(less, greater))
    assert sf.identity_test(0.5 * gaussian(50, 100)).pvalue < 1e-6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.identity_test(gaussian(10, 20), method="lrt"), "frobenius"),
        (lambda: sf.lss_test(gaussian(10, 20), np.log), "singular"),
        (lambda: sf.lss_test(gaussian(10, 5), lambda x: 1), "does not vary"),
        (lambda: sf.lss_test(gaussian(10, 5), np.log, covariance=np.eye(4)), "shape"),
        (lambda: sf.lss_test(gaussian(10, 5), np.square, covariance=-np.eye(5)), "non-negative"),
        (lambda: sf.sphericity_test(gaussian(10, 1)), "at least 2"),
        (lambda: sf.sphericity_test(np.ones((10, 3))), "no variance"),
        (lambda: sf.sphericity_test(gaussian(2, 3)), "too few"),
        (lambda: sf.identity_test([[1, 2], [3, np.nan], [1, 1]]), "row 1, column 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def sign_test(X):
    return sf.sphericity_test(X, method="sign")


@pytest.mark.parametrize(("p", "n"), [(40, 80), (80, 40)])
def test_size_and_power_beyond_gaussian_rows(p, n):
    sign = "sphericity_test, sign"
    independence = "independence_test"
    cases = ("t(3) rows", sign), ("lognormal", independence), ("uniform", independence)
    for distribution, name in cases:
        size = rejection_rates(distribution, p, n, [name], trials=1500)[name]
        assert size == pytest.approx(0.05, abs=0.015)
    assert rejection_rates("t(3) rows", p, n, [sign], trials=50, spike=3)[sign] > 0.7
    X = gaussian(n, p)
    assert sf.independence_test(X + 0.5 * np.roll(X, 1, axis=1)).pvalue < 1e-3


@pytest.mark.parametrize("test", [sign_test, sf.independence_test])
def test_the_newer_tests_on_complex_data(test):
    statistics = null_statistics(
        test, lambda random: random.standard_normal((50, 40, 2)) @ [1, 1j] + 3j, 500
    )
    assert_standard_normal(statistics)


def test_independence_ignores_units_and_signs_ignore_lengths():
    X = gaussian(40, 30)
    units = np.logspace(-100, 100, 30)
    assert sf.independence_test((X + 9) * units) == pytest.approx(sf.independence_test(X))
    results = [
        sf.sphericity_test(rows, method="sign", assume_centered=True)
        for rows in (X, X * np.logspace(0, 3, 40)[:, None])
    ]
    assert results[0] == pytest.approx(results[1])
    with pytest.raises(ValueError, match="constant in column 1"):
        sf.independence_test(X * (np.arange(30) != 1))


@pytest.mark.parametrize("test", [sf.sphericity_test, sf.identity_test])
def test_entries_too_heavy_for_the_limit_are_told_from_unequal_variances(test):
    random = np.random.default_rng(0)
    for X in random.lognormal(size=(200, 100)), random.random((200, 20)) < 0.05:
        with pytest.warns(sf.ModelWarning, match="entries of X are heavy-tailed"):
            test(X)
        assert sf.independence_test(X).pvalue > 0.01
    assert test(random.laplace(size=(200, 100)) / 2**0.5).pvalue > 0.01
    assert test(random.standard_normal((200, 100)) / np.arange(1, 101)).pvalue < 1e-9


@pytest.mark.filterwarnings("error::spectrode_fast.ModelWarning")
@pytest.mark.parametrize("shape", [(40, 100), (200, 100), (500, 20)])
def test_the_sign_test_warns_of_skewed_entries_but_not_of_heavy_tails(shape):
    random = np.random.default_rng(0)
    for X in random.poisson(0.1, shape), -random.lognormal(size=shape):
        with pytest.warns(sf.ModelWarning, match="skewed"):
            sign_test(X)
    for _ in range(10):
        sign_test(random.standard_normal(shape) / random.chisquare(1, (shape[0], 1)) ** 0.5)
        sign_test(random.standard_t(3, shape))
        sign_test(random.poisson(20, shape))
