"""The level of white noise, from eigenvalues alone."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.pickling import check_stored_version, pickled_by_name
from .._base.precision import EPS
from .._base.types import Floats, Ints, Numbers, Real
from .._input import checks, spectra
from .._kernels.white_noise import fit_white_noise
from .largest import upper_quantile
from .rank_tests import STRICT_ALPHA

_STATE_VERSION = 1
_SLICE = 1 << 22  # eigenvalues in one call into the kernel, which cannot be interrupted

# These are heuristic.
_ROUNDINGS = 4  # of the largest eigenvalue: the error of a symmetric eigensolver, or of an SVD
_MAX_ROUNDING = 1e-3  # of the largest eigenvalue, however large p is
# A null space is clear if it lies within `spectra.CLEARLY_NULL` times the rounding, and the rest is
# above this multiple, or above p if that is more. `spectra.eigenvalues` cuts at the same place.
_CLEARLY_POSITIVE = 100.0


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
        What the next eigenvalue would have had to exceed.

    Examples
    --------
    >>> sf.noise_level([9, 1.1, 1, 0.9], n=100, variance=1)
    <NoiseLevel: rank 1, variance 1>
    """

    rank: Any
    variance: Any
    threshold: Any

    def __init__(self, *args: object, **kwargs: object) -> None:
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
    stack: Floats,
    *,
    n: Floats | float,
    known_variance: Floats | float,
    alpha: float,
    field: str,
    rounding: float,
) -> tuple[Ints, Floats, Floats]:
    """Return the rank, the variance and the threshold of each ascending row of `stack`.

    `known_variance` is 0 where the variance is to be estimated. An eigenvalue under `rounding`
    times the largest is taken as 0.
    """
    n_spectra, p = stack.shape
    stack = checks.flat(stack).reshape(n_spectra, p)  # the layout that the kernel is compiled for
    sample_sizes = np.full(n_spectra, n, np.float64)
    known_variances = np.full(n_spectra, known_variance, np.float64)
    ranks = np.empty(n_spectra, np.int64)
    variances = np.empty(n_spectra)
    thresholds = np.empty(n_spectra)
    step = max(_SLICE // p, 1)
    for start in range(0, n_spectra, step):
        part = slice(start, start + step)
        fit_white_noise(
            stack[part],
            sample_sizes[part],
            known_variances[part],
            rounding,
            upper_quantile(alpha, field),
            upper_quantile(min(STRICT_ALPHA, alpha), field),
            field == "real",
            np.empty(p + 1),
            ranks[part],
            variances[part],
            thresholds[part],
        )
    return ranks, variances, thresholds


def _for_each_spectrum(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Return a positive number for each spectrum of a stack, flat."""
    array = checks.numeric(name, value)
    checks.reject(name, array, ~((array > 0) & (array < np.inf)), "positive and finite")
    try:
        return np.broadcast_to(array, shape).reshape(-1)
    except ValueError:
        raise ValueError(
            f"{name} must be a number or have shape {shape}, got shape {array.shape}"
        ) from None


def _remove_rounding(stack: Floats, max_rounding: float) -> None:
    """Do to each ascending row, in place, what `spectra.eigenvalues` does to one list.

    With p > n nearly every row has negative values, so the clear cases are settled together.
    Rounding is at most `max_rounding` times the largest value.
    """
    negative_rows = np.flatnonzero(stack[:, 0] < 0)
    if negative_rows.size == 0:
        return
    eigenvalues = stack[negative_rows]
    evident_rounding = -eigenvalues[:, :1]
    largest = eigenvalues[:, -1:]
    rounding = np.maximum(evident_rounding, EPS * largest)
    is_null = eigenvalues <= spectra.CLEARLY_NULL * rounding
    is_positive = eigenvalues > max(_CLEARLY_POSITIVE, stack.shape[1]) * rounding
    is_clear = (is_null | is_positive).all(axis=1)
    is_clear &= (spectra.CLEARLY_NULL * evident_rounding <= max_rounding * largest)[:, 0]
    eigenvalues[is_null & is_clear[:, None]] = 0.0
    for row in np.flatnonzero(~is_clear):
        eigenvalues[row] = spectra.eigenvalues("eigenvalues", eigenvalues[row], ascending=True)
    stack[negative_rows] = eigenvalues


def _checked_stack(eigenvalues: Numbers, eps: float) -> Floats:
    """Return the spectra as ascending rows of non-negative doubles. `eps` is their precision."""
    p = eigenvalues.shape[-1]
    stack = np.array(eigenvalues, np.float64, order="C").reshape(-1, p)
    stack.sort(axis=1)  # which puts NaN last
    smallest = stack[:, 0]
    largest = stack[:, -1]
    max_rounding = min(max(p, _ROUNDINGS) * eps, _MAX_ROUNDING)
    if not ((smallest >= -max_rounding * largest) & (largest < np.inf)).all():
        checks.reject("eigenvalues", eigenvalues, ~np.isfinite(eigenvalues), "finite")
        is_negative = eigenvalues < -max_rounding * eigenvalues.max(axis=-1, keepdims=True)
        rule = "non-negative (for a matrix S, pass numpy.linalg.eigvalsh(S), in S's own precision)"
        checks.reject("eigenvalues", eigenvalues, is_negative, rule)
    _remove_rounding(stack, max_rounding)
    return stack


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
    The tests are those of ``count_components(X, noise="white")``, with no limit on the rank: each
    eigenvalue in turn is referred to the Tracy-Widom law [1]_. With k components, the variance is
    ``n * sum(the other eigenvalues) / ((n - k) * (p - k))``.

    References
    ----------
    .. [1] S. Kritchman and B. Nadler, "Determining the number of components in a factor model from
       limited noisy data", Chemometrics and Intelligent Laboratory Systems 94, 2008.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> X = 2 * random.standard_normal((4, 500, 60))
    >>> X += random.standard_normal((4, 500, 3)) @ random.standard_normal((4, 3, 60))
    >>> level = sf.noise_level(np.linalg.eigvalsh(X.swapaxes(1, 2) @ X / 500), n=500)
    >>> level.rank, np.sqrt(level.variance).round(1)
    (array([3, 3, 3, 3]), array([2., 2., 2., 2.]))
    """
    array = checks.numeric("eigenvalues", eigenvalues)
    if array.ndim == 0 or array.shape[-1] < 2:
        raise ValueError(f"eigenvalues must have shape (..., p) with p >= 2, got {array.shape}")
    shape = array.shape[:-1]
    sample_sizes = _for_each_spectrum("n", n, shape)
    if (sample_sizes < 2).any():
        raise ValueError(f"n must be at least 2, got {sample_sizes.min()}")
    known_variance = 0.0 if variance is None else _for_each_spectrum("variance", variance, shape)
    field = checks.choice("field", field, ("real", "complex"))
    alpha = checks.level("alpha", alpha)
    eps = spectra.shown_precision(array)

    # A null space may show no negative value: it is small, or these are squared singular values.
    hidden_rounding = max(_ROUNDINGS * EPS, (_ROUNDINGS * eps) ** 2)
    ranks, variances, thresholds = fit_spectra(
        _checked_stack(array, eps),
        n=sample_sizes,
        known_variance=known_variance,
        alpha=alpha,
        field=field,
        rounding=hidden_rounding,
    )
    result = NoiseLevel.__new__(NoiseLevel)
    result.rank = ranks.reshape(shape) if shape else ranks.item()
    result.variance = variances.reshape(shape) if shape else variances.item()
    result.threshold = thresholds.reshape(shape) if shape else thresholds.item()
    return result
