"""How many principal components are real, and the signal that they carry."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks, data
from .._input.checks import Floats, Real, Whole
from .._limit.esd import ESD
from .._plots.scree import plot_scree
from .columns import Prepared, prepare
from .largest import tracy_widom
from .model import Model, fit
from .spikes import spike_estimate, spike_overlap, spike_threshold

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STATE_VERSION = 1
_ALPHA = 0.05


@checks.public
class Components:
    """What `count_components` returns.

    With ``noise="unequal"``, the eigenvalues, and all that is measured like them, are those of the
    columns after each was divided by the deviation of its noise.

    Attributes
    ----------
    rank : int
        The number of components that stand above the noise.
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
        In each column's own units.
    noise : ESD
        The law of the other eigenvalues.
    """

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
        """Draw the scree plot, with the threshold and the fitted noise. This needs Matplotlib."""
        return plot_scree(self.eigenvalues, self.rank, self.threshold, self.noise, ax)

    def __repr__(self) -> str:
        return f"<Components: {self.rank} of {self.eigenvalues.size} above {self.threshold:.6g}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _STATE_VERSION, "attributes": dict(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        checks.stored_version(state, "Components", _STATE_VERSION)
        vars(self).update(state["attributes"])


class Separation:
    """A fitted model, from which both the count and the signal are read."""

    def __init__(
        self, X: Any, noise: str, assume_centered: bool, alpha: Any, most: Any, rank: Any
    ) -> None:
        self.alpha, self.kind = checks.level("alpha", alpha), noise
        self.data: Prepared = prepare(X, assume_centered)
        self.model: Model = fit(self.data, noise, self.alpha, most, rank)
        self.noise, self.notes = self.model.noise(noise, self.data.notes), self.data.notes
        self.top = self.model.values[: self.model.rank]
        self.strengths = np.fmax(
            spike_estimate(self.noise, self.top, model="additive"),
            spike_threshold(self.noise, model="additive"),
        )
        self.cosines = [
            spike_overlap(self.noise, self.strengths, model="additive", side=side)
            for side in ("features", "samples")
        ]

    def _scores(self) -> Floats:
        """Return the components' unit vectors on the side of the samples."""
        rows, model = self.data.rows[:, self.data.kept], self.model
        scores = rows @ (model.vectors[:, : model.rank] / model.scales[:, None])
        return scores / np.linalg.norm(scores, axis=0)

    def signal(self) -> Floats:
        """Return the data with the best singular values for squared error."""
        factors = np.sqrt(self.strengths * self.cosines[0] * self.cosines[1] / self.top)
        scores = self._scores()
        return scores * factors @ (scores.T @ self.data.rows) + self.data.location

    def _noise_variances(self, variances: Floats) -> Floats:
        model, kept, out = self.model, self.data.kept, np.zeros(variances.size)
        if model.exact:
            return out
        out[kept] = model.residual_variances() * model.scales**2
        if self.kind == "white":
            out[kept] = self.noise.mean() * model.n / (model.n - model.rank)
        if (copies := ~kept & (variances > 0)).any():
            likeness = self.data.rows[:, copies].T @ self.data.rows[:, kept]
            originals = np.flatnonzero(kept)[(abs(likeness) / np.sqrt(variances[kept])).argmax(1)]
            out[copies] = out[originals] * variances[copies] / variances[originals]
        return out

    def components(self) -> Components:
        """Return the count."""
        model, found, p = self.model, Components.__new__(Components), self.data.kept.size
        found.rank, found.noise, k = model.rank, self.noise, model.rank
        found.eigenvalues = np.append(model.values, np.zeros(p - model.values.size))
        found.threshold, found.pvalues = 0.0, np.append(np.zeros(k), 1.0)
        if not model.exact:
            edges = model.edges(self.kind)
            found.threshold = float(
                edges.centres[k] + edges.scales[k] * tracy_widom().isf(self.alpha)
            )
            found.pvalues = edges.pvalues(model.values[: k + 1], k)
            if k:  # the last one kept may have passed only its own test
                own = edges.pvalues(model.values[k - 1 : k], k - 1)
                found.pvalues[:k] = np.minimum(found.pvalues[:k], own)
        found.strengths, found.overlaps = self.strengths, self.cosines[0]
        variances = np.einsum("ij,ij->j", self.data.rows, self.data.rows) / self.data.n
        found.noise_variance = self._noise_variances(variances)
        found.explained = model.explained(self.kind)
        return found


def count_components(
    X: ArrayLike,
    *,
    noise: str = "unequal",
    alpha: Real = _ALPHA,
    max_rank: Whole | None = None,
    assume_centered: bool = False,
) -> Components:
    """Count the principal components that stand above the noise, by Tracy-Widom tests.

    Parameters
    ----------
    X : array_like of shape (n, p)
        Real data. Constant and duplicated columns are left out of the count.
    noise : {"unequal", "white", "correlated"}
        Independent columns with unknown variances, so that their units do not matter; one unknown
        variance; or any covariance without spikes of its own.
    alpha : float
        About the chance of counting one too many.
    max_rank : int, optional
        The most to count; by default half of the lesser of n and p.
    assume_centered : bool
        Whether the mean is known to be zero. Otherwise it is estimated and removed.

    Returns
    -------
    Components

    Warns
    -----
    ModelWarning
        If the count reaches `max_rank`, or the rest does not look like the stated noise.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> signal = random.standard_normal((300, 2)) @ random.standard_normal((2, 100))
    >>> sf.count_components(signal + 3 * random.standard_normal((300, 100))).rank
    2
    """
    separation = Separation(X, noise, assume_centered, alpha, max_rank, None)
    checks.warn(separation.notes)
    return separation.components()


def denoise(
    X: ArrayLike,
    *,
    noise: str = "unequal",
    rank: Whole | None = None,
    assume_centered: bool = False,
) -> Any:
    """Estimate the signal in X: keep its real components, and shrink each for least squared error.

    Parameters
    ----------
    X : array_like of shape (n, p)
    noise, assume_centered
        As for `count_components`.
    rank : int, optional
        The number of components; by default it is counted. One within the noise is shrunk to 0.

    Returns
    -------
    ndarray of shape (n, p), or a DataFrame if X is one
        The signal, with the columns' means.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> signal = random.standard_normal((300, 2)) @ random.standard_normal((2, 100))
    >>> X = signal + random.standard_normal((300, 100))
    >>> round(np.std(X - signal), 1), round(np.std(sf.denoise(X) - signal), 1)
    (1.0, 0.2)
    """
    separation = Separation(X, noise, assume_centered, _ALPHA, None, rank)
    checks.warn(separation.notes)
    return data.labelled(separation.signal(), X, square=False)
