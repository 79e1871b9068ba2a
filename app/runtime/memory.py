"""What the system says of a process's memory, and the settings of glibc's allocator. Elsewhere these do nothing."""

import contextlib
import ctypes
import mmap
import os
import resource
from typing import NamedTuple

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_LIBRARY = ctypes.CDLL(None)


class Sizes(NamedTuple):
    """In bytes."""

    resident: int = 0
    allocated: int = 0  # the resident part that is not a mapped file
    reserved: int = 0  # writable address space, touched or not


def sizes_of(pid: int) -> Sizes:
    """It takes microseconds. They are all 0 once the process has gone."""
    try:
        with open(f"/proc/{pid}/statm", "rb", buffering=0) as file:
            _, resident, mapped, _, _, data, _ = [int(pages) * mmap.PAGESIZE for pages in file.read(256).split()]
    except (OSError, ValueError):
        return Sizes()
    return Sizes(resident, resident - mapped, data)


def limit_growth(most: int) -> None:
    """Make an allocation that would take this process past `most` bytes more raise MemoryError."""
    # Arrow's own allocator reserves a gigabyte at once, and keeps what is freed.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    reserved = sizes_of(os.getpid()).reserved
    if reserved and (soft == resource.RLIM_INFINITY or reserved + most < soft):
        resource.setrlimit(resource.RLIMIT_DATA, (reserved + most, hard))


def keep_freed() -> None:
    """By default each chunk's memory goes back to the system and is faulted in again, which costs a third of a job."""
    with contextlib.suppress(AttributeError):
        _LIBRARY.mallopt(_MMAP_THRESHOLD, 2**22)
        _LIBRARY.mallopt(_TRIM_THRESHOLD, 2**24)


def return_freed() -> None:
    """Give back the free pages that lie between live ones, which the allocator would keep for ever."""
    with contextlib.suppress(AttributeError):
        _LIBRARY.malloc_trim(0)
