"""What the scikit-learn classes share: checks of their input, and versioned pickles."""

from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.optional import import_optional
from .._base.pickling import check_stored_version
from .._base.types import Numbers
from .._input import checks, data, frames
from .stacks import require_room

import_optional("sklearn", "scikit-learn", "sklearn", "an estimator class")

from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.covariance import EmpiricalCovariance  # noqa: E402
from sklearn.utils.validation import validate_data  # noqa: E402


def checked_rows(
    estimator: BaseEstimator, X: ArrayLike, *, reset: bool, allow_missing: bool = False
) -> Numbers:
    """Return the values of X, or refuse it with scikit-learn's own errors.

    As in scikit-learn, `reset` is true at a fit, which records the features. Later calls are
    compared with those.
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


def check_labels(estimator: BaseEstimator, labels: list[Hashable] | None, *, reset: bool) -> None:
    """Record the labels of the columns at a fit, or refuse others afterwards.

    scikit-learn does this only for labels that are strings.
    """
    if reset:
        estimator._column_labels = labels
        return
    fitted_labels = estimator._column_labels
    if labels is None or fitted_labels is None:
        return
    for column, (label, fitted) in enumerate(zip(labels, fitted_labels, strict=False)):
        if label != fitted and repr(label) != repr(fitted):  # NaN is a label too
            raise ValueError(
                f"the columns of X are not those of the fit: column {column} is {label!r}, and was "
                f"{fitted!r}. Select them in the fitted order, or pass an array"
            )


def rows_to_fit(estimator: BaseEstimator, X: Any, *, allow_missing: bool = False) -> Any:
    """Check X for a fit. A frame stays one, with its dates and the precision of each column."""
    estimator._validate_params()
    rows = checked_rows(estimator, X, reset=True, allow_missing=allow_missing)
    stores_precision = getattr(estimator, "store_precision", False)
    require_room(rows.shape[1], matrices=2 if stores_precision else 1)
    if data.is_frame(X) and {dtype.kind for dtype in X.dtypes} != {"f"}:
        return data.labelled(rows, X, square=False)  # as scikit-learn converted it to floats
    return rows if data.column_names(X) is None else X


class VersionedCovariance(EmpiricalCovariance):
    """An estimator whose pickles carry the version of its own format."""

    _version: ClassVar[int]
    _later_attributes: ClassVar[dict[str, object]] = {}  # defaults for what earlier formats lack
    _column_labels: list[Hashable] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"version": self._version, "attributes": dict(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_stored_version(state, type(self).__name__, self._version)
        for name, value in (self._later_attributes | state["attributes"]).items():
            setattr(self, name, value)
