"""Counting components, and denoising."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spectrode_fast as sf
from benchmarks.planted import error_ratio, hits, planted

from ..common import gaussian, rotation

pytestmark = pytest.mark.filterwarnings("error::spectrode_fast.ModelWarning")
NOISES = ["white", "unequal", "correlated"]
SHAPES = [(300, 100), (100, 300)]


@pytest.mark.parametrize(("n", "p"), SHAPES)
@pytest.mark.parametrize("noise", NOISES)
def test_planted_components(noise, n, p):
    def count(X):
        return sf.count_components(X, noise=noise).rank

    assert hits(count, noise, n, p, 60, ()) >= 0.9
    assert hits(count, noise, n, p, 40) >= 0.9
    for strengths in (3, 6, 1e6), np.geomspace(30, 1000, 30):
        assert hits(count, noise, n, p, 10, strengths) >= 0.7
    ratio = error_ratio(lambda X: sf.denoise(X, noise=noise, assume_centered=True), noise, n, p, 8)
    assert ratio < (0.75 if noise == "unequal" else 1.05)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_default_holds_on_other_entries(shape):
    random = np.random.default_rng(0)
    rates = np.geomspace(5, 500, shape[1])
    for draw in random.random, random.standard_normal, lambda size: random.poisson(rates, size):
        assert sum(sf.count_components(draw(shape)).rank > 0 for _ in range(30)) <= 3


@pytest.mark.parametrize("noise", ["white", "unequal"])
def test_the_fields_are_free_of_bias(noise):
    signal, X = planted("white", 1200, 600, np.random.default_rng(0), (3, 6, 1e6))
    units = np.geomspace(1, 1e3 if noise == "unequal" else 1, 600)
    count = sf.count_components(X * units + 7, noise=noise)
    assert_allclose(count.strengths, np.array([1e6, 6, 3]) / 2**0.5, rtol=0.12)
    assert np.mean(count.noise_variance / units**2) == pytest.approx(1, abs=0.01)
    assert_allclose(count.noise_variance, units**2, rtol=0.2)
    vectors = [np.linalg.svd(each, full_matrices=False)[2][:3] for each in (signal, X)]
    assert_allclose(count.overlaps, np.sum(vectors[0] * vectors[1], axis=1) ** 2, atol=0.05)
    assert count.eigenvalues[3] < count.threshold < count.eigenvalues[2]
    assert (count.pvalues < 0.05).tolist() == [True, True, True, False]
    assert count.noise.median() == pytest.approx(np.median(count.eigenvalues[3:]), rel=0.02)


def test_denoise_keeps_labels_means_and_units():
    X = planted("white", 100, 40, np.random.default_rng(0))[1]
    units = np.geomspace(1e-3, 1e3, 40)
    frame = pd.DataFrame(X, range(5, 105)).add_prefix("f")
    denoised = sf.denoise(frame * units + 2)
    pd.testing.assert_frame_equal((denoised - 2) / units, sf.denoise(frame), atol=1e-7)
    assert_allclose(sf.denoise(X, rank=0), np.tile(X.mean(axis=0), (100, 1)))
    assert np.linalg.matrix_rank(sf.denoise(X, rank=2, assume_centered=True)) == 2


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("n", "p", "rank"), [(100, 20, 3), (20, 99, 3), (50, 9, 1)])
def test_exactly_low_rank(n, p, rank, dtype, noise):
    X = (gaussian(n, rank) @ gaussian(rank, p, 1) + 50).astype(dtype)
    with pytest.warns(sf.ModelWarning):
        assert sf.count_components(X, noise=noise).rank == rank
        assert_allclose(sf.denoise(X, noise=noise), X, atol=1e-4)


@pytest.mark.parametrize("noise", ["white", "unequal"])
@pytest.mark.parametrize("shape", SHAPES)
def test_constant_and_duplicated_columns(shape, noise):
    X = planted("white", *shape, np.random.default_rng(1))[1]
    padded = np.column_stack([X, 1 - 2 * X[:, :3], np.full(len(X), 0.1)])
    with pytest.warns(sf.ModelWarning, match="repeats an earlier column"):
        count = sf.count_components(padded, noise=noise)
        signal = sf.denoise(padded, noise=noise)
    assert count.rank == 3
    assert_allclose(count.noise_variance[-4:], [*(4 * count.noise_variance[:3]), 0])
    assert_allclose(signal[:, : shape[1]], sf.denoise(X, noise=noise), atol=1e-9)
    assert_allclose(signal[:, -4:-1], 1 - 2 * signal[:, :3], atol=1e-9)


@pytest.mark.parametrize("noise", ["white", "unequal"])
def test_it_says_when_there_is_no_true_rank(noise):
    smooth = gaussian(300, 100) / np.arange(1, 101) ** 0.5 @ rotation(100)
    with pytest.warns(sf.ModelWarning, match="no true rank"):
        sf.count_components(smooth, noise=noise)
    with pytest.warns(sf.ModelWarning, match="max_rank = 2"):
        assert sf.count_components(smooth, noise=noise, max_rank=2).rank == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.count_components(gaussian(2, 5)), "too small"),
        (lambda: sf.count_components(gaussian(9, 1)), "too small"),
        (lambda: sf.count_components(np.ones((9, 3))), "no variance"),
        (lambda: sf.count_components(gaussian(9, 4), noise="correlated"), "at least 6"),
        (lambda: sf.count_components(gaussian(9, 4), noise="pink"), "noise must be"),
        (lambda: sf.count_components(gaussian(9, 4), alpha=1), "alpha"),
        (lambda: sf.denoise(gaussian(9, 4), rank=4), "rank must leave"),
        (lambda: sf.denoise([[1, 2], [3, np.inf], [0, 0]]), "row 1, column 1"),
        (lambda: sf.count_components(gaussian(9, 4), noise="poisson"), "non-negative"),
        (lambda: sf.count_components(np.full((9, 4), np.nan)), "values in 0 rows"),
        (lambda: sf.denoise(gaussian(9, 4), noise_variance=0), "noise_variance must be pos"),
        (lambda: sf.denoise(gaussian(9, 4), noise_variance=[1, 2]), "have shape"),
        (lambda: sf.denoise(gaussian(9, 4), noise="poisson", noise_variance=1), "leave out"),
        (lambda: sf.denoise([gaussian(9, 4), np.full((9, 4), np.inf)], noise="white"), "matrix 1"),
        (lambda: sf.noise_level([3, -1, 1], 9), "non-negative"),
        (lambda: sf.noise_level([3, np.nan, 1], 9), "finite"),
        (lambda: sf.noise_level([3, 2, 1], [9, 9]), "n must be"),
        (lambda: sf.noise_level([3, 2, 1], 9, field="quaternion"), "field"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
