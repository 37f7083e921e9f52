"""The move to the sample (step 5 of the robust estimator) is continuous in its scores."""

import numpy as np
import pytest

from spectrode_fast._estimation.robust import consistency

from ..common import gaussian


def greatest_jump(function, start, stop):
    """Return the change across the steepest cell of a grid, after it is halved 30 times.

    The steeper half is kept each time. So a jump stays whole, and a slope vanishes.
    """
    points = np.linspace(start, stop, 200)
    for _ in range(31):
        values = np.array([function(point) for point in points])
        changes = abs(np.diff(values, axis=0)).max(axis=1)
        steepest = changes.argmax()
        points = np.linspace(points[steepest], points[steepest + 1], 3)
    return changes.max()


@pytest.mark.parametrize("n_scores", [1, 2, 5, 50])
@pytest.mark.parametrize("others", [0.0, 1.0])
def test_the_steps_are_continuous_in_the_scores(n_scores, others):
    pattern = np.append(1.0, np.full(n_scores - 1, others))

    def steps(score):
        return consistency.steps_to_sample(score * pattern)

    assert not steps(1.0).any()
    assert steps(30.0)[0] > 0.9
    assert greatest_jump(steps, 1.0, 30.0) < 1e-6


def moved_variances(rows, variances):
    """Return where step 5 takes these variances, as multiples of them."""
    n_samples, n_features = rows.shape
    moved = consistency.move_covariance(
        np.diag(variances),
        rows,
        np.full(n_samples, 1 / n_samples),
        least_variance=0.0,
        gap_covariance=None,
        coverage=1.0,
        n_effective=np.full(n_features, float(n_samples)),
        shrunk_sample=lambda: np.cov(rows.T),
    )
    return moved.diagonal() / variances


@pytest.mark.parametrize("n_features", [5, 50])
@pytest.mark.parametrize("last_ratio", [0.6, 1.6])
def test_variances_that_are_off_together_move_without_a_jump(n_features, last_ratio):
    rows = gaussian(400, n_features)
    sample_variances = (rows**2).mean(axis=0)

    def factors(ratio):
        return moved_variances(rows, sample_variances / ratio)

    assert (factors(1.0) == 1).all()
    assert factors(last_ratio) == pytest.approx(last_ratio, rel=0.05)
    assert greatest_jump(factors, 1.0, last_ratio) < 1e-6


def test_a_variance_with_a_wild_cell_moves_without_a_jump():
    """The cell hides the excess from the plain score, but not from the capped one."""
    rows = gaussian(2000, 3)
    variances = (rows**2).mean(axis=0)
    rows[0, 0] = 100.0

    def factors(ratio):
        return moved_variances(rows, variances / [ratio, 1, 1])

    assert factors(10.0)[0] > 5
    assert greatest_jump(factors, 1.0, 10.0) < 1e-6


@pytest.mark.parametrize("n_features", [1, 3, 20])
@pytest.mark.parametrize("n_samples", [10, 60, 500])
def test_the_early_exit_changes_no_result(n_samples, n_features, monkeypatch):
    rng = np.random.default_rng(0)
    cases = []
    for _ in range(100):
        rows = rng.standard_t(rng.choice([2, 4, 30]), (n_samples, n_features))
        errors = rng.normal(rng.normal(), 1.5, n_features) / np.sqrt(n_samples)
        cases.append((rows, np.minimum(rows**2, 30).mean(axis=0) * np.exp(errors)))
    with_exit = [moved_variances(*case) for case in cases]
    monkeypatch.setattr(consistency, "_within_chance", lambda scores: False)
    assert np.array_equal(with_exit, [moved_variances(*case) for case in cases])
