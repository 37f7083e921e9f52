"""The robust estimator: its invariances, awkward data, its losses, and other libraries."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn import datasets
from sklearn.covariance import LedoitWolf, ledoit_wolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import spectrode_fast as sf
from benchmarks.spoilt import likelihoods, relative_losses, stock_returns, volatility

from ..common import gaussian
from .test_shrinkage import WEIGHTS_ARE_NOT_COUNTS

quiet = pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")


def awkward(seed, n, p):
    """Return data with a random choice of faults."""
    random = np.random.default_rng(seed)
    X, faults = random.standard_normal((n, p)), random.random(9) < 0.3
    if faults[0]:
        rank = random.integers(1, p + 1)
        X = X[:, :rank] @ random.standard_normal((rank, p))
    if faults[1]:
        X = X[random.integers(0, max(n // 2, 1), n)]
    if faults[2]:
        X /= np.sqrt(random.chisquare(1, (n, 1)))
    if faults[3]:
        X = X.round()
    if faults[4]:
        X *= random.random((n, p)) < random.random(p) ** 3
    if faults[5]:
        X *= 10 ** random.uniform(-4, 4, p)
    if faults[6]:
        X[2:][random.random((n - 2, p)) < 0.6 * random.random()] = np.nan
    return X, random.lognormal(size=n) if faults[7] else None, bool(faults[8])


@quiet
@given(st.integers(0, 2**32), st.integers(2, 40), st.integers(1, 30))
@example(38, 38, 17)  # a column moves in exactly half of the rows
@example(421, 40, 7)
def test_definite_whatever_the_data_and_their_order(seed, n, p):
    X, weights, centred = awkward(seed, n, p)
    found = sf.robust_covariance(X, sample_weight=weights, assume_centered=centred)
    unit = np.sqrt(np.outer(found.diagonal(), found.diagonal()))
    assert np.array_equal(found, found.T) and np.linalg.eigvalsh(found / unit)[0] > 0
    weights = None if weights is None else weights[::-1]
    turned = sf.robust_covariance(
        -8 * X[::-1, ::-1], sample_weight=weights, assume_centered=centred
    )
    assert (
        not np.nan_to_num(X).any()
        or abs(turned[::-1, ::-1] / 64 / unit - found / unit).max() < 0.02
    )


@pytest.mark.parametrize("shape", [(80, 20), (20, 60)])
def test_order_scale_and_shift(shape):
    X = gaussian(*shape) * abs(gaussian(shape[0], 1, 1)) + gaussian(shape[0], 1, 2)
    X[gaussian(*shape, 3) > 1.5] = np.nan
    rows, columns = (np.random.default_rng(0).permutation(k) for k in shape)
    found, before = sf.robust_covariance(X), X.copy()
    moved = sf.robust_covariance(1e-60 * (X[rows][:, columns] + 1000)) * 1e120
    assert_allclose(moved, found[columns][:, columns], atol=1e-6)
    assert np.array_equal(X, before, equal_nan=True)


@pytest.mark.parametrize("p", [1, 2, 30, 300])
def test_each_column_gets_its_own_variance(p):
    units = np.logspace(-4, 4, p)
    model = sf.RobustShrinkage().fit(gaussian(200, p) * units)
    assert_allclose(model.covariance_.diagonal(), units**2, rtol=0.4)
    assert_allclose(
        units[:, None] * model.precision_ @ model.covariance_ / units, np.eye(p), atol=1e-8
    )


def test_one_column_in_other_units_and_a_dummy():
    X = gaussian(200, 100)
    X[:, 0], X[:, 1] = 1e-3 * X[:, 0], 1e-2 * (X[:, 1] > 1)
    assert_allclose(sf.robust_covariance(X).diagonal()[:2], X.var(axis=0)[:2], rtol=0.5)


@pytest.mark.parametrize("moves", [0, 1, 3])
def test_a_stale_column_does_not_take_the_portfolio(moves):
    frame = pd.DataFrame(gaussian(60, 20) + gaussian(60, 1, 1)).add_prefix("s")
    frame.iloc[moves:, 4] = 0.0
    frame["s4"] /= 100
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = sf.robust_covariance(frame)
    assert ["'s4'" in str(each.message) for each in caught] == [True] * (moves == 0)
    weights = np.linalg.solve(found, np.ones(20))
    assert abs(weights[4] / weights.sum()) < {0: 1e-9, 1: 0.03, 3: 0.12}[moves]  # of a fair 0.05
    assert list(found.index) == list(frame.columns)


@quiet
def test_outliers_are_marked_and_the_size_is_kept():
    X = gaussian(200, 30)
    X[:5] *= 20
    model = sf.RobustShrinkage().fit(X)
    assert model.row_weights_[:5].max() < 0.02 < 0.3 < model.row_weights_[5:].min()
    assert model.converged_ and abs(model.location_).max() < 0.25
    assert model.covariance_.trace() == pytest.approx(np.cov(X.T).trace(), rel=0.05)


@quiet
@pytest.mark.parametrize(("p", "n"), [(60, 120), (120, 60)])
@pytest.mark.parametrize(
    ("kind", "spoil", "most"),
    [
        ("clusters 1/3/10", "t(3)", 1.06),
        ("factors", "5% outliers", 1.15),
        ("clusters 1/3/10", "late starts", 1.5),
    ],
)
def test_loss_beside_that_on_clean_rows(kind, spoil, most, p, n):
    assert relative_losses(kind, spoil, p, n, 8, ["ours"])["ours"] < most


def test_gaps_cost_no_rows():
    true = 0.7 ** abs(np.arange(6)[:, None] - np.arange(6))
    X = gaussian(6000, 6) @ np.linalg.cholesky(true).T + 3
    X[np.arange(6000), np.arange(6000) % 6] = np.nan  # no row is whole
    model = sf.RobustShrinkage().fit(pd.DataFrame(X).astype("Float64"))
    assert_allclose(model.covariance_, true, atol=0.07)
    assert_allclose(sf.robust_covariance(np.ma.masked_invalid(X)), model.covariance_)
    law = multivariate_normal(model.location_[1:], model.covariance_[1:, 1:])
    assert model.score(X[::6]) == pytest.approx(law.logpdf(X[::6, 1:]).mean())


def test_weights_losses_stacks_and_gaps_together():
    stack = gaussian(600, 8).reshape(3, 200, 8) * np.repeat([3, 1], 100)[:, None]
    stack[gaussian(600, 8, 1).reshape(stack.shape) > 1.5] = np.nan
    weights, options = np.arange(200) % 10 > 0, {"halflife": 12, "loss": "log"}
    found = sf.robust_covariance(stack, sample_weight=weights, workers=2, **options)
    decay = 0.5 ** (np.arange(200)[::-1] / 12)
    for X, matrix in zip(stack, found, strict=True):
        single = sf.robust_covariance(X[weights], sample_weight=decay[weights], loss="log")
        assert_allclose(matrix, single, atol=1e-6)
        assert matrix.trace() / 8 == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame({"a": [1, 2, 3], "b": [1, None, None]}), "two values in column 'b'"),
        ([[1, 2], [np.inf, 1], [0, 0]], "inf at row 1, column 0"),
        (pd.DataFrame({"a": ["x", "y"]}), "must hold numbers"),
        (np.full((4, 2), np.nan), "two values"),
        ([[1, 2]], "1 sample"),
        ([1, 2], "2-D"),
    ],
)
def test_bad_data(X, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sf.robust_covariance(X)


@quiet
@parametrize_with_checks(
    [sf.RobustShrinkage()], expected_failed_checks=lambda _: WEIGHTS_ARE_NOT_COUNTS
)
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@quiet
@pytest.mark.filterwarnings("ignore:Only one sample")
@pytest.mark.parametrize("solver", ["lsqr", "eigen", "quadratic"])
def test_discriminant_analysis_of_the_digits(solver):
    X, y = datasets.load_digits(return_X_y=True)
    if solver == "quadratic":
        if "solver" not in QuadraticDiscriminantAnalysis().get_params():
            pytest.skip("this scikit-learn's QDA takes no estimator")
        model = QuadraticDiscriminantAnalysis(solver="eigen")
    else:
        model = LinearDiscriminantAnalysis(solver)
        y[0] = 10  # a class of one sample
    ours, theirs = (
        model.set_params(covariance_estimator=each).fit(X[::4], y[::4]).score(X[1::4], y[1::4])
        for each in (sf.RobustShrinkage(), LedoitWolf())
    )
    assert ours > theirs - 0.02


def test_in_a_pipeline_and_a_search():
    X = gaussian(150, 40) * np.geomspace(1, 30, 40) @ gaussian(40, 40, 1)
    pipeline = make_pipeline(StandardScaler(), sf.RobustShrinkage())
    search = GridSearchCV(pipeline, {"robustshrinkage__halflife": [5, None]}).fit(X)
    assert search.best_params_ == {"robustshrinkage__halflife": None}


@quiet
def test_real_data():
    for load in datasets.load_wine, datasets.load_breast_cancer:
        theirs, ours, plain = likelihoods(load().data, 40, 10)
        assert ours > max(theirs - 0.05, plain)  # the rival has scaled columns
    returns = stock_returns().to_numpy()[:3000]
    theirs = volatility(returns, lambda X: ledoit_wolf(X)[0], 60)
    assert volatility(returns, sf.robust_covariance, 60) < 0.95 * theirs


@quiet
def test_in_skfolio():
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    from spectrode_fast.skfolio import RobustCovariance

    returns = stock_returns()[-165:]
    model = MeanRisk(
        min_weights=None,
        prior_estimator=EmpiricalPrior(covariance_estimator=RobustCovariance(halflife=90)),
    )
    walk = cross_val_predict(model, returns, cv=WalkForward(train_size=60, test_size=21))
    best = np.linalg.solve(sf.robust_covariance(returns[:60], halflife=90), np.ones(20))
    assert len(walk) == 5
    assert_allclose(walk[0].weights, best / best.sum(), atol=2e-3)
    returns.iloc[:50, 3] = np.nan
    fitted = RobustCovariance().fit(returns)
    assert_allclose(fitted.covariance_, sf.robust_covariance(returns))
    assert list(fitted.feature_names_in_) == list(returns) and np.isfinite(
        fitted.score(returns[50:])
    )
