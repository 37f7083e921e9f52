"""Bad input gets a clear error, and every form of good input gets the same result."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spectrode_fast as sf
from spectrode_fast._input import checks, limits
from spectrode_fast._kernels.solve import batch
from spectrode_fast._limit import batches

from ..common import gaussian

VALUES = np.array([1.0, 2.0, 2.0, 9.0])


@pytest.mark.parametrize("function", [sf.spectrode, sf.support, sf.spectrode_grid])
@pytest.mark.parametrize(
    ("psd", "message"),
    [
        ([1, np.nan], "psd must be finite, got nan at index 1"),
        ([np.inf, 1], "psd must be finite, got inf at index 0"),
        ([1, -0.5], "psd must be non-negative, got -0.5"),
        ([-1], "psd must be non-negative"),
        ([1, 2j], "psd must be real"),
        ([], "psd is empty"),
        (np.eye(3), "PSD.from_covariance"),
        ([[1, 2], [3]], "psd must be a rectangular array"),
        (["1", "2"], "psd must hold numbers"),
        (None, "psd must hold numbers"),
        ({1, 2}, "psd must hold numbers"),
        (np.ma.array([1, 2], mask=[0, 1]), "psd has masked"),
        ([1e-310, 1], "rescale"),
    ],
)
def test_bad_spectrum(function, psd, message):
    with pytest.raises((ValueError, TypeError), match=message):
        function(psd, 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1]}, "weights has 1 entries, but atoms has 2"),
        ({"weights": [1, -1]}, "weights must be finite and non-negative, got -1"),
        ({"weights": [1, np.nan]}, "weights must be finite"),
        ({"weights": [0, 0]}, "must not all be zero"),
        ({"uniforms": [(2, 2)]}, r"uniforms must have 0 <= a < b"),
        ({"uniforms": [(-1, 2)]}, r"uniforms must have 0 <= a < b"),
        ({"uniforms": [(1, np.inf)]}, r"uniforms must have 0 <= a < b"),
        ({"uniforms": [1, 2, 3]}, r"uniforms must be a list of \(a, b\)"),
        ({"uniforms": [(1, 2)], "uniform_weights": [1, 1]}, "uniform_weights has 2"),
    ],
)
def test_bad_components(options, message):
    with pytest.raises(ValueError, match=message):
        sf.PSD([1, 2], **options)


@pytest.mark.parametrize("name", ["gamma", "tol"])
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, 1j, "1", None, [0.5, 1], True])
def test_bad_number(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        sf.spectrode([1], **{"gamma": 0.5, name: value})


@pytest.mark.parametrize(
    "form",
    [
        VALUES.tolist(),
        tuple(VALUES),
        VALUES.astype(np.int8),
        VALUES.astype(np.float32),
        VALUES.astype(">f8"),
        VALUES.astype(object),
        pd.Series(VALUES, index=[7, 5, 3, 1]),
        VALUES[None, :],
        VALUES[:, None],
        checks.read_only(VALUES),
        np.repeat(VALUES, 2)[::2],
        VALUES[::-1],
        sf.PSD([9, 2, 1, 5], [1, 2, 1, 0]),
        sf.PSD([9, 2, 1], [5e307, 1e308, 5e307]),
    ],
)
def test_forms_of_a_spectrum(form):
    assert sf.spectrode(form, 0.5).cdf(3) == sf.spectrode(VALUES, 0.5).cdf(3)


@pytest.mark.parametrize("scale", [1e-150, 3e-77, 1e150])
@pytest.mark.parametrize("gamma", [0.3, 1, 4])
def test_any_scale(scale, gamma):
    esd, scaled = sf.spectrode(VALUES, gamma), sf.spectrode(VALUES * scale, gamma)
    assert_allclose(scaled.intervals, esd.intervals * scale, rtol=1e-13)
    assert_allclose(scaled.pdf(8 * scale) * scale, esd.pdf(8), rtol=1e-10)
    assert_allclose(scaled.stieltjes(2j * scale) * scale, esd.stieltjes(2j), rtol=1e-12)
    assert_allclose([scaled.std(), scaled.mode()], np.array([esd.std(), esd.mode()]) * scale)


def test_input_is_neither_changed_nor_kept():
    values, weights = np.array([3.0, 1.0]), np.array([1.0, 3.0])
    psd = sf.PSD(values, weights)
    assert values.tolist() == [3, 1] and weights.tolist() == [1, 3]
    values[:] = weights[:] = 7
    assert psd == sf.PSD([1, 1, 1, 3])
    esd = sf.spectrode(psd, 0.5)
    for array in psd.atoms, psd.weights, esd.intervals, esd.masses:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        esd.gamma = 1


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_in_a_singular_matrix_counts_as_zero(dtype):
    data = gaussian(10, 40).astype(dtype)
    values = np.linalg.eigvalsh(data.T @ data)
    assert values.min() < 0
    assert sf.spectrode(values, 0.1).mass_at_zero == pytest.approx(0.75)
    assert sf.PSD.from_covariance(data.T @ data).weights[0] == pytest.approx(0.75)


def test_tiny_values_are_kept_when_none_is_negative():
    esd = sf.spectrode([1e-40, 1], 0.1)
    assert esd.mass_at_zero == 0 and esd.masses.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 2], [0, 1]], "symmetric"),
        ([[1, 2], [2, 1]], "semi-definite"),
        (np.ones((2, 3)), "square"),
        ([[1, 0], [0, np.nan]], "row 1, column 1"),
    ],
)
def test_bad_covariance(matrix, message):
    with pytest.raises(ValueError, match=message):
        sf.PSD.from_covariance(matrix)


@pytest.mark.parametrize(
    "call",
    [
        lambda: sf.spectrode(np.broadcast_to(1.0, limits.ATOMS + 1), 0.5),
        lambda: sf.spectrode(np.arange(1.0, limits.INTERVALS + 9), 1e-9),
        lambda: sf.spectrode_grid([1], 0.5, 1e-30),
        lambda: sf.spectrode([1], 0.5).grid(10**12),
        lambda: sf.quest_jacobian(np.ones(limits.JACOBIAN_SIDE + 1), 10),
    ],
)
def test_sizes_past_the_limits_are_refused_before_the_march(call, monkeypatch):
    result = batches.Batch.result

    def after_a_small_march(self, i):
        assert self._space.jobs[i, batch.PANELS] < 10
        return result(self, i)

    monkeypatch.setattr(batches.Batch, "result", after_a_small_march)
    with pytest.raises(ValueError, match="limit of"):
        call()
