"""QuEST: the sample eigenvalues that p population eigenvalues lead one to expect."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.types import Floats, Ints, Real
from .._base.warnings import AccuracyWarning
from .._input import checks, limits
from .._input.spectra import eigenvalues
from .._kernels.quest import bins
from .._kernels.solve import layout
from .._limit import batches, coupling
from .._limit.psd import PSD, as_psd, as_row_spectrum, mixture
from .._limit.unknowns import solve_u_and_y

_SLICE = 200_000_000  # terms in one call into a kernel, during which Ctrl-C goes unnoticed
_NO_SERIES = np.empty((0, 2 * layout.ORDER))


class _Settings(NamedTuple):
    """How finely to solve, and to integrate over the bins."""

    tol: float
    least_nodes: int  # on each piece that a bin and a panel share
    nodes_per_panel: int  # further ones, in proportion to the piece's width
    with_u: bool  # whether the nodes need the root u, beside x


# Both are empirical. The Jacobian needs more nodes in a narrow piece, since u can run half way
# round an atom within one bin.
_FOR_VALUES = _Settings(tol=1e-9, least_nodes=3, nodes_per_panel=100, with_u=False)
_FOR_JACOBIAN = _Settings(tol=1e-10, least_nodes=10, nodes_per_panel=30, with_u=True)


class _Quadrature(NamedTuple):
    """A quadrature rule on an ESD, whose weights sum to 1 on each bin that it fills."""

    nodes: Floats  # with the rows that `bins` names
    node_bins: Ints
    p: int
    warning: str  # from the solver, or empty

    def bin_means(self, values: Floats) -> Floats:
        """Average over each bin a function given at the nodes, which is 0 at the mass at zero."""
        sums = np.bincount(self.node_bins, self.nodes[bins.WEIGHT] * values, minlength=self.p)
        return np.asarray(sums, dtype=np.float64)

    def slices(self) -> Iterator[tuple[int, int]]:
        """Yield ranges of nodes that are short enough for one call into a kernel."""
        step = max(_SLICE // self.p, 1)
        for first in range(0, self.node_bins.size, step):
            yield first, min(first + step, self.node_bins.size)


def _bin_ranges(masses: Floats, p: int) -> tuple[NDArray[np.int64], float]:
    """Return the first and last bin of each interval, and how many bins they fill in all.

    `masses` are those of the intervals of the support. Bins are counted down from the top, since
    the mass at zero need not fill a whole number of them.
    """
    # The bins above the lower end of each interval, and then 0.
    bins_above = p * np.append(np.cumsum(masses[::-1])[::-1], 0.0)
    # A count that is whole, but for rounding and the solver's tolerance, is made so.
    whole = bins_above.round()
    is_whole = abs(bins_above - whole) < 1e-13 * p + 1e-9 * bins_above
    bins_above = np.where(is_whole, whole, bins_above)

    first_from_top = np.ceil(bins_above[:-1])
    last_from_top = np.floor(bins_above[1:]) + 1
    ranges = p - np.column_stack([first_from_top, last_from_top]).astype(np.int64)
    ranges = np.maximum.accumulate(ranges.clip(0, p - 1), axis=1)  # so that last >= first
    return ranges, float(bins_above[0])


def _quadrature(
    tau: Floats, n: float, row_spectrum: PSD | None, settings: _Settings
) -> _Quadrature:
    """Solve for the ESD of checked eigenvalues, and lay quadrature nodes on its p bins."""
    p = tau.size
    psd = as_psd(tau, "tau")
    row_spectrum = coupling.unequal(row_spectrum)
    # With unequal rows, u may pass through infinity, so it is solved for and not interpolated.
    interpolate_u = settings.with_u and not row_spectrum
    solution, roots, warning = batches.solve(
        psd, p / n, settings.tol, row_spectrum, keep_roots=interpolate_u
    )
    panels = solution.table.panels
    if len(panels) == 0:
        return _Quadrature(np.empty((bins.ROWS, 0)), np.empty(0, np.intp), p, warning)

    root_series = _NO_SERIES
    if interpolate_u:
        s = panels[:, [layout.START]] + panels[:, [layout.LENGTH]] * layout.NODES
        roots /= s
        root_series = np.hstack([roots.real @ layout.TO_SERIES.T, roots.imag @ layout.TO_SERIES.T])

    bin_ranges, n_filled = _bin_ranges(solution.masses, p)
    # There are at most p + len(panels) pieces, and their widths sum to len(panels).
    most_nodes = settings.least_nodes * (p + len(panels)) + settings.nodes_per_panel * len(panels)
    nodes = np.empty((bins.ROWS, most_nodes))
    n_nodes = bins.place_nodes(
        solution.table,
        solution.edges,
        root_series,
        bin_ranges,
        settings.least_nodes,
        settings.nodes_per_panel,
        nodes,
    )
    n_rows = bins.ROWS if settings.with_u else bins.ANCHOR
    nodes = np.ascontiguousarray(nodes[:n_rows, :n_nodes])
    if settings.with_u and row_spectrum:
        coupled = coupling.couple(psd, p / n, row_spectrum)
        u = solve_u_and_y(coupled, solution.edges, nodes[bins.POINT] + 0j)[:, 0]
        nodes[bins.ANCHOR] = u.real
        nodes[bins.OFFSET] = 0.0
        nodes[bins.HEIGHT] = u.imag

    node_bins = nodes[bins.BIN].astype(np.intp)
    bin_masses = np.bincount(node_bins, nodes[bins.WEIGHT], minlength=p)
    part_filled = n_filled % 1
    if part_filled:  # the rest of the lowest bin is mass at zero
        bin_masses[bin_ranges[0, 0]] /= part_filled
    nodes[bins.WEIGHT] /= bin_masses[node_bins]
    return _Quadrature(nodes, node_bins, p, warning)


def _checked(tau: ArrayLike, n: Real) -> tuple[Floats, float]:
    values = eigenvalues("tau", tau)
    if values.size == 0:
        raise ValueError("tau is empty")
    return values, checks.positive_number("n", n)


def quest(tau: ArrayLike, n: Real, *, row_spectrum: PSD | ArrayLike | None = None) -> Floats:
    r"""Return the sample eigenvalues to expect from the population eigenvalues `tau`.

    This is Ledoit and Wolf's QuEST function: the ESD's quantile function, averaged over p bins of
    equal mass. It sums to ``sum(tau)``.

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

    Notes
    -----
    Let $F$ be the ESD that `spectrode` gives for equal masses at the p values of `tau`, with
    $\gamma = p/n$. Entry i of the result is [1]_

    .. math:: q_i = p \int_{(i-1)/p}^{i/p} F^{-1}(a) \, da, \qquad i = 1, \dots, p.

    The integrals are Gauss sums on the solver's own series for $F$. The numerical method of [2]_
    is a different one.

    References
    ----------
    .. [1] O. Ledoit and M. Wolf (2015), "Spectrum estimation: a unified framework for covariance
       matrix estimation and PCA in large dimensions", Journal of Multivariate Analysis 139,
       360-384.
    .. [2] O. Ledoit and M. Wolf (2017), "Numerical implementation of the QuEST function",
       Computational Statistics & Data Analysis 115, 199-223.

    Examples
    --------
    >>> sf.quest([1, 1, 1, 1], n=2).round(4)
    array([0.    , 0.    , 0.8411, 3.1589])
    """
    tau, n = _checked(tau, n)
    quadrature = _quadrature(tau, n, as_row_spectrum(row_spectrum), _FOR_VALUES)
    if quadrature.warning:
        warnings.warn(quadrature.warning, AccuracyWarning, stacklevel=2)
    means = quadrature.bin_means(quadrature.nodes[bins.POINT])
    return np.maximum.accumulate(means)  # rounding must not undo their order


def quest_jacobian(
    tau: ArrayLike, n: Real, *, row_spectrum: PSD | ArrayLike | None = None
) -> Floats:
    r"""Return the derivatives of `quest`: entry (i, j) is ``d quest[i] / d tau[j]``.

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

    Notes
    -----
    Let $v$ be the companion Stieltjes transform at a quantile $x$ of the ESD, and $u = -1/v$. That
    quantile moves by

    .. math:: \frac{\partial x}{\partial \tau_j}
              = \frac{x \, |u - \tau_j|^{-2}}{\sum_k \tau_k |u - \tau_k|^{-2}},

    and row i is the mean of this over bin i of `quest`. With a row spectrum, $u$ is the unknown
    that takes the place of $-1/v$ in the coupled equations.

    Examples
    --------
    >>> tau = np.array([5.0, 1.0, 2.0])
    >>> np.allclose(sf.quest_jacobian(tau, 10) @ tau, sf.quest(tau, 10))
    True
    """
    tau, n = _checked(tau, n)
    limits.require(tau.size, limits.JACOBIAN_SIDE, "the length of tau, for a Jacobian")
    rows = as_row_spectrum(row_spectrum)
    quadrature = _quadrature(tau, n, rows, _FOR_JACOBIAN)
    if quadrature.warning:
        warnings.warn(quadrature.warning, AccuracyWarning, stacklevel=2)
    p = tau.size
    jacobian = np.zeros((p, p))
    for first, last in quadrature.slices():
        bins.add_to_jacobian(quadrature.nodes, first, last, tau, jacobian)

    rank = np.count_nonzero(tau)
    n_positive = n * mixture(rows).positive_mass() if rows else n
    if rank < min(p, n_positive):
        # A zero that starts to grow takes the highest of the empty bins. The trace is kept, so its
        # column sums to 1.
        is_zero = tau == 0
        jacobian[p - rank - 1, is_zero] = 1 - jacobian[:, is_zero].sum(axis=0)
    return jacobian
