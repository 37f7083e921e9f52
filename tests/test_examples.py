"""Each script of the gallery runs, saves its picture, and is right in what it claims."""

import runpy
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

from .common import ROOT

EXAMPLES = ROOT / "docs" / "examples"

pytestmark = pytest.mark.filterwarnings("error::spectrode_fast.ModelWarning")


@pytest.fixture
def example(request, tmp_path, monkeypatch, capsys):
    """Run the script that the test is named after, and give its variables."""
    name = request.node.name.removeprefix("test_")
    monkeypatch.chdir(tmp_path)
    variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    plt.close("all")
    assert capsys.readouterr().out
    assert (tmp_path / f"{name}.png").exists()
    return SimpleNamespace(**variables)


def test_every_script_is_listed_and_tested():
    index = (EXAMPLES / "README.md").read_text(encoding="utf-8")
    for script in EXAMPLES.glob("*.py"):
        assert f"(images/{script.stem}.png)]({script.name})" in index
        assert f"test_{script.stem}" in globals()


def test_real_spectrum(example):
    pooled = example.eigenvalues.ravel()
    assert stats.kstest(pooled, example.esd.cdf).statistic < 0.025
    assert stats.ks_2samp(pooled, example.population).statistic > 0.1


def test_parametric_fit(example):
    # The spread of 50 estimates is itself uncertain by 10%, so the bounds allow 25%.
    estimates, errors = example.results["Sums, with lss_cov"]
    spread = estimates.std(axis=0, ddof=1)
    assert errors.mean(axis=0) == pytest.approx(spread, rel=0.25)
    assert np.all(abs(estimates.mean(axis=0) - example.truth) < 3 * spread / np.sqrt(50))

    estimates, errors = example.results["Least squares on quest"]
    assert 4 * errors.mean(axis=0) == pytest.approx(estimates.std(axis=0, ddof=1), rel=0.25)

    lowest, highest = example.esd_at_truth.support()
    is_outside = (example.samples[:, 0] < lowest) | (example.samples[:, -1] > highest)
    assert np.array_equal(np.isinf(example.log_densities), is_outside)
    assert is_outside.mean() > 0.15


def test_ridge_risk(example):
    def exact_risk(X, penalty):
        """Average over the coefficients and the noise in closed form, for the given rows."""
        n, p = X.shape
        S = X.T @ X / n
        resolvent = np.linalg.inv(S + penalty * np.eye(p))
        middle = example.signal * penalty**2 / p * np.eye(p) + example.noise * S / n
        return example.population @ np.diag(resolvent @ middle @ resolvent)

    random = np.random.default_rng(1)
    for n, penalty in (50, 0.001), (100, 0.02), (200, 0.1):
        designs = random.normal(scale=np.sqrt(example.population), size=(40, n, example.p))
        exact = np.mean([exact_risk(X, penalty) for X in designs])
        assert example.limit_risk(np.array([n]), penalty) == pytest.approx(exact, rel=0.03)

    rows = example.all_rows
    assert abs(rows[example.limit_risk(rows, 0.001).argmax()] - example.p) <= 2
    best = example.penalties["best penalty"](rows)
    least = example.limit_risk(rows, best)
    assert np.all(np.diff(least) < 0)
    assert np.all(least < example.limit_risk(rows, 0.9 * best))
    assert np.all(least < example.limit_risk(rows, 1.1 * best))


def test_more_rows(example):
    predicted = np.mean(abs(example.predictions / example.actuals - 1), axis=1)
    unchanged = np.mean(abs(example.pilots / example.actuals - 1), axis=1)
    assert np.median(predicted) < 0.55 * np.median(unchanged)
    assert np.mean(predicted < unchanged) > 0.9


def test_late_listing(example):
    assert example.known.iloc[0].isna().sum() == 16
    assert example.earned.notna().all(axis=None)
    with_gaps, nothing_hidden, *rivals = example.earned.std()
    assert with_gaps == pytest.approx(nothing_hidden, rel=0.01)
    assert with_gaps < min(rivals)


def test_components_and_patches(example):
    clean = example.to_stack(example.clean)
    assert np.array_equal(example.to_image(clean), example.clean)

    # It beats plain PCA, even with each tile's best number of components, chosen with hindsight.
    means = example.stack.mean(axis=1, keepdims=True)
    U, s, Vt = np.linalg.svd(example.stack - means, full_matrices=False)
    truncated = (means + U[..., :k] * s[:, None, :k] @ Vt[:, :k] for k in range(s.shape[1]))
    errors = np.array([np.mean((each - clean) ** 2, axis=(1, 2)) for each in truncated])
    assert np.mean((example.denoised - example.clean) ** 2) < errors.min(axis=0).mean()
    assert np.median(abs(example.ranks - errors.argmin(axis=0))) <= 1

    # Parallel analysis by permutation keeps the same number.
    tile = example.stack[example.ranks.argmax()]
    random = np.random.default_rng(1)
    tops = [np.linalg.eigvalsh(np.cov(random.permuted(tile, axis=0).T))[-1] for _ in range(200)]
    kept = np.sum(np.linalg.eigvalsh(np.cov(tile.T)) > np.quantile(tops, 0.95))
    assert example.busiest.major == kept
