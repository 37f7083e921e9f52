"""The three ways in which `spectrode fit` fits a table: plainly, robustly, or as a matrix."""

import argparse
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Numbers
from .._components import model
from .._components.doubts import doubts
from .._components.parallel_analysis import parallel_analysis
from .._components.prepared import Prepared, from_covariance, prepare
from .._estimation.matrix import shrink_given
from .._estimation.robust.covariance import RobustFit, robust_fit
from .._estimation.shrinkage import Options, Shrinkage, shrink
from .._estimation.stacks import require_room
from .._inference.hypotheses import sphericity_test
from .._inference.samples import SignificanceResult
from .._input import data
from .reader import DataTable
from .samples import labelled_values
from .terminal import say, stage
from .wording import in_flags

_ROBUST_MATRICES = 5  # of p x p: an allowance for those that a robust fit holds at once


class ComponentCount(NamedTuple):
    """The components to keep, and all that stand above noise of unequal variances."""

    major: int  # by parallel analysis
    correlation_eigenvalues: Floats  # descending
    rank: int
    explained: float  # the fraction of a column's variance that is not noise, averaged over columns
    is_doubtful: bool  # the rank


class Estimate(NamedTuple):
    """What `spectrode fit` reports."""

    n_samples: int
    spectra: dict[str, Floats]  # the eigenvalues called "sample", "population" and "shrunk"
    covariance: Callable[[], Numbers]  # made only if it is to be written
    result: Shrinkage | RobustFit  # the library's, which the plot draws
    converged: bool
    iterations: int
    notes: list[Warning]
    components: ComponentCount | None
    sphericity: SignificanceResult | None = None
    sphericity_is_valid: bool = True  # whether the data meet the test's assumptions


def _show_step(step: int) -> None:
    stage(f"fitting: step {step}" if step else "fitting")


def _count_components(prepare_data: Callable[[], Prepared]) -> ComponentCount | None:
    """Return the count, or None if the data are too few, or constant."""
    stage("counting components")
    options = model.Options()
    try:
        fitted = model.fit(prepare_data(), options)
    except ValueError:
        return None
    # The report's rank is that of the linear components, even of yes/no items.
    by_factors = model.with_fewer_factors(fitted, options)
    eigenvalues, _, major = parallel_analysis(by_factors, options.alpha)
    is_doubtful = any("no true rank" in str(note) for note in doubts(fitted))
    return ComponentCount(
        major=major,
        correlation_eigenvalues=eigenvalues,
        rank=fitted.rank,
        explained=fitted.explained(fitted.noise_variances()),
        is_doubtful=is_doubtful,
    )


def _with_sphericity(
    estimate: Estimate, options: argparse.Namespace, test: Callable[[], SignificanceResult]
) -> Estimate:
    """Add the result of a test. Any warning from it means that its assumptions are broken."""
    stage("testing")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sphericity = test()
    except ValueError as error:
        say(f"no sphericity test: {in_flags(error, options)}")
        return estimate
    return estimate._replace(sphericity=sphericity, sphericity_is_valid=not caught)


def _from_shrinkage(
    result: Shrinkage, n_samples: int, components: ComponentCount | None
) -> Estimate:
    return Estimate(
        n_samples=n_samples,
        spectra=result.spectra(),
        covariance=result.covariance,
        result=result,
        converged=result.fit.converged,
        iterations=result.fit.iterations,
        notes=result.notes,
        components=components,
    )


def plain(table: DataTable, options: argparse.Namespace) -> Estimate:
    """Do what `shrink_covariance` does."""
    X = table.values
    settings = Options(
        assume_centered=options.assume_centered,
        ddof=options.ddof,
        halflife=options.halflife,
        loss=options.loss,
    )
    result = shrink(X, None, settings, _show_step)
    if not result.varying.all():
        constant_labels = np.array(table.labels, object)[~result.varying]
        say(f"constant, and so of zero variance: {', '.join(map(repr, constant_labels))}")
    components = _count_components(lambda: prepare(X, assume_centered=options.assume_centered))
    return _with_sphericity(
        _from_shrinkage(result, len(X), components),
        options,
        lambda: sphericity_test(X, assume_centered=options.assume_centered, ddof=options.ddof),
    )


def _robust_spectra(
    X: Numbers, result: RobustFit, options: argparse.Namespace
) -> dict[str, Floats]:
    """Return spectra in the data's units, since the robust fit's own are of scaled columns.

    "shrunk" is that of the robust covariance. The other two come from a plain fit to the rows
    sqrt(row_weights) * (x - location), with 0 for a missing value. Both are scaled so that "sample"
    has the trace of the robust covariance.
    """
    rows = np.nan_to_num(X - result.location) * np.sqrt(result.row_weights)[:, None]
    rows = rows[result.row_weights > 0]
    varying = np.nanstd(X, axis=0) > 0
    rows[:, ~varying] = 0.0
    settings = Options(assume_centered=options.assume_centered, halflife=options.halflife)
    spectra = shrink(rows, None, settings, _show_step).spectra()
    trace = result.covariance.diagonal()[varying].sum()
    scale = trace / (spectra["sample"].sum() or 1.0)
    spectra = {name: eigenvalues * scale for name, eigenvalues in spectra.items()}
    # The eigenvalues of L L' are the squared singular values of L. Unlike those from `eigvalsh`,
    # they cannot come out negative when the columns' units are very unequal.
    singular_values = np.linalg.svd(np.linalg.cholesky(result.covariance), compute_uv=False)
    spectra["shrunk"] = singular_values[::-1] ** 2
    return spectra


def robust(table: DataTable, options: argparse.Namespace) -> Estimate:
    """Do what `robust_covariance` does."""
    X = table.values
    n_samples, n_features = X.shape
    require_room(n_features, _ROBUST_MATRICES)
    result = robust_fit(
        labelled_values(table),
        sample_weight=None,
        centred=not options.assume_centered,
        halflife=options.halflife,
        loss=options.loss,
        report=_show_step,
        size=options.size,
    )
    estimate = Estimate(
        n_samples=n_samples,
        spectra=_robust_spectra(X, result, options),
        covariance=lambda: result.covariance,
        result=result,
        converged=result.converged,
        iterations=result.iterations,
        notes=result.notes,
        components=_count_components(lambda: prepare(X, assume_centered=options.assume_centered)),
    )
    if np.isnan(X).any():  # the test takes no missing values
        return estimate
    return _with_sphericity(
        estimate,
        options,
        lambda: sphericity_test(X, method="sign", assume_centered=options.assume_centered),
    )


def matrix(table: DataTable, options: argparse.Namespace) -> Estimate:
    """Do what `shrink_matrix` does, with the degrees of freedom that the samples leave."""
    freedom = data.degrees_of_freedom(
        options.samples, assume_centered=options.assume_centered, ddof=options.ddof
    )
    result = shrink_given(table.values, freedom, options.loss, None)
    n_features, rank = result.vectors.shape
    components = None
    if min(freedom, n_features) > 1:
        positive = result.sample[n_features - rank :]
        components = _count_components(lambda: from_covariance(positive, result.vectors, freedom))
    return _from_shrinkage(result, options.samples, components)
