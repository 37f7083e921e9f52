"""Fill the missing entries of a table from its components, by alternating ridge regressions."""

from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Ints, Mask, Numbers
from .._input.data import largest
from .eigenpairs import Spectrum, squared_magnitudes
from .harm import without_wild_entries
from .prepared import Prepared
from .scaling import Scaling

_TINY = 1e-300  # keeps a divisor from 0

# These are heuristic.
_STEPS = 4  # of conjugate gradients; each call starts from the last fill, so a few are enough
_MIN_SCORE_VARIANCE = 1e-3  # over the noise's; it keeps the ridge of a weak component finite
# Adding noise to the filled entries costs power, so up to this share of a column goes without, and
# the column is scaled up instead. Scaling up all the way a column that is mostly missing would
# give its fill too much weight.
_MAX_NOISELESS = 0.25
_MAX_FILL = 2.0  # over its column's largest observed distance from the mean, in an ordinary row


class Gaps(NamedTuple):
    """Where the entries of a table are missing."""

    # For each missing entry:
    positions: Ints  # in the flattened table
    rows: Ints
    columns: Ints
    rows_before: Ints  # the nearest in which its column is observed, or -1
    rows_after: Ints  # the same, or the number of rows
    signs: Numbers  # of the noise that its fill may get; a fixed sequence, so results repeat

    # For each column:
    counts: Ints
    deviations: Floats  # of its observed values
    largest: Floats  # of their magnitudes
    noisy_fraction: Floats  # the share that holds noise: its own, or what is added to the fill
    partial_deviations: Floats  # of that added noise, over the column's

    incomplete_rows: Mask
    incomplete_columns: Mask
    observed: Mask  # in the incomplete rows

    def noise(self, column_deviations: Floats, row_variances: Floats) -> Numbers:
        """Return noise for each gap. With that in the fill, the laws for a complete table hold."""
        return self.signs * np.sqrt(row_variances)[self.rows] * column_deviations[self.columns]


def _nearest_observed(rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """Return the row before, and the row after, the run of gaps in which each gap lies."""
    order = np.argsort(columns, kind="stable")  # down each column in turn
    sorted_rows = rows[order]
    is_new_run = (np.diff(sorted_rows) != 1) | (np.diff(columns[order]) != 0)
    runs = np.empty_like(rows)
    runs[order] = np.append(0, is_new_run.cumsum())
    firsts = sorted_rows[np.append(True, is_new_run)]
    lasts = sorted_rows[np.append(is_new_run, True)]
    return firsts[runs] - 1, lasts[runs] + 1


def find_gaps(data: Prepared) -> Gaps | None:
    """Index the missing entries, and say how much noise their fill gets while it is being fitted.

    It gets some in columns of which more than q = `_MAX_NOISELESS` is missing. A `Scaling` is the
    noise's mean over the whole column, so an observed entry has ``1 / (1 - q)`` of that variance.
    With a share m missing, the variance v that is added must solve

        (1 - m) / (1 - q) + m v = 1,    so    v = (1 - q / m) / (1 - q).
    """
    missing = data.missing
    if missing is None or not missing.any():
        return None
    n_samples, p = missing.shape
    positions = np.flatnonzero(missing)
    rows, columns = np.divmod(positions, p)
    counts = np.bincount(columns, minlength=p)
    missing_fraction = counts / n_samples
    q = _MAX_NOISELESS
    partial_variances = (1 - q / np.maximum(missing_fraction, q)) / (1 - q)
    units = np.array([1, -1, 1j, -1j] if data.rows.dtype.kind == "c" else [1, -1])
    incomplete_rows = np.bincount(rows, minlength=n_samples) > 0
    rows_before, rows_after = _nearest_observed(rows, columns)
    return Gaps(
        positions=positions,
        rows=rows,
        columns=columns,
        rows_before=rows_before,
        rows_after=rows_after,
        signs=np.random.default_rng(0).choice(units, positions.size),
        counts=counts,
        deviations=data.deviations(),
        largest=largest(data.rows, 0),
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


def _from_neighbours(about_mean: Numbers, rows: Ints, scaling: Scaling) -> Numbers:
    """Predict some rows of an autoregression: ``rho (before + after) / (1 + rho^2)``."""
    rho = scaling.autocorrelation
    predictions = np.zeros((rows.size, about_mean.shape[1]), about_mean.dtype)
    if not rho:
        return predictions
    variances = scaling.row_variances
    for neighbours in rows - 1, rows + 1:
        inside = neighbours.clip(0, len(about_mean) - 1)
        # A larger neighbour is scaled down to the row's own size.
        weights = np.sqrt(np.minimum(variances[rows] / variances[inside], 1.0))
        weights *= (inside == neighbours) * rho / (1 + rho**2)
        predictions += weights[:, None] * about_mean[inside]
    return predictions


def _scores(about_mean: Numbers, gaps: Gaps, scaling: Scaling, components: Spectrum) -> Numbers:
    """Fit each row's scores to its observed values.

    Of an incomplete row, only what its neighbours do not predict is fitted. Otherwise slow noise
    would make the scores jump wherever a column drops out.
    """
    eigenvalues, eigenvectors = components
    ridge = 1 / np.maximum(eigenvalues - 1, _MIN_SCORE_VARIANCE)
    # This is exact for a complete row, since the vectors are orthonormal.
    scores = about_mean @ eigenvectors / (1 + ridge)

    rows = np.flatnonzero(gaps.incomplete_rows)
    predictions = _from_neighbours(about_mean, rows, scaling)
    predicted_scores = predictions @ eigenvectors / (1 + ridge)
    scores[rows] = predicted_scores + masked_regression(
        about_mean[rows] - predictions,
        eigenvectors.conj(),
        observed=gaps.observed,
        ridge=ridge,
        start=scores[rows] - predicted_scores,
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


def interpolated_noise(noise: Numbers, gaps: Gaps, rho: float) -> Numbers:
    """Return the expected value of an autoregression in each gap of the incomplete columns.

    Only the nearest observed values matter. If they are a rows before and b rows after, it is

        (rho^a (1 - rho^2b) before + rho^b (1 - rho^2a) after) / (1 - rho^2a rho^2b).
    """
    n_samples = len(noise)
    columns = (gaps.incomplete_columns.cumsum() - 1)[gaps.columns]
    before = noise[gaps.rows_before, columns]
    after = noise[gaps.rows_after % n_samples, columns]
    # Past either end of the table there is no value, as if it were infinitely far.
    powers = rho ** np.arange(n_samples + 1)
    rho_a = powers[gaps.rows - gaps.rows_before] * (gaps.rows_before >= 0)
    rho_b = powers[gaps.rows_after - gaps.rows] * (gaps.rows_after < n_samples)
    weighted = rho_a * (1 - rho_b**2) * before + rho_b * (1 - rho_a**2) * after
    return weighted / (1 - (rho_a * rho_b) ** 2)


def bounded(fill: Numbers, rows: Numbers, gaps: Gaps) -> Numbers:
    """Cut a fill that is far beyond its column's values, unless most of its row is as far out.

    Each fill starts from the last, so one that its row does not determine could grow without end.
    """
    limits = _MAX_FILL * gaps.largest[gaps.columns]
    beyond = np.flatnonzero(abs(fill) > limits)
    if beyond.size == 0:
        return fill
    standardised = abs(rows[gaps.rows[beyond]]) / gaps.deviations
    row_sizes = np.median(np.minimum(standardised, gaps.largest / gaps.deviations), axis=1)
    limits[beyond] *= np.maximum(row_sizes, 1.0)
    return fill * (limits / np.maximum(abs(fill), limits))


def improved_fill(
    rows: Numbers, gaps: Gaps, scaling: Scaling, components: Spectrum, *, centred: bool
) -> Numbers:
    """Return a better value for each missing entry. `rows` hold the last ones.

    `components` are the leading eigenpairs of the whitened data. The model is

        rows / column_deviations = scores @ loadings.T + mean + noise.

    Each row's scores are fitted to its observed values, and then each column's loadings and mean.
    A ridge is the noise's variance, 1, over the prior variance: ``eigenvalue - 1`` for a score,
    and ``1 / p`` for a loading. The mean has no ridge. Autocorrelated noise is interpolated: to
    leave it out would make a jump at each gap, which swamps the innovations once it is filtered.
    """
    n_samples, p = rows.shape
    row_deviations = np.sqrt(scaling.row_variances)[:, None]
    row_weights = 1 / scaling.row_variances
    scaled = without_wild_entries(rows, scaling.row_variances) / scaling.column_deviations
    targets = scaled[:, gaps.incomplete_columns] / row_deviations
    if centred:
        scaled -= row_weights @ scaled / row_weights.sum()
    scores = _scores(scaled, gaps, scaling, components)

    n_intercepts = int(centred)
    design = np.column_stack([scores, np.ones((n_samples, n_intercepts))])
    ridge = np.append(np.full(scores.shape[1], float(p)), np.zeros(n_intercepts))
    loadings = _loadings(targets, design / row_deviations, gaps, ridge)

    fitted = design[gaps.incomplete_rows] @ loadings.T
    fill = fitted[~gaps.observed[:, gaps.incomplete_columns]]
    if scaling.autocorrelation:
        noise = targets - design / row_deviations @ loadings.T
        in_gaps = interpolated_noise(noise, gaps, scaling.autocorrelation)
        # A row that is larger than both of its neighbours is so by noise that they do not predict.
        sizes = np.append(row_deviations, 0.0)  # the last is for past either end
        neighbours = np.maximum(sizes[gaps.rows_before], sizes[gaps.rows_after])
        fill += in_gaps * np.minimum(sizes[gaps.rows], neighbours)
    return bounded(fill * scaling.column_deviations[gaps.columns], rows, gaps)
