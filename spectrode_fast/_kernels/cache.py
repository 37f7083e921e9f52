"""The disk cache of compiled kernels. Whatever goes wrong here, they are compiled instead."""

import contextlib
import hashlib
import importlib.resources
from collections.abc import Iterator
from importlib.resources.abc import Traversable
from typing import Any

import numba

# These change the machine code, and Numba does not count them in a cache's key.
_SETTINGS = (
    "OPT",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "ENABLE_AVX",
    "DISABLE_INTEL_SVML",
)


def _settings() -> str:
    return repr([getattr(numba.config, name, None) for name in _SETTINGS])


def _sources(folder: Traversable) -> Iterator[bytes]:
    """Yield the code under a folder, which may be inside a zip archive."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)


def _digest() -> str:
    """Return a digest of all the kernels and the settings, or "" if the code cannot be read."""
    try:
        code = b"".join(_sources(importlib.resources.files(__package__)))
    except Exception:  # a frozen application, say
        return ""
    return hashlib.sha256(code + _settings().encode()).hexdigest()[:12] if code else ""


_DIGEST = _digest()
_SETTINGS_AT_IMPORT = _settings()


def _cache_class() -> Any:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class Cache(FunctionCache):
        """Numba's disk cache, made quick to read and unable to fail a call."""

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                # Numba would first import its whole compiler, and scipy.linalg, which takes longer
                # than importing Numba did. Finished machine code needs only the runtime.
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
            except Exception:  # damaged or unreadable
                with contextlib.suppress(Exception):
                    self.flush()
                return None

        def save_overload(self, sig: Any, data: Any) -> None:
            with contextlib.suppress(Exception):  # a full disk, say
                if _settings() == _SETTINGS_AT_IMPORT:
                    super().save_overload(sig, data)

    return Cache


def renamed(function: Any) -> Any:
    """Put the digest in a function's name, so that any edit retires every cached kernel.

    Numba names cache files after the function, and watches only that function's own file.
    """
    function.__qualname__ = f"{function.__name__}_{_DIGEST}"
    return function


def attach(compiled: Any, function: Any) -> None:
    """Give a compiled function a cache, unless there is nowhere to write or Numba has changed."""
    with contextlib.suppress(Exception):
        if _DIGEST:
            compiled._cache = _cache_class()(function)
