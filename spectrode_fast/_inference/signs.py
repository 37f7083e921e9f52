"""The test of sphericity by spatial signs: the rows' directions from their spatial median.

The statistic is the sum of the squared cosines between the rows (Zou, Peng, Feng and Wang, 2014).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._base.warnings import ModelWarning, issue_warnings
from .._input import data
from .._sample.diagnosis import squared_lengths
from .samples import Sample, SignificanceResult, gram, row_notes, significance, standardised_notes

_STEPS, _SETTLED = 500, 1e-7
_NEAREST = 1e-9  # of the typical distance; the median can fall on a row
# By simulation, a size of 5% passes 8% where the entries' squared skewness is above the first of
# these, or above the second times p / sqrt(n).
_MOST_SKEW, _MOST_SKEW_WHEN_TALL = 2.5, 0.8
_DECISIVE = 4.0  # standard errors


def _from_median(rows: NDArray[Any]) -> NDArray[Any]:
    """Return the rows less their spatial median, by Weiszfeld's iteration."""
    rows = rows - np.median(rows.real, axis=0)
    for _ in range(_STEPS):
        lengths = np.sqrt(squared_lengths(rows))
        typical = np.median(lengths[lengths > 0])
        weights = 1 / np.maximum(lengths, _NEAREST * typical)
        step = weights @ rows / weights.sum()
        rows -= step
        if np.linalg.norm(step) * weights.mean() < _SETTLED:
            break
    return rows


def _median_bias(lengths: Floats) -> float:
    """Return the sum of the squared correlations between rows that a shared median brings."""
    count, shares = lengths.size, 1 / lengths / (1 / lengths).sum()
    own = count * shares**2 - 2 * shares
    factors = np.array([shares, np.ones(count)]) / np.sqrt(1 + own)
    mixed = np.array([[count, -1], [-1, 0]]) @ (factors @ factors.T)
    return float((mixed @ mixed).trace() - ((own / (1 + own)) ** 2).sum())


def _skew_notes(signs: NDArray[Any]) -> list[Warning]:
    """Warn if the columns are skewed. Elliptical rows, which the test assumes, are symmetric.

    The evidence is the sum of all the cubes, or, for skews of both signs, that of the products of a
    column's cubes in different rows. Each has mean 0 under symmetry, however heavy the tails are.
    """
    count, p = signs.shape
    entries = signs.real[:, signs.real.any(axis=0)]
    entries = entries / np.sqrt(np.mean(entries * entries, axis=0))
    cubes = entries * entries * entries
    sixths = np.einsum("ij,ij->j", cubes, cubes)
    skews = cubes.mean(axis=0)
    squared_skew = float(skews @ skews) / p
    by_row = cubes.sum(axis=1)
    products = count**2 * p * squared_skew - sixths.sum()
    is_decisive = abs(by_row.sum()) > _DECISIVE * np.linalg.norm(by_row)
    is_decisive |= products > _DECISIVE * math.sqrt(2 * sixths @ sixths)
    material = min(_MOST_SKEW, _MOST_SKEW_WHEN_TALL * p / math.sqrt(count))
    if squared_skew < material or not is_decisive:
        return []
    message = (
        "the entries of X are skewed, as counts are: the sign test assumes symmetry, and at a "
        f"skewness of {math.sqrt(squared_skew):.1f} it rejects too often. Transform the columns, "
        "or use independence_test, which allows any"
    )
    return [ModelWarning(message)]


def sign_test(sample: Sample) -> SignificanceResult:
    """Do the work of ``sphericity_test(method="sign")``."""
    centred = sample.n < len(sample.rows)
    kappa = sample.kappa
    p = sample.rows.shape[1]
    rows = sample.rows / data.largest(sample.rows)
    notes = standardised_notes(rows, kappa * centred)
    if centred:
        rows = _from_median(rows)
    lengths = np.sqrt(squared_lengths(rows))
    apart = lengths > 1e3 * _NEAREST * np.median(lengths)
    signs, count = rows[apart] / lengths[apart, None], int(apart.sum())
    if count < 3:
        raise ValueError("X has under 3 rows away from its centre, too few for a test")
    product = gram(signs)
    total, pairs = float(np.vdot(product, product).real), count * (count - 1)
    notes += row_notes(sample._replace(n=count - centred), signs, 0.0, total / count**2, "")
    notes += _skew_notes(signs)
    issue_warnings(notes, stacklevel=3)
    mean = count + pairs / p + (_median_bias(lengths[apart]) * (1 - 1 / p) if centred else 0.0)
    return significance(total - mean, 2 * pairs * kappa * (p - 1) / (p**2 * (p + kappa)))
