"""Data for counting: centred, and without the rows and columns that carry nothing of their own."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats, Ints, Mask, Numbers
from .._base.warnings import ModelWarning
from .._input import checks, data, limits
from .._sample.decompose import decompose
from .._sample.diagnosis import squared_lengths, symmetry_notes
from . import copies
from .eigenpairs import Spectrum

# These are heuristic.
CONSTANT_ROUNDINGS = 4  # a column is constant if it varies by this many roundings of its mean
_MIN_DOF_FOR_COPIES = 6  # with fewer degrees of freedom, two columns can be parallel by chance
_UNREMARKED_COPIES = 0.01  # of the rows; a few equal rows are common, and change little
_WORKING_COPIES = 8  # arrays of the data's size that a fit holds at once


class NoVariance(ValueError):
    """Every column is constant."""


class Prepared(NamedTuple):
    """The part of a table that the count uses, and what is needed to restore the whole."""

    rows: Numbers  # the distinct rows of the kept columns, centred, with 0 where missing
    missing: Mask | None  # of those
    location: Numbers  # of every column
    kept: Mask  # of every column
    coefficients: Numbers  # the other columns, centred, are `rows @ coefficients`
    row_index: Ints  # for each row of the table, its index in `rows`; -1 if it is empty
    n: int  # degrees of freedom
    centred: bool  # whether the mean was estimated
    eps: Floats  # the precision of every column
    names: list[Hashable] | None  # of every column
    notes: list[Warning]  # which the public function issues
    has_samples: bool = True  # or the rows only stand for a covariance matrix
    # Only for counts that were scaled to Poisson noise of variance 1: for every column, how well it
    # shows the size of a row, from 0 to 1.
    count_weights: Floats | None = None

    def deviations(self) -> Floats:
        """Return the standard deviation of each kept column."""
        n_missing = 0 if self.missing is None else self.missing.sum(axis=0)
        return np.sqrt(squared_lengths(self.rows.T) / np.maximum(self.n - n_missing, 1))

    def spectrum(self, scales: Floats) -> Spectrum:
        """Decompose the covariance of the kept columns, each divided by its scale."""
        mean_lengths = math.sqrt(len(self.rows)) * abs(self.location[self.kept]) / scales
        eigenvalues, eigenvectors = decompose(
            self.rows / scales,
            self.n,
            exact=True,
            eps=self.eps[self.kept],
            offsets=mean_lengths,
            graded=False,
        )
        return Spectrum(eigenvalues[::-1] / self.n, eigenvectors[:, ::-1].conj())

    def restore(self, rows: Numbers) -> Numbers:
        """Return the whole table that has these in the place of its own `rows`."""
        table = np.zeros((len(rows) + 1, self.kept.size), rows.dtype)  # the last for empty rows
        table[:-1, self.kept] = rows
        table[:-1, ~self.kept] = rows @ self.coefficients
        table += self.location
        return table[self.row_index]

    def without_columns(self, derived: Mask, coefficients: Numbers) -> "Prepared":
        """Leave out more columns, given ``rows[:, derived] = rows[:, ~derived] @ coefficients``."""
        kept = self.kept.copy()
        kept[self.kept] = ~derived
        # The columns that were left out before may rest on those that go now.
        substituted = self.coefficients[~derived] + coefficients @ self.coefficients[derived]
        merged = np.empty((len(coefficients), np.count_nonzero(~kept)), self.rows.dtype)
        goes_now = self.kept[~kept]
        merged[:, goes_now] = coefficients
        merged[:, ~goes_now] = substituted
        return self._replace(
            rows=self.rows[:, ~derived],
            missing=None if self.missing is None else self.missing[:, ~derived],
            kept=kept,
            coefficients=merged,
        )

    def name_columns(self, marked: Mask) -> str:
        """List some of the kept columns, for a message."""
        among_all = np.zeros_like(self.kept)
        among_all[self.kept] = marked
        return data.name_columns(among_all, self.names)


def dense(X: Any) -> ArrayLike:
    """Return a sparse matrix as an array, if there is room to work on it, and any other as is."""
    if not hasattr(type(X), "toarray"):
        return X
    limits.require_memory(
        8.0 * _WORKING_COPIES * math.prod(X.shape),  # bytes
        f"X is sparse, and the work on it as a dense {' x '.join(map(str, X.shape))} array",
        "keep the columns that vary most, or a random sample of the rows",
    )
    return X.toarray()


def checked_table(X: ArrayLike) -> Numbers:
    """Return a dense matrix in double precision, with NaN where missing. It may be the caller's."""
    table = checks.numeric("X", X, allow_complex=True, allow_missing=True)
    if table.ndim != 2 or table.size == 0:
        raise ValueError(f"X must be a non-empty 2-D array, got shape {table.shape}")
    if (infinite := np.isinf(table)).any():
        row, column = np.argwhere(infinite)[0]
        raise ValueError(
            f"X must be finite, got {table[row, column]} at row {row}, column {column}: "
            "put NaN for a value that is missing"
        )
    return data.in_doubles(table)


def first_observed(table: Numbers, missing: Mask) -> Numbers:
    """Return the first value in each column, or NaN if it has none."""
    return table[missing.argmin(axis=0), np.arange(table.shape[1])]


def _centre(table: Numbers, missing: Mask) -> tuple[Numbers, Numbers]:
    """Return the table less the mean of each column's observed values, and those means."""
    if not missing.any():
        return data.centred(table)
    # Taking off one of its values first leaves a constant column exactly zero.
    first = np.nan_to_num(first_observed(table, missing))
    shifted = np.where(missing, 0.0, table - first)
    shifted_means = shifted.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
    return np.where(missing, 0.0, shifted - shifted_means), first + shifted_means


def _distinct_rows(table: Numbers, missing: Mask, notes: list[Warning]) -> tuple[Mask, Ints]:
    """Mark the rows that are neither empty nor copies, and return each row's index among them."""
    filled = np.where(missing, 0.0, table) if missing.any() else table
    column_sizes = data.largest(filled, 0)
    column_sizes = np.where(column_sizes > 1e-300, column_sizes, 1.0)  # they are divisors
    originals = copies.original_rows(filled, column_sizes)
    indices = np.arange(len(table))
    has_same_missing = (missing == missing[originals]).all(axis=1)
    originals = np.where(has_same_missing, originals, indices)
    empty = missing.all(axis=1)
    distinct = (originals == indices) & ~empty
    if np.count_nonzero(distinct) < 3:  # too few for a count, so the copies stay
        originals = indices
        distinct = ~empty
    n_copies = np.count_nonzero(~distinct & ~empty)
    if n_copies > _UNREMARKED_COPIES * len(table):
        message = f"X repeats earlier rows in {n_copies} rows: each was counted once"
        notes.append(ModelWarning(message))
    return distinct, np.where(empty, -1, distinct.cumsum()[originals] - 1)


def _without_copied_columns(prepared: Prepared) -> Prepared:
    """Leave out each column that is a multiple of an earlier one."""
    rows = prepared.rows
    lengths = np.sqrt(squared_lengths(rows.T))
    # A column was rounded before it was centred, so a large mean has cost it digits.
    mean_lengths = abs(prepared.location[prepared.kept]) * math.sqrt(prepared.n)
    eps = prepared.eps[prepared.kept] * (1 + mean_lengths / lengths)
    originals = copies.original_columns(rows, lengths, eps)
    is_copy = originals != np.arange(lengths.size)
    if not is_copy.any():
        return prepared
    message = f"X repeats an earlier column in {prepared.name_columns(is_copy)}"
    prepared.notes.append(ModelWarning(f"{message}: each was counted once, with its noise"))

    # The multiple is <source, copy> / |source|^2.
    sources = originals[is_copy]
    products = np.einsum("ij,ij->j", rows[:, sources].conj(), rows[:, is_copy])
    coefficients = np.zeros((lengths.size, sources.size), rows.dtype)
    coefficients[sources, np.arange(sources.size)] = products / lengths[sources] ** 2
    return prepared.without_columns(is_copy, coefficients[~is_copy])


def _varying_columns(rows: Numbers, location: Numbers, eps: Floats) -> Mask:
    """Mark the centred columns that are more than rounding, and check that their size is usable."""
    largest = data.largest(rows, 0)
    varies = largest > CONSTANT_ROUNDINGS * eps * abs(location)
    if not varies.any():
        raise NoVariance("X has no variance: every column is constant")
    data.require_range(largest[varies].min())
    data.require_range(largest.max())
    return varies


def prepare(X: ArrayLike, *, assume_centered: bool, counts: Floats | None = None) -> Prepared:
    """Check and centre the data, and leave out what is empty, constant or repeated.

    If X was scaled from `counts`, those say which rows repeat. Repeated columns then stay, because
    rare counts agree by chance.
    """
    X = dense(X)
    table = checked_table(X)
    missing = np.isnan(table)
    notes = [] if missing.any() else symmetry_notes(table)
    n_samples, n_features = table.shape
    if (
        min(
            data.degrees_of_freedom(n_samples, assume_centered=assume_centered, ddof=None),
            n_features,
        )
        < 2
    ):
        raise ValueError(
            f"X is {n_samples} x {n_features}, too small to tell components from noise: that "
            "takes 2 features and 2 degrees of freedom"
        )

    distinct, row_index = _distinct_rows(table if counts is None else counts, missing, notes)
    if not distinct.all():
        table = table[distinct]
        missing = missing[distinct]
    n = len(table) if assume_centered else len(table) - 1
    if n < 2:
        raise ValueError(
            f"X has values in {len(table)} rows, too few to tell components from noise"
        )

    if assume_centered:
        rows = np.where(missing, 0.0, table)
        location = np.zeros(n_features, table.dtype)
    else:
        rows, location = _centre(table, missing)
    eps = np.broadcast_to(data.column_precision(X), location.shape)
    kept = _varying_columns(rows, location, eps)
    names = data.column_names(X)
    empty = np.asarray(missing.all(axis=0))
    if empty.any():
        location[empty] = np.nan
        notes.append(ModelWarning(f"X has no values in {data.name_columns(empty, names)}"))
    if not kept.all():
        rows = rows[:, kept]
        missing = missing[:, kept]

    n_kept = rows.shape[1]
    prepared = Prepared(
        rows=rows,
        missing=missing if missing.any() else None,
        location=location,
        kept=kept,
        coefficients=np.zeros((n_kept, n_features - n_kept), rows.dtype),
        row_index=row_index,
        n=n,
        centred=not assume_centered,
        eps=eps,
        names=names,
        notes=notes,
    )
    if counts is None and n >= _MIN_DOF_FOR_COPIES:
        return _without_copied_columns(prepared)
    return prepared


def from_covariance(eigenvalues: Floats, eigenvectors: Floats, n: int) -> Prepared:
    """Stand in for data of which only the covariance's positive eigenpairs are known.

    Row i is ``sqrt(n eigenvalues[i]) eigenvectors[:, i]``, so ``rows.T @ rows / n`` is that
    covariance.
    """
    p, rank = eigenvectors.shape
    rows = np.zeros((min(n, p), p))
    rows[:rank] = (eigenvectors * np.sqrt(n * eigenvalues)).T
    kept = np.count_nonzero(rows, axis=0) > 0
    return Prepared(
        rows=rows[:, kept],
        missing=None,
        location=np.zeros(p),
        kept=kept,
        coefficients=np.zeros((kept.sum(), p - kept.sum())),
        row_index=np.arange(len(rows)),
        n=n,
        centred=False,
        eps=np.full(p, 1e-16),  # double precision
        names=None,
        notes=[],
        has_samples=False,
    )
