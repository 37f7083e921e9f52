r"""Ridge regression's risk, and double descent.

How well will ridge regression predict, for a given number of rows and a given penalty? With a small
penalty, more rows can make it worse: the risk peaks where $n = p$.

Let $y = X\beta + \varepsilon$, with noise of variance $\sigma^2$, and $\beta$ of length $r$ in a
random direction. The estimate is $(X^\top X/n + \lambda I)^{-1} X^\top y/n$. Its expected squared
error on a new row, less $\sigma^2$, tends to

$$ r^2 \kappa^2 \kappa' \, E\left[\frac{t}{(t + \kappa)^2}\right] + \sigma^2 (\kappa' - 1),
\qquad \kappa = \frac{1}{v(-\lambda)}, \qquad \kappa' = \frac{v'(-\lambda)}{v(-\lambda)^2}. $$

The first term is the squared bias, and the second the variance. $E$ is the mean over the
population's eigenvalues $t$, and $v$ is the companion Stieltjes transform. `stieltjes` gives $v$
and $v'$ for a whole curve at once. The best penalty is $\lambda = \gamma \sigma^2 / r^2$, with
$\gamma = p/n$, and it removes the peak.
"""

import matplotlib.pyplot as plt
import numpy as np

import spectrode_fast as sf

p = 100
population = np.geomspace(0.2, 5, p)
signal = 1.0  # r squared
noise = 0.25  # sigma squared
random = np.random.default_rng(0)


def limit_risk(n, penalty):
    v = sf.stieltjes(population, p / n, -penalty, companion=True).real
    v_prime = sf.stieltjes(population, p / n, -penalty, companion=True, derivative=1).real
    kappa = 1 / v
    kappa_prime = v_prime / v**2
    mean = np.mean(population / (population + kappa[:, None]) ** 2, axis=1)
    return signal * kappa**2 * kappa_prime * mean + noise * (kappa_prime - 1)


def simulated_risk(n, penalty):
    """Fit one regression, and return its excess risk."""
    beta = random.normal(scale=np.sqrt(signal / p), size=p)
    X = random.normal(scale=np.sqrt(population), size=(n, p))
    y = X @ beta + random.normal(scale=np.sqrt(noise), size=n)
    estimate = np.linalg.solve(X.T @ X / n + penalty * np.eye(p), X.T @ y / n)
    return population @ (estimate - beta) ** 2


penalties = {
    "penalty 0.001": lambda n: 0.001,
    "penalty 0.02": lambda n: 0.02,
    "best penalty": lambda n: p / n * noise / signal,
}
all_rows = np.arange(20, 301)
tried_rows = np.array([25, 50, 75, 90, 100, 110, 125, 150, 200, 300])

figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
for name, penalty in penalties.items():
    simulated = [np.mean([simulated_risk(n, penalty(n)) for _ in range(100)]) for n in tried_rows]
    gaps = abs(simulated / limit_risk(tried_rows, penalty(tried_rows)) - 1)
    print(f"{name:13}: simulation and limit differ by {gaps.mean():.1%}, at most {gaps.max():.1%}")

    (curve,) = ax.plot(all_rows, limit_risk(all_rows, penalty(all_rows)), label=name)
    ax.plot(tried_rows, simulated, "o", color=curve.get_color())
ax.set(xlabel=f"rows n, for p = {p} columns", ylabel="excess risk", ylim=(0, None))
ax.set_title("The limit (lines), and the mean of 100 regressions (dots)")
ax.legend()
figure.savefig("ridge_risk.png")
