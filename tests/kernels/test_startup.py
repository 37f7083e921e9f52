"""Importing, and the compile cache."""

import shutil

import numba
import numpy as np
import pytest

from spectrode_fast._kernels import jit

from ..common import ROOT, finish, run_python, start_python

# FPA's kernel is the quickest to compile.
FPA = """
import spectrode_fast as sf
from spectrode_fast._kernels.jit import on_compile
with on_compile(lambda: print("compiled")):
    print(sf.fpa([1, 8], 0.5, 1.0, tol=1e-8).density.round(5))
"""
DONE = "0.27714\n"


def test_importing_compiles_nothing_and_loads_nothing_heavy():
    script = """
import sys, spectrode_fast
assert "numba" not in sys.modules
from spectrode_fast._kernels.jit import on_compile
with on_compile(lambda: print("compiled")):
    from spectrode_fast import *
    import spectrode_fast._cli.commands.esd, spectrode_fast._cli.commands.fit
print([name for name in ("matplotlib", "sklearn", "scipy.stats") if name in sys.modules])
"""
    assert run_python("-c", script).strip() == "[]"


def test_help_loads_neither_numba_nor_numpy():
    out, err = finish(start_python("-X", "importtime", "-m", "spectrode_fast", "fit", "--help"))
    assert "--drop-missing" in out and "numba" not in err and "numpy" not in err


def test_four_processes_fill_an_empty_cache(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [finish(process) for process in [start_python("-c", FPA, env=env) for _ in range(4)]]
    assert all(out.endswith(DONE) for out, _ in runs) and any("compiled" in out for out, _ in runs)
    assert run_python("-c", FPA, env=env) == DONE
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(b"damaged")
    assert run_python("-c", FPA, env=env) == "compiled\n" + DONE


def test_an_unoptimised_run_has_a_cache_of_its_own(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    for settings in {"NUMBA_OPT": "0"}, {}:
        assert run_python("-c", FPA, env=env | settings) == "compiled\n" + DONE


def test_without_the_internals_that_serve_the_cache():
    script = "import numba.core.ccallback, numba.core.caching as c; del c.FunctionCache\n" + FPA
    assert run_python("-c", script) == "compiled\n" + DONE


def test_an_error_passes_through_a_call_by_address():
    @jit.separate
    def callee(array, index):
        if index >= array.size:
            raise IndexError
        array[index] = 1.0

    array, caller = np.zeros(3), numba.njit(lambda at, array, index: callee(at, (array, index)))
    caller(callee.address(array, 0), array, 2)
    assert array.tolist() == [0, 0, 1]
    with pytest.raises(IndexError):
        caller(callee.address(array, 0), array, 3)


def copied(folder):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "spectrode_fast", folder / "spectrode_fast", ignore=ignore)
    return folder / "spectrode_fast" / "_kernels"


def test_with_nowhere_to_write(tmp_path):
    # A file in the place of each folder stops even the superuser.
    blocked = copied(tmp_path) / "solve" / "__pycache__"
    blocked.touch()
    env = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert run_python("-c", FPA, env=env, cwd=tmp_path).endswith(DONE)
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("archive", [None, "app.zip", "my.zipped/app.pyz"])
def test_editing_another_file_retires_the_cache(archive, tmp_path):
    source, env = tmp_path / "source", {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    other, env["PYTHONPATH"] = copied(source) / "sums" / "tree.py", str(source)
    (tmp_path / "my.zipped").mkdir()
    for _ in range(2):
        other.write_text(other.read_text() + "# edited\n")
        if archive:
            packed = shutil.make_archive(tmp_path / "packed", "zip", source)
            env["PYTHONPATH"] = str(shutil.move(packed, tmp_path / archive))
        assert run_python("-c", FPA, env=env, cwd=tmp_path) == "compiled\n" + DONE
