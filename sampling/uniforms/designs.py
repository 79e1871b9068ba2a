"""From a seed and an offset to uniforms in (0, 1). Nothing else in the package makes randomness."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from sampling.errors import InvalidRequest
from sampling.numerics.arrays import Array
from sampling.numerics.kernels import kernel
from sampling.uniforms.pcg import SMALLEST, open_uniforms

Scheme = Literal["random", "sobol", "latin_hypercube", "antithetic"]
# Returns the next rows of uniforms.
Stream = Callable[[int], Array]
# Swapping neighbouring runs of bits, of each of these widths in turn, reverses a word.
_REVERSALS = tuple((width, (2**64 - 1) // (2**width + 1)) for width in (1, 2, 4, 8, 16, 32))


def generator_for(seed: int, *branch: int) -> np.random.Generator:
    """The seed's own stream or, with `branch`, one that is independent of it."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=branch) if branch else seed))


def stream(scheme: Scheme, generator: np.random.Generator, dimension: int, total: int, offset: int = 0) -> Stream:
    """Rows `offset` to `offset + total` of a design."""
    if scheme == "random":
        if offset:
            generator.bit_generator.advance(offset * dimension)  # type: ignore[attr-defined]
        return lambda count: open_uniforms(generator, count * dimension).reshape(count, dimension)
    if scheme == "antithetic":
        return _Antithetic(stream("random", generator, dimension, total, offset // 2), offset % 2 == 1)
    if scheme == "sobol":
        return _Sobol(generator, dimension, total, offset)
    if offset:
        raise InvalidRequest(
            "A Latin hypercube's strata depend on `n`, so it has no pages. Drop `offset`, or use other `uniforms`.",
            "offset",
        )
    return _LatinHypercube(generator, dimension, total)


class _Antithetic:
    """Row 2k is the random stream's row k, and row 2k + 1 is its mirror image."""

    def __init__(self, source: Stream, starts_mirrored: bool) -> None:
        self._source = source
        self._owed = 1 - source(int(starts_mirrored))

    def __call__(self, count: int) -> Array:
        fresh = self._source((count - len(self._owed) + 1) // 2)
        rows = np.concatenate([self._owed, np.stack([fresh, 1 - fresh], axis=1).reshape(-1, fresh.shape[1])])
        self._owed = rows[count:]
        return rows[:count]


@kernel("float64[:, ::1](uint64[:, ::1], uint64[::1], int64, int64)")
def _sobol_rows(directions: Array, keys: Array, start: int, count: int) -> Array:
    """Sobol points in Gray-code order, under Owen's nested scrambling: each digit flips by a hash of those before."""
    result = np.empty((count, len(keys)))
    for column in range(len(keys)):
        point, gray = np.uint64(0), start ^ (start >> 1)
        for bit in range(32):
            if gray >> bit & 1:
                point ^= directions[column, bit]
        for row in range(count):
            # The digits are held in reverse, so that products and sums carry only from earlier digits to later ones.
            mixed = point + keys[column]
            for _ in range(3):
                mixed ^= mixed * np.uint64(0xBF58476D1CE4E5B8)
                mixed *= (keys[column] >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15) | np.uint64(1)
                mixed ^= mixed * np.uint64(0x94D049BB133111EA)
                mixed += keys[column] >> np.uint64(17)
            for shift, mask in _REVERSALS:
                mixed = (mixed >> np.uint64(shift)) & np.uint64(mask) | (mixed & np.uint64(mask)) << np.uint64(shift)
            result[row, column] = (np.int64(mixed >> np.uint64(12)) + 0.5) * 2.0**-52
            bit = 0
            while (start + row) >> bit & 1 and bit < 31:
                bit += 1
            point ^= directions[column, bit]
    return result


class _Sobol:
    """SciPy supplies the direction numbers. Its own generator cannot jump to a page, nor scramble digit by digit."""

    def __init__(self, generator: np.random.Generator, dimension: int, total: int, offset: int) -> None:
        from scipy.stats import qmc  # half a second, so only when first needed

        if offset + total > 2**32:
            raise InvalidRequest(
                "A Sobol sequence has 2^32 points. Lower `n` or `offset`.", "offset" if offset else "n"
            )
        numbers = qmc.Sobol(dimension, scramble=False, bits=32)._sv.astype(np.uint64)
        digits = np.arange(32, dtype=np.uint64)
        self._directions = ((numbers[:, :, None] >> digits & np.uint64(1)) << digits[::-1]).sum(axis=2)
        self._keys = generator.bit_generator.random_raw(dimension)
        self._position = offset

    def __call__(self, count: int) -> Array:
        self._position += count
        return _sobol_rows(self._directions, self._keys, self._position - count, count)


@kernel("float64[:, ::1](uint64[:, ::1], int64, int64, int64)")
def _strata(keys: Array, start: int, count: int, total: int) -> Array:
    """Part of a random permutation for each column, never stored: a Feistel network, walked until it lands in range."""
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
                    mixed = (right + key) * np.uint64(0x9E3779B97F4A7C15)
                    mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
                    left, right = right, (left ^ mixed >> np.uint64(40)) & mask
                value = left << half | right
                if value < np.uint64(total):
                    break
            result[row, column] = value
    return result


class _LatinHypercube:
    def __init__(self, generator: np.random.Generator, dimension: int, total: int) -> None:
        self._keys = generator.bit_generator.random_raw((dimension, 6))
        self._within = stream("random", generator, dimension, total)
        self._total, self._position = total, 0

    def __call__(self, count: int) -> Array:
        strata = _strata(self._keys, self._position, count, self._total)
        self._position += count
        return np.minimum((strata + self._within(count)) / self._total, 1 - SMALLEST)
