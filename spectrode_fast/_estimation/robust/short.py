"""Columns with far fewer values than the others, such as a stock that was listed late.

EM would regress their few values on all the other columns, and find a perfect hedge. Here each is
a Bayesian regression on the principal components of the long columns, with the prior that it is
like one of those. With F the components at unit variance, the model of a short column y is

    y = F b + e,    Var(e) = v,    b ~ N(s m, r v D / u),    v ~ s^2 u nu / chi-squared(nu),

where m and D are the mean and variance of the long columns' loadings at unit variance, and u and
nu match their unexplained variances. Given the column's scale s and the factor r, the posterior is
in closed form. Those two are averaged on a grid.
"""

from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from .columns import log_variance_noise
from .consistency import share_moved, variance_scores

# The prior density of log s^2 for a column in units of its own. Three values fall below this share
# of their variance with just this chance, and only then are they believed.
_OTHER_UNITS = 1e-4
_LOG_SCALES = np.arange(-12.0, 12.1, 0.25)  # log s^2, from the column's own mean square
_FACTORS = 4.0 ** np.arange(-1, 7)  # r
_LOG_FACTOR_PRIOR = -1.5 * abs(np.log(_FACTORS))  # each step away from 1 is 8 times less likely
_MOST_PRIOR_ROWS = 100.0  # about the most that nu can be, however alike the long columns are
_LEAST_SPREAD = 0.05  # of the log variances: shrinkage has made the long columns too alike


class Prior(NamedTuple):
    """What the long columns are like. Components are in descending order of their variance."""

    to_components: Floats  # a centred row times this gives the components
    loadings: Floats  # their covariances with the long columns
    mean: Floats  # m
    variance: Floats  # D
    unexplained: float  # u
    prior_rows: float  # nu
    residual_correlation: float  # of two new columns, by what the long ones fail to span
    log_variance: float  # the mean of log s^2, in the units of the data
    spread: float  # and its variance


class Regression(NamedTuple):
    """The posterior means for one short column."""

    mean: float
    loadings: Floats
    residual_variance: float
    doubt: float  # the posterior variance of the loadings, summed


def prior_from(covariance: Floats, unit: Floats) -> Prior:
    """Describe columns that have this covariance, once they are divided by `unit`."""
    n_features = len(covariance)
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    roots = np.sqrt(np.maximum(values[::-1], 1e-14))
    vectors = vectors[:, ::-1]
    unexplained = 1 / ((vectors / roots) ** 2).sum(axis=1)
    # A long column is itself part of the components, and a new one is not: leave its own part out.
    shared = vectors * roots - vectors / roots * unexplained[:, None]
    mean = shared.mean(axis=0)
    # One more column is imagined, which could be like any: few columns make a vague prior.
    variance = shared.var(axis=0) + 1 / n_features**2
    mean_correlation = ((vectors * roots).sum(axis=0) ** 2).sum() - n_features
    mean_correlation /= max(n_features * (n_features - 1), 1)
    left_over = (mean_correlation - mean @ mean) / unexplained.mean()
    logs = 2 * np.log(scale * unit)
    return Prior(
        to_components=vectors / roots / scale[:, None],
        loadings=vectors * roots * scale[:, None],
        mean=mean,
        variance=variance,
        unexplained=float(unexplained.mean()),
        prior_rows=2 + 2 / (np.log(unexplained).var() + 2 / _MOST_PRIOR_ROWS + 1 / n_features),
        residual_correlation=float(np.clip(left_over, 0.0, 0.5)),
        log_variance=float(logs.mean()),
        spread=float(logs.var()) + _LEAST_SPREAD + 1 / n_features,
    )


def _posterior(
    prior: Prior, components: Floats, y: Floats, freedom: float, log_unit: float
) -> tuple[Floats, float, float]:
    """Return the means of b and v, and the summed variance of b, from centred, weighted rows."""
    # Components past the number of values are too weak to be learned, and keep their prior.
    n_learned = min(len(y), components.shape[1])
    widths = np.sqrt(prior.variance[:n_learned] / prior.unexplained)
    design = components[:, :n_learned] * widths
    strengths, axes = np.linalg.eigh(design.T @ design)
    expected = components @ prior.mean
    along_y = y @ design @ axes
    along_expected = expected @ design @ axes

    # The grid has a row for each r and a column for each s.
    gains = 1 / (np.maximum(strengths, 0.0) + 1 / _FACTORS[:, None])
    log_scales = np.log(max(float(y @ y) / freedom, 1e-30)) + _LOG_SCALES
    scales = np.exp(log_scales / 2)
    errors = along_y - scales[:, None] * along_expected
    misfit = y @ y - 2 * scales * (y @ expected) + scales**2 * (expected @ expected)
    prior_sum = prior.prior_rows * prior.unexplained * scales**2
    sums = prior_sum + np.maximum(misfit - gains @ (errors**2).T, 0.0)
    away = log_scales + 2 * log_unit - prior.log_variance
    alike = np.exp(-(away**2) / (2 * prior.spread)) / np.sqrt(2 * np.pi * prior.spread)
    log_chances = np.log(alike + _OTHER_UNITS) + prior.prior_rows / 2 * np.log(prior_sum)
    log_chances = log_chances - (prior.prior_rows + freedom) / 2 * np.log(sums)
    log_chances += (_LOG_FACTOR_PRIOR + np.log(gains / _FACTORS[:, None]).sum(axis=1) / 2)[:, None]
    chances = np.exp(log_chances - log_chances.max())
    chances /= chances.sum()

    variances = chances * sums / (prior.prior_rows + freedom - 2)
    loadings = (chances @ scales).sum() * prior.mean
    loadings[:n_learned] += widths * (axes @ (gains * (chances @ errors)).sum(axis=0))
    doubt = variances.sum(axis=1) @ gains @ (widths**2 @ axes**2)
    return loadings, float(variances.sum()), float(doubt)


def regress(
    prior: Prior,
    components: Floats,
    y: Floats,
    *,
    shares: Floats,
    row_weights: Floats,
    counted: Floats,
    centred: bool,
    unit: float,
    rows_per_sample: float,
) -> Regression:
    """Regress a short column on the components, over the rows where it has values.

    `row_weights` bring each row to the size of the long columns' covariance, and `counted` is the
    part that each has in the sample. `rows_per_sample` rows are worth one independent sample.
    """
    shares = shares / shares.sum()
    n_effective = max(1 / float(shares @ shares) / rows_per_sample, 2.0)
    freedom = n_effective - centred
    weights = shares * row_weights
    mean_y = weights @ y / weights.sum() * centred
    mean_components = weights @ components / weights.sum() * centred
    roots = np.sqrt(n_effective * weights)
    loadings, variance, doubt = _posterior(
        prior,
        (components - mean_components) * roots[:, None],
        (y - mean_y) * roots,
        freedom,
        np.log(unit),
    )
    mean = mean_y - mean_components @ loadings

    # The long columns' outliers need not be this one's: check against the unweighted residuals.
    residuals = y - mean - components @ loadings
    counted = shares * (counted + 1e-12)
    counted /= counted.sum()
    squares = residuals**2 + 1e-30
    second = counted @ squares
    shift = counted @ residuals * centred
    ratio = np.atleast_1d(second / (weights @ squares))
    noise = log_variance_noise(counted @ (squares / second) ** 2, freedom)
    variance *= float((ratio ** share_moved(variance_scores(ratio, noise)))[0])
    mean += shift * share_moved(np.atleast_1d(shift**2 / second * freedom))[0]
    return Regression(float(mean), loadings, variance, doubt)
