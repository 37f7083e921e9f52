"""The level of white noise, from eigenvalues alone."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.pickling import check_stored_version, pickled_by_name
from .._base.types import Floats, Real
from .._input import checks, spectra
from .._kernels.basics import EPS
from .._kernels.white_noise import fit_white_noise
from .edges import SURE
from .largest import upper_quantile

_STATE_VERSION = 1
_SLICE = 1 << 22  # eigenvalues in one call into the kernel, which cannot be interrupted
_ROUNDINGS = 4  # of the largest eigenvalue: the error of a symmetric eigensolver, or of an SVD
_MOST_ROUNDING = 1e-3  # of the largest eigenvalue, however large p is
# A null space is plain if it lies within the first of these times the rounding, and the rest lies
# above the second, or above p times it if that is more. `spectra.eigenvalues` cuts there too.
_PLAINLY_NULL, _PLAINLY_POSITIVE = 3.0, 100.0


@pickled_by_name
class NoiseLevel:
    """What `noise_level` returns. For one spectrum, each attribute is a number.

    Attributes
    ----------
    rank : ndarray of shape (...)
        The number of eigenvalues that stand above the noise.
    variance : ndarray of shape (...)
        Of one entry of the noise. It is 0 for a spectrum of exactly low rank.
    threshold : ndarray of shape (...)
        What the next eigenvalue would have had to pass.

    Examples
    --------
    >>> sf.noise_level([9, 1.1, 1, 0.9], n=100, variance=1)
    <NoiseLevel: rank 1, variance 1>
    """

    rank: Any
    variance: Any
    threshold: Any

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("a NoiseLevel is made by noise_level(eigenvalues, n)")

    def __repr__(self) -> str:
        if np.ndim(self.rank):
            return f"<NoiseLevel: a stack of shape {self.rank.shape}>"
        return f"<NoiseLevel: rank {self.rank}, variance {self.variance:.6g}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _STATE_VERSION, "attributes": dict(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_stored_version(state, "NoiseLevel", _STATE_VERSION)
        vars(self).update(state["attributes"])


def fit_spectra(
    stack: Floats, n: ArrayLike, known: ArrayLike, alpha: float, field: str, rounding: float
) -> tuple[NDArray[np.int64], Floats, Floats]:
    """Return the rank, the variance and the threshold of each ascending row of `stack`.

    `known` is 0 where the variance is to be estimated.
    """
    count, p = stack.shape
    stack = checks.flat(stack).reshape(count, p)
    sample_sizes = np.full(count, n, np.float64)
    known_variances = np.full(count, known, np.float64)
    ranks = np.empty(count, np.int64)
    variances = np.empty(count)
    thresholds = np.empty(count)
    step = max(_SLICE // p, 1)
    for first in range(0, count, step):
        part = slice(first, first + step)
        fit_white_noise(
            stack[part],
            sample_sizes[part],
            known_variances[part],
            rounding,
            upper_quantile(alpha, field),
            upper_quantile(min(SURE, alpha), field),
            field == "real",
            np.empty(p + 1),
            ranks[part],
            variances[part],
            thresholds[part],
        )
    return ranks, variances, thresholds


def _for_each_spectrum(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Return a positive number for each spectrum of a stack, flat."""
    given = checks.numeric(name, value)
    checks.reject(name, given, ~((given > 0) & (given < np.inf)), "positive and finite")
    try:
        return np.broadcast_to(given, shape).reshape(-1)
    except ValueError:
        raise ValueError(
            f"{name} must be a number or have shape {shape}, got shape {given.shape}"
        ) from None


def _remove_rounding(stack: Floats, most_rounding: float) -> None:
    """Do to each ascending row, in place, what `spectra.eigenvalues` does to one list.

    With p > n nearly every row has negative values, so the plain cases are settled together.
    Rounding is at most `most_rounding` times the largest value.
    """
    negative = np.flatnonzero(stack[:, 0] < 0)
    if negative.size == 0:
        return
    values = stack[negative]
    shown, largest = -values[:, :1], values[:, -1:]
    rounding = np.maximum(shown, EPS * largest)
    is_null = values <= _PLAINLY_NULL * rounding
    is_positive = values > max(_PLAINLY_POSITIVE, stack.shape[1]) * rounding
    is_plain = (is_null | is_positive).all(axis=1)
    is_plain &= (_PLAINLY_NULL * shown <= most_rounding * largest)[:, 0]
    values[is_null & is_plain[:, None]] = 0.0
    for row in np.flatnonzero(~is_plain):
        values[row] = spectra.eigenvalues("eigenvalues", values[row], ascending=True)
    stack[negative] = values


def noise_level(
    eigenvalues: ArrayLike,
    n: ArrayLike,
    *,
    alpha: Real = 0.05,
    variance: ArrayLike | None = None,
    field: str = "real",
) -> NoiseLevel:
    """Fit white noise to the eigenvalues of a sample covariance, or of each in a stack.

    Parameters
    ----------
    eigenvalues : array_like of shape (..., p)
        All p eigenvalues of ``X.T @ X / n``, in any order. If p > n, include the zeros. Leave
        negative values as they were computed: they show how large the rounding is.
    n : float or array_like of shape (...)
        The effective sample size: one less than the number of samples if they were centred.
    alpha : float
        About the chance of counting one too many.
    variance : float or array_like of shape (...), optional
        The noise's variance, if it is known.
    field : {"real", "complex"}
        Of the data.

    Returns
    -------
    NoiseLevel

    Notes
    -----
    The tests are those of ``count_components(X, noise="white")``, with no limit on the rank. With k
    components, the variance is ``n * sum(the other eigenvalues) / ((n - k) * (p - k))``.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> X = 2 * random.standard_normal((4, 500, 60))
    >>> X += random.standard_normal((4, 500, 3)) @ random.standard_normal((4, 3, 60))
    >>> found = sf.noise_level(np.linalg.eigvalsh(X.swapaxes(1, 2) @ X / 500), n=500)
    >>> found.rank, np.sqrt(found.variance).round(1)
    (array([3, 3, 3, 3]), array([2., 2., 2., 2.]))
    """
    given = checks.numeric("eigenvalues", eigenvalues)
    if given.ndim == 0 or given.shape[-1] < 2:
        raise ValueError(f"eigenvalues must have shape (..., p) with p >= 2, got {given.shape}")
    shape, p = given.shape[:-1], given.shape[-1]
    sample_sizes = _for_each_spectrum("n", n, shape)
    if (sample_sizes < 2).any():
        raise ValueError(f"n must be at least 2, got {sample_sizes.min()}")
    known = 0.0 if variance is None else _for_each_spectrum("variance", variance, shape)
    field = checks.choice("field", field, ("real", "complex"))

    alpha = checks.level("alpha", alpha)

    eps = spectra.shown_precision(given)
    stack = np.array(given, np.float64, order="C").reshape(-1, p)
    stack.sort(axis=1)  # which puts NaN last
    most_rounding = min(max(p, _ROUNDINGS) * eps, _MOST_ROUNDING)
    if not ((stack[:, 0] >= -most_rounding * stack[:, -1]) & (stack[:, -1] < np.inf)).all():
        checks.reject("eigenvalues", given, ~np.isfinite(given), "finite")
        negative = given < -most_rounding * given.max(axis=-1, keepdims=True)
        rule = "non-negative (for a matrix S, pass numpy.linalg.eigvalsh(S), in S's own precision)"
        checks.reject("eigenvalues", given, negative, rule)
    _remove_rounding(stack, most_rounding)
    # A null space may show no negative value: it is small, or these are squared singular values.
    unseen = max(_ROUNDINGS * EPS, (_ROUNDINGS * eps) ** 2)
    fitted = fit_spectra(stack, sample_sizes, known, alpha, field, unseen)
    found = NoiseLevel.__new__(NoiseLevel)
    found.rank, found.variance, found.threshold = (
        each.reshape(shape) if shape else each.item() for each in fitted
    )
    return found
