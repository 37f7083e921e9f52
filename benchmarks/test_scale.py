"""Many atoms, many intervals, threads and start-up."""

import functools
import os
import shutil
import subprocess
import sys
import tracemalloc

import numba
import numpy as np
import pytest

import spectrode_fast as sf
from spectrode_fast._kernels.sums.silverstein import atom_sums

from .baselines import division_loop
from .conftest import duration, in_turns, seconds

RANDOM = np.random.default_rng(0)


def solver(atoms, gamma=0.5, rows=None):
    sf.spectrode(atoms, gamma, row_spectrum=rows)
    return lambda: sf.spectrode(atoms, gamma, row_spectrum=rows)


@pytest.mark.parametrize(
    ("name", "make", "most"),
    [
        ("a million unsorted atoms", lambda: RANDOM.uniform(1, 10, 10**6), 6),
        ("100,000 atoms 1/k", lambda: 1 / np.arange(1, 100_001), 25),
    ],
)
def test_many_atoms(name, make, most, best, report, require):
    doubles, solve = RANDOM.random(10**6), solver(make())
    ours, sort = best(solve), seconds(lambda: np.sort(doubles))
    tracemalloc.start()
    error, peak = solve().error_estimate, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    note = f"{duration(ours)}, S = {duration(sort)}, {peak / 1e6:.0f} MB"
    report(f"{name} / S", ours / sort, most=most, note=note)
    require(f"{name}: error estimate", error, most=1e-10)


def test_growth_with_atoms(best, report):
    times = {j: seconds(solver(np.linspace(1, 10, j)), 0.3) for j in (10, 100, 1000, 5000, 10_000)}
    times[100_000] = best(solver(np.linspace(1, 10, 100_000)))
    note = ", ".join(f"{j:,}: {duration(value)}" for j, value in times.items())
    report("100,000 even atoms / 10,000", times[100_000] / times[10_000], most=10, note=note)


def test_row_spectrum(best, report):
    def weighted(atoms, rows):
        return solver(np.linspace(1, 10, atoms), rows=np.exp(-2 * np.arange(rows) / rows))

    best(weighted(1000, 2000))
    ratio, ours, plain = in_turns(weighted(1000, 2000), solver(np.linspace(1, 10, 1000)))
    note = f"{duration(ours)}, {duration(plain)}"
    report("1,000 atoms: with 2,000 weights / without", ratio, most=5, note=note)
    ratio, many, few = in_turns(weighted(100_000, 100_000), weighted(10_000, 10_000), rounds=5)
    note = f"{duration(many)}, {duration(few)}"
    report("100,000 atoms and weights / 10,000", ratio, most=12, note=note)


def test_growth_with_intervals(best, report):
    few, many = (solver(np.arange(1.0, k + 1), 0.01 / k) for k in (1000, 10_000))
    assert (len(few().masses), len(many().masses)) == (1000, 10_000)
    best(few)
    ratio, slow, quick = in_turns(many, few, rounds=7)
    note = f"{duration(slow)}, {duration(quick)}"
    report("10,000 intervals / 1,000", ratio, most=20, note=note)


@numba.njit(error_model="numpy")
def passes(near, repeats):
    total = 0.0
    for k in range(repeats):
        total += sum(atom_sums(near, near.shape[1], 0.1 * k, 0.5, 1.0))
    return total


def test_cost_of_a_pass(best, report):
    near = RANDOM.random((4, 1024))
    division_loop(near[0], 1)
    ours, floor = best(lambda: passes(near, 1000)), seconds(lambda: division_loop(near[0], 1000))
    note = f"{ours / 1.024e-3:.2f} ns and {floor / 1.024e-3:.2f} ns for each atom"
    report("a pass over the atoms / a bare division loop", ours / floor, note=note)


def test_lookups_do_not_depend_on_the_atoms(best, report):
    few, many = (sf.spectrode(np.linspace(1, 10, j), 0.5) for j in (10, 100_000))
    q = RANDOM.random(100_000)
    x = many.ppf(q)
    slow = best(lambda: (many.pdf(x), many.cdf(x), many.ppf(q)))
    quick = seconds(lambda: (few.pdf(x), few.cdf(x), few.ppf(q)))
    note = f"{slow / q.size * 1e9:.0f} ns for the three at one point"
    report("pdf, cdf and ppf: 100,000 atoms / 10", slow / quick, note=note)


def test_two_workers(best, report):
    spectra = RANDOM.uniform(1, 10, (1000, 500))
    calls = [functools.partial(sf.spectrode_many, spectra, 0.5, workers=k) for k in (1, 2)]
    best(calls[1])
    ratio, one, two = in_turns(*calls, rounds=41)
    note = f"{duration(one)}, {duration(two)}"
    report("1,000 spectra of 500 atoms: one worker / two", ratio, least=1.6, note=note)


def test_start_up(best, report, tmp_path):
    def python(*arguments):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, *arguments]
        return lambda: subprocess.run(command, env=env, check=True, capture_output=True)

    solve = python("-c", "import spectrode_fast as sf; sf.spectrode([1, 8], 0.5).pdf(1.0)")
    unit = seconds(python("-c", "import numba"), 3)
    times = seconds(solve, 1e-9), best(solve), seconds(python("-m", "spectrode_fast", "--help"))
    shutil.rmtree(tmp_path)
    fit = "import numpy, spectrode_fast as sf; sf.shrink_covariance(numpy.random.randn(60, 30))"
    times += (seconds(python("-c", fit), 1e-9),)
    shutil.rmtree(tmp_path)
    fit = "import spectrode_fast as sf; sf.estimate_spectrum([1, 2, 3], 9)"
    times += (seconds(python("-c", fit), 1e-9),)
    names = "first ever solve", "first solve, from the cache", "spectrode --help"
    names += "first ever shrink_covariance", "first ever estimate_spectrum"
    for name, value, most in zip(names, times, (40, 3, None, 60, 60), strict=True):
        note = f"{duration(value)}, N = {duration(unit)}"
        report(f"{name} / N", value / unit, most=most, note=note)
