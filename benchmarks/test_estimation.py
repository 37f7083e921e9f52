"""Limit theorems and estimation: their speed, and their loss beside other estimators."""

import numpy as np
import pytest

import spectrode_fast as sf

from .conftest import duration, in_turns
from .rivals import KINDS, losses, population, problem

P, N = 1000, 2000
pytestmark = pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
# The shares of the sample's excess loss that R's nlshrink removes; it is not run here.
NLSHRINK = {(100, 300): 97.5, (200, 200): 99.2, (200, 100): 99.5}


def test_limit_theorem(best, report, require):
    esd = sf.spectrode(np.logspace(0, 3, 1000), 0.5)
    ours = best(lambda: (sf.lss_mean(esd, np.log), sf.lss_cov(esd, [np.log])))
    error = abs(sf.lss_cov(esd, [np.log])[0, 0] / np.log(4) - 1)
    report("lss_mean and lss_cov, 1,000 atoms, in ms", 1e3 * ours, most=10)
    require("lss_cov of log: relative error", error, most=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_quest(kind, best, report, require):
    tau, (_, eigh) = population(kind, P), problem(kind, P)
    best(lambda: sf.quest(tau, N))
    ratio, ours, theirs = in_turns(lambda: sf.quest(tau, N), eigh)
    error = abs(sf.quest(tau, N).sum() / tau.sum() - 1)
    note = f"{duration(ours)}, eigh {duration(theirs)}"
    report(f"quest, {kind}: % of eigh", 100 * ratio, most=1.5, note=note)
    require(f"quest, {kind}: relative error in the trace", error, most=1e-9)


@pytest.mark.parametrize(("p", "n"), NLSHRINK)
@pytest.mark.parametrize(
    ("kind", "tail"),
    [
        ("clusters 1/3/10", None),
        ("clusters 1/8", None),
        ("factors", None),
        ("power law 1/k", None),
        ("power law 1/k^2", None),
        ("clusters 1/3/10", 5),
    ],
)
def test_loss(kind, tail, p, n, benchmark, require):
    trials = benchmark.pedantic(losses, (kind, p, n, 100), {"tail": tail})
    mean = {name: values.mean() for name, values in trials.items()}
    floor = mean.pop("best")
    name = f"{kind}{', Student 5' if tail else ''}, p = {p}, n = {n}:"
    note = ", ".join(f"{key} {value / floor:.3f}" for key, value in mean.items())
    note = f"loss / best: {note}; worst trial {max(trials['ours'] / trials['QIS']):.2f} x QIS"
    if kind.startswith("clusters") and not tail:
        excess = (mean["ours"] - floor) / (mean["QIS"] - floor)
        require(f"{name} excess / QIS's", excess, most=0.6, note=note)
    else:
        most = 1.07 if tail else 1.05
        require(f"{name} loss / QIS's", mean["ours"] / mean["QIS"], most=most, note=note)
    if (kind, tail) == ("clusters 1/3/10", None):
        removed = 100 * (mean["sample"] - mean["ours"]) / (mean["sample"] - floor)
        each = 100 * (trials["sample"] - trials["ours"]) / (trials["sample"] - trials["best"])
        note = f"worst trial {each.min():.1f}"
        require(f"{name} % of excess removed", removed, least=NLSHRINK[p, n], note=note)
