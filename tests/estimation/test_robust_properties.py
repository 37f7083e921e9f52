"""What holds for every table: each test states one property of the estimators."""

import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import butter, lfilter, sosfiltfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import spectrode_fast as sf
from benchmarks.spoilt import gain_over_scaled_ledoit_wolf, minimum_variance

from ..common import gaussian, rotation

pytestmark = pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
seeds = st.integers(0, 2**32)
few = settings(max_examples=settings().max_examples // 6)


def market(n_samples, n_assets, seed):
    """Return the returns of like stocks, whose covariance is 1 + I."""
    return gaussian(n_samples, n_assets, seed) + gaussian(n_samples, 1, seed + 1)


def risk(returns):
    weights = minimum_variance(sf.robust_covariance(returns))
    return np.sqrt(weights @ weights + 1)


@few
@given(seeds, st.integers(3, 50), st.integers(1, 20))
def test_little_data_earn_little_trust(seed, n_values, n_late):
    ratios = []
    for draw in range(3):
        returns = market(60, 40, seed + 2 * draw)
        returns[:-n_values, :n_late] = np.nan
        ratios.append(risk(returns) / risk(returns[:, n_late:]))
    assert np.mean(ratios) < 1.02


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_short_column_keeps_its_own_units(unit):
    X = gaussian(100, 10)
    X[:-10, 0] = np.nan
    X[:, 0] *= unit
    assert 0.5 < sf.robust_covariance(X)[0, 0] / np.nanvar(X[:, 0], ddof=1) < 2


def test_short_columns_with_many_values_reach_the_truth():
    true = 0.8 ** abs(np.arange(8)[:, None] - np.arange(8))
    X = gaussian(20_000, 8) @ np.linalg.cholesky(true).T + 1
    X[:16_000, 2:5] = X[:18_000, 7] = X[::7, 0] = np.nan
    model = sf.RobustShrinkage().fit(X)
    assert_allclose(model.covariance_, true, atol=0.06)
    assert_allclose(model.location_, 1, atol=0.05)


ESTIMATORS = {
    "robust": sf.robust_covariance,
    "plain": sf.shrink_covariance,
    "matrix": lambda X: sf.shrink_matrix(np.cov(X.T), len(X) - 1),
}


@pytest.mark.parametrize("name", ESTIMATORS)
@few
@given(seeds, st.integers(1, 3), st.floats(-12, 0), st.sampled_from([32, 100]))
def test_the_estimate_is_continuous_in_the_data(name, seed, n_pairs, log_distance, n_features):
    X = gaussian(30, n_features, seed)
    distance = 10**log_distance
    X[:n_pairs] = distance * X[:n_pairs] + np.sqrt(1 - distance**2) * X[n_pairs : 2 * n_pairs]
    with_twins, without = (
        np.median(np.linalg.eigvalsh(ESTIMATORS[name](rows))) for rows in (X, X[n_pairs:])
    )
    assert 1 / 1.5 < with_twins / without < 1.5


@pytest.mark.parametrize("name", ["robust", "plain"])
@pytest.mark.parametrize(("n_samples", "most"), [(4, 1.6), (5, 1.5)])
def test_twins_among_very_few_rows(name, n_samples, most):
    X = gaussian(n_samples, 50)
    X[1] = X[0].round(3)
    with_twins, without = (
        np.median(np.linalg.eigvalsh(ESTIMATORS[name](rows))) for rows in (X, X[1:])
    )
    assert 1 / most < with_twins / without < most


def steep(seed, n_samples=30, n_features=100):
    """Return rows whose population eigenvalues are k^-4, as those of spectra and curves are."""
    deviations = np.arange(1.0, n_features + 1) ** -2
    return gaussian(n_samples, n_features, seed) * deviations @ rotation(n_features)


@pytest.mark.parametrize("name", ["robust", "plain"])
@few
@given(seeds, st.integers(1, 3), st.floats(-4, -1))
def test_twins_under_a_steep_spectrum(name, seed, n_pairs, log_distance):
    X = steep(seed)
    X[:n_pairs] = X[-n_pairs:] + 10**log_distance * X[:n_pairs]
    with_twins, without = (
        np.median(np.linalg.eigvalsh(ESTIMATORS[name](rows))) for rows in (X, X[n_pairs:])
    )
    assert 1 / 1.5 < with_twins / without < 1.5


@pytest.mark.parametrize("name", ["robust", "plain"])
@pytest.mark.parametrize(("n_samples", "n_features"), [(20, 100), (25, 30)])
def test_every_row_measured_twice(name, n_samples, n_features):
    X = gaussian(n_samples, n_features)
    twice = np.repeat(X, 2, axis=0) + 1e-3 * gaussian(2 * n_samples, n_features, 1)
    found, expected = (np.linalg.eigvalsh(ESTIMATORS[name](rows)) for rows in (twice, X))
    assert_allclose(found, expected, rtol=0.15)


def skewed(seed, n_normal, n_lognormal, correlation, n_samples=5000):
    """Return normal columns, lognormal ones, and one of 0 and 1 with a mean of 0.05."""
    normal = np.sqrt(1 - correlation) * gaussian(n_samples, n_normal + n_lognormal + 1, seed)
    normal += np.sqrt(correlation) * gaussian(n_samples, 1, seed + 1)
    return np.column_stack(
        [normal[:, :n_normal], np.exp(normal[:, n_normal:-1]), normal[:, -1] > 1.645]
    )


def errors_from_the_sample(X):
    """Return the greatest distances of means, variances and correlations, in standard errors."""
    model = sf.RobustShrinkage().fit(X)
    standard = (X - X.mean(axis=0)) / X.std(axis=0)
    sample = np.corrcoef(X.T)
    x, y = standard[:, :, None], standard[:, None]
    noise = (x * y - sample * (x**2 + y**2) / 2).std(axis=0) + np.eye(len(sample))
    scale = np.sqrt(model.covariance_.diagonal())
    errors = [
        (model.location_ - X.mean(axis=0)) / X.std(axis=0),
        (scale**2 / X.var(axis=0) - 1) / (standard**2).std(axis=0),
        (model.covariance_ / np.outer(scale, scale) - sample) / noise,
    ]
    return np.array([abs(each).max() for each in errors]) * np.sqrt(len(X))


@few
@given(seeds, st.integers(1, 6), st.integers(0, 5), st.floats(0, 0.7))
def test_more_rows_bring_it_to_the_truth(seed, n_normal, n_lognormal, correlation):
    errors = errors_from_the_sample(skewed(seed, n_normal, n_lognormal, correlation))
    assert (errors < [2.5, 2.5, 4]).all()


@few
@given(seeds, st.integers(30, 1000), st.sampled_from([0.0, 0.15]))
def test_the_fit_accepts_its_own_rows(seed, n_samples, missing_share):
    """Skewed columns each move to the sample by their own amount, and their total must follow."""
    parts = np.exp(gaussian(n_samples, 6, seed) * np.linspace(0.2, 1.5, 6))
    parts[np.random.default_rng(seed).random(n_samples) < missing_share, 1] = np.nan
    X = np.column_stack([parts, parts[:, 1] + parts[:, 5], parts[:, 0] - parts[:, 4]])
    model = sf.RobustShrinkage().fit(X)
    assert np.median(model.mahalanobis(X)) < 1.5 * X.shape[1]
    assert (abs(model.location_ - np.nanmean(X, axis=0)) < 0.5 * np.nanstd(X, axis=0)).all()


@pytest.mark.parametrize("n_samples", [2000, 20_000])
def test_rare_events_keep_their_correlation(n_samples):
    X = gaussian(n_samples, 20)
    X[:, :2] = 0.0
    X[:: n_samples // 40, :2] = [1, 5] + gaussian(40, 2, 1) / 10
    found = sf.robust_covariance(X)
    assert found[0, 1] / np.sqrt(found[0, 0] * found[1, 1]) > 0.9  # the sample's is 0.99


def indicators(seed, n_samples):
    """Return correlated columns of 0 and 1, from common to rare."""
    return 1.0 * (market(n_samples, 6, seed) > [0.0, 0.4, 0.8, 1.8, 3.3, 4.0])


@pytest.mark.parametrize("missing_share", [0.1, 0.3])
@pytest.mark.parametrize("kind", ["indicators", "skewed"])
def test_gaps_do_not_lend_a_column_the_tails_of_others(kind, missing_share):
    X = indicators(0, 20_000) if kind == "indicators" else skewed(0, 5, 3, 0.0, 20_000)
    X[np.random.default_rng(5).random(X.shape) < missing_share] = np.nan
    variances = sf.robust_covariance(X).diagonal()
    # The rarest event occurs some 25 times, which gives its variance a standard error of 3e-4.
    assert_allclose(variances, np.nanvar(X, axis=0), rtol=0.05, atol=3e-4)


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_skewed_means_come_to_the_truth_despite_gaps(correlation):
    full = np.exp(
        np.sqrt(1 - correlation) * gaussian(20_000, 6) / 2
        + np.sqrt(correlation) * gaussian(20_000, 1, 1) / 2
    )
    X = np.where(np.random.default_rng(5).random(full.shape) < 0.3, np.nan, full)
    errors = sf.RobustShrinkage().fit(X).location_ - full.mean(axis=0)
    assert (abs(errors) < 2 * full.std(axis=0) / np.sqrt(0.7 * len(X))).all()


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_the_means_of_rare_events_come_to_the_truth_despite_gaps(seed):
    full = indicators(seed, 20_000)
    X = np.where(np.random.default_rng(5).random(full.shape) < 0.3, np.nan, full)
    errors = sf.RobustShrinkage().fit(X).location_ - full.mean(axis=0)
    assert (abs(errors) < 2 * full.std(axis=0) / np.sqrt(0.7 * len(X))).all()


def sorted_by_class(seed):
    """Return skewed columns whose scales differ among three classes, one class after another."""
    scales = np.exp(gaussian(3, 8, seed + 2) / 2).repeat(2000, axis=0)
    return (1 + skewed(seed, 3, 4, 0.3, 6000)) * scales + 3 * scales


@pytest.mark.parametrize("seed", range(3))
def test_a_sorted_table_comes_to_the_truth_too(seed):
    assert (errors_from_the_sample(sorted_by_class(seed)) < [2.6, 2.6, 7]).all()


def error_from_the_order(seed, n_samples, n_features, strength, n_classes):
    """Return how far the estimate moves when rows that are sorted by class are shuffled."""
    means = strength * gaussian(n_classes, n_features, seed + 1)
    X = means[np.arange(n_samples) * n_classes // n_samples] + gaussian(n_samples, n_features, seed)
    shuffled = sf.robust_covariance(np.random.default_rng(seed).permutation(X))
    return np.linalg.norm(sf.robust_covariance(X) - shuffled) / np.linalg.norm(shuffled)


@few
@given(seeds, st.integers(150, 400), st.integers(10, 120), st.floats(0.5, 30), st.integers(2, 4))
def test_a_few_sorted_classes_are_not_a_memory(seed, n_samples, n_features, strength, n_classes):
    assert error_from_the_order(seed, n_samples, n_features, strength, n_classes) < 0.05


@pytest.mark.parametrize("strength", [0.5, 1, 2, 30])
def test_the_order_moves_a_small_table_by_less_than_its_sampling_error(strength):
    errors = [error_from_the_order(seed, 50, 10, strength, 2 + seed % 3) for seed in range(30)]
    assert np.median(errors) < 1e-9
    assert max(errors) < np.sqrt(2 / 50)  # the relative error of a Gaussian sample's variance


def error_on_tight_classes(name, seed, sizes, n_features, strength):
    """Return how far the estimate is from the sample covariance, which the classes dominate."""
    labels = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = strength * gaussian(len(sizes), n_features, seed + 1)[labels]
    X += gaussian(*X.shape, seed)
    return np.linalg.norm(getattr(sf, name)(X) - np.cov(X.T)) / np.linalg.norm(np.cov(X.T))


@pytest.mark.parametrize("name", ["shrink_covariance", "robust_covariance"])
@pytest.mark.parametrize("sizes", [(20, 20, 20, 20), (45, 35)])
@pytest.mark.parametrize("n_features", [30, 80, 300])
@pytest.mark.parametrize("strength", [3, 30])
def test_tight_classes_are_not_twins(name, sizes, n_features, strength):
    assert error_on_tight_classes(name, 0, sizes, n_features, strength) < 0.2


def error_on_trends(seed):
    """Return the error, from the sample's covariance, of two strong waves in white noise."""
    waves = np.cos(np.outer(np.linspace(0, np.pi, 400), [1, 2]))
    X = 30 * waves @ gaussian(2, 40, seed + 1) + gaussian(400, 40, seed)
    return np.linalg.norm(sf.robust_covariance(X) - np.cov(X.T)) / np.linalg.norm(np.cov(X.T))


@pytest.mark.parametrize("seed", range(3))
def test_strong_trends_are_not_explained_away(seed):
    assert error_on_trends(seed) < 0.1


def gain_on_a_drift_under_noise(seed):
    slow = sosfiltfilt(butter(4, 1, fs=256, output="sos"), gaussian(3000, 64, seed), axis=0)
    X = slow / slow.std() + 0.08 * gaussian(3000, 64, seed + 1)
    return gain_over_scaled_ledoit_wolf(X[500:756], X[1000:2500])


@pytest.mark.parametrize("seed", range(3))
def test_a_drift_under_noise_is_not_taken_for_more_data(seed):
    assert gain_on_a_drift_under_noise(seed) > -0.15


def test_a_trend_with_late_starts_keeps_its_variances():
    slopes = 3 * gaussian(1, 60, 1)
    whole = np.linspace(-1.7, 1.7, 300)[:, None] * slopes + gaussian(300, 60)
    X = whole.copy()
    X[:150, ::4] = np.nan
    assert_allclose(sf.robust_covariance(X).diagonal(), whole.var(axis=0), rtol=0.3)


def slow_signals(seed, n_samples, rho):
    """Return 40 channels that mix smooth sources, as electrodes do."""
    sources = lfilter([1], [1, -2 * rho, rho**2], gaussian(n_samples + 100, 40, seed), axis=0)
    return sources[100:] / np.arange(1, 41) @ gaussian(40, 40, seed + 1)


@settings(max_examples=settings().max_examples // 15)
@given(seeds, st.integers(20, 120), st.floats(0.5, 0.95))
def test_dependent_rows_are_not_taken_for_more_data(seed, n_samples, rho):
    X = slow_signals(seed, n_samples + 200, rho)
    assert gain_over_scaled_ledoit_wolf(X[:n_samples], X[n_samples:]) > -0.15


def gain_on_a_band(seed, n_samples, lowest_hertz):
    """Return the gain on 32 channels at 256 Hz, of which a band of 4 Hz was kept."""
    band = butter(4, [lowest_hertz, lowest_hertz + 4], "bandpass", fs=256, output="sos")
    X = sosfiltfilt(band, gaussian(1000, 32, seed), axis=0)[200:] / np.arange(1, 33)
    X = X @ gaussian(32, 32, seed + 1)
    return gain_over_scaled_ledoit_wolf(X[:n_samples], X[n_samples:])


@settings(max_examples=settings().max_examples // 15)
@given(seeds, st.integers(16, 130), st.floats(4, 30))
def test_a_narrow_band_is_not_taken_for_more_data(seed, n_samples, lowest_hertz):
    assert gain_on_a_band(seed, n_samples, lowest_hertz) > -0.15


def gain_with_some_slow_columns(seed):
    X = gaussian(464, 60, seed)
    X[:, :15] = lfilter([1], [1, -0.98], X[:, :15], axis=0)
    return gain_over_scaled_ledoit_wolf(X[200:264], X[264:])


def test_slow_columns_are_seen_among_quick_ones():
    assert np.mean([gain_with_some_slow_columns(seed) for seed in range(4)]) > -0.15


def gain_under_one_strong_source(seed):
    X = slow_signals(seed, 216, 0.6)[:, :32]
    X += 10 * lfilter([1], [1, -0.7], gaussian(216, 1, seed + 2), axis=0)
    return gain_over_scaled_ledoit_wolf(X[:16], X[16:])


@pytest.mark.parametrize("seed", range(12))
def test_a_short_record_under_one_strong_source(seed):
    assert gain_under_one_strong_source(seed) > -0.15


def test_one_strong_source_seldom_hides_the_drift():
    assert sum(gain_under_one_strong_source(seed) < -0.15 for seed in range(100)) <= 3


@few
@given(seeds, st.integers(12, 80), st.integers(1, 40))
def test_auto_changes_nothing_on_independent_rows(seed, n_samples, n_features):
    X = market(n_samples, n_features, seed)
    assert np.array_equal(sf.robust_covariance(X), sf.robust_covariance(X, autocorrelation=0))


def test_a_given_autocorrelation_lowers_the_error():
    X = lfilter([0.6], [1, -0.8], gaussian(200, 50), axis=0)
    off, *allowed = (
        np.linalg.norm(sf.robust_covariance(X, autocorrelation=each) - np.eye(50))
        for each in (0, 0.8, 0.8 ** np.arange(1, 60), "estimate", "auto")
    )
    assert max(allowed) < off / 3


@few
@given(seeds, st.floats(0, 4), st.floats(0, 3), st.sampled_from([0, 5]), st.sampled_from([0, 1]))
@example(90, 1.0, 1.0, 0, 0)  # the other features move together by chance
def test_a_feature_that_is_constant_in_one_class(seed, log_unit, decades, offset, level):
    labels = np.arange(400) % 2
    others = (gaussian(400, 6, seed) + offset) * np.logspace(log_unit, log_unit + decades, 6)
    X = np.column_stack([others, level + labels * (2 + 0.1 * gaussian(400, 1, seed + 1)[:, 0])])
    ours, theirs = (
        LinearDiscriminantAnalysis("lsqr", **options)
        .fit(X[:200], labels[:200])
        .score(X[200:], labels[200:])
        for options in ({"covariance_estimator": sf.RobustShrinkage()}, {"shrinkage": "auto"})
    )
    assert ours >= theirs - 0.01


@few
@given(seeds, st.integers(0, 3), st.floats(-4, 4), st.floats(-3, -0.5))
def test_a_stale_stock_cannot_take_the_portfolio(seed, n_moves, log_unit, log_move):
    returns = market(60, 20, seed) * 10**log_unit
    returns[n_moves:, 4] = 0.0
    returns[:, 4] *= 10**log_move
    weight = minimum_variance(sf.RobustShrinkage().fit(returns).covariance_)[4]
    assert abs(weight) < [1e-9, 0.035, 0.08, 0.15][n_moves]  # an equal share is 0.05


def frozen_weight(seed, n_moves, *, newest_moves=False):
    """Return the weight of one stock in 20, whose price stood still for the rest of a year."""
    returns = market(250, 20, seed)
    returns[n_moves:, 4] = 0.0
    return minimum_variance(sf.robust_covariance(returns[::-1] if newest_moves else returns))[4]


@few
@given(seeds, st.integers(5, 200), st.booleans())
def test_a_frozen_price_cannot_take_the_portfolio(seed, n_moves, newest_moves):
    assert abs(frozen_weight(seed, n_moves, newest_moves=newest_moves)) < 0.12  # of a fair 0.05


def rare_code(*, decades):
    """Return like stocks in units that span some decades, and a code that is 1 or -1 ten times."""
    X = np.column_stack([market(1000, 10, 0) * np.logspace(0, decades, 10), np.zeros(1000)])
    X[::100, -1] = [1, -1] * 5
    return X


def test_a_rare_code_is_not_silently_taken_for_a_stale_price():
    with pytest.warns(sf.ModelWarning, match="column 10. That was taken for a stale price"):
        sf.robust_covariance(rare_code(decades=0))
    assert sf.robust_covariance(rare_code(decades=6))[-1, -1] == pytest.approx(0.01, rel=0.9)


@few
@given(seeds, st.integers(1, 5), st.floats(0, 20))
def test_the_typical_size_leaves_outliers_out(seed, n_outliers, mean):
    clean = mean + market(100, 30, seed)
    X = np.vstack([clean, 30 * (mean + market(n_outliers, 30, seed + 2))])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        typical = sf.robust_covariance(X, size="typical")
        expected = sf.robust_covariance(clean)
    assert np.linalg.norm(typical - expected) < 0.1 * np.linalg.norm(expected)
    assert_allclose(sf.robust_covariance(clean, size="typical"), expected, rtol=0.1, atol=0.02)
    with pytest.warns(sf.ModelWarning, match="size='typical'"):
        assert sf.robust_covariance(X).trace() > 2 * typical.trace()


@pytest.mark.parametrize("seed", range(3))
def test_the_typical_size_where_some_rows_lie_near_a_plane(seed):
    plane = np.sign(gaussian(200, 2, seed)) @ gaussian(2, 30, seed + 1) / np.sqrt(2)
    scattered = np.linspace(0, 1, 200)[:, None] ** 2
    clean = np.sqrt(1 - scattered**2) * plane + scattered * gaussian(200, 30, seed + 2)
    X = clean * np.where(np.arange(200) < 10, 10, 1)[:, None]
    found = sf.robust_covariance(X, size="typical", autocorrelation=0)
    assert found.trace() == pytest.approx(np.cov(clean.T).trace(), rel=0.1)


def test_the_typical_size_where_a_column_has_values_only_in_outliers():
    X = gaussian(100, 10)
    X[:2] *= 30
    X[2:, 0] = np.nan
    assert np.linalg.eigvalsh(sf.robust_covariance(X, size="typical"))[0] > 0


def test_the_typical_size_where_most_columns_move_only_in_outliers():
    X = np.zeros((100, 6))
    X[:40, :1] = gaussian(40, 1)
    X[:3, 1:] = 100 * gaussian(3, 5, 1)
    found = sf.robust_covariance(X, size="typical")
    assert found[0, 0] == pytest.approx(X[3:, 0].var(), rel=0.5)
    assert np.linalg.eigvalsh(found)[0] > 0


@pytest.mark.parametrize("n_samples", [40, 1000])
def test_prices_get_a_warning(n_samples):
    prices = 100 * np.exp(0.01 * market(n_samples, 10, 0).cumsum(axis=0))
    with pytest.warns(sf.ModelWarning, match="prices.*returns"):
        sf.robust_covariance(prices)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sf.robust_covariance(prices, autocorrelation="estimate")
        sf.robust_covariance(100 + lfilter([1], [1, -0.7], gaussian(300, 10), axis=0))
