"""The rounds of the robust fit: weigh the rows, scale the columns, fill the gaps, and shrink."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from ..._input import data
from ..._sample.decompose import compose, decompose
from ..population import fit_spectrum, rows_were_dependent
from ..quest_inversion import Fitted, Report
from . import columns, gaps, outliers
from .observations import Observations

_FULL_STEPS = 8  # rounds; later ones are damped, and EM needs no more than these
_MOST_ROUNDS = 30
_SETTLED = 0.1  # the root mean square change in the logarithms of the weights
_EM_ERROR = 1e-3  # each round of EM multiplies its error by about the share that is missing
_SINKING = 1e-3  # of its first value, below which a row's weight does not fall
_SINGLE_EPS = 2.0**-23  # columns that cancel to this are dependent, whatever their type says
_LEAST_EIGENVALUE = 1e-12  # beside the largest: the estimate must stay definite when rounded


class Shrunk(NamedTuple):
    """A shrunk covariance, and the fit of its spectrum."""

    matrix: Floats
    sample: Floats
    fit: Fitted
    n: int
    notes: list[Warning]


def shrink_rows(
    rows: Floats, row_spectrum: Floats | None, *, centred: bool, loss: str, report: Report
) -> Shrunk:
    """Shrink ``rows.T @ rows``, and give a variance to the directions that have none."""
    n_samples, n_features = rows.shape
    notes: list[Warning] = []
    n = n_samples - centred
    values, vectors = decompose(
        rows,
        n,
        exact=True,
        eps=_SINGLE_EPS,
        offsets=np.zeros(n_features),
        graded=row_spectrum is not None,
    )
    rank = values.size
    if rank > n or rows_were_dependent(n_features, n, rank):
        n = rank
    sample = np.concatenate([np.zeros(n_features - rank), values])
    fit = fit_spectrum(sample, n, row_spectrum, loss, notes, report)
    shrunk = np.where(fit.shrunk > 0, fit.shrunk, min(fit.shrunk[-rank], sample.mean() / n))
    shrunk = np.maximum(shrunk, _LEAST_EIGENVALUE * shrunk.max())
    on_null_space = shrunk[0] if rank < n_features else 0.0
    matrix = compose(vectors, shrunk[n_features - rank :], on_null_space, np.ones(n_features, bool))
    return Shrunk(matrix, sample, fit._replace(shrunk=shrunk), n, notes)


class Rounds:
    """A fit in progress. Its scatter is the covariance of the scaled and weighted rows.

    Attributes
    ----------
    row_weights : the weights of Student's t, which multiply the table's shares
    lengths : the squared lengths behind those
    mean, scale : what the table's columns are centred by, and then divided by
    rows : the result of that, with the gaps filled
    hidden : the covariance that the filling leaves out, if there are gaps
    size : the sample's variance over the weighted rows'
    """

    def __init__(
        self,
        table: Observations,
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
        self.n_effective = 1 / float(table.shares @ table.shares)
        self.coverage = table.column_sums(table.shares)
        self.patterns = [] if table.seen is None else gaps.batches(table.seen)
        self.unexplained = np.ones(table.unit.size)
        # Where most rows coincide, the others' weights would sink without end.
        self.least_weights = _SINKING * row_weights
        self.hidden: Floats | None = None

    def tell(self) -> None:
        """Show that work goes on, which also lets the caller stop it."""
        if self.report:
            self.report(0)

    def run(self) -> tuple[int, bool]:
        """Iterate. Return the number of rounds, and whether the weights settled."""
        fewest = 3
        if self.patterns:
            needed = math.log(_EM_ERROR) / math.log(min(max(1 - self.coverage.min(), 1e-9), 0.9))
            fewest = min(max(math.ceil(needed) + 1, fewest), _FULL_STEPS)
        self._scale_and_fill(None)
        for step in range(2, _MOST_ROUNDS + 1):
            scatter = self.shrink("frobenius").matrix if self.patterns else None
            # Sparse columns can set the weights swinging, which shorter steps damp.
            change = self._reweigh(1.0 if step <= _FULL_STEPS else _FULL_STEPS / 2 / step)
            self._scale_and_fill(scatter)
            if change < _SETTLED and step >= fewest:
                break
        return step, change < _SETTLED

    def _scale_and_fill(self, scatter: Floats | None) -> None:
        """Make the rows for the present weights. `scatter` is the last round's, to fill gaps by."""
        table = self.table
        moments = columns.measure(table, self.row_weights)
        self.robust_variance = moments.variance
        stale = self.least_variance > 0
        self.size = columns.overall_size(self.sample_variance, moments.variance, stale)
        squares = columns.squared_scales(table, moments, self.unexplained)
        scale = np.sqrt(np.maximum(squares, self.least_variance / self.size))
        precision = None
        if scatter is None:
            self.mean = moments.mean
        else:
            change = scale / self.scale
            precision = np.linalg.inv(scatter) * np.outer(change, change)
        self.scale: Floats = scale
        self.rows = columns.deviations(table, self.mean)
        self.rows /= scale
        weights = table.shares * self.row_weights
        self.weights = weights * (self.n_effective / (self.n_effective - table.centred))
        if not self.patterns:
            return
        if precision is None:
            self.hidden = np.diag(np.maximum(1 - self.coverage, 0.0))
        else:
            self.hidden = gaps.fill(self.rows, self.patterns, precision, table.shares, self.tell)
        if table.centred:
            self.rows, shift = data.centred(self.rows, weights / weights.sum())
            self.mean = self.mean + shift * scale

    def shrink(self, loss: str) -> Shrunk:
        """Return the scatter of the present rows."""
        # A filled gap carries no noise, so a column has only the noise of the values that it shows.
        shown = np.sqrt(self.coverage)
        rows = self.rows * np.sqrt(self.weights)[:, None]
        if self.hidden is not None:
            rows /= shown
        shrunk = shrink_rows(
            rows, self.row_spectrum, centred=self.table.centred, loss=loss, report=self.report
        )
        if self.hidden is None:
            return shrunk
        return shrunk._replace(matrix=shrunk.matrix * np.outer(shown, shown) + self.hidden)

    def _reweigh(self, pace: float) -> float:
        """Move the rows' weights this share of the way to new ones. Return the change."""
        self.lengths, self.unexplained = outliers.against_the_rest(
            self.rows, self.weights, self.hidden, self.n_effective
        )
        wanted = np.maximum(outliers.weigh(self.table, self.lengths), self.least_weights)
        steps = pace * np.log(wanted / self.row_weights)
        self.row_weights = self.row_weights * np.exp(steps)
        self.tell()
        return math.sqrt(self.table.shares @ steps**2)
