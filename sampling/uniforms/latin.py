"""A Latin hypercube: each column has one value in each of `total` strata, in a random order of its own.

That order is never stored, so memory does not grow with the rows. It is a Feistel network: a keyed permutation of the
numbers below a power of four, applied again until it lands below `total`.
"""

import numpy as np

from sampling.numerics.arrays import Array
from sampling.numerics.kernels import kernel
from sampling.uniforms.pcg import SMALLEST, open_uniforms

# Four rounds make a Feistel network look random. Two more cover halves of only a few bits.
_ROUNDS = 6
_ODD, _OTHER_ODD = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9


@kernel("float64[:, ::1](uint64[:, ::1], int64, int64, int64)")
def _strata(keys: Array, start: int, count: int, total: int) -> Array:
    half = np.uint64(2)
    while np.uint64(1) << (half + half) < np.uint64(total):
        half += np.uint64(1)
    mask = (np.uint64(1) << half) - np.uint64(1)
    result = np.empty((count, len(keys)))
    for row in range(count):
        for column in range(len(keys)):
            value = np.uint64(start + row)
            while True:
                left, right = value >> half, value & mask
                for key in keys[column]:
                    mixed = (right + key) * np.uint64(_ODD)
                    mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(_OTHER_ODD)
                    left, right = right, (left ^ mixed >> np.uint64(40)) & mask
                value = left << half | right
                if value < np.uint64(total):
                    break
            result[row, column] = value
    return result


class LatinHypercube:
    def __init__(self, generator: np.random.Generator, dimension: int, total: int) -> None:
        self._keys = generator.bit_generator.random_raw((dimension, _ROUNDS))
        self._generator, self._total, self._position = generator, total, 0

    def __call__(self, count: int) -> Array:
        strata = _strata(self._keys, self._position, count, self._total)
        self._position += count
        places = open_uniforms(self._generator, strata.size).reshape(strata.shape)
        return np.minimum((strata + places) / self._total, 1 - SMALLEST)
