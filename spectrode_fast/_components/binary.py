"""Count the factors behind yes/no items, which are fewer than their linear components.

Let item j be a yes where ``loadings[j] @ factors + noise`` passes a threshold. The items'
correlations are then a power series in the latent ones, and each power adds components: two factors
give five from the first two. The rarer the items are, the larger those further ones.

So k normal factors are fitted, and the later eigenvalues are compared with those of tables that are
drawn from the fit. If they are no larger, and the pairs of items fit, k factors are enough.
"""

import math
from typing import NamedTuple

import numpy as np

from .._input.checks import Floats
from .._kernels.basics import gauss_rule
from .prepared import Prepared
from .redundancy import Mask

# A fit takes O(p^2) exponentials a step, and each count is tried in turn. These bound the time.
MOST_ITEMS, MOST_FACTORS = 500, 10
_NODES = 8  # of the quadrature; five digits of a joint chance, for correlations up to 0.95
_PSEUDOCOUNT = 0.1  # in each pair's count and in its mean, which may otherwise be 0
_MOST_STEPS = 40
_SLOPE_VARIANCE = 9.0  # of their prior; a firmer one shrinks the further components too
_DRAWS = 20
# The noise behind an item need not be normal. Logistic noise changes the further components by
# about this share of their height above the bulk.
_LINK_ERROR = 0.1
# To save time, an excess of this many deviations after the first few draws ends the test. Student's
# t(5) passes it with a chance of 4e-5.
_FIRST_DRAWS, _HOPELESS = 6, 12.0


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


def _deviance(counts: Floats, means: Floats) -> float:
    """Return half of the Poisson deviance."""
    return float(np.sum(means - counts + counts * np.log(counts / means)))


class _Pairs:
    """How often each two items are both yes, and the factors that this implies."""

    def __init__(self, items: Items) -> None:
        from scipy.special import ndtri

        yes, observed = items.yes.astype(np.float64), items.observed.astype(np.float64)
        rates = yes.sum(axis=0) / observed.sum(axis=0)
        self.thresholds = -ndtri(rates)
        self.index = j, k = np.triu_indices(rates.size, 1)
        self.counts = self.count(items.yes)
        self.sizes = (observed.T @ observed)[j, k]
        self.independent = rates[j] * rates[k]

        # Yule's coefficient of colligation is a rough latent correlation, to start from.
        both = self.counts + 0.5
        only_j = np.maximum(self.sizes * rates[j] - both, 0.5)
        only_k = np.maximum(self.sizes * rates[k] - both, 0.5)
        neither = np.maximum(self.sizes - both - only_j - only_k, 0.5)
        rough = np.tanh(np.log(both * neither / (only_j * only_k)) / 4)
        self.start_values, self.start_vectors = np.linalg.eigh(self._symmetric(rough))

    def count(self, yes: Mask) -> Floats:
        """Return the number of rows in which each two items are both yes."""
        ones = yes.astype(np.float64)
        return (ones.T @ ones)[self.index] + _PSEUDOCOUNT

    def means(self, loadings: Floats) -> tuple[Floats, Floats]:
        """Return the mean of each `count`, and its derivative in the latent correlation."""
        j, k = self.index
        rho = (loadings @ loadings.T)[j, k]
        excess, density = joint_excess(self.thresholds[j], self.thresholds[k], rho)
        chances = np.maximum(self.independent + excess, 0.0)
        return self.sizes * chances + _PSEUDOCOUNT, self.sizes * density

    def _symmetric(self, pairs: Floats) -> Floats:
        matrix = np.zeros((self.thresholds.size,) * 2)
        matrix[self.index] = pairs
        return matrix + matrix.T

    def _loss(self, flat: Floats) -> tuple[float, Floats]:
        """Return the negative log posterior of the slopes, and its gradient.

        ``loadings = slopes / sqrt(1 + |slopes|^2)``, and the latent correlations are their inner
        products. The slopes have a wide normal prior, which keeps them finite.
        """
        slopes = flat.reshape(self.thresholds.size, -1)
        lengths = np.sqrt(1 + (slopes**2).sum(axis=1, keepdims=True))
        loadings = slopes / lengths
        means, by_rho = self.means(loadings)
        by_loading = self._symmetric((1 - self.counts / means) * by_rho) @ loadings
        along = (by_loading * loadings).sum(axis=1, keepdims=True)
        by_slope = (by_loading - along * loadings) / lengths
        pull = flat / _SLOPE_VARIANCE
        return _deviance(self.counts, means) + float(flat @ pull) / 2, by_slope.ravel() + pull

    def fit(self, count: int) -> Floats:
        """Return the loadings of `count` factors, by pairwise likelihood."""
        from scipy.optimize import minimize

        start = self.start_vectors[:, -count:] * np.sqrt(abs(self.start_values[-count:]))
        options = {"maxiter": _MOST_STEPS, "ftol": 1e-5}
        found = minimize(self._loss, start.ravel(), jac=True, method="L-BFGS-B", options=options)
        slopes = found.x.reshape(start.shape)
        return slopes / np.sqrt(1 + (slopes**2).sum(axis=1, keepdims=True))


def _eigenvalues(yes: Mask, observed: Mask) -> Floats:
    """Return those of the items' correlation matrix, descending. A gap holds the item's mean."""
    rows = (yes - (yes & observed).sum(axis=0) / observed.sum(axis=0)) * observed
    rows /= np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
    gram = rows.T @ rows if len(rows) >= rows.shape[1] else rows @ rows.T
    return np.linalg.eigvalsh(gram)[::-1]


def _draw(items: Items, loadings: Floats, random: np.random.Generator) -> Mask:
    """Return answers from the factor model, with as many yeses to each item as there were."""
    n_rows, p = items.yes.shape
    latent = random.standard_normal((p, n_rows))
    latent *= np.sqrt(1 - (loadings**2).sum(axis=1, keepdims=True))
    latent += loadings @ random.standard_normal((loadings.shape[1], n_rows))
    latent[~items.observed.T] = -np.inf
    cuts = np.sort(latent, axis=1)[np.arange(p), -items.yes.sum(axis=0)]
    return (latent >= cuts[:, None]).T


def _pvalue(items: Items, pairs: _Pairs, count: int, rank: int) -> float:
    """Test that `count` factors explain the eigenvalues down to `rank`, and the pairs' counts.

    Each statistic is referred to Student's t, as one more draw from the fit, and the least p-value
    is multiplied by their number (Bonferroni). The draws are the same on every call.
    """
    from scipy.special import stdtr

    loadings = pairs.fit(count)
    means = pairs.means(loadings)[0]

    def statistics(yes: Mask) -> Floats:
        later = _eigenvalues(yes, items.observed)[count:rank]
        return np.append(later, _deviance(pairs.count(yes), means))

    n_rows, p = items.yes.shape
    bulk_edge = (1 + math.sqrt(p / n_rows)) ** 2
    seen = statistics(items.yes)
    random = np.random.default_rng(0)
    drawn: list[Floats] = []
    for size in _FIRST_DRAWS, _DRAWS:
        while len(drawn) < size:
            drawn.append(statistics(_draw(items, loadings, random)))
        expected = np.mean(drawn, axis=0)
        chance = np.std(drawn, axis=0, ddof=1) * math.sqrt(1 + 1 / size)
        doubt = _LINK_ERROR * np.append(np.maximum(expected[:-1] - bulk_edge, 0.0), 0.0)
        excess = np.max((seen - expected) / np.maximum(np.hypot(chance, doubt), 1e-12))
        if excess > _HOPELESS:
            return 0.0
    return min(float(stdtr(_DRAWS - 1, -excess)) * seen.size, 1.0)


def fewer_factors(data: Prepared, rank: int, alpha: float) -> Factors | None:
    """Return the fewest factors that explain `rank` components of yes/no items, if fewer do."""
    if rank < 2 or (items := as_items(data)) is None:
        return None
    pairs = _Pairs(items)
    for count in range(1, min(rank, MOST_FACTORS + 1)):
        if (pvalue := _pvalue(items, pairs, count, rank)) > alpha:
            return Factors(count, pvalue)
    return None
