"""Data for counting: centred, and without the rows and columns that carry nothing of their own."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._base.warnings import ModelWarning
from .._input import checks, data, limits
from .._kernels.white_noise import EXACT_SHARE
from .._sample.decompose import decompose
from .._sample.diagnosis import squared_lengths, symmetry_notes
from . import redundancy
from .redundancy import Indices, Mask

_FEWEST_TO_MATCH = 6  # degrees of freedom; with fewer, two columns can be parallel by chance
_WORKING_COPIES = 8  # arrays of the data's size that a fit holds at once


class NoVariance(ValueError):
    """Every column is constant."""


class Spectrum(NamedTuple):
    """The positive eigenvalues of a covariance, descending, and the right singular vectors."""

    values: Floats
    vectors: NDArray[Any]


class Prepared(NamedTuple):
    """The part of a table that is counted on, and the way back to the whole."""

    rows: NDArray[Any]  # the distinct rows of the kept columns, centred, with 0 in the gaps
    missing: Mask | None  # the gaps of those
    location: NDArray[Any]  # of every column
    kept: Mask
    recipe: NDArray[Any]  # the other columns, centred, are `rows @ recipe`
    source: Indices  # for each row of the table, its place in `rows`; -1 if it is empty
    n: int  # degrees of freedom
    centred: bool  # whether the mean was estimated
    eps: Floats  # the precision of every column
    names: list[Any] | None
    notes: list[Warning]
    has_samples: bool = True  # or the rows only stand for a covariance matrix

    def deviations(self) -> Floats:
        """Return the standard deviation of each kept column."""
        gaps = 0 if self.missing is None else self.missing.sum(axis=0)
        return np.sqrt(squared_lengths(self.rows.T) / np.maximum(self.n - gaps, 1))

    def spectrum(self, scales: Floats) -> Spectrum:
        """Decompose the covariance of the kept columns, each divided by its scale."""
        offsets = math.sqrt(len(self.rows)) * abs(self.location[self.kept]) / scales
        eps = self.eps[self.kept]
        values, vectors = decompose(self.rows / scales, self.n, True, eps, offsets, False)
        return Spectrum(values[::-1] / self.n, vectors[:, ::-1].conj())

    def whole(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Return the table that has these in the place of its own `rows`."""
        table = np.zeros((len(rows) + 1, self.kept.size), rows.dtype)  # the last for empty rows
        table[:-1, self.kept] = rows
        table[:-1, ~self.kept] = rows @ self.recipe
        table += self.location
        return table[self.source]

    def without(self, derived: Mask, coefficients: NDArray[Any]) -> "Prepared":
        """Leave out some kept columns, which are the others times `coefficients`."""
        kept = self.kept.copy()
        kept[self.kept] = ~derived
        recipe = np.empty((len(coefficients), np.count_nonzero(~kept)), self.rows.dtype)
        is_new = self.kept[~kept]
        recipe[:, is_new] = coefficients
        recipe[:, ~is_new] = self.recipe[~derived] + coefficients @ self.recipe[derived]
        missing = None if self.missing is None else self.missing[:, ~derived]
        return self._replace(rows=self.rows[:, ~derived], missing=missing, kept=kept, recipe=recipe)

    def name(self, marked: Mask) -> str:
        """List some of the kept columns, for a message."""
        among_all = np.zeros_like(self.kept)
        among_all[self.kept] = marked
        return data.name_columns(among_all, self.names)


def dense(X: Any) -> Any:
    """Return a sparse matrix as an array, if there is room to work on it, and any other as is."""
    if not hasattr(type(X), "toarray"):
        return X
    limits.require_memory(
        8.0 * _WORKING_COPIES * math.prod(X.shape),
        f"X is sparse, and the work on it as a dense {' x '.join(map(str, X.shape))} array",
        "keep the columns that vary most, or a random sample of the rows",
    )
    return X.toarray()


def checked_table(X: Any) -> NDArray[Any]:
    """Return a dense matrix in double precision, with NaN in its gaps. It may be the caller's."""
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


def _centre(table: NDArray[Any], missing: Mask | None) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the table less the mean of each column's values, and those means."""
    if missing is None:
        return data.centred(table)
    # Taking off one of its values first leaves a constant column exactly zero.
    first = np.nan_to_num(table[missing.argmin(axis=0), np.arange(table.shape[1])])
    rows = np.where(missing, 0.0, table - first)
    rest = rows.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
    return np.where(missing, 0.0, rows - rest), first + rest


def _distinct_rows(
    table: NDArray[Any], missing: Mask, notes: list[Warning]
) -> tuple[Mask, Indices]:
    """Mark the rows that are neither empty nor copies, and return each row's place among them."""
    filled = np.where(missing, 0.0, table) if missing.any() else table
    sizes = data.largest(filled, 0)
    originals = redundancy.original_rows(filled, np.where(sizes > 1e-300, sizes, 1.0))
    own = np.arange(len(table))
    originals = np.where((missing == missing[originals]).all(axis=1), originals, own)
    empty = missing.all(axis=1)
    distinct = (originals == own) & ~empty
    if np.count_nonzero(distinct) < 3:  # too few to count on
        originals, distinct = own, ~empty
    # A few equal rows are common in real tables, and change nothing that matters.
    if (copies := np.count_nonzero(~distinct & ~empty)) > 0.01 * len(table):
        notes.append(
            ModelWarning(f"X repeats earlier rows in {copies} rows: each was counted once")
        )
    return distinct, np.where(empty, -1, distinct.cumsum()[originals] - 1)


def _without_copies(prepared: Prepared) -> Prepared:
    """Leave out each column that is a multiple of an earlier one."""
    rows, kept = prepared.rows, prepared.kept
    lengths = np.sqrt(squared_lengths(rows.T))
    offsets = abs(prepared.location[kept]) * math.sqrt(prepared.n)
    originals = redundancy.original_columns(
        rows, lengths, prepared.eps[kept] * (1 + offsets / lengths)
    )
    copies = originals != np.arange(lengths.size)
    if not copies.any():
        return prepared
    message = f"X repeats an earlier column in {prepared.name(copies)}"
    prepared.notes.append(ModelWarning(f"{message}: each was counted once, with its noise"))
    sources = originals[copies]
    multiples = np.einsum("ij,ij->j", rows[:, sources].conj(), rows[:, copies])
    coefficients = np.zeros((lengths.size, sources.size), rows.dtype)
    coefficients[sources, np.arange(sources.size)] = multiples / lengths[sources] ** 2
    return prepared.without(copies, coefficients[~copies])


def without_totals(prepared: Prepared) -> Prepared:
    """Leave out the columns that a few others determine, as the parts determine their total.

    Data of low rank stay whole: there, many columns depend on all the others.
    """
    complete = prepared
    if prepared.missing is not None:
        rows = prepared.rows[~prepared.missing.any(axis=1)]
        if len(rows) < 2 * rows.shape[1]:
            return prepared
        rows, shift = data.centred(rows) if prepared.centred else (rows, np.zeros(rows.shape[1]))
        complete = prepared._replace(rows=rows, missing=None, n=len(rows) - prepared.centred)
    scales = complete.deviations()
    p = scales.size
    if not scales.all():
        return prepared
    values, vectors = complete.spectrum(scales)
    rank = redundancy.independent_count(values, complete.n, p)
    if rank >= min(p, complete.n) or p > complete.n:
        return prepared
    derived, coefficients = redundancy.derived_columns(values[:rank], vectors[:, :rank])
    is_sparse = np.mean(abs(coefficients) > redundancy.NEGLIGIBLE) < EXACT_SHARE
    if not (is_sparse or (rank == values.size and rank > EXACT_SHARE * p) or rank == p - 1 > 4):
        return prepared
    prepared.notes.append(
        ModelWarning(
            f"X has exact dependences: the other columns determine {prepared.name(derived)}, "
            "which the count leaves out"
        )
    )
    coefficients = coefficients * scales[derived] / scales[~derived, None]
    if prepared.missing is not None:  # each column's mean is from other rows
        location = prepared.location.copy()
        places = np.flatnonzero(prepared.kept)[derived]
        location[places] += shift[derived] - shift[~derived] @ coefficients
        prepared = prepared._replace(location=location)
    return prepared.without(derived, coefficients)


def prepare(X: Any, assume_centered: bool, *, counts: Floats | None = None) -> Prepared:
    """Check and centre the data, and leave out what is empty, constant or repeated.

    If X was scaled from `counts`, those say which rows repeat. Their columns all stay, because
    rare counts agree by chance.
    """
    X = dense(X)
    table = checked_table(X)
    gaps = np.isnan(table)
    notes = [] if gaps.any() else symmetry_notes(table)
    n_samples, n_features = table.shape
    if min(data.degrees_of_freedom(n_samples, assume_centered, None), n_features) < 2:
        raise ValueError(
            f"X is {n_samples} x {n_features}, too small to tell components from noise: that "
            "takes 2 features and 2 degrees of freedom"
        )
    distinct, source = _distinct_rows(table if counts is None else counts, gaps, notes)
    if not distinct.all():
        table, gaps = table[distinct], gaps[distinct]
    if len(table) - (not assume_centered) < 2:
        raise ValueError(
            f"X has values in {len(table)} rows, too few to tell components from noise"
        )
    if assume_centered:
        rows, location = np.where(gaps, 0.0, table), np.zeros(n_features, table.dtype)
    else:
        rows, location = _centre(table, gaps if gaps.any() else None)
    eps = np.broadcast_to(data.column_precision(X), location.shape)
    largest = data.largest(rows, 0)
    kept = largest > 4 * eps * abs(location)
    if not kept.any():
        raise NoVariance("X has no variance: every column is constant")
    for size in largest[kept].min(), largest.max():
        data.require_range(size)
    names = data.column_names(X)
    if (empty := gaps.all(axis=0)).any():
        location[empty] = np.nan
        notes.append(ModelWarning(f"X has no values in {data.name_columns(empty, names)}"))
    if not kept.all():
        rows, gaps = rows[:, kept], gaps[:, kept]
    prepared = Prepared(
        rows=rows,
        missing=gaps if gaps.any() else None,
        location=location,
        kept=kept,
        recipe=np.zeros((rows.shape[1], n_features - rows.shape[1]), rows.dtype),
        source=source,
        n=len(rows) - (not assume_centered),
        centred=not assume_centered,
        eps=eps,
        names=names,
        notes=notes,
    )
    return (
        _without_copies(prepared) if counts is None and prepared.n >= _FEWEST_TO_MATCH else prepared
    )


def from_covariance(values: Floats, vectors: Floats, n: int) -> Prepared:
    """Stand in for data of which only the covariance's positive eigenpairs are known."""
    p, rank = vectors.shape
    rows = np.zeros((min(n, p), p))
    rows[:rank] = (vectors * np.sqrt(n * values)).T
    kept = np.count_nonzero(rows, axis=0) > 0
    return Prepared(
        rows=rows[:, kept],
        missing=None,
        location=np.zeros(p),
        kept=kept,
        recipe=np.zeros((kept.sum(), p - kept.sum())),
        source=np.arange(len(rows)),
        n=n,
        centred=False,
        eps=np.full(p, 1e-16),
        names=None,
        notes=[],
        has_samples=False,
    )
