"""Tracy-Widom laws, counting and denoising, beside ScreeNOT and scikit-learn's PCA."""

import numpy as np
import pytest
from sklearn.decomposition import PCA

import spectrode_fast as sf

from .conftest import duration, in_turns
from .planted import POPULATIONS, error_ratio, hits, planted, powers, size_of_top_test

pytestmark = pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
NOISES = ["white", "unequal", "correlated"]


def screenot(X):
    from screenot import adaptiveHardThresholding

    signal, _, rank = adaptiveHardThresholding(X, 10)
    return signal, rank


def minka(X):
    """Return the projection that PCA("mle") chooses, and its rank. It needs tall data."""
    if len(X) < X.shape[1]:
        signal, rank = minka(X.T)
        return signal.T, rank
    model = PCA("mle").fit(X)
    return X @ model.components_.T @ model.components_, model.n_components_


@pytest.mark.parametrize(("n", "p"), [(300, 100), (100, 300)])
@pytest.mark.parametrize("noise", NOISES)
def test_counting(noise, n, p, benchmark, require):
    def ours(X):
        return sf.count_components(X, noise=noise).rank

    name, rivals = f"{noise} noise, {n} x {p}:", {"ScreeNOT": screenot, "PCA": minka}
    benchmark.pedantic(hits, (ours, noise, n, p, 1))
    for strengths, least in ((), 92), ((3, 6, 20), 90):
        rates = {
            k: hits(lambda X, f=f: f(X)[1], noise, n, p, 30, strengths) for k, f in rivals.items()
        }
        note = ", ".join(f"{key} {100 * rate:.0f}" for key, rate in rates.items())
        rate = 100 * hits(ours, noise, n, p, 400, strengths)
        require(f"{name} % with rank {len(strengths)}", rate, least=least, note=note)
    errors = {k: error_ratio(lambda X, f=f: f(X)[0], noise, n, p, 30) for k, f in rivals.items()}
    error = error_ratio(lambda X: sf.denoise(X, noise=noise, assume_centered=True), noise, n, p, 30)
    note = ", ".join(f"{key} {value:.3g}" for key, value in errors.items())
    require(f"{name} error / best", error, most=0.75 if noise == "unequal" else 1.05, note=note)


@pytest.mark.parametrize("noise", NOISES)
def test_time(noise, best, report):
    X = planted(noise, 2000, 1000, np.random.default_rng(0))[1]
    best(lambda: sf.denoise(X, noise=noise))
    ratio, ours, _ = in_turns(
        lambda: sf.denoise(X, noise=noise), lambda: np.linalg.svd(X, full_matrices=False), 3
    )
    most = 5 if noise == "unequal" else 1.5
    report(f"denoise, {noise}, 2,000 x 1,000 / SVD", ratio, most=most, note=duration(ours))


def test_a_million_points(best, report):
    law, esd = sf.tracy_widom(), sf.spectrode([1], 0.5)
    s, x = law.rvs(10**6, 0), esd.rvs(10**6, 0)
    best(lambda: (law.cdf(s), esd.cdf(x)))
    ratio, ours, _ = in_turns(lambda: law.cdf(s), lambda: esd.cdf(x), 5)
    report("a million points: tracy_widom / ESD.cdf", ratio, most=1.2, note=duration(ours))


@pytest.mark.parametrize("name", POPULATIONS)
def test_size(name, benchmark, require):
    def sizes():
        fields = "real", "complex"
        return [100 * size_of_top_test(POPULATIONS[name], 200, field, 3000) for field in fields]

    real, both = benchmark.pedantic(sizes)
    note = f"complex {both:.1f}"
    require(f"largest_eigenvalue, {name}: size, %", real, least=3, most=7, note=note)


def test_optimal_statistic(best, report, require):
    tau, white = POPULATIONS["AR(0.5)"], sf.spectrode([1], 0.5)
    esd, miss = (
        sf.spectrode(tau, 0.5),
        sf.optimal_lss(white, 1, 1.7).effect_size - (np.log(50) / 2) ** 0.5,
    )
    time = 1e3 * best(lambda: sf.optimal_lss(esd, 1, 3.2))
    report("optimal_lss, AR(0.5), in ms", time, most=50, note=f"white noise: error {abs(miss):.0e}")
    size, power, predicted, top = 100 * np.array(powers(tau, 200, 1, 3.2, 3000))
    note = f"predicted {predicted:.1f}, size {size:.1f}; the top eigenvalue's {top:.1f}"
    name = "optimal_lss, AR(0.5), 1 against 3.2: power, %"
    require(name, power, least=predicted - 3, most=predicted + 3, note=note)
