"""Weighted and correlated rows, and the other losses."""

import numpy as np
import pytest

import spectrode_fast as sf

from .conftest import duration, in_turns
from .rivals import draw
from .weighted import LOSSES, excess, over_oracle

ROWS = {
    "weights exp(-2 age/n)": (200, 400, {"decay": 2}, 2),
    "weights exp(-6 age/n)": (200, 800, {"decay": 6}, 3),
    "AR(0.5), given": (200, 600, {"rho": 0.5}, 3),
    "AR(0.5), estimated": (200, 600, {"rho": 0.5, "estimate": True}, 4),
    "AR(0.8), given": (100, 600, {"rho": 0.8}, 8),
}


@pytest.mark.parametrize("name", ROWS)
def test_excess(name, benchmark, require):
    p, n, rows, most = ROWS[name]
    ours, guess = 100 * benchmark.pedantic(excess, (p, n, 40), rows)
    require(f"{name}, p = {p}, n = {n}: excess, %", ours, most=most, note=f"the guess {guess:.1f}")


@pytest.mark.parametrize(("p", "n"), [(100, 300), (200, 100)])
@pytest.mark.parametrize("loss", LOSSES)
def test_each_loss(loss, p, n, benchmark, require):
    ratio = benchmark.pedantic(over_oracle, (loss, p, n, 40))
    require(f"{loss} loss, p = {p}, n = {n} / its oracle's", ratio, most=1.04)


@pytest.mark.parametrize("p", [32, 200, 1000])
def test_cost_of_weights(p, best, report):
    X, weights = draw("clusters 1/3/10", p, 2 * p), np.exp(np.linspace(-2, 0, 2 * p))
    best(lambda: sf.shrink_covariance(X, sample_weight=weights))
    ratio, ours, _ = in_turns(
        lambda: sf.shrink_covariance(X, sample_weight=weights),
        lambda: sf.shrink_covariance(X),
        rounds=5,
    )
    report(f"a weighted fit, p = {p:,} / unweighted", ratio, most=4, note=duration(ours))


def test_cost_of_a_short_halflife(best, report):
    """Five years of 452 simulated stocks, whose oldest row weighs 1e-32 of the newest."""
    X = draw("factors", 452, 1257)
    best(lambda: sf.shrink_covariance(X, halflife=12))
    ratio, ours, _ = in_turns(
        lambda: sf.shrink_covariance(X, halflife=12), lambda: sf.shrink_covariance(X), rounds=5
    )
    report("1,257 x 452: halflife=12 / none", ratio, most=3, note=duration(ours))
