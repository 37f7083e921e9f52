"""Other covariance estimators, and the populations that they are compared on."""

import numpy as np


def qis(values, n):
    """Shrink ascending eigenvalues by quadratic-inverse shrinkage (Ledoit and Wolf, 2022)."""
    p = values.size
    ratio = p / n
    inverse = 1 / values[max(p - n, 0) :]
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
    return shrunk * values.sum() / shrunk.sum()


def population(kind, p):
    """Return the eigenvalues of a named kind of population."""
    rank = np.arange(1, p + 1)
    share = (rank - 0.5) / p
    factors = np.ones(p)
    factors[:5] = [p / 2, p / 5, p / 10, p / 20, 3]
    return {
        "white": np.ones(p),
        "clusters 1/3/10": np.select([share < 0.2, share < 0.6], [1.0, 3.0], 10.0),
        "clusters 1/8": np.where(share < 0.5, 1.0, 8.0),
        "linear": 1 + 9 * share,
        "factors": factors,
        "factors, uneven noise": factors * (0.5 + share[::-1]),
        "power law 1/k": 1 / rank,
        "power law 1/sqrt(k)": rank**-0.5,
        "power law 1/k^2": rank**-2.0,
    }[kind]
