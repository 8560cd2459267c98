"""Memory settings for the processes that seropool starts. The Python API changes none."""

import ctypes
import gc
import os
import sys
from contextlib import suppress

_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES, _LARGEST_REUSED_BLOCK, _SMALLEST_RETURNED_BLOCK = 128 * 2**20, 32 * 2**20, 8 * 2**20


def collect_rarely() -> None:
    """Most short processes are mostly imports, which the collector would search again and again."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)


def reuse_freed_memory() -> None:
    """Keep what NumPy's temporary arrays free, since fresh pages are slow to get."""
    _set_in_glibc(_M_TRIM_THRESHOLD, _KEPT_BYTES)
    _set_in_glibc(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BLOCK)


def return_freed_memory() -> None:
    """Give large blocks back at once. Otherwise they come to a third of a large ingest's memory.

    Call this before Arrow is imported, which would keep freed blocks in an allocator of its own.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    _set_in_glibc(_M_TRIM_THRESHOLD, _LARGEST_REUSED_BLOCK)
    _set_in_glibc(_M_MMAP_THRESHOLD, _SMALLEST_RETURNED_BLOCK)


def _set_in_glibc(option: int, value: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(option, value)
