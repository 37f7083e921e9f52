"""Estimate the mean of each count from a fit of low rank and from the count itself.

Real counts vary about such a fit by more than Poisson noise does, and unevenly: a gene is close to
the fit in most cells, and far above it in a few. So the true mean has a prior that is a mixture of
gamma laws about the fit. Each column's mixture is fitted by maximum likelihood.
"""

import numpy as np

from .._base.types import Floats

# Twice a gain in log-likelihood is a squared z-score, so this asks for two standard errors. Without
# it, chance would put some of the noise of Poisson counts back.
_MIN_GAIN = 2.0
_MIN_DISPERSION = 1e-8  # stands for 0; the log-likelihood then keeps six decimals
_BLOCK_ENTRIES = 1 << 15  # of the table that are worked on together; they stay in the cache

# These are heuristic.
_N_DISPERSIONS = 7  # beside 0; twice as many change the error by under 1%
_MIN_EXCESS = 0.1  # the least dispersion adds this share to the variance of a column's counts
_MAX_DISPERSION = 25.0  # a true mean whose deviation is five times the fit
_EM_STEPS = 50
_MAX_LEVERAGE = 0.9  # one minus it is a divisor


def _dispersions(means: Floats) -> Floats:
    """Return 0 and a geometric series of squared relative deviations, for each column.

    A dispersion phi adds ``phi sum(means^2)`` to the Poisson variance, ``sum(means)``.
    """
    least = _MIN_EXCESS * means.sum(axis=0) / (means**2).sum(axis=0)
    series = np.geomspace(np.minimum(least, 1.0), _MAX_DISPERSION, _N_DISPERSIONS)
    return np.vstack([np.zeros_like(least), series])


def _log_likelihoods(counts: Floats, means: Floats, shapes: Floats) -> Floats:
    """Return the negative binomial's log-probability, without the term in the counts alone."""
    from scipy.special import gammaln

    combinations = gammaln(counts + shapes) - gammaln(shapes)
    return combinations - shapes * np.log1p(means / shapes) - counts * np.log1p(shapes / means)


def _posterior_probabilities(log_likelihoods: Floats) -> Floats:
    """Return the probability that each entry has each dispersion, by empirical Bayes.

    The axes are those of dispersions, rows and columns. A column's mixing proportions come from EM:

        proportions[k] <- mean over i of proportions[k] likelihoods[k, i] / marginals[i].

    A column keeps the dispersion 0 unless its mixture is significantly more likely.
    """
    n_dispersions, n_samples, p = log_likelihoods.shape
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=0))
    likelihoods = np.maximum(likelihoods, 1e-100)  # no entry may be impossible
    proportions = np.full((n_dispersions, p), 1 / n_dispersions)
    for _ in range(_EM_STEPS):
        marginals = np.einsum("kij,kj->ij", likelihoods, proportions)
        proportions *= np.einsum("kij,ij->kj", likelihoods, 1 / marginals) / n_samples

    joint = likelihoods * proportions[:, None, :]
    marginals = joint.sum(axis=0)
    probabilities = joint / marginals
    is_poisson = np.log(marginals / likelihoods[0]).sum(axis=0) < _MIN_GAIN
    probabilities[0][:, is_poisson] = 1.0
    probabilities[1:, :, is_poisson] = 0.0
    return probabilities


def _block_means(counts: Floats, fitted: Floats, leverages: Floats, min_means: Floats) -> Floats:
    """Do the work of `posterior_means` for some of the columns."""
    missing = np.isnan(counts)
    counts = np.where(missing, 0.0, counts)
    leverages = np.where(missing, 0.0, np.minimum(leverages, _MAX_LEVERAGE))
    means = np.maximum((fitted - leverages * counts) / (1 - leverages), min_means)
    fit_dispersions = leverages / (1 - leverages) / means
    shapes = 1 / np.maximum(_dispersions(means)[:, None, :] + fit_dispersions, _MIN_DISPERSION)

    log_likelihoods = np.where(missing, 0.0, _log_likelihoods(counts, means, shapes))
    probabilities = _posterior_probabilities(log_likelihoods)
    count_weights = (probabilities * means / (means + shapes)).sum(axis=0)
    return np.where(missing, fitted, means + count_weights * (counts - means))


def posterior_means(
    counts: Floats, fitted: Floats, *, leverages: Floats, min_means: Floats
) -> Floats:
    """Return the expected true mean of each count. A count that is NaN keeps its fit.

    The fit holds the share h = `leverages` of the count itself. The prior must not, so its mean is

        m = (fitted - h counts) / (1 - h),    but at least `min_means`.

    Its variance is ``m^2 / shape = phi m^2 + m h / (1 - h)``: the overdispersion, and the error of
    m. The posterior mean is then

        m + (counts - m) m / (m + shape),

    averaged over the dispersion phi. At phi = 0 that is `fitted` again.
    """
    n_samples, p = counts.shape
    means = np.empty_like(fitted)
    width = max(_BLOCK_ENTRIES // n_samples, 1)
    for first in range(0, p, width):
        block = np.s_[:, first : first + width]
        means[block] = _block_means(
            counts[block], fitted[block], leverages[block], min_means[block]
        )
    return means
