"""Keep what the model of the noise does not describe from spreading through the components."""

import numpy as np

from .._base.types import Floats, Numbers
from .._sample.diagnosis import squared_lengths
from .blocks import row_blocks
from .eigenpairs import squared_magnitudes
from .scaling import Scaling

# A row's variance may be this many times the median of its squares. For normal noise it is 2.2
# times, and from 20 entries the median is four times too low with a chance of about 1%.
_MAX_OVER_MEDIAN = 9.0


def without_wild_entries(rows: Numbers, row_variances: Floats) -> Numbers:
    """Return the rows with the weighted mean in place of each wild entry, or `rows` if none is.

    One wild entry, such as a code for "missing" or the only yes in a column, has its whole row
    scaled down. It then adds little to its column's noise, so in units of that noise it is vast,
    and would decide the row's scores. For rows that are centred on that mean, let

        shares[i, j] = |rows[i, j]|^2 / sum over i of |rows[i, j]|^2 / row_variances[i].

    They are at most 1 unless the row was scaled down, and about 1/n for a typical entry. An entry
    is wild if its share passes 1, and n times the median of its row: a row that is large all over
    has none.
    """
    n_samples, p = rows.shape
    row_weights = 1 / row_variances
    if row_variances.max() <= 1:
        return rows
    mean = row_weights @ rows / row_weights.sum()
    sums = np.full(p, 1e-300)  # they are divisors
    largest = np.empty(n_samples)
    for block in row_blocks(rows):
        sums += row_weights[block] @ squared_magnitudes(rows[block] - mean)
    for block in row_blocks(rows):
        largest[block] = (squared_magnitudes(rows[block] - mean) / sums).max(axis=1)

    suspects = np.flatnonzero(largest > 1)
    shares = squared_magnitudes(rows[suspects] - mean) / sums
    limits = np.maximum(n_samples * np.median(shares, axis=1, keepdims=True), 1.0)
    is_wild = shares > limits
    if not is_wild.any():
        return rows
    tamed = rows.copy()
    tamed[suspects] = np.where(is_wild, mean, rows[suspects])
    return tamed


def typical_row_variances(rows: Numbers, scaling: Scaling) -> Floats:
    """Return the rows' variances, lowered where a few entries make them and the rest are small."""
    variances = scaling.row_variances.copy()
    large = np.flatnonzero(variances > _MAX_OVER_MEDIAN)
    row_weights = 1 / variances
    about_mean = rows[large] - row_weights @ rows / row_weights.sum()
    medians = np.median(squared_magnitudes(about_mean / scaling.column_deviations), axis=1)
    is_inflated = variances[large] > _MAX_OVER_MEDIAN * medians
    variances[large[is_inflated]] = np.maximum(medians[is_inflated], 1.0)
    return variances


def harmless_fractions(rows: Numbers, fits: Numbers) -> Floats:
    """Return the share of each row's fit to keep, as a column. Both are centred and standardised.

    A fit can be far off in a row that breaks a relation which holds almost exactly in the others.
    It can be so in a column too, if the columns' noise is autocorrelated in different degrees. The
    least squares share is ``s = <fit, row> / |fit|^2``, and

        |row - fit|^2 - |row|^2 = (1 - 2 s) |fit|^2.

    So where s < 1/2, the fit is farther from the row than the mean is. There it is cut to s, if it
    is also longer than the row. A shorter fit may be right, in a row that is mostly noise.
    """
    products = np.einsum("ij,ij->i", fits.conj(), rows).real
    fit_squares = squared_lengths(fits)
    shares = products / np.maximum(fit_squares, 1e-300)  # a fit may be 0
    does_harm = (shares < 0.5) & (fit_squares > squared_lengths(rows))
    return np.where(does_harm, np.maximum(shares, 0.0), 1.0)[:, None]
