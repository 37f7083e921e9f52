"""`robust_covariance` for skfolio's portfolio models."""

from typing import Any as _Any

from ._estimation.estimator import RobustShrinkage as _RobustShrinkage
from ._input import checks as _checks

_checks.optional("skfolio", "skfolio", "skfolio", "spectrode_fast.skfolio")

from skfolio.moments import BaseCovariance as _BaseCovariance  # noqa: E402

__all__ = ["RobustCovariance"]

_STATE_VERSION = 1


class RobustCovariance(_BaseCovariance):
    """A skfolio covariance estimator that fits `RobustShrinkage` to the returns.

    Parameters
    ----------
    halflife, loss, assume_centered
        As for `robust_covariance`.
    nearest, higham, higham_max_iteration
        As for skfolio's estimators. The estimate is positive definite without them.

    Attributes
    ----------
    covariance_, location_, row_weights_, converged_, n_iter_, n_features_in_, feature_names_in_
        As in `RobustShrinkage`.

    Examples
    --------
    >>> from spectrode_fast.skfolio import RobustCovariance
    >>> returns = np.random.default_rng(0).normal(0, 0.01, (60, 20))
    >>> RobustCovariance(halflife=40).fit(returns).covariance_.shape
    (20, 20)
    """

    def __init__(
        self,
        halflife: float | None = None,
        loss: str = "frobenius",
        assume_centered: bool = False,
        nearest: bool = True,
        higham: bool = False,
        higham_max_iteration: int = 100,
    ) -> None:
        super().__init__(nearest=nearest, higham=higham, higham_max_iteration=higham_max_iteration)
        self.halflife, self.loss, self.assume_centered = halflife, loss, assume_centered

    def __sklearn_tags__(self) -> _Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: _Any, y: object = None, sample_weight: _Any = None) -> "RobustCovariance":
        """Estimate the covariance of returns, oldest first. NaN marks a missing one."""
        model = _RobustShrinkage(
            assume_centered=self.assume_centered,
            store_precision=False,
            halflife=self.halflife,
            loss=self.loss,
        ).fit(X, sample_weight=sample_weight)
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(
            {name: value for name, value in vars(model).items() if name[-1] == "_"}
        )
        del self.precision_
        self._set_covariance(model.covariance_)
        return self

    def __getstate__(self) -> dict[str, _Any]:
        return {"version": _STATE_VERSION, "attributes": dict(vars(self))}

    def __setstate__(self, state: dict[str, _Any]) -> None:
        _checks.stored_version(state, "RobustCovariance", _STATE_VERSION)
        self.__dict__.update(state["attributes"])
