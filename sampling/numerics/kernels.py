"""The one way that a loop becomes machine code."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import InTreeCacheLocator

Kernel = Callable[..., Any]


class ReadOnlyCache(InTreeCacheLocator):  # type: ignore[misc]
    """Loads kernels compiled when an image was built. Numba's own locators insist on a writable folder."""

    def ensure_cache_path(self) -> None:
        """Nothing will be written."""


def kernel(signature: str, reorder: bool = False) -> Callable[[Kernel], Kernel]:
    """Compile at import, so that no request waits for it, and release the GIL while running.

    `reorder` lets sums and extremes of data with no NaN be vectorised. Their order is then fixed by the kind of CPU
    and the length alone.
    """

    def compile_now(function: Kernel) -> Kernel:
        liberties = {"contract", "reassoc", "nsz", "nnan"} if reorder else {"contract"}
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": liberties}
        compiled = numba.njit(**options)(function)
        with contextlib.suppress(RuntimeError, OSError):  # no folder can hold the cache, or it cannot be written
            compiled.enable_caching()
            compiled.compile(signature)
        if not compiled.signatures:
            compiled = numba.njit(signature, **options)(function)
        compiled.disable_compile()
        return compiled

    return compile_now


def inlined(function: Kernel) -> Kernel:
    """A helper that is copied into the kernels that call it, so that their loops can still be vectorised."""
    return numba.njit(inline="always")(function)
