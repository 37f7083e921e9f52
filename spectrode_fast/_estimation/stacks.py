"""Apply an estimator to one data matrix, or on threads to each matrix of a stack."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input import checks, limits
from .._threads import Jobs, worker_count
from .quest_inversion import Report

_SMALL = 10_000  # entries; up to here, NumPy's calls are too short to be worth overlapping
# Takes a matrix, its weights and a callback. Returns the estimate and its warnings.
Estimator = Callable[[Any, Any, Report], tuple[NDArray[Any], list[Warning]]]


def require_room(p: int, matrices: int = 1, itemsize: int = 8) -> None:
    """Refuse a result that cannot fit in memory."""
    what = f"{matrices:,} matrices" if matrices > 1 else "a matrix"
    remedy = "estimate_spectrum shrinks the eigenvalues alone. Are the rows of X its samples?"
    limits.require_memory(float(matrices) * p * p * itemsize, f"{what} of {p:,} x {p:,}", remedy)


def _weights_for(sample_weight: Any, shape: tuple[int, ...]) -> NDArray[Any] | None:
    if sample_weight is None:
        return None
    given = checks.numeric("sample_weight", sample_weight)
    try:
        return np.broadcast_to(given, (*shape[:-1], given.shape[-1]))
    except (ValueError, IndexError):
        raise ValueError(
            f"sample_weight must have shape {shape[-1:]} or {shape}, got {given.shape}"
        ) from None


def each_matrix(
    estimator: Estimator, X: Any, stack: NDArray[Any], weights: Any, workers: Any, progress: bool
) -> tuple[NDArray[Any], list[Warning]]:
    """Return the estimates for X, which is `stack` as an array, and one warning of each kind."""
    shape, kind = stack.shape[:-2], np.complex128 if stack.dtype.kind == "c" else np.float64
    count, threads = math.prod(shape), 1 if workers is None and not shape else worker_count(workers)
    if stack.ndim >= 2:
        require_room(stack.shape[-1], count, np.dtype(kind).itemsize)
    if not shape:
        return estimator(X, weights, None)
    weights, jobs = _weights_for(weights, stack.shape[:-1]), Jobs(count, threads, 1)
    out, found = np.empty((*shape, stack.shape[-1], stack.shape[-1]), kind), {}

    def name(job: int) -> str:
        index = tuple(map(int, np.unravel_index(job, shape)))
        return f"matrix {index if len(index) > 1 else job} of the stack"

    def listen(_: int) -> None:
        if jobs.end == 0:
            raise InterruptedError

    def one(job: int) -> None:
        index = np.unravel_index(job, shape)
        own = None if weights is None else weights[index]
        try:
            out[index], notes = estimator(stack[index], own, listen)
        except InterruptedError:
            return
        if notes:
            found[job] = notes

    attempt: Callable[..., Any] = jobs.attempt
    if stack.shape[-1] * stack.shape[-2] <= _SMALL:
        attempt = functools.partial(jobs.in_turn, attempt)
    jobs.run(lambda run: attempt(run[0], one, run[0]), name, progress, "matrix")
    kinds: dict[str, list[tuple[int, Warning]]] = {}
    for job in sorted(found):
        for note in found[job]:
            opening = "".join(filter(str.isalpha, str(note)))[:16]
            kinds.setdefault(opening, []).append((job, note))
    summary = []
    for (job, note), *others in kinds.values():
        more = f", and {len(others)} more" if others else ""
        summary.append(type(note)(f"{name(job)}{more}: {note}"))
    return out, summary
