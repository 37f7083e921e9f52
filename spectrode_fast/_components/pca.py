"""Principal component analysis that counts its own components, as a scikit-learn transformer."""

import math
import numbers
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.optional import import_optional
from .._base.pickling import check_stored_version, pickled_by_name
from .._base.types import Floats, Numbers, Real, Whole
from .._base.warnings import ModelWarning, issue_warnings
from .._input import checks, data
from .counting import describe
from .doubts import doubts
from .fitted_model import Model
from .imputation import masked_regression
from .model import NOISES, checked_options, fit_table
from .prepared import CONSTANT_ROUNDINGS, dense
from .signal import signal_of

import_optional("sklearn", "scikit-learn", "sklearn", "AutoPCA")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import check_array  # noqa: E402
from sklearn.utils._param_validation import Interval, StrOptions  # noqa: E402
from sklearn.utils.extmath import svd_flip  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

_STATE_VERSION = 1


def _completed(table: Floats, model: Model) -> Floats:
    """Return a table with its gaps filled. An empty column is filled with 0."""
    missing = np.isnan(table)
    if not missing.any():
        return table
    return np.where(missing, np.nan_to_num(signal_of(model)), table)


@pickled_by_name
class AutoPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """PCA with the number of components from `count_components`.

    The count is that of the correlation matrix, and so are the components: the result is that of
    ``make_pipeline(StandardScaler(), PCA(k))``. With ``noise="white"`` the columns are not scaled,
    and it is that of ``PCA(k)``. X may hold NaN, or be sparse.

    Parameters
    ----------
    n_components : {"major", "all"} or int
        Keep the count's `major`, its `rank`, or this many. A count of 0 keeps one, with a warning.
    noise, alpha
        As for `count_components`.

    Attributes
    ----------
    count_ : Components
    n_components_ : int
    mean_, scale_ : ndarray of shape (p,)
        The attributes below describe ``(X - mean_) / scale_``.
    components_ : ndarray of shape (n_components_, p)
    explained_variance_, explained_variance_ratio_, singular_values_ : ndarray
        Of shape (n_components_,).
    noise_variance_ : float
        The mean of the other eigenvalues.
    n_samples_, n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,)
        If X had column names.

    Notes
    -----
    The covariance, the likelihood and the scores of rows with gaps are those of probabilistic PCA
    [1]_. In it, the standardised rows are normal. They have the variance `explained_variance_`
    along each component, and `noise_variance_` in every other direction.

    References
    ----------
    .. [1] M. E. Tipping and C. M. Bishop, "Probabilistic principal component analysis", JRSS B 61,
       1999.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> signal = random.standard_normal((300, 2)) @ random.standard_normal((2, 100))
    >>> sf.AutoPCA().fit_transform(signal + random.standard_normal((300, 100))).shape
    (300, 2)
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_components": [
            StrOptions({"major", "all"}),
            Interval(numbers.Integral, 1, None, closed="left"),
        ],
        "noise": [StrOptions(set(NOISES))],
        "alpha": [Interval(numbers.Real, 0, 1, closed="neither")],
    }

    def __init__(
        self, n_components: str | Whole = "major", *, noise: str = "unequal", alpha: Real = 0.05
    ) -> None:
        self.n_components = n_components
        self.noise = noise
        self.alpha = alpha

    def _checked(self, X: ArrayLike, *, reset: bool) -> Numbers:
        """Record or check the features of X, and return it as a dense array with NaN for gaps."""
        if np.ma.isMaskedArray(X):
            X = checks.numeric("X", X, allow_missing=True)
        table = validate_data(
            self,
            X,
            reset=reset,
            accept_sparse=["csr", "csc"],
            dtype=[np.float64, np.float32],
            ensure_all_finite="allow-nan",
            ensure_min_samples=3 if reset else 1,
            ensure_min_features=2 if reset else 1,
        )
        return np.asarray(dense(table))

    def _number_to_keep(self, max_components: int, notes: list[Warning]) -> int:
        if not isinstance(self.n_components, str):
            if self.n_components > max_components:
                raise ValueError(
                    f"n_components must be at most min(n_samples, n_features) = {max_components}, "
                    f"got {self.n_components}"
                )
            return int(self.n_components)
        count = self.count_.major if self.n_components == "major" else self.count_.rank
        if count == 0:
            notes.append(ModelWarning("X has no component to keep, so the first was kept"))
        return max(count, 1)

    def fit(self, X: ArrayLike, y: object = None) -> "AutoPCA":
        """Count the components of X, whose rows are samples, and find them. `y` is ignored."""
        self._validate_params()
        table = self._checked(X, reset=True)
        options = checked_options(
            self.noise, assume_centered=False, alpha=self.alpha, max_rank=None
        )
        model = fit_table(data.labelled(table, X, square=False), options)
        self.count_ = describe(model, options.alpha)
        # The doubts are about the rank, which `major` and a given number do not rest on.
        rests_on_rank = self.n_components == "all" or self.noise == "correlated"
        notes = model.data.notes + (doubts(model) if rests_on_rank else [])
        k = self._number_to_keep(min(table.shape), notes)
        issue_warnings(notes)

        rows, self.mean_ = data.centred(_completed(data.in_doubles(table), model))
        deviations = rows.std(axis=0)
        is_constant = deviations <= CONSTANT_ROUNDINGS * np.finfo(table.dtype).eps * abs(self.mean_)
        self.scale_ = np.where(is_constant | (self.noise == "white"), 1.0, deviations)
        _, singular_values, right_vectors = np.linalg.svd(rows / self.scale_, full_matrices=False)
        variances = singular_values**2 / (len(rows) - 1)
        self.n_samples_ = len(rows)
        self.n_components_ = k
        _, self.components_ = svd_flip(None, right_vectors[:k].copy(), u_based_decision=False)
        self.singular_values_ = singular_values[:k]
        self.explained_variance_ = variances[:k]
        self.explained_variance_ratio_ = variances[:k] / variances.sum()
        self.noise_variance_ = float(variances[k:].mean()) if k < variances.size else 0.0
        return self

    def _standardised(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        return (self._checked(X, reset=False) - self.mean_) / self.scale_

    def _signal_variances(self) -> Floats:
        return np.maximum(self.explained_variance_ - self.noise_variance_, 0.0)

    def transform(self, X: ArrayLike) -> Floats:
        """Return the scores of X. A gap takes its expected value, given the rest of its row."""
        rows = self._standardised(X)
        loadings = self.components_.T
        missing = np.isnan(rows)
        incomplete = missing.any(axis=1)
        if incomplete.any():
            zero_filled = np.nan_to_num(rows[incomplete])
            # The posterior mean of the scores is a ridge regression on the observed entries.
            scores = masked_regression(
                zero_filled,
                loadings,
                observed=~missing[incomplete],
                ridge=self.noise_variance_ / np.maximum(self._signal_variances(), 1e-100),
                start=zero_filled @ loadings,
                steps=2 * self.n_components_,  # twice what would be exact without rounding
            )
            rows[incomplete] = np.where(missing[incomplete], scores @ loadings.T, zero_filled)
        return rows @ loadings

    def inverse_transform(self, X: ArrayLike) -> Floats:
        """Return the data that have the scores X, in the columns' own units."""
        check_is_fitted(self)
        return check_array(X) @ self.components_ * self.scale_ + self.mean_

    def get_covariance(self) -> Floats:
        """Return the covariance of probabilistic PCA, in the columns' own units."""
        check_is_fitted(self)
        covariance = self.components_.T * self._signal_variances() @ self.components_
        covariance += self.noise_variance_ * np.eye(self.n_features_in_)
        return covariance * np.outer(self.scale_, self.scale_)

    def get_precision(self) -> Floats:
        """Return the inverse of `get_covariance`."""
        covariance = self.get_covariance()
        units = np.outer(self.scale_, self.scale_)  # taken out, since they may differ by decades
        return np.linalg.inv(covariance / units) / units

    def score_samples(self, X: ArrayLike) -> Floats:
        """Return the log-likelihood of the values in each row, under probabilistic PCA."""
        rows = self._standardised(X)
        covariance = self.get_covariance() / np.outer(self.scale_, self.scale_)
        patterns, pattern_index = np.unique(~np.isnan(rows), axis=0, return_inverse=True)
        log_likelihoods = np.empty(len(rows))
        for index, observed in enumerate(patterns):
            # For the observed entries x, with the covariance C, the log-likelihood is
            # -x' C^-1 x / 2 - log det(2 pi C) / 2 - sum(log(scale_)).
            has_pattern = pattern_index.ravel() == index
            x = rows[np.ix_(has_pattern, observed)].T
            marginal = covariance[np.ix_(observed, observed)]
            squared_distances = (x * np.linalg.solve(marginal, x)).sum(axis=0)
            _, log_determinant = np.linalg.slogdet(2 * math.pi * marginal)
            log_scales = np.log(self.scale_[observed]).sum()
            log_likelihoods[has_pattern] = -squared_distances / 2 - log_determinant / 2 - log_scales
        return log_likelihoods

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Return the mean of `score_samples`. `y` is ignored."""
        return float(self.score_samples(X).mean())

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        tags.input_tags.positive_only = self.noise == "poisson"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _STATE_VERSION, "attributes": dict(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_stored_version(state, "AutoPCA", _STATE_VERSION)
        for name, value in state["attributes"].items():
            setattr(self, name, value)
