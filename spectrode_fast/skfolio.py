"""`robust_covariance` for skfolio's portfolio models.

This module is public, so every import is bound to a private name.
"""

from typing import Any as _Any
from typing import ClassVar as _ClassVar

import numpy as _np

from ._base.optional import import_optional as _import_optional
from ._base.pickling import check_stored_version as _check_stored_version
from ._base.types import Mask as _Mask
from ._base.warnings import issue_warnings as _issue_warnings
from ._estimation.robust.covariance import robust_fit as _robust_fit
from ._estimation.sklearn_base import check_labels as _check_labels
from ._estimation.sklearn_base import checked_rows as _checked_rows
from ._estimation.stacks import require_room as _require_room
from ._input import checks as _checks
from ._input import data as _data
from ._input import frames as _frames
from ._input.weights import timeline as _timeline

_import_optional("skfolio", "skfolio", "skfolio", "spectrode_fast.skfolio")
_pandas = _import_optional("pandas", "pandas", "skfolio", "spectrode_fast.skfolio")

from skfolio.moments import BaseCovariance as _BaseCovariance  # noqa: E402

__all__ = ["RobustCovariance"]

_STATE_VERSION = 2
_FEWEST_RETURNS = 2  # one shows no variance


class RobustCovariance(_BaseCovariance):
    """A skfolio covariance estimator that applies `robust_covariance` to the returns.

    Parameters
    ----------
    halflife, loss, assume_centered, size
        As for `robust_covariance`.
    nearest, higham, higham_max_iteration
        As for skfolio's estimators. The estimate is positive definite without them.

    Attributes
    ----------
    covariance_, location_, row_weights_, converged_, n_iter_, n_features_in_, feature_names_in_
        As in `RobustShrinkage`, with NaN for an asset that has no estimate.

    Notes
    -----
    `robust_covariance` describes the method.

    Examples
    --------
    >>> from spectrode_fast.skfolio import RobustCovariance
    >>> returns = np.random.default_rng(0).normal(0, 0.01, (60, 20))
    >>> RobustCovariance(halflife=40).fit(returns).covariance_.shape
    (20, 20)
    """

    # With metadata routing on, skfolio passes the mask only to an estimator that asks for it.
    __metadata_request__fit: _ClassVar[dict[str, bool]] = {"active_mask": True}
    _column_labels: list[_Any] | None = None

    def __init__(
        self,
        halflife: float | None = None,
        loss: str = "frobenius",
        assume_centered: bool = False,
        nearest: bool = True,
        higham: bool = False,
        higham_max_iteration: int = 100,
        size: str = "sample",
    ) -> None:
        super().__init__(nearest=nearest, higham=higham, higham_max_iteration=higham_max_iteration)
        self.halflife = halflife
        self.loss = loss
        self.assume_centered = assume_centered
        self.size = size

    def __sklearn_tags__(self) -> _Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(
        self, X: _Any, y: object = None, sample_weight: _Any = None, *, active_mask: _Any = None
    ) -> "RobustCovariance":
        """Estimate the covariance of returns. NaN marks a missing one.

        `active_mask` has the shape of X, and is false where an asset is outside the universe. Only
        an asset's latest unbroken spell in it counts. An asset that is inactive on the newest row,
        or has under two returns, gets a NaN row and column.
        """
        values = _data.matrix_with_gaps(_checked_rows(self, X, reset=True, allow_missing=True))
        n_samples, n_assets = values.shape
        _require_room(n_assets)
        _data.degrees_of_freedom(
            n_samples, assume_centered=self.assume_centered, ddof=None
        )  # refuses too few rows
        order, weights = _timeline(X, n_samples, sample_weight, self.halflife)
        order = _np.arange(n_samples) if order is None else order
        values = values[order]
        if active_mask is not None:
            active = _checked_mask(active_mask, X, values.shape)[order]
            active_ever_since = _np.logical_and.accumulate(active[::-1])[::-1]
            values[~active_ever_since] = _np.nan
        counted = values if weights is None else values[weights > 0]
        n_returns = (~_np.isnan(counted)).sum(axis=0)
        estimable = n_returns >= _FEWEST_RETURNS

        covariance = _np.full((n_assets, n_assets), _np.nan)
        self.location_ = _np.full(n_assets, 0.0 if self.assume_centered else _np.nan)
        self.row_weights_ = _np.zeros(n_samples)
        self.converged_ = True
        self.n_iter_ = 0
        if estimable.any():
            labels = _np.flatnonzero(estimable).tolist()
            if self._column_labels is not None:
                labels = [self._column_labels[column] for column in labels]
            result = _robust_fit(
                _pandas.DataFrame(values[:, estimable], columns=labels),  # warnings name these
                weights,
                centred=not self.assume_centered,
                halflife=None,  # it is in the weights already
                loss=self.loss,
                size=self.size,
            )
            _issue_warnings(result.notes)
            covariance[_np.ix_(estimable, estimable)] = result.covariance
            self.location_[estimable] = result.location
            self.row_weights_[order] = result.row_weights
            self.converged_ = result.converged
            self.n_iter_ = result.iterations
        self._set_covariance(covariance)
        return self

    def score(self, X_test: _Any, y: object = None) -> float:
        """Return the mean Gaussian log-likelihood, over the assets that have an estimate."""
        _check_labels(self, _data.column_names(X_test), reset=False)
        with _np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            return float(super().score(_frames.features(X_test)))

    def mahalanobis(self, X: _Any = None, **deprecated: _Any) -> _Any:
        """Return each row's squared Mahalanobis distance, over the same assets."""
        _check_labels(self, _data.column_names(X), reset=False)
        arguments = () if X is None else (_frames.features(X),)
        return super().mahalanobis(*arguments, **deprecated)

    def __getstate__(self) -> dict[str, _Any]:
        return {"version": _STATE_VERSION, "attributes": dict(vars(self))}

    def __setstate__(self, state: dict[str, _Any]) -> None:
        _check_stored_version(state, "RobustCovariance", _STATE_VERSION)
        self.__dict__.update({"size": "sample"} | state["attributes"])  # version 1 had no size


def _checked_mask(mask: _Any, X: _Any, shape: tuple[int, ...]) -> _Mask:
    """Return a boolean array for the cells of X. Two frames are matched by their labels."""
    if _data.is_frame(mask) and _data.is_frame(X):
        if not (X.index.isin(mask.index).all() and X.columns.isin(mask.columns).all()):
            raise ValueError(
                "active_mask lacks some labels of X: give it those, or pass active_mask.to_numpy()"
            )
        if not (mask.index.equals(X.index) and mask.columns.equals(X.columns)):
            mask = mask.loc[X.index, X.columns]
    array = _checks.numeric("active_mask", _frames.features(mask))
    if array.shape != shape:
        raise ValueError(f"active_mask must have the shape of X, {shape}, got {array.shape}")
    _checks.reject("active_mask", array, (array != 0) & (array != 1), "true or false")
    return array.astype(bool)
