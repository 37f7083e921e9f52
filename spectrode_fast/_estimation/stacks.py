"""Apply an estimator to one data matrix, or on threads to each matrix of a stack."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Numbers, Whole
from .._input import checks, limits
from .._threads import Jobs, worker_count
from .quest_inversion import Report

_SMALL = 10_000  # entries; up to here, NumPy's calls are too short to be worth overlapping
_KIND_LETTERS = 16  # warnings that open with the same letters, numbers aside, are of one kind

# Takes a matrix, its weights and a callback. Returns the estimate and its warnings.
Estimator = Callable[[ArrayLike, ArrayLike | None, Report], tuple[Numbers, list[Warning]]]


def require_room(p: int, matrices: int = 1, itemsize: int = 8) -> None:
    """Refuse a result that cannot fit in memory."""
    what = f"{matrices:,} matrices" if matrices > 1 else "a matrix"
    remedy = "estimate_spectrum shrinks the eigenvalues alone. Are the rows of X its samples?"
    limits.require_memory(float(matrices) * p * p * itemsize, f"{what} of {p:,} x {p:,}", remedy)


def _stacked_weights(sample_weight: ArrayLike | None, shape: tuple[int, ...]) -> Numbers | None:
    """Give each matrix its weights. `shape` is that of the stack, without the columns."""
    if sample_weight is None:
        return None
    weights = checks.numeric("sample_weight", sample_weight)
    try:
        return np.broadcast_to(weights, (*shape[:-1], weights.shape[-1]))
    except (ValueError, IndexError):
        raise ValueError(
            f"sample_weight must have shape {shape[-1:]} or {shape}, got {weights.shape}"
        ) from None


def _one_of_each_kind(
    notes_by_job: dict[int, list[Warning]], name: Callable[[int], str]
) -> list[Warning]:
    """Keep the first warning of each kind, and say which matrix gave it and how many more did."""
    kinds: dict[str, list[tuple[int, Warning]]] = {}
    for job in sorted(notes_by_job):
        for note in notes_by_job[job]:
            letters = "".join(filter(str.isalpha, str(note)))
            kinds.setdefault(letters[:_KIND_LETTERS], []).append((job, note))
    summary = []
    for (job, note), *others in kinds.values():
        more = f", and {len(others)} more" if others else ""
        summary.append(type(note)(f"{name(job)}{more}: {note}"))
    return summary


def each_matrix(
    estimator: Estimator,
    X: ArrayLike,
    stack: Numbers,
    weights: ArrayLike | None,
    workers: Whole | None,
    progress: bool,
) -> tuple[Numbers, list[Warning]]:
    """Return the estimates for X, which is `stack` as an array, and one warning of each kind.

    A single matrix is passed on as X itself, so that a frame keeps its dates and labels.
    """
    batch_shape = stack.shape[:-2]
    n_matrices = math.prod(batch_shape)
    dtype = np.dtype(np.complex128 if stack.dtype.kind == "c" else np.float64)
    # A bad `workers` is refused even for a single matrix.
    n_threads = 1 if workers is None and not batch_shape else worker_count(workers)
    if stack.ndim >= 2:
        require_room(stack.shape[-1], n_matrices, dtype.itemsize)
    if not batch_shape:
        return estimator(X, weights, None)

    n_samples, n_features = stack.shape[-2:]
    stacked_weights = _stacked_weights(weights, stack.shape[:-1])
    jobs = Jobs(n_matrices, n_threads, 1)  # a thread takes one matrix at a time
    estimates = np.empty((*batch_shape, n_features, n_features), dtype)
    notes_by_job: dict[int, list[Warning]] = {}

    def name(job: int) -> str:
        index = tuple(map(int, np.unravel_index(job, batch_shape)))
        return f"matrix {index if len(index) > 1 else job} of the stack"

    def stop_if_cancelled(_steps: int) -> None:
        if jobs.end == 0:
            raise InterruptedError

    def estimate(job: int) -> None:
        index = np.unravel_index(job, batch_shape)
        own_weights = None if stacked_weights is None else stacked_weights[index]
        try:
            estimates[index], notes = estimator(stack[index], own_weights, stop_if_cancelled)
        except InterruptedError:
            return
        if notes:
            notes_by_job[job] = notes

    def work(run: range) -> None:
        job = run[0]
        if n_samples * n_features <= _SMALL:
            jobs.in_turn(jobs.attempt, job, estimate, job)
        else:
            jobs.attempt(job, estimate, job)

    jobs.run(work, name, progress=progress, unit="matrix")
    return estimates, _one_of_each_kind(notes_by_job, name)
