"""A broken model gets a warning that names the remedy, and a sound one does not."""

import numpy as np
import pytest
from scipy.signal import lfilter

import spectrode_fast as sf
from benchmarks.rivals import draw

from ..common import gaussian

pytestmark = pytest.mark.filterwarnings("error::spectrode_fast.ModelWarning")
TESTS = [sf.sphericity_test, sf.identity_test, lambda X: sf.lss_test(X, np.square)]


def student(X, freedom):
    return X * np.sqrt((freedom - 2) / np.random.default_rng(1).chisquare(freedom, (len(X), 1)))


def autoregressive(X, rho):
    return lfilter([(1 - rho**2) ** 0.5], [1, -rho], X, axis=0)


@pytest.mark.parametrize("kind", ["clusters 1/3/10", "factors"])
@pytest.mark.parametrize("fit", [sf.shrink_covariance, sf.NonlinearShrinkage().fit])
def test_shrinkage(fit, kind):
    X = draw(kind, 100, 200)
    with pytest.warns(sf.ModelWarning, match="heavy-tailed.*robust_covariance"):
        fit(student(X, 4))
    with pytest.warns(sf.ModelWarning, match="autocorrelation='estimate'"):
        fit(autoregressive(X, 0.5))
    sf.shrink_covariance(autoregressive(X, 0.5), autocorrelation="estimate")


@pytest.mark.parametrize("test", [*TESTS, sf.independence_test])
def test_the_tests(test):
    with pytest.warns(sf.ModelWarning, match="heavy-tailed"):
        test(student(gaussian(200, 100), 30))
    with pytest.warns(sf.ModelWarning, match="autocorrelated"):
        test(autoregressive(gaussian(200, 100), 0.2))


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("p", [3, 100])
def test_standardised_columns(test, p):
    X = gaussian(200, p)
    with pytest.warns(sf.ModelWarning, match="independence_test"):
        test((X / X.std(axis=0)).round(3))
    test(np.sign(X))


@pytest.mark.parametrize("kind", ["linear", "factors", "power law 1/k^2"])
def test_gaussian_rows_pass(kind):
    for seed in range(300):
        X = draw(kind, 20, [15, 40, 150][seed % 3], seed)
        assert sf.shrink_covariance(X).trace() > 0 and sf.sphericity_test(X).pvalue <= 1


def test_a_distance_outside_the_fitted_subspace():
    X = gaussian(50, 4)
    model = sf.NonlinearShrinkage().fit(X[:, [0, 1, 2, 2]])
    assert model.mahalanobis(X[:, [3, 1, 0, 0]]).shape == (50,)
    with pytest.warns(sf.ModelWarning, match="RobustShrinkage"):
        model.mahalanobis(X)
