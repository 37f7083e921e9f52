"""QuEST: the sample eigenvalues that p population eigenvalues lead one to expect."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.types import Floats, Real
from .._base.warnings import AccuracyWarning
from .._input import checks, limits
from .._input.spectra import eigenvalues
from .._kernels.quest import bins
from .._kernels.solve import layout
from .._limit import batches, coupling
from .._limit.psd import PSD, as_psd, as_rows, mixture
from .._limit.unknowns import solve_both

_SLICE = 200_000_000  # terms in one call into a kernel, during which Ctrl-C goes unnoticed
_NO_SERIES = np.empty((0, 2 * layout.ORDER))


class Effort(NamedTuple):
    """How finely to solve, and to integrate over the bins."""

    tol: float
    density: tuple[int, int]  # see `place_nodes`
    with_u: bool


_VALUES = Effort(1e-9, (3, 100), False)
_SLOPES = Effort(1e-10, (10, 30), True)  # u can run half way round an atom within one bin


class Binned(NamedTuple):
    """A quadrature rule on an ESD, whose weights sum to 1 on each bin that it fills."""

    nodes: Floats
    bins: NDArray[np.intp]  # of each node
    p: int
    trouble: str

    def mean(self, values: Floats) -> Floats:
        """Average over each bin a function given at the nodes, which is 0 at the mass at zero."""
        sums = np.bincount(self.bins, self.nodes[bins.WEIGHT] * values, self.p)
        return np.asarray(sums, dtype=np.float64)

    def slices(self) -> Iterator[tuple[int, int]]:
        """Yield ranges of nodes that are short enough for one call into a kernel."""
        step = max(_SLICE // self.p, 1)
        for first in range(0, self.bins.size, step):
            yield first, min(first + step, self.bins.size)


def _spans(masses: Floats, p: int) -> tuple[NDArray[np.int64], float]:
    """Return the first and last bin of each interval, and how many bins they fill in all."""
    above = p * np.append(np.cumsum(masses[::-1])[::-1], 0.0)
    above = np.where(abs(above - above.round()) < 1e-13 * p + 1e-9 * above, above.round(), above)
    spans = p - np.column_stack([np.ceil(above[:-1]), np.floor(above[1:]) + 1]).astype(np.int64)
    return np.maximum.accumulate(spans.clip(0, p - 1), axis=1), float(above[0])


def solve_bins(tau: Floats, n: float, rows: PSD | None, effort: Effort) -> Binned:
    """Solve for checked eigenvalues, and lay nodes on the bins."""
    p, psd, rows = tau.size, as_psd(tau, "tau"), coupling.unequal(rows)
    by_series = effort.with_u and not rows  # with weights, u may pass through infinity
    solution, roots, trouble = batches.solve(psd, p / n, effort.tol, rows, keep_roots=by_series)
    panels, series = solution.table.panels, _NO_SERIES
    if len(panels) == 0:
        return Binned(np.empty((bins.ROWS, 0)), np.empty(0, np.intp), p, trouble)
    if by_series:
        roots /= panels[:, [layout.START]] + panels[:, [layout.LENGTH]] * layout.NODES
        series = np.hstack([roots.real @ layout.TO_SERIES.T, roots.imag @ layout.TO_SERIES.T])
    (spans, filled), (least, extra) = _spans(solution.masses, p), effort.density
    nodes = np.empty((bins.ROWS, least * p + (least + extra) * len(panels)))
    count = bins.place_nodes(solution.table, solution.edges, series, spans, effort.density, nodes)
    nodes = np.ascontiguousarray(nodes[: bins.ROWS if effort.with_u else bins.ANCHOR, :count])
    if effort.with_u and rows:
        both = coupling.couple(psd, p / n, rows)
        u = solve_both(both, solution.edges, nodes[bins.POINT] + 0j)[:, 0]
        nodes[bins.ANCHOR], nodes[bins.OFFSET], nodes[bins.HEIGHT] = u.real, 0.0, u.imag
    index = nodes[bins.BIN].astype(np.intp)
    totals = np.bincount(index, nodes[bins.WEIGHT], p)
    if filled % 1:
        totals[spans[0, 0]] /= filled % 1
    nodes[bins.WEIGHT] /= totals[index]
    return Binned(nodes, index, p, trouble)


def _checked(tau: Any, n: Any) -> tuple[Floats, float]:
    values = eigenvalues("tau", tau)
    if values.size == 0:
        raise ValueError("tau is empty")
    return values, checks.positive_number("n", n)


def quest(tau: ArrayLike, n: Real, *, row_spectrum: PSD | ArrayLike | None = None) -> Floats:
    """Return the ESD's quantile function, averaged over p bins of equal mass.

    This is Ledoit and Wolf's QuEST function. It sums to ``sum(tau)``.

    Parameters
    ----------
    tau : array_like of shape (p,)
        Population eigenvalues, in any order. Ties and zeros are allowed.
    n : float
        The effective sample size: one less than the number of samples if they were centred.
    row_spectrum : PSD or array_like, optional
        As for `spectrode`.

    Returns
    -------
    ndarray of shape (p,)
        Ascending.

    Examples
    --------
    >>> sf.quest([1, 1, 1, 1], n=2).round(4)
    array([0.    , 0.    , 0.8411, 3.1589])
    """
    binned = solve_bins(*_checked(tau, n), as_rows(row_spectrum), _VALUES)
    if binned.trouble:
        warnings.warn(binned.trouble, AccuracyWarning, stacklevel=2)
    return np.maximum.accumulate(binned.mean(binned.nodes[bins.POINT]))


def quest_jacobian(
    tau: ArrayLike, n: Real, *, row_spectrum: PSD | ArrayLike | None = None
) -> Floats:
    """Return the derivatives of `quest`: entry (i, j) is ``d quest[i] / d tau[j]``.

    Where ``tau[j]`` is 0, it is the derivative from above.

    Parameters
    ----------
    tau : array_like of shape (p,)
    n : float
    row_spectrum : PSD or array_like, optional
        As for `quest`.

    Returns
    -------
    ndarray of shape (p, p)
        With columns in the order of `tau`.

    Examples
    --------
    >>> tau = np.array([5.0, 1.0, 2.0])
    >>> np.allclose(sf.quest_jacobian(tau, 10) @ tau, sf.quest(tau, 10))
    True
    """
    tau, n = _checked(tau, n)
    limits.require(tau.size, limits.JACOBIAN_SIDE, "the length of tau, for a Jacobian")
    rows = as_rows(row_spectrum)
    binned = solve_bins(tau, n, rows, _SLOPES)
    if binned.trouble:
        warnings.warn(binned.trouble, AccuracyWarning, stacklevel=2)
    jacobian = np.zeros((tau.size, tau.size))
    for first, last in binned.slices():
        bins.add_rows(binned.nodes, first, last, tau, jacobian)
    rank = np.count_nonzero(tau)
    if rank < min(tau.size, n * mixture(rows).positive_mass() if rows else n):
        # A zero that starts to grow takes the highest of the empty bins, and keeps the trace.
        jacobian[tau.size - rank - 1, tau == 0] = 1 - jacobian[:, tau == 0].sum(axis=0)
    return jacobian
