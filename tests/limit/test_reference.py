"""The solver against 60-digit values: stored ones, and fresh ones for spectra of each hard kind."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spectrode_fast as sf
from tools.oracle import Oracle

from ..common import CASES, case_psd


@pytest.mark.parametrize("name", CASES)
def test_stored_case(name):
    case = CASES[name]
    esd = sf.spectrode(case_psd(case), case["gamma"])
    assert_allclose(esd.intervals, case["intervals"], rtol=1e-10)
    assert np.array_equal(sf.support(esd.psd, esd.gamma), esd.intervals)
    assert esd.mass_at_zero == pytest.approx(case["mass_at_zero"], abs=1e-15)
    assert_allclose(esd.pdf(case["x"]), case["pdf"], rtol=1e-8)
    assert abs(esd.cdf(case["x"]) - case["cdf"]).max() <= esd.error_estimate <= 1e-10
    q = np.linspace(esd.mass_at_zero, 1, 1001)
    assert_allclose(esd.cdf(esd.ppf(q)), q, rtol=0, atol=1e-10)
    z, m = (np.array(case[key]) @ [1, 1j] for key in ("z", "stieltjes"))
    assert_allclose(esd.stieltjes(z), m, rtol=1e-9)


def touching(t):
    """Return the gamma at which the clusters of equal atoms at 1 and t meet."""
    return 2 * (t - 1) ** 2 / (1 + t ** (2 / 3)) ** 3


KINDS = {
    "about to touch": (touching(5) * (1 - 1e-7), {"atoms": [1, 5]}),
    "just touched": (touching(3) * (1 + 1e-7), {"atoms": [1, 3]}),
    "gamma just under 1": (1 - 1e-7, {"atoms": [0.3, 2, 50]}),
    "gamma just over 1": (1 + 1e-6, {"atoms": [0.3, 2, 50]}),
    "rank n": (2, {"atoms": [0, 0, 1, 4]}),
    "faint spike": (0.7, {"atoms": [1, 2, 300], "weights": [1, 1, 1e-9]}),
    "faint atom below": (0.1, {"atoms": [1e-3, 2], "weights": [1e-8, 1]}),
    "twelve decades": (3, {"atoms": np.logspace(-5, 7, 9)}),
    "near duplicates": (0.2, {"atoms": [1, 1 + 1e-15, 1 + 1e-9, 6, 6 + 1e-6]}),
    "from zero": (0.4, {"uniforms": [(0, 2)]}),
    "from zero, square": (1, {"uniforms": [(0, 2)]}),
    "from zero, wide": (2.5, {"uniforms": [(0, 2)], "atoms": [9]}),
    "from zero, small gamma": (2e-6, {"uniforms": [(0, 1.7)]}),
    "from zero, faint": (4e-6, {"uniforms": [(0, 3e4)], "uniform_weights": [1e-9], "atoms": [64]}),
    "overlapping": (0.05, {"uniforms": [(1, 3), (2, 2.5), (3, 4)], "atoms": [1, 2.2]}),
    "one ulp wide": (0.3, {"uniforms": [(1, 1 + 2**-52)], "atoms": [7]}),
    "peak between nodes": (1e-5, {"uniforms": [(0.4, 4.5)], "atoms": [1.7], "weights": [2e-8]}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_hard_kind(kind):
    gamma, spectrum = KINDS[kind]
    esd, oracle = sf.spectrode(sf.PSD(**spectrum), gamma), Oracle(gamma, **spectrum)
    assert_allclose(esd.intervals, oracle.intervals(), rtol=1e-10)
    low, high = esd.intervals.T
    x = np.outer(high - low, [1e-4, 0.31, 0.999]) + low[:, None]
    x = np.append(x, esd.isf((1 - esd.mass_at_zero) * np.array([0.93, 0.61, 0.07])))
    pdf, cdf = np.array([oracle.pdf_and_cdf(point) for point in x]).T
    assert_allclose(esd.pdf(x), pdf, rtol=1e-8)
    assert abs(esd.cdf(x) - cdf).max() <= esd.error_estimate <= 1e-10
    z = np.array([x[1], x[1] * (1 + 1e-3j), -x[0], 2 * high[-1], high[-1] * (0.5 - 2j)])
    assert_allclose(esd.stieltjes(z), [oracle.stieltjes(point) for point in z], rtol=1e-9)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-12])
@pytest.mark.parametrize("name", ["two_point", "just_merged", "atom_inside_boxcars"])
def test_error_estimate_bounds_the_error_at_any_tolerance(name, tol):
    case = CASES[name]
    esd = sf.spectrode(case_psd(case), case["gamma"], tol=tol)
    assert abs(esd.cdf(case["x"]) - case["cdf"]).max() <= esd.error_estimate <= tol


@pytest.mark.parametrize(("gamma", "tol"), [(0.5, 1e-18), (1e-20, 1e-10)])
def test_warns_when_doubles_cannot_reach_the_tolerance(gamma, tol):
    with pytest.warns(sf.AccuracyWarning, match="missed tol"):
        assert sf.spectrode([1, 8], gamma, tol=tol).error_estimate > tol


@pytest.mark.parametrize(("power", "gamma"), [(1, 0.02), (1, 0.05), (2, 0.02), (2, 0.14)])
def test_faint_ripples_are_resolved(power, gamma):
    """Where atoms are about to separate, aliasing can hide ripples from a series' last terms."""
    esd = sf.spectrode(np.arange(1.0, 1001) ** -power, gamma)
    x = esd.ppf((np.arange(5000) + 0.4142) / 5000)
    assert_allclose(np.pi * esd.pdf(x), esd.stieltjes(x).imag, rtol=1.2e-9)
