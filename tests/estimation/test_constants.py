"""Each constant of the robust estimator is needed: some figure is clearly worse without it.

A figure is a function that runs an estimator on one kind of data, and returns a number for which
lower is better. docs/estimation.md lists the constants, with their origins.
"""

import warnings
from functools import partial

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
    error_on_tight_classes,
    error_on_trends,
    errors_from_the_sample,
    frozen_weight,
    gain_on_a_band,
    gain_on_a_drift_under_noise,
    gain_under_one_strong_source,
    market,
    rare_code,
    risk,
    skewed,
    slow_signals,
    steep,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def log_error(actual, expected):
    return abs(np.log(actual / expected)).max()


def excess_loss(spectrum, fault, *, p, n):
    """Return the loss on spoilt rows beyond that of `shrink_covariance` on the clean ones."""
    return relative_losses(spectrum, fault, p, n, trials=4, names=["ours"])["ours"] - 1


def stale_weight(*, n_moves, market_factor=1.0, unit=0.01):
    """Return the weight of a stale stock in the portfolio of minimum variance."""
    returns = gaussian(60, 20) + market_factor * gaussian(60, 1, seed=1)
    returns[n_moves:, 4] = 0.0
    returns[:, 4] *= unit
    return abs(minimum_variance(sf.robust_covariance(returns))[4])


def late_risk(*, n_values, n_late):
    """Return the worst excess risk in six markets, of which `n_late` stocks were listed late."""
    markets = [market(60, 40, seed) for seed in range(0, 12, 2)]
    for returns in markets:
        returns[:-n_values, :n_late] = np.nan
    return max(risk(returns) for returns in markets) - 1


def twin_collapse(*, n, p, n_pairs, distance, from_matrix=False):
    """Return -log of the least eigenvalue, which should be 1, when some rows nearly repeat."""
    X = gaussian(n, p)
    X[:n_pairs] = distance * X[:n_pairs] + np.sqrt(1 - distance**2) * X[-n_pairs:]
    estimate = sf.shrink_matrix(np.cov(X.T), n - 1) if from_matrix else sf.shrink_covariance(X)
    return -np.log(max(np.linalg.eigvalsh(estimate)[0], 1e-30))


def skewed_means():
    """Return the greatest error, where many means are each biased by little beyond chance."""
    table = skewed(seed=0, n_normal=20, n_lognormal=20, correlation=0.3, n_samples=200)
    error_of_means, _, _ = errors_from_the_sample(table)
    return error_of_means


def skewed_variances():
    table = skewed(seed=0, n_normal=5, n_lognormal=3, correlation=0.3)
    _, error_of_variances, _ = errors_from_the_sample(table)
    return error_of_variances


def skewed_correlations():
    table = skewed(seed=0, n_normal=2, n_lognormal=5, correlation=0.6)
    _, _, error_of_correlations = errors_from_the_sample(table)
    return error_of_correlations


def student_rows(n, p, *, dof):
    return gaussian(n, p) / np.sqrt(np.random.default_rng(1).chisquare(dof, (n, 1)) / dof)


def weight_of_a_holiday():
    X = student_rows(100, 50, dof=4)
    X[0] = 0.0
    return sf.RobustShrinkage(assume_centered=True).fit(X).row_weights_[0]


def typical_size(*, n_outliers):
    """Return the error of the trace, against that of the rows that are not outliers."""
    X = gaussian(400, 5)
    X[:n_outliers] *= 20
    return log_error(sf.robust_covariance(X, size="typical").trace(), X[n_outliers:].var() * 5)


def short_column(*, n_values, unit=1.0, correlation=0.0):
    """Return the error in the variance of a short column, given the other columns."""
    X = gaussian(200, 10)
    X[:, 0] = unit * (correlation * X[:, 1] + np.sqrt(1 - correlation**2) * X[:, 0])
    X[:-n_values, 0] = np.nan
    precision = np.linalg.inv(sf.robust_covariance(X))
    return log_error(1 / precision[0, 0], unit**2 * (1 - correlation**2))


def many_gaps():
    """Return the greatest error of an entry, when 38% of the values are missing."""
    covariance = 0.9 ** abs(np.arange(6)[:, None] - np.arange(6))
    X = gaussian(3000, 6) @ np.linalg.cholesky(covariance).T
    X[gaussian(3000, 6, seed=1) > 0.3] = np.nan
    return abs(sf.robust_covariance(X) - covariance).max()


def warnings_on_stationary_levels():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sf.robust_covariance(100 + lfilter([1], [1, -0.7], gaussian(300, 10), axis=0))
    return len(caught)


def constant_variance(*, level, decades):
    """Return the variance of a constant column, beside columns whose units span some decades."""
    X = (5 + gaussian(50, 6)) * np.logspace(1, 1 + decades, 6)
    return sf.robust_covariance(np.insert(X, 0, level, axis=1))[0, 0]


def rare_event_variance():
    """Return the error in the variance of a column that is 1 or -1 in every 25th row."""
    X = np.column_stack([market(100, 5, seed=0), np.arange(100) % 25 == 0])
    X[:, 5] *= np.sign(gaussian(100, 1, seed=3)[:, 0])
    return log_error(sf.robust_covariance(np.tile(X, (30, 1)))[5, 5], 1 / 25)


def column_in_other_units():
    X = gaussian(20, 500)
    X[:, 0] *= 10
    return log_error(sf.robust_covariance(X)[0, 0], X[:, 0].var(ddof=1))


def short_column_beside_a_wild_cell():
    X = gaussian(100, 10)
    X[0, 0] = 1e4
    X[:-20, 1] = np.nan
    return log_error(sf.robust_covariance(X)[1, 1], 1)


def short_column_among_many():
    """Return the mean error in the variance of a short column that is a little unlike the rest."""
    unit = 1.3
    errors = []
    for seed in range(3):
        X = gaussian(200, 150, seed)
        X[:-40, 0] = np.nan
        X[:, 0] *= unit
        errors.append(log_error(sf.robust_covariance(X)[0, 0], unit**2))
    return np.mean(errors)


def variances_beside_an_odd_column():
    """Return the scatter of log variances that should be equal."""
    X = student_rows(5000, 100, dof=5)
    X[:, 0] = np.sign(X[:, 0])
    return np.log(sf.robust_covariance(X).diagonal()[1:]).std()


def volatility_of_stocks():
    return volatility(
        stock_returns().to_numpy()[4000:6000], sf.robust_covariance, window=1000, hold=100
    )


def loss_under_one_strong_source():
    return -gain_under_one_strong_source(4)


def loss_on_a_band():
    return -gain_on_a_band(seed=0, n_samples=32, lowest_hertz=8)


def change_from_sort_keys():
    """Return how much "auto" changes, where two of ten columns order the rows."""
    X = gaussian(200, 10)
    X[:, :2] = np.sort(X[:, :2], axis=0)
    return abs(sf.robust_covariance(X) - sf.robust_covariance(X, autocorrelation=0)).max()


def variance_of_a_code_among_mixed_units():
    return log_error(sf.robust_covariance(rare_code(decades=6))[-1, -1], 0.01)


def unremarked_rises():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sf.robust_covariance(rare_code(decades=0))
    return 1 - len(caught)


def loss_on_slow_rows(*, n, rho):
    """Return the held-out log likelihood that is lost against scaled Ledoit-Wolf."""
    X = slow_signals(0, n + 200, rho)
    return -gain_over_scaled_ledoit_wolf(X[:n], X[n:])


def variances_of_a_long_drifting_table():
    X = skewed(0, 3, 4, 0.3, 6000)
    _, error_of_variances, _ = errors_from_the_sample(
        X + 0.1 * gaussian(*X.shape, 2).cumsum(axis=0)
    )
    return error_of_variances


def error_on_autocorrelated_rows():
    X = lfilter([0.6], [1, -0.8], gaussian(250, 50), axis=0)[50:]  # AR(1), of variance 1
    return np.linalg.norm(sf.robust_covariance(X) - np.eye(50))


def fit_awkward(seed, n, p):
    X, weights, assume_centered = awkward(seed, n, p)
    return sf.RobustShrinkage(assume_centered=assume_centered).fit(X, sample_weight=weights)


def unsettled_fits(*, seeds, n, p):
    return sum(not fit_awkward(seed, n, p).converged_ for seed in seeds)


def rounds_on_sparse_columns():
    return fit_awkward(seed=239, n=20, p=8).n_iter_


def log_condition(X):
    return np.log10(np.linalg.cond(sf.robust_covariance(X)))


def sum_in_single_precision():
    X = gaussian(100, 5).astype(np.float32)
    return log_condition(np.column_stack([X, X.sum(axis=1)]))


def nearly_one_column():
    return log_condition(gaussian(600, 1) + 7e-6 * gaussian(600, 200, seed=1))


def false_twins():
    """Return in how many of 20 independent tables the search for twins changes the estimate."""
    count = 0
    for seed in range(20):
        X = gaussian(20, 15, seed)
        with_search = sf.shrink_covariance(X)
        without_search = sf.shrink_covariance(X, autocorrelation=0)
        count += not np.allclose(with_search, without_search)
    return count


def twins_under_a_steep_spectrum():
    """Return how far three twins change the median eigenvalue."""
    X = steep(0)
    X[:3] = X[-3:] + 0.1 * X[:3]
    with_twins = np.median(np.linalg.eigvalsh(sf.shrink_covariance(X)))
    without_twins = np.median(np.linalg.eigvalsh(sf.shrink_covariance(X[3:])))
    return log_error(with_twins, without_twins)


CLUSTERS = "clusters 1/3/10"
# The constant, a value that undoes it, a figure, and a bound that the figure exceeds only then.
CASES = [
    ("robust.outliers._LEAST_DOF", 0.0, weight_of_a_holiday, 6.3),
    (
        "robust.outliers._MOST_DOF",
        1e9,
        partial(excess_loss, "factors", "Gaussian", p=40, n=80),
        0.0,
    ),
    ("robust.outliers._SHORTEST", 1e-9, weight_of_a_holiday, 9),
    ("robust.outliers._OUTLYING", 0.0, partial(typical_size, n_outliers=0), 0.05),
    ("robust.outliers._OUTLYING", np.inf, partial(typical_size, n_outliers=20), 0.05),
    ("robust.columns._MOST_PULL", np.inf, column_in_other_units, 0.35),
    ("robust.columns._NOISE_FACTOR", 1.0, partial(excess_loss, CLUSTERS, "t(3)", p=40, n=80), 0.1),
    ("robust.columns._MOST_EXCESS", np.inf, short_column_beside_a_wild_cell, 1),
    ("robust.rounds._FULL_STEPS", 30, rounds_on_sparse_columns, 15),
    ("robust.rounds._MOST_ROUNDS", 3, many_gaps, 0.06),
    ("robust.rounds._SETTLED", 1e-3, partial(unsettled_fits, seeds=range(30), n=20, p=8), 0.5),
    ("robust.rounds._EM_ERROR", 1.0, many_gaps, 0.038),
    ("robust.rounds._SINKING", 0.0, partial(unsettled_fits, seeds=[23], n=28, p=3), 0.5),
    ("robust.rounds.SINGLE_EPS", 2.0**-52, sum_in_single_precision, 4),
    ("robust.rounds._LEAST_EIGENVALUE", 0.0, nearly_one_column, 12.2),
    (
        "robust.consistency._CHANCE",
        1e-3,
        partial(excess_loss, CLUSTERS, "Gaussian", p=80, n=40),
        0.02,
    ),
    ("robust.consistency._CHANCE", 1e3, skewed_variances, 2.5),
    ("robust.consistency._CHANCE_TOGETHER", 1e3, skewed_means, 1.0),
    ("robust.consistency._MOST_SCORE", np.inf, variances_beside_an_odd_column, 0.002),
    ("robust.consistency._ROWS_PER_COLUMN", np.inf, skewed_correlations, 2.5),
    ("robust.consistency._CORRELATIONS_ALONE", 0.0, volatility_of_stocks, 0.1105),
    ("robust.consistency._COLUMNS_FOR_A_SCALE", 0.0, skewed_variances, 1.8),
    (
        "robust.consistency._COLUMNS_FOR_A_SCALE",
        np.inf,
        partial(excess_loss, CLUSTERS, "t(3)", p=80, n=40),
        0.025,
    ),
    ("robust.consistency._ONE_CELL", 0.0, skewed_variances, 2.5),
    ("robust.long_and_short._LONG", 0.0, partial(short_column, n_values=10, unit=1e3), 0.5),
    ("robust.long_and_short._LONG", 1.0, many_gaps, 0.06),
    ("robust.long_and_short._BLOCK", np.inf, partial(late_risk, n_values=35, n_late=20), 0.3),
    (
        "robust.long_and_short._HALF_BELIEVED",
        0.0,
        partial(excess_loss, CLUSTERS, "late starts", p=80, n=40),
        0.12,
    ),
    ("robust.serial.LONG_RECORD", np.inf, variances_of_a_long_drifting_table, 2.6),
    ("robust.serial.LONG_RECORD", 0.0, error_on_autocorrelated_rows, 1.0),
    ("robust.short._OTHER_UNITS", 1e-300, partial(short_column, n_values=10, unit=1e-3), 0.5),
    ("robust.short._OTHER_UNITS", 1e3, partial(late_risk, n_values=3, n_late=20), 0.2),
    (
        "robust.short._FACTORS",
        np.ones(8),
        partial(short_column, n_values=40, correlation=0.99),
        1.5,
    ),
    ("robust.short._LOG_FACTOR_PRIOR", np.zeros(8), partial(short_column, n_values=5), 0.4),
    ("robust.short._MOST_PRIOR_ROWS", np.inf, short_column_among_many, 0.295),
    ("robust.short._LEAST_SPREAD", 0.0, short_column_among_many, 0.295),
    (
        "robust.stale._TIE_NOISE",
        0.0,
        partial(stale_weight, n_moves=5, market_factor=0.0, unit=1.0),
        0.22,
    ),
    ("robust.stale._FEW_MOVES", 1.0, partial(stale_weight, n_moves=1), 0.05),
    ("robust.stale._ENOUGH_MOVES", 0.1, partial(stale_weight, n_moves=1), 0.05),
    ("robust.stale._ENOUGH_MOVES", np.inf, rare_event_variance, 0.1),
    ("robust.stale._LEVEL_SHARE", 1e3, partial(constant_variance, level=1.0, decades=0), 0.1),
    ("robust.stale._LIKE_SPREAD", np.inf, partial(constant_variance, level=0.0, decades=4), 1),
    ("robust.stale._MIXED_SPREAD", 1e3, variance_of_a_code_among_mixed_units, 1),
    ("robust.stale._RUN_CHANCES", (1e-290, 1e-299), partial(frozen_weight, 0, n_moves=25), 0.1),
    ("robust.stale._REMARKED_RISE", 1e9, unremarked_rises, 0.5),
    ("robust.serial._SORT_KEYS", 1, change_from_sort_keys, 1e-9),
    ("robust.serial._SLOW_SIGNAL_LEAVES", 0.0, partial(error_on_trends, 0), 0.1),
    ("robust.serial._SLOW_SIGNAL_LEAVES", 1.0, error_on_autocorrelated_rows, 1.0),
    ("robust.serial._ROWS_PER_COMPONENT", 1000, partial(error_on_trends, 0), 0.1),
    ("robust.serial._LAGS_PER_RECORD", 1000, lambda: -gain_on_a_drift_under_noise(0), -20),
    ("robust.serial._SMOOTH", 1e-6, loss_on_a_band, 0.15),
    ("robust.serial._SMOOTH", 1e3, loss_under_one_strong_source, 0.15),
    ("robust.serial._LEADING", 0.0, loss_under_one_strong_source, 0.15),
    ("robust.serial._FOLDS", 2, partial(loss_on_slow_rows, n=120, rho=0.7), -0.2),
    ("robust.serial._MARGIN", 0.0, partial(loss_on_slow_rows, n=20, rho=0.8), -4.0),
    ("robust.serial._UNIT_ROOT", np.inf, warnings_on_stationary_levels, 0.5),
    ("twins._FEWEST_ROWS", 100, partial(twin_collapse, n=30, p=100, n_pairs=3, distance=0.4), 0.04),
    ("twins._FALSE_ALARMS", 10.0, false_twins, 0.5),
    (
        "twins._LEAST_COSINE",
        0.99,
        partial(twin_collapse, n=30, p=100, n_pairs=3, distance=0.4),
        0.04,
    ),
    ("twins._STEEP", 0.0, twins_under_a_steep_spectrum, 0.4),
    ("twins._WHITENED", 0.01, twins_under_a_steep_spectrum, 0.4),
    (
        "twins._ALWAYS_SEARCHED",
        0.0,
        partial(twin_collapse, n=45, p=32, n_pairs=12, distance=0.3),
        0.4,
    ),
    (
        "twins._SEARCHED_IF_SINGULAR",
        1.5,
        partial(twin_collapse, n=60, p=32, n_pairs=29, distance=0.001),
        0.4,
    ),
    (
        "twins._NEARLY_SINGULAR",
        0.0,
        partial(twin_collapse, n=60, p=32, n_pairs=29, distance=0.001),
        0.4,
    ),
    (
        "twins.MOST_LOST",
        0.05,
        partial(twin_collapse, n=30, p=100, n_pairs=3, distance=0.01, from_matrix=True),
        0.4,
    ),
    (
        "twins._LARGEST_GROUP",
        100,
        partial(error_on_tight_classes, "robust_covariance", 0, (20,) * 4, 80, 30),
        0.2,
    ),
    ("twins._EDGE_NOISE", 0.0, partial(excess_loss, "factors", "late starts", p=80, n=40), 0.01),
    (
        "twins._REFLECTION",
        0.0,
        partial(twin_collapse, n=30, p=100, n_pairs=6, distance=0.3, from_matrix=True),
        0.3,
    ),
]


@pytest.mark.parametrize(
    ("name", "value", "figure", "bound"), CASES, ids=[case[0] for case in CASES]
)
def test_a_figure_is_worse_without_the_constant(name, value, figure, bound, monkeypatch):
    assert figure() < bound
    monkeypatch.setattr(f"spectrode_fast._estimation.{name}", value)
    assert figure() > bound
