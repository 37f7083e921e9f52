"""Step 7: columns with far fewer values than the others, such as a stock that was listed late.

EM would regress their few values on all the other columns, and find a perfect hedge. Here each is
a Bayesian regression on the principal components of the long columns, with the prior that it is
like one of those. With F the components at unit variance, the model of a short column y is

    y = F b + e,    Var(e) = v,    b ~ N(s m, r v D / u),    v ~ s^2 u nu / chi-squared(nu),

where m and D are the mean and variance of the long columns' loadings at unit variance, and u and
nu match their unexplained variances. Given the column's scale s and the factor r, this is the
conjugate normal-inverse-gamma prior, and the posterior is in closed form. Those two are averaged on
a grid.
"""

from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from .columns import log_variance_noise
from .consistency import steps_to_sample, variance_scores
from .observations import effective_size

# The prior density of log s^2 for a column in units of its own. Three values fall below this share
# of their variance with just this chance, and only then are they believed.
_OTHER_UNITS = 1e-4
# The grid of log s^2, from the column's own mean square. It reaches past log(_OTHER_UNITS) = -9.2.
_LOG_SCALES = np.arange(-12.0, 12.1, 0.25)
# The grid of r, on which each step away from 1 is 4^1.5 = 8 times less likely. By trial.
_FACTORS = 4.0 ** np.arange(-1, 7)
_LOG_FACTOR_PRIOR = -1.5 * abs(np.log(_FACTORS))
# Shrinkage has made the long columns too alike, so two bounds keep the prior from being too sure.
_MOST_PRIOR_ROWS = 100.0  # about the most that nu can be; by trial
_LEAST_SPREAD = 0.05  # the least variance of log s^2; by trial


class Prior(NamedTuple):
    """What the long columns are like. Components are in descending order of their variance."""

    to_components: Floats  # a centred row times this gives the components
    long_loadings: Floats  # the covariances of the long columns with the components
    loading_mean: Floats  # m
    loading_variance: Floats  # D
    unexplained: float  # u
    dof: float  # nu
    residual_correlation: float  # of two new columns, by what the long ones fail to span
    log_scale_mean: float  # of log s^2, in the units of the data
    log_scale_variance: float


class Regression(NamedTuple):
    """The posterior means for one short column."""

    mean: float
    loadings: Floats  # b
    residual_variance: float  # v
    loading_uncertainty: float  # tr Var(b)


def prior_from(covariance: Floats, unit: Floats) -> Prior:
    """Describe columns that have this covariance, once they are divided by `unit`.

    Let their correlations be R = V diag(roots^2) V^T. Standardised column j has the loadings
    V[j] * roots, and the others leave u_j = 1 / inv(R)[j, j] of it unexplained. That residual has
    the loadings u_j V[j] / roots.
    """
    n_features = len(covariance)
    deviation = np.sqrt(covariance.diagonal())
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(deviation, deviation))
    roots = np.sqrt(np.maximum(eigenvalues[::-1], 1e-14))
    eigenvectors = eigenvectors[:, ::-1]
    loadings = eigenvectors * roots
    whitening = eigenvectors / roots
    unexplained = 1 / (whitening**2).sum(axis=1)

    # A long column is itself part of the components, and a new one is not: leave its residual out.
    shared_loadings = loadings - whitening * unexplained[:, None]
    loading_mean = shared_loadings.mean(axis=0)
    # The terms in 1 / n_features, here and below, imagine one more column that could be like any.
    # So few columns make a vague prior.
    loading_variance = shared_loadings.var(axis=0) + 1 / n_features**2

    # Two new columns should correlate as two long ones do on average. Their loadings give m.m of
    # that, and their residuals must give the rest. The cap of 0.5 is a round value.
    mean_correlation = (loadings.sum(axis=0) ** 2).sum() - n_features
    mean_correlation /= max(n_features * (n_features - 1), 1)
    residual_correlation = (mean_correlation - loading_mean @ loading_mean) / unexplained.mean()

    # The logarithm of chi-squared(nu) has a variance of about 2 / nu. Adding 2 gives v a mean.
    log_unexplained_variance = np.log(unexplained).var() + 2 / _MOST_PRIOR_ROWS + 1 / n_features
    log_scales = 2 * np.log(deviation * unit)
    return Prior(
        to_components=whitening / deviation[:, None],
        long_loadings=loadings * deviation[:, None],
        loading_mean=loading_mean,
        loading_variance=loading_variance,
        unexplained=float(unexplained.mean()),
        dof=2 + 2 / log_unexplained_variance,
        residual_correlation=float(np.clip(residual_correlation, 0.0, 0.5)),
        log_scale_mean=float(log_scales.mean()),
        log_scale_variance=float(log_scales.var()) + _LEAST_SPREAD + 1 / n_features,
    )


def _log_scale_prior(prior: Prior, log_scales: Floats) -> Floats:
    """Return the log density of log s^2: normal like the long columns', or flat in other units."""
    distances = log_scales - prior.log_scale_mean
    variance = prior.log_scale_variance
    normal_density = np.exp(-(distances**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    return np.log(normal_density + _OTHER_UNITS)


def _posterior(
    prior: Prior, components: Floats, y: Floats, *, dof: float, log_unit: float
) -> tuple[Floats, float, float]:
    """Return E b, E v and tr Var(b), from centred, weighted rows.

    Write b = s m + widths * c with widths = sqrt(D / u), so that c ~ N(0, r v I). Then y - s F m is
    a ridge regression on the design A = F * widths. Let A^T A have the eigenvalues lambda along
    `axes`. Given s and r, and along those axes,

        gains = 1 / (lambda + 1 / r),    projections = A^T (y - s F m),
        E c = gains * projections,       Var(c) = E v * gains,

        prior_sum = nu u s^2,
        posterior_sum = prior_sum + |y - s F m|^2 - sum(gains * projections^2),
        E v = posterior_sum / (nu + dof - 2),

    and the likelihood of s and r is proportional to

        prior_sum^(nu / 2) * posterior_sum^(-(nu + dof) / 2) * prod(gains / r)^(1 / 2).

    Var(b) is the mean of its values on the grid, without the scatter of E b over the grid.
    """
    # Components past the number of values are too weak to be learned, and keep their prior mean.
    n_learned = min(len(y), components.shape[1])
    widths = np.sqrt(prior.loading_variance[:n_learned] / prior.unexplained)
    design = components[:, :n_learned] * widths
    eigenvalues, axes = np.linalg.eigh(design.T @ design)
    prior_fit = components @ prior.loading_mean  # F m
    y_projection = y @ design @ axes
    prior_projection = prior_fit @ design @ axes

    gains = 1 / (np.maximum(eigenvalues, 0.0) + 1 / _FACTORS[:, None])  # indexed [r, axis]
    log_scales = np.log(max(float(y @ y) / dof, 1e-30)) + _LOG_SCALES
    scales = np.exp(log_scales / 2)
    projections = y_projection - scales[:, None] * prior_projection  # [s, axis]
    misfit = y @ y - 2 * scales * (y @ prior_fit) + scales**2 * (prior_fit @ prior_fit)
    prior_sum = prior.dof * prior.unexplained * scales**2
    posterior_sum = prior_sum + np.maximum(misfit - gains @ (projections**2).T, 0.0)  # [r, s]

    log_scale_prior = _log_scale_prior(prior, log_scales + 2 * log_unit)
    terms_in_s = log_scale_prior + prior.dof / 2 * np.log(prior_sum)
    terms_in_r = _LOG_FACTOR_PRIOR + np.log(gains / _FACTORS[:, None]).sum(axis=1) / 2
    log_posterior = terms_in_s - (prior.dof + dof) / 2 * np.log(posterior_sum)
    log_posterior += terms_in_r[:, None]
    probabilities = np.exp(log_posterior - log_posterior.max())  # [r, s]
    probabilities /= probabilities.sum()

    mean_scale = (probabilities @ scales).sum()
    mean_c = axes @ (gains * (probabilities @ projections)).sum(axis=0)
    loadings = mean_scale * prior.loading_mean
    loadings[:n_learned] += widths * mean_c
    variance_terms = probabilities * posterior_sum / (prior.dof + dof - 2)  # these sum to E v
    loading_uncertainty = variance_terms.sum(axis=1) @ gains @ (widths**2 @ axes**2)
    return loadings, float(variance_terms.sum()), float(loading_uncertainty)


def _move_to_sample(
    residuals: Floats, robust_weights: Floats, plain_weights: Floats, *, dof: float, centred: bool
) -> tuple[float, float]:
    """Apply step 5 to residuals. Return a shift of the mean, and a factor for the variance.

    The long columns' outliers need not be this one's, so the moments under the robust weights are
    compared with those under the plain ones, which sum to 1.
    """
    squares = residuals**2 + 1e-30
    mean_square = plain_weights @ squares
    ratio = np.atleast_1d(mean_square / (robust_weights @ squares))
    kurtosis = plain_weights @ (squares / mean_square) ** 2
    variance_step = steps_to_sample(variance_scores(ratio, log_variance_noise(kurtosis, dof)))

    mean = plain_weights @ residuals * centred
    mean_step = steps_to_sample(np.atleast_1d(mean**2 / mean_square * dof))
    return mean * mean_step[0], float((ratio**variance_step)[0])


def regress(
    prior: Prior,
    components: Floats,
    y: Floats,
    *,
    sample_weights: Floats,
    row_weights: Floats,
    centred: bool,
    unit: float,
    rows_per_sample: float,
) -> Regression:
    """Regress a short column on the components, over the rows where it has values.

    `row_weights` bring each row to the size of the long columns' covariance. `rows_per_sample` rows
    are as informative as one independent sample.
    """
    sample_weights = sample_weights / sample_weights.sum()
    n_effective = max(effective_size(sample_weights) / rows_per_sample, 2.0)  # a variance needs two
    dof = n_effective - centred
    weights = sample_weights * row_weights
    mean_y = weights @ y / weights.sum() * centred
    mean_components = weights @ components / weights.sum() * centred
    root_weights = np.sqrt(n_effective * weights)
    loadings, residual_variance, loading_uncertainty = _posterior(
        prior,
        (components - mean_components) * root_weights[:, None],
        (y - mean_y) * root_weights,
        dof=dof,
        log_unit=np.log(unit),
    )
    mean = mean_y - mean_components @ loadings

    residuals = y - mean - components @ loadings
    shift, factor = _move_to_sample(residuals, weights, sample_weights, dof=dof, centred=centred)
    return Regression(
        mean=float(mean + shift),
        loadings=loadings,
        residual_variance=residual_variance * factor,
        loading_uncertainty=loading_uncertainty,
    )
