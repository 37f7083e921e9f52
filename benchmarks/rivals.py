"""Other covariance estimators, the populations that they are compared on, and their losses."""

import warnings

import numpy as np
from sklearn.covariance import ledoit_wolf

import spectrode_fast as sf

KINDS = ["clusters 1/3/10", "linear", "factors", "power law 1/k"]


def qis(X):
    """Return quadratic-inverse shrinkage (Ledoit and Wolf, 2022) of data whose mean is zero."""
    n, p = X.shape
    values, vectors = np.linalg.eigh(X.T @ X / n)
    ratio, inverse = p / n, 1 / values[max(p - n, 0) :]
    width = min(ratio**2, ratio**-2) ** 0.35 / p**0.35
    apart = inverse - inverse[:, None]
    denominator = apart**2 + (width * inverse) ** 2
    theta = np.mean(inverse * apart / denominator, axis=1)
    amplitude = theta**2 + np.mean(width * inverse**2 / denominator, axis=1) ** 2
    if p <= n:
        mix = (1 - ratio) ** 2 + 2 * ratio * (1 - ratio) * theta + ratio**2 * amplitude
        shrunk = 1 / (inverse * mix)
    else:
        null = np.full(p - n, 1 / ((ratio - 1) * inverse.mean()))
        shrunk = np.concatenate([null, 1 / (inverse * amplitude)])
    return vectors * (shrunk * values.sum() / shrunk.sum()) @ vectors.T


def analytic(X):
    """Return the estimate of the `nonlinshrink` package, or NaN where it refuses."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import nonlinshrink

        try:
            return nonlinshrink.shrink_cov(X, k=0)
        except (AssertionError, ValueError):
            return np.nan


ESTIMATORS = {
    "ours": lambda X: sf.shrink_covariance(X, assume_centered=True),
    "QIS": qis,
    "nonlinshrink": analytic,
    "LedoitWolf": lambda X: ledoit_wolf(X, assume_centered=True)[0],
    "sample": lambda X: X.T @ X / len(X),
}


def population(kind, p):
    """Return the eigenvalues of a named kind of population."""
    rank = np.arange(1, p + 1)
    share = (rank - 0.5) / p
    factors = np.ones(p)
    factors[:5] = [p / 2, p / 5, p / 10, p / 20, 3]
    return {
        "clusters 1/3/10": np.select([share < 0.2, share < 0.6], [1.0, 3.0], 10.0),
        "clusters 1/8": np.where(share < 0.5, 1.0, 8.0),
        "linear": 1 + 9 * share,
        "factors": factors,
        "power law 1/k": 1 / rank,
        "power law 1/k^2": rank**-2.0,
    }[kind]


def draw(kind, p, n, seed=0):
    """Return Gaussian rows from a named kind of population, whose covariance is diagonal."""
    return np.random.default_rng(seed).standard_normal((n, p)) * np.sqrt(population(kind, p))


def problem(kind, p):
    """Return the eigenvalues of a sample of 2 p rows, and the call to eigh that gives them."""
    X = draw(kind, p, 2 * p)
    matrix = X.T @ X / len(X)
    return np.linalg.eigvalsh(matrix), lambda: np.linalg.eigh(matrix)


def losses(kind, p, n, trials, names=ESTIMATORS, tail=None):
    """Return the squared Frobenius loss of each trial, for the estimators and for the "best".

    That has the sample's eigenvectors, and knows the covariance. With `tail`, the rows are
    multivariate Student with that many degrees of freedom.
    """
    random, tau = np.random.default_rng(0), population(kind, p)
    found = {name: [] for name in [*names, "best"]}
    for _ in range(trials):
        rotation = np.linalg.qr(random.standard_normal((p, p)))[0]
        covariance = rotation * tau @ rotation.T
        X = random.standard_normal((n, p)) * np.sqrt(tau) @ rotation.T
        if tail:
            X *= np.sqrt((tail - 2) / random.chisquare(tail, (n, 1)))
        vectors = np.linalg.eigh(X.T @ X)[1]
        found["best"].append(tau @ tau - np.sum((tau @ (rotation.T @ vectors) ** 2) ** 2))
        for name in names:
            found[name].append(np.sum((ESTIMATORS[name](X) - covariance) ** 2))
    return {name: np.array(values) for name, values in found.items()}


def mean_losses(*arguments, **options):
    """Return `losses`, averaged over the trials."""
    return {name: values.mean() for name, values in losses(*arguments, **options).items()}
