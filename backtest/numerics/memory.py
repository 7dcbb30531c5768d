"""Has the C library keep the memory of one step's arrays for the next step's."""

import ctypes
import platform
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_LARGEST_KEPT = 32 * 2**20


@cache
def reuse_freed_arrays() -> None:
    """Otherwise glibc hands it back to the system and faults it in again, which doubles a step's time.

    These are the limits that it would reach by itself after freeing one large array, except in Dask's workers.
    """
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, _LARGEST_KEPT)
        library.mallopt(_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)
