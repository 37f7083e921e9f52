"""Fit components over noise: white, unequal, correlated, or that of counts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats, Real, Whole
from .._base.warnings import ModelWarning
from .._input import checks
from .._kernels.white_noise import EXACT_SHARE
from . import binary, imputation, rank_search, rank_tests, totals
from .eigenpairs import Spectrum, leading_eigenpairs
from .fitted_model import Model
from .poisson import prepare_counts
from .prepared import Prepared, prepare
from .rank_tests import WhiteNoise
from .scaling import Scaling

NOISES = ("unequal", "white", "correlated", "poisson")
# These are scaled by their residuals. Counts need that too, after their own scaling: real ones are
# overdispersed, and in sparse ones a single entry can be most of its column.
_RESCALED = ("unequal", "poisson")
ALPHA = 0.05  # the conventional level


class Options(NamedTuple):
    """What a fit is asked for, checked."""

    noise: str = "unequal"
    assume_centered: bool = False
    alpha: float = ALPHA
    max_rank: int | None = None
    rank: int | None = None  # if it is given, and so not counted
    # Denoising wants every linear component: by default past half of the eigenvalues, past the
    # factors of yes/no items, and those that might be slow noise.
    for_denoising: bool = False


def checked_options(
    noise: str,
    *,
    assume_centered: bool,
    alpha: Real,
    max_rank: Whole | None,
    rank: Whole | None = None,
) -> Options:
    """Check the arguments that the public functions share."""
    return Options(
        noise=checks.choice("noise", noise, NOISES),
        assume_centered=bool(assume_centered),
        alpha=checks.level("alpha", alpha),
        max_rank=None if max_rank is None else checks.whole_number("max_rank", max_rank, 1),
        rank=None if rank is None else checks.whole_number("rank", rank, 0),
    )


def _white_noise(data: Prepared, n_eigenvalues: int) -> WhiteNoise:
    """Return the shape of the noise. Exact dependence takes from the shorter side."""
    p = data.rows.shape[1]
    field = "complex" if data.rows.dtype.kind == "c" else "real"
    if p <= data.n:
        return WhiteNoise(n=data.n, p=n_eigenvalues, field=field)
    return WhiteNoise(n=n_eigenvalues, p=p, field=field)


def _model_of_rank_zero(data: Prepared, noise: str) -> Model:
    """Decompose the data. The columns are standardised if they will be rescaled, or filled."""
    n_samples, p = data.rows.shape
    standardise = noise in _RESCALED or data.missing is not None
    scales = data.deviations() if standardise else np.ones(p)
    eigenvalues, eigenvectors = data.spectrum(scales)
    scaling = Scaling(scales, np.ones(n_samples))
    is_correlation = standardise and data.missing is None
    return Model(
        data=data,
        noise=noise,
        rows=data.rows,
        gaps=imputation.find_gaps(data),
        entry_noise=scaling,
        scaling=scaling,
        eigenvalues=eigenvalues,
        eigenvectors=eigenvectors,
        white_noise=_white_noise(data, eigenvalues.size),
        rank=0,
        correlation_eigenvalues=eigenvalues if is_correlation else None,
    )


def _initial_model(data: Prepared, noise: str) -> Model:
    """Return the model of rank 0, for the data without their totals."""
    model = _model_of_rank_zero(data, noise)
    if noise == "poisson":
        return model
    p = data.rows.shape[1]
    shows_dependence = totals.numerical_rank(model.eigenvalues, data.n, p) < p <= data.n
    if not shows_dependence and data.missing is None:  # missing entries would hide a dependence
        return model
    reduced = totals.without_totals(data)
    return model if reduced is data else _model_of_rank_zero(reduced, noise)


def _max_rank(options: Options, n_eigenvalues: int) -> int:
    """Return the most components to count."""
    default = n_eigenvalues // 2
    if options.for_denoising:
        default = max(rank_tests.max_testable_rank(n_eigenvalues), default)
    return min(options.max_rank or default, n_eigenvalues - 1)


def _fit_with_rescaling(model: Model, options: Options) -> Model:
    """Count with each row and column scaled by its own noise, and fill the missing entries."""
    data = model.data
    gaps = model.gaps
    spectrum = Spectrum(model.eigenvalues, model.eigenvectors)
    if options.rank is None:
        max_rank = _max_rank(options, model.eigenvalues.size)
        scaled = rank_search.fit_rank_and_scaling(
            data,
            gaps,
            spectrum,
            model.white_noise,
            alpha=options.alpha,
            max_rank=max_rank,
            for_denoising=options.for_denoising,
        )
        reached_max_rank = scaled.rank == max_rank
    else:
        scaled = rank_search.fit_scaling(data, gaps, spectrum, model.white_noise, rank=options.rank)
        reached_max_rank = False
    # The scaling is the mean over a column, of which only a part holds noise.
    noisy_fraction = 1.0 if gaps is None else gaps.noisy_fraction
    entry_deviations = scaled.scaling.column_deviations / np.sqrt(noisy_fraction)
    return model._replace(
        rows=scaled.rows,
        entry_noise=scaled.scaling._replace(column_deviations=entry_deviations),
        scaling=scaled.scaling,
        eigenvalues=scaled.spectrum.eigenvalues,
        eigenvectors=scaled.spectrum.eigenvectors,
        white_noise=model.white_noise._replace(inflation=scaled.inflation),
        rank=scaled.rank,
        reached_max_rank=reached_max_rank,
    )


def _in_fixed_units(model: Model, known_variances: Floats | None) -> Model:
    """Decompose again, with the columns in their own units or in those of a known noise."""
    data = model.data
    n_samples, p = data.rows.shape
    scales = np.ones(p)
    white_noise = model.white_noise._replace(inflation=1.0)
    if known_variances is not None:
        scales = np.sqrt(known_variances[data.kept])
        white_noise = white_noise._replace(known_variance=1.0)
    spectrum = leading_eigenpairs(model.noisy_rows() / scales, data.n, model.eigenvalues.size)
    return model._replace(
        scaling=Scaling(scales, np.ones(n_samples)),
        eigenvalues=spectrum.eigenvalues,
        eigenvectors=spectrum.eigenvectors,
        white_noise=white_noise,
    )


def _fit_without_rescaling(model: Model, options: Options, known_variances: Floats | None) -> Model:
    """Count in white, correlated or known noise."""
    has_missing = model.data.missing is not None
    if has_missing:  # the fill does not depend on the stated noise
        model = _fit_with_rescaling(model, options._replace(max_rank=None))
    if has_missing or known_variances is not None:
        model = _in_fixed_units(model, known_variances)
    if options.rank is not None:
        return model._replace(rank=options.rank)

    laws = model.null_laws()
    rank = rank_tests.sequential_rank(
        model.eigenvalues, laws, options.alpha, correlated=options.noise == "correlated"
    )
    if known_variances is not None and options.max_rank is None:  # no noise need be left to see
        return model._replace(rank=rank, reached_max_rank=False)
    max_rank = min(_max_rank(options, model.eigenvalues.size), laws.centres.size - 1)
    return model._replace(rank=min(rank, max_rank), reached_max_rank=rank >= max_rank)


def fit(data: Prepared, options: Options, known_variances: Floats | None = None) -> Model:
    """Count the components, unless their rank is given. `known_variances` are the noise's."""
    model = _initial_model(data, options.noise)
    data = model.data
    data_rank = model.eigenvalues.size
    p = data.rows.shape[1]

    is_one_column_repeated = p == 1 and data.coefficients.any()
    if data_rank <= EXACT_SHARE * min(data.n, p) or is_one_column_repeated:
        data.notes.append(ModelWarning(f"X has rank {data_rank} exactly, and so no noise"))
        return model._replace(
            white_noise=model.white_noise._replace(n=data.n, p=p),
            rank=data_rank if options.rank is None else min(options.rank, data_rank),
            noiseless=True,
        )

    min_rank = rank_tests.MIN_FOR_EXTRAPOLATION if options.noise == "correlated" else 2
    if data_rank < min_rank:
        raise ValueError(
            f"X has rank {data_rank}, and {options.noise} noise needs at least {min_rank} to show"
        )
    if options.rank is not None and options.rank >= data_rank:
        raise ValueError(f"rank must leave some noise, so be below {data_rank}, got {options.rank}")
    if options.noise in _RESCALED:
        return _fit_with_rescaling(model, options)
    return _fit_without_rescaling(model, options, known_variances)


def with_fewer_factors(model: Model, options: Options) -> Model:
    """Lower the rank of yes/no items to the number of their factors."""
    is_default_count = options.noise == "unequal" and options.rank is None
    if not is_default_count or options.for_denoising or model.noiseless:
        return model
    factors = binary.fewer_factors(model.data, model.rank, options.alpha)
    if factors is None:
        return model
    return model._replace(rank=factors.number, reached_max_rank=False, factors=factors)


def fit_table(X: ArrayLike, options: Options, known_variances: Floats | None = None) -> Model:
    """Check a table, and fit it."""
    if options.noise == "poisson":
        data, counts = prepare_counts(X, assume_centered=options.assume_centered)
        return fit(data, options)._replace(counts=counts)
    data = prepare(X, assume_centered=options.assume_centered)
    return with_fewer_factors(fit(data, options, known_variances), options)
