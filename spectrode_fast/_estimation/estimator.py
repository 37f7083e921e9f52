"""Nonlinear shrinkage as a scikit-learn estimator."""

import warnings
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks, data
from .._input.checks import Floats, ModelWarning, Real, Whole
from .shrinkage import Options, shrink
from .stacks import require_room

checks.optional("sklearn", "scikit-learn", "sklearn", "NonlinearShrinkage")

from sklearn.covariance import EmpiricalCovariance  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

_STATE_VERSION = 2
_ADDED_IN_2 = {"halflife": None, "autocorrelation": None, "loss": "frobenius"}


def checked_rows(estimator: Any, X: Any, *, allow_missing: bool = False) -> Any:
    """Record the features of X, refuse it in scikit-learn's words, and return it for a fit."""
    estimator._validate_params()
    checks.refuse_sparse("X", X)
    if np.ma.isMaskedArray(X) or (data.is_frame(X) and allow_missing):
        rows = checks.numeric("X", X, allow_complex=True, allow_missing=allow_missing)
        X = data.labelled(rows, X, square=False)
    rows = validate_data(
        estimator, X, dtype=[np.float64, np.float32, np.float16], ensure_all_finite=False
    )
    require_room(rows.shape[1], 1 + bool(getattr(estimator, "store_precision", False)))
    return X if data.is_frame(X) and {dtype.kind for dtype in X.dtypes} == {"f"} else rows


@checks.public
class NonlinearShrinkage(EmpiricalCovariance):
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

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _STATE_VERSION, "attributes": dict(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        checks.stored_version(state, "NonlinearShrinkage", _STATE_VERSION)
        for name, value in (_ADDED_IN_2 | state["attributes"]).items():
            setattr(self, name, value)
