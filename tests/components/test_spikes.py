"""Spikes, against the closed forms for white noise and against simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spectrode_fast as sf

from ..common import gaussian


@pytest.mark.parametrize("gamma", [0.01, 0.5, 1, 4])
def test_white_noise(gamma):
    esd = sf.spectrode([1], gamma)
    threshold = 1 + gamma**0.5
    assert sf.spike_threshold(esd) == pytest.approx(threshold, rel=1e-14)
    s = threshold * np.array([[1.001, 1.5], [10, 1e9]])
    location = s * (1 + gamma / (s - 1))
    assert_allclose(sf.spike_location(esd, s), location, rtol=1e-13)
    overlap = (1 - gamma / (s - 1) ** 2) / (1 + gamma / (s - 1))
    assert_allclose(sf.spike_overlap(esd, s), overlap, rtol=1e-11)
    assert_allclose(sf.spike_estimate(esd, location), s, rtol=1e-11)
    stuck = [1 - min(gamma**0.5, 1) / 2, (1 + threshold) / 2, threshold * (1 - 1e-15)]
    assert_allclose(sf.spike_location(esd, stuck), esd.intervals[0, [0, 1, 1]], rtol=1e-13)
    assert sf.spike_overlap(esd, stuck).tolist() == [0, 0, 0]


def test_against_simulation_below_between_and_above():
    bulk = np.repeat([1.0, 10.0], 150)
    n = 3000
    spikes = np.array([0.3, 3.5, 20.0])
    esd = sf.spectrode(bulk, 0.1)
    simulated = []
    for seed in range(8):
        X = gaussian(n, 303, seed) * np.sqrt(np.append(spikes, bulk))
        values, vectors = np.linalg.eigh(X.T @ X / n)
        simulated.append([values[[0, 151, 302]], vectors[[0, 1, 2], [0, 151, 302]] ** 2])
    location, overlap = np.mean(simulated, axis=0)
    assert_allclose(sf.spike_location(esd, spikes), location, rtol=0.03)
    assert_allclose(sf.spike_overlap(esd, spikes), overlap, atol=0.02)
    assert_allclose(sf.spike_estimate(esd, sf.spike_location(esd, spikes)), spikes, rtol=1e-12)


def test_special_values():
    esd = sf.spectrode(sf.PSD(uniforms=[(1, 2)]), 2)
    assert np.isnan(sf.spike_estimate(esd, [0.01, esd.isf(0.2), np.nan])).all()
    assert sf.spike_estimate(esd, esd.support()[1]) == pytest.approx(sf.spike_threshold(esd))
    assert_allclose(sf.spike_location(esd, [0, np.inf, np.nan]), [0, np.inf, np.nan])
    assert np.isscalar(sf.spike_overlap(esd, 5))
    with pytest.raises(ValueError, match="spike must be non-negative"):
        sf.spike_location(esd, -1)
    with pytest.raises(TypeError, match="esd must be an ESD"):
        sf.spike_threshold([1, 2])


@pytest.mark.parametrize("gamma", [1e-6, 0.5, 1, 4])
def test_additive_spikes_in_white_noise(gamma):
    esd = sf.spectrode([1], gamma)
    additive = {"model": "additive"}
    assert sf.spike_threshold(esd, **additive) == pytest.approx(gamma**0.5, rel=1e-12)
    s = gamma**0.5 * np.array([1.01, 3, 1e9])
    location = (1 + s) * (1 + gamma / s)
    overlaps = {
        "features": (1 - gamma / s**2) / (1 + gamma / s),
        "samples": (1 - gamma / s**2) / (1 + 1 / s),
    }
    assert_allclose(sf.spike_location(esd, s, **additive), location, rtol=1e-13)
    assert_allclose(sf.spike_estimate(esd, location, **additive), s, rtol=1e-9)
    for side, overlap in overlaps.items():
        assert_allclose(sf.spike_overlap(esd, s, side=side, **additive), overlap, rtol=1e-9)
        assert sf.spike_overlap(esd, [0, s[0] / 2], side=side, **additive).tolist() == [0, 0]
    assert sf.spike_location(esd, s[0] / 2, **additive) == esd.support()[1]
    assert np.isnan(sf.spike_estimate(esd, [esd.support()[0] / 2, 1 + gamma], **additive)).all()


@pytest.mark.parametrize("n", [200, 900])
def test_an_additive_spike_in_coloured_noise(n):
    tau = np.append(np.zeros(100), np.linspace(1, 5, 300))
    simulated = []
    for seed in range(20):
        a = gaussian(n, 1, seed + 99)
        b = gaussian(1, 400, seed + 50)
        a = a / np.linalg.norm(a)
        b = b / np.linalg.norm(b)
        X = 3 * a @ b + gaussian(n, 400, seed) * np.sqrt(tau / n)
        left, values, right = np.linalg.svd(X, full_matrices=False)
        simulated.append([values[0] ** 2, (b[0] @ right[0]) ** 2, (a[:, 0] @ left[:, 0]) ** 2])
    esd = sf.spectrode(sf.PSD([0], [1], uniforms=[(1, 5)], uniform_weights=[3]), 400 / n)
    cosines = [sf.spike_overlap(esd, 9, model="additive", side=s) for s in ("features", "samples")]
    expected = [sf.spike_location(esd, 9, model="additive"), *cosines]
    assert_allclose(np.mean(simulated, axis=0), expected, rtol=0.04)


def test_the_scores_of_a_covariance_spike():
    scale = np.sqrt(np.append(8, np.linspace(1, 4, 200)))
    simulated = []
    for seed in range(20):
        X = gaussian(300, 201, seed) * scale
        scores = np.linalg.svd(X, full_matrices=False)[0][:, 0]
        simulated.append((scores @ X[:, 0]) ** 2 / (X[:, 0] @ X[:, 0]))
    expected = sf.spike_overlap(sf.spectrode(scale[1:] ** 2, 2 / 3), 8, side="samples")
    assert np.mean(simulated) == pytest.approx(expected, abs=0.04)
