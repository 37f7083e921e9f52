"""QuEST, its Jacobian and its inverse."""

import tracemalloc

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose

import spectrode_fast as sf

from ..common import sample_eigenvalues


def white_quest(p, n):
    """Integrate the Marchenko-Pastur quantiles, with x = 1 + gamma - 2 sqrt(gamma) cos(angle)."""
    gamma = mp.mpf(p) / n
    root, empty = mp.sqrt(gamma), max(p - n, 0)

    def count(angle):
        turn = mp.atan2((1 + root) * mp.sin(angle / 2), abs(1 - root) * mp.cos(angle / 2))
        mass = 2 * root * mp.sin(angle) + (1 + gamma) * angle - 2 * abs(1 - gamma) * turn
        return empty + p * mass / (2 * mp.pi * gamma)

    angles = [
        mp.findroot(lambda angle, k=k: count(angle) - k, (0, mp.pi), "bisect", tol=1e-30)
        for k in range(empty + 1, p)
    ]
    sums = [p * (a - mp.sin(2 * a) / 2) / mp.pi for a in [0, *angles, mp.pi]]
    return np.concatenate([np.zeros(empty), np.diff(sums).astype(float)])


@pytest.mark.parametrize(("p", "n"), [(1, 5), (2, 2), (30, 90), (40, 40), (40, 41), (50, 20)])
def test_against_marchenko_pastur(p, n):
    assert_allclose(sf.quest(np.full(p, 3.0), n), 3 * white_quest(p, n), rtol=1e-9)


def test_zeros_only_add_zeros():
    assert_allclose(sf.quest([1, 0, 1, 0, 1], 4), [0, 0, *white_quest(3, 4)], rtol=1e-9)
    assert sf.quest([0, 0], 3).tolist() == [0, 0]


def test_a_large_spike_does_not_leak_into_the_bulk():
    found = sf.quest([*np.ones(29), 1e15], 91)
    assert_allclose(found[:-1], white_quest(29, 90) * 90 / 91, rtol=1e-9)


SPECTRA = {
    "distinct": np.array([3, 1, 7, 2.5, 40, 0.2, 9, 1.1]),
    "tied": np.array([3.0, 1, 3, 10, 10, 1, 10, 3]),
    "a zero": np.array([3, 1, 0, 2.5, 4, 6, 9, 1.1]),
    "zeros": np.array([3.0, 0, 0, 2.5, 4, 0, 9, 1.1]),
}


@pytest.mark.parametrize("n", [3, 6.5, 8, 20, 5000])
@pytest.mark.parametrize("name", SPECTRA)
def test_jacobian_against_finite_differences(name, n):
    tau = SPECTRA[name]
    jacobian, values = sf.quest_jacobian(tau, n), sf.quest(tau, n)
    for j, step in enumerate(1e-5 * np.eye(tau.size)):
        ahead, further = sf.quest(tau + step, n), sf.quest(tau + 2 * step, n)
        assert_allclose(jacobian[:, j], (4 * ahead - further - 3 * values) / 2e-5, atol=1e-6)
    assert_allclose(jacobian @ tau, values, rtol=1e-9)
    assert_allclose(jacobian.sum(axis=0), 1, rtol=1e-9)


@pytest.mark.parametrize("n", [100, 400, 100_000])
def test_every_column_of_a_large_jacobian_keeps_the_trace(n):
    assert_allclose(sf.quest_jacobian(np.linspace(1, 10, 400), n).sum(axis=0), 1, rtol=1e-8)


@pytest.mark.parametrize("n", [60, 100, 400])
def test_inverse_of_noiseless_eigenvalues(n):
    tau = np.linspace(1, 10, 100)
    fit = sf.estimate_spectrum(sf.quest(tau, n), n)
    # A sample's would scatter by about 2/n, relatively. With p >= n, that fixes tau only loosely.
    ratios = sf.quest(fit.population, n)[-n:] / sf.quest(tau, n)[-n:]
    assert fit.converged and np.mean(abs(ratios - 1)) < 0.2 / n
    assert np.mean(abs(fit.population - tau)) < (0.01 if n > 100 else 0.5)


@pytest.mark.parametrize("n", [100, 200, 600])
def test_fit_is_consistent_with_itself(n):
    sample = sample_eigenvalues(np.repeat([1.0, 8.0], 100), n)
    fit = sf.estimate_spectrum(sample, n)
    assert fit.converged and np.array_equal(
        fit.shrunk, sf.estimate_spectrum(sample[::-1], n).shrunk
    )
    assert_allclose(fit.population[[50, 150]], [1, 8], rtol=0.35)
    assert (np.diff(fit.population) >= 0).all() and (np.diff(fit.shrunk) >= 0).all()
    assert_allclose([fit.population.sum(), fit.shrunk.sum()], sample.sum(), rtol=1e-9)
    assert fit.esd.psd == sf.PSD(fit.population) and fit.esd.gamma == 200 / n
    x = fit.esd.ppf(180.5 / 200)
    assert fit.shrunk[180] == pytest.approx(abs(fit.esd.companion_stieltjes(x)) ** -2 / x, rel=1e-3)
    assert_allclose(sf.estimate_spectrum(sample * 2.0**-400, n).shrunk, fit.shrunk * 2.0**-400)


@pytest.mark.parametrize(("count", "n"), [(1, 10), (1, 39), (10, 39), (30, 90), (50, 90)])
@pytest.mark.parametrize("spike", [1e4, 1e12])
def test_strong_factors_are_not_counted_twice_when_p_exceeds_n(count, n, spike):
    tau = np.where(np.arange(100) < count, spike, 1.0)
    fit = sf.estimate_spectrum(sample_eigenvalues(tau, n), n)
    assert fit.shrunk[-count - 1] < 4 and fit.shrunk[-count] > spike / 4


def test_says_when_it_has_not_converged():
    with pytest.warns(sf.AccuracyWarning, match="not converged"):
        fit = sf.estimate_spectrum(sample_eigenvalues(np.arange(1, 50), 80), 80, max_iter=3)
    assert not fit.converged and fit.iterations == 3


def test_rank_one_short_of_n_is_taken_as_centring():
    sample = sample_eigenvalues(np.ones(40), 19)
    assert np.array_equal(*(sf.estimate_spectrum(sample, n).shrunk for n in (19, 20)))
    sample[20] = 1e-16
    assert sf.estimate_spectrum(sample[20:], 20).shrunk[0] > 0.5


@pytest.mark.parametrize("function", [sf.quest, sf.quest_jacobian, sf.estimate_spectrum])
@pytest.mark.parametrize(
    ("values", "n", "message"),
    [
        ([], 5, "empty"),
        ([1, -1], 5, "non-negative"),
        ([1, np.nan], 5, "finite"),
        ([1], 0, "n must"),
    ],
)
def test_bad_input(function, values, n, message):
    with pytest.raises(ValueError, match=message):
        function(values, n)


def test_more_eigenvalues_than_samples_is_an_error():
    with pytest.raises(ValueError, match="more than n = 2"):
        sf.estimate_spectrum([1, 2, 3], 2)


def test_memory_is_linear_in_p():
    p = 10_000
    sample = sf.quest(np.linspace(1, 3, p), 2 * p)
    sf.estimate_spectrum([1, 2], 5)
    tracemalloc.start()
    try:
        with pytest.warns(sf.AccuracyWarning):
            sf.estimate_spectrum(sample, 2 * p, max_iter=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2000 * p


@pytest.mark.parametrize(
    "tau", [np.repeat([1.0, 30.0, 900.0], [2000, 995, 5]), 1 / np.arange(1, 3001)]
)
def test_a_large_fit_shrinks_as_the_true_law_does(tau):
    esd, sample = sf.spectrode(tau, 0.25), sf.quest(tau, 12_000)
    best = abs(esd.companion_stieltjes(sample)) ** -2 / sample
    assert_allclose(sf.estimate_spectrum(sample, 12_000).shrunk, best, rtol=0.02)


@pytest.mark.parametrize("seed", range(40))
def test_few_columns_under_rows_of_a_very_long_memory(seed):
    """A few rows hold most of the weight, as in a sorted table. The top root is easily lost."""
    random = np.random.default_rng(seed)
    rows = np.r_[np.full(29_900, 0.3), np.geomspace(0.3, random.uniform(200, 2000), 100)]
    sample = np.sort(np.r_[1e-3, random.uniform(0.04, 0.35, 5), 1.0])
    fit = sf.estimate_spectrum(sample, rows.size, row_spectrum=rows)
    assert fit.shrunk.sum() == pytest.approx(sample.sum()) and fit.shrunk.min() > 0
