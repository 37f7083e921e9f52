"""*Twins*: rows that nearly repeat each other, and so are fewer samples than they seem.

With about as many features as samples, each such row leaves one tiny eigenvalue. A fit that took
it for an independent sample could explain that only by a population that is nearly all 0.

docs/estimation.md gives the origin of each constant, and what goes wrong without it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats, Mask, Numbers
from .._sample.diagnosis import squared_lengths

_FEWEST_ROWS = 4  # with one pair merged, that leaves two degrees of freedom after centring
_FALSE_ALARMS = 1e-3  # the chance that independent rows hold a pair that is taken for twins
# Under this cosine a pair does less harm than the loss of a row would.
_LEAST_COSINE = 0.3
# A spectrum is steep if a ridge at its mean whitens under this fraction of the rank. White data
# have 0.5, stocks 0.35, and eigenvalues k^-4 have 0.13.
_STEEP = 0.25
_WHITENED = 1 / 3  # the fraction that a second ridge then whitens; twins may take up the lower half
# Up to this many rows for each column, a third of the rows as twins would cut the rank.
_ALWAYS_SEARCHED = 1.5
# Up to this many, the search is made if the least eigenvalue is under _NEARLY_SINGULAR times a
# typical one. White data have 0.03 at the lower of the two sizes.
_SEARCHED_IF_SINGULAR = 3
_NEARLY_SINGULAR = 0.003
# If most rows come in larger groups than this, those are classes. Replicates seldom do, and in a
# bootstrap one row in 270 does.
_LARGEST_GROUP = 5
MOST_LOST = 0.3  # the fraction of the rank that may be lost; the rest must show the edge
# The log of an eigenvalue k spacings from 0 varies by about 2/k, and this is three times that 2.
_EDGE_NOISE = 6.0
_REFLECTION = 3.0  # times as far above the edge as a straggler was below it
_MEDIAN_CHI_SQUARE = 0.455  # with one degree of freedom
_LEAST_BLOCK = 32  # for `_inverse`, under which halving gains nothing; empirical


def _unit_columns(rows: Numbers) -> Numbers:
    return rows / np.sqrt(np.maximum(squared_lengths(rows.T), 1e-300))  # a zero column stays 0


def _gram(rows: Numbers) -> Numbers:
    """Return Z Z', where Z has the columns on one scale, and then the rows at unit length."""
    scaled = _unit_columns(rows)
    gram = scaled @ scaled.conj().T if scaled.dtype.kind == "c" else scaled @ scaled.T
    inverse_lengths = np.maximum(squared_lengths(scaled), 1e-30) ** -0.5
    gram *= inverse_lengths
    gram *= inverse_lengths[:, None]
    return gram


def _cosines(gram: Numbers, ridge: float) -> tuple[Floats, float]:
    """Return the cosines between the rows once strong factors are whitened, and tr H.

    They are ``H_ij / sqrt(H_ii H_jj)``, with 0 on the diagonal, for the hat matrix

        H = Z (Z'Z + ridge)^-1 Z' = I - ridge (Z Z' + ridge)^-1.

    The ridge whitens the directions above it, which tr H counts, and leaves alone the small ones,
    where twins differ.
    """
    n_samples = len(gram)
    shifted = gram.copy()
    shifted.flat[:: n_samples + 1] += ridge
    hat = -ridge * _inverse(shifted).real  # H - I
    leverages = np.maximum(1 + hat.diagonal(), 1e-12)
    inverse_lengths = leverages**-0.5
    hat *= inverse_lengths
    hat *= inverse_lengths[:, None]
    hat.flat[:: n_samples + 1] = 0.0
    return hat, float(leverages.sum())


def _inverse(matrix: Numbers) -> Numbers:
    """Invert a well-conditioned positive definite matrix by halves, in a third of LU's work.

    With slopes = A^-1 B and the Schur complement S = D - B' slopes, the inverse of
    [[A, B], [B', D]] is [[A^-1 + slopes S^-1 slopes', -slopes S^-1], [-S^-1 slopes', S^-1]].
    """
    half = len(matrix) // 2
    if half < _LEAST_BLOCK:
        return np.linalg.inv(matrix)
    a_inverse = _inverse(matrix[:half, :half])
    slopes = a_inverse @ matrix[:half, half:]
    s_inverse = _inverse(matrix[half:, half:] - matrix[half:, :half] @ slopes)
    corner = -slopes @ s_inverse
    return np.block([[a_inverse - corner @ slopes.conj().T, corner], [corner.conj().T, s_inverse]])


def could_matter(n_samples: int, n_features: int) -> bool:
    """Say whether data of this shape are searched for twins."""
    return _FEWEST_ROWS <= n_samples <= _SEARCHED_IF_SINGULAR * n_features


def _nearly_singular(rows: Numbers, eigenvalues: Floats | None) -> bool:
    """Say whether the least eigenvalue is under _NEARLY_SINGULAR times a typical one."""
    if eigenvalues is not None:
        upper_quartile = eigenvalues[3 * eigenvalues.size // 4]
        singular = eigenvalues.size < rows.shape[1]
        return singular or eigenvalues[0] < _NEARLY_SINGULAR * upper_quartile
    # Lowering the diagonal by that fraction lowers each eigenvalue of the correlations by as much.
    gram = rows.T @ rows
    gram.flat[:: len(gram) + 1] *= 1 - _NEARLY_SINGULAR
    try:
        np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return True
    return False


def find(rows: Numbers, eigenvalues: Floats | None = None) -> NDArray[np.intp] | None:
    """Number the groups of twins among centred rows, or return None if there is no need.

    A row with no twin is a group of its own. `eigenvalues` are the positive ones of the rows'
    covariance, if they are at hand, without the spread that any weights give them.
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
        gram_eigenvalues = np.linalg.eigvalsh(gram)
        least_ridge = 1e-10 * gram_eigenvalues[-1]  # which leaves the inverse six digits
        ridge = max(gram_eigenvalues[-math.ceil(_WHITENED * rank)], least_ridge)
        cosines, _ = _cosines(gram, ridge)
        neighbours_differ = np.median(cosines.diagonal(1)) < _LEAST_COSINE
        if neighbours_differ:  # if not, it is a slow signal, whose rows are no twins
            alike |= _beyond_chance(cosines, n_features)
    if not alike.any():
        return None
    return _groups(alike, _closer_than_classmates(rows))


def _closer_than_classmates(rows: Numbers) -> Mask:
    """Mark the pairs that are much closer than the typical row is to its fifth nearest.

    The rows of a tight class are alike too, but their differences are the bulk of the spectrum.
    Rows of equal length whose cosine is c have 1 - c of the squared distance of unrelated ones.
    """
    scaled = _unit_columns(rows)
    products = (scaled @ scaled.conj().T).real
    squared_distances = products.diagonal() + products.diagonal()[:, None] - 2 * products
    k = min(_LARGEST_GROUP, len(rows) // 2)  # the row itself is number 0
    typical = np.median(np.partition(squared_distances, k, axis=1)[:, k])
    return squared_distances < (1 - _LEAST_COSINE) * typical


def _beyond_chance(cosines: Floats, n_features: int) -> Mask:
    """Mark the pairs whose cosine is too large for independent rows.

    In m dimensions, a cosine has the median square 0.455/m, and exceeds c with a chance under
    (1 - c^2)^((m - 1)/2). The first fact gives m. The second gives the c that any of the pairs
    exceeds with the chance _FALSE_ALARMS.
    """
    n_samples = len(cosines)
    if cosines.max() < _LEAST_COSINE:
        return np.zeros(cosines.shape, bool)
    pairs = cosines[np.triu_indices(n_samples, 1)]
    pairs -= np.median(pairs)  # centring makes the rows lean away from each other
    dimensions = min(_MEDIAN_CHI_SQUARE / max(np.median(pairs**2), 1e-12), n_features)
    log_chance = math.log(_FALSE_ALARMS / (n_samples**2 / 2))
    by_chance = math.sqrt(-math.expm1(2 * log_chance / max(dimensions - 1, 1)))
    threshold = min(max(by_chance, _LEAST_COSINE), 1 - 1e-9)  # exact copies always pass
    alike = cosines > threshold
    return alike & alike.T


def _groups(alike: Mask, close: Mask) -> NDArray[np.intp] | None:
    """Number the sets of rows that are all alike and close, and like no other row.

    A chain, as of a slow signal, is no such set.
    """
    n_samples = len(alike)
    is_close_to_its_likes = (close | ~alike).all(axis=1)
    alike = alike | np.eye(n_samples, dtype=bool)
    leaders = alike.argmax(axis=1)  # the first row that each is like, which may be itself
    like_leader = alike[leaders]
    agrees = (alike == like_leader).all(axis=1)  # it is like just the rows that its leader is like
    agrees &= is_close_to_its_likes
    # Row j is a fellow of row i if it agrees, and has the same leader.
    fellows = agrees & (leaders == leaders[:, None])
    has_outsider = (like_leader & ~fellows).any(axis=1)
    labels = np.where(agrees & ~has_outsider, leaders, np.arange(n_samples))
    _, groups = np.unique(labels, return_inverse=True)
    n_groups = groups.max() + 1
    return groups if _FEWEST_ROWS - 1 <= n_groups < n_samples else None


def lift_stragglers(sample: Floats, n_features: int, row_spectrum: Floats | None) -> Floats:
    """Raise the eigenvalues that lie far below the lower edge that the others imply.

    This serves where only eigenvalues are known, and for rows that depend on several others.
    `sample` holds the positive eigenvalues, ascending, and there are more features than those.

    No population gives such stragglers unless its rank happens to be just under n. The logarithm of
    each eigenvalue over its white counterpart is extrapolated in a straight line, from 60% and 30%
    of the rank. The edge lies below that line by the line's own fall, and by the noise. A value
    below the edge is reflected above it, up to the line, so that the result is continuous.
    """
    rank = sample.size
    if rank < _FEWEST_ROWS - 1:
        return sample
    n_low = round(MOST_LOST * rank)  # the eigenvalues that may be raised
    # Near 0, white eigenvalues go as the squares of the zeros of a Bessel function, which lie about
    # this many spacings from 0.
    spacings = np.arange(2 * n_low + 1) + 0.5 + (n_features - rank) / 2
    white = spacings**2
    if row_spectrum is not None:
        white *= row_spectrum[np.arange(white.size) * row_spectrum.size // rank]
    log_ratios = np.log(sample[: white.size] / white)

    fall = max(log_ratios[2 * n_low] - log_ratios[n_low], 0.0)
    line = log_ratios[n_low] - fall * (1 - np.arange(n_low) / n_low)
    edge = line - fall - _EDGE_NOISE / spacings[:n_low]
    shortfall = edge - log_ratios[:n_low]
    if shortfall.max() <= 0:
        return sample
    reflected = np.minimum(edge + _REFLECTION * shortfall, line)
    raised = np.where(shortfall > 0, reflected, log_ratios[:n_low])
    return np.sort(np.concatenate([np.exp(raised) * white[:n_low], sample[n_low:]]))
