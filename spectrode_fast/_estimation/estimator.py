"""The estimators as scikit-learn classes."""

import warnings
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks, data
from .._input.checks import Floats, ModelWarning, Real, Whole
from .robust.fit import negligible_variance, robust_fit
from .robust.gaps import patterns
from .robust.table import checked_values
from .shrinkage import Options, shrink
from .stacks import require_room

checks.optional("sklearn", "scikit-learn", "sklearn", "an estimator class")

from sklearn.covariance import EmpiricalCovariance  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

_ADDED_IN_2 = {"halflife": None, "autocorrelation": None, "loss": "frobenius"}


def _with_nan(X: Any) -> Any:
    """Put NaN for the masked entries of an array, or the missing ones of a frame."""
    if not (np.ma.isMaskedArray(X) or data.is_frame(X)):
        return X
    rows = checks.numeric("X", X, allow_complex=True, allow_missing=True)
    return data.labelled(rows, X, square=False)


def checked_rows(estimator: Any, X: Any, *, allow_missing: bool = False) -> Any:
    """Record the features of X, refuse it in scikit-learn's words, and return it for a fit."""
    estimator._validate_params()
    checks.refuse_sparse("X", X)
    if allow_missing:
        X = _with_nan(X)
    elif np.ma.isMaskedArray(X):
        X = checks.numeric("X", X, allow_complex=True)
    rows = validate_data(
        estimator, X, dtype=[np.float64, np.float32, np.float16], ensure_all_finite=False
    )
    require_room(rows.shape[1], 1 + bool(getattr(estimator, "store_precision", False)))
    return X if data.is_frame(X) and {dtype.kind for dtype in X.dtypes} == {"f"} else rows


class _Stored(EmpiricalCovariance):
    """An estimator whose pickles carry the version of its own format."""

    _version: ClassVar[int]
    _added: ClassVar[dict[str, Any]] = {}  # what earlier formats lack

    def __getstate__(self) -> dict[str, Any]:
        return {"version": self._version, "attributes": dict(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        checks.stored_version(state, type(self).__name__, self._version)
        for name, value in (self._added | state["attributes"]).items():
            setattr(self, name, value)


@checks.public
class NonlinearShrinkage(_Stored):
    """`shrink_covariance` as a scikit-learn estimator.

    It assumes light tails, and is singular where a column is constant or dependent. For any data,
    and wherever ``LedoitWolf`` is used, there is `RobustShrinkage`.

    Parameters
    ----------
    assume_centered : bool
        Whether the mean is known to be zero.
    store_precision : bool
        Whether to keep `precision_`.
    ddof : int, optional
        The degrees of freedom lost; by default 1, or 0 with `assume_centered`.
    halflife, autocorrelation, loss
        As for `shrink_covariance`.

    Attributes
    ----------
    covariance_ : ndarray of shape (p, p)
    precision_ : ndarray of shape (p, p), or None
        The pseudo-inverse of `covariance_`.
    location_ : ndarray of shape (p,)
    sample_eigenvalues_, population_eigenvalues_, shrunk_eigenvalues_ : ndarray of shape (p,)
        As in `SpectrumFit`.
    converged_ : bool
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,)
        If X had column names.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((60, 100))
    >>> model = sf.NonlinearShrinkage().fit(X[:40])
    >>> model.covariance_.shape, bool(np.isfinite(model.score(X[40:])))
    ((100, 100), True)
    """

    _version, _added = 2, _ADDED_IN_2
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **EmpiricalCovariance._parameter_constraints,
        **dict.fromkeys(["ddof", *_ADDED_IN_2], "no_validation"),
    }

    def __init__(
        self,
        *,
        assume_centered: bool = False,
        store_precision: bool = True,
        ddof: Whole | None = None,
        halflife: Real | None = None,
        autocorrelation: ArrayLike | str | None = None,
        loss: str = "frobenius",
    ) -> None:
        super().__init__(store_precision=store_precision, assume_centered=assume_centered)
        self.ddof, self.halflife = ddof, halflife
        self.autocorrelation, self.loss = autocorrelation, loss

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> "NonlinearShrinkage":
        """Estimate the covariance of X, whose rows are samples. `y` is ignored.

        `sample_weight` is importance, not a count: a weight of 2 does not equal a repeated row,
        which would claim a second independent sample.
        """
        options = Options(
            self.assume_centered, self.ddof, self.halflife, self.autocorrelation, self.loss
        )
        result = shrink(checked_rows(self, X), sample_weight, options)
        checks.warn(result.notes)
        self.location_, self.covariance_ = result.location, result.covariance()
        self.precision_ = result.precision() if self.store_precision else None
        spectra = result.spectra()
        self.sample_eigenvalues_ = spectra["sample"]
        self.population_eigenvalues_ = spectra["population"]
        self.shrunk_eigenvalues_ = spectra["shrunk"]
        self.converged_, self.n_iter_ = result.fit.converged, max(result.fit.iterations, 1)
        return self

    def get_precision(self) -> Floats:
        """Return the pseudo-inverse of `covariance_`, stored or not."""
        check_is_fitted(self)
        if self.precision_ is not None:
            return self.precision_
        values, vectors = np.linalg.eigh(self.covariance_)
        kept = self.shrunk_eigenvalues_ > 0
        return vectors[:, kept] / values[kept] @ vectors[:, kept].T

    def _distances(self, X: ArrayLike, name: str, result: str) -> Floats:
        precision = self.get_precision()
        rows = validate_data(self, X, dtype=np.float64, reset=False) - self.location_
        whitened = rows @ precision
        if not self.shrunk_eigenvalues_.all():
            outside = rows - whitened @ self.covariance_
            allowed = max(1e-6, 100 * float(np.max(data.column_precision(X))))
            if abs(outside).max() > allowed * abs(rows).max():
                warnings.warn(
                    f"{name} varies in a direction where the fitted data did not; the {result} "
                    "leaves such directions out. RobustShrinkage gives every direction a variance",
                    ModelWarning,
                    stacklevel=3,
                )
        return np.einsum("ij,ij->i", whitened, rows)

    def mahalanobis(self, X: ArrayLike) -> Floats:
        """Return each sample's squared Mahalanobis distance.

        Directions in which the fitted data had no variance are left out. If these samples vary
        there, a warning says so.
        """
        return self._distances(X, "X", "distance")

    def score(self, X_test: ArrayLike, y: object = None) -> float:
        """Return the mean Gaussian log-likelihood, in the directions of `mahalanobis`."""
        distance = self._distances(X_test, "X_test", "score").mean()
        values = self.shrunk_eigenvalues_[self.shrunk_eigenvalues_ > 0]
        return float(-0.5 * (distance + np.log(2 * np.pi * values).sum()))


@checks.public
class RobustShrinkage(_Stored):
    """`robust_covariance` as a scikit-learn estimator, for wherever ``LedoitWolf`` is used.

    Parameters
    ----------
    assume_centered : bool
        Whether the mean is known to be zero.
    store_precision : bool
        Whether to keep `precision_`.
    halflife, loss
        As for `shrink_covariance`.

    Attributes
    ----------
    covariance_ : ndarray of shape (p, p)
        Positive definite.
    precision_ : ndarray of shape (p, p), or None
    location_ : ndarray of shape (p,)
        The mean, with outlying rows weighted down.
    row_weights_ : ndarray of shape (n,)
        About 1 for a typical row, small for an outlying one, and 0 for one that was not used. They
        multiply the weights that were given.
    converged_ : bool
    n_iter_ : int
        The number of rounds.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,)
        If X had column names.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((60, 20))
    >>> X[7] *= 30
    >>> sf.RobustShrinkage().fit(X).row_weights_.argmin()
    7
    """

    _version = 1
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **EmpiricalCovariance._parameter_constraints,
        **dict.fromkeys(["halflife", "loss"], "no_validation"),
    }

    def __init__(
        self,
        *,
        assume_centered: bool = False,
        store_precision: bool = True,
        halflife: Real | None = None,
        loss: str = "frobenius",
    ) -> None:
        super().__init__(store_precision=store_precision, assume_centered=assume_centered)
        self.halflife, self.loss = halflife, loss

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> "RobustShrinkage":
        """Estimate the covariance of X, whose rows are samples. `y` is ignored.

        `sample_weight` is importance, not a count, as in `NonlinearShrinkage`.
        """
        rows = checked_rows(self, X, allow_missing=True)
        if len(rows) == 1 and not np.isnan(single := checked_values(rows)[0]).any():
            self._fit_one(single)
        else:
            centred = not self.assume_centered
            found = robust_fit(rows, sample_weight, centred, self.halflife, self.loss)
            checks.warn(found.notes)
            self.location_, self.covariance_ = found.location, found.covariance
            self.row_weights_ = found.row_weights
            self.converged_, self.n_iter_ = found.converged, found.iterations
        self.precision_ = None
        if self.store_precision:
            self.precision_ = self.get_precision()
        return self

    def _fit_one(self, row: Floats) -> None:
        """Add next to nothing to a pooled covariance, as a class of one sample should."""
        message = "X has 1 sample, which shows no covariance: a negligible one was taken"
        warnings.warn(message, ModelWarning, stacklevel=3)
        self.location_ = row * (not self.assume_centered)
        self.covariance_ = negligible_variance(row) * np.eye(row.size)
        self.row_weights_, self.converged_, self.n_iter_ = np.ones(1), True, 1

    def get_precision(self) -> Floats:
        """Return the inverse of `covariance_`, stored or not."""
        check_is_fitted(self)
        if self.precision_ is not None:
            return self.precision_
        deviations = np.sqrt(self.covariance_.diagonal())
        unit = np.outer(deviations, deviations)  # columns may be decades apart
        inverse = np.linalg.inv(self.covariance_ / unit)
        return (inverse + inverse.T) / 2 / unit

    def _marginals(self, X: ArrayLike) -> tuple[Floats, Floats]:
        """Return each row's squared distance, and log det(2 pi covariance), over its values."""
        check_is_fitted(self)
        given = validate_data(self, _with_nan(X), reset=False, ensure_all_finite="allow-nan")
        deviations = np.sqrt(self.covariance_.diagonal())
        rows, seen = (given - self.location_) / deviations, ~np.isnan(given)
        correlation = self.covariance_ / np.outer(deviations, deviations)
        distances, logs = np.zeros((2, len(rows)))
        whole = np.flatnonzero(seen.all(axis=1)), np.empty(0, np.intp)
        for members, lacking in [whole, *patterns(seen)]:
            kept = np.delete(np.arange(deviations.size), lacking)
            root = np.linalg.cholesky(correlation[np.ix_(kept, kept)])
            white = np.linalg.solve(root, rows[np.ix_(members, kept)].T)
            distances[members] = (white**2).sum(axis=0)
            logs[members] = np.log(2 * np.pi * (root.diagonal() * deviations[kept]) ** 2).sum()
        return distances, logs

    def mahalanobis(self, X: ArrayLike) -> Floats:
        """Return each sample's squared Mahalanobis distance, over the values that it has."""
        return self._marginals(X)[0]

    def score(self, X_test: ArrayLike, y: object = None) -> float:
        """Return the mean Gaussian log-likelihood of the values that each sample has."""
        return float(-0.5 * np.add(*self._marginals(X_test)).mean())
