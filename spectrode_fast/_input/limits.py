"""The sizes past which a call is refused, so that it neither exhausts memory nor seems to hang."""

import contextlib
import ctypes
import os
from pathlib import Path

ATOMS = 50_000_000
UNIFORMS = 10_000
INTERVALS = 250_000
PANELS = 2_000_000  # 0.9 GB
GRID_POINTS = 100_000_000  # 1.6 GB
UNPACKED_BYTES = 2e9  # of a compressed file
JACOBIAN_SIDE = 20_000  # 3.2 GB
ASSUMED_MEMORY = 16e9  # bytes, where the system does not tell: those of an ordinary laptop

# Outside this range the distance between two nodes, or the density, leaves double precision.
SMALLEST = 1e-300
LARGEST = 1e300


def require(count: float, limit: int, what: str) -> None:
    """Refuse a count past its limit. `what` reads as in "`what`: 5, above the limit of 4"."""
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"
        raise ValueError(f"{what}: {shown}, above the limit of {limit:,}")


class TooLarge(MemoryError, ValueError):
    """A result would not fit in memory."""


def _physical_memory() -> float:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        if (n_pages := os.sysconf("SC_PHYS_PAGES")) > 0:  # -1 if it is not known
            return n_pages * os.sysconf("SC_PAGE_SIZE")
    if windows := getattr(ctypes, "windll", None):
        # MEMORYSTATUSEX has 64 bytes. It starts with that length, and ullTotalPhys is at byte 8.
        status = (ctypes.c_uint64 * 8)(64)
        if windows.kernel32.GlobalMemoryStatusEx(status):
            return status[1]
    return ASSUMED_MEMORY


def memory() -> float:
    """Return the most bytes that this process could still get, as far as the system tells."""
    found = [_physical_memory()]
    for path in "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes":
        with contextlib.suppress(ValueError, OSError):
            found.append(int(Path(path).read_text()))
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        used = Path("/proc/self/statm")
        if cap > 0:
            pages = int(used.read_text().split()[0]) if used.exists() else 0
            found.append(cap - pages * resource.getpagesize())
    return min(found)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse to make something of `size` bytes that cannot fit."""
    if size > 1e8 and size > (room := memory()):
        raise TooLarge(
            f"{what} would take {size / 1e9:.3g} GB, and the memory holds {room / 1e9:.3g} GB: "
            f"{remedy}"
        )
