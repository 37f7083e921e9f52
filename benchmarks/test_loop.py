"""The speed and the memory of a fit, as a loop calls it. Here n = 2 p."""

import tracemalloc

import numpy as np
import pytest
from sklearn.covariance import ledoit_wolf

import spectrode_fast as sf

from .conftest import duration, in_turns, seconds
from .rivals import KINDS, draw, population, problem


def peak(function):
    """Return the most bytes that a call holds at once."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("p", [16, 32, 64])
@pytest.mark.parametrize("kind", KINDS)
def test_small_fits(kind, p, best, report):
    samples = [draw(kind, p, 2 * p, seed) for seed in range(10)]
    best(lambda: sf.shrink_covariance(samples[0]))
    ratio, ours, _ = in_turns(
        lambda: [sf.shrink_covariance(X) for X in samples],
        lambda: [ledoit_wolf(X) for X in samples],
        rounds=5,
    )
    name = f"shrink_covariance, {kind}, p = {p} / ledoit_wolf"
    report(name, ratio, note=duration(ours / 10))


@pytest.mark.parametrize(("p", "most"), [(200, 1.5), (1000, 0.25)])
@pytest.mark.parametrize("kind", KINDS)
def test_estimate_spectrum(kind, p, most, best, report):
    sample, eigh = problem(kind, p)
    best(lambda: sf.estimate_spectrum(sample, 2 * p))
    ratio, ours, _ = in_turns(lambda: sf.estimate_spectrum(sample, 2 * p), eigh, rounds=7)
    note = f"{duration(ours)}, {sf.estimate_spectrum(sample, 2 * p).iterations} steps"
    report(f"estimate_spectrum, {kind}, p = {p:,} / eigh", ratio, most=most, note=note)


@pytest.mark.parametrize("kind", KINDS)
def test_large_fits(kind, best, report):
    def fit(p):
        # No matrix of this size is formed: each eigenvalue is moved by about its spacing.
        expected = sf.quest(population(kind, p), 2 * p)
        spacing = np.minimum(np.gradient(expected), expected / np.sqrt(p))
        sample = expected + 0.7 * spacing * np.random.default_rng(0).standard_normal(p)
        return lambda: sf.estimate_spectrum(sample, 2 * p)

    small, large = fit(10_000), fit(100_000)
    ours, eigh = best(small), seconds(problem(kind, 1000)[1])
    name = f"estimate_spectrum, {kind}, p = "
    report(name + "10,000 / eigh at 1,000", ours / eigh, most=5, note=duration(ours))
    ratio, slow, _ = in_turns(large, small, rounds=7)
    note = f"{duration(slow)}, {peak(large) / 1e6:.0f} MB"
    report(name + "100,000 / 10,000", ratio, most=15, note=note)


@pytest.mark.parametrize("kind", KINDS)
def test_stack(kind, best, report):
    stack = draw(kind, 32, 200 * 96).reshape(200, 96, 32)
    best(lambda: sf.shrink_covariance(stack, workers=2))
    ratio, ours, _ = in_turns(
        lambda: sf.shrink_covariance(stack, workers=2),
        lambda: [ledoit_wolf(X) for X in stack],
        rounds=7,
    )
    report(f"200 of 96 x 32, {kind} / ledoit_wolf loop", ratio, note=duration(ours))


def test_memory_of_wide_data(best, require):
    X, model = draw("linear", 5000, 100), sf.NonlinearShrinkage(store_precision=False)
    best(lambda: model.fit(X[:, :200]))
    require("100 x 5,000: peak memory / result", peak(lambda: model.fit(X)) / 2e8, most=1.3)
