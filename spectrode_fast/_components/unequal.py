"""Count components in noise that differs by row and by column, by testing and rescaling in turn.

A residual holds the signal that is not yet found, so data that are scaled by it have noise of
variance at most 1. Whatever passes the threshold for that is real, and all of it is taken at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import edges, gaps
from .prepared import Prepared, Spectrum
from .scaling import Residual, Scaling, distance, rescaled

_SQUARING_LOSES = 1e-9  # an eigenvalue this far below the largest keeps only seven digits
_LEAST_NOISE = 1e-7  # of a column's deviation; its square is near the rounding of an eigenvalue
_FIRST_ROUNDS = 8  # of scaling before any test; an outlier must be cut down, or it is counted
_PATIENCE = 10  # rounds at one rank, after which the scaling is taken as settled
_MOST_ROUNDS = 200
_SPARE = 10  # vectors that are followed beyond the rank, at least
_CHECKS = 2  # whole decompositions of a large matrix, after the first
# A component that the gaps cut short leaves a false one, which for a missing quarter of the table
# has 0.15 of its eigenvalue. So new components wait until they are near the largest new one.
_COMPANY = 0.4
_STILL = 0.1  # a change in the fill, as a root mean square over the table, beside the noise
_EVEN = 0.15  # the deviation of a change in log variance that leaves the noise about white
_CREEP = 0.03  # of the rank; a smaller step is not worth another round
_WIDE_GAP = 1.5  # the ratio of two eigenvalues, behind which components may have hidden each other


class Fit(NamedTuple):
    """The data's spectrum under the scaling that was found, and how it is split."""

    rows: NDArray[Any]  # with the gaps filled from the components
    scaling: Scaling
    spectrum: Spectrum
    rank: int
    inflation: float  # 1 + the variance of the rows' scale that is left


def singular_pairs(matrix: NDArray[Any], n: int, size: int) -> Spectrum:
    """Return the `size` largest eigenvalues of ``matrix^H matrix / n``, and their vectors."""
    is_tall = len(matrix) >= matrix.shape[1]
    adjoint = matrix.conj().T
    values, vectors = np.linalg.eigh(adjoint @ matrix if is_tall else matrix @ adjoint)
    values, vectors = values[::-1][:size], np.ascontiguousarray(vectors[:, ::-1][:, :size])
    if values[-1] > _SQUARING_LOSES * values[0]:
        return Spectrum(values / n, vectors if is_tall else adjoint @ (vectors / np.sqrt(values)))
    if values[size * 9 // 10] > 1e4 * _SQUARING_LOSES * values[0] and is_tall:
        # Nearly square noise reaches down to 0, and its last eigenvalues need no digits.
        return Spectrum(np.maximum(values, 1e-16 * values[0]) / n, vectors)
    _, singular, right = np.linalg.svd(matrix, full_matrices=False)
    return Spectrum(
        np.maximum(singular[:size], 1e-16 * singular[0]) ** 2 / n, right[:size].conj().T
    )


def _followed(white: NDArray[Any], n: int, vectors: NDArray[Any]) -> Spectrum:
    """Improve leading vectors by a step of subspace iteration. The values are lower bounds."""
    basis = np.linalg.qr(white @ vectors)[0]
    return singular_pairs(basis.conj().T @ white, n, vectors.shape[1])


def _residual(
    data: Prepared, scaling: Scaling, white: NDArray[Any], vectors: NDArray[Any]
) -> Residual:
    """Take the components out of `white`, in place. That is the data under `scaling`."""
    rank = vectors.shape[1]
    left = white @ vectors
    if rank:
        white -= left @ vectors.conj().T
        left /= np.maximum(np.linalg.norm(left, axis=0), 1e-300)
    if data.centred:
        left = np.column_stack([left, scaling.mean_direction()])
    return Residual(white, left, vectors, max(data.n - rank, 1))


class _Search:
    """The state of the search: a scaling, a rank, and the data's spectrum under that scaling."""

    def __init__(self, data: Prepared, spectrum: Spectrum, law: edges.WhiteLaw) -> None:
        self.data = data
        self.law = law
        self.size = spectrum.values.size
        self.rows = data.rows
        self.noisy_share = gaps.noisy_share(data.missing)
        self.scaling = Scaling(
            data.deviations() * np.sqrt(self.noisy_share), np.ones(len(data.rows))
        )
        self.floor = _LEAST_NOISE * self.scaling.columns
        self.spectrum = spectrum
        self.is_current = data.missing is None  # whether the spectrum is that of this scaling
        self.spare_vectors = spectrum.vectors
        self.rank = 0
        self.inflation = 1.0
        self.moved = 0.0  # the last change in the scaling, over the tolerance
        self.unevenness = 0.0  # the deviation of that change among rows and columns
        self.fill_change = 0.0  # the last change in the gaps, beside the noise
        # An error e in the variances moves the edge by about e^2 sqrt(n/p) of itself, and the
        # edge's own scale is near sqrt(p/n) p^(-2/3).
        self.tolerance = 0.05 * min(math.sqrt(law.p / law.n), 1.0)

    def whitened(self, scaling: Scaling | None = None) -> NDArray[Any]:
        """Return the data under a scaling, which by default is the present one."""
        noisy = gaps.with_some_noise(self.rows, self.data.missing, self.scaling)
        return (scaling or self.scaling).whiten(noisy, self.data.centred)

    def decompose(self, white: NDArray[Any], *, whole: bool) -> None:
        """Bring the spectrum up to date: all of it, or only the top if that is cheaper."""
        width = self.rank + max(_SPARE, self.rank // 2)
        if whole or 3 * width > self.size:
            if not (self.is_current and self.is_whole()):
                self.spectrum = singular_pairs(white, self.data.n, self.size)
                self.spare_vectors = self.spectrum.vectors
        elif not self.is_current:
            known = self.spectrum.vectors[:, :width]
            start = np.column_stack([known, self.spare_vectors[:, known.shape[1] : width]])
            self.spectrum = _followed(white, self.data.n, start)
        self.is_current = True

    def is_whole(self) -> bool:
        """Say whether the spectrum has all the eigenvalues."""
        return self.spectrum.values.size == self.size

    def rescale(self, white: NDArray[Any]) -> None:
        """Fit the scaling and the gaps to the present rank.

        A scaling that has settled stays, and so does its spectrum. `white` is overwritten.
        """
        data, old = self.data, self.scaling
        values, vectors = self.spectrum
        unfiltered = old._replace(autocorrelation=0.0)
        if old.autocorrelation:
            white = self.whitened(unfiltered)
        loadings = np.ascontiguousarray(vectors[:, : self.rank])
        residual = _residual(data, unfiltered, white, loadings)
        new, left_over = rescaled(
            old, residual, data.missing, self.noisy_share, self.floor, by_row=data.has_samples
        )
        self.inflation = 1 + left_over
        moved, self.unevenness = distance(old, new)
        if data.missing is not None and self.rank:
            filled = gaps.refill(
                self.rows,
                data.missing,
                old,
                residual.right,
                values[: self.rank],
                centred=data.centred,
            )
            change = (filled - self.rows) / new.columns / np.sqrt(new.row_variances)[:, None]
            self.fill_change = float(np.linalg.norm(change)) / math.sqrt(change.size)
            self.rows = filled
        self.moved = max(moved, self.fill_change) / self.tolerance
        if self.moved > 1:
            self.scaling = new
            self.spectrum = Spectrum(values, vectors * (old.columns / new.columns)[:, None])
            self.is_current = False

    def tested_rank(self, alpha: float, most: int, total: float) -> int:
        """Return the rank that the tests give now. `total` is the sum of all the eigenvalues.

        Taking out components lowers the estimate of the noise, which lets more pass. That is
        followed only if it lowered the noise of all rows and columns alike the last time.
        """
        law = self.law._replace(inflation=self.inflation)
        values = self.spectrum.values[: most + 1]
        k = np.arange(values.size)
        if self.is_whole():
            rests = self.spectrum.values[::-1].cumsum()[::-1][k]
        else:
            rests = total - values.cumsum() + values
        variances = law.variance(rests, k)
        if self.unevenness > _EVEN or self.rank == 0:
            variances = np.maximum(variances, 1.0 if self.moved > 1 else variances[self.rank])
        thresholds = law.edges(variances, k).quantile(alpha)
        rank = self.rank
        if self.data.missing is not None and values[rank] > thresholds[rank]:
            thresholds = np.maximum(thresholds, _COMPANY * values[rank])
        while rank < k[-1] and values[rank] > thresholds[rank]:
            rank += 1
        while self.rank >= rank > 0 and values[rank - 1] <= thresholds[rank - 1]:
            rank -= 1
        return rank

    def behind_a_gap(self, most: int) -> int:
        """Return the rank at the last wide and sure gap further down, or else the present one."""
        values = self.spectrum.values
        law = self.law._replace(inflation=self.inflation)
        sure = values > law.sequence(values).quantile(edges.SURE)
        found = np.flatnonzero(sure[:-1] & (values[:-1] > _WIDE_GAP * values[1:])) + 1
        found = found[found <= edges.deepest(self.size)]
        return min(int(found.max(initial=self.rank)), most)

    def result(self) -> Fit:
        """Return the fit, with the whole spectrum."""
        if not (self.is_current and self.is_whole()):
            self.decompose(self.whitened(), whole=True)
        return Fit(self.rows, self.scaling, self.spectrum, self.rank, self.inflation)


def _start(data: Prepared, spectrum: Spectrum, law: edges.WhiteLaw) -> _Search:
    search = _Search(data, spectrum, law)
    for _ in range(_FIRST_ROUNDS):
        search.rescale(search.whitened())
        if search.moved <= 1:
            break
    return search


def fit_rank(data: Prepared, spectrum: Spectrum, law: edges.WhiteLaw, rank: int) -> Fit:
    """Fit the scaling for a given rank. `spectrum` is that of the standardised columns."""
    search = _start(data, spectrum, law)
    search.rank = rank
    for _ in range(2 * _PATIENCE if rank else 0):
        white = search.whitened()
        search.decompose(white, whole=False)
        search.rescale(white)
        if search.moved <= 1:
            break
    return search.result()


def count(data: Prepared, spectrum: Spectrum, law: edges.WhiteLaw, alpha: float, most: int) -> Fit:
    """Fit the rank, up to `most`, and the scaling. `spectrum` is as for `fit_rank`."""
    search = _start(data, spectrum, law)
    idle_rounds = 0
    checks_made = 0
    ceiling = most  # a rank that was given up is not tried again, so the search cannot circle
    for _ in range(_MOST_ROUNDS):
        before = search.rank
        white = search.whitened()
        search.decompose(white, whole=False)
        # While the fill still moves, its error would be taken for components.
        if data.missing is None or search.fill_change < _STILL or idle_rounds >= _PATIENCE:
            found = search.tested_rank(alpha, most, np.vdot(white, white).real / data.n)
            if found < before and checks_made:
                ceiling = before - 1
            search.rank = min(found, ceiling)
        is_idle = abs(search.rank - before) <= _CREEP * before
        idle_rounds = idle_rounds + 1 if is_idle else 0
        search.rescale(white)
        is_settled = search.moved <= 1 or idle_rounds > _PATIENCE or search.rank == most
        if not (is_idle and is_settled):
            continue

        # Nothing moves. Look at the whole spectrum, which may show more.
        checks_made += 1
        search.result()
        found = search.tested_rank(alpha, ceiling, 0.0) if search.rank <= ceiling else ceiling
        if found == search.rank:
            found = search.behind_a_gap(ceiling)
        is_idle = abs(found - search.rank) <= _CREEP * search.rank
        if is_idle or checks_made >= (_CHECKS if found < 1.5 * search.rank else _PATIENCE):
            break
        search.rank = found
        idle_rounds = 0
        search.rescale(search.whitened())
    search.result()
    search.moved = search.unevenness = 0.0  # the scaling is final
    search.rank = search.tested_rank(alpha, most, 0.0)
    return search.result()
