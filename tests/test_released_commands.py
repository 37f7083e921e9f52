"""The commands of every release still run, and write what they wrote."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spectrode_fast as sf
from spectrode_fast._cli import main

from .common import gaussian

X = gaussian(40, 4) * [1, 1, 2, 3]
FRAME = pd.DataFrame(X, pd.date_range("2020", periods=40, name="day"), list("abcd"))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("data.txt", X)
    FRAME.to_csv("data.csv")
    FRAME.to_excel("data.xlsx", sheet_name="days")
    FRAME.cov().to_csv("matrix.csv")
    (1 + FRAME / 100).cumprod()[::-1].to_csv("prices.csv")
    Path("spectrum.csv").write_text("value,weight\n1,40\n8,60\n")

    def run(line):
        assert main(line.split()) == 0
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    "name", ["cov.csv", "cov.dat", "cov.out", "cov", "cov.v1.2", "cov.txt", "cov.gz", "cov.dat.gz"]
)
def test_an_ending_that_names_no_other_format_gets_csv(run, name):
    run(f"fit data.txt --output {name}")
    with (gzip.open if name.endswith(".gz") else open)(name) as file:
        assert_allclose(pd.read_csv(file, index_col=0), sf.shrink_covariance(X))


@pytest.mark.parametrize("name", ["cov.parquet", "cov.XLSX", "cov.mat", "cov.json.gz"])
def test_an_ending_that_names_another_format_is_refused(run, name):
    assert main(["fit", "data.txt", "--output", name]) == 1
    assert not Path(name).exists()


@pytest.mark.parametrize(
    ("line", "gamma"),
    [
        # Release 1.0
        ("esd 1 8 --weights 2 3 --gamma 0.5 --tol 1e-9 --points 20 --output esd.dat", 0.5),
        ("esd --file spectrum.csv --samples 50 --output esd.csv --plot esd.png", 2),
        ("esd --file spectrum.csv --gamma 2 --header --delimiter comma --columns 1,2", 2),
        # Release 1.1
        ("esd --file spectrum.csv --gamma 2 --na -99 --drop-missing --output esd.txt", 2),
    ],
)
def test_esd(run, line, gamma):
    expected = sf.spectrode(sf.PSD([1, 8], [2, 3]), gamma)
    assert_allclose(json.loads(run(f"{line} --json"))["intervals"], expected.intervals)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        # Release 1.0
        ("data.txt --plot fit.png --no-header --delimiter space", lambda: sf.shrink_covariance(X)),
        ("data.csv --ddof 2 --decimal . --drop-missing", lambda: sf.shrink_covariance(X, ddof=2)),
        (
            "data.csv --columns 2-3,d --assume-centered",
            lambda: sf.shrink_covariance(X[:, [0, 1, 3]], assume_centered=True),
        ),
        # Release 1.1
        ("data.xlsx --table days --exclude a --as-is", lambda: sf.shrink_covariance(X[:, 1:])),
        ("data.csv --drop-lines 2,40-41", lambda: sf.shrink_covariance(X[1:-2])),
        (
            "data.csv --halflife 20 --loss stein",
            lambda: sf.shrink_covariance(X, halflife=20, loss="stein"),
        ),
        ("data.csv --robust", lambda: sf.robust_covariance(X)),
        ("data.txt --transpose", lambda: sf.shrink_covariance(X.T)),
        ("prices.csv --prices", lambda: sf.shrink_covariance(X[1:] / 100)),
        ("matrix.csv --matrix --samples 40", lambda: sf.shrink_matrix(np.cov(X.T), 39)),
    ],
)
def test_fit(run, line, expected):
    run(f"fit {line} --output cov.npy")
    assert_allclose(np.load("cov.npy"), expected(), rtol=1e-5, atol=1e-10)


@pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
def test_components(run):
    run("components data.csv --noise white --output denoised.tsv --plot scree.png")
    found = pd.read_csv("denoised.tsv", sep="\t", index_col="day", parse_dates=True)
    assert found.index.tolist() == FRAME.index.tolist()
    assert_allclose(found, sf.denoise(X, noise="white"))
