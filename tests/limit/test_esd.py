"""The distribution object, its plots and its pickles."""

import copy
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.datasets import load_digits

import spectrode_fast as sf
from tools.closed_forms import marchenko_pastur

from ..common import CLUSTERS, DATA, gaussian, sample_eigenvalues

METHODS = ["pdf", "logpdf", "cdf", "sf", "ppf", "isf", "stieltjes", "companion_stieltjes"]


@pytest.mark.parametrize("psd", [[1, 8], [0]])
@pytest.mark.parametrize("name", METHODS)
def test_shapes_and_nan(name, psd):
    method = getattr(sf.spectrode(psd, 0.5), name)
    assert np.isscalar(method(0.5)) and np.isnan(method(np.nan))
    assert method([]).shape == (0,)
    grid = np.array([[0.2, np.nan, 0.9], [0.5, 0.3, 0.7]])
    assert_allclose(method(grid.T), [[method(x) for x in row] for row in grid.T], rtol=1e-13)


def test_outside_the_support():
    esd = sf.spectrode([1, 8], 0.5)
    x = [-np.inf, -1, 0, 2, 100, np.inf]
    assert esd.pdf(x).tolist() == [0] * 6
    assert_allclose(esd.cdf(x), [0, 0, 0, 0.5, 1, 1], rtol=1e-15)
    assert esd.ppf([0, 1]).tolist() == esd.isf([1, 0]).tolist() == list(esd.support())
    assert esd.ppf(0.5) == pytest.approx(esd.intervals[0, 1], rel=1e-9)
    assert np.isnan(esd.ppf([-0.1, 1.1])).all()


def test_mass_at_zero():
    esd = sf.spectrode([1], 4)
    assert esd.cdf([-1e-300, 0, 0.5]).tolist() == [0, 0.75, 0.75]
    assert esd.ppf([0, 0.5, 0.75]).tolist() == [0, 0, 0] and esd.ppf(0.7501) > 1
    assert esd.support() == pytest.approx((0, 9)) and esd.pdf(0) == 0
    assert esd.expect(lambda x: 1 / (1 + 1e300 * x)) == pytest.approx(0.75)
    assert esd.moment(0) == 1 and esd.moment(-1) == np.inf
    assert np.mean(esd.rvs(4000, random_state=0) == 0) == pytest.approx(0.75, abs=0.03)


def test_all_mass_at_zero():
    esd = sf.spectrode([0, 0], 0.5)
    assert esd.intervals.shape == (0, 2) and esd.mass_at_zero == 1
    assert [esd.mean(), esd.std(), esd.median(), esd.mode(), *esd.support()] == [0] * 6
    assert esd.stieltjes(2j) == 0.5j


def test_tails_keep_their_relative_accuracy():
    esd = sf.spectrode([1], 0.25)
    exact = integrate.quad(marchenko_pastur, 2.25 - 1e-5, 2.25, (0.25,), epsabs=0, epsrel=1e-10)[0]
    assert esd.sf(2.25 - 1e-5) == pytest.approx(exact, rel=1e-8, abs=0)
    assert 2.25 - esd.isf(exact) == pytest.approx(1e-5, rel=1e-8, abs=0)


def test_expect_follows_jumps_and_singularities():
    esd = sf.spectrode(CLUSTERS, 1)
    assert esd.expect(lambda x: x < 2.3) == pytest.approx(esd.cdf(2.3), abs=1e-10)
    assert esd.expect(np.log) == pytest.approx(CLUSTERS.weights @ np.log(CLUSTERS.atoms) - 1)
    assert esd.expect(lambda x: 1 / (x - 2j)) == pytest.approx(esd.stieltjes(2j), rel=1e-10)
    with pytest.warns(sf.AccuracyWarning):
        esd.expect(lambda x: 1 / x)
    with pytest.raises(TypeError, match="vectorised"):
        esd.expect(lambda x: 1 if x > 1 else 0)


@pytest.mark.parametrize("gamma", [0.05, 0.5, 2])
def test_transforms_on_the_axis_and_below(gamma):
    esd = sf.spectrode(CLUSTERS, gamma)
    x = np.linspace(-1, 30, 100)
    assert_allclose(esd.stieltjes(x).imag, np.pi * esd.pdf(x), rtol=1e-9)
    z = x + 0.3j
    assert_allclose(esd.stieltjes(z.conj()), esd.stieltjes(z).conj())
    assert_allclose(esd.companion_stieltjes(z), gamma * esd.stieltjes(z) - (1 - gamma) / z)
    assert esd.pdf(esd.mode()) >= esd.grid(2000)[1].max()


def test_works_with_scipy():
    esd, sample = sf.spectrode(np.ones(5), 0.5), sample_eigenvalues(np.ones(200), 400)
    assert stats.kstest(sample, esd.cdf).statistic < 0.02
    assert stats.kstest(esd.rvs(2000, random_state=1), esd.cdf).pvalue > 0.01
    assert stats.probplot(sample, dist=esd)[1][2] > 0.999
    assert np.isscalar(esd.rvs()) and esd.rvs((2, 3), np.random.RandomState(0)).shape == (2, 3)
    assert repr(esd) == (
        "<ESD: gamma=0.5, 1 interval in [0.0857864, 2.91421], from <PSD: 1 atom in [1, 1]>>"
    )


def drawn(psd, gamma, **options):
    return sf.spectrode(psd, gamma).plot(Figure().subplots(), **options)


def test_plot_keeps_intervals_apart_and_shows_the_mass_at_zero():
    ax = drawn([0, 1, 10], 0.1)
    assert np.isnan(ax.lines[0].get_ydata()).sum() == 1
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("eigenvalue", "density")
    assert "mass at zero: 0.3333" in [text.get_text() for text in ax.get_legend().texts]


def test_plot_stays_readable():
    assert drawn([1], 1).get_ylim()[1] < 5
    ax = drawn(np.logspace(-6, 6, 500), 0.5)
    x, height = ax.lines[0].get_data()
    assert ax.get_xscale() == "log"
    assert np.nansum(integrate.trapezoid(height, np.log10(x))) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("gamma", [0.1, 0.5, 1, 2])
def test_axis_is_logarithmic_when_most_of_the_mass_would_be_squeezed(gamma):
    digits = load_digits().data
    digits = digits[:, (digits > 0).mean(axis=0) > 0.05]
    for psd in np.linalg.eigvalsh(np.cov(digits.T)), [1] * 99 + [40]:
        assert drawn(psd, gamma).get_xscale() == "log"
    # At gamma = 1 these span endless decades, but few of their eigenvalues are that small.
    for psd in [1], CLUSTERS, [1] * 99 + [5]:
        assert drawn(psd, gamma).get_xscale() == "linear"


def test_histogram_is_on_the_scale_of_the_density():
    data = gaussian(100, 200)
    ax = drawn([1], 2, sample=np.linalg.eigvalsh(data.T @ data / 100))
    assert sum(bar.get_width() * bar.get_height() for bar in ax.patches) == pytest.approx(0.5)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_round_trip(duplicate):
    esd = sf.spectrode(sf.PSD([0, 1], uniforms=[(3, 4)]), 0.2)
    other = duplicate(esd)
    assert other.psd == esd.psd and hash(other.psd) == hash(esd.psd)
    assert np.array_equal(other.grid(), esd.grid()) and other.stieltjes(1j) == esd.stieltjes(1j)
    assert b"spectrode_fast._" not in pickle.dumps(esd)


def test_format_1_still_opens():
    stored = pickle.loads((DATA / "format_1.pickle").read_bytes())
    psd = sf.PSD([0, 1, 8], [1, 2, 2], uniforms=[(20, 22)])
    fresh, x = sf.spectrode(psd, 0.25), np.linspace(0, 40, 50)
    assert stored["psd"] == stored["esd"].psd == psd
    for name in "pdf", "cdf", "sf":
        assert_allclose(getattr(stored["esd"], name)(x), getattr(fresh, name)(x), rtol=1e-9)
    assert stored["esd"].stieltjes(1j) == pytest.approx(fresh.stieltjes(1j))
    assert sf.spike_threshold(stored["esd"]) == pytest.approx(sf.spike_threshold(fresh))
    model, data = stored["estimator"], stored["data"]
    assert model.get_params()["ddof"] == 2
    assert_allclose(model.covariance_.trace(), np.cov(data.T, ddof=2).trace())
    assert_allclose(model.covariance_ @ model.precision_, np.eye(3), atol=1e-12)
    assert np.isfinite(model.score(data))
    assert stored["fit"].esd.mean() == pytest.approx(stored["fit"].shrunk.mean())


@pytest.mark.parametrize(
    "make", [lambda: CLUSTERS, lambda: sf.spectrode([1], 1), lambda: sf.NonlinearShrinkage()]
)
def test_a_later_format_is_refused(make):
    value = make()
    with pytest.raises(ValueError, match="upgrade"):
        copy.copy(value).__setstate__(value.__getstate__() | {"version": 99})
