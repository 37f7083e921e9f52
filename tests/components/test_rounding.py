"""Eigenvalues with rounding about zero: the cut is no larger than the rounding that they show."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import spectrode_fast as sf
from spectrode_fast._components import level
from spectrode_fast._input import spectra

from ..common import gaussian, rotation


@pytest.mark.parametrize("cast", [False, True])
@pytest.mark.parametrize("negative", [-1e-30, -1e-9, -1e-3])
def test_one_negative_value_does_not_erase_faint_noise(negative, cast):
    X = gaussian(1000, 199)
    X[:, :3] *= [3000, 1000, 300]  # the noise is at 1e-7 of the top, under eps in single precision
    values = np.append(np.linalg.eigvalsh(X.T @ X / 1000), negative).astype(np.float32)
    result = sf.noise_level(values.astype(float) if cast else values, 1000)
    assert result.rank == 3
    assert result.variance == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("n", "p", "rank"), [(200, 60, 5), (200, 60, 40), (30, 100, 12)])
def test_a_singular_matrix_gives_its_rank(n, p, rank, dtype):
    for seed in range(5):
        X = (gaussian(n, rank, seed) @ gaussian(rank, p, seed + 9)).astype(dtype)
        squares = np.pad(scipy.linalg.svdvals(X) ** 2, (0, max(p - n, 0)))
        for values in np.linalg.eigvalsh(X.T @ X), scipy.linalg.eigvalsh(X.T @ X), squares:
            result = sf.noise_level([values, values[::-1]], n)
            cast = sf.noise_level(values.astype(float), n)
            assert [*result.rank, cast.rank] == [rank] * 3
            assert [*result.variance, cast.variance] == [0] * 3


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.integers(2, 150), st.floats(-20, -7), st.floats(0, 4))
@example(76801290, 97, -7.0, 2.0)  # many null values lie just beyond the most negative one
def test_a_stack_follows_the_rule_for_one_list(seed, p, log_rounding, log_gap):
    random = np.random.default_rng(seed)
    nulls = random.integers(1, p)
    rounding = 10**log_rounding
    least = min(rounding * 10**log_gap, 1)
    values = np.r_[rounding * random.uniform(-1, 1, nulls), np.geomspace(1, least, p - nulls)]
    values = np.sort(values.astype(np.float32).astype(float))
    stack = np.array([values, 4 * values])
    level._remove_rounding(stack, max(p, 4) * 2.0**-23)
    expected = spectra.eigenvalues("values", values)
    assert_array_equal(stack, [expected, 4 * expected])


def test_a_value_too_negative_for_its_precision_is_refused():
    with pytest.raises(ValueError, match=r"non-negative .* at index 1, 0"):
        sf.noise_level([[0.1, 0.2, 0.3], [-1e-9, 0.1, 0.2]], 50)


@pytest.mark.parametrize("cast", [False, True])
def test_a_null_covariance_keeps_its_small_variances(cast):
    variances = np.append(np.geomspace(1, 1e-7, 59), 0).astype(np.float32)
    X = gaussian(200, 60) * np.sqrt(variances)
    expected = sf.lss_test(X, np.square, covariance=variances)
    variances[-1] = -1e-12
    result = sf.lss_test(X, np.square, covariance=variances.astype(float) if cast else variances)
    assert result == expected


def test_a_singular_null_covariance_in_single_precision_is_known_as_such():
    root = rotation(40)[:, :30]
    covariance = (root @ root.T).astype(np.float32).astype(float)
    X = gaussian(200, 30) @ root.T
    with pytest.raises(ValueError, match="singular"):
        sf.lss_test(X, np.square, covariance=covariance)
    result = sf.lss_test(X, np.square, covariance=covariance, excess_kurtosis=0)
    exact = sf.lss_test(X, np.square, covariance=root @ root.T, excess_kurtosis=0)
    assert result.statistic == pytest.approx(exact.statistic, abs=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_spikes_are_estimated_from_the_eigenvalues_of_a_wide_table(dtype):
    X = (gaussian(50, 100) * np.append(np.ones(99), 4)).astype(dtype)
    values = np.linalg.eigvalsh(X.T @ X / 50).astype(float)
    assert values[0] < 0
    bulk = sf.spectrode([1], 2)
    expected = sf.spike_estimate(bulk, np.append(np.zeros(50), values[50:]))
    assert_array_equal(sf.spike_estimate(bulk, values), expected)
    assert expected[-1] > 10
