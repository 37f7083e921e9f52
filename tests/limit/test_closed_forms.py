"""The solver against exact densities, and against simulation from real spectra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import datasets

import spectrode_fast as sf
from tools.closed_forms import BOXCAR, PROBLEMS, marchenko_pastur, two_point

from ..common import sample_eigenvalues


def interior(esd):
    return np.linspace(*esd.intervals.T, 202)[1:-1].ravel()


@pytest.mark.parametrize("gamma", [1e-6, 0.01, 0.5, 0.999, 1, 1.001, 2, 1e4])
def test_marchenko_pastur(gamma):
    esd = sf.spectrode([1], gamma)
    assert_allclose(esd.intervals, [(1 + np.array([-1, 1]) * gamma**0.5) ** 2], rtol=1e-11)
    assert_allclose(esd.pdf(interior(esd)), marchenko_pastur(interior(esd), gamma), rtol=1e-9)
    assert esd.mass_at_zero == pytest.approx(max(1 - 1 / gamma, 0), abs=1e-15)
    assert esd.mode() == pytest.approx((1 - gamma) ** 2 / (1 + gamma), rel=1e-8)
    assert esd.moment(3) == pytest.approx(1 + 3 * gamma + gamma**2, rel=1e-10)


@pytest.mark.parametrize("gamma", [0.1, 0.5, 1, 3])
@pytest.mark.parametrize(("t", "share"), [(8, 0.5), (2.5, 0.9)])
def test_two_point_cubic(gamma, t, share):
    esd = sf.spectrode(sf.PSD([1, t], [share, 1 - share]), gamma)
    assert_allclose(esd.pdf(interior(esd)), two_point(interior(esd), gamma, t, share), rtol=1e-9)


def test_median_of_the_square_case():
    assert sf.spectrode([1], 1).median() == pytest.approx(0.65277594163, abs=1e-11)


def test_boxcar_has_eleven_intervals():
    assert_allclose(sf.spectrode(sf.PSD(**BOXCAR), 0.01).masses, [0.5, *BOXCAR["weights"]])


@pytest.mark.parametrize(("eps", "points"), [(1e-4, 100), (1e-6, 1000), (1e-8, 10_000), (0.3, 2)])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_grid_of_the_paper(problem, eps, points):
    atoms, exact = PROBLEMS[problem]
    x, density = sf.spectrode_grid(atoms, 0.5, eps)
    assert_allclose(x, np.linspace(*sf.support(atoms, 0.5).T, points, axis=1).ravel())
    assert abs(density - exact(x, 0.5)).mean() <= eps


@pytest.mark.parametrize("n", [500, 2000])
@pytest.mark.parametrize("load", [datasets.load_digits, datasets.load_breast_cancer])
def test_real_spectrum_against_simulation(load, n):
    covariance = np.cov(load().data.T)
    psd = sf.PSD.from_covariance(covariance)
    counts = np.rint(psd.weights * len(covariance)).astype(int) * round(1000 / len(covariance))
    tau = np.repeat(psd.atoms, counts)
    esd, sample = sf.spectrode(tau, tau.size / n), sample_eigenvalues(tau, n)
    positive = sample[sample > 1e-22 * sample[-1]]
    assert positive.size == round(tau.size * (1 - esd.mass_at_zero))
    ranks = np.arange(tau.size - positive.size, tau.size) + 0.5
    # Eigenvalues are rigid: each lies within a few places of its quantile.
    assert abs(esd.cdf(positive) * tau.size - ranks).max() < 4


@pytest.mark.parametrize("gamma", [0.5, 2])
@pytest.mark.parametrize("eps", [1e-4, 1e-6, 1e-8])
def test_the_algorithm_of_the_paper_is_good_to_about_eps(eps, gamma):
    edges = sf.support([1], gamma, eps=eps)[0]
    assert abs(edges - (1 + np.array([-1, 1]) * gamma**0.5) ** 2).max() < 10 * eps
    x, density = sf.spectrode_grid([1], gamma, eps, method="paper")
    assert abs(density - marchenko_pastur(x, gamma)).mean() < 10 * eps
