"""Simulate weighted and correlated rows, and the excess loss of shrinkage on them."""

import warnings

import numpy as np
from scipy.linalg import toeplitz

import spectrode_fast as sf

from .rivals import draw, population


def excess(p, n, trials, decay=0.0, rho=0.0, estimate=False):
    """Return the excess Frobenius loss of our estimate, and of a guess at an effective n.

    Row weights are ``exp(-decay age / n)``, and neighbouring rows correlate by `rho`.
    """
    tau, correlation = population("clusters 1/3/10", p), toeplitz(rho ** np.arange(n))
    weights = np.exp(-decay * np.arange(n)[::-1] / n)
    root, total = np.linalg.cholesky(correlation), np.zeros(3)
    effective = weights.sum() ** 2 / (weights @ correlation**2 @ weights)
    options = {"autocorrelation": "estimate" if estimate else rho, "sample_weight": weights}
    for seed in range(trials):
        X = root @ draw("clusters 1/3/10", p, n, seed)
        values, vectors = np.linalg.eigh(np.cov(X.T, aweights=weights))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sf.AccuracyWarning)
            guess = sf.estimate_spectrum(values, max(effective, p + 1)).shrunk
        estimates = [vectors * shrunk @ vectors.T for shrunk in (guess, tau @ vectors**2)]
        estimates.insert(0, sf.shrink_covariance(X, **options))
        total += [np.sum((each - np.diag(tau)) ** 2) for each in estimates]
    return total[:2] / total[2] - 1


def _log(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.log(values) @ vectors.T


def _stein(first, second):
    ratio = np.linalg.solve(second, first)
    return ratio.trace() - np.linalg.slogdet(ratio)[1] - len(ratio)


# Each loss of an estimate, and the best eigenvalues, given the squared cosines and the truth.
LOSSES = {
    "frobenius": (lambda found, true: np.sum((found - true) ** 2), lambda k, t: t @ k),
    "stein": (_stein, lambda k, t: 1 / (1 / t @ k)),
    "symmetric_stein": (
        lambda found, true: _stein(found, true) + _stein(true, found),
        lambda k, t: np.sqrt((t @ k) / (1 / t @ k)),
    ),
    "log": (
        lambda found, true: np.sum((_log(found) - _log(true)) ** 2),
        lambda k, t: np.exp(np.log(t) @ k),
    ),
}


def over_oracle(loss, p, n, trials):
    """Return a mean loss, over that of the best estimate with the sample's eigenvectors."""
    (measure, best), tau, total = LOSSES[loss], population("clusters 1/3/10", p), np.zeros(2)
    for seed in range(trials):
        X = draw("clusters 1/3/10", p, n, seed)
        vectors = np.linalg.eigh(np.cov(X.T))[1]
        cosines, null = vectors**2, max(p - n + 1, 0)
        if null:  # no basis of the null space is singled out by the data
            cosines[:, :null] = cosines[:, :null].mean(axis=1, keepdims=True)
        estimates = sf.shrink_covariance(X, loss=loss), vectors * best(cosines, tau) @ vectors.T
        total += [measure(each, np.diag(tau)) for each in estimates]
    return total[0] / total[1]
