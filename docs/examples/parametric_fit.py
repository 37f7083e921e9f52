r"""Fit a parametric population, with standard errors.

Sensors in a line have the covariance $\sigma^2 \rho^{|i - j|}$, and all you have is the eigenvalues
$\lambda_i$ of one sample. What are $\theta = (\sigma^2, \rho)$, and how sure can you be?

Choose a function $g$ for each parameter, and solve for the $\theta$ at which each sum
$\sum_i g(\lambda_i)$ equals its expectation. `ESD.expect` and `lss_mean` give the expectations, and
`lss_cov` gives the sums' covariance $V$. If $J$ is the Jacobian of the expectations, then

$$ \operatorname{cov}(\hat\theta) = J^{-1} V J^{-\top}. $$

Two shorter routes fail, since eigenvalues are not independent draws from the limit spectrum.

- **Least squares on `quest`** estimates well, but its usual standard errors are about four times
  too small here. They assume $p$ independent residuals. Sorted eigenvalues move together, so their
  errors do not average out, and the fit absorbs the common part, which leaves small residuals.
- **The summed `logpdf`** is no likelihood. The limit density is zero beyond its edges, and a finite
  sample's extreme eigenvalues often lie just outside. The sum is then minus infinity, even at the
  true $\theta$.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import linalg, optimize, stats

import spectrode_fast as sf

n = 200
p = 100
truth = np.array([1.0, 0.5])
functions = [np.sqrt, np.log]
search = {"x0": [1.2, 0.4], "bounds": ([0.01, 0], [100, 0.99])}


def covariance(theta):
    variance, rho = theta
    return variance * linalg.toeplitz(rho ** np.arange(p))


def population(theta):
    return np.linalg.eigvalsh(covariance(theta))


def expected_sums(theta):
    esd = sf.spectrode(population(theta), gamma=p / n)
    return np.array([p * esd.expect(g) + sf.lss_mean(esd, g) for g in functions])


def fit_sums(eigenvalues):
    """Return the estimate and its standard errors."""
    sums = np.array([g(eigenvalues).sum() for g in functions])
    fit = optimize.least_squares(lambda theta: expected_sums(theta) - sums, **search)
    V = sf.lss_cov(sf.spectrode(population(fit.x), gamma=p / n), functions)
    J_inverse = np.linalg.inv(fit.jac)
    return fit.x, np.sqrt(np.diag(J_inverse @ V @ J_inverse.T))


def fit_quest(eigenvalues):
    """Return the estimate, and the usual standard errors of least squares, which are wrong."""
    fit = optimize.least_squares(lambda t: sf.quest(population(t), n) - eigenvalues, **search)
    residual_variance = np.sum(fit.fun**2) / (p - 2)
    return fit.x, np.sqrt(residual_variance * np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))


random = np.random.default_rng(0)
X = random.multivariate_normal(np.zeros(p), covariance(truth), size=(50, n), method="cholesky")
samples = np.linalg.eigvalsh(X.swapaxes(1, 2) @ X / n)
results = {
    "Sums, with lss_cov": np.stack([fit_sums(sample) for sample in samples], axis=1),
    "Least squares on quest": np.stack([fit_quest(sample) for sample in samples], axis=1),
}

figure, axes = plt.subplots(1, 2, figsize=(8, 3.6), sharey=True, layout="constrained")
print(f"rho over {len(samples)} samples     mean  true spread  stated error")
for ax, name in zip(axes, results, strict=True):
    estimates, errors = results[name]
    rho = estimates[:, 1]
    error = errors[:, 1]
    print(f"{name:23} {rho.mean():.3f}  {rho.std(ddof=1):11.4f}  {error.mean():12.4f}")

    half_width = stats.norm.isf(0.025) * error
    covers = abs(rho - truth[1]) < half_width
    colors = np.where(covers, "C0", "C3")
    ax.vlines(np.arange(len(rho)), rho - half_width, rho + half_width, colors=colors)
    ax.axhline(truth[1], color="black", linewidth=1)
    ax.set(title=f"{name}: {covers.mean():.0%} cover", xlabel="sample")
axes[0].set_ylabel(r"95% interval for $\rho$")
figure.savefig("parametric_fit.png")

esd_at_truth = sf.spectrode(population(truth), gamma=p / n)
log_densities = esd_at_truth.logpdf(samples).sum(axis=1)
print(f"At the truth, the summed logpdf is -inf in {np.isinf(log_densities).mean():.0%} of them.")
