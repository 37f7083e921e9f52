"""A signal far above its noise is neither taken for noise nor counted more than once."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import load_iris

import spectrode_fast as sf
from benchmarks.planted import autoregression

from ..common import gaussian

pytestmark = pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")


def waves(n, rank):
    return np.cos(np.outer(np.linspace(0, np.pi, n), np.arange(1, rank + 1)))


def steps(n, rank):
    return np.eye(rank + 1)[np.arange(n) * (rank + 1) // n, :rank]


def unrelated(n, rank):
    return gaussian(n, rank, 100)


def dense(rank, p):
    return gaussian(rank, p, 101)


def in_groups(rank, p):
    return (np.arange(p) % rank == np.arange(rank)[:, None]) * np.linspace(0.5, 1.5, p)


@settings(max_examples=60)
@given(
    n=st.integers(100, 1000),
    p=st.integers(12, 60),
    rank=st.integers(1, 3),
    log_strength=st.floats(0, 3),
    scores=st.sampled_from([waves, steps, unrelated]),
    loadings=st.sampled_from([dense, in_groups]),
    rho=st.sampled_from([0, 0.5]),
)
def test_denoising_does_no_harm_at_any_strength(n, p, rank, log_strength, scores, loadings, rho):
    signal = 10**log_strength * scores(n, rank) @ loadings(rank, p)
    noise = autoregression(gaussian(n, p), rho)
    error = sf.denoise(signal + noise) - signal
    assert np.mean(error**2) <= 1.001 * np.mean(noise**2)


@pytest.mark.parametrize("scores", [waves, steps])
@pytest.mark.parametrize("rho", [0, 0.5])
def test_a_slow_signal_is_not_autocorrelated_noise(scores, rho):
    signal = 10 * scores(300, 2) @ dense(2, 10)
    tables = [signal + autoregression(gaussian(300, 10, seed), rho) for seed in range(20)]
    assert sum(sf.count_components(X).rank == 2 for X in tables) >= 17
    assert np.mean((sf.denoise(tables[0], rank=2) - signal) ** 2) < 0.5


def test_slow_noise_is_not_a_signal():
    tables = [autoregression(gaussian(800, 100, seed), 0.99)[500:] for seed in range(10)]
    assert sum(sf.count_components(X).rank == 0 for X in tables) >= 9


def test_rows_that_are_sorted_by_class():
    X = load_iris().data
    shuffled = np.random.default_rng(0).permutation(X)
    count = sf.count_components(X)
    expected = sf.count_components(shuffled)
    assert count.rank == expected.rank
    assert count.explained == pytest.approx(expected.explained, abs=0.05)


@pytest.mark.parametrize(("n", "p", "rank"), [(1000, 10, 3), (10_000, 10, 2), (10_000, 20, 3)])
def test_the_error_of_the_scaling_makes_no_component_in_a_tall_table(n, p, rank):
    signal = 10 * unrelated(n, rank) @ dense(rank, p)
    ranks = [sf.count_components(signal + gaussian(n, p, seed)).rank for seed in range(20)]
    assert ranks.count(rank) >= 18


@pytest.mark.parametrize("n_others", [0, 10])
def test_columns_that_nearly_agree_are_a_component(n_others):
    signal = np.zeros((300, 16 + n_others))
    signal[:, :16] = 1000 * unrelated(300, 2) @ in_groups(2, 16)
    assert sf.count_components(signal + gaussian(*signal.shape)).rank == 2


def test_rows_near_the_mean_keep_their_signal():
    loadings = np.array([[2, 1, 1, 1, 0.5, 0.5, 0.05, 0.02, 0.02, 0.01]])
    signal = 50 * unrelated(5000, 1) @ loadings
    noise = np.random.default_rng(0).standard_t(5, signal.shape)
    # Projecting on the true loadings would leave a tenth of the noise.
    assert np.mean((sf.denoise(signal + noise) - signal) ** 2) < 0.12 * np.mean(noise**2)


@pytest.mark.parametrize("rho", [0.05, 0.5])
def test_outlying_rows_are_not_a_slow_signal(rho):
    signal = unrelated(300, 3) @ dense(3, 60)
    noise = autoregression(gaussian(300, 60), rho)
    noise[[50, 150, 250]] *= np.array([[30], [20], [12]])
    assert np.mean((sf.denoise(signal + noise) - signal) ** 2) < 0.05 * np.mean(noise**2)


@pytest.mark.parametrize("labels", ["alternating", "shuffled"])
def test_two_classes_in_any_order_are_not_autocorrelated_noise(labels):
    for seed in range(30):
        signs = np.resize([-1.0, 1.0], (50, 1))
        if labels == "shuffled":
            signs = np.random.default_rng(seed).permutation(signs)
        signal = 30 * signs @ dense(1, 15)
        assert np.mean((sf.denoise(signal + gaussian(50, 15, seed)) - signal) ** 2) < 0.5
