"""Collect each benchmark's ratios, and print them in one table at the end of the run."""

import platform
import time

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

_ROWS = pytest.StashKey[list]()


def seconds(function, budget=1.0):
    """Return the least time for a call that has been warmed up, from about `budget` of trials."""
    times = []
    while sum(times) < budget and len(times) < 2000:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(first, second, rounds=15):
    """Return the median ratio of two times, and their medians. Turns cancel the machine's drift."""
    times = np.array([[seconds(each, 0.15) for each in (first, second)] for _ in range(rounds)])
    return np.median(times[:, 0] / times[:, 1]), *np.median(times, axis=0)


def duration(value):
    """Format a time."""
    scale, unit = (1e6, "us") if value < 1e-3 else (1e3, "ms") if value < 1 else (1, "s")
    return f"{value * scale:.3g} {unit}"


@pytest.fixture(autouse=True)
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def best(benchmark):
    """Time the benchmark's own subject, after a warm-up, and return its least time."""

    def best(function):
        function()
        benchmark(function)
        return benchmark.stats.stats.min

    return best


def misses(value, least, most):
    """Say whether a figure is outside its target. NaN is outside any."""
    too_low = least is not None and not value >= least
    too_high = most is not None and not value <= most
    return too_low or too_high


@pytest.fixture
def report(request):
    """Add a timing to the table. A missed target is marked, and fails nothing: clocks are noisy."""

    def report(name, value, *, least=None, most=None, note=""):
        bounds = [(">=", least), ("<=", most)]
        target = ", ".join(f"{sign} {end:g}" for sign, end in bounds if end is not None)
        mark = "MISSED  " if misses(value, least, most) else ""
        shown = f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
        row = f"{name:<58}{shown:>9}  {target:<8} {mark}{note}"
        request.config.stash.setdefault(_ROWS, []).append(row.rstrip())

    return report


@pytest.fixture
def require(report):
    """Add a seeded figure to the table, and fail if it misses its target."""

    def require(name, value, *, least=None, most=None, note=""):
        assert least is not None or most is not None, f"{name} has no target"
        report(name, value, least=least, most=most, note=note)
        assert not misses(value, least, most), f"{name} is {value}, outside [{least}, {most}]"

    return require


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    if rows := config.stash.get(_ROWS, []):
        terminalreporter.section("ratios")
        terminalreporter.line(
            f"Python {platform.python_version()}, NumPy {np.__version__}, Numba {numba.__version__}"
        )
        for row in [f"{'':<58}{'measured':>9}  target", *rows]:
            terminalreporter.line(row)
