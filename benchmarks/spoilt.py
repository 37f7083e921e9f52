"""Data as people have them, simulated and real, and how estimators fare on them."""

import warnings

import numpy as np
from scipy.optimize import nnls
from scipy.stats import multivariate_normal
from sklearn.covariance import ledoit_wolf

import spectrode_fast as sf

from .rivals import population, qis


def _student(freedom):
    return lambda X, random: X / np.sqrt(random.chisquare(freedom, (len(X), 1)) / freedom)


def _outliers(X, random):
    scale = np.ones((len(X), 1))
    scale[: len(X) // 20] = random.uniform(10, 30, (len(X) // 20, 1))
    return X * scale


def _late(X, random):
    n, p = X.shape
    starts = np.where(np.arange(p) < p // 4, random.uniform(0, 0.8 * n, p), 0)
    return np.where(np.arange(n)[:, None] < starts, np.nan, X)


TAILS = {
    "Gaussian": lambda X, random: X,
    "t(3)": _student(3),
    "t(4)": _student(4),
    "5% outliers": _outliers,
}
GAPS = {
    "10% missing": lambda X, random: np.where(random.random(X.shape) < 0.1, np.nan, X),
    "late starts": _late,
}


def _signs(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def r_nl(X, rounds=30):
    """Return R-NL (Hediger, Näf and Wolf): Tyler's iteration over eigenvectors, and then QIS."""
    signs = _signs(X - np.median(X, axis=0))
    values, vectors = np.linalg.eigh(qis(signs))
    for _ in range(rounds):
        rows = signs / np.sqrt((signs @ vectors) ** 2 @ (1 / values))[:, None]
        vectors = np.linalg.eigh(rows.T @ rows)[1]
    values = np.linalg.eigvalsh(qis(rows))
    return vectors * (values * X.var(axis=0, ddof=1).sum() / values.sum()) @ vectors.T


def _mean_filled(X):
    return np.where(np.isnan(X), np.nanmean(X, axis=0), X)


ESTIMATORS = {
    "ours": sf.robust_covariance,
    "typical": lambda X: sf.robust_covariance(X, size="typical"),
    "R-NL": lambda X: r_nl(_mean_filled(X)),
    "LedoitWolf": lambda X: ledoit_wolf(_mean_filled(X))[0],
}


def relative_losses(kind, spoil, p, n, trials, names, *, as_returned=False):
    """Return mean losses on spoilt rows, over that of `shrink_covariance` on the clean ones.

    With heavy tails, shapes are compared at equal trace, unless `as_returned`. The rivals get
    means in the gaps.
    """
    random, tau, total = np.random.default_rng(0), population(kind, p), np.zeros(len(names) + 1)
    for _ in range(trials):
        root = np.linalg.qr(random.standard_normal((p, p)))[0] * np.sqrt(tau)
        clean = random.standard_normal((n, p)) @ root.T
        X = (TAILS | GAPS)[spoil](clean, random)
        estimates = [sf.shrink_covariance(clean), *(ESTIMATORS[name](X) for name in names)]
        if spoil in TAILS and not as_returned:
            estimates = [each * (tau.sum() / each.trace()) for each in estimates]
        total += [np.sum((each - root @ root.T) ** 2) for each in estimates]
    return dict(zip(names, total[1:] / total[0], strict=True))


def minimum_variance(covariance):
    """Return the weights of the fully invested portfolio of least variance."""
    weights = np.linalg.solve(covariance, np.ones(len(covariance)))
    return weights / weights.sum()


def long_only(covariance):
    """Return the same, with no short positions."""
    root = np.linalg.cholesky(covariance / covariance.trace())
    weights = nnls(root.T, np.linalg.solve(root, np.ones(len(root))))[0]
    return weights / weights.sum()


def backtest(returns, estimate, window, hold=21, portfolio=minimum_variance):
    """Return what each window's portfolio earns on the next days, and its predicted variance."""
    earned, predicted = [], []
    for end in range(window, len(returns) - hold + 1, hold):
        covariance = estimate(returns[end - window : end])
        weights = portfolio(covariance)
        earned.append(returns[end : end + hold] @ weights)
        predicted.append(weights @ covariance @ weights)
    return np.array(earned), np.array(predicted)


def volatility(*arguments, **options):
    """Return the yearly volatility of a `backtest`."""
    return backtest(*arguments, **options)[0].std() * 252**0.5


def stock_returns():
    """Return the daily returns of the 20 stocks that skfolio ships."""
    from skfolio.datasets import load_sp500_dataset

    return load_sp500_dataset().pct_change().iloc[1:]


def scaled_ledoit_wolf(X):
    """Return Ledoit and Wolf's estimate on columns of unit variance, scaled back."""
    scale = np.where(X.std(axis=0) > 0, X.std(axis=0), 1.0)
    return ledoit_wolf(X / scale)[0] * np.outer(scale, scale)


def _rival_likelihood(train, test):
    covariance = scaled_ledoit_wolf(train)
    scale = np.sqrt(covariance.diagonal())
    law = multivariate_normal(cov=covariance / np.outer(scale, scale))
    return law.logpdf((test - train.mean(axis=0)) / scale).mean() - np.log(scale).sum()


def gain_over_scaled_ledoit_wolf(train, test):
    """Return our held-out log-likelihood less the rival's, for each feature."""
    ours = sf.RobustShrinkage().fit(train).score(test)
    return (ours - _rival_likelihood(train, test)) / train.shape[1]


def likelihoods(X, rows, splits):
    """Return mean held-out log-likelihoods, for each feature.

    They are those of `scaled_ledoit_wolf`, `RobustShrinkage` and `NonlinearShrinkage`.
    """
    total = np.zeros(3)
    for seed in range(splits):
        train, test = np.split(np.random.default_rng(seed).permutation(X), [rows])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            models = sf.RobustShrinkage().fit(train), sf.NonlinearShrinkage().fit(train)
            total += [_rival_likelihood(train, test), *(model.score(test) for model in models)]
    return total / splits / X.shape[1]
