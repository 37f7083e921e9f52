"""The solver with a row spectrum: stored values, the oracle on hard kinds, and a simulation."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.optimize import brentq

import spectrode_fast as sf
from tools.oracle import RowOracle

from ..common import CLUSTERS, DATA, gaussian

CASES = {case["name"]: case for case in json.loads((DATA / "row_reference.json").read_text())}


@pytest.mark.parametrize("name", CASES)
def test_stored_case(name):
    case = CASES[name]
    psd, rows = sf.PSD(case["atoms"], case["weights"]), sf.PSD(case["rows"], case["row_weights"])
    esd = sf.spectrode(psd, case["gamma"], row_spectrum=rows)
    assert_allclose(esd.intervals, case["intervals"], rtol=1e-10)
    assert np.array_equal(sf.support(psd, esd.gamma, row_spectrum=rows), esd.intervals)
    assert esd.mass_at_zero == pytest.approx(case["mass_at_zero"], abs=1e-15)
    assert_allclose(esd.pdf(case["x"]), case["pdf"], rtol=1e-8)
    assert abs(esd.cdf(case["x"]) - case["cdf"]).max() <= esd.error_estimate <= 1e-10
    z, m = (np.array(case[key]) @ [1, 1j] for key in ("z", "stieltjes"))
    assert_allclose(esd.stieltjes(z), m, rtol=1e-9)
    assert_allclose(esd.companion_stieltjes(z), esd.gamma * m - (1 - esd.gamma) / z, rtol=1e-8)


THREE, TWO = {"atoms": [0.3, 2, 50]}, {"atoms": [1, 4]}
KINDS = {
    "heavy-tailed weights": (0.3, TWO, {"atoms": np.arange(1, 13) ** -2.5}),
    "gaps from the rows": (40, {"atoms": [1]}, {"atoms": [1, 3, 20]}),
    "two dips in one window": (0.9, {"atoms": [1, 1e3], "weights": [1, 4]}, {"atoms": [1e-6, 1]}),
    "nearly equal weights": (0.5, THREE, {"atoms": [1, 1 + 1e-9]}),
    "square": (1, THREE, TWO),
    "gamma just under 1": (1 - 1e-7, THREE, TWO),
    "gamma just over 1": (1 + 1e-6, THREE, TWO),
    "square once zeros are dropped": (0.5, THREE, {"atoms": [0, 0, 1, 5]}),
    "zeros on both sides": (2, {"atoms": [0, 1, 6]}, {"atoms": [0, 1, 2, 7]}),
    "uniform on both sides": (0.1, {"uniforms": [(1, 2)], "atoms": [9]}, {"uniforms": [(1, 3)]}),
    "rows from zero": (0.4, TWO, {"uniforms": [(0, 2)]}),
    "rows from zero, wide": (3, TWO, {"uniforms": [(0, 2)]}),
    "both from zero": (0.5, {"uniforms": [(0, 1)]}, {"uniforms": [(0, 2)]}),
    "a faint bridge": (1, {"atoms": [1, 1e4], "uniforms": [(0, 1e6)]}, {"uniforms": [(0, 2)]}),
    "a dip between two plateaus": (
        1,
        {"atoms": [1e-6, 8e-4, 1, 8e3], "weights": [677, 18, 304, 1]},
        {"atoms": [1e-6, 1, 8e3], "weights": [688.5, 309.5, 2]},
    ),
    "a faint uniform at the bottom": (
        0.9927,
        {"atoms": [790], "weights": [999], "uniforms": [(6e-5, 6e-3)], "uniform_weights": [1]},
        TWO,
    ),
    "a dip in the last cell": (
        0.0056234,
        {"atoms": [0.01, 1, 316.228], "weights": [57348, 20942, 21709]},
        {"atoms": [0.01, 1, 56234], "weights": [463404, 535131, 1465.4]},
    ),
    "a dip beside a high plateau": (
        0.0036351,
        {"atoms": [0.016826, 1.32318, 321.917], "weights": [52740, 21690, 21613]},
        {"atoms": [0.019173, 1.09747, 47861.6], "weights": [524650, 562086, 1353.6]},
    ),
    "Newton's steps cycle": (
        0.00650226,
        {"atoms": [0.0101421, 1.369239, 307.7504], "weights": [59341.6, 16272.1, 18677.7]},
        {"atoms": [0.00999845, 0.7152, 41621.5], "weights": [449951, 644029, 1196.755]},
    ),
    "small gamma": (1e-6, THREE, TWO),
}


@pytest.mark.parametrize("kind", KINDS)
def test_hard_kind(kind):
    gamma, columns, rows = KINDS[kind]
    esd = sf.spectrode(sf.PSD(**columns), gamma, row_spectrum=sf.PSD(**rows))
    oracle, (low, high) = RowOracle(gamma, columns, rows), esd.intervals.T
    for edge, outside in zip(esd.intervals.flat, np.tile([-1e-9, 1e-9], low.size), strict=True):
        assert edge == 0 or oracle.edge_near(edge * (1 + outside)) == pytest.approx(
            edge, rel=1e-10, abs=0
        )
    x = np.outer(high - low, [1e-4, 0.999]) + low[:, None]
    x = np.append(x, esd.isf((1 - esd.mass_at_zero) * np.array([0.93, 0.61])))
    pdf, cdf = np.array([oracle.pdf_and_cdf(point) for point in x]).T
    assert_allclose(esd.pdf(x), pdf, rtol=1e-8)
    assert abs(esd.cdf(x) - cdf).max() <= esd.error_estimate <= 1e-10
    z = np.array([x[1], -1e-9 * x[0], 2 * high[-1], high[-1] * (0.5 - 2j)])
    assert_allclose(esd.stieltjes(z), [oracle.stieltjes(point) for point in z], rtol=1e-9)


@pytest.mark.parametrize("small", [1e-2, 1e-3, 2e-5, 1e-9, 1e-16, 1e-30])
def test_an_edge_where_one_unknown_is_nearly_infinite(small):
    # Swapping the spectra makes each of these the solve for equal weights.
    plain = sf.spectrode([small, 1], 1)
    x = np.append(plain.ppf([0.01, 0.3, 0.49, 0.7]), plain.intervals[0, 1] * (1 - 1e-5))
    swapped = sf.spectrode([plain.mean()], 1, row_spectrum=[small, 1])
    for esd in swapped, sf.spectrode([small, 1], 0.5, row_spectrum=[0, 1]):
        assert_allclose(esd.intervals, plain.intervals, rtol=1e-10)
        assert_allclose(esd.pdf(x), plain.pdf(x), rtol=1e-8)
        assert_allclose(esd.stieltjes(x), plain.stieltjes(x), rtol=1e-9)


@pytest.mark.parametrize("shift", [0, 1e-9, 1e-7, 1e-6, 1e-5, 3e-5, 1e-4, 1e-3])
@pytest.mark.parametrize("sign", [-1, 1])
def test_an_upper_edge_as_the_other_unknown_passes_through_infinity(sign, shift):
    def with_gamma(gamma):
        return sf.spectrode([1, 60, 4000], gamma)

    # The companion's v is -1/u, and g = 1 - x/u: this gamma puts g = 0 at the first upper edge.
    def g_at_edge(gamma):
        x = with_gamma(gamma).intervals[0, 1]
        return gamma + gamma * x * with_gamma(gamma).stieltjes(x).real

    gamma = brentq(g_at_edge, 0.3, 0.8) * (1 + sign * shift)
    plain = with_gamma(gamma)
    coupled = sf.spectrode(plain.psd, gamma / 2, row_spectrum=[0, 1])
    x = plain.ppf([0.1, 0.3, 0.3333])
    assert_allclose(coupled.intervals, plain.intervals, rtol=1e-10)
    assert_allclose(coupled.pdf(x), plain.pdf(x), rtol=1e-8)


def test_a_march_that_rounding_defeats_says_so():
    psd = sf.PSD(
        [1.000000000000002e-06, 770275.0813753617], [0.1172507238831828, 0.8827492761168172]
    )
    # Which of the two it is depends on the last bits.
    with pytest.raises((sf.AccuracyWarning, ValueError), match=r"missed tol|beyond double"):
        sf.spectrode(psd, 1.000000002302585, row_spectrum=psd)


@pytest.mark.parametrize("p", [10, 500, 4000])
def test_a_short_half_life_among_many_rows(p):
    weights = 0.5 ** (np.arange(5000) / 5)
    if p == 4000:
        with pytest.warns(sf.AccuracyWarning, match="taken as 0"):
            esd = sf.spectrode(CLUSTERS, p / 5000, row_spectrum=weights)
    else:
        esd = sf.spectrode(CLUSTERS, p / 5000, row_spectrum=weights)
        fewer = sf.spectrode(CLUSTERS, p / 1000, row_spectrum=weights[:1000])
        assert_allclose(esd.intervals, fewer.intervals, rtol=1e-10)
    assert_allclose([esd.moment(1), esd.moment(2)], [5.4, esd.var() + 5.4**2], rtol=1e-9)


@pytest.mark.parametrize("n", [200, 900])
def test_against_a_simulation(n):
    tau, correlation = np.repeat([1.0, 8.0], 200), toeplitz(0.6 ** np.arange(n))
    X, rows = np.linalg.cholesky(correlation) @ gaussian(n, 400), np.linalg.eigvalsh(correlation)
    sample = np.linalg.eigvalsh(X.T @ X * np.sqrt(np.outer(tau, tau)) / n)[-n:]
    expected = sf.quest(tau, n, row_spectrum=rows)
    assert np.mean(abs(sample / expected[-n:] - 1)) < 0.02
    assert np.mean(abs(sample / sf.quest(tau, n)[-n:] - 1)) > 0.2
    assert expected.sum() == pytest.approx(tau.sum(), rel=1e-9)


@pytest.mark.parametrize("n", [0.7, 3, 6.5, 40])
@pytest.mark.parametrize("rows", [[1, 2, 3], [0, 1, 1, 300]])
def test_jacobian_against_finite_differences(rows, n):
    tau = np.array([3, 1, 0, 2.5, 40, 9])
    jacobian, values = (
        sf.quest_jacobian(tau, n, row_spectrum=rows),
        sf.quest(tau, n, row_spectrum=rows),
    )
    for j, step in enumerate(1e-5 * np.eye(tau.size)):
        ahead, further = (sf.quest(tau + k * step, n, row_spectrum=rows) for k in (1, 2))
        assert_allclose(jacobian[:, j], (4 * ahead - further - 3 * values) / 2e-5, atol=1e-5)
    assert_allclose(jacobian.sum(axis=0), 1, rtol=1e-7)


def test_the_row_spectrum_is_kept_with_mean_one():
    esd = sf.spectrode(CLUSTERS, 0.5, row_spectrum=[2, 6])
    assert esd.row_spectrum == sf.PSD([0.5, 1.5]) and sf.spectrode([1], 1).row_spectrum is None
    many = sf.spectrode_many(CLUSTERS, [0.5, 2], row_spectrum=[2, 6])
    assert pickle.dumps(many[0]) == pickle.dumps(esd)
    assert sf.spectrode([0], 0.5, row_spectrum=[1, 2]).cdf(0) == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda esd: sf.lss_mean(esd, np.log),
        lambda esd: sf.lss_cov(esd, [np.log]),
        lambda esd: sf.contour_integral(esd, lambda z, v: z * v),
        lambda esd: sf.spike_threshold(esd),
        lambda esd: sf.spike_location(esd, 30),
        lambda esd: sf.spike_overlap(esd, 30),
        lambda esd: sf.spike_estimate(esd, 30),
        lambda esd: sf.support(esd.psd, 0.5, eps=1e-4, row_spectrum=esd.row_spectrum),
    ],
)
def test_what_needs_equal_weights_refuses(call):
    with pytest.raises(ValueError, match="equal weight"):
        call(sf.spectrode([1], 0.5, row_spectrum=[1, 2]))


@pytest.mark.parametrize("rows", [[], [0, 0], [1, -1], [1, np.nan], np.eye(3)])
def test_bad_row_spectrum(rows):
    with pytest.raises(ValueError, match="row_spectrum"):
        sf.spectrode([1], 0.5, row_spectrum=rows)
