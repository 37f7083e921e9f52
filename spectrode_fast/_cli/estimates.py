"""Fit a table in one of three ways: plainly, robustly, or as a covariance matrix."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Floats
from .._components import model
from .._components.doubts import doubts
from .._components.prepared import Prepared, from_covariance, prepare
from .._estimation.matrix import shrink_given
from .._estimation.robust.covariance import RobustFit, robust_fit
from .._estimation.shrinkage import Options, Shrinkage, shrink
from .._estimation.stacks import require_room
from .._inference.hypotheses import sphericity_test
from .._inference.samples import SignificanceResult
from .._input import data
from .reader import DataTable
from .samples import named
from .terminal import say, stage


class Count(NamedTuple):
    """The components that stand above noise of unequal variances."""

    rank: int
    share: float  # of a typical column's variance
    doubtful: bool


class Estimate(NamedTuple):
    """What `spectrode fit` reports."""

    samples: int
    spectra: dict[str, Floats]
    covariance: Callable[[], Any]
    drawn: Shrinkage | RobustFit
    converged: bool
    iterations: int
    notes: list[Warning]
    count: Count | None  # type: ignore[assignment]
    test: SignificanceResult | None = None
    test_holds: bool = True


def _step(steps: int) -> None:
    stage(f"fitting: step {steps}" if steps else "fitting")


def _count(make: Callable[[], Prepared]) -> Count | None:
    stage("counting components")
    try:
        found = model.fit(make(), model.Options())
    except ValueError:  # too small, or constant
        return None
    doubtful = any("no true rank" in str(note) for note in doubts(found))
    return Count(found.rank, found.explained(found.noise_variances()), doubtful)


def _tested(estimate: Estimate, values: Any, **options: Any) -> Estimate:
    stage("testing")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return estimate._replace(test=sphericity_test(values, **options), test_holds=not caught)
    except ValueError as error:
        say(f"no sphericity test: {error}")
        return estimate


def _from_shrinkage(samples: int, result: Shrinkage, count: Count | None) -> Estimate:
    converged, steps = result.fit.converged, result.fit.iterations
    return Estimate(
        samples, result.spectra(), result.covariance, result, converged, steps, result.notes, count
    )


def plain(table: DataTable, options: argparse.Namespace) -> Estimate:
    """Do what `shrink_covariance` does."""
    given = Options(options.assume_centered, options.ddof, options.halflife, None, options.loss)
    result = shrink(table.values, None, given, _step)
    if not result.varying.all():
        constant = (repr(label) for label in np.array(table.labels, object)[~result.varying])
        say(f"constant, and so of zero variance: {', '.join(constant)}")
    count = _count(lambda: prepare(table.values, options.assume_centered))
    estimate = _from_shrinkage(len(table.values), result, count)
    return _tested(
        estimate, table.values, assume_centered=options.assume_centered, ddof=options.ddof
    )


def robust(table: DataTable, options: argparse.Namespace) -> Estimate:
    """Do what `robust_covariance` does. The spectra are of the rows as it weighted them."""
    require_room(table.values.shape[1], 5)
    centred = not options.assume_centered
    found = robust_fit(
        named(table),
        sample_weight=None,
        centred=centred,
        halflife=options.halflife,
        loss=options.loss,
        report=_step,
        size=options.size,
    )
    rows = np.nan_to_num(table.values - found.location) * np.sqrt(found.row_weights)[:, None]
    rows, varying = rows[found.row_weights > 0], np.nanstd(table.values, axis=0) > 0
    rows[:, ~varying] = 0.0
    spectra = shrink(rows, None, Options(not centred, None, options.halflife), _step).spectra()
    size = found.covariance.diagonal()[varying].sum() / (spectra["sample"].sum() or 1.0)
    spectra = {name: values * size for name, values in spectra.items()}
    spectra["shrunk"] = (
        np.linalg.svd(np.linalg.cholesky(found.covariance), compute_uv=False)[::-1] ** 2
    )
    estimate = Estimate(
        len(table.values),
        spectra,
        lambda: found.covariance,
        found,
        found.converged,
        found.iterations,
        found.notes,
        _count(lambda: prepare(table.values, not centred)),
    )
    if np.isnan(table.values).any():
        return estimate
    return _tested(estimate, table.values, method="sign", assume_centered=not centred)


def matrix(table: DataTable, options: argparse.Namespace) -> Estimate:
    """Do what `shrink_matrix` does, with the degrees of freedom that the samples leave."""
    n = data.degrees_of_freedom(options.samples, options.assume_centered, options.ddof)
    result = shrink_given(table.values, n, options.loss, None)
    p, rank = result.vectors.shape
    count = None
    if min(n, p) > 1:
        count = _count(lambda: from_covariance(result.sample[p - rank :], result.vectors, n))
    return _from_shrinkage(options.samples, result, count)
