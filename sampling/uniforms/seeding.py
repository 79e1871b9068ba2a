"""From a seed to the four words that start PCG64, as NumPy's `SeedSequence` makes them.

NumPy builds three objects to do this, which costs a small request a tenth of its time. The method is O'Neill's: hash
the seed into a pool of four 32-bit words, stir each into the others, then hash the pool again on the way out. NumPy
promises never to change it.
"""

from typing import Any

import numpy as np

from sampling.numerics.arrays import Array
from sampling.numerics.kernels import inlined

_POOL = 4
_BITS, _HALF_BITS, _MASK = np.uint64(32), np.uint64(16), np.uint64(2**32 - 1)
# Each hash has a key, which starts at the first number and is multiplied by the second at every use.
_IN_START, _IN_FACTOR = np.uint64(0x43B0D7E5), np.uint64(0x931E8875)
_OUT_START, _OUT_FACTOR = np.uint64(0x8B51F9DD), np.uint64(0x58F38DED)
_KEPT_FACTOR, _STIRRED_FACTOR = np.uint64(0xCA01F9DD), np.uint64(0x4973F715)


@inlined
def _folded(value: Any) -> Any:
    return (value & _MASK) ^ (value & _MASK) >> _HALF_BITS


@inlined
def _hashed(value: Any, key: Any, factor: Any) -> tuple[Any, Any]:
    """The hash, and the next key."""
    next_key = key * factor & _MASK
    return _folded((value ^ key) * next_key), next_key


@inlined
def starting_words(seed: Any) -> Array:
    """`SeedSequence(seed).generate_state(4, uint64)`, for a seed below 2^64."""
    pool, key = np.zeros(_POOL, np.uint64), _IN_START
    pool[0], pool[1] = seed & _MASK, seed >> _BITS
    for place in range(_POOL):
        pool[place], key = _hashed(pool[place], key, _IN_FACTOR)
    for source in range(_POOL):
        for place in range(_POOL):
            if place != source:
                stirred, key = _hashed(pool[source], key, _IN_FACTOR)
                pool[place] = _folded(_KEPT_FACTOR * pool[place] - _STIRRED_FACTOR * stirred)
    words, key = np.zeros(4, np.uint64), _OUT_START
    for half in range(2 * len(words)):
        value, key = _hashed(pool[half % _POOL], key, _OUT_FACTOR)
        words[half // 2] |= value << _BITS if half % 2 else value
    return words
