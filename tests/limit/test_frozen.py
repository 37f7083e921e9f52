"""The ESD beside SciPy's frozen distributions."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spectrode_fast as sf


def test_the_square_case_is_a_beta_law():
    esd, beta = sf.spectrode([1], 1), stats.beta(0.5, 1.5, scale=4)
    x = np.array([-1, 1e-30, 0.5, 3, 4 - 1e-5, 5])
    assert_allclose(esd.logcdf(x), beta.logcdf(x), rtol=1e-9, atol=1e-15)
    assert_allclose(esd.logsf(x), beta.logsf(x), rtol=1e-9, atol=1e-15)
    assert_allclose(esd.interval([0.5, 0.99]), beta.interval([0.5, 0.99]), rtol=1e-9)
    assert_allclose(esd.stats("mvsk"), beta.stats("mvsk"), atol=1e-9)
    assert esd.moment(order=3) == pytest.approx(5) and esd.expect() == pytest.approx(1)
    assert esd.entropy() == pytest.approx(np.log(2 * np.pi) - 1, abs=1e-9)
    assert esd.expect(esd.logpdf) == pytest.approx(-esd.entropy())
    for options in {"lb": 1}, {"lb": 0.5, "ub": 2, "conditional": True}:
        expected = beta.expect(np.sqrt, **options)
        assert esd.expect(func=np.sqrt, **options) == pytest.approx(expected, rel=1e-8)


def test_bounds_count_the_mass_at_zero():
    esd = sf.spectrode([1], 4)
    assert esd.expect(np.ones_like, ub=0) == 0.75
    assert esd.expect(np.ones_like, lb=0.1) == pytest.approx(0.25)


def test_draws_follow_the_global_seed():
    esd, draws = sf.spectrode([1], 0.5), []
    for _ in range(2):
        np.random.seed(3)  # noqa: NPY002
        draws.append(esd.rvs(5))
    assert np.array_equal(*draws)


def test_the_mode_of_an_interval_narrower_than_a_double():
    with pytest.warns(sf.AccuracyWarning):
        assert sf.spectrode([1], 1e-300).mode() == 1


def test_source_can_be_inspected():
    assert "class ESD" in inspect.getsource(sf.ESD) and "class PSD" in inspect.getsource(sf.PSD)
