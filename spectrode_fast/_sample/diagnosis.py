"""Cheap checks that the rows are what the theory assumes: light-tailed and independent.

Both faults give the rows a spectrum of their own, and its variance measures the harm. A check
warns only when that is both material and far beyond chance.

A constant that is called empirical is a round working value, which no derivation fixes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Numbers
from .._base.warnings import ModelWarning
from .._input import data

# The variance of a Gaussian entry's square, over its squared mean.
KAPPA = {"real": 2.0, "complex": 1.0}
FEWEST_ROWS = 12  # empirical; with fewer, no check is made
DECISIVE = 4.2  # standard deviations, which a normal variable exceeds once in 75,000
# The variance of the row spectrum that harms shrinkage. It is that of Student's t with 14 degrees
# of freedom, or of a correlation of 0.3.
_MATERIAL = 0.2
_MATERIAL_PER_ROW = 0.005  # empirical; with many rows for each column, it takes more to do harm

# When and how the tails are checked again without the strongest factors. All are empirical.
_DOMINANT = 0.3  # the largest eigenvalue's part of tr S^2
_CONCENTRATED = 0.05  # tr S^2 / (tr S)^2, which is 1/k for k equal eigenvalues
_MOST_FACTORS = 10
_ROWS_PER_FACTOR = 20

_SYMMETRIC = (
    "X is square and symmetric, so it looks like a covariance or correlation matrix, but it was "
    "taken as data. For such a matrix use shrink_matrix(S, n)"
)
_vecdot = getattr(np, "vecdot", None)  # from NumPy 2, and much quicker


class Moments(NamedTuple):
    """What the checks need to know of the rows' squared lengths."""

    relative_variance: float  # their variance, over their squared mean
    row_weights: Floats | None  # which sum to 1; None if they are equal
    n_effective: float
    concentration: float  # an estimate of tr Sigma^2 / (tr Sigma)^2


def squared_lengths(rows: Numbers) -> Floats:
    """Return the squared length of each row."""
    if rows.dtype.kind == "c":
        return squared_lengths(rows.real) + squared_lengths(rows.imag)
    if _vecdot and rows.flags.c_contiguous:
        return _vecdot(rows, rows)
    return np.einsum("ij,ij->i", rows, rows)


def moments(
    lengths: Floats, total: float, shares: Floats | None, count: float, square: float
) -> Moments:
    """Gather the moments of `count` effective rows, whose weights `shares` sum to 1.

    The squared `lengths` include the weights, and sum to `total`. `square` is the sample's
    ``tr S^2 / (tr S)^2``. That sums the squared products of all pairs of rows, but a row's product
    with itself says nothing of Sigma. So with fractions = lengths / total,

        relative_variance = sum(fractions^2 / shares) - 1,
        concentration = (square - sum(fractions^2)) / (1 - sum(shares^2)).
    """
    fractions = lengths / total
    own_products = float(fractions.dot(fractions))
    if shares is None:
        squared_weights = 1 / count
        second_moment = own_products * fractions.size
    else:
        squared_weights = float(shares @ shares)
        second_moment = float(fractions @ (fractions / shares))
    concentration = (square - own_products) / (1 - squared_weights)
    return Moments(
        relative_variance=second_moment - 1,
        row_weights=shares,
        n_effective=count,
        concentration=max(concentration, 1e-12),  # it is 0, to rounding, for orthogonal rows
    )


def tail_excess(
    row_moments: Moments, kappa: float, extra: float, fourth: Callable[[], float]
) -> float:
    """Return the relative variance of the rows' squared scale, or 0 unless it is decisive.

    Gaussian rows have the relative variance ``kappa * concentration``. A random scale multiplies
    the second moment, so that

        1 + relative_variance = (1 + excess) (1 + kappa * concentration) + extra,

    where `extra` is what the kurtosis of independent entries explains.

    The logarithm of a variance has the sampling variance 2 / n_effective, for normal values. Strong
    factors make the lengths less normal, and add ``tr Sigma^4 / (tr Sigma^2)^2`` to that 2, with an
    empirical coefficient of 8. `fourth` computes this ratio, if it is needed.
    """
    variance = row_moments.relative_variance
    n_effective = row_moments.n_effective
    gaussian = kappa * row_moments.concentration
    expected = gaussian + extra
    if n_effective < FEWEST_ROWS:
        return 0.0
    if not variance > expected * math.exp(DECISIVE * math.sqrt(2 / n_effective)):
        return 0.0
    if variance < expected * math.exp(DECISIVE * math.sqrt((2 + 8 * fourth()) / n_effective)):
        return 0.0
    return float((variance - expected) / (1 + gaussian))


def lag_one(rows: Numbers, total: float, row_moments: Moments, *, centred: bool) -> float:
    """Return the correlation of neighbouring rows, or 0 unless it is decisive.

    It is the sum of their products over `total`, the sum of the squared lengths. Centring lowers it
    by 1 / n_effective. For independent rows its variance is concentration / n_effective.
    """
    n_effective = row_moments.n_effective
    if rows.flags.c_contiguous:
        product = np.vdot(rows[1:], rows[:-1])
    else:  # where vdot would copy
        product = np.einsum("ij,ij->", rows[1:].conj(), rows[:-1])
    rho = float(product.real) / total + centred / n_effective
    decisive = abs(rho) > DECISIVE * math.sqrt(row_moments.concentration / n_effective)
    return rho if decisive and n_effective >= FEWEST_ROWS else 0.0


def is_material(rho: float, rows_per_column: float) -> bool:
    """Say whether AR(1) rows, whose spectrum has the variance 2 rho^2 / (1 - rho^2), do harm."""
    harmful = max(_MATERIAL, _MATERIAL_PER_ROW * rows_per_column)
    return 2 * rho**2 > (1 - rho**2) * harmful


def symmetry_notes(rows: Numbers) -> list[Warning]:
    """Return a warning if data look like a covariance matrix."""
    return [ModelWarning(_SYMMETRIC)] if data.is_symmetric(rows) else []


def heavy_tails(excess: float, remedy: str) -> ModelWarning:
    """Return the warning. Student's t with nu degrees of freedom has the excess 2 / (nu - 4)."""
    return ModelWarning(
        "the rows of X are heavy-tailed or hold outliers: their scale varies as in Student's t "
        f"with {4 + 2 / excess:.0f} degrees of freedom, and this result assumes light tails. "
        + remedy
    )


def correlated(rho: float, remedy: str) -> ModelWarning:
    """Return the warning for rows whose neighbours have the correlation rho."""
    return ModelWarning(
        f"the rows of X are autocorrelated, or sorted into groups: neighbours correlate by "
        f"{rho:.2f}, and this result assumes that they are independent. {remedy}"
    )


def _kappa(rows: Numbers) -> float:
    return KAPPA["complex" if rows.dtype.kind == "c" else "real"]


def _excess_without_factors(
    rows: Numbers, lengths: Floats, eigenvalues: Floats, vectors: Numbers, row_moments: Moments
) -> float:
    """Look for heavy tails again without the strongest factors, which can hide them."""
    n_effective = row_moments.n_effective
    n_factors = min(_MOST_FACTORS, eigenvalues.size // 4, int(n_effective) // _ROWS_PER_FACTOR)
    if n_factors == 0:
        return 0.0
    rest = eigenvalues[:-n_factors]
    if rest.sum() < 1e-9 * eigenvalues[-1]:  # the subtraction below would lose most digits
        return 0.0
    rest = rest / rest.sum()
    lengths = lengths - squared_lengths(rows @ vectors[:, -n_factors:].conj())
    residual_moments = moments(
        lengths, float(lengths.sum()), row_moments.row_weights, n_effective, rest @ rest
    )
    return tail_excess(
        residual_moments,
        _kappa(rows),
        extra=0.0,
        fourth=lambda: (rest**4).sum() / (rest @ rest) ** 2,
    )


def diagnose(
    rows: Numbers,
    eigenvalues: Floats,
    vectors: Numbers,
    *,
    row_weights: Floats | None,
    n_effective: float,
    centred: bool,
    check_tails: bool,
    check_order: bool,
) -> list[Warning]:
    """Check weighted rows before shrinkage, given what `decompose` returned for them."""
    notes: list[Warning] = []
    if n_effective < FEWEST_ROWS or eigenvalues.size == 0:
        return notes
    total = float(eigenvalues.sum())
    lengths = squared_lengths(rows)
    squares = (eigenvalues / total) ** 2
    concentration = float(squares.sum())
    row_moments = moments(lengths, total, row_weights, n_effective, concentration)

    if check_tails:
        excess = tail_excess(
            row_moments,
            _kappa(rows),
            extra=0.0,
            fourth=lambda: float(squares @ squares) / concentration**2,
        )
        strong_factor = squares[-1] > _DOMINANT * concentration and concentration > _CONCENTRATED
        if excess < _MATERIAL and strong_factor:
            excess = _excess_without_factors(rows, lengths, eigenvalues, vectors, row_moments)
        if excess > _MATERIAL:
            notes.append(heavy_tails(excess, "Use robust_covariance or RobustShrinkage"))

    if check_order:
        rho = lag_one(rows, total, row_moments, centred=centred)
        if is_material(rho, rows_per_column=n_effective / rows.shape[1]):
            remedy = "Pass autocorrelation='estimate', or difference the data if they are levels"
            notes.append(correlated(rho, remedy))
    return notes
