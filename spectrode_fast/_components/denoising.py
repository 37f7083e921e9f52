"""Remove the noise from one matrix, or on threads from each matrix of a stack."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats, Numbers, Whole
from .._base.warnings import ModelWarning, issue_warnings
from .._input import checks, data, limits
from .._threads import Jobs, worker_count
from .doubts import doubts
from .model import ALPHA, Options, checked_options, fit_table
from .patches import denoise_batch
from .prepared import NoVariance, checked_table, dense, first_observed
from .signal import signal_of

_BATCH_ENTRIES = 1 << 18  # of a stack that are worked on together; they stay in the cache


def denoise_matrix(
    X: ArrayLike, options: Options, known_variances: Floats | None = None
) -> tuple[Numbers, list[Warning]]:
    """Return the signal in one matrix, and the warnings. `known_variances` are the noise's."""
    try:
        model = fit_table(X, options._replace(for_denoising=True), known_variances)
    except NoVariance:  # such as a patch of an image's background
        table = checked_table(X)
        missing = np.isnan(table)
        return np.where(missing, first_observed(table, missing), table), []
    signal = signal_of(model)
    notes = model.data.notes
    if model.reached_max_rank:
        message = (
            f"the count reached max_rank = {model.rank}, so the rest may be signal too, and "
            "nothing was removed. Given a rank, denoise removes all beyond it"
        )
        return signal, [*notes, ModelWarning(message)]
    if options.rank is None:
        return signal, notes + doubts(model)
    return signal, notes


def _checked_variances(noise_variance: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Return a variance for each column of each matrix, in a stack of this shape."""
    variances = checks.numeric("noise_variance", noise_variance).astype(np.float64)
    is_valid = (variances > 0) & (variances < np.inf)
    checks.reject("noise_variance", variances, ~is_valid, "positive and finite")
    stack_shape = shape[:-2]
    full_shape = (*stack_shape, shape[-1])
    by_column = variances[..., None] if variances.shape == stack_shape else variances
    try:
        return np.broadcast_to(by_column, full_shape)
    except ValueError:
        allowed = f"{shape[-1:]} for the columns"
        if stack_shape:
            allowed += f", {stack_shape} for the matrices, or {full_shape}"
        raise ValueError(
            f"noise_variance must be a number, or have shape {allowed}, got {variances.shape}"
        ) from None


def _matrix_name(index: int, stack_shape: tuple[int, ...]) -> str:
    position = tuple(map(int, np.unravel_index(index, stack_shape)))
    return f"matrix {position if len(position) > 1 else index} of the stack"


def _summarised(
    notes_by_matrix: dict[int, list[Warning]], stack_shape: tuple[int, ...]
) -> list[Warning]:
    """Return one warning of each kind, with the first matrix that gave it.

    Warnings are of one kind if their first three words agree, apart from numbers.
    """
    by_kind: dict[str, list[tuple[int, Warning]]] = {}
    for index, notes in sorted(notes_by_matrix.items()):
        for note in notes:
            words = [word for word in str(note).split() if word.isalpha()]
            by_kind.setdefault(" ".join(words[:3]), []).append((index, note))
    summary = []
    for occurrences in by_kind.values():
        index, note = occurrences[0]
        matrices = _matrix_name(index, stack_shape)
        if len(occurrences) > 1:
            matrices += f", and {len(occurrences) - 1} more"
        summary.append(type(note)(f"{matrices}: {note}"))
    return summary


def _denoise_stack(
    stack: Numbers,
    options: Options,
    known_variances: Floats | None,
    *,
    workers: int,
    progress: bool,
) -> tuple[Numbers, list[Warning]]:
    """Return the signal in each matrix, and the warnings."""
    stack_shape = stack.shape[:-2]
    n_samples, n_features = stack.shape[-2:]
    n_matrices = math.prod(stack_shape)
    dtype = np.dtype(np.complex128 if stack.dtype.kind == "c" else np.float64)
    remedy = "denoise a part of the stack at a time"
    limits.require_memory(float(stack.size) * dtype.itemsize, "the result", remedy)
    signals = np.empty((n_matrices, n_samples, n_features), dtype)
    notes_by_matrix: dict[int, list[Warning]] = {}
    is_batched = options.noise == "white" and min(n_samples, n_features) > 2
    batch_size = max(_BATCH_ENTRIES // (n_samples * n_features), 1) if is_batched else 1
    jobs = Jobs(n_matrices, workers, batch_size)

    def denoise_one(index: int) -> None:
        position = np.unravel_index(index, stack_shape)
        variances = None if known_variances is None else known_variances[position]
        signals[index], notes_by_matrix[index] = denoise_matrix(stack[position], options, variances)

    def denoise_run(run: range) -> None:
        indices = np.array(run)
        if is_batched:
            # Indexing copies only this batch, where reshaping would copy all the sliding windows.
            positions = np.unravel_index(indices, stack_shape)
            variances = None if known_variances is None else known_variances[positions]
            out = signals[run.start : run.stop]
            done = denoise_batch(stack[positions], options, variances, out=out)
            indices = indices[~done]
        for index in indices.tolist():
            jobs.attempt(index, denoise_one, index)

    jobs.run(
        denoise_run,
        lambda index: _matrix_name(index, stack_shape),
        progress=progress,
        unit="matrix",
    )
    return signals.reshape(stack.shape), _summarised(notes_by_matrix, stack_shape)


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
    options = checked_options(
        noise, assume_centered=assume_centered, alpha=ALPHA, max_rank=max_rank, rank=rank
    )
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
        signal, notes = _denoise_stack(
            array, options, variances, workers=threads, progress=progress
        )
    issue_warnings(notes)
    return data.labelled(signal, X, square=False)
