"""The one way that a loop becomes machine code."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core.caching import InTreeCacheLocator
from numba.extending import intrinsic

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


def scalar(function: Kernel) -> Kernel:
    """The same for a function of plain numbers. It is compiled once and copied by LLVM, so that nesting is cheap."""
    return numba.njit(forceinline=True, error_model="numpy")(function)


def _emit_polynomial(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    x, coefficients = arguments
    multiply_add = builder.module.declare_intrinsic("llvm.fmuladd", [x.type], ir.FunctionType(x.type, [x.type] * 3))
    total = builder.extract_value(coefficients, 0)
    for index in range(1, len(signature.args[1])):
        total = builder.call(multiply_add, [total, x, builder.extract_value(coefficients, index)])
    return total


def _type_polynomial(context: Any, x: Any, coefficients: Any) -> Any:
    return numba.float64(numba.float64, numba.types.UniTuple(numba.float64, len(coefficients))), _emit_polynomial


# For kernels: polynomial(x, coefficients), from a tuple with the highest power first. It is Horner's rule written out
# in full, so it leaves no inner loop in the way of vectorising, and rounds alike wherever it is used.
polynomial: Kernel = intrinsic(_type_polynomial)


def _emit_polynomials(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    x, table, index = arguments
    eight = ir.VectorType(x.type, 8)
    name, module = "llvm.fmuladd.v8f64", builder.module
    multiply_add = module.globals.get(name) or ir.Function(module, ir.FunctionType(eight, [eight] * 3), name)
    lanes = [ir.Constant(ir.IntType(32), lane) for lane in range(8)]
    points = ir.Constant(eight, None)
    for lane in lanes:
        points = builder.insert_element(points, x, lane)
    data = context.make_array(signature.args[1])(context, builder, table).data
    start = builder.gep(builder.bitcast(data, eight.as_pointer()), [builder.mul(index, index.type(8))])
    total, *rest = (builder.load(builder.gep(start, [lane]), align=8) for lane in lanes)
    for coefficients in rest:
        total = builder.call(multiply_add, [total, points, coefficients])
    return context.make_tuple(builder, signature.return_type, [builder.extract_element(total, lane) for lane in lanes])


def _type_polynomials(context: Any, x: Any, table: Any, index: Any) -> Any:
    result = numba.types.UniTuple(numba.float64, 8)
    return result(numba.float64, numba.float64[:, :, ::1], numba.int64), _emit_polynomials


# For kernels: eight_polynomials(x, table, index) gives, at x, the polynomial down each column of the 8 × 8 block
# table[index]. They are evaluated side by side in vector registers, which Numba does not do by itself.
eight_polynomials: Kernel = intrinsic(_type_polynomials)


def over_rows(loop: Kernel, *values: Any) -> Any:
    """Call a kernel of equally long vectors on floats or arrays that broadcast, and give its result their shape."""
    shape = np.shape(values[0]) if len(values) == 1 else np.broadcast(*values).shape
    result = loop(*[_vector(value, shape) for value in values])
    return result if len(shape) == 1 else result.reshape(shape)[()]


def _vector(value: Any, shape: tuple[int, ...]) -> Any:
    if type(value) is np.ndarray and value.shape == shape and value.dtype == float and value.flags.writeable:
        return value.ravel()
    return np.full(shape, value, float).ravel()
