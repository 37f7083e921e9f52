"""The solver on realistic spectra, at a loose tolerance, and the transform alone."""

import functools
import time

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import gmean

import spectrode_fast as sf

from .baselines import compiled_fpa
from .conftest import duration, in_turns, seconds
from .realistic import EXPONENTIAL_WEIGHTS, GAMMAS, spectra

EPS = 1e-6  # the paper's precision, which puts 1,000 points on each interval
# On the whole grid FPA would take hours, so it runs on this many of the points, drawn at random.
FPA_POINTS = 40


def problems():
    return {
        f"{name}, gamma = {gamma:g}": (atoms, gamma)
        for name, atoms in spectra().items()
        for gamma in GAMMAS
    }


def warm_seconds(call):
    call()
    return seconds(call, 0.1)


def largest_error(esd):
    """Compare the density with roots that are found afresh, apart from the panels."""
    x = esd.isf((1 - esd.mass_at_zero) * (np.arange(200) + 0.4142) / 200)
    return abs(np.pi * esd.pdf(x) / esd.stieltjes(x).imag - 1).max()


@pytest.mark.parametrize("rows", [None, EXPONENTIAL_WEIGHTS], ids=["equal", "exponential"])
def test_realistic_spectra(rows, best, report, require):
    calls = {
        name: functools.partial(sf.spectrode, *problem, row_spectrum=rows)
        for name, problem in problems().items()
    }
    times = {name: warm_seconds(call) for name, call in calls.items()}
    worst = max(times, key=times.get)
    label = "realistic spectra" if rows is None else "realistic spectra, weighted"
    report(f"{label}: median, ms", 1e3 * np.median(list(times.values())))
    report(f"{label}: worst, ms", 1e3 * best(calls[worst]), note=worst)
    error = max(largest_error(call()) for call in calls.values())
    require(f"{label}: largest relative error", error, most=1e-9)


def test_realistic_spectra_against_fpa(best, report):
    ratios, errors, random = {}, [], np.random.default_rng(0)
    best(lambda: compiled_fpa(np.ones(1), 0.5, np.ones(1), 0.1))
    for name, (atoms, gamma) in problems().items():
        # FPA's tolerance is absolute, so it gets a spectrum of mean 1.
        t = atoms / atoms.mean()
        x, density = sf.spectrode_grid(t, gamma, EPS)
        ours = warm_seconds(lambda t=t, gamma=gamma, x=x: sf.spectrode(t, gamma).pdf(x))
        some = random.choice(np.flatnonzero(density), FPA_POINTS, replace=False)
        start = time.perf_counter()
        found = compiled_fpa(t, gamma, x[some], EPS)
        ratios[name] = (time.perf_counter() - start) * (x.size / FPA_POINTS) / ours
        errors.append(np.median(abs(found / density[some] - 1)))
    worst = min(ratios, key=ratios.get)
    note = f"FPA's median relative error {np.median(errors):.0e}"
    report("realistic spectra: FPA / ours, median", np.median(list(ratios.values())), note=note)
    report("realistic spectra: FPA / ours, worst", ratios[worst], note=worst)


def test_a_loose_tolerance(best, report, require):
    ratios, errors = [], []
    for problem in problems().values():
        loose = functools.partial(sf.spectrode, *problem, tol=1e-4)
        errors.append(largest_error(loose()))
        ratios.append(warm_seconds(loose) / warm_seconds(functools.partial(sf.spectrode, *problem)))
    best(loose)
    note = f"from {min(ratios):.2f} to {max(ratios):.2f}"
    report("realistic spectra: tol=1e-4 / default", gmean(ratios), most=0.4, note=note)
    require("realistic spectra, tol=1e-4: largest relative error", max(errors), most=1e-3)


def test_sixteen_decades(best, report):
    atoms = np.logspace(0, -16, 1000)
    report("1,000 atoms over 16 decades, ms", 1e3 * best(lambda: sf.spectrode(atoms, 0.14)))


def effective_penalties_by_brentq(t, gamma, penalties):
    """Solve ``k - penalty = gamma k E[t / (t + k)]``, as users do for themselves."""

    def miss(k, penalty):
        return k - penalty - gamma * k * np.mean(t / (t + k))

    top = gamma * t.mean()
    return np.array([brentq(miss, each, each + top, args=(each,)) for each in penalties])


@pytest.mark.parametrize("name", ["digits", "1/k"])
def test_a_ridge_curve(name, best, report, require):
    t = spectra()[name] / spectra()[name].mean()
    penalties = np.logspace(-3, 2, 30)

    def ours():
        return 1 / sf.stieltjes(t, 2.0, -penalties, companion=True).real

    theirs = functools.partial(effective_penalties_by_brentq, t, 2.0, penalties)
    best(ours)
    ratio, *times = in_turns(ours, theirs, rounds=5)
    note = ", ".join(map(duration, times))
    report(f"a ridge curve on {name}: stieltjes / brentq", ratio, most=0.2, note=note)
    require(f"a ridge curve on {name}: difference", abs(ours() / theirs() - 1).max(), most=1e-9)
