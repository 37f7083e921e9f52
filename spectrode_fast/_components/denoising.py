"""Remove the noise from one matrix, or on threads from each matrix of a stack."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.types import Floats, Whole
from .._base.warnings import ModelWarning, issue_warnings
from .._input import checks, data, limits
from .._threads import Jobs, worker_count
from .doubts import doubts
from .model import ALPHA, Options, checked_options, fit_table
from .patches import denoise_white
from .prepared import NoVariance, checked_table, dense
from .signal import signal_of

_BATCH_ENTRIES = 1 << 18  # of a stack that are worked on together; they stay in the cache


def denoise_matrix(
    X: Any, options: Options, variances: Floats | None = None
) -> tuple[NDArray[Any], list[Warning]]:
    """Return the signal in one matrix, and the warnings. `variances` are the noise's, if known."""
    try:
        model = fit_table(X, options._replace(deep=True), variances)
    except NoVariance:  # such as a patch of an image's background
        table = checked_table(X)
        first = table[np.isnan(table).argmin(axis=0), np.arange(table.shape[1])]
        return np.where(np.isnan(table), first, table), []
    signal = signal_of(model)
    notes = model.data.notes
    if model.cut_short:
        message = (
            f"the count reached max_rank = {model.rank}, so the rest may be signal too, and "
            "nothing was removed. Given a rank, denoise removes all beyond it"
        )
        return signal, [*notes, ModelWarning(message)]
    return signal, notes + doubts(model) if options.rank is None else notes


def _checked_variances(noise_variance: Any, shape: tuple[int, ...]) -> Floats:
    """Return a variance for each column of each matrix, in a stack of this shape."""
    given = checks.numeric("noise_variance", noise_variance).astype(np.float64)
    checks.reject("noise_variance", given, ~((given > 0) & (given < np.inf)), "positive and finite")
    wanted = (*shape[:-2], shape[-1])
    try:
        return np.broadcast_to(given[..., None] if given.shape == shape[:-2] else given, wanted)
    except ValueError:
        raise ValueError(
            f"noise_variance must be a number, or have shape {shape[-1:]} for the columns"
            + f", {shape[:-2]} for the matrices, or {wanted}" * (len(shape) > 2)
            + f", got {given.shape}"
        ) from None


def _summary(found: dict[int, list[Warning]], shape: tuple[int, ...]) -> list[Warning]:
    """Return one warning of each kind, with the first matrix that gave it."""
    kinds: dict[str, list[tuple[int, Warning]]] = {}
    for index, notes in sorted(found.items()):
        for note in notes:
            words = [word for word in str(note).split() if word.isalpha()]
            kinds.setdefault(" ".join(words[:3]), []).append((index, note))
    return [
        type(note)(f"{_name(index, shape)}{f', and {len(others)} more' if others else ''}: {note}")
        for (index, note), *others in kinds.values()
    ]


def _name(index: int, shape: tuple[int, ...]) -> str:
    place = tuple(map(int, np.unravel_index(index, shape)))
    return f"matrix {place if len(place) > 1 else index} of the stack"


def _denoise_stack(
    stack: NDArray[Any], options: Options, variances: Floats | None, workers: int, progress: bool
) -> tuple[NDArray[Any], list[Warning]]:
    shape, (n, p) = stack.shape[:-2], stack.shape[-2:]
    count = math.prod(shape)
    dtype = np.dtype(np.complex128 if stack.dtype.kind == "c" else np.float64)
    remedy = "denoise a part of the stack at a time"
    limits.require_memory(float(stack.size) * dtype.itemsize, "the result", remedy)
    out = np.empty((count, n, p), dtype)
    found: dict[int, list[Warning]] = {}
    is_batched = options.noise == "white" and min(n, p) > 2
    jobs = Jobs(count, workers, max(_BATCH_ENTRIES // (n * p), 1) if is_batched else 1)

    def one(index: int) -> None:
        place = np.unravel_index(index, shape)
        known = None if variances is None else variances[place]
        out[index], found[index] = denoise_matrix(stack[place], options, known)

    def work(run: range) -> None:
        left = np.array(run)
        if is_batched:
            places = np.unravel_index(left, shape)  # a view of sliding windows is not copied whole
            known = None if variances is None else variances[places]
            left = left[~denoise_white(stack[places], options, known, out[run.start : run.stop])]
        for index in left.tolist():
            jobs.attempt(index, one, index)

    jobs.run(work, lambda index: _name(index, shape), progress, "matrix")
    return out.reshape(stack.shape), _summary(found, shape)


def denoise(
    X: ArrayLike,
    *,
    noise: str = "unequal",
    rank: Whole | None = None,
    assume_centered: bool = False,
    max_rank: Whole | None = None,
    noise_variance: ArrayLike | None = None,
    workers: Whole | None = None,
    progress: bool = False,
) -> Any:
    """Estimate the signal in X: keep its real components, and shrink each for least squared error.

    Parameters
    ----------
    X : array_like of shape (..., n, p), or a sparse matrix
        Real or complex data, with NaN for gaps. Each matrix of a stack is denoised by itself.
    noise, assume_centered
        As for `count_components`. For many small matrices, "white" is much the fastest.
    rank : int, optional
        The number of components; by default it is counted. One within the noise is shrunk to 0.
    max_rank : int, optional
        The most to count; by default 0.8 of the lesser of n and p. If the count reaches it, the
        rest may be signal too, and is kept.
    noise_variance : array_like, optional
        The variance of independent noise, if it is known: one number, one for each matrix (...),
        or one for each column (p,) or (..., p). A shape that fits both is read as the matrices'.
    workers : int, optional
        The number of threads for a stack; by default one for each core.
    progress : bool
        Whether to show a progress bar for a stack. This needs tqdm.

    Returns
    -------
    ndarray of the shape of X, or a DataFrame if X is one
        The signal, with the columns' means, and with the gaps filled.

    Warns
    -----
    ModelWarning
        As `count_components` does. For a stack with white noise, the fit of that noise to each
        matrix is not checked.

    Notes
    -----
    The data are scaled so that their noise is white, the singular values are shrunk as in [1]_, and
    the scaling is undone. With ``noise="unequal"``, if four fifths of the columns have one noise
    level, what the others have beyond it is kept as a signal of their own. Otherwise all that a
    column does not share is noise, so say "white" if you know that the noise is alike in all.

    References
    ----------
    .. [1] M. Gavish and D. L. Donoho, "Optimal shrinkage of singular values", IEEE Transactions on
       Information Theory 63, 2017.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> signal = random.standard_normal((300, 2)) @ random.standard_normal((2, 100))
    >>> X = signal + random.standard_normal((300, 100))
    >>> round(np.std(X - signal), 1), round(np.std(sf.denoise(X) - signal), 1)
    (1.0, 0.2)
    >>> sf.denoise(X.reshape(3, 100, 100), noise="white").shape
    (3, 100, 100)
    """
    options = checked_options(noise, assume_centered, ALPHA, max_rank, rank)
    threads = worker_count(workers)
    X = dense(X)
    array = checks.numeric("X", X, allow_complex=True, allow_missing=True)
    if array.ndim < 2 or 0 in array.shape[-2:]:
        raise ValueError(f"X must be a non-empty 2-D array or a stack, got shape {array.shape}")
    variances = None
    if noise_variance is not None:
        if noise in ("correlated", "poisson"):
            raise ValueError(f"noise_variance states the noise, so leave out noise={noise!r}")
        variances = _checked_variances(noise_variance, array.shape)
        options = options._replace(noise="white")
    if array.ndim == 2:
        signal, notes = denoise_matrix(X, options, variances)
    else:
        signal, notes = _denoise_stack(array, options, variances, threads, progress)
    issue_warnings(notes)
    return data.labelled(signal, X, square=False)
