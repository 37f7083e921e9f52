"""Spectra of real covariances and kernels, which the project can make without a download."""

import functools

import numpy as np
from scipy.linalg import toeplitz
from scipy.spatial.distance import pdist, squareform
from skfolio.datasets import load_sp500_dataset
from sklearn.datasets import load_digits

GAMMAS = 0.02, 0.14, 0.5, 2.0
SIZE = 1000  # of each spectrum whose size is ours to choose
# The weight of a row falls by e^-6 from the newest of 1,000 to the oldest.
EXPONENTIAL_WEIGHTS = np.exp(-6 * np.arange(1000) / 1000)


def _positive_eigenvalues(matrix):
    values = np.linalg.eigvalsh(matrix)
    return values[values > 1e-12 * values[-1]]


@functools.cache
def spectra():
    """Return the population eigenvalues of each problem, by name."""
    digits = load_digits().data / 16
    returns = load_sp500_dataset().pct_change().dropna().to_numpy()
    squared_distances = pdist(digits[:SIZE], "sqeuclidean")
    rbf_kernel = np.exp(-squareform(squared_distances) / np.median(squared_distances))
    directions = np.random.default_rng(0).standard_normal((digits.shape[1], SIZE))
    relu_features = np.maximum(digits @ directions, 0)
    k = np.arange(1.0, SIZE + 1)
    return {
        "digits": _positive_eigenvalues(np.cov(digits.T)),
        "stocks": _positive_eigenvalues(np.cov(returns.T)),
        "RBF kernel": _positive_eigenvalues(rbf_kernel),
        "ReLU features": _positive_eigenvalues(np.cov(relu_features.T)),
        "AR(0.9)": _positive_eigenvalues(toeplitz(0.9 ** (k - 1))),
        "1/k": 1 / k[::-1],
        "1/k^2": 1 / k[::-1] ** 2,
    }
