"""The estimators as scikit-learn classes."""

import warnings
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.optional import import_optional
from .._base.pickling import pickled_by_name
from .._base.types import Floats, Real, Whole
from .._base.warnings import ModelWarning, issue_warnings
from .._input import data
from .robust.all_columns import negligible_variance
from .robust.covariance import robust_fit
from .robust.gaps import batches
from .shrinkage import Options, shrink
from .sklearn_base import VersionedCovariance, checked_rows, rows_to_fit

import_optional("sklearn", "scikit-learn", "sklearn", "an estimator class")

from sklearn.covariance import EmpiricalCovariance  # noqa: E402
from sklearn.utils.validation import check_is_fitted  # noqa: E402

# scikit-learn's scalers give a constant feature the scale 1, and so does `shrinkage="auto"`.
_UNIT_VARIANCE = 1.0
# New data leave the fitted subspace if they do so by more than this fraction of their largest
# entry, and by more than this multiple of their own precision. Both are empirical.
_OUTSIDE_TOL = 1e-6
_OUTSIDE_ROUNDINGS = 100


@pickled_by_name
class NonlinearShrinkage(VersionedCovariance):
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

    Notes
    -----
    The method is Ledoit and Wolf's. `shrink_covariance` has the formula and the references.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((60, 100))
    >>> model = sf.NonlinearShrinkage().fit(X[:40])
    >>> model.covariance_.shape, bool(np.isfinite(model.score(X[40:])))
    ((100, 100), True)
    """

    _version = 3
    _later_attributes: ClassVar[dict[str, object]] = {
        "halflife": None,
        "autocorrelation": None,
        "loss": "frobenius",
    }
    _parameter_constraints: ClassVar[dict[str, object]] = {
        **EmpiricalCovariance._parameter_constraints,
        **dict.fromkeys(["ddof", "halflife", "autocorrelation", "loss"], "no_validation"),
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
        self.ddof = ddof
        self.halflife = halflife
        self.autocorrelation = autocorrelation
        self.loss = loss

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> "NonlinearShrinkage":
        """Estimate the covariance of X, whose rows are samples. `y` is ignored.

        `sample_weight` is importance, not a count: a weight of 2 does not equal a repeated row,
        which would claim a second independent sample.
        """
        options = Options(
            assume_centered=self.assume_centered,
            ddof=self.ddof,
            halflife=self.halflife,
            autocorrelation=self.autocorrelation,
            loss=self.loss,
        )
        result = shrink(rows_to_fit(self, X), sample_weight, options)
        issue_warnings(result.notes)
        self.location_ = result.location
        self.covariance_ = result.covariance()
        self.precision_ = result.precision() if self.store_precision else None
        spectra = result.spectra()
        self.sample_eigenvalues_ = spectra["sample"]
        self.population_eigenvalues_ = spectra["population"]
        self.shrunk_eigenvalues_ = spectra["shrunk"]
        self.converged_ = result.fit.converged
        self.n_iter_ = max(result.fit.iterations, 1)  # scikit-learn's checks demand at least 1
        return self

    def get_precision(self) -> Floats:
        """Return the pseudo-inverse of `covariance_`, stored or not."""
        check_is_fitted(self)
        if self.precision_ is not None:
            return self.precision_
        values, vectors = np.linalg.eigh(self.covariance_)
        kept = self.shrunk_eigenvalues_ > 0
        return vectors[:, kept] / values[kept] @ vectors[:, kept].T

    def _distances(self, X: ArrayLike, *, argument: str, result: str) -> Floats:
        """Return ``x' precision x`` for each centred row x. The two names are for the warning."""
        precision = self.get_precision()
        rows = checked_rows(self, X, reset=False) - self.location_
        solved = rows @ precision
        if not self.shrunk_eigenvalues_.all():
            outside = rows - solved @ self.covariance_  # the part in the null space
            eps = float(np.max(data.column_precision(X)))
            allowed = max(_OUTSIDE_TOL, _OUTSIDE_ROUNDINGS * eps)
            if abs(outside).max() > allowed * abs(rows).max():
                warnings.warn(
                    f"{argument} varies in a direction where the fitted data did not; the {result} "
                    "leaves such directions out. RobustShrinkage gives every direction a variance",
                    ModelWarning,
                    stacklevel=3,
                )
        return np.einsum("ij,ij->i", solved, rows)

    def mahalanobis(self, X: ArrayLike) -> Floats:
        """Return each sample's squared Mahalanobis distance.

        Directions in which the fitted data had no variance are left out. If these samples vary
        there, a warning says so.
        """
        return self._distances(X, argument="X", result="distance")

    def score(self, X_test: ArrayLike, y: object = None) -> float:
        """Return the mean Gaussian log-likelihood, in the directions of `mahalanobis`."""
        distance = self._distances(X_test, argument="X_test", result="score").mean()
        values = self.shrunk_eigenvalues_[self.shrunk_eigenvalues_ > 0]
        return float(-0.5 * (distance + np.log(2 * np.pi * values).sum()))


@pickled_by_name
class RobustShrinkage(VersionedCovariance):
    """`robust_covariance` as a scikit-learn estimator, for wherever ``LedoitWolf`` is used.

    Parameters
    ----------
    assume_centered : bool
        Whether the mean is known to be zero.
    store_precision : bool
        Whether to keep `precision_`.
    halflife, size, autocorrelation, loss
        As for `robust_covariance`.

    Attributes
    ----------
    covariance_ : ndarray of shape (p, p)
        Positive definite.
    precision_ : ndarray of shape (p, p), or None
    location_ : ndarray of shape (p,)
        The mean. Outlying rows are weighted down, as far as that is within its noise.
    row_weights_ : ndarray of shape (n,)
        About 1 for a typical row, small for an outlying one, and 0 for one that was not used. They
        multiply the weights that were given.
    converged_ : bool
    n_iter_ : int
        The number of rounds.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,)
        If X had column names.

    Notes
    -----
    The method is that of `robust_covariance`, with one difference. Discriminant analysis fits each
    class apart, and a feature may be constant in one. So unless X looks like returns, a column that
    hardly ever changes is lent a variance of at most 1, as in scikit-learn's own shrinkage. That
    cap rises if the columns that seldom move show a larger scale.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((60, 20))
    >>> X[7] *= 30
    >>> sf.RobustShrinkage(size="typical").fit(X).row_weights_.argmin()
    7
    """

    _version = 2
    _later_attributes: ClassVar[dict[str, object]] = {"size": "sample", "autocorrelation": "auto"}
    _parameter_constraints: ClassVar[dict[str, object]] = {
        **EmpiricalCovariance._parameter_constraints,
        **dict.fromkeys(["halflife", "size", "autocorrelation", "loss"], "no_validation"),
    }

    def __init__(
        self,
        *,
        assume_centered: bool = False,
        store_precision: bool = True,
        halflife: Real | None = None,
        size: str = "sample",
        autocorrelation: ArrayLike | str | None = "auto",
        loss: str = "frobenius",
    ) -> None:
        super().__init__(store_precision=store_precision, assume_centered=assume_centered)
        self.halflife = halflife
        self.size = size
        self.autocorrelation = autocorrelation
        self.loss = loss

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
        rows = rows_to_fit(self, X, allow_missing=True)
        only_row = data.matrix_with_gaps(rows)[0] if len(rows) == 1 else None
        if only_row is not None and not np.isnan(only_row).any():
            self._fit_one(only_row)
        else:
            result = robust_fit(
                rows,
                sample_weight,
                centred=not self.assume_centered,
                halflife=self.halflife,
                loss=self.loss,
                size=self.size,
                autocorrelation=self.autocorrelation,
                max_assumed_variance=_UNIT_VARIANCE,
            )
            issue_warnings(result.notes)
            self.location_ = result.location
            self.covariance_ = result.covariance
            self.row_weights_ = result.row_weights
            self.converged_ = result.converged
            self.n_iter_ = result.iterations
        self.precision_ = None  # so that get_precision does not return an earlier fit's
        if self.store_precision:
            self.precision_ = self.get_precision()
        return self

    def _fit_one(self, row: Floats) -> None:
        """Add next to nothing to a pooled covariance, as a class of one sample should."""
        message = "X has 1 sample, which shows no covariance: a negligible one was taken"
        warnings.warn(message, ModelWarning, stacklevel=3)
        self.location_ = row * (not self.assume_centered)
        self.covariance_ = negligible_variance(row) * np.eye(row.size)
        self.row_weights_ = np.ones(1)
        self.converged_ = True
        self.n_iter_ = 1

    def get_precision(self) -> Floats:
        """Return the inverse of `covariance_`, stored or not."""
        check_is_fitted(self)
        if self.precision_ is not None:
            return self.precision_
        deviations = np.sqrt(self.covariance_.diagonal())
        # The correlations are inverted, since the columns' scales may be decades apart.
        scales = np.outer(deviations, deviations)
        inverse = np.linalg.inv(self.covariance_ / scales)
        return (inverse + inverse.T) / 2 / scales

    def _marginals(self, X: ArrayLike) -> tuple[Floats, Floats]:
        """Return each row's squared distance, and log det(2 pi covariance), on its observed part.

        With L the Cholesky factor of the correlations of that part, and z the row in units of the
        deviations, they are ``|L^-1 z|^2`` and ``sum log(2 pi (L_jj deviation_j)^2)``. Both are NaN
        for a row with no value.
        """
        check_is_fitted(self)
        values = data.matrix_with_gaps(checked_rows(self, X, reset=False, allow_missing=True))
        observed = ~np.isnan(values)
        deviations = np.sqrt(self.covariance_.diagonal())
        standardised = (values - self.location_) / deviations
        correlation = self.covariance_ / np.outer(deviations, deviations)

        # Rows that miss the same columns share one factorisation.
        complete_rows = np.flatnonzero(observed.all(axis=1))
        patterns = [(complete_rows, np.empty(0, np.intp))]
        for batch in batches(observed):
            patterns += zip(batch.rows, batch.missing, strict=True)

        distances = np.full(len(values), np.nan)
        log_determinants = np.full(len(values), np.nan)
        for rows, missing in patterns:
            columns = np.delete(np.arange(deviations.size), missing)
            if columns.size == 0:
                continue
            factor = np.linalg.cholesky(correlation[np.ix_(columns, columns)])
            whitened = np.linalg.solve(factor, standardised[np.ix_(rows, columns)].T)
            distances[rows] = (whitened**2).sum(axis=0)
            conditional_variances = (factor.diagonal() * deviations[columns]) ** 2
            log_determinants[rows] = np.log(2 * np.pi * conditional_variances).sum()
        return distances, log_determinants

    def mahalanobis(self, X: ArrayLike) -> Floats:
        """Return each sample's squared Mahalanobis distance over its values, or NaN for none."""
        distances, _ = self._marginals(X)
        return distances

    def score(self, X_test: ArrayLike, y: object = None) -> float:
        """Return the mean Gaussian log-likelihood of the values that each sample has.

        A row with no value is no sample, and is left out.
        """
        distances, log_determinants = self._marginals(X_test)
        terms = distances + log_determinants
        if np.isnan(terms).all():
            raise ValueError("X_test has no value to score: every entry is missing")
        return float(-0.5 * np.nanmean(terms))
