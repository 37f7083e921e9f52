"""Importing, and the compile cache."""

import shutil

from ..common import ROOT, finish, run_python, start_python

SUPPORT = "import spectrode_fast as sf; print(sf.support([1], 0.25).round(9).tolist())"


def test_importing_compiles_nothing_and_loads_nothing_heavy():
    script = """
import sys, spectrode_fast
assert "numba" not in sys.modules
from spectrode_fast._kernels.jit import on_compile
with on_compile(lambda: print("compiled")):
    from spectrode_fast import *
    import spectrode_fast._cli.esd, spectrode_fast._cli.fit
print([name for name in ("matplotlib", "sklearn", "scipy.stats") if name in sys.modules])
"""
    assert run_python("-c", script).strip() == "[]"


def test_help_loads_neither_numba_nor_numpy():
    out, err = finish(start_python("-X", "importtime", "-m", "spectrode_fast", "fit", "--help"))
    assert "--drop-missing" in out and "numba" not in err and "numpy" not in err


def test_four_processes_fill_an_empty_cache(tmp_path):
    command = "-m", "spectrode_fast", "esd", 1, "--gamma", 0.25
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [finish(process) for process in [start_python(*command, env=env) for _ in range(4)]]
    assert all("[0.25, 2.25]" in out for out, _ in runs)
    assert any("compiling" in err for _, err in runs)
    assert finish(start_python(*command, env=env)) == (runs[0][0], "")
    for path in tmp_path.rglob("*scan*"):
        path.write_bytes(b"damaged")
    assert run_python("-c", SUPPORT, env=env).strip() == "[[0.25, 2.25]]"


def copied(folder):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "spectrode_fast", folder / "spectrode_fast", ignore=ignore)
    return folder / "spectrode_fast" / "_kernels"


def test_with_nowhere_to_write(tmp_path):
    # A file in the place of each folder stops even the superuser.
    blocked = copied(tmp_path) / "__pycache__"
    blocked.touch()
    env = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert run_python("-c", SUPPORT, env=env, cwd=tmp_path).strip() == "[[0.25, 2.25]]"
    assert not list(tmp_path.rglob("*.nbi"))


def test_editing_a_callee_retires_the_cache(tmp_path):
    callee = copied(tmp_path) / "sums" / "silverstein.py"
    assert run_python("-c", SUPPORT, cwd=tmp_path).strip() == "[[0.25, 2.25]]"
    callee.write_text(callee.read_text().replace("field.state, field.gamma", "field.state, 0.01"))
    assert run_python("-c", SUPPORT, cwd=tmp_path).strip() != "[[0.25, 2.25]]"
