"""A table's spectrum, split into components and noise, and what follows from that split."""

from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Numbers
from .._estimation.population import fit_spectrum
from .._limit.esd import ESD
from .._limit.spectrode import spectrode
from . import imputation
from .binary import Factors
from .eigenpairs import squared_magnitudes
from .poisson import Counts
from .prepared import Prepared
from .rank_tests import NullLaws, WhiteNoise, extrapolated_null_laws
from .scaling import Scaling

_MIN_RESIDUAL_FRACTION = 1e-6  # of a column's noise; it is a divisor, and a leverage may be 1


class Model(NamedTuple):
    """The spectrum of the scaled data, and how it is split into components and noise."""

    data: Prepared
    noise: str  # the kind that was stated
    rows: Numbers  # the data's, with the missing entries filled from the components
    entry_noise: Scaling  # the size of the noise in an observed entry, which a filled one lacks
    scaling: Scaling  # under which the eigenpairs were found
    eigenvalues: Floats  # positive, descending
    eigenvectors: Numbers
    white_noise: WhiteNoise  # its n and p are less what exact dependence has taken
    rank: int
    noiseless: bool = False  # the data have exactly low rank
    reached_max_rank: bool = False  # the count reached its limit
    correlation_eigenvalues: Floats | None = None  # of the plain correlation matrix, if at hand
    counts: Counts | None = None  # for noise="poisson"
    factors: Factors | None = None  # of yes/no items, if the rank was lowered to their number

    def null_laws(self) -> NullLaws:
        """Return the law of the next eigenvalue, for each rank."""
        if self.noise == "correlated":
            return extrapolated_null_laws(self.eigenvalues)
        return self.white_noise.fitted_null_laws(self.eigenvalues)

    def loadings(self) -> Numbers:
        """Return the components' eigenvectors."""
        return self.eigenvectors[:, : self.rank]

    def noisy_rows(self) -> Numbers:
        """Return the rows as they might have been with nothing missing."""
        if self.data.missing is None:
            return self.rows
        rows = imputation.with_noise(self.rows, self.data.missing, self.entry_noise)
        return rows - rows.mean(axis=0) if self.data.centred else rows

    def residual(self) -> Numbers:
        """Return ``rows - rows D^-1 V V^H D``, for the noisy rows, loadings V and scales D."""
        rows = self.noisy_rows()
        scales = self.scaling.column_deviations[:, None]
        loadings = self.loadings()
        return rows - rows @ (loadings / scales) @ (loadings * scales).conj().T

    def leverage(self) -> Floats:
        """Return the share of each column's direction that lies in the components."""
        return squared_magnitudes(self.loadings()).sum(axis=1)

    def noise_variances(self) -> Floats:
        """Return the variance of each kept column's noise, in its own units, over all rows.

        That is ``sum(residual^2) / ((n - rank) (1 - leverage))``.
        """
        if self.noiseless:
            return np.zeros(self.rows.shape[1])
        residual_fractions = np.maximum(1 - self.leverage(), _MIN_RESIDUAL_FRACTION)
        dof = max(self.white_noise.n - self.rank, 1) * residual_fractions
        return squared_magnitudes(self.residual()).sum(axis=0) / dof

    def explained(self, noise_variances: Floats) -> float:
        """Return the components' share of the variance: for unequal noise, its mean by column."""
        if self.rank == 0:
            return 0.0
        if self.noiseless:
            return 1.0
        variances = self.data.deviations() ** 2
        noise_fractions = (noise_variances / variances).clip(0, 1)
        column_weights = None if self.noise == "unequal" else variances
        return float(1 - np.average(noise_fractions, weights=column_weights))

    def white_bulk(self) -> tuple[float, float]:
        """Return the mean and the aspect ratio of the other eigenvalues, if the noise is white."""
        noise = self.white_noise
        k = min(self.rank, self.eigenvalues.size - 1)
        variance = noise.variance(self.eigenvalues[k:].sum(), k)
        return float(variance * (noise.n - k) / noise.n), float(noise.gamma(k))

    def noise_spectrum(self) -> ESD:
        """Return the limit spectrum of the eigenvalues that are left."""
        if self.noiseless:
            return spectrode([0.0], self.white_noise.p / self.white_noise.n)
        if self.noise != "correlated":
            mean, gamma = self.white_bulk()
            return spectrode([mean], gamma)
        n = self.white_noise.n - self.rank
        p = self.white_noise.p - self.rank
        bulk = self.eigenvalues[self.rank :]
        sample = np.append(np.zeros(p - bulk.size), bulk[::-1])
        fitted = fit_spectrum(sample, n, None, "frobenius", self.data.notes)
        return spectrode(fitted.population, p / n)
