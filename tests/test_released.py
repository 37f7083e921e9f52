"""What a release promised still holds: its signatures, its command line and what it stored."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn.base import clone

import spectrode_fast as sf
from spectrode_fast._cli import main

from . import stored as examples
from .common import DATA, gaussian
from .interface import describe

RELEASES = [json.loads(path.read_text()) for path in sorted(DATA.glob("interface_*.json"))]


@pytest.mark.parametrize("released", RELEASES)
def test_signatures_only_grow(released):
    today = describe()
    for name, before in released["signatures"].items():
        now = today["signatures"][name]
        positional = [each for each in before if each[1] != "KEYWORD_ONLY"]
        assert [each[:2] for each in now[: len(positional)]] == [each[:2] for each in positional]
        defaults = {each[0]: each[2] for each in now}
        for key, _, default in before:
            assert defaults.pop(key) == default or "_empty" in default, (name, key)
        assert not any("_empty" in default for default in defaults.values()), name
    for name, members in released["members"].items():
        assert all(hasattr(getattr(sf, name), member) for member in members)
    assert released["fields"].items() <= today["fields"].items()
    for line, defaults in released["defaults"].items():
        assert all(today["defaults"][line][key] == value for key, value in defaults.items())


READING = "--drop-missing --delimiter , --decimal . --json --output o.csv --plot o.png"
ESD_KEYS = "gamma intervals masses mass_at_zero mean median mode error_estimate"
FIT_KEYS = "n p columns sample population shrunk converged iterations sphericity"
SAMPLES = "--prices --transpose --as-is --na 9 --drop-lines 3 --table a"
COMPONENT_KEYS = "n p columns rank eigenvalues threshold pvalues strengths overlaps explained "
COMPONENT_KEYS += "noise_variance noise hints"


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        ("esd 1 2 --weights 1 3 --uniform 4 5 1 --gamma 0.5 --tol 1e-8 --points 9", ESD_KEYS),
        ("esd --file d.csv --columns 1 --no-header --samples 50", ESD_KEYS),
        ("fit d.csv --header --columns 1-2 --assume-centered --ddof 1", FIT_KEYS),
        ("esd 1 --gamma 1 --row-spectrum d.csv --columns 1", ESD_KEYS),
        (f"fit d.csv --robust --halflife 9 --loss log {SAMPLES}", "components condition hints"),
        (f"components d.csv --noise white --alpha 0.1 --max-rank 2 {SAMPLES}", COMPONENT_KEYS),
    ],
)
def test_flags_and_json_keys(line, keys, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("d.csv", abs(gaussian(20, 6)), delimiter=",")
    assert main(f"{line} {READING}".split()) == 0
    report = json.loads(capsys.readouterr().out)
    assert set(keys.split()) <= set(report)
    assert "sphericity" not in keys or {"statistic", "pvalue"} <= set(report["sphericity"])


def test_stored_results_and_estimators_open_whole():
    stored = pickle.loads((DATA / "format_1_results.pickle").read_bytes())
    X, model = stored["data"], stored["wide"]
    frame = pd.DataFrame(X).add_prefix("f")
    assert type(stored["fpa"]) is sf.FPAResult and type(stored["test"]) is sf.SignificanceResult
    assert_allclose(stored["fpa"].v, sf.fpa([1, 8], 0.5, [1 + 1j, 5 + 1j]).v)
    assert stored["test"] == pytest.approx(sf.sphericity_test(X))
    assert stored["empty"].cdf(0) == 1
    assert_allclose(model.get_precision() @ model.covariance_, np.eye(8), atol=1e-12)
    law = multivariate_normal(model.location_, model.covariance_)
    assert model.score(frame) == pytest.approx(law.logpdf(X).mean())
    assert model.get_params() == sf.NonlinearShrinkage(store_precision=False).get_params()
    for estimator in clone(model), stored["unfitted"]:
        expected = sf.shrink_covariance(X, assume_centered=estimator.assume_centered)
        assert_allclose(estimator.fit(frame).covariance_, expected, atol=1e-12)
        assert "NonlinearShrinkage" in repr(estimator)


def test_what_release_1_1_stored_opens_whole():
    stored = pickle.loads((DATA / "release_1.1.pickle").read_bytes())
    X, x = stored["data"], np.linspace(0.5, 2.5, 5)
    weighted, today = stored["rows"], sf.spectrode([1, 4], 0.5, row_spectrum=[1, 3])
    assert weighted.row_spectrum == today.row_spectrum
    assert_allclose([weighted.cdf(x), weighted.stieltjes(x)], [today.cdf(x), today.stieltjes(x)])
    white = sf.spectrode([1], 0.5)
    assert_allclose(stored["largest"].cdf(x + 2), sf.largest_eigenvalue(white, 200).cdf(x + 2))
    for key, spike in ("optimal", 1.5), ("separate", 3):
        best = sf.optimal_lss(white, 1, spike)
        assert_allclose(stored[key].function(2 * x), best.function(2 * x), atol=1e-6)
        assert stored[key].power() == pytest.approx(best.power())
    assert set(vars(stored["components"])) == set(vars(sf.count_components(X)))
    assert stored["components"].rank == 1 and stored["components"].noise.cdf(9) == 1
    for key in "nonlinear", "robust", "skfolio":
        model = stored[key]
        law = multivariate_normal(model.location_, model.covariance_)
        assert model.score(X) == pytest.approx(law.logpdf(X).mean())
        assert clone(model).get_params()["halflife"] == 20


STORED = [
    pytest.param(*example, id=f"{path.stem}: {name}")
    for path in sorted(DATA.glob("stored_*.pickle"))
    for name, example in pickle.loads(path.read_bytes()).items()
]


@pytest.mark.parametrize(("pickled", "released"), STORED)
def test_a_stored_object_answers_as_it_did_in_its_release(pickled, released):
    opened = pickle.loads(pickled)
    for value in opened, pickle.loads(pickle.dumps(opened)):
        today = examples.answers(value, examples.samples())
        for key, answer in released.items():
            if np.asarray(answer).dtype.kind in "fc":
                assert_allclose(today[key], answer, rtol=1e-9, atol=1e-13, err_msg=key)
            else:
                assert today[key] == answer, key
