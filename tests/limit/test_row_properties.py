"""Identities that hold for every pair of a population and a row spectrum."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spectrode_fast as sf
from spectrode_fast._limit import coupling, unknowns

from .strategies import atomic, bulk, decades, mixtures

gammas = decades(-4, 4) | st.just(1.0) | st.floats(0.99, 1.01)


def raw_moments(psd):
    (a, b), t, w = psd.uniforms.T, psd.atoms, psd.weights
    first = w @ t + psd.uniform_weights @ (a + b) / 2
    return first, w @ t**2 + psd.uniform_weights @ (a * a + a * b + b * b) / 3


@given(mixtures(), mixtures(), gammas)
def test_masses_and_moments(psd, rows, gamma):
    esd = sf.spectrode(psd, gamma, row_spectrum=rows)
    assert esd.masses.sum() + esd.mass_at_zero == pytest.approx(1, abs=1e-14)
    (first, second), (mean, square) = raw_moments(psd), raw_moments(rows)
    second += gamma * first**2 * square / mean**2
    assert_allclose([esd.moment(1), esd.moment(2)], [first, second], rtol=1e-9)
    assert_allclose([esd.mean(), esd.var() + first**2], [first, second], rtol=1e-12)


@given(atomic, atomic, gammas)
def test_closed_form_cdf(psd, rows, gamma):
    esd = sf.spectrode(psd, gamma, row_spectrum=rows)
    x, rows = bulk(esd), esd.row_spectrum
    assume(rows.atoms.size > 1)
    u, y = unknowns.solve_u_and_y(coupling.couple(psd, gamma, rows), esd._solution.edges, x + 0j).T
    g = gamma * (psd.weights @ (psd.atoms[:, None] / (psd.atoms[:, None] - u)))
    assert_allclose(-u * y * g, x, rtol=1e-7)
    turns = [
        np.angle(1 - side.atoms / point[:, None]) @ side.weights
        for side, point in [(psd, u), (rows, y)]
    ]
    assert_allclose(esd.sf(x), (turns[0] + (turns[1] - g.imag) / gamma) / np.pi, rtol=0, atol=1e-10)


@given(mixtures(), mixtures(), gammas)
def test_swapping_the_two_spectra(psd, rows, gamma):
    esd, other = (
        sf.spectrode(psd, gamma, row_spectrum=rows),
        sf.spectrode(rows, 1 / gamma, row_spectrum=psd),
    )
    x, scale = bulk(esd), raw_moments(rows)[0] / raw_moments(psd)[0] / gamma
    assert_allclose(other.sf(x * scale), gamma * esd.sf(x), rtol=0, atol=1e-10 * max(gamma, 1))
    assert other.support()[1] == pytest.approx(esd.support()[1] * scale, rel=1e-10, abs=0)


@given(mixtures(), gammas, decades(-16, -7), st.floats(0.05, 1))
def test_equal_weights_are_none(psd, gamma, spread, share):
    esd = sf.spectrode(psd, gamma)
    x = bulk(esd)
    assert np.array_equal(sf.spectrode(psd, gamma, row_spectrum=[3, 3]).cdf(x), esd.cdf(x))
    # Nearly equal weights, among zeros, take the coupled route to the same law.
    rows = sf.PSD([0, 1, 1 + spread], [1 - share, share / 2, share / 2])
    assert_allclose(
        sf.spectrode(psd, gamma * share, row_spectrum=rows).cdf(x), esd.cdf(x), rtol=0, atol=1e-10
    )
