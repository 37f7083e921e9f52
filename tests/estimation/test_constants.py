"""Each constant of the robust estimator is needed: some figure is clearly worse without it."""

import importlib
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn import datasets

import spectrode_fast as sf
from benchmarks.spoilt import (
    gain_over_scaled_ledoit_wolf,
    minimum_variance,
    relative_losses,
    stock_returns,
    volatility,
)

from ..common import gaussian
from .test_robust import awkward
from .test_robust_properties import errors_from_the_sample, market, risk, skewed, slow_signals

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def log_error(found, wanted):
    return abs(np.log(found / wanted)).max()


def loss(kind, spoil, p, n):
    return lambda: relative_losses(kind, spoil, p, n, 4, ["ours"])["ours"] - 1


def stale_weight(n_moves, factor=1.0, size=0.01):
    def figure():
        returns = gaussian(60, 20) + factor * gaussian(60, 1, 1)
        returns[n_moves:, 4] = 0.0
        returns[:, 4] *= size
        return abs(minimum_variance(sf.robust_covariance(returns))[4])

    return figure


def late_risk(n_values, n_late):
    def figure():
        draws = [market(60, 40, seed) for seed in range(0, 12, 2)]
        for returns in draws:
            returns[:-n_values, :n_late] = np.nan
        return max(risk(returns) for returns in draws) - 1

    return figure


def twins(n_samples, n_features, n_pairs, distance, from_matrix=False):
    def figure():
        X = gaussian(n_samples, n_features)
        X[:n_pairs] = distance * X[:n_pairs] + np.sqrt(1 - distance**2) * X[-n_pairs:]
        found = sf.shrink_matrix(np.cov(X.T), n_samples - 1) if from_matrix else None
        values = np.linalg.eigvalsh(sf.shrink_covariance(X) if found is None else found)
        return -np.log(max(values[0], 1e-30))

    return figure


def skew(which, *arguments):
    return lambda: errors_from_the_sample(skewed(0, *arguments))[which]


def column_in_other_units():
    X = gaussian(20, 200)
    X[:, 0] *= 0.03
    return log_error(sf.robust_covariance(X)[0, 0], 0.03**2)


def columns_beside_a_wild_cell():
    X = gaussian(15, 30)
    X[0, 0] = 300
    return log_error(np.median(sf.robust_covariance(X).diagonal()), 1)


def weight_of_a_holiday():
    X = gaussian(100, 50) / np.sqrt(np.random.default_rng(1).chisquare(4, (100, 1)) / 4)
    X[0] = 0.0
    return sf.RobustShrinkage(assume_centered=True).fit(X).row_weights_[0]


def typical_size(n_outliers):
    def figure():
        X = gaussian(400, 5)
        X[:n_outliers] *= 20
        return log_error(sf.robust_covariance(X, size="typical").trace(), X[n_outliers:].var() * 5)

    return figure


def short_column(n_values, unit=1.0, copy=0.0):
    def figure():
        X = gaussian(200, 10)
        X[:, 0] = unit * (copy * X[:, 1] + np.sqrt(1 - copy**2) * X[:, 0])
        X[:-n_values, 0] = np.nan
        found = sf.robust_covariance(X)
        return log_error(1 / np.linalg.inv(found)[0, 0], unit**2 * (1 - copy**2))

    return figure


def many_gaps():
    true = 0.9 ** abs(np.arange(6)[:, None] - np.arange(6))
    X = gaussian(3000, 6) @ np.linalg.cholesky(true).T
    X[gaussian(3000, 6, 1) > 0.3] = np.nan
    return abs(sf.robust_covariance(X) - true).max()


def stocks():
    returns = stock_returns().to_numpy()[4000:5500]
    return volatility(returns, sf.robust_covariance, 500, 100) - 0.1


def split_stocks():
    returns = market(300, 20, 0)
    returns[[10, 100, 200], [0, 1, 2]] = -50
    return risk(returns) - 1


def correlations_on_wild_days():
    returns = market(250, 6, 0)
    returns[::12] += 4 * gaussian(21, 1, 5)
    found = sf.robust_covariance(returns)
    return abs(found[0, 1] / np.sqrt(found[0, 0] * found[1, 1]) - 0.5)


def slow_rows():
    X = slow_signals(0, 230, 0.85)
    return 5 - gain_over_scaled_ledoit_wolf(X[:30], X[30:])


def warnings_on_stationary_levels():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sf.robust_covariance(100 + lfilter([1], [1, -0.7], gaussian(300, 10), axis=0))
    return len(caught)


def constant_column(level, decades):
    def figure():
        X = (5 + gaussian(50, 6)) * np.logspace(1, 1 + decades, 6)
        return sf.robust_covariance(np.insert(X, 0, level, axis=1))[0, 0]

    return figure


def digits():
    X = np.random.default_rng(0).permutation(datasets.load_digits().data)
    return -sf.RobustShrinkage().fit(X[:60]).score(X[60:400]) / 64 - 2


def dummy_variance():
    X = np.column_stack([market(100, 5, 0), np.arange(100) % 25 == 0])
    X[:, 5] *= np.sign(gaussian(100, 1, 3)[:, 0])
    return log_error(sf.robust_covariance(np.tile(X, (30, 1)))[5, 5], 0.04)


def rounds_on_awkward_data():
    models = [sf.RobustShrinkage().fit(awkward(seed, 20, 8)[0]) for seed in range(60)]
    return sum(not model.converged_ for model in models)


def change_on_independent_rows():
    X = [gaussian(12, 30, seed) * np.geomspace(1, 5, 30) for seed in range(40)]
    fits = [(sf.shrink_covariance(x), sf.shrink_covariance(x, autocorrelation=0)) for x in X]
    return sum(not np.allclose(*pair) for pair in fits)


def decaying_spectrum(n_samples, n_features):
    def figure():
        true = np.arange(1.0, n_features + 1) ** -4
        X = gaussian(n_samples, n_features) * np.sqrt(true)
        sample = np.linalg.eigvalsh(X.T @ X / n_samples)
        return log_error(sf.estimate_spectrum(sample, n_samples).shrunk[-8], true[7])

    return figure


def without(monkeypatch, name, value):
    module, constant = name.rsplit(".", 1)
    monkeypatch.setattr(
        importlib.import_module(f"spectrode_fast._estimation.{module}"), constant, value
    )


# CASES
