"""Plant components in noise, and see how often they are found and how well they are recovered."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.special import expit, ndtr

import spectrode_fast as sf

from .rivals import population

POPULATIONS = {
    "white": np.ones(100),
    "clusters": population("clusters 1/3/10", 100),
    "AR(0.5)": np.linalg.eigvalsh(toeplitz(0.5 ** np.arange(100))),
}
ROW_SPECTRA = {  # for 200 rows
    "halflife 60": 0.5 ** (np.arange(200) / 60),
    "AR(0.5)": np.linalg.eigvalsh(toeplitz(0.5 ** np.arange(200))),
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


def autoregression(innovations, rho=0.5):
    return lfilter([1], [1, -rho], innovations, axis=0)


def lognormal_rows(X, random, spread=0.5):
    return X * random.lognormal(sigma=spread, size=(len(X), 1))


def t_rows(X, random):
    return X / np.sqrt(random.chisquare(5, (len(X), 1)) / 5)


def scattered_gaps(X, random):
    return np.where(random.random(X.shape) < 0.1, np.nan, X)


def late_starts(X, random):
    """Let a fifth of the columns begin late, as series and listed stocks do."""
    starts = random.integers(0, 0.7 * len(X), X.shape[1]) * (random.random(X.shape[1]) < 0.2)
    return np.where(np.arange(len(X))[:, None] < starts, np.nan, X)


# Each turns white noise into another kind.
HARD_NOISES = {
    "lognormal rows": lognormal_rows,
    "t(5) rows": t_rows,
    "AR(0.5) rows": lambda X, random: autoregression(X),
    "AR(0.5) of t(5) rows": lambda X, random: autoregression(t_rows(X, random)),
    "10% missing": scattered_gaps,
    "late starts": late_starts,
}


def real_noises(table):
    """Return two ways to draw noise from what five components leave of a real table."""
    table = table[:, np.nanstd(table, axis=0) > 0]
    standard = np.nan_to_num((table - np.nanmean(table, axis=0)) / np.nanstd(table, axis=0))
    left, singular, right = np.linalg.svd(standard, full_matrices=False)
    rest = left[:, 5:] * singular[5:] @ right[5:]
    return {
        "random signs": lambda random: rest * random.choice([-1, 1], rest.shape),
        "permuted": lambda random: random.permuted(rest, axis=0),
    }


def rates_in(draw, trials):
    """Return how often the default finds rank 0 in noise, and 3 with three components added.

    Those have 3, 4 and 6 times the least strength that can be detected in white noise.
    """
    random = np.random.default_rng(0)
    found = []
    for _ in range(trials):
        noise = draw(random)
        signal = planted("white", *noise.shape, random, (3, 4, 6))[0] * np.nanstd(noise, axis=0)
        found.append([sf.count_components(X).rank for X in (noise, noise + signal)])
    return np.mean(np.equal(found, [0, 3]), axis=0)


def yes_no_items(kind, n, p, count, rate, random):
    """Return the chance of each yes, and the answers, for items that depend on `count` factors.

    In "groups" each item has one factor. Otherwise it has all, with normal loadings.
    """
    loadings = random.standard_normal((count, p))
    if kind == "groups":
        loadings = 4 / 3 * (np.arange(p) % count == np.arange(count)[:, None])
    signal = random.standard_normal((n, count)) @ loadings
    noise = random.logistic(size=(n, p)) if kind == "logit" else random.standard_normal((n, p))
    signal -= np.quantile(signal + noise, 1 - rate)
    return (expit if kind == "logit" else ndtr)(signal), 1.0 * (signal + noise > 0)


def truncation_error(signal, X):
    """Return the least squared error of a truncated SVD of X, with or without centring."""
    errors = []
    for mean in 0.0, X.mean(axis=0):
        left, singular, right = np.linalg.svd(X - mean, full_matrices=False)
        along = np.sum((left.T @ (signal - mean)) * right, axis=1)
        gains = np.cumsum(singular * (2 * along - singular))
        errors.append(np.sum((signal - mean) ** 2) - gains.max(initial=0.0))
    return min(errors)


def harder_signals(random):
    """Return a signal, its data and their noise, for the cases in which denoising can do harm."""
    normal = random.standard_normal
    low = normal((300, 3)) @ normal((3, 60))
    own = low + np.outer(10 * normal(300), np.arange(60) == 0)
    high = normal((300, 35)) @ normal((35, 60)) / 3
    means = np.exp(0.4 * low + normal(60) + 0.5 * normal((300, 1)))
    return {
        "a column with its own signal": (own, own + normal(low.shape), "unequal"),
        "noise that differs by row": (
            low,
            low + lognormal_rows(normal(low.shape), random, 1),
            "unequal",
        ),
        "rank 35 in 60 columns": (high, high + normal(low.shape), "unequal"),
        "counts": (means, random.poisson(means), "poisson"),
    }


def size_of_top_test(tau, n, field, trials, row_weights=None):
    """Return how often the largest eigenvalue passes the 5% point of its law."""
    random = np.random.default_rng(0)
    esd = sf.spectrode(tau, tau.size / n, row_spectrum=row_weights)
    law = sf.largest_eigenvalue(esd, n, field=field)
    variances = tau if row_weights is None else np.outer(row_weights / row_weights.mean(), tau)
    tops = []
    for _ in range(trials):
        X = random.standard_normal((n, tau.size))
        if field == "complex":
            X = (X + 1j * random.standard_normal(X.shape)) / 2**0.5
        X = X * np.sqrt(variances)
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
