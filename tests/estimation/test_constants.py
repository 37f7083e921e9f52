"""Each constant of the robust estimator is needed: some figure is clearly worse without it."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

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
from .test_robust_properties import (
    errors_from_the_sample,
    gain_under_one_strong_source,
    market,
    risk,
    skewed,
    slow_signals,
    sorted_by_class,
    steep,
)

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


def dummy_variance():
    X = np.column_stack([market(100, 5, 0), np.arange(100) % 25 == 0])
    X[:, 5] *= np.sign(gaussian(100, 1, 3)[:, 0])
    return log_error(sf.robust_covariance(np.tile(X, (30, 1)))[5, 5], 0.04)


def column_in_other_units():
    X = gaussian(20, 500)
    X[:, 0] *= 10
    return log_error(sf.robust_covariance(X)[0, 0], X[:, 0].var(ddof=1))


def short_column_beside_a_wild_cell():
    X = gaussian(100, 10)
    X[0, 0] = 1e4
    X[:-20, 1] = np.nan
    return log_error(sf.robust_covariance(X)[1, 1], 1)


def short_column_among_many(n_values, unit):
    def figure():
        errors = []
        for seed in range(3):
            X = gaussian(200, 150, seed)
            X[:-n_values, 0] = np.nan
            X[:, 0] *= unit
            errors.append(log_error(sf.robust_covariance(X)[0, 0], unit**2))
        return np.mean(errors)

    return figure


def variances_beside_an_odd_column():
    X = gaussian(5000, 100) / np.sqrt(np.random.default_rng(1).chisquare(5, (5000, 1)) / 5)
    X[:, 0] = np.sign(X[:, 0])
    return np.log(sf.robust_covariance(X).diagonal()[1:]).std()


def stocks():
    return volatility(stock_returns().to_numpy()[4000:6000], sf.robust_covariance, 1000, 100)


def slow_rows(n_samples, rho):
    def figure():
        X = slow_signals(0, n_samples + 200, rho)
        return -gain_over_scaled_ledoit_wolf(X[:n_samples], X[n_samples:])

    return figure


def variances_of_a_sorted_table():
    return errors_from_the_sample(sorted_by_class(0))[1]


def error_on_autocorrelated_rows():
    X = lfilter([0.6], [1, -0.8], gaussian(250, 50), axis=0)[50:]
    return np.linalg.norm(sf.robust_covariance(X) - np.eye(50))


def unsettled(*cases):
    def figure():
        count = 0
        for case in cases:
            X, weights, centred = awkward(*case)
            model = sf.RobustShrinkage(assume_centered=centred).fit(X, sample_weight=weights)
            count += not model.converged_
        return count

    return figure


def rounds_on_sparse_columns():
    X, weights, centred = awkward(239, 20, 8)
    return sf.RobustShrinkage(assume_centered=centred).fit(X, sample_weight=weights).n_iter_


def condition(X):
    return np.log10(np.linalg.cond(sf.robust_covariance(X)))


def sum_in_single_precision():
    X = gaussian(100, 5).astype(np.float32)
    return condition(np.column_stack([X, X.sum(axis=1)]))


def nearly_one_column():
    return condition(gaussian(600, 1) + 7e-6 * gaussian(600, 200, 1))


def false_twins():
    draws = [gaussian(20, 15, seed) for seed in range(20)]
    fits = [(sf.shrink_covariance(X), sf.shrink_covariance(X, autocorrelation=0)) for X in draws]
    return sum(not np.allclose(*pair) for pair in fits)


def twins_under_a_steep_spectrum():
    X = steep(0)
    X[:3] = X[-3:] + 0.1 * X[:3]
    return log_error(*(np.median(np.linalg.eigvalsh(sf.shrink_covariance(x))) for x in (X, X[3:])))


CLUSTERS = "clusters 1/3/10"
# The constant, a value that undoes it, a figure, and a bound that the figure then exceeds.
CASES = [
    ("robust.outliers._LEAST_FREEDOM", 0.0, weight_of_a_holiday, 6.3),
    ("robust.outliers._MOST_FREEDOM", 1e9, loss("factors", "Gaussian", 40, 80), 0.0),
    ("robust.outliers._SHORTEST", 1e-9, weight_of_a_holiday, 9),
    ("robust.outliers._OUTLYING", 0.0, typical_size(0), 0.05),
    ("robust.outliers._OUTLYING", np.inf, typical_size(20), 0.05),
    ("robust.columns._MOST_PULL", np.inf, column_in_other_units, 0.35),
    ("robust.columns._NOISE_FACTOR", 1.0, loss(CLUSTERS, "t(3)", 40, 80), 0.1),
    ("robust.columns._MOST_EXCESS", np.inf, short_column_beside_a_wild_cell, 1),
    ("robust.rounds._FULL_STEPS", 30, rounds_on_sparse_columns, 15),
    ("robust.rounds._MOST_ROUNDS", 3, many_gaps, 0.06),
    ("robust.rounds._SETTLED", 1e-3, unsettled(*((seed, 20, 8) for seed in range(30))), 0.5),
    ("robust.rounds._EM_ERROR", 1.0, many_gaps, 0.038),
    ("robust.rounds._SINKING", 0.0, unsettled((23, 28, 3)), 0.5),
    ("robust.rounds._SINGLE_EPS", 2.0**-52, sum_in_single_precision, 4),
    ("robust.rounds._LEAST_EIGENVALUE", 0.0, nearly_one_column, 12.2),
    ("robust.consistency._CHANCE", 1e-3, loss(CLUSTERS, "Gaussian", 80, 40), 0.02),
    ("robust.consistency._CHANCE", 1e3, skew(1, 5, 3, 0.3), 2.5),
    ("robust.consistency._CHANCE_TOGETHER", 1e3, skew(0, 5, 3, 0.3), 2.5),
    ("robust.consistency._MOST_SCORE", np.inf, variances_beside_an_odd_column, 0.002),
    ("robust.consistency._ROWS_PER_COLUMN", np.inf, skew(2, 2, 5, 0.6), 2.5),
    ("robust.consistency._CORRELATIONS_ALONE", 0.0, stocks, 0.1105),
    ("robust.consistency._COLUMNS_FOR_A_SCALE", 0.0, skew(1, 5, 3, 0.3), 1.8),
    ("robust.consistency._COLUMNS_FOR_A_SCALE", np.inf, loss(CLUSTERS, "t(3)", 80, 40), 0.025),
    ("robust.consistency._ONE_CELL", 0.0, skew(1, 5, 3, 0.3), 2.5),
    ("robust.long_and_short._LONG", 0.0, short_column(10, 1e3), 0.5),
    ("robust.long_and_short._LONG", 1.0, many_gaps, 0.06),
    ("robust.long_and_short._BLOCK", np.inf, late_risk(35, 20), 0.3),
    ("robust.long_and_short._HALF_BELIEVED", 0.0, loss(CLUSTERS, "late starts", 80, 40), 0.12),
    ("robust.serial.LONG_RECORD", np.inf, variances_of_a_sorted_table, 2.6),
    ("robust.serial.LONG_RECORD", 0.0, error_on_autocorrelated_rows, 1.0),
    ("robust.short._OTHER_UNITS", 1e-300, short_column(10, 1e-3), 0.5),
    ("robust.short._OTHER_UNITS", 1e3, late_risk(3, 20), 0.2),
    ("robust.short._FACTORS", np.ones(8), short_column(40, copy=0.99), 1.5),
    ("robust.short._LOG_FACTOR_PRIOR", np.zeros(8), short_column(5), 0.4),
    ("robust.short._MOST_PRIOR_ROWS", np.inf, short_column_among_many(40, 1.3), 0.295),
    ("robust.short._LEAST_SPREAD", 0.0, short_column_among_many(40, 1.3), 0.295),
    ("robust.stale._TIE_NOISE", 0.0, stale_weight(5, factor=0.0, size=1.0), 0.22),
    ("robust.stale._FEW_MOVES", 1.0, stale_weight(1), 0.05),
    ("robust.stale._ENOUGH_MOVES", 0.1, stale_weight(1), 0.05),
    ("robust.stale._ENOUGH_MOVES", np.inf, dummy_variance, 0.1),
    ("robust.stale._LEVEL_SHARE", 1e3, constant_column(1.0, 0), 0.1),
    ("robust.stale._LIKE_SPREAD", np.inf, constant_column(0.0, 4), 1),
    ("robust.serial._LEADING", 0.0, lambda: -gain_under_one_strong_source(4), 0.15),
    ("robust.serial._FOLDS", 2, slow_rows(120, 0.7), -0.2),
    ("robust.serial._MARGIN", 0.0, slow_rows(30, 0.85), 0.15),
    ("robust.serial._UNIT_ROOT", np.inf, warnings_on_stationary_levels, 0.5),
    ("twins._FEWEST_ROWS", 100, twins(30, 100, 3, 0.4), 0.04),
    ("twins._FALSE_ALARMS", 10.0, false_twins, 0.5),
    ("twins._LEAST_COSINE", 0.99, twins(30, 100, 3, 0.4), 0.04),
    ("twins._STEEP", 0.0, twins_under_a_steep_spectrum, 0.4),
    ("twins._WHITENED", 0.01, twins_under_a_steep_spectrum, 0.4),
    ("twins._ALWAYS_SEARCHED", 0.0, twins(45, 32, 12, 0.3), 0.4),
    ("twins._SEARCHED_IF_SINGULAR", 1.5, twins(60, 32, 29, 0.001), 0.4),
    ("twins._NEARLY_SINGULAR", 0.0, twins(60, 32, 29, 0.001), 0.4),
    ("twins.MOST_LOST", 0.05, twins(30, 100, 3, 0.01, from_matrix=True), 0.4),
    ("twins._EDGE_NOISE", 0.0, loss("factors", "late starts", 80, 40), 0.01),
    ("twins._REFLECTION", 0.0, twins(30, 100, 6, 0.3, from_matrix=True), 0.3),
]


@pytest.mark.parametrize(
    ("name", "value", "figure", "bound"), CASES, ids=[case[0] for case in CASES]
)
def test_a_figure_is_worse_without_the_constant(name, value, figure, bound, monkeypatch):
    assert figure() < bound
    monkeypatch.setattr(f"spectrode_fast._estimation.{name}", value)
    assert figure() > bound
