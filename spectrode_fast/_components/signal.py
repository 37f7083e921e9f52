"""The signal in a fitted model: its components, each shrunk for the least squared error."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._limit.esd import ESD
from .model import Model
from .scaling import squares_of
from .spikes import spike_estimate, spike_overlap, spike_threshold

_POWERS = np.linspace(0, 1, 5)  # of a row's noise variance, to which its signal may be proportional
_NU = 4  # degrees of freedom
_NOISY_MEAN = 4.0  # a ratio of variances; below it, the result keeps the columns' means exactly
_MAD_TO_DEVIATION = 1.4826
# The columns share one noise level if the logs of their variances scatter by at most this many
# times what chance gives, or by this much. The second allows for signal that was too weak to count.
_AGREEMENT, _SLACK = 2.0, 0.15
_ODD = 5.0  # times that scatter, above the shared level
# The share of the columns that may stand apart from a shared level; more are a second level of
# noise. To keep a noisy column leaves its error as it was, and to erase a signal adds to it.
_MOST_ODD = 0.2


def spikes_of(model: Model, noise: ESD) -> tuple[Floats, Floats, Floats]:
    """Return each component's strength, and the overlaps of its loadings and of its scores."""
    strengths = np.fmax(
        spike_estimate(noise, model.values[: model.rank], model="additive"),
        spike_threshold(noise, model="additive"),
    )
    features = spike_overlap(noise, strengths, model="additive", side="features")
    samples = spike_overlap(noise, strengths, model="additive", side="samples")
    return strengths, features, samples


def white_shrinkage(values: Floats, mean: Any, gamma: Any) -> Floats:
    """Return the best factor for each singular value, in white noise (Gavish and Donoho, 2017).

    With ``y = values / mean`` it is ``sqrt((y - 1 - gamma)^2 - 4 gamma) / y``, and 0 in the bulk.
    """
    inverse = mean / values
    above = np.maximum(1 - inverse * (1 + np.sqrt(gamma)) ** 2, 0.0)
    return np.sqrt(above * np.maximum(1 - inverse * (1 - np.sqrt(gamma)) ** 2, 0.0))


def _shrinkage(model: Model) -> Floats:
    """Return the factor for each singular value of the scaled data."""
    top = model.values[: model.rank]
    if model.exact:
        return np.ones(model.rank)
    if model.noise != "correlated":
        return white_shrinkage(top, *model.bulk())
    strengths, features, samples = spikes_of(model, model.noise_spectrum())
    return np.sqrt(strengths * features * samples / top)


def _shrinkage_by_row(model: Model, scores: NDArray[Any], factors: Floats) -> Floats:
    """Return Wiener's factor for each score: a noisy row is shrunk more than a quiet one.

    How much more depends on whether the signal grows with the noise, as in Student's t, or not.
    So its variance is taken as a power of the noise's, and the likeliest power is used.
    """
    scaling = model.scaling
    row_variances = scaling.row_variances[:, None] / (1 - scaling.autocorrelation**2)
    squares = squares_of(scores) / row_variances
    noise = np.maximum(1 - factors, 1e-16) * model.values[: model.rank]
    mean_signal = np.maximum(squares.sum(axis=0) / model.data.n - noise, 0.0) * (factors > 0)

    def signal(power: float) -> Floats:
        relative = row_variances ** (power - 1)
        return mean_signal * relative / relative.mean()

    def deviance(power: float) -> float:
        total = signal(power) + noise
        return float(np.sum(np.log(total) + squares / total))

    prior = signal(min(_POWERS, key=deviance))
    # A row whose scores are all larger than that has a larger signal, as under a prior of t(nu).
    surprise = (squares / (prior + noise)).sum(axis=1, keepdims=True)
    growth = np.maximum((_NU + surprise) / (_NU + 2 * model.rank), 1.0)
    return (1 - noise / (growth * (prior + noise))) * (factors > 0)


def _mean_to_keep(model: Model, residual: NDArray[Any]) -> NDArray[Any]:
    """Return the part of a residual's plain mean that its noisy rows do not explain.

    The plain mean has variance ``mean(v) / n``, and the weighted one ``1 / sum(1 / v)``, but skewed
    data bias that. Where the plain mean is much the noisier, this is James and Stein's compromise.
    """
    variances = model.scaling.row_variances
    mean = residual.mean(axis=0)
    plain = variances.mean() / variances.size
    weighted = 1 / (1 / variances).sum()
    if plain < _NOISY_MEAN * weighted:
        return mean
    chance = plain - weighted
    seen = squares_of(mean / model.scaling.columns).mean()
    return mean * (1 - chance / seen if seen > chance else 0.0)


def _own_signal(model: Model) -> Floats:
    """Return the share of each column's residual that is a signal of its own.

    Such a signal cannot be told from noise by the column alone. But where nearly all the columns
    agree on one noise level, it is taken as that of the rest too, and their excess is kept.
    """
    logs = 2 * np.log(model.gap_noise.columns)
    excess = logs - np.median(logs)
    chance = math.sqrt(2 / max(model.law.n - model.rank, 1))
    scatter = _MAD_TO_DEVIATION * float(np.median(abs(excess)))
    odd = excess > _ODD * max(scatter, chance)
    if scatter > max(_AGREEMENT * chance, _SLACK) or odd.sum() > max(_MOST_ODD * odd.size, 1):
        return np.zeros(odd.size)
    return np.where(odd, -np.expm1(-abs(excess)), 0.0)


def _scaled_signal(model: Model) -> NDArray[Any]:
    """Return the signal in the model's own rows."""
    rows, scales = model.rows, model.scaling.columns
    if model.cut_short:  # what is left is not noise, or not only
        return rows
    weights = 1 / model.scaling.row_variances
    mean = model.data.centred * (weights @ rows) / weights.sum()
    loadings = model.vectors[:, : model.rank]
    scores = (rows - mean) @ (loadings / scales[:, None])
    factors = _shrinkage(model)
    if not model.scaling.rows_are_alike():
        factors = _shrinkage_by_row(model, scores, factors)
    scores *= factors
    signal = scores @ (loadings.conj().T * scales) + mean
    if model.data.centred and not model.scaling.rows_are_alike():
        signal += _mean_to_keep(model, rows - signal)
    if model.noise == "unequal" and not model.exact and (own := _own_signal(model)).any():
        signal += own * (rows - signal)
    return signal


def signal_of(model: Model) -> NDArray[Any]:
    """Return the estimate of the whole table without its noise."""
    signal = model.data.whole(_scaled_signal(model))
    if model.counts is None:
        return signal
    free_shares = np.ones(signal.shape[1])
    free_shares[model.data.kept] = (1 - model.leverage()) * (1 - model.rank / model.data.n)
    return model.counts.restored(signal, np.maximum(free_shares, 1e-6))
