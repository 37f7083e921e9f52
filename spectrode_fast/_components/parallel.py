"""Parallel analysis without simulation (Horn, 1965; Dobriban and Owen, 2019).

The threshold is a quantile of the largest eigenvalue that the data would have if their columns
were uncorrelated. It is never lowered as components are taken.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._limit.spectrode import spectrode
from .edges import WhiteLaw
from .largest import top_edge, upper_quantile
from .model import Model
from .scaling import squares_of


class ParallelAnalysis(NamedTuple):
    """The eigenvalues of the correlation matrix, descending, and how many to keep."""

    values: Floats
    threshold: float
    major: int


def _correlation_values(rows: NDArray[Any], size: int) -> Floats:
    """Return the largest eigenvalues of the correlation matrix of centred rows."""
    rows = rows / np.linalg.norm(rows, axis=0)
    adjoint = rows.conj().T
    gram = adjoint @ rows if len(rows) >= rows.shape[1] else rows @ adjoint
    return np.maximum(np.linalg.eigvalsh(gram)[::-1][:size], 0.0)


def _correlation_threshold(law: WhiteLaw, alpha: float) -> float:
    """Return what the top eigenvalue of independent columns' correlations passes at this level.

    Standardising takes a variance of 2/n (1/n if complex) from the columns' squared lengths, and
    a variance d in the population moves the edge by ``d sqrt(n/p)`` of itself.
    """
    edges = law.edges(1.0, 0)
    shift = (2 if law.field == "real" else 1) / math.sqrt(law.n * law.p)
    return max(float(edges.quantile(alpha) - shift * edges.centres), 1.0)


def _covariance_threshold(rows: NDArray[Any], law: WhiteLaw, alpha: float) -> float:
    """Return the same for a covariance, whose population is then the columns' variances."""
    variances = squares_of(rows).sum(axis=0) / law.n
    centre, scale = top_edge(spectrode(variances, law.p / law.n, tol=1e-4), law.n, law.field)
    return centre + scale * upper_quantile(alpha, law.field)


def parallel_analysis(model: Model, alpha: float) -> ParallelAnalysis:
    """Count the eigenvalues that pass the threshold, at level `alpha`.

    Rows of unequal size, or autocorrelated ones, put eigenvalues of their own above it. So the
    count is at most that of the scaled rows, and at most the rank. The threshold that is returned
    is raised to the first eigenvalue that those refuse.
    """
    size = model.values.size
    law = WhiteLaw(model.data.n, model.rows.shape[1], model.law.field)
    if model.noise == "white":
        values = model.values
        threshold = _covariance_threshold(model.noisy_rows(), law, alpha)
    else:
        known = model.correlation_values
        values = _correlation_values(model.noisy_rows(), size) if known is None else known
        threshold = _correlation_threshold(law, alpha)
    passed = int(np.count_nonzero(values > threshold))
    real = passed if model.cut_short else min(passed, model.rank)
    if real and not model.scaling.rows_are_alike():
        scaled = model.scaling.whiten(model.noisy_rows(), model.data.centred)
        limit = _correlation_threshold(law._replace(inflation=model.law.inflation), alpha)
        real = min(real, int(np.count_nonzero(_correlation_values(scaled, size) > limit)))
    if real < passed:
        threshold = float(values[real])
    return ParallelAnalysis(values, threshold, min(real, model.rank))
