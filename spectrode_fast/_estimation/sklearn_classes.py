"""The estimators as scikit-learn classes."""

import warnings
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.optional import import_optional
from .._base.pickling import check_stored_version, pickled_by_name
from .._base.types import Floats, Real, Whole
from .._base.warnings import ModelWarning, issue_warnings
from .._input import checks, data, frames
from .robust.covariance import negligible_variance, robust_fit
from .robust.gaps import batches
from .shrinkage import Options, shrink
from .stacks import require_room

import_optional("sklearn", "scikit-learn", "sklearn", "an estimator class")

from sklearn.covariance import EmpiricalCovariance  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

_ADDED_IN_2 = {"halflife": None, "autocorrelation": None, "loss": "frobenius"}
# scikit-learn's scalers give a constant feature the scale 1, and so does `shrinkage="auto"`.
_UNIT_VARIANCE = 1.0


def checked_rows(estimator: Any, X: Any, *, reset: bool, allow_missing: bool = False) -> Any:
    """Record or check the features of X, refuse it in scikit-learn's words, and return its values.

    scikit-learn keeps only labels that are strings, so the others are kept and compared here.
    """
    checks.refuse_sparse("X", X)
    X = frames.features(X)
    labels = data.column_names(X)
    if np.ma.isMaskedArray(X) or (allow_missing and data.is_frame(X)):
        values = checks.numeric("X", X, allow_complex=True, allow_missing=allow_missing)
        X = data.labelled(values, X, square=False)
    rows = validate_data(
        estimator,
        X,
        reset=reset,
        dtype=[np.float64, np.float32, np.float16],
        ensure_all_finite=not (reset or allow_missing),  # otherwise our own check follows
    )
    check_labels(estimator, labels, reset=reset)
    return rows


def check_labels(estimator: Any, labels: list[Any] | None, *, reset: bool) -> None:
    """Record the labels of the columns at a fit, or refuse others afterwards."""
    if reset:
        estimator._column_labels = labels
        return
    fitted = estimator._column_labels
    if labels is None or fitted is None:
        return
    for place, (given, wanted) in enumerate(zip(labels, fitted, strict=False)):
        if given != wanted and repr(given) != repr(wanted):  # NaN is a label too
            raise ValueError(
                f"the columns of X are not those of the fit: column {place} is {given!r}, and was "
                f"{wanted!r}. Select them in the fitted order, or pass an array"
            )


def rows_to_fit(estimator: Any, X: Any, *, allow_missing: bool = False) -> Any:
    """Check X for a fit. A frame stays one, with its dates and the precision of each column."""
    estimator._validate_params()
    rows = checked_rows(estimator, X, reset=True, allow_missing=allow_missing)
    require_room(rows.shape[1], 1 + bool(getattr(estimator, "store_precision", False)))
    if data.is_frame(X) and {dtype.kind for dtype in X.dtypes} != {"f"}:
        return data.labelled(rows, X, square=False)
    return rows if data.column_names(X) is None else X


class _Stored(EmpiricalCovariance):
    """An estimator whose pickles carry the version of its own format."""

    _version: ClassVar[int]
    _column_labels: list[Any] | None = None
    _added: ClassVar[dict[str, Any]] = {}  # what earlier formats lack

    def __getstate__(self) -> dict[str, Any]:
        return {"version": self._version, "attributes": dict(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_stored_version(state, type(self).__name__, self._version)
        for name, value in (self._added | state["attributes"]).items():
            setattr(self, name, value)


@pickled_by_name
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

    _version = 3
    _added: ClassVar[dict[str, Any]] = _ADDED_IN_2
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
            self.assume_centered, self.ddof, self.halflife, self.autocorrelation, self.loss
        )
        result = shrink(rows_to_fit(self, X), sample_weight, options)
        issue_warnings(result.notes)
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
        rows = checked_rows(self, X, reset=False) - self.location_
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


@pickled_by_name
class RobustShrinkage(_Stored):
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
    Discriminant analysis fits each class apart, and a feature may be constant in one. So unless X
    looks like returns, a stale column is lent a variance of at most 1, as in scikit-learn's own
    shrinkage. That is the one difference from `robust_covariance`.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((60, 20))
    >>> X[7] *= 30
    >>> sf.RobustShrinkage(size="typical").fit(X).row_weights_.argmin()
    7
    """

    _version = 2
    _added: ClassVar[dict[str, Any]] = {"size": "sample", "autocorrelation": "auto"}
    _parameter_constraints: ClassVar[dict[str, Any]] = {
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
        if len(rows) == 1 and not np.isnan(single := data.matrix_with_gaps(rows)[0]).any():
            self._fit_one(single)
        else:
            found = robust_fit(
                rows,
                sample_weight,
                centred=not self.assume_centered,
                halflife=self.halflife,
                loss=self.loss,
                size=self.size,
                autocorrelation=self.autocorrelation,
                most_lent=_UNIT_VARIANCE,
            )
            issue_warnings(found.notes)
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
        """Return each row's squared distance, and log det(2 pi covariance), over its values.

        Both are NaN for a row that has none.
        """
        check_is_fitted(self)
        given = data.matrix_with_gaps(checked_rows(self, X, reset=False, allow_missing=True))
        deviations = np.sqrt(self.covariance_.diagonal())
        rows, seen = (given - self.location_) / deviations, ~np.isnan(given)
        correlation = self.covariance_ / np.outer(deviations, deviations)
        distances, logs = np.full((2, len(rows)), np.nan)
        patterns = [(np.flatnonzero(seen.all(axis=1)), np.empty(0, np.intp))]
        for batch in batches(seen):
            patterns += zip(batch.rows, batch.missing, strict=True)
        for members, missing in patterns:
            kept = np.delete(np.arange(deviations.size), missing)
            if kept.size == 0:
                continue
            root = np.linalg.cholesky(correlation[np.ix_(kept, kept)])
            white = np.linalg.solve(root, rows[np.ix_(members, kept)].T)
            distances[members] = (white**2).sum(axis=0)
            logs[members] = np.log(2 * np.pi * (root.diagonal() * deviations[kept]) ** 2).sum()
        return distances, logs

    def mahalanobis(self, X: ArrayLike) -> Floats:
        """Return each sample's squared Mahalanobis distance over its values, or NaN for none."""
        return self._marginals(X)[0]

    def score(self, X_test: ArrayLike, y: object = None) -> float:
        """Return the mean Gaussian log-likelihood of the values that each sample has.

        A row with no value is no sample, and is left out.
        """
        terms = np.add(*self._marginals(X_test))
        if np.isnan(terms).all():
            raise ValueError("X_test has no value to score: every entry is missing")
        return float(-0.5 * np.nanmean(terms))
