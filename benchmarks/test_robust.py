"""The robust estimator on spoilt and on real data, and the checks of the plain one's model."""

import warnings

import numpy as np
import pytest
from sklearn import datasets
from sklearn.covariance import ledoit_wolf

import spectrode_fast as sf
from spectrode_fast._estimation import shrinkage
from spectrode_fast._inference import hypotheses

from .conftest import duration, in_turns, seconds
from .rivals import draw
from .spoilt import (
    backtest,
    likelihoods,
    long_only,
    minimum_variance,
    relative_losses,
    scaled_ledoit_wolf,
    stock_returns,
    volatility,
)

pytestmark = pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
SHAPES = [(100, 200), (200, 100)]
# The greatest relative loss, for clusters and for factors.
MOST = {
    "Gaussian": (1.02, 1.02),
    "t(3)": (1.03, 1.06),
    "t(4)": (1.03, 1.06),
    "5% outliers": (1.03, 1.06),
    "10% missing": (1.25, 1.09),
    "late starts": (1.33, 1.23),
}
KINDS = ["clusters 1/3/10", "factors"]
CASES = [
    (kind, spoil, *shape, most)
    for spoil, bounds in MOST.items()
    for kind, most in zip(KINDS, bounds, strict=True)
    for shape in ([(100, 400)] if spoil == "10% missing" else SHAPES)
]


@pytest.mark.parametrize(("kind", "spoil", "p", "n", "most"), CASES)
def test_loss(kind, spoil, p, n, most, benchmark, require):
    names = ["ours", "R-NL", "LedoitWolf"]
    found = benchmark.pedantic(relative_losses, (kind, spoil, p, n, 20, names))
    note = f"R-NL {found['R-NL']:.3g}, LedoitWolf {found['LedoitWolf']:.3g}"
    require(f"robust, {kind}, {spoil}, p = {p}, n = {n}", found["ours"], most=most, note=note)


@pytest.mark.parametrize(("p", "n"), SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_outliers_as_returned(kind, p, n, benchmark, require):
    arguments = kind, "5% outliers", p, n, 20, ["typical", "ours", "LedoitWolf"]
    found = benchmark.pedantic(relative_losses, arguments, {"as_returned": True})
    note = f"size='sample' {found['ours']:,.0f}, LedoitWolf {found['LedoitWolf']:,.0f}"
    require(f"size='typical', {kind}, p = {p}, n = {n}", found["typical"], most=1.15, note=note)


def test_stocks(benchmark, require):
    returns = stock_returns().to_numpy()
    ours, predicted = benchmark.pedantic(backtest, (returns, sf.robust_covariance, 60))
    yearly = 252**0.5
    require("20 stocks: volatility, %", 100 * yearly * ours.std(), most=15.7)
    rivals = {"LedoitWolf": lambda X: ledoit_wolf(X)[0], "scaled LedoitWolf": scaled_ledoit_wolf}
    notes = []
    for name, estimate in rivals.items():
        theirs, their_prediction = backtest(returns, estimate, 60)
        notes.append(f"{name} {np.sqrt(their_prediction.mean()) / theirs.std():.2f}")
        note = f"{yearly * ours.std():.1%}, {yearly * theirs.std():.1%}"
        require(f"20 stocks: volatility / {name}'s", ours.std() / theirs.std(), most=1, note=note)
        # One window, in which a price was stale, makes up much of the difference.
        usual = np.arange(len(ours)) != (theirs.var(axis=1) - ours.var(axis=1)).argmax()
        mine, other = yearly * ours[usual].std(), yearly * theirs[usual].std()
        note = f"{mine:.1%}, {other:.1%}"
        require("  without the rival's worst window", mine / other, most=1, note=note)
    ratio = np.sqrt(predicted.mean()) / ours.std()
    require("20 stocks: predicted / real volatility", ratio, least=0.7, note=", ".join(notes))


@pytest.mark.parametrize("window", [250, 500, 1000])
@pytest.mark.parametrize("portfolio", [minimum_variance, long_only])
def test_half_life(portfolio, window, benchmark, require):
    returns = stock_returns().to_numpy()

    def measure(estimate):
        return volatility(returns, estimate, window, portfolio=portfolio)

    plain = benchmark.pedantic(measure, (sf.robust_covariance,))
    recent = measure(lambda X: sf.robust_covariance(X, halflife=120))
    weights = 0.5 ** (np.arange(window)[::-1] / 120)
    rival = measure(lambda X: np.cov(X.T, aweights=weights))
    note = f"{recent:.2%}, {plain:.2%}; the weighted sample covariance {rival:.2%}"
    name = f"{portfolio.__name__}, {window} days: halflife=120 / none"
    require(name, recent / plain, most=1, note=note)


@pytest.mark.parametrize("n_late", [1, 5])
@pytest.mark.parametrize("n_values", [3, 5, 10, 30])
def test_late_listings(n_values, n_late, benchmark, require):
    returns = stock_returns().to_numpy()[1500:]

    def ratio():
        listed, left_out = [], []
        for end in range(60, len(returns) - 42, 42):
            order = np.random.default_rng(end).permutation(20)
            past, future = returns[end - 60 : end, order], returns[end : end + 42, order]
            past[:-n_values, :n_late] = np.nan
            listed.append(future @ minimum_variance(sf.robust_covariance(past)))
            others = sf.robust_covariance(past[:, n_late:])
            left_out.append(future[:, n_late:] @ minimum_variance(others))
        return np.std(listed) / np.std(left_out)

    name = f"{n_late} of 20 stocks with {n_values} days: volatility / without"
    require(name, benchmark.pedantic(ratio), most=1.02)


LEAST_LIKELIHOODS = {
    "breast_cancer": {20: 0.39, 40: 0.52, 80: 0.69},
    "wine": {20: -1.69, 40: -1.60, 80: -1.56},
    "digits": {40: -2.64, 100: -2.47, 300: -2.28},
}


@pytest.mark.parametrize(
    ("name", "rows"), [(name, rows) for name, least in LEAST_LIKELIHOODS.items() for rows in least]
)
def test_likelihood(name, rows, benchmark, require):
    X = getattr(datasets, f"load_{name}")().data
    theirs, ours, plain = benchmark.pedantic(likelihoods, (X, rows, 30))
    note = f"scaled LedoitWolf {theirs:.3f}, NonlinearShrinkage {plain:.3f}"
    least = LEAST_LIKELIHOODS[name][rows]
    require(f"{name}, {rows} rows: log-likelihood", ours, least=least, note=note)


def test_time_with_gaps(best, report):
    X = draw("clusters 1/3/10", 100, 10_000)
    holed = np.where(np.random.default_rng(1).random(X.shape) < 0.05, np.nan, X)
    best(lambda: sf.robust_covariance(holed))
    ratio, slow, _ = in_turns(
        lambda: sf.robust_covariance(holed), lambda: sf.robust_covariance(X), 3
    )
    report("robust, 10,000 x 100, 5% missing / none", ratio, most=10, note=duration(slow))


@pytest.mark.parametrize(("p", "n"), [(32, 64), *SHAPES, (500, 1000), (1000, 500)])
def test_time(p, n, best, report):
    X = draw("clusters 1/3/10", p, n)
    best(lambda: sf.robust_covariance(X))
    ratio, ours, _ = in_turns(lambda: sf.robust_covariance(X), lambda: sf.shrink_covariance(X), 5)
    report(f"robust, p = {p}, n = {n} / shrink_covariance", ratio, most=4, note=duration(ours))


def test_false_alarms(benchmark, require):
    def alarms():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for seed in range(12_000):
                kind = ["linear", "factors", "power law 1/k^2"][seed % 3]
                X = draw(kind, *[(20, 15), (20, 40), (10, 200), (40, 80)][seed % 4], seed)
                sf.shrink_covariance(X), sf.sphericity_test(X)
        return len(caught)

    require("warnings in 1,000 Gaussian samples", benchmark.pedantic(alarms) / 12, most=1)


@pytest.mark.parametrize("p", [32, 200])
@pytest.mark.parametrize(
    ("call", "module", "name"),
    [(sf.shrink_covariance, shrinkage, "diagnose"), (sf.sphericity_test, hypotheses, "_notes")],
)
def test_cost_of_the_checks(call, module, name, p, best, report, monkeypatch):
    X, check, seen = np.random.default_rng(0).standard_normal((2 * p, p)), getattr(module, name), []
    whole = best(lambda: call(X))
    monkeypatch.setattr(module, name, lambda *args, **kwargs: seen.append((args, kwargs)) or [])
    call(X)
    share = 100 * seconds(lambda: check(*seen[0][0], **seen[0][1]), 0.2) / whole
    report(f"{call.__name__}, p = {p}: % spent on checks", share, most=10, note=duration(whole))
