"""Denoise a batch of small matrices in white noise, with no Python call for each."""

import numpy as np

from .._base.types import Floats, Ints, Mask, Numbers
from .._input import data
from .copies import probes
from .level import fit_spectra
from .model import Options
from .rank_tests import WhiteNoise, max_testable_rank
from .signal import white_shrinkage

# A Gram matrix's eigenvalues have errors of 1e-16 of the largest. So this share keeps five digits.
_SMALLEST_FROM_GRAM = 1e-11
# Two rows or columns may be copies if their fingerprints differ by this share of the largest. It
# is well above their rounding, and a false alarm costs only time.
_TIE = 1e-10
_MAX_SUM_OF_SQUARES = 1e250  # and its inverse is the least: well inside the range of a double


def _has_ties(fingerprints: Floats) -> Mask:
    """Mark the matrices that have two nearly equal fingerprints, or one that is NaN."""
    fingerprints = np.sort(fingerprints, axis=1)
    smallest_gaps = np.diff(fingerprints, axis=1).min(axis=1)
    return ~(smallest_gaps > _TIE * fingerprints[:, -1])


def _is_ordinary(batch: Numbers) -> Mask:
    """Mark the matrices that have nothing missing, no constant column, and no possible copy."""
    n_samples, p = batch.shape[1:]
    squares = np.einsum("mij,mij->mj", batch.conj(), batch).real
    in_range = ((squares > 1 / _MAX_SUM_OF_SQUARES) & (squares < _MAX_SUM_OF_SQUARES)).all(axis=1)
    row_fingerprints = abs(batch @ probes(1, p)[0])
    column_fingerprints = abs(probes(1, n_samples)[0] @ batch) / np.sqrt(squares)
    return in_range & ~_has_ties(row_fingerprints) & ~_has_ties(column_fingerprints)


def _counted_ranks(eigenvalues: Floats, noise: WhiteNoise, alpha: float) -> Ints:
    """Return the rank of each row of positive, ascending eigenvalues."""
    n_zeros = noise.p - eigenvalues.shape[1]
    ranks, _, _ = fit_spectra(
        np.pad(eigenvalues, ((0, 0), (n_zeros, 0))),
        n=noise.n,
        known_variance=noise.known_variance or 0.0,
        alpha=alpha,
        field=noise.field,
        rounding=0.0,
    )
    return ranks


def _shrinkage(eigenvalues: Floats, ranks: Ints, noise: WhiteNoise) -> Floats:
    """Return the factor for each singular value, in ascending order. It is 0 beyond the rank."""
    is_signal = np.arange(eigenvalues.shape[1], 0, -1) <= ranks[:, None]
    tail_sums = np.where(is_signal, 0.0, eigenvalues).sum(axis=1)
    bulk_means = noise.variance(tail_sums, ranks) * (noise.n - ranks) / noise.n
    gammas = noise.gamma(ranks[:, None])
    return white_shrinkage(eigenvalues, bulk_means[:, None], gammas) * is_signal


def denoise_batch(
    batch: Numbers, options: Options, known_variances: Floats | None, *, out: Numbers
) -> Mask:
    """Write the signal of each matrix to `out`, and mark those for which that is the answer.

    The others must be done one by one: they have missing entries or copies, or too high a rank.
    The signal in centred rows X is ``X V diag(factors) V^H``, for the eigenvectors V of ``X^H X``.
    If X is wide, it is ``U diag(factors) U^H X``, for those of ``X X^H``.
    """
    n_samples, p = batch.shape[1:]
    n = n_samples if options.assume_centered else n_samples - 1
    n_eigenvalues = min(n, p)
    if options.rank is not None and options.rank >= n_eigenvalues:
        return np.zeros(len(batch), bool)
    noise = WhiteNoise(
        n=n,
        p=p,
        field="complex" if batch.dtype.kind == "c" else "real",
        known_variance=None if known_variances is None else 1.0,
    )

    rows = data.in_doubles(batch)
    scales = None if known_variances is None else np.sqrt(known_variances)[:, None, :]
    with np.errstate(all="ignore"):
        mean = 0.0 if options.assume_centered else rows.mean(axis=1, keepdims=True)
        rows = rows - mean
        if scales is not None:
            rows /= scales
        done = _is_ordinary(rows)
    # Here and below, a matrix that is given up gets harmless values, and stays in the batch.
    rows[~done] = 0.0

    is_tall = p <= n
    adjoint = rows.conj().swapaxes(1, 2)
    eigenvalues, eigenvectors = np.linalg.eigh(adjoint @ rows if is_tall else rows @ adjoint)
    eigenvalues = eigenvalues[:, -n_eigenvalues:] / n
    done &= eigenvalues[:, 0] > _SMALLEST_FROM_GRAM * eigenvalues[:, -1]
    eigenvalues[~done] = 1.0

    if options.rank is None:
        ranks = _counted_ranks(eigenvalues, noise, options.alpha)
        max_rank = min(options.max_rank or max_testable_rank(n_eigenvalues), n_eigenvalues - 1)
        done &= ranks < max_rank
        ranks[~done] = 0
    else:
        ranks = np.full(len(rows), options.rank)

    n_vectors = max(int(ranks.max()), 1)
    factors = _shrinkage(eigenvalues, ranks, noise)[:, -n_vectors:]
    eigenvectors = np.ascontiguousarray(eigenvectors[:, :, -n_vectors:])
    shrunk_adjoint = eigenvectors.conj().swapaxes(1, 2) * factors[:, :, None]
    if is_tall:
        np.matmul(rows @ eigenvectors, shrunk_adjoint, out=out)
    else:
        np.matmul(eigenvectors, shrunk_adjoint @ rows, out=out)
    if scales is not None:
        out *= scales
    with np.errstate(invalid="ignore"):
        out += mean
    return done
