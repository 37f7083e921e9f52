"""Eigenvalues that are negative by rounding: the cut is no larger than the rounding they show."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import spectrode_fast as sf

from ..common import gaussian, rotation

ZEROS = {
    "PSD": lambda values: sf.PSD(values).weights[0] * (sf.PSD(values).atoms[0] == 0) * len(values),
    "spectrode": lambda values: sf.spectrode(values, 0.5).mass_at_zero * len(values),
    "quest": lambda values: (sf.quest(values, 4 * len(values)) == 0).sum(),
    "fit": lambda values: (sf.estimate_spectrum(values, 4 * len(values)).population == 0).sum(),
}


@pytest.mark.parametrize("function", ZEROS)
@pytest.mark.parametrize("cast", [False, True])
@pytest.mark.parametrize("negative", [-1e-30, -1e-16, -3e-8])
def test_one_negative_value_costs_one_value(negative, cast, function):
    values = np.r_[np.arange(1.0, 1000) ** -2, negative].astype(np.float32)
    assert ZEROS[function](values.astype(float) if cast else values) == pytest.approx(1)


@given(st.integers(0, 2**32), st.integers(10, 80), st.floats(0.1, 0.9), st.booleans())
def test_a_singular_matrix_gives_its_rank(seed, p, share, single):
    rank = min(int(share * p), p - 8)
    X = gaussian(rank, p, seed) + seed % 3
    matrix = (X.T @ X).astype(np.float32 if single else np.float64)
    for values in np.linalg.eigvalsh(matrix), scipy.linalg.eigvalsh(matrix):
        if values[0] < 0:
            assert ZEROS["PSD"](values) == pytest.approx(p - rank)
    if np.linalg.eigvalsh(matrix.astype(float))[0] < 0:
        assert sf.PSD.from_covariance(matrix.astype(float)).weights[0] * p == pytest.approx(
            p - rank
        )


def test_dead_units_of_a_layer_in_single_precision():
    weights = gaussian(30, 200) / 30**0.5
    bias = np.where(np.arange(200) % 40, 1.0, -100.0)
    layer = np.maximum(gaussian(2000, 30, 1) @ weights + bias, 0).astype(np.float32)
    values = np.linalg.eigvalsh(layer.T @ layer)
    assert values[0] < 0 and ZEROS["spectrode"](values) == pytest.approx(5)


def test_a_spectrum_that_runs_down_into_rounding_has_no_zeros():
    n, p = 1000, 330
    weights = 0.94 ** np.arange(n)
    X = (gaussian(n, p) * np.arange(1.0, p + 1) ** -2) @ rotation(p)
    values = np.linalg.eigvalsh((X.T * weights) @ X / weights.sum())
    assert values[0] < 0
    assert sf.estimate_spectrum(values, n, row_spectrum=weights).population.min() > 0


def test_a_value_too_negative_for_its_precision_is_refused():
    with pytest.raises(ValueError, match="non-negative"):
        sf.PSD([0.1, -1e-9])


@pytest.mark.parametrize("negative", [-0.005, -0.02, -0.1])
def test_a_bulk_below_strong_factors_is_no_null_space(negative):
    X = gaussian(5000, 59) * np.r_[1000, 700, 300, np.ones(56)]
    values = np.append(np.linalg.eigvalsh(X.T @ X / 5000), negative).astype(np.float32)
    assert ZEROS["spectrode"](values) == pytest.approx(1)
