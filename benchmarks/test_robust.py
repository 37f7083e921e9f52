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
from .spoilt import TAILS, likelihoods, relative_losses, stock_returns, volatility

pytestmark = pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
SHAPES, MOST = [(100, 200), (200, 100)], {"clusters 1/3/10": 1.06, "factors": 1.15}
CASES = [(kind, spoil, *shape, MOST[kind]) for kind in MOST for spoil in TAILS for shape in SHAPES]
CASES += [(kind, "10% missing", 100, 400, 1.25) for kind in MOST]
CASES += [(kind, "late starts", *shape, 1.5) for kind in MOST for shape in SHAPES]


@pytest.mark.parametrize(("kind", "spoil", "p", "n", "most"), CASES)
def test_loss(kind, spoil, p, n, most, benchmark, require):
    found = benchmark.pedantic(relative_losses, (kind, spoil, p, n, 20))
    note = f"R-NL {found['R-NL']:.3g}, LedoitWolf {found['LedoitWolf']:.3g}"
    require(f"robust, {kind}, {spoil}, p = {p}, n = {n}", found["ours"], most=most, note=note)


def test_stocks(benchmark, require):
    returns = stock_returns().to_numpy()
    ours = benchmark.pedantic(volatility, (returns, sf.robust_covariance, 60))
    theirs = volatility(returns, lambda X: ledoit_wolf(X)[0], 60)
    note = f"{ours:.1%}, {theirs:.1%}"
    require("20 stocks: volatility / LedoitWolf's", ours / theirs, most=0.93, note=note)


@pytest.mark.parametrize(
    ("name", "rows"),
    [(name, rows) for name in ("breast_cancer", "wine") for rows in (20, 40, 80)]
    + [("digits", rows) for rows in (40, 100, 300)],
)
def test_likelihood(name, rows, benchmark, require):
    X = getattr(datasets, f"load_{name}")().data
    theirs, ours, plain = benchmark.pedantic(likelihoods, (X, rows, 30))
    # On the digits the plain estimate is singular, so its likelihood is in fewer dimensions.
    rival, least = (theirs, -0.1) if name == "digits" else (max(theirs, plain), 1e-9)
    note = f"ours {ours:.3f}, LedoitWolf {theirs:.3f}, NonlinearShrinkage {plain:.3f}"
    require(f"{name}, {rows} rows: gain in log-likelihood", ours - rival, least=least, note=note)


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
    monkeypatch.setattr(module, name, lambda *arguments: seen.append(arguments) or [])
    call(X)
    share = 100 * seconds(lambda: check(*seen[0]), 0.2) / whole
    report(f"{call.__name__}, p = {p}: % spent on checks", share, most=10, note=duration(whole))
