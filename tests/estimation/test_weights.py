"""Shrinkage with weighted or correlated rows, other losses and complex data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spectrode_fast as sf
from benchmarks.weighted import LOSSES, excess, over_oracle

from ..common import gaussian


@pytest.mark.parametrize(
    ("n", "rows", "most"),
    [
        (400, {"decay": 6}, 0.05),
        (300, {"rho": 0.5}, 0.05),
        (300, {"rho": -0.5, "estimate": True}, 0.05),
        (700, {"rho": 0.6, "decay": 3}, 0.07),
    ],
)
def test_the_exact_law_beats_an_effective_sample_size(n, rows, most):
    ours, guess = excess(100, n, 6, **rows)
    assert ours < most and ours < 0.6 * guess


@pytest.mark.parametrize("n", [20, 90])
def test_weights_are_those_of_numpy(n):
    X, weights = gaussian(n, 30) * np.arange(1, 31), np.random.default_rng(0).uniform(0.2, 3, n)
    sample, estimate = np.cov(X.T, aweights=weights), sf.shrink_covariance(X, sample_weight=weights)
    assert estimate.trace() == pytest.approx(sample.trace())
    assert_allclose(estimate @ sample, sample @ estimate, atol=1e-6)
    shares = weights / weights.sum()
    rows = np.linalg.eigvalsh(np.diag(shares) - np.outer(shares, shares))[1:]
    assert_allclose(sf.shrink_matrix(sample, n - 1, row_spectrum=rows), estimate, atol=1e-3)
    fit = sf.estimate_spectrum(np.linalg.eigvalsh(sample), n - 1, row_spectrum=rows)
    assert_allclose(np.sort(fit.shrunk), np.linalg.eigvalsh(estimate), rtol=1e-5)
    model = sf.NonlinearShrinkage().fit(X, sample_weight=weights)
    assert_allclose(model.location_, np.average(X, axis=0, weights=weights))
    assert_allclose(model.covariance_, estimate)


def test_equal_weights_zero_weights_and_half_lives():
    X, fit = gaussian(50, 20), sf.shrink_covariance
    assert np.array_equal(fit(X, sample_weight=np.full(50, 3e200)), fit(X))
    assert np.array_equal(fit(X, sample_weight=np.arange(50) % 2), fit(X[1::2]))
    assert np.array_equal(fit(X, autocorrelation=0, halflife=np.inf), fit(X))
    weights, decay = np.arange(50.0), 0.5 ** (np.arange(50)[::-1] / 20)
    expected = fit(X[1:], sample_weight=(weights * decay)[1:])
    assert_allclose(fit(X, sample_weight=weights, halflife=20), expected, atol=1e-8)
    assert_allclose(fit(X, autocorrelation=0.3), fit(X, autocorrelation=0.3 ** np.arange(1, 40)))


@pytest.mark.parametrize("p", [10, 150])
def test_a_short_half_life_among_many_rows(p):
    values = np.linalg.eigvalsh(sf.shrink_covariance(gaussian(5000, p), halflife=5))
    assert values[0] > 0.4 and values[-1] < 2.5


@pytest.mark.parametrize(("p", "n"), [(100, 300), (120, 60)])
@pytest.mark.parametrize("loss", LOSSES)
def test_each_loss_is_near_its_oracle(loss, p, n):
    assert over_oracle(loss, p, n, 8) < 1.04
    model = sf.NonlinearShrinkage(loss=loss).fit(gaussian(n, p))
    assert_allclose(model.precision_ @ model.covariance_, np.eye(p), atol=1e-10)


@pytest.mark.parametrize("n", [30, 200])
def test_complex_data(n):
    root = np.linalg.qr(gaussian(60, 60, 2) + 1j * gaussian(60, 60, 3))[0] * np.repeat([1, 3], 30)
    X = (gaussian(n, 60) + 1j * gaussian(n, 60, 1)) @ root.T / 2**0.5 + 5j
    estimate, sample, true = sf.shrink_covariance(X), np.cov(X.T), root @ root.conj().T
    assert np.array_equal(estimate, estimate.conj().T)
    assert_allclose(estimate @ sample, sample @ estimate, atol=1e-9)
    assert_allclose(sf.shrink_matrix(sample, n - 1), estimate, atol=1e-6)
    vectors = np.linalg.eigh(sample)[1]
    best = vectors * (vectors.conj().T @ true @ vectors).diagonal() @ vectors.conj().T
    assert np.linalg.norm(estimate - true) < 1.04 * np.linalg.norm(best - true)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_weight": [1, 1, -1, 1, 1, 1]}, "non-negative, got -1.0 at index 2"),
        ({"sample_weight": [1, 1, np.inf, 1, 1, 1]}, "finite"),
        ({"sample_weight": np.zeros(6)}, "all zero"),
        ({"sample_weight": [1, 2]}, "2 entries"),
        ({"sample_weight": [1, 0, 0, 0, 0, 0]}, "1 sample"),
        ({"halflife": 0.3}, "needs at least 2"),
        ({"halflife": -1}, "positive"),
        ({"autocorrelation": 1}, "between -1 and 1"),
        ({"autocorrelation": [0.9, -0.9]}, "positive semidefinite"),
        ({"autocorrelation": "auto"}, "'estimate'"),
        ({"loss": "l2"}, "loss must be one of"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        sf.shrink_covariance(gaussian(6, 3), **options)


def test_few_columns_with_scattered_weights():
    for seed in range(200):
        random = np.random.default_rng(seed)
        X, weights = (
            random.standard_normal((25, 5)) * random.lognormal(size=5),
            random.lognormal(size=25),
        )
        found = sf.shrink_covariance(X, sample_weight=weights)
        assert found.trace() == pytest.approx(np.cov(X.T, aweights=weights).trace())
