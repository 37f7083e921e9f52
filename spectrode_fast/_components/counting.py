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
from .eigenpairs import squared_magnitudes
from .fitted_model import Model
from .model import ALPHA, checked_options, fit_table
from .parallel_analysis import parallel_analysis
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
        What the largest of those would exceed, with probability `alpha`, if the columns were
        uncorrelated. It is raised over any that are due to outlying or autocorrelated rows, or that
        `rank` does not count.
    rank : int
        The number of components that can be told from the noise, however small they are. For a
        table of yes/no items, it is the number of factors that explain those.
    eigenvalues : ndarray of shape (p,)
        Of the sample covariance, descending.
    threshold : float
        What the next eigenvalue would have had to exceed.
    pvalues : ndarray of shape (rank + 1,)
        For the components kept, and the first one rejected.
    strengths : ndarray of shape (rank,)
        The variance of each component's signal, corrected for the noise's bias.
    overlaps : ndarray of shape (rank,)
        The squared cosine between each sample eigenvector and the true one.
    explained : float
        The components' share of the variance; with ``noise="unequal"``, its mean over the columns.
    noise_variance : ndarray of shape (p,)
        In each column's own units, as a mean over the rows. Where the rows were scaled or
        decorrelated, it is at most the column's whole variance.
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

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError("a Components is made by count_components(X)")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the scree plot of `correlation_eigenvalues`, with both counts. Needs Matplotlib."""
        return plot_scree(
            self.correlation_eigenvalues,
            major=self.major,
            rank=self.rank,
            major_threshold=self.major_threshold,
            ax=ax,
        )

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


def _threshold_and_pvalues(model: Model, alpha: float) -> tuple[float, Floats]:
    """Return the threshold for the next eigenvalue, and the p-values down to that one."""
    k = model.rank
    if model.noiseless:
        return 0.0, np.append(np.zeros(k), 1.0)
    laws = model.null_laws()
    pvalues = laws.pvalues(model.eigenvalues[: k + 1], k)
    if k:
        # The last one kept may have passed only its own test, at rank k - 1. No larger eigenvalue
        # gets a larger p-value than that.
        own_pvalue = laws.pvalues(model.eigenvalues[k - 1 : k], k - 1)
        pvalues[:k] = np.minimum(pvalues[:k], own_pvalue)
    threshold = float(laws.thresholds(alpha)[k])
    if model.factors is not None:  # the next one was rejected by the test for yes/no items
        pvalues[k] = model.factors.pvalue
        threshold = max(threshold, float(model.eigenvalues[k]))
    return threshold, pvalues


def _noise_in_every_column(model: Model, kept_variances: Floats) -> Floats:
    """Return the noise's variance in all the columns of the table, from that in the kept ones.

    A column that was left out is a sum of kept ones, whose noise is taken as independent.
    """
    data = model.data
    if model.noise == "white" and not model.noiseless:
        pooled = model.white_noise.variance(model.eigenvalues[model.rank :].sum(), model.rank)
        kept_variances = np.full(kept_variances.size, pooled)
    variances = np.zeros(data.kept.size)
    variances[data.kept] = kept_variances
    variances[~data.kept] = kept_variances @ squared_magnitudes(data.coefficients)
    counts = model.counts
    if counts is None:
        return variances
    count_variances = np.zeros(counts.used_columns.size)
    count_variances[counts.used_columns] = variances * np.mean(counts.deviations**2, axis=0)
    return count_variances


def describe(model: Model, alpha: float) -> Components:
    """Gather the counts of a fitted model."""
    kept_variances = model.noise_variances()
    noise_variance = _noise_in_every_column(model, kept_variances)
    zeros = np.zeros(noise_variance.size - model.eigenvalues.size)
    analysis = parallel_analysis(model, alpha)

    result = Components.__new__(Components)
    result.major = analysis.major
    result.correlation_eigenvalues = np.append(analysis.eigenvalues, zeros)
    result.major_threshold = float(analysis.threshold)
    result.rank = model.rank
    result.eigenvalues = np.append(model.eigenvalues, zeros)
    result.threshold, result.pvalues = _threshold_and_pvalues(model, alpha)
    result.noise = model.noise_spectrum()
    spikes = spikes_of(model, result.noise)
    result.strengths = spikes.strengths
    result.overlaps = spikes.loading_overlaps
    result.explained = model.explained(kept_variances)
    result.noise_variance = noise_variance
    return result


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
        With "unequal", the columns' noise is independent. It may differ by row and by column, so
        units do not matter, and it may be autocorrelated. "white" noise has one unknown variance.
        "correlated" noise has any covariance without spikes of its own, in the columns' own units.
        "poisson" is for counts.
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
    estimated anew as components are taken out [2]_. Real data often have many small ones. Unequal
    noise and counts are first scaled by row and by column [3]_. The edge of correlated noise is
    extrapolated from the eigenvalues below it [4]_.

    Yes/no items have more linear components than factors. With the default noise, a table of up to
    500 such items is counted as the fewest factors, up to 10, of a probit model that explains it.

    References
    ----------
    .. [1] E. Dobriban and A. B. Owen, "Deterministic parallel analysis: an improved method for
       selecting factors and principal components", JRSS B 81, 2019.
    .. [2] S. Kritchman and B. Nadler, "Determining the number of components in a factor model from
       limited noisy data", Chemometrics and Intelligent Laboratory Systems 94, 2008.
    .. [3] Landa, Zhang and Kluger, "Biwhitening reveals the rank of a count matrix", 2022.
       arXiv:2103.13840.
    .. [4] A. Onatski, "Determining the number of factors from empirical distribution of
       eigenvalues", Review of Economics and Statistics 92, 2010.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> signal = random.standard_normal((300, 2)) @ random.standard_normal((2, 100))
    >>> count = sf.count_components(signal + 3 * random.standard_normal((300, 100)))
    >>> count.major, count.rank
    (2, 2)
    """
    options = checked_options(
        noise, assume_centered=assume_centered, alpha=alpha, max_rank=max_rank
    )
    model = fit_table(X, options)
    result = describe(model, options.alpha)
    issue_warnings(model.data.notes + doubts(model))
    return result
