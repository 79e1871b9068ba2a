"""NumPy's PCG64 stream of uniforms, bit for bit, in about half the time.

NumPy calls through a function pointer for each value, which makes the uniforms the largest cost of a draw. It still
does the seeding and the jumps; only long runs are stepped here.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sampling.arrays import Array
from sampling.kernels import kernel

SMALLEST = 2.0**-53
_MULTIPLIER_HIGH, _MULTIPLIER_LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)
# Below this, reading and writing NumPy's state costs more than it saves.
_LONG_RUN = 4096


def _define_high_product(context: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*[builder.zext(argument, wide) for argument in arguments])
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


_high_product = intrinsic(_define_high_product)


@kernel("UniTuple(uint64, 2)(uint64, uint64, uint64, uint64, float64[::1])")
def _step(high: Any, low: Any, increment_high: Any, increment_low: Any, result: Array) -> tuple[int, int]:
    for index in range(len(result)):
        high = high * _MULTIPLIER_LOW + (low * _MULTIPLIER_HIGH + increment_high) + _high_product(low, _MULTIPLIER_LOW)
        low = low * _MULTIPLIER_LOW + increment_low
        high += np.uint64(low < increment_low)
        mixed, turn = high ^ low, high >> np.uint64(58)
        bits = mixed >> turn | mixed << (-turn & np.uint64(63))
        result[index] = max(np.int64(bits >> np.uint64(11)), 1) * SMALLEST
    return high, low


def open_uniforms(generator: np.random.Generator, count: int) -> Array:
    """`generator.random(count)`, with an exact zero moved up to the next value."""
    if count < _LONG_RUN:
        return np.maximum(generator.random(count), SMALLEST)
    state: Any = generator.bit_generator.state
    result, words = np.empty(count), state["state"]
    high, low = _step(*divmod(words["state"], 2**64), *divmod(words["inc"], 2**64), result)
    words["state"] = high << 64 | low
    generator.bit_generator.state = state
    return result
