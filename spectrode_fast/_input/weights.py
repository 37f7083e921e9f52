"""The weights of the rows, and the correlation between them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from . import checks, frames

NEGLIGIBLE = 1e-16  # beside the largest weight; such a row changes no digit of the covariance


class Timeline(NamedTuple):
    """The order of the rows in time, and their weights in that order."""

    order: NDArray[np.intp] | None  # the rows from the oldest, unless they already stand so
    weights: Floats | None


def timeline(X: Any, n_samples: int, sample_weight: Any, halflife: Any) -> Timeline:
    """Read the order of the rows from a frame's dates, and check their weights.

    Rows of one date share the mean of their ages, so that their own order does not matter.
    """
    ranks = frames.time_ranks(X)
    order = ages = None
    if ranks is not None and ranks.min() < 0:
        if halflife is not None:
            raise ValueError(
                f"row {ranks.argmin()} of X has no date, so halflife cannot weight it: drop the "
                "row, or pass an array whose rows are oldest first"
            )
    elif ranks is not None:
        per_date = np.bincount(ranks)
        ages = (n_samples - per_date.cumsum() + (per_date - 1) / 2)[ranks]
        if (ranks[1:] < ranks[:-1]).any():
            order = ranks.argsort(kind="stable")
    sample_weight = frames.aligned("sample_weight", sample_weight, X)
    weights = row_weights(n_samples, sample_weight, halflife, ages)
    return Timeline(order, weights if weights is None or order is None else weights[order])


def row_weights(
    count: int, sample_weight: Any, halflife: Any, ages: Floats | None = None
) -> Floats | None:
    """Return checked weights, of which the largest is 1 and the negligible are 0, or None.

    Without `ages`, the last row is the newest.
    """
    if sample_weight is None and halflife is None:
        return None
    logs = np.zeros(count)
    if sample_weight is not None:
        given = checks.vector("sample_weight", sample_weight).astype(np.float64)
        if given.size != count:
            raise ValueError(f"sample_weight has {given.size} entries, but X has {count} rows")
        bad = ~((given >= 0) & (given < math.inf))
        checks.reject("sample_weight", given, bad, "finite and non-negative")
        if not given.any():
            raise ValueError("sample_weight must not be all zero: no weight is positive")
        with np.errstate(divide="ignore"):
            logs = np.log2(given / given.max())
    if halflife is not None:
        halflife = checks.real_number("halflife", halflife)
        if not halflife > 0:
            raise ValueError(f"halflife must be a positive number of rows, got {halflife}")
        logs -= (np.arange(count)[::-1] if ages is None else ages) / max(halflife, 1e-6)
    weights = np.exp2(logs - logs.max())
    weights[weights < NEGLIGIBLE] = 0.0
    if halflife is not None and count > 1:
        # Two rows are worth a little under 2 at any half-life, and that is not its fault.
        worth = weights.sum() ** 2 / (weights @ weights)
        if worth < (2 if count > 2 else 1.5):
            raise ValueError(
                f"halflife = {halflife:g} leaves the worth of {worth:.3g} rows, and a covariance "
                "needs at least 2: it is counted in rows"
            )
    if count > 1 and np.count_nonzero(weights) < 2:
        raise ValueError("sample_weight leaves 1 sample, and a covariance needs at least 2")
    return weights


def row_correlations(count: int, autocorrelation: Any) -> Floats | None:
    """Return the correlations at lags 1, 2, ... up to the last that matters, or None for none."""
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
        lags = rho ** np.arange(1.0, count)
    else:
        lags = checks.vector("autocorrelation", autocorrelation).astype(np.float64)
        rule = "strictly between -1 and 1 to be positive semidefinite (it starts at lag 1)"
        checks.reject("autocorrelation", lags, ~(abs(lags) < 1), rule)
    matter = np.flatnonzero(abs(lags[: count - 1]) > 1e-12)
    return lags[: matter[-1] + 1] if matter.size else None
