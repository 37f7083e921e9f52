"""The weights of the rows, and the correlation between them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.types import Floats, Ints, Real
from . import checks, frames

NEGLIGIBLE = 1e-16  # beside the largest weight; such a row changes no digit of the covariance
_LEAST_HALFLIFE = 1e-6  # keeps age / halflife finite; all but the newest weight are 0 long before
_NEGLIGIBLE_CORRELATION = 1e-12  # a round value, far below what any sample can show


class Timeline(NamedTuple):
    """The order of the rows in time, and their weights in that order."""

    order: NDArray[np.intp] | None  # the rows from the oldest, unless they already stand so
    weights: Floats | None


def timeline(
    X: frames.Data, n_samples: int, sample_weight: ArrayLike | None, halflife: Real | None
) -> Timeline:
    """Read the order of the rows from a frame's dates, and check their weights."""
    ranks = frames.time_ranks(X)
    if ranks is not None and ranks.min() < 0:  # a date is missing
        if halflife is not None:
            raise ValueError(
                f"row {ranks.argmin()} of X has no date, so halflife cannot weight it: drop the "
                "row, or pass an array whose rows are oldest first"
            )
        ranks = None
    order = None
    ages = None
    if ranks is not None:
        ages = _ages(ranks, n_samples)
        if (ranks[1:] < ranks[:-1]).any():
            order = ranks.argsort(kind="stable")
    sample_weight = frames.aligned("sample_weight", sample_weight, X)
    weights = row_weights(n_samples, sample_weight, halflife, ages)
    if weights is not None and order is not None:
        weights = weights[order]
    return Timeline(order, weights)


def _ages(ranks: Ints, n_samples: int) -> Floats:
    """Return how many rows are newer than each, from the ranks of their dates.

    Rows of one date share the mean of their ages, so that their own order does not matter.
    """
    n_of_date = np.bincount(ranks)
    n_newer = n_samples - n_of_date.cumsum()
    return (n_newer + (n_of_date - 1) / 2)[ranks]


def _log2_sample_weight(n_samples: int, sample_weight: ArrayLike) -> Floats:
    """Check the weights, and return the logarithms to base 2 of their ratios to the largest."""
    weights = checks.vector("sample_weight", sample_weight).astype(np.float64)
    if weights.size != n_samples:
        raise ValueError(f"sample_weight has {weights.size} entries, but X has {n_samples} rows")
    is_valid = (weights >= 0) & (weights < math.inf)
    checks.reject("sample_weight", weights, ~is_valid, "finite and non-negative")
    if not weights.any():
        raise ValueError("sample_weight must not be all zero: no weight is positive")
    with np.errstate(divide="ignore"):
        return np.log2(weights / weights.max())


def row_weights(
    n_samples: int,
    sample_weight: ArrayLike | None,
    halflife: Real | None,
    ages: Floats | None = None,
) -> Floats | None:
    """Return checked weights, of which the largest is 1 and the negligible are 0, or None.

        weight = sample_weight * 2^(-age / halflife)

    The product is formed in logarithms, so that it cannot underflow before it is rescaled. Without
    `ages`, the last row is the newest.
    """
    if sample_weight is None and halflife is None:
        return None
    if sample_weight is None:
        log_weights = np.zeros(n_samples)
    else:
        log_weights = _log2_sample_weight(n_samples, sample_weight)
    if halflife is not None:
        halflife = checks.real_number("halflife", halflife)
        if not halflife > 0:
            raise ValueError(f"halflife must be a positive number of rows, got {halflife}")
        row_ages = np.arange(n_samples)[::-1] if ages is None else ages
        log_weights -= row_ages / max(halflife, _LEAST_HALFLIFE)
    weights = np.exp2(log_weights - log_weights.max())
    weights[weights < NEGLIGIBLE] = 0.0

    if halflife is not None and n_samples > 1:
        n_effective = weights.sum() ** 2 / (weights @ weights)
        # Two rows have an n_effective a little under 2 at any half-life, which is not its fault.
        n_needed = 2 if n_samples > 2 else 1.5
        if n_effective < n_needed:
            raise ValueError(
                f"halflife = {halflife:g} leaves the worth of {n_effective:.3g} rows, and a "
                "covariance needs at least 2: it is counted in rows"
            )
    if n_samples > 1 and np.count_nonzero(weights) < 2:
        raise ValueError("sample_weight leaves 1 sample, and a covariance needs at least 2")
    return weights


def row_correlations(n_samples: int, autocorrelation: ArrayLike | None) -> Floats | None:
    """Return the correlations at lags 1, 2, ... up to the last that matters, or None for none.

    One number rho stands for an AR(1) process, whose correlation at lag h is rho^h.
    """
    if autocorrelation is None:
        return None
    if isinstance(autocorrelation, str):
        raise ValueError(
            f"autocorrelation must be a number, a sequence or 'estimate', got {autocorrelation!r}"
        )
    if np.ndim(autocorrelation) == 0:
        rho = checks.real_number("autocorrelation", autocorrelation)
        if not abs(rho) < 1:
            raise ValueError(
                f"autocorrelation must lie strictly between -1 and 1, got {rho}: any other leaves "
                "one row, or is not positive semidefinite"
            )
        correlations = rho ** np.arange(1.0, n_samples)
    else:
        correlations = checks.vector("autocorrelation", autocorrelation).astype(np.float64)
        rule = "strictly between -1 and 1 to be positive semidefinite (it starts at lag 1)"
        checks.reject("autocorrelation", correlations, ~(abs(correlations) < 1), rule)
    significant = np.flatnonzero(abs(correlations[: n_samples - 1]) > _NEGLIGIBLE_CORRELATION)
    if significant.size == 0:
        return None
    return correlations[: significant[-1] + 1]
