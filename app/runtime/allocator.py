"""Tune glibc's allocator for a stream of short-lived arrays."""

import contextlib
import ctypes

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """By default each chunk's memory goes back to the system and is faulted in again, which costs a third of a job."""
    with contextlib.suppress(OSError, AttributeError, TypeError):  # other C libraries have no such setting
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, 2**22)
        library.mallopt(_TRIM_THRESHOLD, 2**24)
