"""Parallel analysis without simulation (Horn, 1965; Dobriban and Owen, 2019).

The threshold is a quantile of the largest eigenvalue that the data would have if their columns
were uncorrelated. It is never lowered as components are taken.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Numbers
from .._limit.spectrode import spectrode
from .._sample.diagnosis import squared_lengths
from .fitted_model import Model
from .largest import upper_quantile
from .rank_tests import WhiteNoise
from .top_edge import centre_and_scale_of_esd

_ESD_TOLERANCE = 1e-4  # loose, since only the top edge is read


class ParallelAnalysis(NamedTuple):
    """The eigenvalues of the correlation matrix, descending, and how many to keep."""

    eigenvalues: Floats
    threshold: float
    major: int


def _correlation_eigenvalues(rows: Numbers, count: int) -> Floats:
    """Return the largest eigenvalues of the correlation matrix of centred rows."""
    rows = rows / np.sqrt(squared_lengths(rows.T))
    adjoint = rows.conj().T
    gram = adjoint @ rows if len(rows) >= rows.shape[1] else rows @ adjoint
    return np.maximum(np.linalg.eigvalsh(gram)[::-1][:count], 0.0)


def _correlation_threshold(noise: WhiteNoise, alpha: float) -> float:
    """Return the upper `alpha` quantile of the top eigenvalue of independent columns' correlations.

    Standardising takes a variance of 2/n (1/n if complex) from the columns' squared lengths, and
    a variance d in the population moves the edge by ``d sqrt(n/p)`` of itself. So the covariance's
    threshold is lowered by ``2 / sqrt(n p)`` of the edge. No top eigenvalue is under their mean, 1.
    """
    law = noise.null_laws(variance=1.0, k=0)
    shift = (2 if noise.field == "real" else 1) / math.sqrt(noise.n * noise.p)
    return max(float(law.thresholds(alpha) - shift * law.centres), 1.0)


def _covariance_threshold(rows: Numbers, noise: WhiteNoise, alpha: float) -> float:
    """Return the same for a covariance, whose population is then the columns' variances."""
    variances = squared_lengths(rows.T) / noise.n
    esd = spectrode(variances, noise.p / noise.n, tol=_ESD_TOLERANCE)
    centre, scale = centre_and_scale_of_esd(esd, noise.n, noise.field)
    return centre + scale * upper_quantile(alpha, noise.field)


def _count_on_whitened_rows(model: Model, noise: WhiteNoise, alpha: float) -> int:
    """Return the count of parallel analysis once the rows are made alike and independent."""
    if model.gaps is None:  # these few rows have the covariance of the whitened ones
        whitened = (model.eigenvectors * np.sqrt(model.eigenvalues)).T
    else:  # the spectrum was found with less noise in the fill
        whitened = model.scaling.whiten(model.noisy_rows(), centred=model.data.centred)
    eigenvalues = _correlation_eigenvalues(whitened, model.eigenvalues.size)
    threshold = _correlation_threshold(noise._replace(inflation=model.white_noise.inflation), alpha)
    return int(np.count_nonzero(eigenvalues > threshold))


def parallel_analysis(model: Model, alpha: float) -> ParallelAnalysis:
    """Count the eigenvalues that pass the threshold, at level `alpha`.

    Rows of unequal size, or autocorrelated ones, put eigenvalues of their own above it. So the
    count is at most that of the whitened rows, and at most the rank. The threshold that is returned
    is raised to the first eigenvalue that those reject.
    """
    noise = WhiteNoise(n=model.data.n, p=model.rows.shape[1], field=model.white_noise.field)
    if model.noise == "white":
        eigenvalues = model.eigenvalues
        threshold = _covariance_threshold(model.noisy_rows(), noise, alpha)
    else:
        if model.correlation_eigenvalues is None:
            eigenvalues = _correlation_eigenvalues(model.noisy_rows(), model.eigenvalues.size)
        else:
            eigenvalues = model.correlation_eigenvalues
        threshold = _correlation_threshold(noise, alpha)

    n_above = int(np.count_nonzero(eigenvalues > threshold))
    # A rank that was cut short is only a lower bound, so it does not raise the threshold.
    n_confirmed = n_above if model.reached_max_rank else min(n_above, model.rank)
    if n_confirmed and not model.scaling.rows_are_alike():
        n_confirmed = min(n_confirmed, _count_on_whitened_rows(model, noise, alpha))
    if n_confirmed < n_above:
        threshold = float(eigenvalues[n_confirmed])
    return ParallelAnalysis(eigenvalues, threshold, major=min(n_confirmed, model.rank))
