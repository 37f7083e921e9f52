"""The Tracy-Widom laws, against published values, mpmath and simulation."""

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose

import spectrode_fast as sf
from benchmarks.planted import POPULATIONS, ROW_SPECTRA, size_of_top_test

# Bornemann's mean and variance, F(-2), F(0) and the 95% point.
PUBLISHED = {
    "real": [-1.2065335745820, 1.607781034581, 0.274320197909, 0.831908066203, 0.9793160535],
    "complex": [-1.771086807411, 0.8131947928329, 0.413224142505, 0.969372828355, -0.2324744698],
}


@pytest.mark.parametrize("field", PUBLISHED)
def test_published_values(field):
    law = sf.tracy_widom(field)
    expected = PUBLISHED[field]
    assert_allclose([*law.stats(), *law.cdf([-2, 0])], expected[:4], rtol=0, atol=1e-12)
    assert law.ppf(0.95) == pytest.approx(expected[4], abs=1e-10)


@pytest.mark.parametrize("s", [9.0, 17.3, 30.1, 49.0, 63.9])
def test_the_upper_tail_is_the_trace_of_the_kernel(s):
    with mp.workdps(220):
        real_tail = (mp.mpf(1) / 3 - mp.airyai(s, -1)) / 2
        value = mp.airyai(s)
        slope = mp.airyai(s, 1)
        complex_tail = (2 * mp.mpf(s) ** 2 * value**2 - 2 * s * slope**2 - value * slope) / 3
    assert sf.tracy_widom().sf(s) == pytest.approx(float(real_tail), rel=1e-8, abs=0)
    assert sf.tracy_widom("complex").sf(s) == pytest.approx(float(complex_tail), rel=1e-8, abs=0)


def test_the_two_laws_obey_painleve():
    # With q the solution of Painleve II, (log F2)'' = -q^2 and (log F2 - 2 log F1)' = -q.
    f1 = sf.tracy_widom("real")
    f2 = sf.tracy_widom("complex")
    s = np.linspace(-11.01, 3, 60)

    def log_slope(law, x):
        return law.pdf(x) / law.cdf(x)

    q = 2 * log_slope(f1, s) - log_slope(f2, s)
    assert_allclose((log_slope(f2, s - 1e-2) - log_slope(f2, s + 1e-2)) / 2e-2, q**2, rtol=1e-3)


@pytest.mark.parametrize("field", PUBLISHED)
def test_it_reads_like_a_distribution(field):
    law = sf.tracy_widom(field)
    q = np.array([1e-300, 1e-100, 1e-9, 0.3, 0.9])
    assert_allclose([law.sf(law.isf(q)), law.cdf(law.ppf(q))], [q, q], rtol=1e-9)
    assert (np.diff(law.logsf(np.linspace(-20, 200, 5001))) < 0).all()
    assert_allclose(law.cdf([-np.inf, np.nan, np.inf]), [0, np.nan, 1])
    assert_allclose(law.ppf([0, 1, 2]), [-np.inf, np.inf, np.nan])
    assert law.expect(np.ones_like, lb=0) == pytest.approx(law.sf(0), rel=1e-10)
    assert law.rvs(4000, 0).mean() == pytest.approx(law.mean(), abs=0.07)


@pytest.mark.parametrize("field", PUBLISHED)
@pytest.mark.parametrize("name", POPULATIONS)
def test_size_of_the_largest_eigenvalue(name, field):
    assert size_of_top_test(POPULATIONS[name], 150, field, 700) == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize("tau", [[*np.ones(98), 9, 9], 1 / np.arange(1, 100)])
def test_too_few_eigenvalues_at_the_top(tau):
    with pytest.warns(sf.ModelWarning, match="too few"):
        sf.largest_eigenvalue(sf.spectrode(tau, 0.5), 200)
    with pytest.warns(sf.ModelWarning, match="too few"):
        sf.largest_eigenvalue(sf.spectrode([1], 2, row_spectrum=tau), 100)


@pytest.mark.parametrize(("rows", "field"), [("halflife 60", "real"), ("AR(0.5)", "complex")])
def test_size_with_a_row_spectrum(rows, field):
    size = size_of_top_test(POPULATIONS["clusters"][::2], 200, field, 1200, ROW_SPECTRA[rows])
    assert size == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize("field", PUBLISHED)
def test_rows_of_zero_weight_are_fewer_rows(field):
    halved = sf.largest_eigenvalue(sf.spectrode([2], 0.25, row_spectrum=[0, 1]), 400, field=field)
    fewer = sf.largest_eigenvalue(sf.spectrode([2], 0.5), 200, field=field)
    assert_allclose(halved.ppf([0.05, 0.95]), fewer.ppf([0.05, 0.95]), rtol=1e-6)
