"""Limit theorems and estimation: their speed, and their loss beside other estimators."""

import numpy as np
import pytest
from scipy.linalg import qr
from sklearn.covariance import LedoitWolf
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import train_test_split

import spectrode_fast as sf

from .conftest import duration, in_turns
from .rivals import KINDS, losses, population, problem

P, N = 1000, 2000
pytestmark = pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
# The shares of the sample's excess loss that R's nlshrink removes; it is not run here.
NLSHRINK = {(100, 300): 97.5, (200, 200): 99.2, (200, 100): 99.5}


def test_limit_theorem(best, report):
    esd = sf.spectrode(np.logspace(0, 3, 1000), 0.5)
    ours = best(lambda: (sf.lss_mean(esd, np.log), sf.lss_cov(esd, [np.log])))
    error = abs(sf.lss_cov(esd, [np.log])[0, 0] / np.log(4) - 1)
    report(
        "lss_mean and lss_cov, 1,000 atoms, in ms", 1e3 * ours, most=10, note=f"error {error:.0e}"
    )


@pytest.mark.parametrize("kind", KINDS)
def test_quest(kind, best, report):
    tau, (_, eigh) = population(kind, P), problem(kind, P)
    best(lambda: sf.quest(tau, N))
    ratio, ours, theirs = in_turns(lambda: sf.quest(tau, N), eigh)
    error = abs(sf.quest(tau, N).sum() / tau.sum() - 1)
    note = f"{duration(ours)}, eigh {duration(theirs)}, error in the trace {error:.0e}"
    report(f"quest, {kind}: % of eigh", 100 * ratio, most=1.5, note=note)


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
def test_loss(kind, tail, p, n, benchmark, report):
    trials = benchmark.pedantic(losses, (kind, p, n, 100), {"tail": tail})
    mean = {name: values.mean() for name, values in trials.items()}
    floor = mean.pop("best")
    name = f"{kind}{', Student 5' if tail else ''}, p = {p}, n = {n}:"
    note = ", ".join(f"{key} {value / floor:.3f}" for key, value in mean.items())
    note = f"loss / best: {note}; worst trial {max(trials['ours'] / trials['QIS']):.2f} x QIS"
    if kind.startswith("clusters") and not tail:
        excess = (mean["ours"] - floor) / (mean["QIS"] - floor)
        report(f"{name} excess / QIS's", excess, most=0.6, note=note)
    else:
        most = None if tail else 1.05
        report(f"{name} loss / QIS's", mean["ours"] / mean["QIS"], most=most, note=note)
    if (kind, tail) == ("clusters 1/3/10", None):
        removed = 100 * (mean["sample"] - mean["ours"]) / (mean["sample"] - floor)
        each = 100 * (trials["sample"] - trials["ours"]) / (trials["sample"] - trials["best"])
        note = f"worst trial {each.min():.1f}"
        report(f"{name} % of excess removed", removed, least=NLSHRINK[p, n], note=note)


def digits_scores(rows, splits=20):
    """Return the mean held-out log-likelihood and LDA accuracy, for us and for LedoitWolf."""
    X, y = load_digits(return_X_y=True)
    scores = np.empty((splits, 2, 2))
    for seed in range(splits):
        train, test, labels, truth = train_test_split(
            X, y, train_size=rows, stratify=y, random_state=seed
        )
        # Likelihoods compare only in one dimension, so both leave out the pixels that are constant
        # in training, or that depend on others.
        kept = np.flatnonzero(train.std(axis=0))
        if rows > kept.size:
            centred = train - train.mean(axis=0)
            kept = qr(centred, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(centred)]
        for k, make in enumerate([sf.NonlinearShrinkage, LedoitWolf]):
            model = LinearDiscriminantAnalysis(solver="lsqr", covariance_estimator=make())
            scores[seed, 0, k] = make().fit(train[:, kept]).score(test[:, kept])
            scores[seed, 1, k] = 100 * model.fit(train, labels).score(test, truth)
    return scores.mean(axis=0)


@pytest.mark.parametrize("rows", [40, 100, 300])
def test_digits(rows, benchmark, report):
    scores = benchmark.pedantic(digits_scores, (rows,))
    for name, (ours, theirs) in zip(["log-likelihood", "LDA accuracy, %"], scores, strict=True):
        report(f"digits, {rows} rows: held-out {name}", ours, note=f"LedoitWolf {theirs:.4g}")
