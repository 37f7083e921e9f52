"""Fit components over noise: white, of unequal variances, or correlated."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._estimation.inverse import fit_spectrum
from .._input import checks
from .._input.checks import Floats, ModelWarning
from .._limit.esd import ESD
from .._limit.solve import spectrode
from . import edges
from .columns import Prepared

NOISES = ("unequal", "white", "correlated")
_EXACT = 0.8  # a rank below this share of the possible one is a signal without noise
_ROUNDS = 12  # of rescaling, for one rank
_MOST_LEVERAGE = 0.9  # past this a column is its own component, and its noise would sink to 0
_DISPERSION = 0.08  # the squared relative spread of a population that still passes for white
_STEEP = 2.6  # the scale of a correlated edge, over that of white noise of its height
_CROWD, _NEAR = 4, 15  # this many components, within this many scales of the edge
_FEW = 30  # eigenvalues; the top ten of fewer do not follow the law of an edge


class Model(NamedTuple):
    """The spectrum of the kept columns, each divided by its scale, and how it is split."""

    scales: Floats
    values: Floats  # positive, descending
    vectors: Floats
    n: int
    p: int  # like n, less what exact dependence has taken
    rank: int
    exact: bool  # there is no noise

    def edges(self, noise: str) -> edges.Edges:
        """Return the laws of the next eigenvalue."""
        if noise == "correlated":
            return edges.extrapolated_edges(self.values)
        return edges.white_edges(self.values, self.n, self.p)

    def leverage(self) -> Floats:
        """Return the share of each column's direction that lies in the components."""
        return (self.vectors[:, : self.rank] ** 2).sum(axis=1)

    def residual_variances(self) -> Floats:
        """Return each scaled column's noise variance, corrected for its leverage."""
        k, free = self.rank, np.maximum(1 - self.leverage(), 1e-6)
        return self.vectors[:, k:] ** 2 @ self.values[k:] * self.n / max(self.n - k, 1) / free

    def explained(self, noise: str) -> float:
        """Return the components' share of the variance: for unequal noise, its mean by column."""
        if self.exact or self.rank == 0:
            return float(self.rank > 0)
        variances = self.vectors**2 @ self.values
        shares = (self.residual_variances() / variances).clip(0, 1)
        return float(1 - np.average(shares, weights=None if noise == "unequal" else variances))

    def noise(self, kind: str, notes: list[Warning]) -> ESD:
        """Return the limit spectrum of the eigenvalues that are left."""
        n, p, rest = self.n - self.rank, self.p - self.rank, self.values[self.rank :]
        if self.exact:
            return spectrode([0.0], self.p / self.n)
        if kind != "correlated":
            return spectrode([rest.sum() / p], p / n)
        sample = np.append(np.zeros(p - rest.size), rest[::-1])
        return spectrode(fit_spectrum(sample, n, None, "frobenius", notes).population, p / n)


def _scaled(data: Prepared, scales: Floats) -> Model:
    (values, vectors), n, p = data.spectrum(scales), data.n, scales.size
    if values.size <= _EXACT * min(n, p) or (p == 1 and np.count_nonzero(data.rows.any(0)) > 1):
        return Model(scales, values, vectors, n, p, values.size, True)
    n, p = (n, values.size) if p <= n else (values.size, p)
    return Model(scales, values, vectors, n, p, 0, False)


def _rescaled(data: Prepared, model: Model, rank: int) -> Model:
    """Divide each column by the deviation that `rank` components leave, until that settles."""
    for _ in range(_ROUNDS):
        model = model._replace(rank=rank)
        least = np.where(model.leverage() > _MOST_LEVERAGE, 1.0, 1e-14)
        variances = np.maximum(model.residual_variances(), least)
        if abs(np.log(variances)).max() < 0.1 * min(math.sqrt(model.p / model.n), 1.0):
            break
        new = _scaled(data, model.scales * np.sqrt(variances))
        if new.values.size < model.values.size:  # a column is explained to its last digits
            break
        model = new
    return model._replace(rank=rank)


def _count_unequal(data: Prepared, model: Model, alpha: float, most: int) -> Model:
    """Alternate between testing and rescaling.

    A residual holds the signal that is not yet found, so the scaled noise is at most 1 in every
    column. Whatever passes the threshold for that is real, and all of it is taken at once.
    """
    while model.rank < most:
        passed = model.edges("white").pvalues(model.values[model.rank : most], model.rank) < alpha
        if not passed.any():
            break
        model = _rescaled(data, model, model.rank + int(passed.sum()))
    return model


def _misfit(model: Model, noise: str) -> bool:
    """Say whether the eigenvalues that are left are plainly not those of the stated noise."""
    k, values, found = model.rank, model.values, model.edges(noise)
    if noise == "correlated":
        white = model.edges("white")
        slope = found.scales[k] / found.centres[k] / (white.scales[k] / white.centres[k])
        return bool(slope > (_STEEP if k and values[k - 1] < 2 * values[k] else 2 * _STEEP))
    if k >= _CROWD and values[k - _CROWD] < found.centres[k] + _NEAR * found.scales[k]:
        return True  # the components run down into the noise with no gap
    n, p, rest = model.n - k, model.p - k, values[k:] / values[k:].sum()
    return bool(p * (rest @ rest) - 1 - p / n > _DISPERSION * max(1, p / n) + 12 / n)


def fit(data: Prepared, noise: Any, alpha: float, most: Any, rank: Any) -> Model:
    """Count up to `most` components, unless their `rank` is given. Warnings go to the data's."""
    noise, scales = checks.choice("noise", noise, NOISES), np.ones(np.count_nonzero(data.kept))
    if noise == "unequal":
        scales = data.deviations()
    model = _scaled(data, scales)
    size, fewest = model.values.size, edges.FEWEST_FOR_AN_EDGE if noise == "correlated" else 2
    most = size // 2 if most is None else checks.whole_number("max_rank", most, 1)
    rank = None if rank is None else checks.whole_number("rank", rank, 0)
    if model.exact:
        message = f"X has rank {size} exactly, and so no noise; or else its rows or columns repeat"
        data.notes.append(ModelWarning(message))
        return model._replace(rank=size if rank is None else min(rank, size))
    if size < fewest:
        raise ValueError(f"X has rank {size}, and {noise} noise needs at least {fewest} to show")
    if rank is not None:
        if rank >= size:
            raise ValueError(f"rank must leave some noise, so be below {size}, got {rank}")
        return _rescaled(data, model, rank) if noise == "unequal" else model._replace(rank=rank)
    most = min(most, model.edges(noise).centres.size - 1)
    if noise == "unequal":
        model = _count_unequal(data, model, alpha, most)
    else:
        found = edges.count(model.values, model.edges(noise), alpha, most, noise == "correlated")
        model = model._replace(rank=found)
    data.notes.extend(_doubts(data, model, noise, most))
    return model


def _doubts(data: Prepared, model: Model, noise: str, most: int) -> list[Warning]:
    smooth, found = "A spectrum that decays smoothly has no true rank", []
    lost = min(data.n, model.scales.size) - model.values.size
    if lost > 1:
        found.append(
            f"X has {lost} exact dependences among its rows or columns, which were left out"
        )
    if model.rank == most:
        found.append(f"the count reached max_rank = {most}, so there may be more. {smooth}")
    elif noise == "correlated" and model.rank and model.values.size < _FEW:
        found.append(f"under {_FEW} eigenvalues hardly show where correlated noise ends")
    elif _misfit(model, noise):
        other = {"white": "unequal", "unequal": "correlated"}.get(noise)
        found.append(
            f"what is left after {model.rank} components does not look like {noise} noise, so the "
            f"count is doubtful. {smooth}" + (f"; or try noise={other!r}" if other else "")
        )
    return [ModelWarning(message) for message in found]
