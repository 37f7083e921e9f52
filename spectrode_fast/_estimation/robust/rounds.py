"""Iterate steps 1 to 3: weigh the rows, scale the columns, fill the gaps, and shrink."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.precision import SINGLE_EPS
from ..._base.types import Floats
from ..._input import data
from ..._sample.decompose import compose, decompose
from ..population import fit_spectrum, rows_were_dependent
from ..quest_inversion import Fitted, Report
from . import columns, gaps, outliers
from .observations import Observations, effective_size

# The first round only starts the fit, so this many update the weights twice.
_FEWEST_ROUNDS = 3
_FULL_STEPS = 8  # rounds; later ones are damped, and EM is given no more than these. By trial.
_MOST_ROUNDS = 30  # by trial
_SETTLED = 0.1  # the root mean square change in the logarithms of the weights; by trial
_EM_ERROR = 1e-3  # the share of its first error that EM may leave
# Where most rows coincide, the others' weights would sink without end. So a weight does not fall
# below this share of its first value. By trial.
_SINKING = 1e-3
_LEAST_EIGENVALUE = 1e-12  # over the largest: the estimate must stay definite when it is rounded


class Shrunk(NamedTuple):
    """A shrunk covariance, and the fit of its spectrum."""

    matrix: Floats
    sample_eigenvalues: Floats
    fit: Fitted
    n: int  # the sample size that the fit took
    notes: list[Warning]


def shrink_rows(
    rows: Floats, row_spectrum: Floats | None, *, centred: bool, loss: str, report: Report
) -> Shrunk:
    """Shrink the eigenvalues of ``rows.T @ rows``. The result is positive definite.

    A direction of no variance gets 1/n of the mean eigenvalue, or the least of the others if that
    is smaller.
    """
    n_samples, n_features = rows.shape
    n = n_samples - centred
    positive_eigenvalues, eigenvectors = decompose(
        rows,
        n,
        exact=True,
        eps=SINGLE_EPS,  # columns that cancel so far are dependent, whatever their type
        offsets=np.zeros(n_features),
        graded=row_spectrum is not None,
    )
    rank = positive_eigenvalues.size
    n_null = n_features - rank
    if rank > n or rows_were_dependent(n_features, n, rank):
        n = rank
    eigenvalues = np.concatenate([np.zeros(n_null), positive_eigenvalues])
    notes: list[Warning] = []
    fit = fit_spectrum(eigenvalues, n, row_spectrum, loss, notes, report)

    in_place_of_zero = min(fit.shrunk[-rank], eigenvalues.mean() / n)
    shrunk = np.where(fit.shrunk > 0, fit.shrunk, in_place_of_zero)
    shrunk = np.maximum(shrunk, _LEAST_EIGENVALUE * shrunk.max())
    on_null_space = shrunk[0] if n_null > 0 else 0.0
    every_column = np.ones(n_features, bool)
    return Shrunk(
        matrix=compose(eigenvectors, shrunk[n_null:], on_null_space, every_column),
        sample_eigenvalues=eigenvalues,
        fit=fit._replace(shrunk=shrunk),
        n=n,
        notes=notes,
    )


class Rounds:
    """A fit in progress. Its scatter is the covariance of the scaled and weighted rows.

    Attributes
    ----------
    sample_variance : the columns' variances under the sample weights alone
    least_variance : the floor of each stale column, and 0 for the others
    row_weights : the weights of Student's t
    lengths : the squared Mahalanobis lengths behind those
    unexplained : the share of each column's variance that the others leave unexplained
    robust_variance : the columns' variances under the row weights
    size : `sample_variance` over that, as one factor for all the columns
    mean, scale : what the table's columns are centred by, and then divided by
    rows : the result of that, with the gaps filled
    weights : the rows' weights in the scatter: sample weight * row weight * n / (n - 1)
    gap_covariance : the covariance that the filling leaves out, or None if there are no gaps
    fill_precision : the precision matrix by which the gaps were last filled
    """

    # `run` sets these.
    lengths: Floats
    robust_variance: Floats
    size: float
    mean: Floats
    scale: Floats
    rows: Floats
    weights: Floats
    fill_precision: Floats

    def __init__(
        self,
        table: Observations,
        *,
        sample_variance: Floats,
        least_variance: Floats,
        row_weights: Floats,
        row_spectrum: Floats | None,
        report: Report,
    ) -> None:
        self.table = table
        self.sample_variance = sample_variance
        self.least_variance = least_variance
        self.row_weights = row_weights
        self.row_spectrum = row_spectrum
        self.report = report
        self.n_effective = effective_size(table.sample_weights)
        self.coverage = table.coverage()
        self.gap_batches = [] if table.observed is None else gaps.batches(table.observed)
        self.unexplained = np.ones(table.n_features)
        self.least_weights = _SINKING * row_weights
        self.gap_covariance: Floats | None = None

    def run(self) -> tuple[int, bool]:
        """Iterate. Return the number of rounds, and whether the weights settled."""
        fewest_rounds = self._fewest_rounds()
        self._scale_and_fill(scatter=None)
        for n_rounds in range(2, _MOST_ROUNDS + 1):
            # Only the filling of gaps needs a shrunk estimate before the end.
            scatter = self.shrink("frobenius").matrix if self.gap_batches else None
            # Sparse columns can set the weights swinging. Steps from about 1/2 down damp that.
            step_size = 1.0 if n_rounds <= _FULL_STEPS else _FULL_STEPS / 2 / n_rounds
            change = self._reweigh(step_size)
            self._scale_and_fill(scatter)
            if change < _SETTLED and n_rounds >= fewest_rounds:
                break
        return n_rounds, change < _SETTLED

    def shrink(self, loss: str) -> Shrunk:
        """Return the shrunk scatter of the present rows.

        A filled gap carries no noise, so a column has only the noise of the values that it shows.
        With S = rows.T * weights @ rows and Q = diag(sqrt(coverage)), the result is

            Q shrink(inv(Q) S inv(Q)) Q + gap_covariance.
        """
        root_coverage = np.sqrt(self.coverage)
        rows = self.rows * np.sqrt(self.weights)[:, None]
        if self.gap_covariance is not None:
            rows /= root_coverage
        shrunk = shrink_rows(
            rows, self.row_spectrum, centred=self.table.centred, loss=loss, report=self.report
        )
        if self.gap_covariance is None:
            return shrunk
        matrix = shrunk.matrix * np.outer(root_coverage, root_coverage) + self.gap_covariance
        return shrunk._replace(matrix=matrix)

    def _fewest_rounds(self) -> int:
        """Return the rounds that EM needs: each multiplies its error by about the missing share."""
        if not self.gap_batches:
            return _FEWEST_ROUNDS
        missing_share = min(max(1 - self.coverage.min(), 1e-9), 0.9)  # its logarithm must not be 0
        em_steps = math.ceil(math.log(_EM_ERROR) / math.log(missing_share))
        return min(max(em_steps + 1, _FEWEST_ROUNDS), _FULL_STEPS)

    def _reweigh(self, step_size: float) -> float:
        """Step 1: move the log row weights this share of the way to new ones.

        Return the root mean square of the change.
        """
        self.lengths, self.unexplained = outliers.against_the_rest(
            self.rows, self.weights, self.gap_covariance, self.n_effective
        )
        target = np.maximum(outliers.student_weights(self.table, self.lengths), self.least_weights)
        log_changes = step_size * np.log(target / self.row_weights)
        self.row_weights = self.row_weights * np.exp(log_changes)
        self._report_progress()
        return math.sqrt(self.table.sample_weights @ log_changes**2)

    def _scale_and_fill(self, scatter: Floats | None) -> None:
        """Steps 2 and 3: make the rows for the present weights.

        `scatter` is the last round's, to fill gaps by. It is None at first, and without gaps.
        """
        table = self.table
        moments = columns.weighted_moments(table, self.row_weights)
        self.robust_variance = moments.variance
        is_stale = self.least_variance > 0
        self.size = columns.overall_size(self.sample_variance, moments.variance, is_stale)
        squared_scales = columns.squared_scales(table, moments, self.unexplained)
        scale = np.sqrt(np.maximum(squared_scales, self.least_variance / self.size))

        precision = None
        if scatter is None:
            self.mean = moments.mean  # with gaps, `_fill_gaps` updates it from here on
        else:
            rescaling = scale / self.scale
            precision = np.linalg.inv(scatter) * np.outer(rescaling, rescaling)
        self.scale = scale
        self.rows = columns.deviations(table, self.mean)
        self.rows /= scale
        weights = table.sample_weights * self.row_weights
        self.weights = weights * (self.n_effective / (self.n_effective - table.centred))
        if self.gap_batches:
            self._fill_gaps(precision, weights)

    def _fill_gaps(self, precision: Floats | None, weights: Floats) -> None:
        """Fill the gaps of the rows, and centre them again under `weights`."""
        if precision is None:
            # Under the identity, a gap has the mean 0 and the variance 1.
            self.gap_covariance = np.diag(np.maximum(1 - self.coverage, 0.0))
        else:
            self.gap_covariance = gaps.fill(
                self.rows,
                self.gap_batches,
                precision,
                self.table.sample_weights,
                after_batch=self._report_progress,
            )
            self.fill_precision = precision
        if self.table.centred:
            self.rows, shift = data.centred(self.rows, weights / weights.sum())
            self.mean = self.mean + shift * self.scale

    def _report_progress(self) -> None:
        """Show that work goes on, which also lets the caller stop it."""
        if self.report:
            self.report(0)
