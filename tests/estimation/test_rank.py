"""Rounding is told from variance, in data and in a given matrix."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

import spectrode_fast as sf

from ..common import gaussian, rotation


def test_a_sum_of_columns_in_single_precision():
    X = np.array([[1, 2], [2, -1], [4, 3], [-3, 1], [0, -2]], "f4") / np.float32(10)
    for rows in X, X.astype(float):
        model = sf.NonlinearShrinkage().fit(np.column_stack([rows, rows.sum(axis=1)]))
        assert model.precision_.max() == pytest.approx(7.78, abs=0.01)


@pytest.mark.parametrize("offset", [0, 100])
def test_an_average_reference_in_single_precision(offset):
    X = (gaussian(200, 32) + offset * gaussian(1, 32)).astype(np.float32)
    X -= X.mean(axis=1, keepdims=True)
    for given in X, pd.DataFrame(X):
        values = sf.NonlinearShrinkage().fit(given).shrunk_eigenvalues_
        assert values[0] == 0 and values[1] > 0.7


def test_a_small_column_in_single_precision_is_variance():
    X = (gaussian(200, 5) * [1, 1, 1e-8, 1, 1]).astype(np.float32)
    assert sf.shrink_covariance(X)[2, 2] == pytest.approx(1e-16, rel=0.3, abs=0)


def test_a_rank_that_reads_two_ways():
    X = gaussian(60, 48) @ gaussian(48, 64, seed=1)
    with pytest.warns(sf.ModelWarning, match="rank 48.*ddof"):
        sf.shrink_covariance(X)
    ranks = [np.linalg.matrix_rank(sf.shrink_covariance(X, ddof=ddof)) for ddof in (1, 12)]
    assert ranks == [48, 64]


@pytest.mark.parametrize("n", [15, 39, 41, 42, 200])
@pytest.mark.parametrize("matrix", [np.cov, np.corrcoef])
def test_a_matrix_gives_what_its_data_give(matrix, n):
    X = gaussian(n, 40) + gaussian(n, 1, seed=1)
    X /= X.std(axis=0, ddof=1) if matrix is np.corrcoef else 1
    S, expected = matrix(X.T), sf.shrink_covariance(X, loss="log")
    assert_allclose(sf.shrink_matrix(S, n - 1, loss="log"), expected, atol=1e-6)
    assert_allclose(sf.shrink_matrix(S.round(4), n - 1, loss="log"), expected, atol=0.02)


def test_a_rounded_matrix_with_a_dependent_column():
    X = gaussian(100, 8)
    X = np.column_stack([X, X[:, :3].sum(axis=1), np.zeros(100)])
    assert_allclose(sf.shrink_matrix(np.cov(X.T).round(4), 99), sf.shrink_covariance(X), atol=1e-3)


def test_a_frame_keeps_its_labels():
    S = pd.DataFrame(gaussian(30, 3), columns=list("abc")).cov()
    found = sf.shrink_matrix(S, 29)
    assert list(found.index) == list(found.columns) == list("abc")
    with pytest.warns(sf.ModelWarning, match="shrink_matrix"):
        sf.shrink_covariance(S)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.shrink_matrix([[1, 2], [2, 1]], 9), "semi-definite"),
        (lambda: sf.shrink_matrix([[1, 0.5], [0, 1]], 9), "symmetric"),
        (lambda: sf.shrink_matrix(np.eye(5), 3), "more than n = 3"),
        (lambda: sf.estimate_spectrum(np.eye(5), 9), "shrink_matrix"),
        (lambda: sf.shrink_covariance(sparse.eye(4).tocsr()), "toarray"),
        (lambda: sf.NonlinearShrinkage().fit(sparse.eye(4).tocsr()), "toarray"),
        (
            lambda: sf.shrink_covariance(pd.DataFrame([[1, 2], [3, None], [5, 1]], dtype="Int64")),
            "row 1, column 1",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_column_called_mask_is_data():
    frame = pd.DataFrame(gaussian(9, 2), columns=["_mask", "b"])
    assert_allclose(sf.shrink_covariance(frame), sf.shrink_covariance(frame.to_numpy()))


def rotated_sample(n_samples, n_features, power):
    """Return rows whose population eigenvalues are k ** -power, in no special basis."""
    deviations = np.arange(1.0, n_features + 1) ** (-power / 2)
    return gaussian(n_samples, n_features) * deviations @ rotation(n_features)


@pytest.mark.parametrize("decay", [0.9, 0.94, 0.97])
def test_a_spectrum_that_runs_down_into_rounding_gets_no_zeros(decay):
    X, weights = rotated_sample(1000, 330, 4), decay ** np.arange(1000)
    S = (X.T * weights) @ X / weights.sum()
    fit = sf.estimate_spectrum(np.linalg.eigvalsh(S), 1000, row_spectrum=weights)
    assert fit.population[0] > 0 and fit.shrunk.min() > 0
    assert 0.7 < np.median(fit.population[:-40:-1] * np.arange(1.0, 40) ** 4) < 1.4
    assert np.linalg.eigvalsh(sf.shrink_matrix(S, 1000, row_spectrum=weights))[0] > 0


@pytest.mark.parametrize("power", [0, 2, 4])
@pytest.mark.parametrize("n_samples", [30, 90, 100, 300])
def test_single_precision_that_was_cast_to_double(n_samples, power):
    X = rotated_sample(n_samples, 100, power).astype(np.float32)
    S = X.T @ X / np.float32(n_samples)
    values = linalg.eigvalsh(S)
    single, cast = (sf.estimate_spectrum(v, n_samples) for v in (values, values.astype(float)))
    assert np.array_equal(cast.shrunk, single.shrunk) and cast.population[0] > 0
    assert_allclose(sf.shrink_matrix(S.astype(float), n_samples), sf.shrink_matrix(S, n_samples))


@pytest.mark.parametrize("types", [("f8", "f8"), ("f4", "f4"), ("f4", "f8")])
@pytest.mark.parametrize(("n_samples", "rank"), [(200, 1), (200, 25), (200, 50), (30, 12)])
@pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
def test_a_singular_matrix_gives_its_exact_rank(n_samples, rank, types):
    computed, stored = types
    X = (gaussian(n_samples, rank) @ gaussian(rank, 60, seed=1)).astype(computed)
    S = X.T @ X
    fit = sf.estimate_spectrum(linalg.eigvalsh(S).astype(stored), n_samples)
    assert np.count_nonzero(fit.population) == np.count_nonzero(fit.shrunk) == rank
    assert np.linalg.matrix_rank(sf.shrink_matrix(S.astype(stored), n_samples)) == rank


@pytest.mark.parametrize("n_features", [40, 41, 100])
def test_rounding_of_either_sign_in_the_rank_that_centring_cost(n_features):
    values = np.linalg.eigvalsh(np.cov(gaussian(40, n_features).T))
    expected = sf.estimate_spectrum(values, 39).shrunk
    for sign in -1, 1:
        values[:-39] = sign * (abs(values[:-39]) + 1e-17)
        assert_allclose(sf.estimate_spectrum(values, 40).shrunk, expected, rtol=1e-6)
