"""Rows that nearly repeat each other, and so are fewer samples than they seem.

With about as many features as samples, each such row leaves one tiny eigenvalue. A fit that took
it for an independent sample could explain that only by a population that is nearly all 0.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._sample.diagnosis import squared_lengths

_FEWEST_ROWS = 6  # fewer have too few pairs to show what chance does
_FALSE_ALARMS = 1e-3  # the chance that independent rows hold a pair that is taken for twins
# Under this cosine a pair does less harm than the loss of a row would.
_LEAST_COSINE = 0.3
# A spectrum is steep if its mean whitens under this share of the rank. White data have 0.5, stocks
# 0.35, and eigenvalues k^-4 have 0.13.
_STEEP = 0.25
_WHITENED = 1 / 3  # the share that is then whitened; twins may take up the lower half
# Up to this many rows for each column, a third of the rows as twins would cut the rank.
_ALWAYS_SEARCHED = 1.5
# Up to this many, the search is made if the least eigenvalue is under a share of a typical one.
# White data have 0.03 at the lower of the two sizes.
_SEARCHED_IF_SINGULAR = 3
_NEARLY_SINGULAR = 0.003
MOST_LOST = 0.3  # the share of the rank that may be lost; the rest must show the edge
# The log of a low eigenvalue varies by about 2 over its place, and this is three times that.
_EDGE_NOISE = 6.0
_REFLECTION = 3.0  # times as far above the edge as a straggler was below it


def _unit_columns(rows: NDArray[Any]) -> NDArray[Any]:
    return rows / np.sqrt(np.maximum(squared_lengths(rows.T), 1e-300))


def _gram(rows: NDArray[Any]) -> NDArray[Any]:
    """Return Z Z', where Z has the columns on one scale, and then the rows at unit length."""
    scaled = _unit_columns(rows)
    gram = scaled @ scaled.conj().T if scaled.dtype.kind == "c" else scaled @ scaled.T
    inverse_lengths = np.maximum(squared_lengths(scaled), 1e-30) ** -0.5
    gram *= inverse_lengths
    gram *= inverse_lengths[:, None]
    return gram


def _cosines(gram: NDArray[Any], ridge: float) -> tuple[Floats, float]:
    """Return the cosines between the rows, with no regard to strong factors, and tr H.

    They are the cosines of H = Z (Z'Z + r)^-1 Z', which equals 1 - r (Z Z' + r)^-1. The ridge r
    whitens the directions above it, which tr H counts, and leaves alone the small ones, where
    twins differ.
    """
    n_samples = len(gram)
    shifted = gram.copy()
    shifted.flat[:: n_samples + 1] += ridge
    hat = -ridge * _inverse(shifted).real
    leverages = np.maximum(1 + hat.diagonal(), 1e-12)
    inverse_lengths = leverages**-0.5
    hat *= inverse_lengths
    hat *= inverse_lengths[:, None]
    hat.flat[:: n_samples + 1] = 0.0
    return hat, float(leverages.sum())


def _inverse(matrix: NDArray[Any]) -> NDArray[Any]:
    """Invert a well-conditioned positive definite matrix by halves, in a third of LU's work."""
    half = len(matrix) // 2
    if half < 32:
        return np.linalg.inv(matrix)
    first = _inverse(matrix[:half, :half])
    slopes = first @ matrix[:half, half:]
    second = _inverse(matrix[half:, half:] - matrix[half:, :half] @ slopes)
    corner = -slopes @ second
    return np.block([[first - corner @ slopes.conj().T, corner], [corner.conj().T, second]])


def could_matter(n_samples: int, n_features: int) -> bool:
    """Say whether data of this shape are searched for twins."""
    return _FEWEST_ROWS <= n_samples <= _SEARCHED_IF_SINGULAR * n_features


def _nearly_singular(rows: NDArray[Any], eigenvalues: Floats | None) -> bool:
    if eigenvalues is not None:
        least = _NEARLY_SINGULAR * eigenvalues[3 * eigenvalues.size // 4]
        return eigenvalues.size < rows.shape[1] or eigenvalues[0] < least
    gram = rows.T @ rows
    gram.flat[:: len(gram) + 1] *= 1 - _NEARLY_SINGULAR
    try:
        np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return True
    return False


def find(rows: NDArray[Any], eigenvalues: Floats | None = None) -> NDArray[np.intp] | None:
    """Number the groups of twins among centred rows, or return None if there is no need.

    A row with no twin is a group of its own. `eigenvalues` are the positive ones of the rows'
    covariance, if they are at hand.
    """
    n_samples, n_features = rows.shape
    if not could_matter(n_samples, n_features):
        return None
    if eigenvalues is not None and eigenvalues.size == 0:
        return None
    if n_samples > _ALWAYS_SEARCHED * n_features and not _nearly_singular(rows, eigenvalues):
        return None
    gram = _gram(rows)
    rank = min(n_samples, n_features)
    cosines, n_whitened = _cosines(gram, ridge=n_samples / rank)  # the mean positive eigenvalue
    alike = _beyond_chance(cosines, n_features)
    if n_whitened < _STEEP * rank:
        # A steep spectrum has few directions above its mean, and in few, any two rows may agree.
        values = np.linalg.eigvalsh(gram)
        ridge = max(values[-math.ceil(_WHITENED * rank)], 1e-10 * values[-1])
        cosines = _cosines(gram, ridge)[0]
        if np.median(cosines.diagonal(1)) < _LEAST_COSINE:  # or else it is a slow signal
            alike |= _beyond_chance(cosines, n_features)
    return _groups(alike) if alike.any() else None


def _beyond_chance(cosines: Floats, n_features: int) -> NDArray[np.bool_]:
    """Mark the pairs whose cosine is too large for independent rows.

    In m dimensions, a cosine has the median square 0.455/m, and exceeds c with a chance under
    (1 - c^2)^((m - 1)/2).
    """
    n_samples = len(cosines)
    if cosines.max() < _LEAST_COSINE:
        return np.zeros(cosines.shape, bool)
    pairs = cosines[np.triu_indices(n_samples, 1)]
    pairs -= np.median(pairs)  # centring makes the rows lean away from each other
    dimensions = min(0.455 / max(np.median(pairs**2), 1e-12), n_features)
    log_chance = math.log(_FALSE_ALARMS / (n_samples**2 / 2))
    square = -math.expm1(2 * log_chance / max(dimensions - 1, 1))
    alike = cosines > min(max(math.sqrt(square), _LEAST_COSINE), 1 - 1e-9)
    return alike & alike.T


def _groups(alike: NDArray[np.bool_]) -> NDArray[np.intp] | None:
    """Number the sets of rows that are all like each other, and like no other row.

    A chain, as of a slow signal, is no such set.
    """
    n_samples = len(alike)
    alike = alike | np.eye(n_samples, dtype=bool)
    leaders = alike.argmax(axis=1)
    agrees = (alike == alike[leaders]).all(axis=1)
    closed = ~(alike[leaders] & ~(agrees & (leaders == leaders[:, None]))).any(axis=1) & agrees
    groups = np.unique(np.where(closed, leaders, np.arange(n_samples)), return_inverse=True)[1]
    return groups if 3 <= groups.max() + 1 < n_samples else None


def lift_stragglers(sample: Floats, n_features: int, row_spectrum: Floats | None) -> Floats:
    """Raise the eigenvalues that lie far below the lower edge that the others imply.

    This serves where only eigenvalues are known, and for rows that depend on several others.
    `sample` holds the positive eigenvalues, ascending, and there are more features than those.

    No population gives such stragglers unless its rank happens to be just under n. The edge is
    extrapolated from the eigenvalues at 30% and 60% of the rank. One that is below the
    edge by some factor is reflected above it, so that the result is continuous.
    """
    rank = sample.size
    count = round(MOST_LOST * rank)
    if rank < _FEWEST_ROWS - 1:
        return sample
    # By the zeros of Bessel's functions, white eigenvalues near 0 go as the squares of these.
    places = np.arange(2 * count + 1) + 0.5 + (n_features - rank) / 2
    shape = places**2
    if row_spectrum is not None:
        shape *= row_spectrum[np.arange(shape.size) * row_spectrum.size // rank]
    levels = np.log(sample[: shape.size] / shape)
    fall = max(levels[2 * count] - levels[count], 0.0)
    expected = levels[count] - fall * (1 - np.arange(count) / count)
    edge = expected - fall - _EDGE_NOISE / places[:count]
    below = edge - levels[:count]
    if below.max() <= 0:
        return sample
    reflected = np.minimum(edge + _REFLECTION * below, expected)
    raised = np.where(below > 0, reflected, levels[:count])
    return np.sort(np.concatenate([np.exp(raised) * shape[:count], sample[count:]]))
