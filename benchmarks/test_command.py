"""The command line on large files, beside pandas: as whole processes, and the reading alone."""

import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from spectrode_fast._cli.arguments import parse
from spectrode_fast._cli.samples import read_samples

from .conftest import duration, in_turns

PANDAS = """
import sys, numpy, pandas
numpy.linalg.eigh(numpy.cov(pandas.read_csv(sys.argv[1]).dropna().to_numpy().T))
"""
# A child's peak starts from its parent's size, so a small process stands between.
LAUNCH = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def cost(*arguments):
    """Return the time and the peak memory of a Python process."""
    command = [sys.executable, "-c", LAUNCH, sys.executable, *map(str, arguments)]
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    start = time.perf_counter()
    peak = subprocess.run(command, env=env, check=True, capture_output=True).stdout
    return time.perf_counter() - start, int(peak)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(("n", "p", "digits"), [(8000, 500, 6), (2000, 1000, 16), (200_000, 20, 6)])
def test_large_file(n, p, digits, gaps, benchmark, report, tmp_path):
    random = np.random.default_rng(0)
    path = tmp_path / "large.csv"
    frame = pd.DataFrame(random.standard_normal((n, p))).add_prefix("v")
    frame = frame.mask(random.random((n, p)) < gaps * 0.1 / p)
    frame.to_csv(path, index=False, float_format=f"%.{digits}f")
    ours = "-m", "spectrode_fast", "fit", path, *["--drop-missing"] * gaps
    benchmark.pedantic(cost, ours)
    found = np.array([[cost(*ours), cost("-c", PANDAS, path)] for _ in range(9)])
    (took, peak), (slower, larger) = np.median([found[:, 0], found[:, 0] / found[:, 1]], axis=1)
    name = f"fit{' --drop-missing' * gaps}, {n:,} x {p:,}, {path.stat().st_size / 1e6:.0f} MB:"
    report(f"{name} time / pandas'", slower, most=2, note=duration(took))
    report(f"{name} memory", larger, most=1.5, note=f"{peak / 1e3:.0f} MB")


def newest_first(n_rows):
    values = np.random.default_rng(0).standard_normal((n_rows, 20)).round(6)
    days = pd.bdate_range("1950", periods=n_rows, name="Date")
    return pd.DataFrame(values, days).add_prefix("v")[::-1]


@pytest.mark.parametrize("kind", ["CSV with US dates", "xlsx"])
def test_reading_in_time_order(kind, benchmark, report, tmp_path):
    if kind == "xlsx":
        frame = newest_first(2000)
        path = tmp_path / "dated.xlsx"
        frame.to_excel(path)
        read = pd.read_excel
    else:
        frame = newest_first(15_000)
        path = tmp_path / "dated.csv"
        frame.to_csv(path, date_format="%m/%d/%Y")
        read = pd.read_csv
    options = parse(["fit", str(path), "--halflife", "100"])
    assert np.array_equal(benchmark.pedantic(read_samples, [options]).values, frame[::-1])
    ratio, took, _ = in_turns(
        lambda: read_samples(options),
        lambda: read(path, index_col=0, parse_dates=True).sort_index(),
        rounds=5,
    )
    report(f"read {kind}, {len(frame):,} x 20: time / pandas'", ratio, note=duration(took))
