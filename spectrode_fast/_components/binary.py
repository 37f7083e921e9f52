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

from .._base.types import Floats
from .._kernels.basics import gauss_rule
from .edges import WhiteLaw
from .prepared import Prepared
from .redundancy import Mask

# A fit takes O(p^2) exponentials a step, and each count is tried in turn. These bound the time.
MOST_ITEMS, MOST_FACTORS = 500, 10
_NODES = 8  # of the quadrature; it gives a joint chance to 1e-5, for correlations up to 0.95
_PSEUDOCOUNT = 0.1  # in each pair's count and in its mean, which may otherwise be 0
_MOST_STEPS = 40  # of the optimiser, which mostly stops sooner
_SLOPE_VARIANCE = 9.0  # of their prior, under which a loading of 0.95 is one deviation
# The noise behind an item need not be normal. Where it was logistic, in simulated tables of up to
# 50,000 rows, a false factor gained up to 0.004 of what the true ones had, beyond chance.
_LINK_ERROR = 0.005


class Items(NamedTuple):
    """A table of yes/no answers. The rarer answer to each item is its yes."""

    yes: Mask
    observed: Mask


class Factors(NamedTuple):
    """A number of factors that is enough, and the p-value of the test that says so."""

    number: int
    pvalue: float


def as_items(data: Prepared) -> Items | None:
    """Return the table as yes/no answers, if each of its columns takes two values."""
    rows = data.rows
    if rows.dtype.kind == "c" or rows.shape[1] > MOST_ITEMS or not data.centred:
        return None
    observed = np.ones(rows.shape, bool) if data.missing is None else ~data.missing
    # The columns are centred, so one value lies on each side of 0, and the rarer is the farther.
    high, low = rows.max(axis=0), rows.min(axis=0)
    if not ((rows == high) | (rows == low) | ~observed).all():
        return None
    return Items(rows == np.where(high >= -low, high, low), observed)


def joint_excess(first: Floats, second: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """Return ``P(x > first, y > second)`` less its value at rho = 0, and its derivative in rho.

    x and y are standard normal. The derivative is their density at the thresholds (Plackett's
    identity), and it is integrated in ``angle = arcsin(rho)``, which removes its pole.
    """
    mean_square = (first**2 + second**2) / 2
    product = first * second

    def integrand(sine: Floats) -> Floats:
        return np.exp((product * sine - mean_square) / (1 - sine**2)) / (2 * math.pi)

    angle = np.arcsin(rho)
    mean = np.zeros_like(rho)
    for node, weight in zip(*gauss_rule(_NODES), strict=True):
        mean += weight * integrand(np.sin(node * angle))
    return angle * mean, integrand(rho) / np.sqrt(1 - rho**2)


class _Pairs:
    """How often each two items are both yes, and the factors that this implies."""

    def __init__(self, items: Items) -> None:
        from scipy.special import ndtri

        yes = items.yes.astype(np.float64)
        observed = items.observed.astype(np.float64)
        rates = yes.sum(axis=0) / observed.sum(axis=0)
        self.thresholds = -ndtri(rates)
        self.index = j, k = np.triu_indices(rates.size, 1)
        self.counts = (yes.T @ yes)[j, k] + _PSEUDOCOUNT
        self.sizes = (observed.T @ observed)[j, k]
        self.independent = rates[j] * rates[k]
        # Given the two rates, this is a count's variance over its mean, under independence.
        self.dispersions = (1 - rates[j]) * (1 - rates[k])

        # Yule's coefficient of colligation is a rough latent correlation, to start from.
        both = self.counts + 0.5
        only_j = np.maximum(self.sizes * rates[j] - both, 0.5)
        only_k = np.maximum(self.sizes * rates[k] - both, 0.5)
        neither = np.maximum(self.sizes - both - only_j - only_k, 0.5)
        rough = np.tanh(np.log(both * neither / (only_j * only_k)) / 4)
        self.start_values, self.start_vectors = np.linalg.eigh(self._symmetric(rough))

    def _symmetric(self, pairs: Floats) -> Floats:
        matrix = np.zeros((self.thresholds.size,) * 2)
        matrix[self.index] = pairs
        return matrix + matrix.T

    def misfit(self, loadings: Floats) -> tuple[float, Floats]:
        """Return half of the counts' quasi-Poisson deviance, and its gradient in the loadings."""
        j, k = self.index
        rho = (loadings @ loadings.T)[j, k]
        excess, density = joint_excess(self.thresholds[j], self.thresholds[k], rho)
        means = self.sizes * np.maximum(self.independent + excess, 0.0) + _PSEUDOCOUNT
        terms = means - self.counts + self.counts * np.log(self.counts / means)
        by_rho = (1 - self.counts / means) * self.sizes * density / self.dispersions
        return float(np.sum(terms / self.dispersions)), self._symmetric(by_rho) @ loadings

    def _loss(self, flat: Floats) -> tuple[float, Floats]:
        """Return the negative log posterior of the slopes, and its gradient.

        ``loadings = slopes / sqrt(1 + |slopes|^2)``. A wide normal prior keeps the slopes finite.
        """
        slopes = flat.reshape(self.thresholds.size, -1)
        lengths = np.sqrt(1 + (slopes**2).sum(axis=1, keepdims=True))
        loadings = slopes / lengths
        misfit, by_loading = self.misfit(loadings)
        along = (by_loading * loadings).sum(axis=1, keepdims=True)
        by_slope = (by_loading - along * loadings) / lengths
        pull = flat / _SLOPE_VARIANCE
        return misfit + float(flat @ pull) / 2, by_slope.ravel() + pull

    def fit(self, count: int) -> Floats:
        """Return the loadings of `count` factors, by pairwise likelihood."""
        from scipy.optimize import minimize

        start = self.start_vectors[:, -count:] * np.sqrt(abs(self.start_values[-count:]))
        options = {"maxiter": _MOST_STEPS, "ftol": 1e-5}
        found = minimize(self._loss, start.ravel(), jac=True, method="L-BFGS-B", options=options)
        slopes = found.x.reshape(start.shape)
        return slopes / np.sqrt(1 + (slopes**2).sum(axis=1, keepdims=True))


def fewer_factors(data: Prepared, rank: int, alpha: float) -> Factors | None:
    """Return the fewest factors that explain `rank` components of yes/no items, if fewer do.

    Among independent items, half of the deviance is ``n / 2 * sum(correlations^2)`` over the pairs.
    A factor along an eigenvalue x of their correlation matrix then gains ``n (x - 1)^2 / 4``. So
    each gain is turned into such an x, and referred to the law of the largest eigenvalue of noise.
    """
    if rank < 2 or (items := as_items(data)) is None:
        return None
    pairs = _Pairs(items)
    n = max(round(pairs.sizes.mean()), 2)
    noise = WhiteLaw(n, pairs.thresholds.size).edges(np.ones(1), 0)
    with_none = pairs.misfit(np.zeros((pairs.thresholds.size, 1)))[0]
    misfit = pairs.misfit(pairs.fit(1))[0]
    for count in range(1, min(rank, MOST_FACTORS + 1)):
        with_one_more = pairs.misfit(pairs.fit(count + 1))[0]
        gain = max(misfit - with_one_more - _LINK_ERROR * (with_none - misfit), 0.0)
        pvalue = float(noise.pvalues(np.array([1 + 2 * math.sqrt(gain / n)]))[0])
        if pvalue > alpha:
            return Factors(count, pvalue)
        misfit = with_one_more
    return None
