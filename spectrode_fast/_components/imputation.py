"""Fill the missing entries of a table from its components, by alternating ridge regressions."""

import numpy as np

from .._base.types import Floats, Mask, Numbers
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


def refill(
    rows: Numbers, missing: Mask, scaling: Scaling, components: Spectrum, *, centred: bool
) -> Numbers:
    """Return `rows` with better values where they are missing.

    `components` are the leading eigenpairs of the whitened data. The model is

        rows / column_deviations = scores @ loadings.T + mean + noise.

    Each row's scores are fitted to its observed values, and then each column's loadings and mean.
    A ridge is the noise's variance, 1, over the prior variance: ``eigenvalue - 1`` for a score,
    and ``1 / p`` for a loading. The mean has no ridge.
    """
    n_samples, p = rows.shape
    eigenvalues, eigenvectors = components
    row_deviations = np.sqrt(scaling.row_variances)[:, None]
    row_weights = 1 / scaling.row_variances
    scaled = rows / scaling.column_deviations

    about_mean = scaled - centred * (row_weights @ scaled) / row_weights.sum()
    score_variances = np.maximum(eigenvalues - 1, _MIN_SCORE_VARIANCE)
    scores = masked_regression(
        about_mean,
        eigenvectors.conj(),
        observed=~missing,
        ridge=1 / score_variances,
        start=about_mean @ eigenvectors,
    )

    n_intercepts = int(centred)
    design = np.column_stack([scores, np.ones((n_samples, n_intercepts))]) / row_deviations
    ridge = np.append(np.full(eigenvalues.size, float(p)), np.zeros(n_intercepts))
    targets = (scaled / row_deviations).T
    # The start is the regression on whole columns, with the last fill.
    normal_matrix = design.T @ design.conj() + np.diag(ridge)
    start = np.linalg.solve(normal_matrix.T, (targets @ design.conj()).T).T
    loadings = masked_regression(targets, design, observed=~missing.T, ridge=ridge, start=start)

    fitted = (design * row_deviations) @ loadings.T * scaling.column_deviations
    return np.where(missing, fitted, rows)


def noisy_fraction(missing: Mask | None) -> Floats | float:
    """Return the share of each column that holds noise: its own, or `with_partial_noise`'s."""
    if missing is None:
        return 1.0
    return 1 - np.minimum(missing.mean(axis=0), _MAX_NOISELESS)


def with_partial_noise(rows: Numbers, missing: Mask | None, scaling: Scaling) -> Numbers:
    """Add noise to the fill of columns in which more than q = `_MAX_NOISELESS` is missing.

    `scaling` is the noise's mean over the whole column, so an observed entry has ``1 / (1 - q)``
    of that variance. With a share m missing, the variance v that is added must solve

        (1 - m) / (1 - q) + m v = 1,    so    v = (1 - q / m) / (1 - q).
    """
    if missing is None:
        return rows
    missing_fraction = np.maximum(missing.mean(axis=0), _MAX_NOISELESS)
    if missing_fraction.max() == _MAX_NOISELESS:
        return rows
    variances = (1 - _MAX_NOISELESS / missing_fraction) / (1 - _MAX_NOISELESS)
    deviations = scaling.column_deviations * np.sqrt(variances)
    return with_noise(rows, missing, scaling._replace(column_deviations=deviations))


def with_noise(rows: Numbers, missing: Mask | None, scaling: Scaling) -> Numbers:
    """Add noise of this size to the filled entries, so that the laws for a complete table hold.

    The signs are a fixed sequence, so the result is the same on every call.
    """
    if missing is None:
        return rows
    i, j = np.nonzero(missing)
    units = np.array([1, -1, 1j, -1j] if rows.dtype.kind == "c" else [1, -1])
    signs = np.random.default_rng(0).choice(units, i.size)
    noisy = rows.copy()
    noisy[i, j] += signs * np.sqrt(scaling.row_variances)[i] * scaling.column_deviations[j]
    return noisy
