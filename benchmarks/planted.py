"""Plant components in noise, and see how often they are found and how well they are recovered."""

import numpy as np
from scipy.linalg import toeplitz

import spectrode_fast as sf

from .rivals import population

POPULATIONS = {
    "white": np.ones(100),
    "clusters": population("clusters 1/3/10", 100),
    "AR(0.5)": np.linalg.eigvalsh(toeplitz(0.5 ** np.arange(100))),
}


def planted(kind, n, p, random, strengths=(3, 6, 20)):
    """Return a signal, and that signal plus noise. Strengths are in units of sqrt(p/n)."""
    noise, units = random.standard_normal((n, p)), 1.0
    strengths = np.array(strengths, dtype=float) * np.sqrt(p / n)
    if kind == "correlated":
        noise, strengths = (
            noise @ np.linalg.cholesky(toeplitz(0.5 ** np.arange(p))).T,
            3 * strengths,
        )
    elif kind == "unequal":
        units = random.lognormal(size=p)
    left, right = (np.linalg.qr(random.standard_normal((k, strengths.size)))[0] for k in (n, p))
    signal = left * np.sqrt(n * strengths) @ right.T
    return signal * units, (signal + noise) * units


def best_error(signal, X):
    """Return the least squared error of any estimate with the singular vectors of X."""
    left, _, right = np.linalg.svd(X, full_matrices=False)
    return np.sum(signal**2) - np.sum(np.sum((left.T @ signal) * right, axis=1) ** 2)


def hits(count, kind, n, p, trials, strengths=(3, 6, 20)):
    """Return how often `count` gives the true rank."""
    random = np.random.default_rng(0)
    draws = (planted(kind, n, p, random, strengths)[1] for _ in range(trials))
    return np.mean([count(X) == len(strengths) for X in draws])


def error_ratio(clean, kind, n, p, trials):
    """Return the squared error of `clean`, over `best_error`. The mean is known to be zero."""
    random, total = np.random.default_rng(0), np.zeros(2)
    for _ in range(trials):
        signal, X = planted(kind, n, p, random)
        total += np.sum((clean(X) - signal) ** 2), best_error(signal, X)
    return total[0] / total[1]


def size_of_top_test(tau, n, field, trials):
    """Return how often the largest eigenvalue passes the 5% point of its law."""
    random, law = (
        np.random.default_rng(0),
        sf.largest_eigenvalue(sf.spectrode(tau, tau.size / n), n, field=field),
    )
    tops = []
    for _ in range(trials):
        X = random.standard_normal((n, tau.size))
        if field == "complex":
            X = (X + 1j * random.standard_normal(X.shape)) / 2**0.5
        X = X * np.sqrt(tau)
        tops.append(np.linalg.eigvalsh(X.conj().T @ X / n)[-1])
    return np.mean(law.sf(tops) < 0.05)


def powers(tau, n, null, alternative, trials):
    """Return the optimal statistic's size, its power, its predicted power, and the top's power."""
    esd, random, found = sf.spectrode(tau, tau.size / n), np.random.default_rng(0), []
    best = sf.optimal_lss(esd, null, alternative)
    for spike in np.repeat([null, alternative], trials):
        X = random.standard_normal((n, tau.size + 1)) * np.sqrt(np.append(tau, spike))
        found.append(np.linalg.eigvalsh(X.T @ X / n))
    whole = sf.spectrode(np.append(tau, null), (tau.size + 1) / n)
    mean = (tau.size + 1) * whole.expect(best.function) + sf.lss_mean(whole, best.function)
    limit = mean + 1.6449 * np.sqrt(sf.lss_cov(whole, [best.function])[0, 0])
    rates = (best.function(found).sum(axis=1) > limit).reshape(2, -1).mean(axis=1)
    tops = np.array(found)[:, -1].reshape(2, -1)
    return *rates, best.power(), np.mean(tops[1] > np.quantile(tops[0], 0.95))
