"""Covariance shrinkage, on the inputs that break other libraries, and in scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn.covariance import EmpiricalCovariance, LedoitWolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import spectrode_fast as sf
from benchmarks.rivals import mean_losses

from ..common import gaussian, run_python


def spectrum(X, **options):
    return np.linalg.eigvalsh(sf.shrink_covariance(X, **options))


def trace_ratio(X):
    return sf.shrink_covariance(X).trace() / X.var(axis=0, ddof=1).sum()


@pytest.mark.parametrize("shape", [(10, 20), (10, 3), (10, 1), (2, 1), (2, 5), (3, 500), (3, 2)])
def test_small_and_wide_data(shape):
    X = gaussian(*shape)
    estimate = sf.shrink_covariance(X)
    assert np.array_equal(estimate, estimate.T) and np.linalg.eigvalsh(estimate)[0] > 1e-3
    assert trace_ratio(X) == pytest.approx(1)


def test_centred_data_use_one_sample_less():
    X = gaussian(10, 20)
    expected = sf.estimate_spectrum(np.linalg.eigvalsh(np.cov(X.T)), 9).shrunk
    assert_allclose(spectrum(X), expected, rtol=1e-6)
    assert_allclose(spectrum(X - X.mean(axis=0), assume_centered=True), 0.9 * expected, rtol=1e-6)


@pytest.mark.parametrize(("n", "p"), [(99, 100), (100, 100), (101, 100), (102, 100), (600, 200)])
def test_white_noise_is_near_the_identity(n, p):
    for seed in range(10):
        values = spectrum(gaussian(n, p, seed))
        assert values[0] > 0.6 and values[-1] < 1.6 and np.std(values) < 0.1


@pytest.mark.parametrize("n", [8, 11, 50])
@pytest.mark.parametrize("constant", [0, 0.1, 1e9 / 3])
def test_constant_column(n, constant):
    X = gaussian(n, 10)
    estimate = sf.shrink_covariance(np.insert(X, 4, constant, axis=1))
    assert not estimate[4].any() and not estimate[:, 4].any()
    others = np.delete(np.delete(estimate, 4, axis=0), 4, axis=1)
    assert_allclose(others, sf.shrink_covariance(X), atol=1e-9)
    assert not sf.shrink_covariance(np.full((n, 3), constant)).any()


@pytest.mark.parametrize("n", [8, 13, 100])
def test_dependent_columns(n):
    X = gaussian(n, 10)
    for extra in X[:, :1], X[:, :3] @ gaussian(3, 4):
        assert trace_ratio(np.hstack([X, extra])) == pytest.approx(1)
    null = np.zeros(11)
    null[[0, 10]] = 1, -1
    variance = null @ sf.shrink_covariance(np.hstack([X, X[:, :1]])) @ null
    assert variance == pytest.approx(0, abs=1e-12) or n < 12


@pytest.mark.parametrize(("n", "copies"), [(10, 2), (10, 5), (50, 2)])
def test_repeated_rows(n, copies):
    X = np.tile(gaussian(n, 20), (copies, 1))
    assert trace_ratio(X) == pytest.approx(1) and spectrum(X)[0] > 0.1


@pytest.mark.parametrize("factor", [1e-3, 1e-4, 1e-9, 1e6])
def test_one_column_on_another_scale(factor):
    X = gaussian(200, 10)
    X[:, 3] *= factor
    assert trace_ratio(X) == pytest.approx(1)
    assert_allclose(sf.shrink_covariance(X).diagonal(), X.var(axis=0), rtol=0.3)


@pytest.mark.parametrize("shape", [(200, 10), (30, 60), (41, 40)])
def test_scale_and_shift(shape):
    X = gaussian(*shape) * np.linspace(1, 3, shape[1])
    estimate = sf.shrink_covariance(X)
    for scale in 1e-8, 1e100:
        assert_allclose(sf.shrink_covariance(X * scale) / scale**2, estimate, atol=1e-9)
    assert_allclose(sf.shrink_covariance(X + 1e7), estimate, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("p", [10, 60])
def test_regression_residuals(p, dtype):
    design = np.column_stack([np.ones(40), gaussian(40, 9, seed=1)])
    basis = np.linalg.qr(design, mode="complete")[0][:, 10:]
    free = gaussian(30, p)
    residuals = (basis @ free).astype(dtype)
    expected = sf.shrink_covariance(free, assume_centered=True)
    assert_allclose(sf.shrink_covariance(residuals, ddof=10), expected, atol=1e-4)


@pytest.mark.parametrize("fit", [sf.shrink_covariance, lambda X: sf.NonlinearShrinkage().fit(X)])
def test_bad_data(fit):
    for bad in np.nan, -np.inf:
        X = gaussian(6, 4)
        X[2, 3] = X[4, 0] = bad
        with pytest.raises(ValueError, match="row 2, column 3"):
            fit(X)
    with pytest.raises(ValueError, match="1 sample"):
        fit(gaussian(1, 4))


@pytest.mark.parametrize("ddof", [-1, 1.5, 6])
def test_bad_ddof(ddof):
    with pytest.raises(ValueError, match="ddof"):
        sf.shrink_covariance(gaussian(6, 4), ddof=ddof)


@pytest.mark.parametrize(("p", "n"), [(100, 300), (100, 100), (200, 100)])
def test_loss_beside_quadratic_inverse_shrinkage(p, n):
    loss = mean_losses("clusters 1/3/10", p, n, 10, ["ours", "QIS"])
    assert loss["ours"] - loss["best"] <= 0.6 * (loss["QIS"] - loss["best"])
    for kind in "factors", "power law 1/k":
        loss = mean_losses(kind, p, n, 30, ["ours", "QIS"])
        assert loss["ours"] <= 1.05 * loss["QIS"]


WEIGHTS_ARE_NOT_COUNTS = {
    "check_sample_weight_equivalence_on_dense_data": "a weight is importance: a repeated row "
    "would claim a second independent sample, and be shrunk less"
}


@pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
@parametrize_with_checks(
    [sf.NonlinearShrinkage()], expected_failed_checks=lambda _: WEIGHTS_ARE_NOT_COUNTS
)
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@pytest.mark.parametrize("store", [True, False])
@pytest.mark.parametrize("n", [15, 90])
def test_drops_in_for_ledoit_wolf(n, store):
    X = pd.DataFrame(gaussian(n, 30) + 3).add_prefix("f")
    model = sf.NonlinearShrinkage(store_precision=store).fit(X)
    assert model.feature_names_in_.tolist() == list(X.columns)
    assert_allclose(model.covariance_, sf.shrink_covariance(X), atol=1e-12)
    assert_allclose(model.get_precision() @ model.covariance_, np.eye(30), atol=1e-10)
    assert (model.precision_ is not None) == store
    twin = EmpiricalCovariance(store_precision=False).fit(X)
    twin.covariance_ = model.covariance_
    assert model.score(X) == pytest.approx(twin.score(X))
    assert_allclose(model.mahalanobis(X), twin.mahalanobis(X))


@pytest.mark.parametrize("store", [True, False])
def test_score_of_a_singular_fit(store):
    X = gaussian(50, 4)
    padded = np.column_stack([X, np.full(50, 7.0), X[:, 0]])
    model = sf.NonlinearShrinkage(store_precision=store).fit(padded[:40])
    law = multivariate_normal(model.location_, model.covariance_, allow_singular=True)
    assert model.score(padded[40:]) == pytest.approx(law.logpdf(padded[40:]).mean())
    with pytest.warns(UserWarning, match="leaves such directions out"):
        assert np.isfinite(model.score(gaussian(3, 6)))


def test_inside_cross_validation_and_discriminant_analysis():
    X = gaussian(240, 40) * np.sqrt(np.geomspace(0.05, 20, 40))
    assert (cross_val_score(sf.NonlinearShrinkage(), X) > cross_val_score(LedoitWolf(), X)).all()
    labels = np.arange(240) % 2
    X[:, :5] += 0.5 * labels[:, None]
    model = LinearDiscriminantAnalysis(solver="lsqr", covariance_estimator=sf.NonlinearShrinkage())
    assert cross_val_score(model, X, labels).mean() > 0.9


def test_without_scikit_learn():
    script = """
import sys
sys.modules["sklearn"] = None
from spectrode_fast import *
import inspect, spectrode_fast as sf
inspect.getmembers(sf)
print(shrink_covariance([[1.0], [3.0]]).round(9))
try:
    sf.NonlinearShrinkage
except ImportError as error:
    print(error)
"""
    out = run_python("-c", script)
    assert "[[2.]]" in out and "pip install scikit-learn" in out
