"""The optimal linear spectral statistic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spectrode_fast as sf
from benchmarks.planted import POPULATIONS, powers

from ..common import gaussian


@pytest.mark.parametrize("gamma", [0.01, 0.5, 1, 4])
@pytest.mark.parametrize("share", [-0.4, 0.1, 0.9, 0.999])
def test_white_noise(gamma, share):
    h = share * gamma**0.5
    esd = sf.spectrode([1], gamma)
    best = sf.optimal_lss(esd, 1, 1 + h)
    square = -np.log1p(-(share**2))
    assert best.effect_size == pytest.approx((square / 2) ** 0.5, abs=1e-9)
    assert sf.optimal_lss(esd, 1, 1 + h, field="complex").effect_size == pytest.approx(square**0.5)
    x = esd.ppf(np.linspace(0.8, 0.95, 5))
    assert np.ptp(best.function(x) + np.log(abs((1 + h) * (gamma + h) / h - x))) < 1e-3


@pytest.mark.parametrize(
    ("tau", "gamma", "null", "alternative"),
    [(POPULATIONS["AR(0.5)"], 0.5, 1, 3.1), ([1, 10], 0.1, 10, 8.5), ([1, 10], 0.1, 0.9, 1.15)],
)
def test_it_has_its_effect_and_no_other_has_more(tau, gamma, null, alternative):
    esd = sf.spectrode(tau, gamma)
    best = sf.optimal_lss(esd, null, alternative)

    def effect(g):
        # A small share of the population moves, in the place of one eigenvalue.
        weights = np.append(np.full(len(tau), 1 / len(tau)), 1e-6)
        moved = [sf.PSD([*tau, spike], weights) for spike in (null, alternative)]
        means = [sf.spectrode(psd, gamma * (1 + 1e-6), tol=1e-13).expect(g) for psd in moved]
        return np.diff(means)[0] * 1e6 / sf.lss_cov(esd, [g])[0, 0] ** 0.5

    assert effect(best.function) == pytest.approx(best.effect_size, rel=1e-3)
    for other in np.log, np.square:
        assert effect(lambda x, g=other: best.function(x) + 0.01 * g(x)) < best.effect_size * 1.001
        assert abs(effect(other)) < best.effect_size


def test_power_by_simulation_and_in_lss_test():
    tau = POPULATIONS["AR(0.5)"]
    size, power, predicted, top = powers(tau, 200, 1, 3.2, 500)
    assert_allclose([size, power], [0.05, predicted], atol=0.05)
    assert power > top + 0.1
    best = sf.optimal_lss(sf.spectrode(tau, 0.5), 1, 3.2)
    tau = np.append(tau, 1)
    X = gaussian(200, 101) * np.sqrt(tau)
    assert sf.lss_test(X, best.function, covariance=tau, alternative="greater").pvalue > 0.01
    X[:, -1] *= 3  # its eigenvalue is far outside the support
    assert sf.lss_test(X, best.function, covariance=tau, alternative="greater").pvalue < 1e-6


@pytest.mark.parametrize(
    ("null", "alternative"), [(1, 30), (1, 0.2), (1, 4), (30, 10), (1, 10), (10, 1), (30, 40)]
)
def test_spikes_that_can_be_told_apart(null, alternative):
    bulk = np.repeat([1.0, 10.0], 50)
    best = sf.optimal_lss(sf.spectrode(bulk, 0.1), null, alternative)
    sums = []
    for spike in null, alternative:
        X = gaussian(1000, 101) * np.sqrt(np.append(bulk, spike))
        sums.append(best.function(np.linalg.eigvalsh(X.T @ X / 1000)).sum())
    assert best.effect_size == np.inf
    assert best.power() == 1
    assert sums[1] > sums[0] + 0.5


@pytest.mark.parametrize("spikes", [(1, 1), (-1, 1), (1, np.nan)])
def test_bad_spikes(spikes):
    with pytest.raises(ValueError, match="must"):
        sf.optimal_lss(sf.spectrode([1], 0.5), *spikes)


@pytest.mark.parametrize("gamma", [0.25, 1, 3])
@pytest.mark.parametrize("share", [0.5, 0.9, 0.97])
def test_the_limit_theorem_takes_the_function(gamma, share):
    esd = sf.spectrode([1], gamma)
    best = sf.optimal_lss(esd, 1, 1 + share * gamma**0.5)
    assert sf.lss_cov(esd, [best.function]) == pytest.approx(4 * best.effect_size**2, rel=2e-4)
