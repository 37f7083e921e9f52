"""The signal in a fitted model: its components, each shrunk for the least squared error."""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Numbers
from .._limit.esd import ESD
from .eigenpairs import squared_magnitudes
from .fitted_model import Model
from .harm import harmless_fractions, without_wild_entries
from .spikes import spike_estimate, spike_overlap, spike_threshold

_MAD_TO_DEVIATION = 1.4826  # one over the upper quartile of the normal law

# These are heuristic.
_POWERS = np.linspace(0, 1, 5)  # of a row's noise variance, to which its signal may be proportional
_NU = 4  # the degrees of freedom of a Student's t prior on a row's scores
_NOISY_MEAN = 4.0  # a ratio of variances; below it, the result keeps the columns' means exactly
# The columns share one noise level if the logs of their variances scatter by at most this multiple
# of what chance gives, or by at most this amount, which allows for signal too weak to be counted.
_MAX_SCATTER_OVER_CHANCE = 2.0
_MAX_SCATTER = 0.15
_OUTLYING = 5.0  # times that scatter, above the shared level
# The share of the columns that may lie above a shared level; more are a second level of noise. To
# keep a noisy column leaves its error as it was, and to erase a signal adds to it.
_MAX_OUTLYING_FRACTION = 0.2


class Spikes(NamedTuple):
    """The variance of each component's signal, and its squared cosine with the true loading."""

    strengths: Floats
    loading_overlaps: Floats


def spikes_of(model: Model, noise: ESD) -> Spikes:
    """Take each component for an additive spike. One inside the bulk is put at the threshold."""
    estimates = spike_estimate(noise, model.eigenvalues[: model.rank], model="additive")
    strengths = np.fmax(estimates, spike_threshold(noise, model="additive"))
    return Spikes(
        strengths=strengths,
        loading_overlaps=spike_overlap(noise, strengths, model="additive", side="features"),
    )


def white_shrinkage(
    eigenvalues: Floats, bulk_mean: Floats | float, gamma: Floats | float
) -> Floats:
    """Return the best factor for each singular value, in white noise (Gavish and Donoho, 2017).

    With ``y = eigenvalues / bulk_mean``, and the edges ``(1 +- sqrt(gamma))^2``, it is

        sqrt((y - 1 - gamma)^2 - 4 gamma) / y = sqrt((1 - upper_edge / y) (1 - lower_edge / y))

    above the bulk, and 0 otherwise.
    """
    inverse_y = bulk_mean / eigenvalues
    past_upper_edge = np.maximum(1 - inverse_y * (1 + np.sqrt(gamma)) ** 2, 0.0)
    past_lower_edge = np.maximum(1 - inverse_y * (1 - np.sqrt(gamma)) ** 2, 0.0)
    return np.sqrt(past_upper_edge * past_lower_edge)


def _shrinkage(model: Model) -> Floats:
    """Return the factor for each singular value of the scaled data.

    The best singular value is the true one times the cosines on both sides, so in any noise

        factor = sqrt(strength * loading_overlap * score_overlap / eigenvalue).
    """
    if model.noiseless:
        return np.ones(model.rank)
    eigenvalues = model.eigenvalues[: model.rank]
    if model.noise != "correlated":
        bulk_mean, gamma = model.white_bulk()
        return white_shrinkage(eigenvalues, bulk_mean, gamma)
    noise = model.noise_spectrum()
    strengths, loading_overlaps = spikes_of(model, noise)
    score_overlaps = spike_overlap(noise, strengths, model="additive", side="samples")
    return np.sqrt(strengths * loading_overlaps * score_overlaps / eigenvalues)


def _shrinkage_by_row(model: Model, scores: Numbers, factors: Floats) -> Floats:
    """Return Wiener's factor for each score: a noisy row is shrunk more than a quiet one.

    In units of its row's noise, a score has the variance ``signal + noise``, and the factor is

        1 - noise / (growth * (signal + noise)),    noise = (1 - factors) * eigenvalues,

    which gives `factors` again if the rows are alike. The signal may grow with the row's noise, as
    in Student's t, or not. So its variance is taken as the likeliest power of the noise's.
    """
    scaling = model.scaling
    # The scores were not filtered, so they have the whole variance of the autoregression.
    row_variances = scaling.row_variances[:, None] / (1 - scaling.autocorrelation**2)
    squares = squared_magnitudes(scores) / row_variances
    is_above_bulk = factors > 0
    noise = np.maximum(1 - factors, 1e-16) * model.eigenvalues[: model.rank]  # never 0
    mean_signal = np.maximum(squares.sum(axis=0) / model.data.n - noise, 0.0) * is_above_bulk

    def score_variances(power: float) -> Floats:
        relative = row_variances ** (power - 1)
        signal = mean_signal * relative / relative.mean()
        return signal + noise

    def gaussian_deviance(power: float) -> float:
        variances = score_variances(power)
        return float(np.sum(np.log(variances) + squares / variances))

    variances = score_variances(min(_POWERS, key=gaussian_deviance))
    # A row whose scores are all larger than that has a larger signal, as under a t prior. The
    # squared distance has the mean `rank`, and growth starts at twice that (heuristic).
    squared_distances = (squares / variances).sum(axis=1, keepdims=True)
    growth = np.maximum((_NU + squared_distances) / (_NU + 2 * model.rank), 1.0)
    return (1 - noise / (growth * variances)) * is_above_bulk


def _mean_to_keep(model: Model, residual: Numbers) -> Numbers:
    """Return the part of a residual's plain mean that its noisy rows do not explain.

    For row variances v, the plain mean has variance ``mean(v) / n_samples``. The weighted mean has
    only ``1 / sum(1 / v)``, but skewed data bias it. The residual's mean is their difference. Where
    the plain mean is much the noisier, that is shrunk by James and Stein's factor

        max(1 - variance_by_chance / mean_square, 0).
    """
    row_variances = model.scaling.row_variances
    mean = residual.mean(axis=0)
    plain_variance = row_variances.mean() / row_variances.size
    weighted_variance = 1 / (1 / row_variances).sum()
    if plain_variance < _NOISY_MEAN * weighted_variance:
        return mean
    variance_by_chance = plain_variance - weighted_variance
    mean_square = squared_magnitudes(mean / model.scaling.column_deviations).mean()
    factor = 1 - variance_by_chance / mean_square if mean_square > variance_by_chance else 0.0
    return mean * factor


def _own_signal_fractions(model: Model) -> Floats:
    """Return the share of each column's residual that is a signal of its own.

    Such a signal cannot be told from noise by the column alone. But where nearly all the columns
    agree on one noise level, it is taken as that of the rest too. An outlying column then keeps
    Wiener's share, ``1 - shared_variance / its_variance = 1 - exp(-excess)``.
    """
    log_variances = 2 * np.log(model.entry_noise.column_deviations)
    p = log_variances.size
    excess = log_variances - np.median(log_variances)
    scatter = _MAD_TO_DEVIATION * float(np.median(abs(excess)))
    # The log of a Gaussian sample's variance has the deviation sqrt(2 / degrees of freedom).
    scatter_by_chance = math.sqrt(2 / max(model.white_noise.n - model.rank, 1))
    is_outlying = excess > _OUTLYING * max(scatter, scatter_by_chance)
    columns_disagree = scatter > max(_MAX_SCATTER_OVER_CHANCE * scatter_by_chance, _MAX_SCATTER)
    if columns_disagree or is_outlying.sum() > max(_MAX_OUTLYING_FRACTION * p, 1):
        return np.zeros(p)
    return np.where(is_outlying, -np.expm1(-abs(excess)), 0.0)


def _signal_in_rows(model: Model) -> Numbers:
    """Return the signal in the model's own rows.

    With the loadings V, the columns' scales D, and the rows' weighted mean, it is

        (factors * scores) V^H D + mean,    scores = (rows - mean) D^-1 V.
    """
    rows = model.rows
    if model.reached_max_rank:  # what is left is not noise, or not only
        return rows
    scales = model.scaling.column_deviations
    rows_differ = not model.scaling.rows_are_alike()
    mean = model.weighted_mean(rows)
    about_mean = without_wild_entries(rows, model.scaling.row_variances) - mean
    loadings = model.loadings()
    scores = about_mean @ (loadings / scales[:, None])
    factors = _shrinkage(model)
    if rows_differ:
        factors = _shrinkage_by_row(model, scores, factors)
    scores *= factors
    signal = scores @ (loadings.conj().T * scales)
    if rows_differ:
        deviations = model.data.deviations()
        about_mean /= deviations
        signal /= deviations
        signal *= harmless_fractions(about_mean, signal)
        signal *= harmless_fractions(about_mean.T, signal.T).T
        signal *= deviations
    signal += mean

    if model.data.centred and rows_differ:
        signal += _mean_to_keep(model, rows - signal)
    if model.noise == "unequal" and not model.noiseless:
        own_fractions = _own_signal_fractions(model)
        if own_fractions.any():
            signal += own_fractions * (rows - signal)
    return signal


def _leverages(model: Model) -> Floats:
    """Return the share of each entry of the table that is in its own fit.

    With the unit scores U and the loadings V, a row has ``U^2 @ factors`` and a column has
    ``V^2 @ factors``. An entry has ``1 - (1 - its row's) (1 - its column's)``.
    """
    data = model.data
    factors = _shrinkage(model)
    scores = model.scaling.whiten(model.rows, centred=data.centred) @ model.loadings()
    squared_scores = squared_magnitudes(scores)
    by_row = squared_scores / squared_scores.sum(axis=0) @ factors
    by_column = np.zeros(data.kept.size)
    by_column[data.kept] = squared_magnitudes(model.loadings()) @ factors
    return 1 - np.outer(1 - by_row[data.row_index], 1 - by_column)


def signal_of(model: Model) -> Numbers:
    """Return the estimate of the whole table without its noise."""
    signal = model.data.restore(_signal_in_rows(model))
    if model.counts is None:
        return signal
    is_exact = model.noiseless or model.reached_max_rank
    return model.counts.restore(signal, None if is_exact else _leverages(model))
