"""Denoise a batch of small matrices in white noise, with no Python call for each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._input import data
from . import edges
from .level import fit_spectra
from .model import Options
from .redundancy import Mask, probes
from .signal import white_shrinkage

_SQUARING_LOSES = 1e-11  # a Gram matrix's eigenvalue this far below its largest keeps five digits
_TIE = 1e-10  # of the largest mark; two rows or columns whose marks are this near may be copies
_RANGE = 1e250  # of a sum of squares


def _has_ties(marks: Floats) -> Mask:
    marks = np.sort(marks, axis=1)
    return ~(np.diff(marks, axis=1).min(axis=1) > _TIE * marks[:, -1])


def _is_ordinary(rows: NDArray[Any]) -> Mask:
    """Mark the matrices that have no gap, no constant column, and nothing that may be a copy."""
    n, p = rows.shape[1:]
    squares = np.einsum("mij,mij->mj", rows.conj(), rows).real
    in_range = ((squares > 1 / _RANGE) & (squares < _RANGE)).all(axis=1)
    row_marks = abs(rows @ probes(1, p)[0])
    column_marks = abs(probes(1, n)[0] @ rows) / np.sqrt(squares)
    return in_range & ~_has_ties(row_marks) & ~_has_ties(column_marks)


def denoise_white(
    batch: NDArray[Any], options: Options, variances: Floats | None, out: NDArray[Any]
) -> Mask:
    """Write the signal of each matrix to `out`, and mark those for which that is the answer.

    The others need what a single matrix gets: they have gaps or copies, or too high a rank.
    """
    n_samples, p = batch.shape[1:]
    n = n_samples - (not options.assume_centered)
    size = min(n, p)
    if options.rank is not None and options.rank >= size:
        return np.zeros(len(batch), bool)
    rows = data.in_doubles(batch)
    scales = 1.0 if variances is None else np.sqrt(variances)[:, None, :]
    with np.errstate(all="ignore"):
        mean = 0.0 if options.assume_centered else rows.mean(axis=1, keepdims=True)
        rows = rows - mean
        if variances is not None:
            rows /= scales
        done = _is_ordinary(rows)
    rows[~done] = 0.0

    is_tall = p <= n
    adjoint = rows.conj().swapaxes(1, 2)
    values, vectors = np.linalg.eigh(adjoint @ rows if is_tall else rows @ adjoint)
    values = values[:, -size:] / n
    done &= values[:, 0] > _SQUARING_LOSES * values[:, -1]
    values[~done] = 1.0

    field = "complex" if rows.dtype.kind == "c" else "real"
    law = edges.WhiteLaw(n, p, field, known_variance=None if variances is None else 1.0)
    if options.rank is None:
        spectra = np.pad(values, ((0, 0), (p - size, 0)))
        ranks = fit_spectra(spectra, n, law.known_variance or 0.0, options.alpha, field, 0.0)[0]
        done &= ranks < min(options.max_rank or edges.deepest(size), size - 1)
        ranks[~done] = 0
    else:
        ranks = np.full(len(rows), options.rank)

    is_signal = np.arange(size, 0, -1) <= ranks[:, None]
    variance = law.variance(np.where(is_signal, 0.0, values).sum(axis=1), ranks)
    bulk_mean = variance * (n - ranks) / n
    factors = white_shrinkage(values, bulk_mean[:, None], law.gamma(ranks)[:, None]) * is_signal
    width = max(int(ranks.max()), 1)
    vectors = np.ascontiguousarray(vectors[:, :, -width:])
    shrunk = vectors.conj().swapaxes(1, 2) * factors[:, -width:, None]
    if is_tall:
        np.matmul(rows @ vectors, shrunk, out=out)
    else:
        np.matmul(vectors, shrunk @ rows, out=out)
    if variances is not None:
        out *= scales
    with np.errstate(invalid="ignore"):
        out += mean
    return done
