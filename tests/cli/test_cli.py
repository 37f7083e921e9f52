"""The commands, from arguments to output."""

import json
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import spectrode_fast as sf
from spectrode_fast._cli import fitting_methods, main, terminal
from spectrode_fast._cli.arguments import parse
from spectrode_fast._cli.commands import fit
from spectrode_fast._cli.hints import find_hints
from spectrode_fast._input import limits
from spectrode_fast._plots.shrinkage import plot_ratio

from ..common import ROOT, gaussian, start_python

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
    monkeypatch.setattr(terminal, "_DELAY", 0)
    monkeypatch.setattr(terminal, "_TICK", 0.01)
    monkeypatch.setattr(fit, "_text_report", lambda *_: time.sleep(0.3) or "")
    assert "writing" not in run("fit DATA").err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "writing, " in run("fit DATA").err


def test_esd_with_a_row_spectrum(run, tmp_path):
    (tmp_path / "w.txt").write_text("1\n2\n6\n")
    report = json.loads(run("esd 1 8 --gamma 0.5 --row-spectrum w.txt --json").out)
    assert report["intervals"] == sf.support([1, 8], 0.5, row_spectrum=[1, 2, 6]).tolist()


def test_esd_from_a_list_or_an_indexed_column(run, tmp_path):
    expected = run("esd 6.5 2.5 1.5 0.5 --gamma 1").out
    for text in "[6.5, 2.5, 1.5, 0.5]", "array([6.5, 2.5,\n  1.5, 0.5])", "c(6.5, 2.5, 1.5, .5)":
        (tmp_path / "e.txt").write_text(text)
        assert run("esd --file e.txt --gamma 1").out == expected
    (tmp_path / "e.txt").write_text("0,6.5\n1,2.5\n2,1.5\n3,0.5\n")
    assert "may be an index" in run("esd --file e.txt --gamma 1", status=1).err
    assert run("esd --file e.txt --gamma 1 --columns 2").out == expected


def test_the_options_of_fit(run):
    def fitted(frame, flags, **options):
        frame.to_csv("d.csv", **options)
        run(f"fit d.csv --output c.npy --plot c.png {flags}")
        return np.load("c.npy")

    frame = pd.DataFrame(X, pd.date_range("2020", periods=40), list("abcdef"))
    expected = sf.shrink_covariance(X[:, 1:5], halflife=30, loss="log")
    assert_allclose(fitted(frame, "--halflife 30 --loss log --exclude a --exclude 7"), expected)
    assert_allclose(fitted(frame.T, "--transpose"), sf.shrink_covariance(X))
    assert_allclose(fitted(frame.cov(), "--matrix --samples 40"), sf.shrink_covariance(X), 1e-6)
    prices = (1 + frame / 100).cumprod()
    assert_allclose(fitted(prices[::-1], "--prices"), sf.shrink_covariance(X[1:] / 100), 1e-6)
    frame.iloc[:9, 2] = np.nan
    for code in "-1e30", "refused":
        found = fitted(frame, f"--robust --na {code}", na_rep=code)
        assert_allclose(found, sf.robust_covariance(frame), atol=1e-9)


NOISE = gaussian(200, 20)
TAILS = np.sqrt(np.random.default_rng(1).chisquare(3, (200, 1)))


@pytest.mark.parametrize(
    ("data", "flag", "words"),
    [
        (100 + NOISE.cumsum(axis=0), "--prices", "as prices do"),
        (NOISE / TAILS, "--robust", "heavy-tailed"),
        (NOISE * np.logspace(0, 5, 20), "--robust", "units"),
    ],
)
def test_a_hint_names_the_flag_that_silences_it(run, data, flag, words):
    np.save("d.npy", data)
    (hint,) = json.loads(run("fit d.npy --json").out)["hints"]
    assert flag in hint and words in hint and flag in run("fit d.npy").out
    assert json.loads(run(f"fit d.npy --json {flag}").out)["hints"] == []


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (NOISE / TAILS, "heavy-tailed"),
        (NOISE * np.logspace(0, 5, 20), "units"),
        (np.where(NOISE > 3, np.nan, NOISE), "missing"),
    ],
)
def test_robust_is_not_offered_beside_a_flag_that_it_refuses(run, data, words):
    np.save("d.npy", data)
    status = int(np.isnan(data).any())
    assert "--robust" in "".join(run("fit d.npy --halflife 500", status))
    output = "".join(run("fit d.npy --ddof 1", status))
    assert words in output and "--robust" not in output


def test_the_size_leaves_outliers_out(run, capsys):
    data = NOISE * np.where(np.arange(200) % 20 == 10, 20, 1)[:, None]
    np.save("d.npy", data)
    assert "Give --size typical" in run("fit d.npy --robust").err
    done = run("fit d.npy --robust --size typical --json --output c.npy")
    assert "warning" not in done.err
    assert_allclose(np.load("c.npy"), sf.robust_covariance(data, size="typical"))
    report = json.loads(done.out)
    for key in "sample", "population", "shrunk":
        assert np.mean(report[key]) == pytest.approx(1, abs=0.05)
    with pytest.raises(SystemExit):
        run("fit d.npy --size typical")
    assert "needs --robust" in capsys.readouterr().err


def test_components_takes_poisson_noise(run):
    counts = np.random.default_rng(0).poisson(np.exp(1 + 0.5 * NOISE[:, :1] * NOISE[:1]))
    np.save("d.npy", counts)
    report = json.loads(run("components d.npy --noise poisson --json").out)
    assert report["rank"] == sf.count_components(counts, noise="poisson").rank > 0


def test_a_warning_of_levels_names_no_argument_of_the_library(run):
    np.save("d.npy", 100 + NOISE.cumsum(axis=0).cumsum(axis=0) / 100)
    warning = run("fit d.npy --robust --as-is").err
    assert "--prices" in warning and "autocorrelation=" not in warning


def test_dates_across_the_top_look_transposed(run):
    pd.DataFrame(NOISE[:30], pd.date_range("2020", periods=30)).add_prefix("v").T.to_csv("d.csv")
    assert "looks transposed" in run("fit d.csv").out
    assert json.loads(run("fit d.csv --json --transpose").out)["hints"] == []


def hint_flags(samples, frame):
    table = samples(frame.to_csv(index=False), "--as-is", "--header")[0]
    return set(find_hints(table, parse(["components", "d.csv"])))


WALKS = np.exp(0.02 * NOISE.cumsum(axis=0))
WAVES = np.sin(np.arange(200)[:, None] / 40 + np.arange(20))
NEITHER = {
    "spectra": pd.DataFrame(5 + gaussian(30, 400).cumsum(axis=1) / 30, columns=range(1800, 2200)),
    "genes": np.random.default_rng(0).poisson(np.geomspace(1, 300, 20)[:, None], (20, 500)),
    "sorted by class": 20 + np.repeat([0, 4, 8], 50)[:, None] + NOISE[:150],
    "sorted by size": 20 + np.sort(NOISE[:, :1], axis=0) + 0.2 * NOISE,
    "smooth signals": 2 + WAVES,
    "levels that revert": 20 + lfilter([1], [1, -0.8], NOISE, axis=0),
    "walks that end below 0": np.vstack([WALKS, -WALKS[:1]]),
}


@pytest.mark.parametrize("kind", NEITHER)
def test_no_hint_for_what_is_neither_prices_nor_transposed(samples, kind):
    assert not hint_flags(samples, pd.DataFrame(NEITHER[kind]))


@pytest.mark.parametrize("n_rows", [25, 60, 200])
def test_prices_get_their_hint(samples, n_rows):
    assert hint_flags(samples, pd.DataFrame(WALKS[:n_rows])) == {"--prices"}


def test_the_remedies_for_gaps_work(run):
    frame = pd.DataFrame(X).add_prefix("v")
    frame.mask(np.arange(40)[:, None] % 6 == np.arange(6)).to_csv("d.csv")
    refusal = run("fit d.csv", status=1).err
    assert "--drop-missing" not in refusal and "--robust" in refusal
    run("fit d.csv --robust")
    frame.assign(sparse=pd.Series([1.5])).to_csv("d.csv")
    assert run("fit d.csv", status=1).err.endswith("give --exclude 8\n")
    run("fit d.csv --exclude 8")
    frame.cov().mask(np.eye(6, k=5, dtype=bool)).to_csv("d.csv")
    assert "--columns and --drop-lines" in run("fit d.csv --matrix --samples 40", status=1).err
    run("fit d.csv --matrix --samples 40 --columns 2-6 --drop-lines 7")


@pytest.mark.parametrize("high", [1.0, 1.3, 1.9, 2.4, 5.5, 30, 1e9])
@pytest.mark.parametrize("low", [1.0, 0.88, 0.55, 0.2, 1e-7])
def test_the_shrinkage_plot_has_a_tick_at_1(low, high):
    ax = Figure().subplots()
    plot_ratio(np.array([1.0, 2.0]), np.array([high, 2 * low]), ax)
    bottom, top = ax.get_ylim()
    shown = [tick for tick in ax.get_yticks() if bottom <= tick <= top]
    assert 1 in shown and len(shown) >= 2


def test_components(run):
    data = NOISE + gaussian(200, 2, 1) @ gaussian(2, 20, 2)
    frame = pd.DataFrame(data, [f"s{i}" for i in range(200)]).add_prefix("f").rename_axis("who")
    frame.to_csv("d.csv")
    expected = sf.count_components(data)
    report = json.loads(run("components d.csv --json").out)
    assert report["rank"] == 2 and set(vars(expected)) <= set(report)
    assert_allclose(report["strengths"], expected.strengths)
    assert "2 components stand" in run("components d.csv --output o.csv --plot o.png").out
    pd.testing.assert_frame_equal(pd.read_csv("o.csv", index_col=0), sf.denoise(frame))
    out = run("fit d.csv").out
    values = np.linalg.eigvalsh(np.cov(data.T))
    assert f"2 components stand above the noise, with {expected.explained:.0%}" in out
    assert f"is {values[-1] / values[0]:.3g} before" in out
    assert "--max-rank 1" in run("components d.csv --max-rank 1 --noise white").err


def test_a_result_too_large_to_write_is_refused_first(run, monkeypatch):
    np.save("wide.npy", gaussian(4, 60_000))
    monkeypatch.setattr(fitting_methods, "plain", None)
    monkeypatch.setattr(limits, "memory", lambda: 4e9)
    assert "--transpose" in run("fit wide.npy --output c.csv", status=1).err


def test_a_picture_that_needs_a_missing_program(run, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "could not be made" in run("fit DATA --plot c.pgf", status=1).err


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
def test_appending_to_a_log_and_closed_streams(tmp_path):
    command = f"{sys.executable} -m spectrode_fast esd --gamma 1"
    script = f"""echo before > log; {command} 1 --output /dev/stdout >> log
    {command} --file - <&-; {command} 1 >&-"""
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        ["sh", "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert (tmp_path / "log").read_text().startswith("before\nx,density,cdf\n")
    assert done.stderr.count("is closed") == 2 and "Traceback" not in done.stderr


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
        ("fit DATA --output a.parquet", "writes .csv"),
        ("fit DATA --prices", "line 2, column 3: --prices needs positive values"),
        ("components DATA --alpha 2", "--alpha must"),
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
