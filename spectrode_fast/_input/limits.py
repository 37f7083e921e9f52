"""The sizes past which a call is refused, so that it neither exhausts memory nor seems to hang."""

import contextlib
import ctypes
import math
import os
from pathlib import Path

# These are round values, which an ordinary laptop can hold. No method depends on them.
ATOMS = 50_000_000  # eigenvalues in one list: 0.4 GB
UNIFORMS = 10_000  # uniform components of a population spectrum
INTERVALS = 250_000  # of an ESD's support
PANELS = 2_000_000  # of an ESD's table: 0.9 GB
GRID_POINTS = 100_000_000  # with a density at each: 1.6 GB
UNPACKED_BYTES = 2e9  # of a compressed file
JACOBIAN_SIDE = 20_000  # of the Jacobian of QuEST: 3.2 GB
ASSUMED_MEMORY = 16e9  # bytes, where the system does not tell: those of an ordinary laptop
_ALWAYS_FITS = 1e8  # bytes; for less than this, the system is not asked
# The memory limit of a Linux container, in versions 2 and 1 of cgroups.
_CGROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"

# Outside this range the distance between two nodes, or the density, leaves double precision.
SMALLEST = 1e-300
LARGEST = 1e300


def require(count: float, limit: int, what: str) -> None:
    """Refuse a count past its limit. `what` reads as in "`what`: 5, above the limit of 4"."""
    if count > limit:
        amount = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"  # a double has 15 digits
        raise ValueError(f"{what}: {amount}, above the limit of {limit:,}")


class TooLarge(MemoryError, ValueError):
    """A result would not fit in memory."""


def _physical_memory() -> float:
    """Return the machine's memory in bytes, from POSIX or from Windows."""
    with contextlib.suppress(AttributeError, ValueError, OSError):
        n_pages = os.sysconf("SC_PHYS_PAGES")  # -1 if it is not known
        if n_pages > 0:
            return n_pages * os.sysconf("SC_PAGE_SIZE")
    if windows := getattr(ctypes, "windll", None):
        # MEMORYSTATUSEX has 64 bytes. It starts with that length, and ullTotalPhys is at byte 8.
        status = (ctypes.c_uint64 * 8)(64)
        if windows.kernel32.GlobalMemoryStatusEx(status):
            return status[1]
    return ASSUMED_MEMORY


def _free_address_space() -> float:
    """Return the bytes that are left under `ulimit -v`, or infinity if there is no such limit."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource  # not on Windows

        soft_limit, _ = resource.getrlimit(resource.RLIMIT_AS)
        if soft_limit > 0:
            statistics = Path("/proc/self/statm")  # on Linux; it starts with the pages in use
            n_pages = int(statistics.read_text().split()[0]) if statistics.exists() else 0
            return soft_limit - n_pages * resource.getpagesize()
    return math.inf


def memory() -> float:
    """Return the most bytes that this process could still get, as far as the system tells."""
    bounds = [_physical_memory(), _free_address_space()]
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(ValueError, OSError):  # the file is absent, or says "max"
            bounds.append(int(Path(path).read_text()))
    return min(bounds)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse to make something of `size` bytes that cannot fit."""
    if size > _ALWAYS_FITS:
        available = memory()
        if size > available:
            raise TooLarge(
                f"{what} would take {size / 1e9:.3g} GB, and the memory holds "
                f"{available / 1e9:.3g} GB: {remedy}"
            )
