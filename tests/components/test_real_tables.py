"""Parallel analysis, and what real tables bring: uneven rows, gaps, totals and repeated rows."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_digits

import spectrode_fast as sf
from benchmarks import planted
from spectrode_fast._components import search_state
from spectrode_fast._input import limits

from ..common import DATA, gaussian

pytestmark = pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")


def factors(n, p, rank=2, seed=0):
    return gaussian(n, rank, seed + 100) @ gaussian(rank, p, seed + 200) + gaussian(n, p, seed)


@pytest.mark.parametrize("noise", ["unequal", "white"])
@pytest.mark.parametrize(("n", "p"), [(400, 25), (50, 100)])
def test_major_is_a_permutation_test_of_the_top_eigenvalue(n, p, noise):
    X = factors(n, p, 3)
    matrix = np.corrcoef if noise == "unequal" else np.cov
    random = np.random.default_rng(0)
    tops = [np.linalg.eigvalsh(matrix(random.permuted(X, axis=0).T))[-1] for _ in range(300)]
    values = np.linalg.eigvalsh(matrix(X.T))[::-1]
    count = sf.count_components(X, noise=noise)
    assert_allclose(count.correlation_eigenvalues, values, atol=1e-10)
    rtol = 0.015 if noise == "unequal" else 0.15  # permuting keeps each variance exactly
    assert count.major_threshold == pytest.approx(np.quantile(tops, 0.95), rel=rtol)
    assert count.major == np.sum(values > np.quantile(tops, 0.95)) >= 2


def test_small_components_are_in_the_rank_alone_and_the_plot_shows_both():
    X = planted.planted("white", 600, 60, np.random.default_rng(0), (5, 6, 7, 300, 400))[1]
    count = sf.count_components(X)
    assert (count.major, count.rank) == (2, 5)
    major, further, _, threshold = count.plot(Figure().subplots()).lines
    values = np.linalg.eigvalsh(np.corrcoef(X.T))[::-1]
    assert_allclose([*major.get_ydata(), *further.get_ydata()], values[:5])
    assert major.get_label() == "2 major components"
    assert threshold.get_ydata()[0] == count.major_threshold
    assert threshold.get_label() == "threshold for major components"


def test_outlying_rows_are_not_major():
    X = planted.planted("white", 600, 60, np.random.default_rng(0), (5, 6, 7, 300, 400))[1]
    X[:3] += 40 * gaussian(3, 60)
    count = sf.count_components(X)
    assert count.major == np.sum(count.correlation_eigenvalues > count.major_threshold) == 2


@pytest.mark.parametrize("shape", [(200, 60), (60, 200)])
@pytest.mark.parametrize("name", planted.HARD_NOISES)
def test_harder_noise(name, shape):
    def draw(random):
        return planted.HARD_NOISES[name](random.standard_normal(shape), random)

    assert min(planted.rates_in(draw, 12)) > 0.8


@pytest.mark.parametrize("kind", ["random signs", "permuted"])
def test_real_noise(kind):
    assert min(planted.rates_in(planted.real_noises(load_digits().data[:500])[kind], 10)) >= 0.9


@pytest.mark.parametrize("seed", range(4))
def test_rows_of_any_size(seed):
    X = planted.lognormal_rows(factors(300, 100, 3, seed), np.random.default_rng(seed), 1.5)
    assert sf.count_components(X).rank == 3


@pytest.mark.parametrize("noise", ["unequal", "white", "correlated"])
@pytest.mark.parametrize("spoil", [planted.scattered_gaps, planted.late_starts])
def test_gaps_beside_a_strong_signal(spoil, noise):
    random = np.random.default_rng(1)
    signal, whole = planted.planted("white", 300, 60, random, (10, 20, 1e4))
    X = spoil(whole + 5, random)
    X[7] = np.nan
    count = sf.count_components(X, noise=noise)
    assert count.rank == 3
    assert count.noise_variance.mean() == pytest.approx(1, abs=0.05)
    assert_allclose(sf.count_components(X, noise=noise).eigenvalues, count.eigenvalues, rtol=0)
    errors = np.delete(sf.denoise(X, noise=noise) - 5 - signal, 7, axis=0)
    assert np.mean(errors[np.delete(np.isnan(X), 7, axis=0)] ** 2) < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_rare_items(seed):
    hidden = gaussian(1000, 2, seed + 9)[:, np.arange(30) % 2] + gaussian(1000, 30, seed)
    count = sf.count_components(hidden > np.quantile(hidden, 0.95))
    assert (count.major, count.rank) == (2, 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("weights", [[1, 1, 0], [1, -1, 0], [0.2, 3, 1]])
def test_a_total_changes_nothing(weights, seed):
    X = factors(300, 20, seed=seed)
    padded = np.column_stack([X[:, :3] @ weights + 4, X])
    with pytest.warns(sf.ModelWarning, match="determine column 0"):
        count = sf.count_components(padded)
    assert_allclose(count.eigenvalues[:-1], sf.count_components(X).eigenvalues)
    signal = sf.denoise(padded)
    assert_allclose(signal[:, 0], signal[:, 1:4] @ weights + 4)
    padded[::9, 5] = np.nan
    assert sf.count_components(padded.round(3)).rank == 2


def test_many_totals_are_not_an_absence_of_noise():
    X = factors(300, 24)
    padded = np.column_stack([X, X.reshape(300, 8, 3).sum(axis=2), X.sum(axis=1)])
    assert sf.count_components(padded).rank == 2


@pytest.mark.parametrize(("n", "p"), [(200, 40), (60, 200)])
def test_a_bootstrap_counts_each_row_once(n, p):
    random = np.random.default_rng(0)
    chosen = np.sort(random.integers(0, n, n))
    X = factors(n, p)
    with pytest.warns(sf.ModelWarning, match="repeats earlier rows"):
        count = sf.count_components(X[chosen])
    distinct, places = np.unique(chosen, return_inverse=True)
    assert count.rank == 2
    assert_allclose(sf.denoise(X[chosen]), sf.denoise(X[distinct])[places])
    counts = random.poisson(np.exp(2 + 0.1 * X), X.shape)
    assert sf.count_components(counts[chosen], noise="poisson").rank == 2


def test_counts_dense_and_sparse(monkeypatch):
    random = np.random.default_rng(0)
    rates = np.outer(random.lognormal(0, 0.5, 200), random.lognormal(-1, 1, 80))
    ranks = [sf.count_components(random.poisson(rates), noise="poisson").rank for _ in range(20)]
    assert sum(ranks) <= 2
    counts = random.poisson(rates * random.lognormal(0, 0.6, (4, 80))[np.arange(200) % 4])
    counts[5] = counts[:, 6] = 0
    count = sf.count_components(sparse.csr_array(counts), noise="poisson")
    assert count.rank == 3
    assert count.noise_variance[6] == 0
    dispersions = count.noise_variance / (counts.mean(axis=0) + 1e-9)
    assert np.median(dispersions) == pytest.approx(1, abs=0.1)
    assert sf.count_components(planted.scattered_gaps(counts, random), noise="poisson").rank == 3
    monkeypatch.setattr(limits, "memory", lambda: 4e9)
    with pytest.raises(ValueError, match="keep the columns that vary most"):
        sf.count_components(sparse.coo_matrix((100_000, 30_000)))


def test_correlated_noise_warns_of_unequal_units():
    X = planted.planted("correlated", 300, 100, np.random.default_rng(0))[1]
    for units in np.geomspace(1, 100, 100), np.append(np.ones(99), 50):
        with pytest.warns(sf.ModelWarning, match="units are very unequal"):
            sf.count_components(X * units, noise="correlated")


def test_a_smooth_spectrum_takes_few_decompositions(monkeypatch):
    shapes = []
    decompose = search_state.leading_eigenpairs

    def counted(matrix, *arguments):
        shapes.append(matrix.shape)
        return decompose(matrix, *arguments)

    monkeypatch.setattr(search_state, "leading_eigenpairs", counted)
    X = gaussian(500, 400) / np.arange(1, 401) @ gaussian(400, 400, 1) * 3 + gaussian(500, 400, 2)
    assert sf.count_components(X).rank > 30
    assert shapes.count(X.shape) <= 2 and len(shapes) <= 15


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(8, 60), st.integers(4, 40), st.sampled_from([0, 0.2]))
def test_units_and_offsets_never_matter(seed, n, p, gap_share):
    random = np.random.default_rng(seed)
    missing = random.random((n, p)) < gap_share
    X = np.where(missing, np.nan, planted.t_rows(factors(n, p, 1, seed), random))
    count = sf.count_components(X)
    other = sf.count_components((X + random.normal(0, 9, p)) * random.lognormal(0, 9, p))
    assert 0 <= count.major <= count.rank
    assert (other.major, other.rank) == (count.major, count.rank)
    assert_allclose(other.eigenvalues, count.eigenvalues, rtol=1e-5, atol=1e-8)


def test_stored_results_open_whole():
    stored = pickle.loads((DATA / "components_2.pickle").read_bytes())
    X = stored["data"]
    assert set(vars(stored["count"])) == set(vars(sf.count_components(X)))
    assert (stored["count"].major, stored["count"].rank, stored["level"].rank) == (1, 2, 2)
    assert_allclose(stored["pca"].transform(X), sf.AutoPCA().fit_transform(X), atol=1e-9)
    older = pickle.loads((DATA / "release_1.1.pickle").read_bytes())["components"]
    assert older.major == older.rank and older.plot(Figure().subplots()).lines
