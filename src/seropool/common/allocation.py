"""Memory settings for the processes that seropool starts. The Python API changes none."""

import ctypes
import gc
import sys
from contextlib import suppress

_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES, _LARGEST_REUSED_BLOCK = 128 * 2**20, 32 * 2**20


def collect_rarely() -> None:
    """Most short processes are mostly imports, which the collector would search again and again."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)


def reuse_freed_memory() -> None:
    """Have glibc keep what NumPy's temporary arrays free, since fresh pages are slow to get."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            set_option = ctypes.CDLL(None).mallopt
            set_option(_M_TRIM_THRESHOLD, _KEPT_BYTES)
            set_option(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BLOCK)
