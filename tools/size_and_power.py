"""Simulate the size and the power of the covariance tests, and print them as a Markdown table.

python tools/size_and_power.py [--trials N]
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import spectrode_fast as sf

LAWS = {
    "Gaussian": lambda random, shape: random.standard_normal(shape),
    "uniform": lambda random, shape: random.uniform(-(3**0.5), 3**0.5, shape),
    "lognormal": lambda random, shape: random.lognormal(size=shape) / (np.e**2 - np.e) ** 0.5,
    "t(3) rows": lambda random, shape: (
        random.standard_normal(shape) / np.sqrt(random.chisquare(3, (shape[0], 1)))
    ),
}


def classical(X):
    """Return the p-value of the likelihood ratio test of identity, by its chi-squared limit."""
    n, p = len(X) - 1, X.shape[1]
    if p > n:
        return 0.0  # the sample covariance is singular, and the statistic infinite
    values = np.linalg.eigvalsh(np.cov(X.T))
    return stats.chi2.sf(n * np.sum(values - np.log(values) - 1), p * (p + 1) / 2)


TESTS = {
    "identity_test": lambda X: sf.identity_test(X).pvalue,
    "identity_test, frobenius": lambda X: sf.identity_test(X, method="frobenius").pvalue,
    "sphericity_test": lambda X: sf.sphericity_test(X).pvalue,
    "sphericity_test, sign": lambda X: sf.sphericity_test(X, method="sign").pvalue,
    "independence_test": lambda X: sf.independence_test(X).pvalue,
    "lss_test, log(1 + x)": lambda X: sf.lss_test(X, np.log1p).pvalue,
    "classical chi-squared": classical,
}


def rejection_rates(law, p, n, names, trials, spike=1.0):
    """Return how often tests reject at 5%, when a tenth of the features have variance `spike`.

    For the test of independence, which ignores variances, those features share a factor instead.
    """
    random, rejected = np.random.default_rng(0), dict.fromkeys(names, 0)
    for _ in range(trials):
        X = LAWS[law](random, (n, p))
        scaled, shared = X.copy(), X.copy()
        scaled[:, : p // 10] *= spike**0.5
        shared[:, : p // 10] += (spike - 1) / 2 * X[:, -1:]
        for name in names:
            rejected[name] += TESTS[name]((shared if "independence" in name else scaled) + 5) < 0.05
    return {name: count / trials for name, count in rejected.items()}


def main():
    """Run the script."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=4000)
    trials = parser.parse_args().trials
    warnings.simplefilter("ignore", sf.ModelWarning)
    print("| data | p, n |", " | ".join(TESTS), "|\n|" + "---|" * (len(TESTS) + 2))
    for law in LAWS:
        for p, n in (100, 200), (200, 100):
            size, power = (rejection_rates(law, p, n, TESTS, trials, spike) for spike in (1, 2))
            cells = (f"{100 * size[name]:.1f} / {100 * power[name]:.0f}" for name in TESTS)
            print(f"| {law} | {p}, {n} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
