"""The exponential's quantile, as a loop that any CPU can vectorise. NumPy's logarithm needs AVX-512 for that."""

import math

import numpy as np

from sampling.numerics.arrays import Array
from sampling.numerics.kernels import kernel
from sampling.numerics.special import LOG_TWO

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel("float64[::1](float64[::1])")
def _quantiles(u: Array) -> Array:
    result = np.empty(len(u))
    for row in range(len(u)):
        rest = 1 - u[row]  # exact for a generator's uniforms
        # Split it into 2^power times a fraction within a factor √2 of 1, whose log is 2·atanh(ratio).
        bits = np.float64(rest).view(np.int64) - _ROOT_HALF
        power, fraction = np.int32(bits >> 52), np.int64((bits & (2**52 - 1)) + _ROOT_HALF).view(np.float64)
        ratio = (1 - fraction) / (1 + fraction)
        square, series = ratio * ratio, 0.0
        for term in range(10):
            series = series * square + 2 / (19 - 2 * term)
        result[row] = ratio * series - np.float64(power) * LOG_TWO if rest > 0 else np.inf
    return result


def exponential_quantile(u: Array) -> Array:
    """-log(1 - u), to a few floats."""
    return _quantiles(np.require(u, float, ["C", "W"]).ravel()).reshape(u.shape)
