"""Yes/no items: the count is that of their factors, not that of their linear components."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import spectrode_fast as sf
from benchmarks.planted import scattered_gaps, yes_no_items
from spectrode_fast._components import binary

from ..common import gaussian


@pytest.mark.parametrize("rho", [-0.95, -0.3, 0.5, 0.95])
@pytest.mark.parametrize("cuts", [(0.0, 0.0), (0.5, 2.0), (2.3, 2.2)])
def test_the_joint_chance_is_the_bivariate_normal(cuts, rho):
    law = stats.multivariate_normal(cov=[[1, rho], [rho, 1]], abseps=1e-9, releps=1e-9, seed=0)
    excess, density = binary.joint_excess(*np.array([*cuts, rho])[:, None])
    joint = excess + stats.norm.sf(cuts).prod()
    assert joint == pytest.approx(law.cdf(np.negative(cuts)), abs=1e-5)
    assert density == pytest.approx(law.pdf(cuts))


def test_the_fit_recovers_the_latent_correlations():
    loadings = np.random.default_rng(0).uniform(-0.6, 0.6, (12, 2))
    noise = np.sqrt(1 - (loadings**2).sum(axis=1)) * gaussian(40_000, 12, 1)
    yes = gaussian(40_000, 2, 2) @ loadings.T + noise > np.linspace(0.5, 1.7, 12)
    pairs = binary._Pairs(binary.Items(yes, np.ones_like(yes)))
    fitted = pairs.fit(2)
    assert_allclose(fitted @ fitted.T, loadings @ loadings.T, atol=0.06)
    point = loadings.ravel()
    slope = optimize.approx_fprime(point, lambda x: pairs._loss(x)[0], 1e-7)
    assert_allclose(pairs._loss(point)[1], slope, atol=0.02)


@pytest.mark.parametrize("kind", ["probit", "logit", "groups"])
def test_rare_items_give_their_factors(kind):
    random = np.random.default_rng(0)
    errors = []
    for count in 1, 2, 2, 3:
        answers = yes_no_items(kind, 1000, 30, count, 0.08, random)[1]
        for X in answers, scattered_gaps(answers, random):
            result = sf.count_components(X)
            errors.append(result.rank - count)
            assert result.pvalues[-1] > 0.05
            assert result.eigenvalues[result.rank] <= result.threshold
            assert np.sum(result.correlation_eigenvalues > result.major_threshold) == result.major
    assert errors == [0] * 8


def test_the_coding_of_the_answers_does_not_matter():
    X = yes_no_items("probit", 1000, 30, 2, 0.08, np.random.default_rng(0))[1]
    recoded = X * np.resize([-1, 3], 30) + 2
    assert_allclose(sf.count_components(recoded).pvalues, sf.count_components(X).pvalues)


@pytest.mark.parametrize(
    ("kind", "n", "count", "rate"),
    [
        ("groups", 2000, 2, 0.03),  # these are not the two ends of one factor
        ("groups", 2000, 3, 0.03),
        ("logit", 30_000, 2, 0.05),  # enough rows to show that the noise is not normal
        ("probit", 500, 3, 0.5),
    ],
)
def test_no_factor_is_lost_or_added(kind, n, count, rate):
    for seed in range(3):
        X = yes_no_items(kind, n, 30, count, rate, np.random.default_rng(seed))[1]
        assert sf.count_components(X).rank == count


@pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
def test_denoising_keeps_the_further_components():
    chances, X = yes_no_items("probit", 1000, 60, 2, 0.1, np.random.default_rng(0))
    assert np.std(sf.denoise(X) - chances) < 0.8 * np.std(sf.denoise(X, rank=2) - chances)
