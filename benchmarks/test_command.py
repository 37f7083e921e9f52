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


def time_and_memory(*arguments):
    """Return the seconds that a Python process takes, and its peak memory in kB."""
    command = [sys.executable, "-c", LAUNCH, sys.executable, *map(str, arguments)]
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    start = time.perf_counter()
    peak = subprocess.run(command, env=env, check=True, capture_output=True).stdout
    return time.perf_counter() - start, int(peak)


@pytest.mark.parametrize("has_missing", [False, True])
@pytest.mark.parametrize(
    ("n_samples", "n_features", "digits"), [(8000, 500, 6), (2000, 1000, 16), (200_000, 20, 6)]
)
def test_large_file(n_samples, n_features, digits, has_missing, benchmark, report, tmp_path):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.standard_normal((n_samples, n_features))).add_prefix("v")
    flags = []
    if has_missing:  # in about a tenth of the rows
        frame = frame.mask(random.random(frame.shape) < 0.1 / n_features)
        flags = ["--drop-missing"]
    path = tmp_path / "large.csv"
    frame.to_csv(path, index=False, float_format=f"%.{digits}f")
    command = "-m", "spectrode_fast", "fit", path, *flags
    benchmark.pedantic(time_and_memory, command)

    ours = []
    theirs = []
    for _ in range(9):  # in turns, so that a change in the machine's load touches both
        ours.append(time_and_memory(*command))
        theirs.append(time_and_memory("-c", PANDAS, path))
    seconds, peak = np.median(ours, axis=0)
    time_ratio, memory_ratio = np.median(np.divide(ours, theirs), axis=0)
    size = f"{n_samples:,} x {n_features:,}, {path.stat().st_size / 1e6:.0f} MB"
    name = f"{' '.join(['fit', *flags])}, {size}:"
    report(f"{name} time / pandas'", time_ratio, most=2, note=duration(seconds))
    report(f"{name} memory", memory_ratio, most=1.5, note=f"{peak / 1e3:.0f} MB")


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
    ratio, seconds, _ = in_turns(
        lambda: read_samples(options),
        lambda: read(path, index_col=0, parse_dates=True).sort_index(),
        rounds=5,
    )
    report(f"read {kind}, {len(frame):,} x 20: time / pandas'", ratio, note=duration(seconds))
