"""Identities that hold for every spectrum, over twelve decades and gamma from 1e-6 to 1e4."""

import warnings

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spectrode_fast as sf
from spectrode_fast._limit import fields

from .strategies import SHARES, atomic, atoms, bulk, decades, gammas, mixtures


@given(mixtures(), gammas)
def test_masses_and_moments(psd, gamma):
    esd = sf.spectrode(psd, gamma)
    assert esd.masses.sum() + esd.mass_at_zero == pytest.approx(1, abs=1e-14)
    assert_allclose(np.diff(esd.cdf(esd.intervals))[:, 0], esd.masses, rtol=0, atol=1e-10)
    (a, b), t, w = psd.uniforms.T, psd.atoms, psd.weights
    first = w @ t + psd.uniform_weights @ (a + b) / 2
    second = w @ t**2 + psd.uniform_weights @ (a * a + a * b + b * b) / 3 + gamma * first**2
    assert_allclose([esd.moment(1), esd.moment(2)], [first, second], rtol=1e-9)
    assert_allclose([esd.mean(), esd.var() + first**2], [first, second], rtol=1e-12)


@given(atomic, gammas)
def test_each_interval_holds_the_mass_of_its_atoms(psd, gamma):
    above = np.cumsum(sf.spectrode(psd, gamma).masses[::-1])[:-1]
    assert all(abs(np.cumsum(psd.weights[::-1]) - mass).min() < 1e-14 for mass in above)


@given(atomic, decades(-6, -1e-4))
def test_inverse_and_logarithmic_moments(psd, gamma):
    esd, t, w = sf.spectrode(psd, gamma), psd.atoms, psd.weights
    assert esd.moment(-1) == pytest.approx(w @ (1 / t) / (1 - gamma), rel=1e-9)
    expected = w @ np.log(t) + (1 - 1 / gamma) * np.log1p(-gamma) - 1
    assert esd.expect(np.log) == pytest.approx(expected, abs=1e-9)


@given(atomic, gammas)
def test_closed_form_cdf(psd, gamma):
    esd = sf.spectrode(psd, gamma)
    x = bulk(esd)
    v = esd.companion_stieltjes(x)
    u = -1 / v
    turn = np.arctan2(abs(u.imag[:, None]), u.real[:, None] - psd.atoms) @ psd.weights
    angle = np.arctan2(abs(u.imag), u.real)
    expected = 1 + (x * v.imag - (1 - gamma) * angle) / (gamma * np.pi) - turn / np.pi
    assert_allclose(esd.cdf(x), expected, rtol=0, atol=1e-10)


@given(mixtures(), gammas, decades(-140, 140))
def test_scale_equivariance(psd, gamma, scale):
    scaled = sf.PSD(
        psd.atoms * scale,
        psd.weights,
        uniforms=psd.uniforms * scale,
        uniform_weights=psd.uniform_weights,
    )
    esd, other = sf.spectrode(psd, gamma), sf.spectrode(scaled, gamma)
    assert_allclose(other.cdf(bulk(esd) * scale), esd.cdf(bulk(esd)), rtol=0, atol=1e-10)
    assert other.support()[1] == pytest.approx(esd.support()[1] * scale, rel=1e-12, abs=0)


@given(atoms, gammas, st.randoms(use_true_random=False), st.floats(0.01, 0.99))
def test_order_and_splitting_do_not_matter(pairs, gamma, random, share):
    (t, w), *rest = pairs
    changed = [(t, w * share), (np.nextafter(t, np.inf), w * (1 - share)), *rest]
    random.shuffle(changed)
    esd, other = (sf.spectrode(sf.PSD(*zip(*p, strict=True)), gamma) for p in (pairs, changed))
    assert_allclose(other.cdf(bulk(esd)), esd.cdf(bulk(esd)), rtol=0, atol=1e-10)


@given(mixtures(), gammas)
def test_cdf_is_monotone_and_ppf_inverts_it(psd, gamma):
    esd = sf.spectrode(psd, gamma)
    x, density = esd.grid(50)
    assert (np.diff(x) >= 0).all() and (density >= 0).all()
    assert (np.diff(esd.cdf(x)) >= 0).all()
    assert_allclose(esd.cdf(x) + esd.sf(x), 1, rtol=1e-14)
    q = esd.mass_at_zero + SHARES * (1 - esd.mass_at_zero)
    assert_allclose(esd.cdf(esd.ppf(q)), q, rtol=0, atol=1e-10)


@given(mixtures(), gammas, st.floats(0.01, 0.99), st.floats(0.3, 3))
def test_agrees_with_fpa_off_the_axis(psd, gamma, share, height):
    esd = sf.spectrode(psd, gamma)
    x = esd.isf(share * (1 - esd.mass_at_zero))
    z = x * (1 + 1j * height)
    v = esd.companion_stieltjes(z)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.AccuracyWarning)
        result = sf.fpa(psd, gamma, z, tol=1e-13 * x, max_iter=100_000)
    assume(result.converged)
    assert result.v == pytest.approx(v, rel=1e-8, abs=0)


@given(st.integers(0, 2**32), st.integers(200, 3000), gammas, st.sampled_from([0.1, 1, 5]))
def test_tree_equals_direct_summation(seed, size, gamma, tail):
    random = np.random.default_rng(seed)
    t = np.minimum(random.pareto(1 / tail, size) + 10 ** random.uniform(-6, 0), 1e12)
    psd = sf.PSD(t, random.lognormal(0, seed % 4, size))
    gamma = max(gamma, 1e-2)  # thousands of intervals would make the direct sums slow
    tree = sf.spectrode(psd, gamma)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fields, "TREE_FROM", np.inf)
        direct = sf.spectrode(psd, gamma)
    assert_allclose(tree.intervals, direct.intervals, rtol=1e-11)
    assert_allclose(tree.pdf(bulk(direct)), direct.pdf(bulk(direct)), rtol=1e-8)
    assert_allclose(tree.cdf(bulk(direct)), direct.cdf(bulk(direct)), rtol=0, atol=1e-11)


@given(mixtures(), decades(-3, 2) | st.just(1.0))
def test_the_grid_scan_of_the_paper_encloses_the_support(psd, gamma):
    exact, rough = sf.support(psd, gamma), sf.support(psd, gamma, eps=1e-5)
    owner = np.searchsorted(rough[:, 0], exact[:, 0] * (1 + 1e-9), "right") - 1
    assert (owner >= 0).all() and (exact[:, 1] <= rough[owner, 1] * (1 + 1e-9)).all()
    assert set(owner) == set(range(len(rough)))
    assert rough[-1, 1] == pytest.approx(exact[-1, 1], rel=1e-2)
    wide = exact[1:, 0] > 1.5 * exact[:-1, 1]
    assert (np.diff(owner)[wide] == 1).all()


@given(st.lists(st.floats(1, 30), min_size=1, max_size=6), decades(-1.5, 1))
def test_agrees_with_the_algorithm_of_the_paper(atoms, gamma):
    x, density = sf.spectrode_grid(atoms, gamma, 1e-5, method="paper")
    exact = sf.spectrode(atoms, gamma).pdf(x)
    assert np.median(abs(density - exact)) <= 1e-4 * np.median(exact)
