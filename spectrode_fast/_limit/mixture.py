"""The checked numbers of a `PSD`, and what the package computes from them alone."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._base.precision import EPS
from .._base.types import Floats


class Mixture(NamedTuple):
    """Atoms and uniform components. Its arrays are never changed, and may be shared."""

    atoms: Floats  # ascending and distinct; the first may be 0
    weights: Floats
    boxes: Floats  # the uniform components, as rows of (a, b, weight); all the weights sum to 1
    # The weight at 0 and the rest, before they were normalised: their ratio is then exact.
    totals: tuple[float, float]

    def positive_atoms(self) -> tuple[Floats, Floats]:
        """Return the positive atoms and their weights."""
        at_zero, _ = self.totals
        if at_zero > 0:
            return self.atoms[1:], self.weights[1:]
        return self.atoms, self.weights

    def zero_mass(self) -> float:
        """Return the mass at zero."""
        at_zero, positive = self.totals
        return at_zero / (at_zero + positive)

    def positive_mass(self) -> float:
        """Return the mass away from zero, to full relative accuracy."""
        at_zero, positive = self.totals
        return positive / (at_zero + positive)

    def exact_positive_mass(self) -> Fraction | int:
        """Return the mass away from zero, with no rounding."""
        at_zero, positive = self.totals
        if at_zero == 0:
            return 1
        return Fraction(positive) / (Fraction(positive) + Fraction(at_zero))

    def excess(self, gamma: float) -> float:
        """Return ``gamma * (mass away from zero) - 1``: the population's rank over n, less 1.

        Above 0, the sample has more zero eigenvalues than the population. At 0, the support reaches
        down to 0, where the density is infinite.
        """
        at_zero, _ = self.totals
        if at_zero == 0:
            return gamma - 1.0
        excess = float(Fraction(gamma) * self.exact_positive_mass() - 1)
        # With rank n, gamma = p/n has been rounded, and what is left is no real gap.
        return excess if abs(excess) > 2 * EPS else 0.0

    def mean(self) -> float:
        """Return the mean."""
        a, b, weight = self.boxes.T
        return float(self.weights @ self.atoms + weight @ (a / 2 + b / 2))

    def mean_and_std(self) -> tuple[float, float]:
        """Return the mean and the standard deviation."""
        mean = self.mean()
        if mean == 0:
            return 0.0, 0.0
        # A uniform component adds its middle's deviation, and its own variance (b - a)^2 / 12.
        a, b, weight = self.boxes.T
        deviations = np.concatenate(
            [
                np.sqrt(self.weights) * (self.atoms - mean),
                np.sqrt(weight) * (a / 2 + b / 2 - mean),
                np.sqrt(weight / 12) * (b - a),
            ]
        )
        # In units of the mean, so that the squares neither overflow nor underflow.
        return mean, mean * float(np.linalg.norm(deviations / mean))

    def cdf(self, t: Floats) -> Floats:
        """Return the mass at or below each t."""
        below = np.concatenate([[0.0], np.cumsum(self.weights)])
        total = below[np.searchsorted(self.atoms, t, side="right")]
        for a, b, weight in self.boxes:
            total += weight * np.clip((t - a) / (b - a), 0, 1)
        return np.minimum(total, 1.0)

    def ppf(self, q: Floats) -> Floats:
        """Invert the CDF, which is linear between the atoms and the ends of the components."""
        knots = np.union1d(self.atoms, self.boxes[:, :2])
        at_knots = self.cdf(knots)
        jumps = np.zeros(knots.size)
        jumps[np.searchsorted(knots, self.atoms)] = self.weights
        # The CDF just below each knot and at it, kept ascending in spite of rounding.
        levels = np.column_stack([at_knots - jumps, at_knots]).ravel()
        levels = np.maximum.accumulate(levels)
        return np.interp(q, levels, knots.repeat(2))
