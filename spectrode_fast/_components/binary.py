"""Count the factors behind yes/no items, which are fewer than their linear components.

Let item j be a yes where ``loadings[j] @ factors + noise`` passes a threshold. The items'
correlations are then a power series in the latent ones, and each power adds components: two factors
give five from the first two. The rarer the items are, the larger those further ones.

So 1, 2, ... normal factors are fitted to the pairs of items, until one more gains no more than it
would from noise.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Mask
from .._kernels.basics import gauss_rule
from .prepared import Prepared
from .rank_tests import WhiteNoise

# A fit takes O(p^2) exponentials a step, and each count is tried in turn. These bound the time.
MAX_ITEMS = 500
MAX_FACTORS = 10
_N_NODES = 8  # of the quadrature; it gives a joint probability to 1e-5, for correlations up to 0.95
_SLOPE_VARIANCE = 9.0  # of the slopes' prior, under which a loading of 0.95 is one deviation
# The noise behind an item need not be normal. Where it was logistic, in simulated tables of up to
# 50,000 rows, a false factor gained up to 0.004 of what the true ones had, beyond chance.
_LINK_ERROR = 0.005

# These are heuristic.
_PSEUDOCOUNT = 0.1  # in each pair's count and in its mean, which may otherwise be 0
_OPTIMISER_OPTIONS = {"maxiter": 40, "ftol": 1e-5}  # the optimiser mostly stops sooner


class Items(NamedTuple):
    """A table of yes/no answers. The rarer answer to each item is its yes."""

    yes: Mask
    observed: Mask


class Factors(NamedTuple):
    """A number of factors that is enough, and the p-value of the test that says so."""

    number: int
    pvalue: float


def _as_items(data: Prepared) -> Items | None:
    """Return the table as yes/no answers, if each of its columns takes two values."""
    rows = data.rows
    if rows.dtype.kind == "c" or rows.shape[1] > MAX_ITEMS or not data.centred:
        return None
    observed = np.ones(rows.shape, bool) if data.missing is None else ~data.missing
    high = rows.max(axis=0)
    low = rows.min(axis=0)
    if not ((rows == high) | (rows == low) | ~observed).all():
        return None
    # The columns are centred, so one value lies on each side of 0, and the rarer is the farther.
    rarer = np.where(high >= -low, high, low)
    return Items(yes=rows == rarer, observed=observed)


def joint_excess(a: Floats, b: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """Return ``P(x > a, y > b)`` less its value at rho = 0, and its derivative in rho.

    x and y are standard normal, with correlation rho. The derivative is their density at (a, b), by
    Plackett's identity. Putting ``rho = sin(angle)`` removes its singularity, and leaves

        integral from 0 to arcsin(rho) of exp((a b sin - (a^2 + b^2) / 2) / cos^2) / (2 pi).
    """
    mean_square = (a**2 + b**2) / 2
    product = a * b

    def integrand(sine: Floats) -> Floats:
        return np.exp((product * sine - mean_square) / (1 - sine**2)) / (2 * math.pi)

    angle = np.arcsin(rho)
    mean = np.zeros_like(rho)
    for node, weight in zip(*gauss_rule(_N_NODES), strict=True):
        mean += weight * integrand(np.sin(node * angle))
    return angle * mean, integrand(rho) / np.sqrt(1 - rho**2)


def _latent_deviations(slopes: Floats) -> Floats:
    """Return the deviation of ``slopes @ factors + noise``. The loadings are the slopes over it."""
    return np.sqrt(1 + (slopes**2).sum(axis=1, keepdims=True))


class _Pairs:
    """How often each two items are both yes, and the factors that this implies."""

    def __init__(self, items: Items) -> None:
        from scipy.special import ndtri

        yes = items.yes.astype(np.float64)
        observed = items.observed.astype(np.float64)
        rates = yes.sum(axis=0) / observed.sum(axis=0)
        self.n_items = rates.size
        self.thresholds = -ndtri(rates)

        # The rest have an entry for each pair j < k.
        self.indices = np.triu_indices(self.n_items, 1)
        j, k = self.indices
        self.counts = (yes.T @ yes)[j, k] + _PSEUDOCOUNT
        self.n_observed = (observed.T @ observed)[j, k]
        self.rates_if_independent = rates[j] * rates[k]
        # Given the two rates, this is a count's variance over its mean, under independence.
        self.dispersions = (1 - rates[j]) * (1 - rates[k])
        rough = self._symmetric(self._rough_correlations(rates))
        self.start_eigenvalues, self.start_eigenvectors = np.linalg.eigh(rough)

    def _rough_correlations(self, rates: Floats) -> Floats:
        """Return Yule's coefficient of colligation, ``tanh(log(odds ratio) / 4)``, as a start.

        Each cell of a pair's table holds at least the customary 1/2.
        """
        j, k = self.indices
        both = self.counts + 0.5
        only_j = np.maximum(self.n_observed * rates[j] - both, 0.5)
        only_k = np.maximum(self.n_observed * rates[k] - both, 0.5)
        neither = np.maximum(self.n_observed - both - only_j - only_k, 0.5)
        return np.tanh(np.log(both * neither / (only_j * only_k)) / 4)

    def _symmetric(self, by_pair: Floats) -> Floats:
        """Return the symmetric matrix with these entries, and a diagonal of 0."""
        matrix = np.zeros((self.n_items, self.n_items))
        matrix[self.indices] = by_pair
        return matrix + matrix.T

    def misfit(self, loadings: Floats) -> tuple[float, Floats]:
        """Return half of the counts' quasi-Poisson deviance, and its gradient in the loadings.

        With the means that the latent correlations ``rho = loadings @ loadings.T`` give, it is

            sum((means - counts + counts log(counts / means)) / dispersions).
        """
        j, k = self.indices
        rho = (loadings @ loadings.T)[j, k]
        excess, density = joint_excess(self.thresholds[j], self.thresholds[k], rho)
        means = self.n_observed * np.maximum(self.rates_if_independent + excess, 0.0) + _PSEUDOCOUNT
        terms = means - self.counts + self.counts * np.log(self.counts / means)
        gradient_in_rho = (1 - self.counts / means) * self.n_observed * density / self.dispersions
        return float(np.sum(terms / self.dispersions)), self._symmetric(gradient_in_rho) @ loadings

    def _loss(self, flat_slopes: Floats) -> tuple[float, Floats]:
        """Return the negative log posterior of the slopes, and its gradient.

        ``loadings = slopes / sqrt(1 + |slopes|^2)``, whose Jacobian is ``I - loadings loadings'``
        over that root. A wide normal prior keeps the slopes finite.
        """
        slopes = flat_slopes.reshape(self.n_items, -1)
        deviations = _latent_deviations(slopes)
        loadings = slopes / deviations
        misfit, gradient_in_loadings = self.misfit(loadings)
        along_loadings = (gradient_in_loadings * loadings).sum(axis=1, keepdims=True)
        gradient = (gradient_in_loadings - along_loadings * loadings) / deviations
        prior_gradient = flat_slopes / _SLOPE_VARIANCE
        prior_loss = float(flat_slopes @ prior_gradient) / 2
        return misfit + prior_loss, gradient.ravel() + prior_gradient

    def fit(self, n_factors: int) -> Floats:
        """Return the loadings of `n_factors` factors, by pairwise likelihood."""
        from scipy.optimize import minimize

        lengths = np.sqrt(abs(self.start_eigenvalues[-n_factors:]))
        start = self.start_eigenvectors[:, -n_factors:] * lengths
        optimum = minimize(
            self._loss, start.ravel(), jac=True, method="L-BFGS-B", options=_OPTIMISER_OPTIONS
        )
        slopes = optimum.x.reshape(start.shape)
        return slopes / _latent_deviations(slopes)


def fewer_factors(data: Prepared, rank: int, alpha: float) -> Factors | None:
    """Return the fewest factors that explain `rank` components of yes/no items, if fewer do.

    Among independent items, half of the deviance is ``n / 2 * sum(correlations^2)`` over the pairs.
    A factor along an eigenvalue x of their correlation matrix then gains ``n (x - 1)^2 / 4``. So
    each gain is turned into such an x, and referred to the law of the largest eigenvalue of noise.
    """
    if rank < 2 or (items := _as_items(data)) is None:
        return None
    pairs = _Pairs(items)
    n = max(round(pairs.n_observed.mean()), 2)
    null_law = WhiteNoise(n=n, p=pairs.n_items).null_laws(variance=np.ones(1), k=0)
    misfit_with_none, _ = pairs.misfit(np.zeros((pairs.n_items, 1)))
    misfit, _ = pairs.misfit(pairs.fit(1))
    for n_factors in range(1, min(rank, MAX_FACTORS + 1)):
        misfit_with_one_more, _ = pairs.misfit(pairs.fit(n_factors + 1))
        allowance = _LINK_ERROR * (misfit_with_none - misfit)
        gain = max(misfit - misfit_with_one_more - allowance, 0.0)
        eigenvalue = 1 + 2 * math.sqrt(gain / n)
        pvalue = float(null_law.pvalues(np.array([eigenvalue]))[0])
        if pvalue > alpha:
            return Factors(number=n_factors, pvalue=pvalue)
        misfit = misfit_with_one_more
    return None
