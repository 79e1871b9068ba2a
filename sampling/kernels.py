"""The one way that a loop becomes machine code."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import InTreeCacheLocator

Kernel = Callable[..., Any]


class ReadOnlyCache(InTreeCacheLocator):
    """Loads kernels compiled when an image was built. Numba's own locators insist on a writable folder."""

    def ensure_cache_path(self) -> None:
        """Nothing will be written."""


def kernel(signature: str, reorder: bool = False) -> Callable[[Kernel], Kernel]:
    """Compile at import, so that no request waits for it, and release the GIL while running.

    `reorder` lets sums and extremes of data with no NaN be vectorised. Their order is then fixed by the CPU kind and the length alone.
    """

    def compile_now(function: Kernel) -> Kernel:
        liberties = {"contract", "reassoc", "nsz", "nnan"} if reorder else {"contract"}
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": liberties}
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError):  # no folder can hold the cache
            return numba.njit(signature, **options)(function)

    return compile_now


def inlined(function: Kernel) -> Kernel:
    """A helper that is copied into the kernels that call it, so that their loops can still be vectorised."""
    return numba.njit(inline="always")(function)
