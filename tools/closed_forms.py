"""The paper's test problems, and the two densities that are known exactly."""

import numpy as np


def marchenko_pastur(x, gamma):
    """Return the density for a white population."""
    low, high = (1 - gamma**0.5) ** 2, (1 + gamma**0.5) ** 2
    return np.sqrt(np.maximum((high - x) * (x - low), 0)) / (2 * np.pi * gamma * x)


def two_point(x, gamma, t=8.0, share=0.5):
    """Return the density for atoms at 1 and t, from the cubic in v. `share` is the weight of 1."""
    lead = x * t
    companion = np.zeros((x.size, 3, 3))
    companion[:, 0, 0] = -(lead + x + t - t * gamma) / lead
    companion[:, 0, 1] = -(x + t + 1 - gamma * (share + (1 - share) * t)) / lead
    companion[:, 0, 2] = -1 / lead
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    return np.linalg.eigvals(companion).imag.max(axis=1) / (np.pi * gamma)


PROBLEMS = {"MP": ([1.0], marchenko_pastur), "TwoPoint": ([1.0, 8.0], two_point)}
BOXCAR = {
    "atoms": np.arange(2, 12),
    "weights": 0.0275 + 0.005 * np.arange(10),
    "uniforms": [(0.5, 1.5)],
    "uniform_weights": [0.5],
}
COMB = {"atoms": np.linspace(0.5, 10, 6), "weights": 1 / 6 + 0.01 * (np.arange(6) - 2.5)}
