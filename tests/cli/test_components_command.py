"""The commands lead with the number of components to keep, and count through missing values."""

import json

import numpy as np
import pandas as pd
import pytest

import spectrode_fast as sf
from benchmarks.planted import planted, scattered_gaps, yes_no_items
from spectrode_fast._cli import main


@pytest.fixture
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    X = scattered_gaps(planted("white", 400, 40, random, (8, 200, 300))[1], random)
    frame = pd.DataFrame(X).add_prefix("f")
    frame.to_csv("d.csv", index=False)
    return frame


def test_the_report_leads_with_major(frame, capsys):
    assert main(["components", "d.csv"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].endswith(f"{frame.isna().sum().sum():,} missing")
    assert lines[1].startswith("Keep 2 components") and "3 components stand" in lines[2]
    assert [line.split()[2] for line in lines[-6:-2]] == ["major", "major", "small", "noise"]


def test_a_count_that_is_cut_short_does_not_call_the_rest_noise(frame, capsys):
    assert main(["components", "d.csv", "--max-rank", "2"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[2].startswith("At least 2 components stand")
    assert lines[-3].split()[2] == "uncounted"


@pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
def test_yes_no_items_are_counted_by_factor_and_denoised_in_full(frame, capsys):
    X = yes_no_items("probit", 1000, 30, 2, 0.08, np.random.default_rng(0))[1]
    pd.DataFrame(X).add_prefix("item").to_csv("d.csv", index=False)
    assert main(["components", "d.csv", "--json", "--output", "o.csv"]) == 0
    assert json.loads(capsys.readouterr().out)["rank"] == 2
    np.testing.assert_allclose(pd.read_csv("o.csv"), sf.denoise(X), atol=1e-9)


def test_json_and_the_filled_table(frame, capsys):
    assert main(["components", "d.csv", "--json", "--output", "o.csv"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["n"], report["major"], report["rank"]) == (400, 2, 3)
    pd.testing.assert_frame_equal(pd.read_csv("o.csv"), sf.denoise(frame))


def test_fit_counts_through_the_gaps(frame, capsys):
    assert main(["fit", "d.csv", "--robust", "--json"]) == 0
    count = json.loads(capsys.readouterr().out)["components"]
    assert (count["major"], count["rank"]) == (2, 3)


def first_count(capsys, line):
    """Return the first line of a command's report that counts components."""
    assert main(line.split()) == 0
    return next(text for text in capsys.readouterr().out.splitlines() if "component" in text)


@pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
@pytest.mark.parametrize("kind", ["gaps", "matrix", "yes/no"])
def test_fit_leads_with_major_as_components_does(frame, capsys, kind):
    random = np.random.default_rng(0)
    arguments = "d.csv"
    if kind == "gaps":
        arguments += " --robust"
    elif kind == "matrix":
        X = planted("white", 400, 40, random, (8, 200, 300))[1]
        np.savetxt("d.csv", X)
        np.save("matrix.npy", np.cov(X.T))
        arguments = "matrix.npy --matrix --samples 400"
    else:
        X = yes_no_items("probit", 1000, 30, 2, 0.08, random)[1]
        pd.DataFrame(X).add_prefix("item").to_csv("d.csv", index=False)
    sentence = first_count(capsys, f"fit {arguments}")
    assert sentence.startswith("Keep 2 components")
    assert sentence == first_count(capsys, "components d.csv")
