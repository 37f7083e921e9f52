"""Messages name the command's flags, and not the library's arguments."""

import re

import numpy as np
import pytest

from spectrode_fast._cli import main
from spectrode_fast._input import limits

from ..common import gaussian

PYTHON_NAME = re.compile(r"\b[a-z]+_[a-z_]+\b|\w='|\b(X|S|psd)\b|\b[Pp]ass\b")


@pytest.fixture
def errors(capsys, tmp_path, monkeypatch):
    """Run a command among a few files, and return what it wrote to standard error."""
    monkeypatch.chdir(tmp_path)
    noise = gaussian(200, 20)
    np.save("noise.npy", noise)
    np.save("column.npy", noise[:, :1])
    np.save("outliers.npy", noise * np.where(np.arange(200) % 20 == 10, 20, 1)[:, None])
    np.save("factors.npy", noise + gaussian(200, 3, 1) @ gaussian(3, 20, 2))
    np.save("matrix.npy", np.cov(gaussian(27, 40).T))
    np.save("rows.npy", [0.0, 0.0])

    def errors(line):
        main(line.split())
        return capsys.readouterr().err

    return errors


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("esd 1 --gamma -1", "--gamma must"),
        ("esd 1 --gamma 1 --tol 0", "--tol must"),
        ("esd 1 --gamma 1 --points 1 --output o.csv", "--points must"),
        ("esd 1 2 --gamma 1 --weights 1", "--weights "),
        ("esd 1 --gamma 1 --weights 0", "the weights, with those of --uniform, must"),
        ("esd --gamma 1 --uniform 2 1 1", "--uniform must"),
        ("esd --gamma 1 --uniform 1 2 -1", "the weights of --uniform must"),
        ("esd 1e300 --gamma 1e20", "the population spectrum spans"),
        ("esd 1 --gamma 1 --row-spectrum rows.npy", "--row-spectrum must"),
        ("fit noise.npy --ddof -1", "--ddof must"),
        ("fit noise.npy --ddof 200", "--ddof must"),
        ("fit noise.npy --halflife 0.01", "--halflife 0.01 leaves"),
        ("fit column.npy", "no sphericity test: column.npy has"),
        ("fit outliers.npy --robust", "variance of outliers.npy:"),
        ("fit matrix.npy --matrix --samples 30", "give a --samples"),
        ("components noise.npy --max-rank 0", "--max-rank must"),
        ("components noise.npy --noise poisson", "--noise poisson"),
        ("components factors.npy --max-rank 1 --output o.csv", "--max-rank 1"),
    ],
)
def test_a_message_is_in_the_terms_of_the_command(errors, line, words):
    message = errors(line)
    assert words in message
    assert not PYTHON_NAME.search(message)


def test_a_table_too_wide_for_a_robust_fit(errors, monkeypatch):
    np.save("wide.npy", gaussian(4, 60_000))
    monkeypatch.setattr(limits, "memory", lambda: 4e9)
    message = errors("fit wide.npy --robust")
    assert "--transpose" in message
    assert not PYTHON_NAME.search(message)
