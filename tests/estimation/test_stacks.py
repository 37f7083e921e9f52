"""Stacks of data matrices, and the memory of a fit."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import spectrode_fast as sf
from benchmarks.test_loop import peak

from ..common import gaussian


@pytest.mark.parametrize("workers", [1, 3])
def test_a_stack_equals_single_calls(workers, capsys):
    stack, weights = gaussian(240, 8).reshape(3, 4, 20, 8), abs(gaussian(4, 20)) + 1
    found = sf.shrink_covariance(stack, sample_weight=weights, workers=workers, progress=True)
    for i, j in np.ndindex(3, 4):
        single = sf.shrink_covariance(stack[i, j], sample_weight=weights[j])
        assert np.array_equal(found[i, j], single)
    assert "12/12" in capsys.readouterr().err
    assert sf.shrink_covariance(stack[:0]).shape == (0, 4, 8, 8)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rolling_windows_are_not_copied(dtype):
    X = gaussian(2300, 4).astype(dtype)
    windows = sliding_window_view(X, 2000, axis=0).swapaxes(1, 2)
    assert np.array_equal(sf.shrink_covariance(windows)[7], sf.shrink_covariance(X[7:2007]))
    assert peak(lambda: sf.shrink_covariance(windows, workers=2)) < 0.2 * windows.nbytes


def test_an_error_or_a_warning_names_its_matrix():
    stack = gaussian(300, 3).reshape(100, 3, 3)
    stack[[5, 8]] = np.eye(3) + 1
    with pytest.warns(sf.ModelWarning, match="matrix 5 of the stack, and 1 more"):
        sf.shrink_covariance(stack)
    stack[[61, 70], 2, 1] = np.nan
    with pytest.raises(ValueError, match=r"matrix 61 of the stack: .*row 2, column 1"):
        sf.shrink_covariance(stack, workers=4)


def test_wide_data_take_little_more_than_the_result():
    X, model = gaussian(30, 2000), sf.NonlinearShrinkage(store_precision=False)
    model.fit(X)
    assert peak(lambda: model.fit(X)) < 1.3 * model.covariance_.nbytes
    for fit in model.fit, sf.shrink_covariance:
        with pytest.raises(MemoryError, match="estimate_spectrum"):
            fit(np.broadcast_to(gaussian(3, 1), (3, 5_000_000)))
