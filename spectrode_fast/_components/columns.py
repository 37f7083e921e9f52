"""Data for counting: centred, and without the columns that carry nothing of their own."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._estimation.decompose import decompose
from .._estimation.diagnosis import squared_lengths
from .._estimation.shrinkage import symmetry_notes
from .._input import data
from .._input.checks import Floats, ModelWarning

_FEWEST_TO_MATCH = 6  # degrees of freedom; with fewer, two columns can be parallel by chance


class Prepared(NamedTuple):
    """All the columns, and those that are counted on."""

    rows: Floats  # centred
    location: Floats
    kept: NDArray[np.bool_]
    n: int  # degrees of freedom
    eps: Floats  # the precision of each column
    notes: list[Warning]

    def deviations(self) -> Floats:
        """Return the standard deviation of each kept column."""
        return np.sqrt(squared_lengths(self.rows.T)[self.kept] / self.n)

    def spectrum(self, scales: Floats) -> tuple[Floats, Floats]:
        """Return the positive eigenvalues, descending, and vectors of the scaled, kept columns."""
        offsets = math.sqrt(len(self.rows)) * abs(self.location[self.kept]) / scales
        rows, eps = _only(self.rows, self.kept) / scales, self.eps[self.kept]
        values, vectors = decompose(rows, self.n, True, eps, offsets, False)
        return values[::-1] / self.n, vectors[:, ::-1]


def _only(rows: Floats, kept: NDArray[np.bool_]) -> Floats:
    return rows if kept.all() else rows[:, kept]


def _copies(rows: Floats, sizes: Floats, eps: Floats) -> NDArray[np.bool_]:
    """Mark each column that is a multiple of an earlier one, to within its rounding."""
    probes = np.random.default_rng(0).standard_normal((3, len(rows)))
    marks = probes @ rows / sizes
    marks *= np.sign(marks[0])
    order, copies = marks[0].argsort(), np.zeros(sizes.size, bool)
    slack = np.minimum(100 * (eps[order][1:] + eps[order][:-1]) + 1e-11, 1e-3)
    same = (abs(np.diff(marks[:, order])) <= slack).all(axis=0)
    for group in np.split(order, np.flatnonzero(~same) + 1) if same.any() else []:
        copies[group] = group != group.min()
    return copies


def prepare(X: Any, assume_centered: bool) -> Prepared:
    """Check the data, and find its constant and duplicated columns."""
    rows = data.data_matrix(X)
    notes, n = symmetry_notes(rows), data.degrees_of_freedom(len(rows), assume_centered, None)
    if min(n, rows.shape[1]) < 2:
        raise ValueError(
            f"X is {len(rows)} x {rows.shape[1]}, too small to tell components from noise: that "
            "takes 2 features and 2 degrees of freedom"
        )
    rows, location = (rows, np.zeros(rows.shape[1])) if assume_centered else data.centred(rows)
    eps, largest = np.broadcast_to(data.column_precision(X), location.shape), data.largest(rows, 0)
    kept = largest > 4 * eps * abs(location)
    if not kept.any():
        raise ValueError("X has no variance: every column is constant")
    for size in largest[kept].min(), largest.max():
        data.require_range(size)
    if n >= _FEWEST_TO_MATCH:
        sizes, copies = np.sqrt(squared_lengths(rows.T)[kept]), np.zeros_like(kept)
        rounding = eps[kept] * (1 + abs(location[kept]) * math.sqrt(n) / sizes)
        copies[kept] = _copies(_only(rows, kept), sizes, rounding)
        if copies.any():
            named = data.name_columns(copies, data.column_names(X))
            message = (
                f"X repeats an earlier column in {named}: each was counted once, with its noise"
            )
            notes.append(ModelWarning(message))
            kept &= ~copies
    return Prepared(rows, location, kept, n, eps, notes)
