"""Tracy-Widom laws, counting and denoising, beside ScreeNOT, scikit-learn's PCA and DIPY."""

import numpy as np
import pytest
from skfolio.datasets import load_sp500_dataset
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.decomposition import PCA

import spectrode_fast as sf

from .conftest import duration, in_turns
from .planted import (
    HARD_NOISES,
    POPULATIONS,
    ROW_SPECTRA,
    error_ratio,
    harder_signals,
    hits,
    planted,
    powers,
    rates_in,
    real_noises,
    size_of_top_test,
    truncation_error,
    yes_no_items,
)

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


def real_tables():
    stocks = load_sp500_dataset().pct_change().loc["2018":].to_numpy()
    return {"stocks": stocks, "digits": load_digits().data, "tumours": load_breast_cancer().data}


def require_rates(require, name, rates):
    require(f"{name}: % with rank 0", 100 * rates[0], least=90)
    require(f"{name}: % with rank 3", 100 * rates[1], least=85)


@pytest.mark.parametrize("name", HARD_NOISES)
def test_harder_noise(name, benchmark, require):
    def draw(random):
        return HARD_NOISES[name](random.standard_normal((300, 100)), random)

    require_rates(require, name, benchmark.pedantic(rates_in, (draw, 100)))


@pytest.mark.parametrize("kind", ["random signs", "permuted"])
@pytest.mark.parametrize("name", ["stocks", "digits"])
def test_real_noise(name, kind, benchmark, require):
    draw = real_noises(real_tables()[name])[kind]
    require_rates(require, f"{name}, {kind}", benchmark.pedantic(rates_in, (draw, 100)))


@pytest.mark.parametrize("name", ["stocks", "digits", "tumours"])
def test_major_beside_permutations(name, benchmark, require):
    X = real_tables()[name]
    X = X[:, X.std(axis=0) > 0]
    random = np.random.default_rng(0)
    tops = [np.linalg.eigvalsh(np.corrcoef(random.permuted(X, axis=0).T))[-1] for _ in range(200)]
    expected = np.sum(np.linalg.eigvalsh(np.corrcoef(X.T)) > np.quantile(tops, 0.95))
    found = benchmark.pedantic(sf.count_components, (X,))
    note = f"by permutation {expected}; rank {found.rank}"
    require(f"{name}: major", found.major, least=expected - 1, most=expected + 1, note=note)


@pytest.mark.parametrize("kind", ["groups", "probit", "logit"])
def test_rare_items(kind, benchmark, require):
    def ranks():
        random = np.random.default_rng(0)
        draws = (yes_no_items(kind, 1000, 30, 2, 0.05, random)[1] for _ in range(100))
        return np.array([sf.count_components(X).rank for X in draws])

    found = benchmark.pedantic(ranks)
    note = f"from {found.min()} to {found.max()}"
    require(f"yes/no items, {kind}: % with rank 2", 100 * np.mean(found == 2), least=85, note=note)


def test_denoising_does_no_harm(benchmark, require):
    random = np.random.default_rng(0)
    draws = benchmark.pedantic(lambda: [harder_signals(random) for _ in range(20)])
    for name in draws[0]:
        ratios = [
            np.sum((sf.denoise(X, noise=noise) - signal) ** 2) / truncation_error(signal, X)
            for signal, X, noise in (draw[name] for draw in draws)
        ]
        most = 0.8 if name == "counts" else 1
        note = f"worst {max(ratios):.2f}"
        require(f"{name}: error / best truncated SVD", np.median(ratios), most=most, note=note)


def expression(n_cells, n_genes, random):
    """Return log counts like those of single cells: sparse, uneven, and with no true rank."""
    factors = random.standard_normal((n_cells, 200)) * 0.6 / np.arange(1, 201) ** 0.6
    logs = factors @ random.standard_normal((200, n_genes)) + random.normal(-1, 1, n_genes)
    return np.log1p(random.poisson(np.exp(logs + random.normal(0, 0.4, (n_cells, 1)))))


def test_time_without_a_true_rank(benchmark, report):
    X = expression(2170, 2000, np.random.default_rng(0))
    found = benchmark.pedantic(sf.count_components, (X,))
    ratio, ours, _ = in_turns(
        lambda: sf.count_components(X), lambda: np.linalg.svd(X, full_matrices=False), 1
    )
    note = f"{duration(ours)}; major {found.major}, rank {found.rank}"
    report("count_components, 2,170 x 2,000 / SVD", ratio, most=5, note=note)


def patches(count):
    """Return the signal and the data of 125 x 60 patches, with six components in white noise."""
    random = np.random.default_rng(0)
    draws = [planted("white", 125, 60, random, np.geomspace(2, 200, 6)) for _ in range(count)]
    return np.swapaxes(draws, 0, 1).copy() + 100  # DIPY cuts off negative values


def dipy_mppca(stack):
    """Denoise each patch as a volume of 5 x 5 x 5 voxels, all in one call."""
    from dipy.denoise.localpca import mppca

    volume = stack.reshape(-1, 5, 5, 60)
    centres = np.zeros(volume.shape[:3], bool)
    centres[2::5, 2, 2] = True
    return mppca(volume, mask=centres, patch_radius=2)


def test_time_of_a_stack(best, report):
    X = patches(500)[1]

    def ours():
        return sf.denoise(X, noise="white", workers=1)

    best(ours)
    ratio, time, _ = in_turns(ours, lambda: np.linalg.svd(X, full_matrices=False), 3)
    report("denoise, 500 patches of 125 x 60 / SVD", ratio, most=1.2, note=duration(time))
    report("the same / DIPY's MP-PCA", in_turns(ours, lambda: dipy_mppca(X), 3)[0])
    grams = X.swapaxes(1, 2) @ X / 125
    values = np.linalg.eigvalsh(grams)
    ratio, time, _ = in_turns(
        lambda: sf.noise_level(values, 125), lambda: np.linalg.eigvalsh(grams), 5
    )
    report("noise_level, 500 spectra / eigvalsh", ratio, most=0.1, note=duration(time))


def test_error_of_a_stack(benchmark, require):
    from dipy.denoise.localpca import mppca

    signal, X = patches(200)
    ours = np.mean((benchmark.pedantic(sf.denoise, (X,), {"noise": "white"}) - signal) ** 2)
    rival = np.array([mppca(patch.reshape(5, 5, 5, 60), patch_radius=2) for patch in X])
    error = np.mean((rival.reshape(X.shape) - signal) ** 2)
    note = f"{ours:.3f} and {error:.3f} of the noise's variance"
    require("denoise, patches: error / DIPY's MP-PCA", ours / error, most=1, note=note)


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


@pytest.mark.parametrize("rows", ROW_SPECTRA)
@pytest.mark.parametrize("name", POPULATIONS)
def test_size_with_a_row_spectrum(name, rows, benchmark, require):
    arguments = POPULATIONS[name], 200, "real", 3000, ROW_SPECTRA[rows]
    size = 100 * benchmark.pedantic(size_of_top_test, arguments)
    require(f"largest_eigenvalue, {name}, rows {rows}: size, %", size, least=3, most=7)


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
