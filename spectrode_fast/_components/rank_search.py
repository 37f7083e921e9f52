"""Count components in noise that differs by row and by column, by testing and rescaling in turn.

Each round whitens the data, tests their eigenvalues, and estimates the scaling anew from what the
components leave. That residual holds the signal that is not yet found, so data that are scaled by
it have noise of variance at most 1. Whatever passes the threshold for that variance is real, and
all of it is taken at once.
"""

import copy

import numpy as np

from .eigenpairs import Spectrum
from .imputation import Gaps
from .prepared import Prepared
from .rank_tests import WhiteNoise
from .search_state import ScaledFit, Search

# Components are a slow signal if less than this share of the autocorrelation is left without them.
# A slow signal in AR(0.5) noise leaves half, and the leading directions of AR(0.99) noise leave
# nine tenths at 300 x 100.
_MAX_SHARE_LEFT = 2 / 3
# The least autocorrelation whose filter can hide a signal. Below it, the filter keeps
# (1 - rho)^2, about half or more, of a slow signal's power.
_MIN_HIDING = 0.3

# These are heuristic. The first group bounds the work.
_FIRST_ROUNDS = 8  # of scaling before any test; an outlier must be scaled down, or it is counted
_MAX_IDLE_ROUNDS = 10  # at one rank, after which the scaling is taken as settled
_MAX_ROUNDS_AT_GIVEN_RANK = 20
_MAX_ROUNDS = 200
_MAX_CHECKS = 2  # full decompositions of a large matrix, after the first
_MAX_CHECKS_WHILE_GROWING = 10  # the same, while each multiplies the rank by `_FAST_GROWTH`
_FAST_GROWTH = 1.5

_SETTLED_FILL = 0.1  # the root mean square change in the fill, over the noise's deviation
_SMALL_STEP = 0.03  # of the rank; a smaller change does not earn another round


def _is_small_step(old_rank: int, new_rank: int) -> bool:
    return abs(new_rank - old_rank) <= _SMALL_STEP * old_rank


def _start(
    data: Prepared,
    gaps: Gaps | None,
    spectrum: Spectrum,
    noise: WhiteNoise,
    *,
    max_rank: int,
    for_denoising: bool,
) -> Search:
    """Return a search whose scaling is fitted to the data with no components, or with slow ones.

    A strong, slow signal, such as a trend or the class by which the rows are sorted, passes for
    autocorrelated noise, and the filter would then hide it from every test. But noise is slow in
    all directions, and a signal in a few. So the search starts from the first wide gap below which
    the autocorrelation has fallen. Denoising goes on until nothing can be hidden, or to the last
    gap: to keep slow noise does no harm, and to erase a signal does.
    """
    work = np.empty(data.rows.shape, data.rows.dtype)  # shared: `rescale` keeps nothing in it
    search = Search(data, gaps, spectrum, noise, work)
    for _ in range(_FIRST_ROUNDS):
        search.rescale()
        if not search.scaling_moved:
            break
    rho = search.scaling.filter_strength()
    if rho < _MIN_HIDING or max_rank == 0:
        return search

    # The rows are scaled, or each outlier would make a gap.
    unfiltered = Search(data, gaps, spectrum, noise, work)
    unfiltered.scale_rows(search.scaling.row_variances)
    ranks = np.unique(np.minimum(unfiltered.ranks_at_gaps(), max_rank))
    harmless = _MIN_HIDING if for_denoising else _MAX_SHARE_LEFT * rho
    from_gap = search
    for rank in ranks:
        from_gap = copy.copy(unfiltered)
        from_gap.rank = int(rank)
        from_gap.rescale()
        if from_gap.scaling.filter_strength() < harmless:
            return from_gap
    return from_gap if for_denoising else search


def fit_scaling(
    data: Prepared, gaps: Gaps | None, spectrum: Spectrum, noise: WhiteNoise, *, rank: int
) -> ScaledFit:
    """Fit the scaling for a given rank. `spectrum` is that of the standardised columns."""
    search = _start(data, gaps, spectrum, noise, max_rank=rank, for_denoising=True)
    if rank == 0:
        return search.result()
    search.rank = rank
    for _ in range(_MAX_ROUNDS_AT_GIVEN_RANK):
        search.update_top_eigenpairs()
        search.rescale()
        if not search.scaling_moved:
            break
    return search.result()


def fit_rank_and_scaling(
    data: Prepared,
    gaps: Gaps | None,
    spectrum: Spectrum,
    noise: WhiteNoise,
    *,
    alpha: float,
    max_rank: int,
    for_denoising: bool,
) -> ScaledFit:
    """Fit the rank and the scaling. `spectrum` is that of the standardised columns."""
    search = _start(data, gaps, spectrum, noise, max_rank=max_rank, for_denoising=for_denoising)
    idle_rounds = 0  # in a row, in which the rank hardly changed
    n_checks = 0  # against the whole spectrum
    ceiling = max_rank  # a rank that was given up is not tried again, so the search cannot cycle
    for _ in range(_MAX_ROUNDS):
        old_rank = search.rank
        search.update_top_eigenpairs()
        # While the fill still moves, its error would be taken for components.
        fill_is_settled = data.missing is None or search.fill_change < _SETTLED_FILL
        if fill_is_settled or idle_rounds >= _MAX_IDLE_ROUNDS:
            rank = search.tested_rank(alpha, max_rank)
            if rank < old_rank and n_checks:
                ceiling = old_rank - 1
            search.rank = min(rank, ceiling)
        is_same_rank = search.rank == old_rank
        old_unevenness = search.unevenness
        if search.scaling_moved or not is_same_rank:
            search.rescale()

        if not _is_small_step(old_rank, search.rank):
            idle_rounds = 0
            continue
        idle_rounds += 1
        # Where there is no noise of the kind assumed, the changes stop shrinking.
        is_stalled = is_same_rank and fill_is_settled and search.unevenness > old_unevenness
        is_converging = idle_rounds <= _MAX_IDLE_ROUNDS and not is_stalled
        if search.scaling_moved and is_converging and search.rank != max_rank:
            continue

        # The rank and the scaling have settled. Check them against the whole spectrum.
        n_checks += 1
        rank = search.rank_from_all_eigenvalues(alpha, ceiling)
        is_growing = rank >= _FAST_GROWTH * search.rank
        max_checks = _MAX_CHECKS_WHILE_GROWING if is_growing else _MAX_CHECKS
        if _is_small_step(search.rank, rank) or n_checks >= max_checks:
            break
        search.rank = rank
        idle_rounds = 0
        search.rescale()

    # The scaling is final, so the last tests treat the noise as white.
    search.update_all_eigenpairs()
    search.scaling_moved = False
    search.unevenness = 0.0
    search.rank = search.tested_rank(alpha, max_rank)
    return search.result()
