"""Every example in the docstrings and the manual runs, and so do the scripts in tools/."""

import doctest
import html
import inspect
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

import spectrode_fast as sf

from .common import ROOT, run_python
from .interface import PUBLIC, own_members

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES += [ROOT / "docs" / "examples" / "README.md"]
RESULTS = {"FPAResult", "SignificanceResult", "SpectrumFit", "Components", "OptimalLSS"}


def passes(text, name, names):
    test = doctest.DocTestParser().get_doctest(text, names, name, name, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    legacy = "1.25" if np.lib.NumpyVersion(np.__version__) >= "2.0.0" else False
    with np.printoptions(legacy=legacy):  # prints a scalar as 0.5 in every version of NumPy
        return not doctest.DocTestRunner(optionflags=flags).run(test).failed


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name):
    value = getattr(sf, name)
    assert ">>>" in value.__doc__ or name in RESULTS
    members = [getattr(value, key) for key in own_members(value)] if inspect.isclass(value) else []
    for each in [value, *filter(inspect.isroutine, members)]:
        assert passes(inspect.getdoc(each) or "", name, {"sf": sf, "np": np})
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")


def test_docstring_of_the_adapter():
    from spectrode_fast.skfolio import RobustCovariance

    assert passes(inspect.getdoc(RobustCovariance), "RobustCovariance", {"np": np})


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run_commands(block, folder):
    """Run each `$` line, and compare what it prints with the lines under it."""
    python = shlex.quote(sys.executable)
    prelude = f'spectrode() {{ {python} -m spectrode_fast "$@"; }}; python() {{ {python} "$@"; }}; '
    for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
        command, _, expected = step.partition("\n")
        env = os.environ | {"PYTHONPATH": str(ROOT)}
        done = subprocess.run(
            ["bash", "-c", prelude + command], cwd=folder, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert doctest.OutputChecker().check_output(expected, done.stdout, flags), done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert passes("\n".join(blocks(page, "pycon")), page.name, {})
    for script in blocks(page, "python"):
        (tmp_path / "example.py").write_text(script)
        run_python("example.py")
    for block in blocks(page, "console"):
        run_commands(block, tmp_path)
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    # The only blocks left are the README's set-up commands, which .ci/run runs.
    languages = set(re.findall(r"^```(\w+)", text, re.M)) - {"pycon", "python", "console"}
    assert languages == ({"sh"} if page == ROOT / "README.md" else set())


AWKWARD = r'''
def awkward(x, *args, **options):
    r"""Return |x| * y, for covariance_ and `x`s, with z* and **kwargs.

    The rule, which spans
    two lines, is:
        a_ = |b| * c
          + d

    Parameters
    ----------
    x : float | None
        At most 2*|y|, as in [1]_.

            x < *y
    *args, **options
        Passed on.

    Notes
    -----
    With $\kappa_1 = |t|$,

    .. math::
        m &= |v| \\
          &= 2

    * One item, which
      goes on.
    * Another.

    References
    ----------
    .. [1] E. Dobriban, on
       two lines.
    .. [2] Never cited.

    Examples
    --------
    >>> 2 * abs(_)
    """
'''


def test_the_site_takes_docstrings_as_plain_text(tmp_path):
    """.ci/run builds the whole site. This builds one entry with the same settings."""
    docs = ROOT / "docs"
    (tmp_path / "awkward.py").write_text(AWKWARD)
    (tmp_path / "index.rst").write_text(".. autofunction:: awkward.awkward")
    extensions = "extensions=myst_parser,sphinx.ext.autodoc,sphinx.ext.autosummary,"
    extensions += "sphinx.ext.napoleon,mathml,plain_docstrings"
    run_python("-m", "sphinx", "-W", "-c", docs, "-D", extensions, ".", "out", cwd=tmp_path)
    page = (tmp_path / "out" / "index.html").read_text(encoding="utf-8")
    assert page.count("<math") == 2 and "mathjax" not in page.lower()
    text = html.unescape(re.sub(r"<.*?>", "", page))
    assert "Return |x| * y, for covariance_ and xs, with z* and **kwargs." in text
    assert "a_ = |b| * c\n  + d" in text and "At most 2*|y|, as in [1]." in text
    assert "*args, **options" in text and "E. Dobriban" in text and ">>> 2 * abs(_)" in text


def test_the_paper_is_reproduced(tmp_path):
    out = run_python(ROOT / "tools" / "reproduce_paper.py", "--quick", "--output", tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 5 and "False" not in out
    assert "11 intervals" in out and "least eps, the error in the number of intervals: 0" in out
    assert "moment 0.8172806639" in out and out.count("1.2116247802") == 2


def test_reference_values_are_recomputed():
    names = "two_point", "narrow_boxcar", "zero_eigenvalues", "gaps_from_both"
    assert len(run_python(ROOT / "tools" / "recompute_reference.py", *names).splitlines()) == 4


def test_the_table_of_errors_is_within_the_tolerance():
    errors = re.findall(r"\de[-+]\d+", run_python(ROOT / "tools" / "reference_errors.py"))
    assert len(errors) == 10 and max(map(float, errors)) <= 1e-10


def test_components_are_shown_on_real_data(tmp_path):
    out = run_python(ROOT / "tools" / "show_components.py", "--output", tmp_path / "c.png")
    noisy, denoised = map(int, re.findall(r"error (\d+)", out))
    assert denoised < 0.4 * noisy and "no true rank" in out.splitlines()[0]
