"""Fill the missing entries of a table from its components, by alternating ridge regressions."""

from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Ints, Mask, Numbers
from .eigenpairs import Spectrum, squared_magnitudes
from .scaling import Scaling

_TINY = 1e-300  # keeps a divisor from 0

# These are heuristic.
_STEPS = 4  # of conjugate gradients; each call starts from the last fill, so a few are enough
_MIN_SCORE_VARIANCE = 1e-3  # over the noise's; it keeps the ridge of a weak component finite
# Adding noise to the filled entries costs power, so up to this share of a column goes without, and
# the column is scaled up instead. Scaling up all the way a column that is mostly missing would
# give its fill too much weight.
_MAX_NOISELESS = 0.25


class Gaps(NamedTuple):
    """Where the entries of a table are missing."""

    # For each missing entry:
    positions: Ints  # in the flattened table
    rows: Ints
    columns: Ints
    signs: Numbers  # of the noise that its fill may get; a fixed sequence, so results repeat

    # For each column:
    counts: Ints
    noisy_fraction: Floats  # the share that holds noise: its own, or what is added to the fill
    partial_deviations: Floats  # of that added noise, over the column's

    incomplete_rows: Mask
    incomplete_columns: Mask
    observed: Mask  # in the incomplete rows

    def add_noise(self, table: Numbers, column_deviations: Floats, row_variances: Floats) -> None:
        """Add noise of this size to the filled entries, so that the laws for a full table hold."""
        deviations = np.sqrt(row_variances)[self.rows] * column_deviations[self.columns]
        table[self.rows, self.columns] += self.signs * deviations


def find_gaps(missing: Mask | None, *, is_complex: bool) -> Gaps | None:
    """Index the missing entries, and say how much noise their fill gets while it is being fitted.

    It gets some in columns of which more than q = `_MAX_NOISELESS` is missing. A `Scaling` is the
    noise's mean over the whole column, so an observed entry has ``1 / (1 - q)`` of that variance.
    With a share m missing, the variance v that is added must solve

        (1 - m) / (1 - q) + m v = 1,    so    v = (1 - q / m) / (1 - q).
    """
    if missing is None:
        return None
    n_samples, p = missing.shape
    positions = np.flatnonzero(missing)
    rows, columns = np.divmod(positions, p)
    counts = np.bincount(columns, minlength=p)
    missing_fraction = counts / n_samples
    q = _MAX_NOISELESS
    partial_variances = (1 - q / np.maximum(missing_fraction, q)) / (1 - q)
    units = np.array([1, -1, 1j, -1j] if is_complex else [1, -1])
    incomplete_rows = np.bincount(rows, minlength=n_samples) > 0
    return Gaps(
        positions=positions,
        rows=rows,
        columns=columns,
        signs=np.random.default_rng(0).choice(units, positions.size),
        counts=counts,
        noisy_fraction=1 - np.minimum(missing_fraction, q),
        partial_deviations=np.sqrt(partial_variances),
        incomplete_rows=incomplete_rows,
        incomplete_columns=counts > 0,
        observed=~missing[incomplete_rows],
    )


def _row_products(first: Numbers, second: Numbers) -> Floats:
    """Return the real inner product of each pair of rows, as a column."""
    return np.einsum("ij,ij->i", first.conj(), second).real[:, None]


def masked_regression(
    targets: Numbers,
    design: Numbers,
    *,
    observed: Mask,
    ridge: Floats,
    start: Numbers,
    steps: int = _STEPS,
) -> Numbers:
    """Return for each row t the a that minimises ``|observed * (t - design @ a)|^2 + ridge a^2``.

    All the rows take steps of conjugate gradients together, on their normal equations, with the
    diagonal as preconditioner. That costs O(n p k) a step, where forming the equations would cost
    O(n p k^2).
    """
    diagonal = observed @ squared_magnitudes(design) + ridge + _TINY
    solution = start.copy()
    residual = (observed * (targets - solution @ design.T)) @ design.conj() - ridge * solution
    direction = residual / diagonal
    squared_norm = _row_products(residual, direction)
    # Without rounding, as many steps as unknowns would be exact.
    for _ in range(min(steps, 2 * design.shape[1])):
        image = (observed * (direction @ design.T)) @ design.conj() + ridge * direction
        step_length = squared_norm / np.maximum(_row_products(direction, image), _TINY)
        solution += step_length * direction
        residual -= step_length * image
        previous_norm = squared_norm
        preconditioned = residual / diagonal
        squared_norm = _row_products(residual, preconditioned)
        direction = preconditioned + squared_norm / np.maximum(previous_norm, _TINY) * direction
    return solution


def _scores(about_mean: Numbers, gaps: Gaps, components: Spectrum) -> Numbers:
    """Fit each row's scores to its observed values. The ridge is ``1 / (eigenvalue - 1)``."""
    ridge = 1 / np.maximum(components.eigenvalues - 1, _MIN_SCORE_VARIANCE)
    projections = about_mean @ components.eigenvectors
    scores = projections / (1 + ridge)  # exact for a complete row, as the vectors are orthonormal
    scores[gaps.incomplete_rows] = masked_regression(
        about_mean[gaps.incomplete_rows],
        components.eigenvectors.conj(),
        observed=gaps.observed,
        ridge=ridge,
        start=projections[gaps.incomplete_rows],
    )
    return scores


def _loadings(targets: Numbers, design: Numbers, gaps: Gaps, ridge: Floats) -> Numbers:
    """Regress the observed values of the incomplete columns, `targets`, on the design."""
    # The start is the regression on whole columns, with the last fill.
    adjoint = design.conj().T
    start = np.linalg.solve(adjoint @ design + np.diag(ridge), adjoint @ targets)

    # The complete rows are in every column's regression. If their design is Q R, they can be
    # replaced by the few rows R, with the targets Q^H t.
    q, r = np.linalg.qr(design[~gaps.incomplete_rows])
    shared_targets = q.conj().T @ targets[~gaps.incomplete_rows]
    shared_observed = np.ones(shared_targets.shape, bool)
    return masked_regression(
        np.vstack([shared_targets, targets[gaps.incomplete_rows]]).T,
        np.vstack([r, design[gaps.incomplete_rows]]),
        observed=np.vstack([shared_observed, gaps.observed[:, gaps.incomplete_columns]]).T,
        ridge=ridge,
        start=start.T,
    )


def improved_fill(
    rows: Numbers, gaps: Gaps, scaling: Scaling, components: Spectrum, *, centred: bool
) -> Numbers:
    """Return a better value for each missing entry. `rows` hold the last ones.

    `components` are the leading eigenpairs of the whitened data. The model is

        rows / column_deviations = scores @ loadings.T + mean + noise.

    Each row's scores are fitted to its observed values, and then each column's loadings and mean.
    A ridge is the noise's variance, 1, over the prior variance: ``eigenvalue - 1`` for a score,
    and ``1 / p`` for a loading. The mean has no ridge.
    """
    n_samples, p = rows.shape
    row_deviations = np.sqrt(scaling.row_variances)[:, None]
    row_weights = 1 / scaling.row_variances
    scaled = rows / scaling.column_deviations
    targets = scaled[:, gaps.incomplete_columns] / row_deviations
    if centred:
        scaled -= row_weights @ scaled / row_weights.sum()
    scores = _scores(scaled, gaps, components)

    n_intercepts = int(centred)
    design = np.column_stack([scores, np.ones((n_samples, n_intercepts))])
    ridge = np.append(np.full(scores.shape[1], float(p)), np.zeros(n_intercepts))
    loadings = _loadings(targets, design / row_deviations, gaps, ridge)

    fitted = design[gaps.incomplete_rows] @ loadings.T
    is_missing = ~gaps.observed[:, gaps.incomplete_columns]
    return fitted[is_missing] * scaling.column_deviations[gaps.columns]
