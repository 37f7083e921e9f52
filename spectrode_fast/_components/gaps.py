"""Fill the gaps of a table from its components, by alternating ridge regressions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .redundancy import Mask
from .scaling import Scaling, squares_of

_STEPS = 4  # of conjugate gradients; each call starts from the last fill, so a few are enough
# Noise in the gaps costs power, so up to this share of a column goes without, and the column is
# scaled up instead. Scaling a short column up all the way would give its fill too much weight.
_MOST_QUIET = 0.25


def masked_regression(
    targets: NDArray[Any],
    observed: Mask,
    design: NDArray[Any],
    ridge: Floats,
    start: NDArray[Any],
    steps: int = _STEPS,
) -> NDArray[Any]:
    """Return for each row t the a that minimises ``|observed * (t - design @ a)|^2 + ridge a^2``.

    All the rows take steps of conjugate gradients together, scaled by the diagonal. That costs
    O(n p k) a step, where their normal equations would cost O(n p k^2).
    """

    def dots(first: NDArray[Any], second: NDArray[Any]) -> Floats:
        return np.einsum("ij,ij->i", first.conj(), second).real[:, None]

    diagonal = observed @ squares_of(design) + ridge + 1e-300
    solution = start.copy()
    gradient = (observed * (targets - solution @ design.T)) @ design.conj() - ridge * solution
    direction = gradient / diagonal
    size = dots(gradient, direction)
    for _ in range(min(steps, 2 * design.shape[1])):
        image = (observed * (direction @ design.T)) @ design.conj() + ridge * direction
        length = size / np.maximum(dots(direction, image), 1e-300)
        solution += length * direction
        gradient -= length * image
        previous, size = size, dots(gradient, gradient / diagonal)
        direction = gradient / diagonal + size / np.maximum(previous, 1e-300) * direction
    return solution


def refill(
    rows: NDArray[Any],
    missing: Mask,
    scaling: Scaling,
    vectors: NDArray[Any],
    values: Floats,
    *,
    centred: bool,
) -> NDArray[Any]:
    """Return `rows` with better values in the gaps, given the whitened data's leading eigenpairs.

    Each row's scores are fitted to the values that it has, and then each column's loadings. The
    ridges are the noise's variance, 1, over the prior variance of a score or of a loading.
    """
    n_rows, p = rows.shape
    deviations = np.sqrt(scaling.row_variances)[:, None]
    weights = 1 / scaling.row_variances
    scaled = rows / scaling.columns
    around = scaled - centred * (weights @ scaled) / weights.sum()
    strengths = np.maximum(values - 1, 1e-3)
    scores = masked_regression(around, ~missing, vectors.conj(), 1 / strengths, around @ vectors)

    design = np.column_stack([scores, np.ones((n_rows, int(centred)))]) / deviations
    ridge = np.append(np.full(values.size, float(p)), np.zeros(int(centred)))
    targets = (scaled / deviations).T
    normal = design.T @ design.conj() + np.diag(ridge)
    start = np.linalg.solve(normal.T, (targets @ design.conj()).T).T
    loadings = masked_regression(targets, ~missing.T, design, ridge, start)
    return np.where(missing, (design * deviations) @ loadings.T * scaling.columns, rows)


def noisy_share(missing: Mask | None) -> Floats | float:
    """Return the share of each column that holds noise, its own or that of `with_some_noise`."""
    return 1.0 if missing is None else 1 - np.minimum(missing.mean(axis=0), _MOST_QUIET)


def with_some_noise(rows: NDArray[Any], missing: Mask | None, scaling: Scaling) -> NDArray[Any]:
    """Give noise to the gaps of short columns, so that `scaling` is its mean over each column."""
    if missing is None:
        return rows
    gap_share = np.maximum(missing.mean(axis=0), _MOST_QUIET)
    if gap_share.max() == _MOST_QUIET:
        return rows
    variances = (1 - _MOST_QUIET / gap_share) / (1 - _MOST_QUIET)
    return with_noise(rows, missing, scaling._replace(columns=scaling.columns * np.sqrt(variances)))


def with_noise(rows: NDArray[Any], missing: Mask | None, scaling: Scaling) -> NDArray[Any]:
    """Give the filled gaps noise of this size, so that the laws for a whole table hold.

    The signs are a fixed sequence, so the result is the same on every call.
    """
    if missing is None:
        return rows
    i, j = np.nonzero(missing)
    units = np.array([1, -1, 1j, -1j] if rows.dtype.kind == "c" else [1, -1])
    signs = np.random.default_rng(0).choice(units, i.size)
    noisy = rows.copy()
    noisy[i, j] += signs * np.sqrt(scaling.row_variances)[i] * scaling.columns[j]
    return noisy
