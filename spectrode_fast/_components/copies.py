"""Find the rows and columns that repeat others. Their noise is shared, and looks like signal.

Each row or column gets a fingerprint: its product with a fixed random vector. Sorting those finds
the copies without comparing all pairs.
"""

import math

import numpy as np

from .._base.types import Floats, Ints, Numbers

# These are heuristic.
_TWIN_CHANCE = 1e-3  # a row is a copy if independent columns would give it a twin less often
_N_FINGERPRINTS = 3  # of a column; all must agree
# Fingerprints of unit columns agree to within a multiple of the columns' own precision, plus the
# rounding of the product. The cap is for columns whose precision is poor.
_PRECISION_MULTIPLE = 100
_PRODUCT_ROUNDING = 1e-11
_MAX_TOLERANCE = 1e-3


def probes(count: int, length: int) -> Floats:
    """Return fixed vectors in general position. Equal products with them mean equal data."""
    return np.random.default_rng(0).standard_normal((count, length))


def original_columns(rows: Numbers, column_lengths: Floats, eps: Floats) -> Ints:
    """Return, for each column, the first of which it is a multiple, to its precision `eps`."""
    fingerprints = probes(_N_FINGERPRINTS, len(rows)) @ rows / column_lengths
    # Making the first one positive removes the sign or phase of the multiple.
    fingerprints = (fingerprints * np.exp(-1j * np.angle(fingerprints[0]))).real
    order = fingerprints[0].argsort()
    pair_eps = eps[order][1:] + eps[order][:-1]
    tolerances = np.minimum(_PRECISION_MULTIPLE * pair_eps + _PRODUCT_ROUNDING, _MAX_TOLERANCE)
    equals_next = (abs(np.diff(fingerprints[:, order])) <= tolerances).all(axis=0)
    originals = np.arange(column_lengths.size)
    if equals_next.any():
        for group in np.split(order, np.flatnonzero(~equals_next) + 1):
            originals[group] = group.min()
    return originals


def _log_chances(rows: Numbers, chosen: Ints) -> Floats:
    """Return the log of the chance of drawing each chosen row, if the columns were independent.

    That chance is the product, over the columns, of the frequency of the row's value.
    """
    log_chances = np.zeros(chosen.size)
    for column, values in zip(np.sort(rows.T), rows[chosen].T, strict=True):
        n_equal = column.searchsorted(values, "right") - column.searchsorted(values, "left")
        log_chances += np.log(n_equal / len(rows))
    return log_chances


def original_rows(rows: Numbers, column_sizes: Floats) -> Ints:
    """Return, for each row, the first of which it is a copy.

    Answers to a few yes/no items agree by chance. Such rows are samples in their own right.
    """
    # einsum treats every row alike, where BLAS may round equal rows differently.
    fingerprints = np.einsum("ij,j->i", rows, probes(1, column_sizes.size)[0] / column_sizes)
    _, first_of_group, group = np.unique(fingerprints, return_index=True, return_inverse=True)
    originals = first_of_group[group]
    suspects = np.flatnonzero(originals != np.arange(len(rows)))
    if suspects.size:
        is_copy = (rows[suspects] == rows[originals[suspects]]).all(axis=1)
        is_copy &= _log_chances(rows, suspects) < math.log(_TWIN_CHANCE / len(rows))
        originals[suspects[~is_copy]] = suspects[~is_copy]
    return originals
