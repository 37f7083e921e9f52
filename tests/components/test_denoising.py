"""Denoising that does no harm, in bulk, and the level of white noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spectrode_fast as sf
from benchmarks.planted import harder_signals, planted, truncation_error

from ..common import gaussian

pytestmark = pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")


def stack_of(shape, field, seed=0):
    """Return 40 signals of rank 3, and those in noise of variance 4."""
    random = np.random.default_rng(seed)

    def normal(*size):
        parts = [1, 0] if field == "real" else np.array([1, 1j]) / 2**0.5
        return random.standard_normal((40, *size, 2)) @ parts

    signal = 2 * normal(shape[0], 3) @ normal(3, shape[1])
    return signal, signal + 2 * normal(*shape)


def test_it_beats_the_best_truncation():
    for name, (signal, X, noise) in harder_signals(np.random.default_rng(0)).items():
        error = np.sum((sf.denoise(X, noise=noise) - signal) ** 2)
        assert error < truncation_error(signal, X), name


@pytest.mark.parametrize(("odd", "is_signal"), [(1, True), (10, True), (24, False)])
def test_a_few_odd_columns_are_signal_and_many_are_noise(odd, is_signal):
    low = gaussian(300, 3, 1) @ gaussian(3, 60, 2)
    extra = 10 * gaussian(300, 60, 3) * (np.arange(60) < odd)
    signal = low + is_signal * extra
    X = low + extra + gaussian(300, 60)
    assert np.mean((sf.denoise(X) - signal) ** 2) < 0.4 * np.mean((X - signal) ** 2)


def test_counts_keep_what_varies_beyond_poisson_noise():
    random = np.random.default_rng(0)
    means = random.gamma(2, 10, (200, 50))
    counts = random.poisson(means)
    estimate = sf.denoise(counts, noise="poisson")
    assert estimate.min() >= 0 and np.std(estimate - means) < np.std(counts - means)


@pytest.mark.parametrize("noise", ["unequal", "white"])
def test_a_count_that_is_cut_short_keeps_the_rest(noise):
    X = planted("white", 200, 50, np.random.default_rng(0), [30] * 8)[1]
    with pytest.warns(sf.ModelWarning, match="nothing was removed"):
        assert_allclose(sf.denoise(X, noise=noise, max_rank=3), X, atol=1e-12)


def test_a_known_variance_finds_a_signal_of_full_rank():
    signal = 2 * gaussian(2000, 10, 1)
    deviations = np.linspace(1, 2, 10)
    X = signal + deviations * gaussian(2000, 10)
    wiener = 4 * deviations**2 / (4 + deviations**2)
    error = np.mean((sf.denoise(X, noise_variance=deviations**2) - signal) ** 2)
    assert error == pytest.approx(wiener.mean(), rel=0.05)


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("shape", [(50, 20), (20, 50)])
@pytest.mark.parametrize(
    "options",
    [{}, {"rank": 2}, {"noise_variance": 4}, {"assume_centered": True}, {"noise": "unequal"}],
)
def test_a_stack_is_its_matrices(options, shape, field):
    signal, X = (each[:8] for each in stack_of(shape, field))
    X[1] = 0
    X[2, 0, 0] = np.nan
    X[3, :5] = X[3, 5]
    X[4, :, 0] = 2 * X[4, :, 1]
    options = {"noise": "white"} | options
    denoised = sf.denoise(X.reshape(2, 4, *shape), workers=2, **options).reshape(X.shape)
    assert_allclose(denoised, [sf.denoise(each, **options) for each in X], atol=1e-9)
    assert "rank" in options or np.mean(abs(denoised - signal)[5:] ** 2) < 0.35 * 4


def test_a_stack_has_a_variance_for_each_matrix_and_warns_once(capsys):
    X = stack_of((30, 20), "real")[1]
    units = np.geomspace(1, 100, 40)
    denoised = sf.denoise(X * units[:, None, None], noise_variance=4 * units**2, progress=True)
    assert_allclose(denoised / units[:, None, None], sf.denoise(X, noise_variance=4), atol=1e-9)
    assert "40/40" in capsys.readouterr().err
    with pytest.warns(sf.ModelWarning, match="matrix 0 of the stack, and 39 more") as caught:
        sf.denoise(X, noise="white", max_rank=1)
    assert len(caught) == 1


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("shape", [(125, 30), (27, 60)])
def test_noise_level_agrees_with_the_count(shape, field):
    X = stack_of(shape, field)[1]
    values = np.linalg.eigvalsh(X.conj().swapaxes(1, 2) @ X / shape[0])
    level = sf.noise_level(np.roll(values, 5, axis=1).reshape(4, 10, -1), shape[0], field=field)
    assert level.variance.mean() == pytest.approx(4, rel=0.02)
    assert np.mean(level.rank == 3) >= 0.9
    single = sf.count_components(X[0], noise="white", assume_centered=True)
    assert level.rank[0, 0] == single.rank
    assert level.threshold[0, 0] == pytest.approx(single.threshold)
    assert level.variance[0, 0] == pytest.approx(single.noise_variance[0])


@pytest.mark.parametrize("field", ["real", "complex"])
def test_noise_level_has_its_level_when_the_variance_is_known(field):
    X = np.concatenate([np.subtract(*stack_of((40, 20), field, seed)) for seed in range(40)])
    values = np.linalg.eigvalsh(X.conj().swapaxes(1, 2) @ X / 40)
    level = sf.noise_level(values, 40, alpha=0.1, variance=4, field=field)
    assert np.mean(level.rank > 0) == pytest.approx(0.1, abs=0.025)


def test_noise_level_at_high_and_exact_ranks():
    X = gaussian(500, 35, 1) @ gaussian(35, 60, 2)
    exact = sf.noise_level(np.linalg.eigvalsh(X.T @ X / 500), 500)
    assert (exact.rank, exact.variance) == (35, 0)
    assert sf.noise_level(np.linalg.eigvalsh(np.cov((X + gaussian(500, 60)).T)), 499).rank == 35
    assert sf.noise_level(np.zeros((2, 5)), 9).rank.tolist() == [0, 0]


def bursts(random, shape=(400, 60)):
    """Return a baseline, and means that are 20 times that in 3% of the entries."""
    baseline = np.outer(random.lognormal(0, 0.3, shape[0]), random.lognormal(0.5, 0.5, shape[1]))
    return baseline, baseline * np.where(random.random(shape) < 0.03, 20, 1)


@pytest.mark.parametrize("transposed", [False, True])
def test_bursts_in_counts_are_kept_and_the_rest_is_smoothed(transposed):
    random = np.random.default_rng(0)
    baseline, means = (each.T if transposed else each for each in bursts(random))
    counts = random.poisson(means)
    errors = (sf.denoise(counts, noise="poisson") - means) ** 2
    raw_errors = (counts - means) ** 2
    is_burst = means > baseline
    assert errors[is_burst].sum() < 1.4 * raw_errors[is_burst].sum()
    assert errors[~is_burst].sum() < 0.6 * raw_errors[~is_burst].sum()


@pytest.mark.parametrize(("mean", "shape"), [(0.5, 0.2), (5, 2), (50, 50), (1e4, 1e4)])
def test_overdispersed_counts_come_near_the_exact_posterior(mean, shape):
    random = np.random.default_rng(0)
    means = random.gamma(shape, mean / shape, (1000, 40))
    counts = random.poisson(means)
    exact = mean * (shape + counts) / (shape + mean)
    error = np.mean((sf.denoise(counts, noise="poisson") - means) ** 2)
    assert error < 1.12 * np.mean((exact - means) ** 2)


@pytest.mark.parametrize("gap_share", [0, 0.1])
def test_poisson_counts_get_none_of_their_noise_back(gap_share):
    random = np.random.default_rng(0)
    means = 5 * bursts(random)[0]
    counts = random.poisson(means)
    margins = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    X = np.where(random.random(means.shape) < gap_share, np.nan, counts)
    error = np.mean((sf.denoise(X, noise="poisson", rank=0) - means) ** 2)
    assert error < (1.03 + 1.5 * gap_share) * np.mean((margins - means) ** 2)
