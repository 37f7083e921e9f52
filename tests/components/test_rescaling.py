"""The rounds of rescaling and filling: what they survive, and the work that they take."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

import spectrode_fast as sf
from benchmarks.planted import autoregression, lognormal_rows, scattered_gaps
from spectrode_fast._components import blocks, harm, imputation, model, rescaling, search_state
from spectrode_fast._components.prepared import prepare

from ..common import gaussian

pytestmark = pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")


def low_rank(n, p, rank=3):
    return gaussian(n, rank, 1) @ gaussian(rank, p, 2)


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("code", [9999, -1e8])
def test_one_wild_entry_leaves_the_other_columns_alone(code, has_gaps):
    signal = low_rank(300, 20)
    clean = signal + gaussian(300, 20)
    if has_gaps:
        clean = scattered_gaps(clean, np.random.default_rng(0))
        clean[5, 1:4] = np.nan
    X = clean.copy()
    X[5, 0] = code
    count = sf.count_components(X)
    expected = sf.count_components(clean)
    assert (count.major, count.rank) == (expected.major, 3)
    assert_allclose(count.noise_variance[1:], expected.noise_variance[1:], rtol=0.2)
    errors = [np.mean((sf.denoise(each) - signal)[:, 1:] ** 2) for each in (X, clean)]
    assert errors[0] < 1.3 * errors[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_total_with_exceptions_leaves_the_other_columns_alone(seed):
    random = np.random.default_rng(seed)
    X = low_rank(600, 20) + gaussian(600, 20, seed + 3)
    exceptions = 3 * (random.random(600) < 0.01)
    X = np.column_stack([X, X[:, :3].sum(axis=1) + exceptions])
    assert np.median(sf.count_components(X).noise_variance[3:20]) < 1.5
    with_gaps = scattered_gaps(X, random)
    errors = (sf.denoise(with_gaps) - X) / X.std(axis=0)
    assert np.mean(errors[np.isnan(with_gaps)] ** 2) < 1  # which the columns' means would give


@pytest.mark.parametrize("seed", range(3))
def test_gaps_in_random_walks_do_not_hide_their_common_step(seed):
    steps = 2 * gaussian(800, 1, seed + 10) + gaussian(800, 6, seed)
    whole = steps.cumsum(axis=0)
    X = scattered_gaps(whole, np.random.default_rng(seed))
    count = sf.count_components(X)
    assert count.major == 1
    errors = (sf.denoise(X) - whole) / whole.std(axis=0)
    assert np.mean(errors[np.isnan(X)] ** 2) < 0.5
    # The fill itself is about as good as a line between the neighbours, which misses by a step.
    data = prepare(X, assume_centered=False)
    filled = data.restore(model.fit(data, model.Options()).rows)
    assert np.mean((filled - whole)[np.isnan(X)] ** 2) < np.var(steps)


@pytest.mark.parametrize("seed", range(3))
def test_one_slow_column_does_not_set_the_autocorrelation_of_all(seed):
    X = gaussian(150, 1, seed + 10) + gaussian(150, 4, seed)
    month = np.arange(150) // 30
    day = np.arange(150) % 30
    count = sf.count_components(np.column_stack([X, month, day]))
    assert count.major == 1
    assert_allclose(count.noise_variance[:4], 1, rtol=0.5)


@pytest.mark.parametrize("rho", [-0.6, 0.3, 0.95])
def test_interpolated_noise_is_the_conditional_mean(rho):
    noise = gaussian(30, 4)
    missing = np.random.default_rng(0).random(noise.shape) < 0.4
    missing[:3, 0] = missing[-2:, 0] = missing[0, 1] = True
    missing[:, 2] = False
    missing[missing.all(axis=1), 3] = False
    covariance = toeplitz(rho ** np.arange(30))
    expected = np.zeros_like(noise)
    for j, observed in enumerate(~missing.T):
        weights = np.linalg.solve(covariance[np.ix_(observed, observed)], noise[observed, j])
        expected[:, j] = covariance[:, observed] @ weights
    gaps = imputation.find_gaps(prepare(np.where(missing, np.nan, noise), assume_centered=True))
    found = imputation.interpolated_noise(noise[:, missing.any(axis=0)], gaps, rho)
    assert_allclose(found, expected[missing], atol=1e-12)


def hard_table(n, p, field="real"):
    noise = gaussian(n, p) + (1j * gaussian(n, p, 5) if field == "complex" else 0)
    return low_rank(n, p) + autoregression(lognormal_rows(noise, np.random.default_rng(0)))


@pytest.mark.parametrize("field", ["real", "complex"])
def test_blocks_change_nothing(field, monkeypatch):
    X = scattered_gaps(hard_table(200, 30, field), np.random.default_rng(1))
    count = sf.count_components(X)
    signal = sf.denoise(X)
    monkeypatch.setattr(blocks, "_BLOCK_ENTRIES", 1)
    monkeypatch.setattr(rescaling, "_MAX_STORED", 0)
    assert count.rank == 3
    assert_allclose(sf.count_components(X).noise_variance, count.noise_variance)
    assert_allclose(sf.denoise(X), signal, atol=1e-9)


def test_a_count_holds_two_arrays_of_the_size_of_the_data():
    X = hard_table(6000, 200)
    sf.count_components(X[:300])  # so that imports and tables are not counted
    tracemalloc.start()
    try:
        sf.count_components(X)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2.6 * X.nbytes


def test_a_narrow_table_takes_few_rounds(monkeypatch):
    ranks = []
    rescale = search_state.Search.rescale

    def counted(search):
        ranks.append(search.rank)
        rescale(search)

    monkeypatch.setattr(search_state.Search, "rescale", counted)
    assert (
        sf.count_components(lognormal_rows(gaussian(3000, 20), np.random.default_rng(0))).rank == 0
    )
    assert len(ranks) <= 3


def independent_counts(rates, n, seed):
    random = np.random.default_rng(seed)
    means = np.outer(random.lognormal(0, 0.4, n), rates)
    return means, random.poisson(means)


def test_very_sparse_counts_have_no_components():
    draws = (independent_counts(np.geomspace(0.003, 0.1, 200), 500, seed) for seed in range(8))
    assert sum(sf.count_components(counts, noise="poisson").rank for _, counts in draws) <= 1


@pytest.mark.parametrize("seed", range(3))
def test_rare_columns_beside_common_ones(seed):
    means, counts = independent_counts(np.geomspace(0.001, 20, 40), 1500, seed)
    assert sf.count_components(counts, noise="poisson").rank <= 2
    errors = sf.denoise(counts, noise="poisson") - means
    assert np.sum(errors**2) < 0.3 * np.sum((counts - means) ** 2)
    counts[:700, -10:-5] *= 3
    with pytest.warns(sf.ModelWarning, match="too few counts lie in"):
        sf.count_components(counts, noise="poisson")


def test_a_fit_that_is_worse_than_the_mean_is_cut_to_least_squares():
    rows = gaussian(4, 30)
    fits = rows * np.array([[1.9], [2.1], [1e6], [-1]]) + 0.01 * gaussian(4, 30, 1)
    slopes = [fit @ row / (fit @ fit) for fit, row in zip(fits, rows, strict=True)]
    assert_allclose(harm.harmless_fractions(rows, fits)[:, 0], [1, slopes[1], slopes[2], 0])


def test_a_fill_is_cut_unless_its_row_is_far_out_too():
    X = np.sign(gaussian(100, 9))
    X[0, 1:] *= 1000
    X[:2, 0] = np.nan
    data = prepare(X, assume_centered=True)
    fill = imputation.bounded(np.array([10.0, -10.0]), data.rows, imputation.find_gaps(data))
    assert_allclose(fill, [10, -2])


@pytest.mark.parametrize("seed", range(5))
def test_a_gap_may_hide_the_largest_value_of_its_column(seed):
    random = np.random.default_rng(seed)
    signal = random.standard_t(2, (300, 2)) @ random.standard_normal((2, 20))
    X = scattered_gaps(signal + 0.05 * random.standard_normal(signal.shape), random)
    assert sf.count_components(X).rank == 2
    assert np.mean((sf.denoise(X) - signal)[np.isnan(X)] ** 2) < 0.05**2
