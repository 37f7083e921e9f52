"""How many principal components to keep, and how many are real."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.pickling import check_stored_version, pickled_by_name
from .._base.types import Floats, Real, Whole
from .._base.warnings import issue_warnings
from .._limit.esd import ESD
from .._plots.scree import plot_scree
from .doubts import doubts
from .model import ALPHA, Model, checked_options, fit_table
from .parallel import parallel_analysis
from .scaling import squares_of
from .signal import spikes_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STATE_VERSION = 2  # adds parallel analysis


@pickled_by_name
class Components:
    """What `count_components` returns.

    With ``noise="unequal"`` or ``"poisson"``, `eigenvalues`, and all that is measured like them,
    are those of the data after each row and column was divided by the deviation of its noise.

    Attributes
    ----------
    major : int
        The number of components to keep: the count of parallel analysis, and at most `rank`.
    correlation_eigenvalues : ndarray of shape (p,)
        Those that `major` counts, descending. With ``noise="white"`` they are the covariance's.
    major_threshold : float
        What the largest of those would pass, with chance `alpha`, if the columns were uncorrelated.
        It is raised over any that are due to outlying or autocorrelated rows, or that `rank`
        does not count.
    rank : int
        The number of components that can be told from the noise, however small they are. For a
        table of yes/no items, it is the number of factors that explain those.
    eigenvalues : ndarray of shape (p,)
        Of the sample covariance, descending.
    threshold : float
        What the next eigenvalue would have had to pass.
    pvalues : ndarray of shape (rank + 1,)
        For the components kept, and the first one refused.
    strengths : ndarray of shape (rank,)
        The variance of each component's signal, corrected for the noise's bias.
    overlaps : ndarray of shape (rank,)
        The squared cosine between each sample eigenvector and the true one.
    explained : float
        The components' share of the variance; with ``noise="unequal"``, its mean over the columns.
    noise_variance : ndarray of shape (p,)
        In each column's own units, as a mean over the rows.
    noise : ESD
        The law of the other eigenvalues.

    Notes
    -----
    A result that was stored before `major` existed opens with `rank`, `eigenvalues` and
    `threshold` in the place of the first three attributes.
    """

    major: int
    correlation_eigenvalues: Floats
    major_threshold: float
    rank: int
    eigenvalues: Floats
    threshold: float
    pvalues: Floats
    strengths: Floats
    overlaps: Floats
    explained: float
    noise_variance: Floats
    noise: ESD

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("a Components is made by count_components(X)")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the scree plot of `correlation_eigenvalues`, with both counts. Needs Matplotlib."""
        values = self.correlation_eigenvalues
        return plot_scree(values, self.major, self.rank, self.major_threshold, ax)

    def __repr__(self) -> str:
        return f"<Components: {self.major} major, rank {self.rank}, of {self.eigenvalues.size}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _STATE_VERSION, "attributes": dict(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_stored_version(state, "Components", _STATE_VERSION)
        vars(self).update(state["attributes"])
        if state["version"] == 1:
            self.major = self.rank
            self.correlation_eigenvalues = self.eigenvalues
            self.major_threshold = self.threshold


def _tests(model: Model, alpha: float) -> tuple[float, Floats]:
    """Return the threshold for the next eigenvalue, and the p-values down to that one."""
    k = model.rank
    if model.exact:
        return 0.0, np.append(np.zeros(k), 1.0)
    edges = model.edges()
    pvalues = edges.pvalues(model.values[: k + 1], k)
    if k:  # the last one kept may have passed only its own test
        pvalues[:k] = np.minimum(pvalues[:k], edges.pvalues(model.values[k - 1 : k], k - 1))
    threshold = float(edges.quantile(alpha)[k])
    if model.factors is not None:  # the next one was refused by a test of its own
        pvalues[k] = model.factors.pvalue
        threshold = max(threshold, float(model.values[k]))
    return threshold, pvalues


def _in_every_column(model: Model, variances: Floats) -> Floats:
    """Return the noise's variance in all the columns of the table, from that in the kept ones."""
    data = model.data
    if model.noise == "white" and not model.exact:
        pooled = model.law.variance(model.values[model.rank :].sum(), model.rank)
        variances = np.full(variances.size, pooled)
    whole = np.zeros(data.kept.size)
    whole[data.kept] = variances
    whole[~data.kept] = variances @ squares_of(data.recipe)
    if model.counts is None:
        return whole
    in_counts = np.zeros(model.counts.used_columns.size)
    in_counts[model.counts.used_columns] = whole * np.mean(model.counts.deviations**2, axis=0)
    return in_counts


def describe(model: Model, alpha: float) -> Components:
    """Gather the counts of a fitted model."""
    found = Components.__new__(Components)
    variances = model.noise_variances()
    noise_variance = _in_every_column(model, variances)
    zeros = np.zeros(noise_variance.size - model.values.size)

    values, threshold, found.major = parallel_analysis(model, alpha)
    found.correlation_eigenvalues = np.append(values, zeros)
    found.major_threshold = float(threshold)

    found.rank = model.rank
    found.eigenvalues = np.append(model.values, zeros)
    found.threshold, found.pvalues = _tests(model, alpha)
    found.noise = model.noise_spectrum()
    found.strengths, found.overlaps, _ = spikes_of(model, found.noise)
    found.explained = model.explained(variances)
    found.noise_variance = noise_variance
    return found


def count_components(
    X: ArrayLike,
    *,
    noise: str = "unequal",
    alpha: Real = ALPHA,
    max_rank: Whole | None = None,
    assume_centered: bool = False,
) -> Components:
    """Count the principal components to keep, and those that stand above the noise.

    Parameters
    ----------
    X : array_like or sparse matrix of shape (n, p)
        Real or complex data, with NaN for gaps. Constant columns, repeated rows and columns, and
        totals of other columns are left out of the count.
    noise : {"unequal", "white", "correlated", "poisson"}
        Independent columns, whose noise may differ by row and by column and be autocorrelated, so
        that units do not matter; one unknown variance; any covariance without spikes of its own,
        in the columns' own units; or that of counts.
    alpha : float
        About the chance of counting one too many.
    max_rank : int, optional
        The most to count; by default half of the lesser of n and p.
    assume_centered : bool
        Whether the mean is known to be zero. Otherwise it is estimated and removed. The mean of
        counts is the product of a row's depth and a column's rate.

    Returns
    -------
    Components
        Its `major` is the number to keep, and its `rank` the number that can be detected.

    Warns
    -----
    ModelWarning
        If the count reaches `max_rank`, or the rest does not look like the stated noise.

    Notes
    -----
    `major` is parallel analysis [1]_, with the threshold from the limit spectrum in the place of a
    simulation. That threshold is never lowered. `rank` comes from Tracy-Widom tests, with the noise
    estimated anew as components are taken out. Real data often have many small ones.

    Yes/no items have more linear components than factors. With the default noise, a table of up to
    500 such items is counted as the fewest factors, up to 10, of a probit model that explains it.

    References
    ----------
    .. [1] E. Dobriban and A. B. Owen, "Deterministic parallel analysis: an improved method for
       selecting factors and principal components", JRSS B 81, 2019.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> signal = random.standard_normal((300, 2)) @ random.standard_normal((2, 100))
    >>> found = sf.count_components(signal + 3 * random.standard_normal((300, 100)))
    >>> found.major, found.rank
    (2, 2)
    """
    options = checked_options(noise, assume_centered, alpha, max_rank)
    model = fit_table(X, options)
    found = describe(model, options.alpha)
    issue_warnings(model.data.notes + doubts(model))
    return found
