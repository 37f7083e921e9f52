"""Cheap checks that the rows are what the theory assumes: light-tailed and independent.

Both faults give the rows a spectrum of their own, and its variance measures the harm. A check
speaks only when that is both material and far beyond chance.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._base.warnings import ModelWarning
from .._input import data

# The variance of a Gaussian entry's square, over its squared mean.
KAPPA = {"real": 2.0, "complex": 1.0}
FEWEST_ROWS = 12
DECISIVE = 4.2  # standard deviations
_MATERIAL = 0.2  # for shrinkage: Student's t with 14 degrees of freedom, or a correlation of 0.3
_MOST_FACTORS = 10
_SYMMETRIC = (
    "X is square and symmetric, so it looks like a covariance or correlation matrix, but it was "
    "taken as data. For such a matrix use shrink_matrix(S, n)"
)
_dots = getattr(np, "vecdot", None)  # from NumPy 2, and much quicker


class Moments(NamedTuple):
    """The rows' squared lengths, and what they should be like."""

    variance: float  # of those, over their squared mean
    shares: Floats | None  # the rows' weights, which sum to 1
    worth: float  # as a number of independent rows
    square: float  # tr Sigma^2 / (tr Sigma)^2, estimated


def squared_lengths(rows: NDArray[Any]) -> Floats:
    """Return the squared length of each row."""
    if rows.dtype.kind == "c":
        return squared_lengths(rows.real) + squared_lengths(rows.imag)
    return (
        _dots(rows, rows)
        if _dots and rows.flags.c_contiguous
        else np.einsum("ij,ij->i", rows, rows)
    )


def moments(
    lengths: Floats, total: float, shares: Floats | None, count: float, square: float
) -> Moments:
    """Gather the moments. `lengths` include the weights, and sum to `total`."""
    parts, floor = lengths / total, 1 / count if shares is None else float(shares @ shares)
    own = float(parts.dot(parts))  # a row's product with itself says nothing of the covariance
    variance = (own * parts.size if shares is None else float(parts @ (parts / shares))) - 1
    return Moments(variance, shares, count, max((square - own) / (1 - floor), 1e-12))


def tail_excess(seen: Moments, kappa: float, extra: float, fourth: Callable[[], float]) -> float:
    """Return the variance of the rows' scale, or 0 unless it is decisively positive.

    `extra` is variance in the lengths that independent entries explain. `fourth` gives
    ``tr Sigma^4 / (tr Sigma^2)^2``: strong factors make that variance harder to measure.
    """
    variance, _, count, square = seen
    expected = kappa * square + extra
    if count < FEWEST_ROWS or not variance > expected * math.exp(DECISIVE * math.sqrt(2 / count)):
        return 0.0
    if variance < expected * math.exp(DECISIVE * math.sqrt((2 + 8 * fourth()) / count)):
        return 0.0
    return float((variance - expected) / (1 + kappa * square))


def lag_one(rows: NDArray[Any], total: float, seen: Moments, centred: bool) -> float:
    """Return the correlation of neighbouring rows, or 0 unless it is decisive."""
    product = np.vdot(rows[1:], rows[:-1]) if rows.flags.c_contiguous else _lagged(rows)
    rho = float(product.real) / total + centred / seen.worth
    decisive = abs(rho) > DECISIVE * math.sqrt(seen.square / seen.worth)
    return rho if decisive and seen.worth >= FEWEST_ROWS else 0.0


def is_material(rho: float, rows_per_column: float) -> bool:
    """Say whether AR(1) rows, whose spectrum has the variance 2 rho^2 / (1 - rho^2), do harm."""
    return 2 * rho**2 > (1 - rho**2) * max(_MATERIAL, 0.005 * rows_per_column)


def _lagged(rows: NDArray[Any]) -> Any:
    return np.einsum("ij,ij->", rows[1:].conj(), rows[:-1])


def symmetry_notes(rows: NDArray[Any]) -> list[Warning]:
    """Return a warning if data look like a covariance matrix."""
    return [ModelWarning(_SYMMETRIC)] if data.is_symmetric(rows) else []


def heavy_tails(excess: float, remedy: str) -> ModelWarning:
    """Word the warning."""
    return ModelWarning(
        "the rows of X are heavy-tailed or hold outliers: their scale varies as in Student's t "
        f"with {4 + 2 / excess:.0f} degrees of freedom, and this result assumes light tails. "
        + remedy
    )


def correlated(rho: float, remedy: str) -> ModelWarning:
    """Word the warning."""
    return ModelWarning(
        f"the rows of X are autocorrelated, or sorted into groups: neighbours correlate by "
        f"{rho:.2f}, and this result assumes that they are independent. {remedy}"
    )


def _excess_beside_factors(
    rows: NDArray[Any], lengths: Floats, values: Floats, vectors: NDArray[Any], seen: Moments
) -> float:
    """Look for heavy tails again without the strongest factors, which can hide them."""
    k = min(_MOST_FACTORS, values.size // 4, int(seen.worth) // 20)
    if k == 0 or values[:-k].sum() < 1e-9 * values[-1]:
        return 0.0
    rest = values[:-k] / values[:-k].sum()
    lengths = lengths - squared_lengths(rows @ vectors[:, -k:].conj())
    seen = moments(lengths, float(lengths.sum()), seen.shares, seen.worth, rest @ rest)
    kappa = 1 if rows.dtype.kind == "c" else 2
    return tail_excess(seen, kappa, 0.0, lambda: (rest**4).sum() / (rest @ rest) ** 2)


def diagnose(
    rows: NDArray[Any],
    spectrum: tuple[Floats, NDArray[Any]],
    shares: Floats | None,
    count: float,
    centred: bool,
    checks: tuple[bool, bool],
) -> list[Warning]:
    """Check weighted, centred rows before shrinkage: their tails, their order, or both."""
    (values, vectors), notes = spectrum, list[Warning]()
    if count < FEWEST_ROWS or values.size == 0:
        return notes
    total, lengths = float(values.sum()), squared_lengths(rows)
    squares = (values / total) ** 2
    square = float(squares.sum())
    seen = moments(lengths, total, shares, count, square)
    if checks[0]:
        kappa = 1 if rows.dtype.kind == "c" else 2
        excess = tail_excess(seen, kappa, 0.0, lambda: float(squares @ squares) / square**2)
        if excess < _MATERIAL and squares[-1] > 0.3 * square and square > 0.05:
            excess = _excess_beside_factors(rows, lengths, values, vectors, seen)
        if excess > _MATERIAL:
            notes.append(heavy_tails(excess, "Use robust_covariance or RobustShrinkage"))
    rho = lag_one(rows, total, seen, centred) if checks[1] else 0.0
    if is_material(rho, count / rows.shape[1]):
        remedy = "Pass autocorrelation='estimate', or difference the data if they are levels"
        notes.append(correlated(rho, remedy))
    return notes
