"""NumPy's PCG64 stream of uniforms, bit for bit, several times faster.

NumPy steps the generator one value at a time, which makes the uniforms the largest cost of a draw. It still does the
seeding and the jumps; a long run is stepped here in interleaved lanes, which the compiler vectorises.
"""

from typing import Any

import numpy as np

from sampling.numerics.arrays import Array
from sampling.numerics.kernels import inlined, kernel
from sampling.uniforms.seeding import starting_words

SMALLEST = 2.0**-53
_LANES = 64
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_MULTIPLIER_HIGH, _MULTIPLIER_LOW = map(np.uint64, divmod(_MULTIPLIER, 2**64))
# That many steps at once are one step with this multiplier, and with the increment times this sum.
_LANE_MULTIPLIER = pow(_MULTIPLIER, _LANES, 2**128)
_LANE_SUM = sum(pow(_MULTIPLIER, power, 2**128) for power in range(_LANES))
# Below this, reading and moving NumPy's state costs more than it saves.
LONG_RUN = 4096
_HALF, _LOW_HALF = np.uint64(32), np.uint64(2**32 - 1)


@inlined
def _stepped(high: Any, low: Any, rule: Any) -> tuple[int, int]:
    """state·multiplier + increment, in 128 bits. `rule` holds the high and low words of those two."""
    first = (low >> _HALF) * (rule[1] & _LOW_HALF) + ((low & _LOW_HALF) * (rule[1] & _LOW_HALF) >> _HALF)
    second = (low & _LOW_HALF) * (rule[1] >> _HALF) + (first & _LOW_HALF)
    carried = (low >> _HALF) * (rule[1] >> _HALF) + (first >> _HALF) + (second >> _HALF)
    new_low = low * rule[1] + rule[3]
    return high * rule[1] + low * rule[0] + rule[2] + carried + np.uint64(new_low < rule[3]), new_low


@inlined
def _uniform(high: Any, low: Any) -> float:
    mixed, turn = high ^ low, high >> np.uint64(58)
    bits = mixed >> turn | mixed << (-turn & np.uint64(63))
    return np.maximum(np.int64(bits >> np.uint64(11)), 1) * SMALLEST


@kernel("void(uint64, float64[:, ::1])")
def fill_from_seed(seed: Any, result: Array) -> None:
    """The first uniforms of a seed below 2^64. For a short run this is quicker than making a generator."""
    words, one = starting_words(seed), np.uint64(1)
    rule = (_MULTIPLIER_HIGH, _MULTIPLIER_LOW, words[2] << one | words[3] >> np.uint64(63), words[3] << one | one)
    # The state starts as the increment plus the first two words, and is stepped once.
    low = rule[3] + words[1]
    high, low = _stepped(rule[2] + words[0] + np.uint64(low < words[1]), low, rule)
    for row in range(result.shape[0]):
        for column in range(result.shape[1]):
            high, low = _stepped(high, low, rule)
            result[row, column] = _uniform(high, low)


@kernel("void(uint64, uint64, UniTuple(uint64, 4), UniTuple(uint64, 4), float64[:, ::1])")
def _fill(high: Any, low: Any, rule: Any, lane_rule: Any, result: Array) -> None:
    highs, lows = np.empty(result.shape[1], np.uint64), np.empty(result.shape[1], np.uint64)
    for lane in range(result.shape[1]):
        high, low = _stepped(high, low, rule)
        highs[lane], lows[lane] = high, low
    for row in range(len(result)):
        for lane in range(result.shape[1]):
            result[row, lane] = _uniform(highs[lane], lows[lane])
            highs[lane], lows[lane] = _stepped(highs[lane], lows[lane], lane_rule)


def _rule(multiplier: int, increment: int) -> tuple[np.uint64, ...]:
    return tuple(map(np.uint64, divmod(multiplier, 2**64) + divmod(increment % 2**128, 2**64)))


def open_uniforms(generator: np.random.Generator, count: int) -> Array:
    """`generator.random(count)`, with an exact zero moved up to the next value."""
    if count < LONG_RUN:
        return np.maximum(generator.random(count), SMALLEST)
    source: Any = generator.bit_generator
    words, result = source.state["state"], np.empty((-(-count // _LANES), _LANES))
    rules = _rule(_MULTIPLIER, words["inc"]), _rule(_LANE_MULTIPLIER, _LANE_SUM * words["inc"])
    _fill(*divmod(words["state"], 2**64), *rules, result)
    source.advance(count)
    return result.ravel()[:count]
