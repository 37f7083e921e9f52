"""The rounds of the robust fit: weigh the rows, scale the columns, fill the gaps, and shrink."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._input import checks, data
from ..._input.checks import AccuracyWarning, Floats, ModelWarning, Real, Whole
from ..._kernels.basics import EPS
from ..decompose import compose, decompose
from ..fitting import Fitted, Report
from ..inverse import fit_spectrum, rows_were_dependent
from ..losses import LOSSES
from ..rows import row_eigenvalues
from ..shrinkage import symmetry_notes
from ..stacks import each_matrix
from . import columns, gaps, outliers
from .table import Table, make_table

_ROUNDS = 8  # with gaps; more would fit the noise of the columns that have few values
_MOST_ROUNDS = 30
_SETTLED = 0.1  # the root mean square change in the logarithms of the weights
_SINKING = 1e-3
_SINGLE = 2.0**-23  # columns that cancel to this are dependent, whatever their type says
_LEAST = 1e-12  # eigenvalue, beside the largest: the estimate must stay definite when rounded


class RobustFit(NamedTuple):
    """The estimate, and how it came about. The eigenvalues are those of the scaled columns."""

    location: Floats
    covariance: Floats
    row_weights: Floats
    converged: bool
    iterations: int
    sample: Floats
    fit: Fitted
    n: float
    rows: Floats | None  # the eigenvalues of the rows, if they differ
    notes: list[Warning]


class _Shrunk(NamedTuple):
    matrix: Floats
    sample: Floats
    fit: Fitted
    n: int
    notes: list[Warning]


def _shrink(table: Table, rows: Floats, law: Floats | None, loss: str, report: Report) -> _Shrunk:
    """Shrink ``rows.T @ rows``, and give a variance to the directions that have none."""
    (count, p), notes = rows.shape, list[Warning]()
    n = count - table.centred
    offsets = np.zeros(p)
    values, vectors = decompose(rows, n, True, _SINGLE, offsets, law is not None)
    rank = values.size
    n = rank if rank > n or rows_were_dependent(p, n, rank) else n
    sample = np.concatenate([np.zeros(p - rank), values])
    fit = fit_spectrum(sample, n, law, loss, notes, report)
    shrunk = np.where(fit.shrunk > 0, fit.shrunk, min(fit.shrunk[-rank], sample.mean() / n))
    shrunk = np.maximum(shrunk, _LEAST * shrunk.max())
    matrix = compose(vectors, shrunk[p - rank :], shrunk[0] * (rank < p), np.ones(p, bool))
    return _Shrunk(matrix, sample, fit._replace(shrunk=shrunk), n, notes)


class _Rounds:
    """A fit in progress, to the table's own rows and columns and in its units."""

    def __init__(self, table: Table, report: Report) -> None:
        shares, (count, p) = table.shares, table.values.shape
        self.table, self.report, self.worth = table, report, 1 / float(shares @ shares)
        if not self.worth - table.centred > 1e-9:
            raise ValueError("the weights of the rows leave no degrees of freedom")
        self.law = None
        if shares.min() < shares.max():
            self.law = row_eigenvalues(shares, None, table.centred)
        self.groups = [] if table.seen is None else gaps.patterns(table.seen)
        self.plain = columns.measure(table, np.ones(count))
        self.stale = columns.staleness(table, self.plain)
        self.weights, self.unexplained = outliers.first_weights(table), np.ones(p)
        # Where most rows coincide, the others' weights would sink without end.
        self.least = _SINKING * self.weights
        self.covariance: Floats | None = None
        self.hidden: Floats | None = None

    def _tell(self) -> None:
        if self.report:
            self.report(0)

    def scale_and_fill(self) -> None:
        """Make the centred, scaled rows for the present weights."""
        table, measured = self.table, columns.measure(self.table, self.weights)
        size = columns.overall_size(self.plain, measured, self.stale)
        squares = columns.scales(table, measured, self.unexplained)
        scale = np.sqrt(np.maximum(squares, self.stale.floor / size))
        if self.covariance is None:
            self.mean = measured.mean
        self.rows, self.unit = columns.deviations(table, self.mean) / scale, scale * size**0.5
        both = table.shares * self.weights
        self.parts = both * (self.worth / (self.worth - table.centred))
        if self.groups:
            precision = np.eye(scale.size)
            if self.covariance is not None:
                precision = np.linalg.inv(self.covariance / self.unit / self.unit[:, None])
            self.hidden = gaps.fill(self.rows, self.groups, precision, table.shares, self._tell)
            if table.centred:
                self.rows, shift = data.centred(self.rows, both / both.sum())
                self.mean = self.mean + shift * scale

    def shrink(self, loss: str) -> tuple[Floats, _Shrunk]:
        """Return the estimate from those rows, and its spectrum."""
        # A filled gap carries no noise, so a column has only the noise of the values that it shows.
        shown = np.sqrt(self.table.column_sums(self.table.shares))
        rows = self.rows * np.sqrt(self.parts)[:, None] / shown
        shrunk = _shrink(self.table, rows, self.law, loss, self.report)
        matrix = shrunk.matrix
        if self.hidden is not None:
            matrix = matrix * np.outer(shown, shown) + self.hidden
        matrix *= np.outer(self.unit, self.unit)
        lacking = np.maximum(self.stale.own, self.stale.floor - matrix.diagonal())
        matrix.flat[:: len(matrix) + 1] += lacking
        self.covariance = matrix
        return matrix, shrunk

    def reweigh(self, pace: float) -> float:
        """Move the rows' weights this share of the way to new ones. Return the change."""
        lengths, self.unexplained = outliers.against_the_rest(
            self.rows, self.parts, self.hidden, self.worth
        )
        before, wanted = self.weights, outliers.weigh(self.table, lengths)
        self.weights = before * (np.maximum(wanted, self.least) / before) ** pace
        self._tell()
        return float(np.sqrt(self.table.shares @ np.log(self.weights / before) ** 2))


def _fit_varying(table: Table, loss: str, report: Report) -> RobustFit:
    rounds = _Rounds(table, report)
    rounds.scale_and_fill()
    for step in range(2, _MOST_ROUNDS + 1):
        if rounds.groups:
            rounds.shrink("frobenius")
        # Sparse columns can set the weights swinging, which shorter steps damp.
        settled = rounds.reweigh(1.0 if step <= _ROUNDS else 4 / step) < _SETTLED
        rounds.scale_and_fill()
        if settled and step >= (_ROUNDS if rounds.groups else 3):
            break
    covariance, (_, sample, fit, n, notes) = rounds.shrink(loss)
    if not settled:
        notes.append(AccuracyWarning(f"the rows' weights had not settled after {step} rounds"))
    return RobustFit(
        rounds.mean, covariance, rounds.weights, not notes, step, sample, fit, n, rounds.law, notes
    )


def negligible_variance(location: Floats) -> float:
    """Return a variance for data that show none: that of their rounding."""
    return float(np.clip(EPS * (abs(location).max() or 1.0), 1e-140, 1e140) ** 2)


def robust_fit(
    X: Any, sample_weight: Any, centred: bool, halflife: Any, loss: str, report: Report = None
) -> RobustFit:
    """Check the data and fit them. A constant column gets the others' harmonic mean.

    That gives it their average weight in a minimum-variance portfolio.
    """
    loss, table = (
        checks.choice("loss", loss, LOSSES),
        make_table(X, sample_weight, halflife, centred),
    )
    varying, location, weights = table.varying, table.origin.copy(), table.used.astype(np.float64)
    if varying.any():
        found = _fit_varying(table, loss, report)
        covariance = found.covariance * np.outer(table.unit, table.unit)
        location[varying] += found.location * table.unit
        weights[table.used] = found.row_weights
        typical = 1 / float(np.mean(1 / covariance.diagonal()))
    else:
        none, covariance, typical = np.zeros(0), np.empty((0, 0)), negligible_variance(location)
        fit = Fitted(none, none, True, 0)
        found = RobustFit(none, none, none, True, 1, none, fit, table.shares.size, None, [])
    if not varying.all():
        covariance, known = np.diag(np.full(varying.size, typical)), covariance
        covariance[np.ix_(varying, varying)] = known
        kind = "typical" if varying.any() else "negligible"
        found.notes.append(
            ModelWarning(
                f"X is constant in {data.name_columns(~varying, data.column_names(X))}, which got "
                f"the {kind} variance {typical:.3g}. Drop what is constant by its nature"
            )
        )
    found.notes.extend(symmetry_notes(checks.numeric("X", X, allow_missing=True)))
    return found._replace(location=location, covariance=covariance, row_weights=weights)


def robust_covariance(
    X: ArrayLike,
    *,
    assume_centered: bool = False,
    sample_weight: ArrayLike | None = None,
    halflife: Real | None = None,
    loss: str = "frobenius",
    workers: Whole | None = None,
    progress: bool = False,
) -> Any:
    """Estimate a covariance matrix from data as they come. The result is positive definite.

    Outlying rows are weighted down, the columns are put on a common scale, gaps are filled by their
    conditional means, and the eigenvalues are shrunk as by `shrink_covariance`. The overall size is
    the sample's, so heavy tails do not understate risk.

    Parameters
    ----------
    X : array_like of shape (..., n, p)
        Real rows, oldest first. NaN marks a missing value.
    assume_centered, sample_weight, halflife, loss, workers, progress
        As for `shrink_covariance`.

    Returns
    -------
    ndarray of shape (..., p, p), or a DataFrame if X is one

    Warns
    -----
    ModelWarning
        If a column is constant. It gets the harmonic mean of the other columns' variances.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((200, 3)) * [1, 10, 100]
    >>> X[:50, 0] = np.nan
    >>> np.log10(sf.robust_covariance(X).diagonal()).round().astype(int)
    array([0, 2, 4])
    """
    checks.choice("loss", loss, LOSSES)

    def estimate(rows: Any, weights: Any, report: Report) -> tuple[Floats, list[Warning]]:
        found = robust_fit(rows, weights, not assume_centered, halflife, loss, report)
        return found.covariance, found.notes

    stack = checks.numeric("X", X, allow_missing=True)
    result, notes = each_matrix(estimate, X, stack, sample_weight, workers, progress)
    checks.warn(notes)
    return data.labelled(result, X, square=True)
