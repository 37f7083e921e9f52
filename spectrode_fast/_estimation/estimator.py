"""Nonlinear shrinkage as a scikit-learn estimator."""

import warnings
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks
from .._input.checks import Floats
from .shrinkage import shrink

checks.optional("sklearn", "scikit-learn", "sklearn", "NonlinearShrinkage")

from sklearn.covariance import EmpiricalCovariance  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

_STATE_VERSION = 1


@checks.public
class NonlinearShrinkage(EmpiricalCovariance):
    """`shrink_covariance` as a scikit-learn estimator, which drops in for ``LedoitWolf``.

    Parameters
    ----------
    assume_centered : bool
        Whether the mean is known to be zero.
    store_precision : bool
        Whether to keep `precision_`.
    ddof : int, optional
        The degrees of freedom lost; by default 1, or 0 with `assume_centered`.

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
        "ddof": "no_validation",
    }

    def __init__(
        self,
        *,
        assume_centered: bool = False,
        store_precision: bool = True,
        ddof: int | None = None,
    ) -> None:
        super().__init__(store_precision=store_precision, assume_centered=assume_centered)
        self.ddof = ddof

    def fit(self, X: ArrayLike, y: object = None) -> "NonlinearShrinkage":
        """Estimate the covariance of X, whose rows are samples. `y` is ignored."""
        self._validate_params()
        if np.ma.is_masked(X):
            raise ValueError("X has masked entries; remove or fill them")
        X = validate_data(self, X, dtype=[np.float64, np.float32], ensure_all_finite=False)
        result = shrink(X, self.assume_centered, self.ddof)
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

    def score(self, X_test: ArrayLike, y: object = None) -> float:
        """Return the mean Gaussian log-likelihood of some samples. `y` is ignored.

        Directions in which the fitted data had no variance are left out, as in `mahalanobis`. If
        these samples vary there, a warning says so.
        """
        precision = self.get_precision()
        rows = validate_data(self, X_test, dtype=np.float64, reset=False) - self.location_
        whitened, values = rows @ precision, self.shrunk_eigenvalues_[self.shrunk_eigenvalues_ > 0]
        if values.size < rows.shape[1]:
            outside = rows - whitened @ self.covariance_
            if abs(outside).max() > 1e-6 * abs(rows).max():
                warnings.warn(
                    "X_test varies in a direction where the fitted data did not; the score leaves "
                    "such directions out",
                    stacklevel=2,
                )
        distance = np.sum(whitened * rows) / len(rows)
        return float(-0.5 * (distance + np.log(2 * np.pi * values).sum()))

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _STATE_VERSION, "attributes": dict(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        checks.stored_version(state, "NonlinearShrinkage", _STATE_VERSION)
        for name, value in state["attributes"].items():
            setattr(self, name, value)
