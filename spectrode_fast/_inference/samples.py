"""What the tests share: their sample, their result, and the checks of their model."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.pickling import pickled_by_name
from .._base.types import Floats, Whole
from .._base.warnings import ModelWarning
from .._input import data
from .._sample import diagnosis
from .._sample.diagnosis import KAPPA
from .lss import kurtosis

_GLANCE = 16
_MATERIAL = 0.3  # standard deviations of a statistic; this shift makes a size of 5% nearly 9%


@pickled_by_name
class SignificanceResult(NamedTuple):
    """What the tests return.

    Attributes
    ----------
    statistic : float
        Standardised: under the null hypothesis it tends to a standard normal.
    pvalue : float
    """

    statistic: float
    pvalue: float


class Sample(NamedTuple):
    """Checked data."""

    rows: NDArray[Any]  # centred, unless the mean is known
    n: int  # degrees of freedom
    kappa: float


def make_sample(X: ArrayLike, assume_centered: bool, ddof: Whole | None) -> Sample:
    """Check the data, and centre them."""
    rows = data.data_matrix(X, allow_complex=True)
    n = data.degrees_of_freedom(len(rows), assume_centered, ddof)
    if n < 2:
        raise ValueError(f"X has {len(rows)} samples and 1 degree of freedom, too few for a test")
    rows = rows if assume_centered else data.centred(rows)[0]
    return Sample(rows, n, KAPPA["complex" if rows.dtype.kind == "c" else "real"])


def entry_kurtosis(sample: Sample, white: NDArray[Any], given: float | None) -> float:
    """Return the given excess kurtosis, or that of all the entries of the whitened data."""
    if given is not None:
        return kurtosis(given, sample.kappa)
    squares = abs(white).ravel("K")
    if not (largest := squares.max(initial=0.0)):
        return 0.0
    squares /= largest
    squares *= squares
    beta = squares.size * squares.dot(squares) / squares.sum() ** 2 - 1 - sample.kappa
    if sample.n < len(white):
        # Centring mixes each entry with the others, which brings it nearer to Gaussian.
        beta *= len(white) ** 2 * (len(white) - 1) / ((len(white) - 1) ** 3 + 1)
    return max(float(beta), -sample.kappa)


def unit_columns(rows: NDArray[Any], sizes: Floats) -> tuple[NDArray[Any], Floats]:
    """Return the columns at length 1, and their kurtoses. `sizes` are their largest magnitudes."""
    rows = rows / sizes
    rows /= np.linalg.norm(rows, axis=0)
    return rows, len(rows) * (abs(rows) ** 4).sum(axis=0)


def significance(
    deviation: float, variance: float, alternative: str = "greater"
) -> SignificanceResult:
    """Refer a statistic's distance from its mean to the normal law."""
    score = float(deviation / math.sqrt(variance))
    signed = {"greater": score, "less": -score, "two-sided": abs(score)}[alternative]
    tail = 0.5 * math.erfc(signed / math.sqrt(2))
    return SignificanceResult(score, 2 * tail if alternative == "two-sided" else tail)


def sample_eigenvalues(sample: Sample) -> Floats:
    """Return the p eigenvalues of the sample covariance, with those past its rank exactly 0."""
    p = sample.rows.shape[1]
    singular = np.linalg.svd(sample.rows, compute_uv=False)[: sample.n]
    return np.concatenate([singular**2 / sample.n, np.zeros(p - singular.size)])


def gram(rows: NDArray[Any]) -> NDArray[Any]:
    """Return the smaller of the two products of the rows with themselves."""
    return rows @ rows.conj().T if len(rows) < rows.shape[1] else rows.conj().T @ rows


def row_notes(
    sample: Sample, rows: NDArray[Any], beta: float, square: float, remedy: str
) -> list[Warning]:
    """Look for heavy tails and autocorrelation in `rows`, which are the sample's, rescaled.

    `square` is ``tr S^2 / (tr S)^2``. Either fault shifts a statistic by about p/2 times the
    variance of the row spectrum that it gives.
    """
    (count, p), notes, lengths = rows.shape, list[Warning](), diagnosis.squared_lengths(rows)
    total = float(lengths.sum())
    if count - sample.n > 1 or not 0 < total < math.inf:
        return notes

    def fourth() -> float:
        product = gram(rows / math.sqrt(total))
        product = product @ product
        return float(np.vdot(product, product).real) / square**2

    seen = diagnosis.moments(lengths, total, None, count, square)
    excess = diagnosis.tail_excess(seen, sample.kappa, max(beta, 0.0) / p, fourth)
    if p * excess / 2 > _MATERIAL:
        notes.append(diagnosis.heavy_tails(excess, remedy))
    rho = diagnosis.lag_one(rows, total, seen, sample.n < count)
    if p * rho**2 > _MATERIAL:
        advice = "Test the residuals of an autoregression, or rows that lie far enough apart"
        notes.append(diagnosis.correlated(rho, advice))
    return notes


def entry_notes(rows: NDArray[Any], beta: float, square: float) -> list[Warning]:
    """Warn if the entries' excess kurtosis is too large for the normal limit.

    That leaves out a variance of order beta^2/p; at 1, a size of 5% has about doubled.
    """
    count, p = rows.shape
    if beta < 4 or beta * beta < p:
        return []
    # Unequal variances raise the pooled kurtosis too, so each column is judged by its own.
    sizes = data.largest(rows, 0)
    own = unit_columns(rows[:, sizes > 0], sizes[sizes > 0])[1].mean() - 3
    if own < max(1.5, 8 * math.sqrt(24 * square / count)):
        return []
    message = (
        f"the entries of X are heavy-tailed or mostly zero: an excess kurtosis of {beta:.0f} is "
        f"too much for this test on {p} features, and its p-value can be far off. Transform the "
        "columns, or use independence_test, which allows any"
    )
    return [ModelWarning(message)]


def standardised_notes(rows: NDArray[Any], room: float) -> list[Warning]:
    """Warn if the columns' variances agree far better than chance allows.

    `room` is the variance of an entry's square, over its squared mean.
    """
    count, p = rows.shape
    if p < 2 or room < 0.3:
        return []
    allowed = min(1e-6 ** (2 / (p - 1)), 0.05) * room / count
    # The first few columns nearly always show that they were not.
    for part in rows[:, :_GLANCE], rows:
        variances = diagnosis.squared_lengths(part.T)
        total, square = float(variances.sum()), float(variances.dot(variances))
        if not 0 < variances.size * square <= (1 + allowed) * total * total < math.inf:
            return []
    message = (
        "the columns of X have been standardised, so their variances do not scatter as this test "
        "assumes, and it will hardly ever reject. Use independence_test, or the raw data"
    )
    return [ModelWarning(message)]
