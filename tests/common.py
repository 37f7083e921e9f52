import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import spectrode_fast as sf

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
CASES = {case["name"]: case for case in json.loads((DATA / "reference.json").read_text())}
CLUSTERS = sf.PSD([1, 3, 10], [0.2, 0.4, 0.4])


def case_psd(case):
    keys = "atoms", "weights", "uniforms", "uniform_weights"
    return sf.PSD(**{key: case[key] for key in keys})


def gaussian(n, p, seed=0):
    return np.random.default_rng(seed).standard_normal((n, p))


def sample_eigenvalues(tau, n, seed=0):
    """Simulate, with the accuracy of a singular value decomposition, and exact zeros."""
    values = np.linalg.svd(gaussian(n, len(tau), seed) * np.sqrt(tau), compute_uv=False) ** 2 / n
    return np.sort(np.concatenate([values, np.zeros(len(tau) - values.size)]))


def rotation(p, seed=0):
    return np.linalg.qr(gaussian(p, p, seed))[0]


def start_python(*arguments, env=(), **options):
    """Start Python on this checkout's package."""
    env = os.environ | {"PYTHONPATH": str(ROOT)} | dict(env)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=env, **pipes | options)


def finish(process):
    """Wait for a process to succeed, and return its output and its error output."""
    try:
        out, err = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == 0, err.decode()
    return out.decode(), err.decode()


def run_python(*arguments, **options):
    return finish(start_python(*arguments, **options))[0]
