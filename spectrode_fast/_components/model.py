"""Fit components over noise: white, unequal, correlated, or that of counts."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._base.warnings import ModelWarning
from .._estimation.population import fit_spectrum
from .._input import checks
from .._kernels.white_noise import EXACT_SHARE
from .._limit.esd import ESD
from .._limit.spectrode import spectrode
from . import binary, edges, gaps, redundancy, unequal
from .poisson import Counts, prepare_counts
from .prepared import Prepared, Spectrum, prepare, without_totals
from .scaling import Scaling, squares_of

NOISES = ("unequal", "white", "correlated", "poisson")
# These are scaled by their residuals. Counts need that too, after their own scaling: real ones are
# overdispersed, and in sparse ones a single entry can be most of its column.
_RESCALED = ("unequal", "poisson")
ALPHA = 0.05


class Options(NamedTuple):
    """What a fit is asked for, checked."""

    noise: str = "unequal"
    assume_centered: bool = False
    alpha: float = ALPHA
    max_rank: int | None = None
    rank: int | None = None  # given, and so not counted
    # Denoising wants every linear component: by default past half of the eigenvalues, and past the
    # factors of yes/no items.
    deep: bool = False


def checked_options(
    noise: Any, assume_centered: bool, alpha: Any, max_rank: Any, rank: Any = None
) -> Options:
    """Check the arguments that the public functions share."""
    return Options(
        noise=checks.choice("noise", noise, NOISES),
        assume_centered=bool(assume_centered),
        alpha=checks.level("alpha", alpha),
        max_rank=None if max_rank is None else checks.whole_number("max_rank", max_rank, 1),
        rank=None if rank is None else checks.whole_number("rank", rank, 0),
    )


class Model(NamedTuple):
    """The spectrum of the scaled data, and how it is split into components and noise."""

    data: Prepared
    noise: str
    rows: NDArray[Any]  # the data's, with the gaps filled from the components
    gap_noise: Scaling  # the size of the noise that the filled gaps lack
    scaling: Scaling
    values: Floats  # positive, descending
    vectors: NDArray[Any]
    law: edges.WhiteLaw  # its n and p are less what exact dependence has taken
    rank: int
    exact: bool = False  # there is no noise
    cut_short: bool = False  # the count reached its limit
    correlation_values: Floats | None = None  # of the plain correlation matrix, if at hand
    counts: Counts | None = None
    factors: binary.Factors | None = None  # of yes/no items, if the rank was lowered to their count

    def edges(self) -> edges.Edges:
        """Return the law of the next eigenvalue, for each rank."""
        if self.noise == "correlated":
            return edges.extrapolated_edges(self.values)
        return self.law.sequence(self.values)

    def noisy_rows(self) -> NDArray[Any]:
        """Return the rows as they might have been without gaps."""
        rows = gaps.with_noise(self.rows, self.data.missing, self.gap_noise)
        return rows - rows.mean(axis=0) if rows is not self.rows and self.data.centred else rows

    def residual(self) -> NDArray[Any]:
        """Return `noisy_rows` less their projection on the components."""
        rows, columns = self.noisy_rows(), self.scaling.columns[:, None]
        loadings = self.vectors[:, : self.rank]
        return rows - rows @ (loadings / columns) @ (loadings * columns).conj().T

    def leverage(self) -> Floats:
        """Return the share of each column's direction that lies in the components."""
        return squares_of(self.vectors[:, : self.rank]).sum(axis=1)

    def noise_variances(self) -> Floats:
        """Return the variance of each kept column's noise, in its own units, over all rows."""
        if self.exact:
            return np.zeros(self.rows.shape[1])
        freedom = max(self.law.n - self.rank, 1) * np.maximum(1 - self.leverage(), 1e-6)
        return squares_of(self.residual()).sum(axis=0) / freedom

    def explained(self, noise_variances: Floats) -> float:
        """Return the components' share of the variance: for unequal noise, its mean by column."""
        if self.exact or self.rank == 0:
            return float(self.rank > 0)
        variances = self.data.deviations() ** 2
        shares = (noise_variances / variances).clip(0, 1)
        return float(1 - np.average(shares, weights=None if self.noise == "unequal" else variances))

    def bulk(self) -> tuple[float, float]:
        """Return the mean and the aspect ratio of the eigenvalues that white noise leaves."""
        law, k = self.law, min(self.rank, self.values.size - 1)
        return law.variance(self.values[k:].sum(), k) * (law.n - k) / law.n, law.gamma(k)

    def noise_spectrum(self) -> ESD:
        """Return the limit spectrum of the eigenvalues that are left."""
        if self.exact:
            return spectrode([0.0], self.law.p / self.law.n)
        if self.noise != "correlated":
            mean, gamma = self.bulk()
            return spectrode([mean], gamma)
        n, p = self.law.n - self.rank, self.law.p - self.rank
        rest = self.values[self.rank :]
        sample = np.append(np.zeros(p - rest.size), rest[::-1])
        fitted = fit_spectrum(sample, n, None, "frobenius", self.data.notes)
        return spectrode(fitted.population, p / n)


def _white_law(data: Prepared, size: int) -> edges.WhiteLaw:
    """Return the shape of the noise. Dependence takes from the shorter side."""
    n, p = data.n, data.rows.shape[1]
    field = "complex" if data.rows.dtype.kind == "c" else "real"
    return edges.WhiteLaw(n, size, field) if p <= n else edges.WhiteLaw(size, p, field)


def _first_look(data: Prepared, options: Options) -> tuple[Prepared, Floats, Spectrum]:
    """Return the data without their totals, the columns' scales, and the scaled spectrum."""

    def look(data: Prepared) -> tuple[Prepared, Floats, Spectrum]:
        standardise = options.noise in _RESCALED or data.missing is not None
        scales = data.deviations() if standardise else np.ones(data.rows.shape[1])
        return data, scales, data.spectrum(scales)

    first = look(data)
    p = data.rows.shape[1]
    is_dependent = redundancy.independent_count(first[2].values, data.n, p) < p <= data.n
    if options.noise == "poisson" or not (is_dependent or data.missing is not None):
        return first
    reduced = without_totals(data)
    return first if reduced is data else look(reduced)


def _limit(options: Options, size: int) -> int:
    """Return the most components to count among `size` eigenvalues."""
    default = max(edges.deepest(size), size // 2) if options.deep else size // 2
    return min(options.max_rank or default, size - 1)


def _fit_unequal(model: Model, options: Options) -> Model:
    spectrum = Spectrum(model.values, model.vectors)
    if options.rank is None:
        most = _limit(options, model.values.size)
        found = unequal.count(model.data, spectrum, model.law, options.alpha, most)
    else:
        found = unequal.fit_rank(model.data, spectrum, model.law, options.rank)
    noisy_share = gaps.noisy_share(model.data.missing)
    return model._replace(
        rows=found.rows,
        gap_noise=found.scaling._replace(columns=found.scaling.columns / np.sqrt(noisy_share)),
        scaling=found.scaling,
        values=found.spectrum.values,
        vectors=found.spectrum.vectors,
        law=model.law._replace(inflation=found.inflation),
        rank=found.rank,
        cut_short=options.rank is None and found.rank == most,
    )


def _fit_fixed_scales(model: Model, options: Options, known_variances: Floats | None) -> Model:
    """Count with the columns in their own units, or in those of a noise that is known."""
    data, size = model.data, model.values.size
    if data.missing is not None:  # the fill does not depend on the stated noise
        model = _fit_unequal(model, options._replace(max_rank=None))
    if data.missing is not None or known_variances is not None:
        scales = np.ones(data.rows.shape[1])
        law = model.law._replace(inflation=1.0)
        if known_variances is not None:
            scales = np.sqrt(known_variances[data.kept])
            law = law._replace(known_variance=1.0)
        values, vectors = unequal.singular_pairs(model.noisy_rows() / scales, data.n, size)
        scaling = Scaling(scales, np.ones(len(data.rows)))
        model = model._replace(scaling=scaling, values=values, vectors=vectors, law=law)
    if options.rank is not None:
        return model._replace(rank=options.rank)
    laws = model.edges()
    found = edges.count(model.values, laws, options.alpha, correlated=options.noise == "correlated")
    if known_variances is not None and options.max_rank is None:
        return model._replace(rank=found, cut_short=False)
    most = min(_limit(options, size), laws.centres.size - 1)
    return model._replace(rank=min(found, most), cut_short=found >= most)


def fit(data: Prepared, options: Options, known_variances: Floats | None = None) -> Model:
    """Count the components, unless their rank is given. `known_variances` are the noise's."""
    data, scales, (values, vectors) = _first_look(data, options)
    size, p = values.size, scales.size
    scaling = Scaling(scales, np.ones(len(data.rows)))
    is_standardised = options.noise in _RESCALED and data.missing is None
    model = Model(
        data=data,
        noise=options.noise,
        rows=data.rows,
        gap_noise=scaling,
        scaling=scaling,
        values=values,
        vectors=vectors,
        law=_white_law(data, size),
        rank=0,
        correlation_values=values if is_standardised else None,
    )
    if size <= EXACT_SHARE * min(data.n, p) or (p == 1 and data.recipe.any()):
        data.notes.append(ModelWarning(f"X has rank {size} exactly, and so no noise"))
        rank = size if options.rank is None else min(options.rank, size)
        return model._replace(law=model.law._replace(n=data.n, p=p), rank=rank, exact=True)
    fewest = edges.FEWEST_FOR_AN_EDGE if options.noise == "correlated" else 2
    if size < fewest:
        raise ValueError(
            f"X has rank {size}, and {options.noise} noise needs at least {fewest} to show"
        )
    if options.rank is not None and options.rank >= size:
        raise ValueError(f"rank must leave some noise, so be below {size}, got {options.rank}")
    if options.noise in _RESCALED:
        return _fit_unequal(model, options)
    return _fit_fixed_scales(model, options, known_variances)


def _with_fewer_factors(model: Model, options: Options) -> Model:
    """Lower the rank of yes/no items to the number of their factors."""
    if options.noise != "unequal" or options.deep or options.rank is not None or model.exact:
        return model
    if (factors := binary.fewer_factors(model.data, model.rank, options.alpha)) is None:
        return model
    return model._replace(rank=factors.number, cut_short=False, factors=factors)


def fit_table(X: Any, options: Options, known_variances: Floats | None = None) -> Model:
    """Check a table, and fit it."""
    if options.noise != "poisson":
        model = fit(prepare(X, options.assume_centered), options, known_variances)
        return _with_fewer_factors(model, options)
    data, counts = prepare_counts(X, options.assume_centered)
    return fit(data, options)._replace(counts=counts)
