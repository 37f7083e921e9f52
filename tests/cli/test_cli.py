"""The commands, from arguments to output."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spectrode_fast as sf
from spectrode_fast._cli import fit, main

from ..common import gaussian, start_python

X = gaussian(40, 6) * np.arange(1, 7)
LABELS = ["=1+1", "-b", "@c", "+d", "$\\oops$", "é, f"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(X, columns=LABELS).to_csv("$a^^$.csv")

    def run(line, status=0):
        assert main(line.replace("DATA", "$a^^$.csv").split()) == status
        return capsys.readouterr()

    return run


def test_esd(run):
    line = "esd 1 9 --weights 1 2 --uniform 2 3 1 --uniform 20 21 0.5 --gamma 2"
    esd = sf.spectrode(
        sf.PSD([1, 9], [1, 2], uniforms=[(2, 3), (20, 21)], uniform_weights=[1, 0.5]), 2
    )
    report = json.loads(run(line + " --json").out)
    for key in "intervals", "masses", "mass_at_zero", "mean", "median", "mode":
        value = getattr(esd, key)
        assert np.array_equal(report[key], value() if callable(value) else value)
    assert f"mode          {esd.mode():.10g}" in run(line + " --output o.csv --plot o.png").out
    table = np.genfromtxt("o.csv", delimiter=",", names=True)
    assert np.array_equal(table["density"], esd.pdf(table["x"]))
    assert np.array_equal(table["cdf"], esd.cdf(table["x"]))
    assert os.path.getsize("o.png") > 5000


@pytest.mark.parametrize(
    "content", ["1\n3\n3\n", "3 1 3", "value,weight\n1,1\n3,2\n", "count\tt\n2\t3\n1\t1\n"]
)
def test_esd_from_a_file(run, tmp_path, content):
    (tmp_path / "e.txt").write_text(content)
    assert run("esd --file e.txt --samples 6").out == run("esd 1 3 3 --gamma 0.5").out


def test_fit(run):
    report = json.loads(run("fit DATA --json").out)
    expected = sf.estimate_spectrum(np.linalg.eigvalsh(np.cov(X.T)), 39)
    assert (report["n"], report["p"], report["columns"]) == (40, 6, LABELS)
    assert_allclose(report["sample"], np.linalg.eigvalsh(np.cov(X.T)))
    assert_allclose([report["population"], report["shrunk"]], expected[:2], rtol=1e-6)
    assert report["sphericity"] == pytest.approx(sf.sphericity_test(X)._asdict())
    out, err = run("fit DATA --output c.csv --plot c.svg")
    assert "n = 40 samples, p = 6 features" in out and "sphericity" in out
    assert "skipped column 1" in err
    table = pd.read_csv("c.csv", index_col=0)
    assert list(table.index) == list(table.columns) == [f"'{x}" for x in LABELS[:4]] + LABELS[4:]
    assert_allclose(table, sf.shrink_covariance(X), rtol=1e-9)
    run("fit DATA --output c.npy --ddof 3")
    assert_allclose(np.load("c.npy"), sf.shrink_covariance(X, ddof=3), rtol=1e-9)


@pytest.mark.parametrize("data", [gaussian(5, 12), gaussian(9, 1), np.ones((4, 2)), gaussian(2, 3)])
def test_fit_of_unusual_shapes(run, data):
    np.save("d.npy", data)
    assert len(json.loads(run("fit d.npy --json --plot d.png").out)["shrunk"]) == data.shape[1]


def test_progress_on_a_terminal_only(run, monkeypatch):
    monkeypatch.setattr(fit, "_PATIENCE", 0)
    assert "fitting" not in run("fit DATA").err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "fitting: step 2" in run("fit DATA").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("esd 1 -2 --gamma 1", "non-negative"),
        ("esd 1 --gamma nan", "gamma"),
        ("esd --gamma 1", "give some eigenvalues"),
        ("esd 1 2 --weights 0.5 0.5 --samples 9", "use --gamma"),
        ("esd --file DATA --gamma 1", "spectrode fit"),
        ("esd --file DATA --columns 2 --gamma 1", f"line {X[:, 0].argmin() + 2}, column 2"),
        ("fit nothing.csv", "nothing.csv: No such file"),
        ("fit DATA --output ./DATA", "overwrite the input"),
        ("fit DATA --output link.csv", "overwrite the input"),
        ("fit DATA --output a.png --plot a.png", "same file"),
        ("fit DATA --output a.csv --plot a.docx", "must end in"),
        ("fit DATA --output no/a.csv", "folder that exists"),
    ],
)
def test_errors_leave_the_files_alone(run, tmp_path, line, message):
    os.link("$a^^$.csv", "link.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    out, err = run(line, status=1)
    assert not out and message in err
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_failed_write_keeps_the_old_file(run, tmp_path, monkeypatch):
    (tmp_path / "c.csv").write_text("old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "c.csv: No space left" in run("fit DATA --output c.csv", status=1).err
    assert (tmp_path / "c.csv").read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_standard_input():
    command = "-m", "spectrode_fast", "fit", "-", "--json", "--drop-missing"
    process = start_python(*command, stdin=subprocess.PIPE)
    out, err = process.communicate("a;b\n1,5;2\n;3\n2;1\n0;0,5\n".encode("utf-16"), timeout=300)
    assert json.loads(out)["n"] == 3 and b"dropped 1 incomplete row of 4" in err
