"""The compiler flags and the cache policy."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.cpu import CPUTargetOptions
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Full fast-math would drop the NaN tests that stop a failed iteration.
_FLAGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# Kernels allocate nothing, so they need no reference counts. Counting the arrays of a named
# tuple on every call would cost more than a short pass over the atoms.
if hasattr(CPUTargetOptions, "_nrt"):
    _FLAGS["_nrt"] = False


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_DIGEST = _source_digest()


def kernel(function: F) -> F:
    """Make an entry point: compiled on first call, cached on disk, and free of the GIL."""
    # Numba names cache files after the function and watches only that function's own file.
    # With the digest in the name, an edit to any kernel file retires every cached kernel.
    function.__qualname__ = f"{function.__name__}_{_DIGEST}"
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_FLAGS)(function))
    except (RuntimeError, OSError):  # nowhere to write a cache
        return cast(F, numba.njit(nogil=True, **_FLAGS)(function))


def inner(function: F) -> F:
    """Make a function that kernels call. Called from Python, it stays plain Python."""
    return cast(F, register_jitable(**_FLAGS)(function))


def reduction(function: F) -> F:
    """Like `inner`, but sums may be reordered, which is what lets a loop vectorise.

    Reordering would also undo ``(t - anchor) - offset`` and overflow products of large and small
    factors, so anything delicate belongs in an `inner` function that the loop calls.
    """
    return cast(F, register_jitable(**_FLAGS | {"fastmath": {"contract", "reassoc"}})(function))
