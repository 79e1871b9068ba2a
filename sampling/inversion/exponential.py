"""The exponential's quantile, on which the Weibull's, the Pareto's and the geometric's rest too."""

import numpy as np

from sampling.numerics.arrays import Array
from sampling.numerics.elementary import log
from sampling.numerics.kernels import kernel, over_rows


@kernel("float64[::1](float64[::1])")
def _quantiles(u: Array) -> Array:
    result = np.empty(len(u))
    for row in range(len(u)):
        result[row] = 0.0 - log(1 - u[row])  # 1 - u is exact for a generator's uniforms
    return result


def exponential_quantile(u: Array) -> Array:
    return over_rows(_quantiles, u)
