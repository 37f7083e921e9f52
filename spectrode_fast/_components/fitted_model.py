"""A table's spectrum, split into components and noise, and what follows from that split."""

from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Numbers
from .._estimation.population import fit_spectrum
from .._limit.esd import ESD
from .._limit.spectrode import spectrode
from .._sample.diagnosis import squared_lengths
from .binary import Factors
from .blocks import row_blocks
from .eigenpairs import squared_magnitudes
from .harm import harmless_fractions, typical_row_variances, without_wild_entries
from .imputation import Gaps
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
    gaps: Gaps | None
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
        if self.gaps is None:
            return self.rows
        rows = self.rows.copy()
        row_variances = typical_row_variances(self.rows, self.entry_noise)
        noise = self.gaps.noise(self.entry_noise.column_deviations, row_variances)
        rows[self.gaps.rows, self.gaps.columns] += noise
        if self.data.centred:
            rows -= rows.mean(axis=0)
        return rows

    def weighted_mean(self, rows: Numbers) -> Numbers:
        """Return the mean about which the components were found."""
        row_weights = 1 / self.scaling.row_variances
        return self.data.centred * (row_weights @ rows) / row_weights.sum()

    def residual_sums_of_squares(self) -> Floats:
        """Return each column's sum of squares in ``rows - rows D^-1 V V^H D``, about its mean.

        Those are the noisy rows, the loadings V and the scales D. Wild entries are not projected.
        """
        rows = self.noisy_rows()
        tamed = without_wild_entries(rows, self.scaling.row_variances)
        mean = self.weighted_mean(tamed)
        deviations = self.data.deviations()
        scales = (self.scaling.column_deviations / deviations)[:, None]
        to_scores = self.loadings() / scales
        from_scores = (self.loadings() * scales).conj().T
        sums = np.zeros(rows.shape[1], rows.dtype)
        sums_of_squares = np.zeros(rows.shape[1])
        for block in row_blocks(rows):
            standardised = (tamed[block] - mean) / deviations
            fits = standardised @ to_scores @ from_scores
            if not self.scaling.rows_are_alike():
                fits *= harmless_fractions(standardised, fits)
            residual = rows[block] - fits * deviations
            residual -= mean
            sums += residual.sum(axis=0)
            sums_of_squares += squared_lengths(residual.T)
        return sums_of_squares - self.data.centred * squared_magnitudes(sums) / len(rows)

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
        variances = self.residual_sums_of_squares() / dof
        if self.scaling.rows_are_alike():
            return variances
        # The components were fitted to other rows than these, and may fit a column badly.
        return np.minimum(variances, self.data.deviations() ** 2)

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
