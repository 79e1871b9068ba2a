"""Log probabilities of counts in Loader's saddle-point form (2000), which does not cancel however large they are.

The counts may be any real numbers, so gamma and beta densities rest on the same two parts: Stirling's error and the
deviance. These are the kernels; `special` has the forms that take any arrays or floats.
"""

import math

import numpy as np

from sampling.numerics.arrays import Array
from sampling.numerics.elementary import log
from sampling.numerics.kernels import kernel, polynomial, scalar

_LOG_ROOT_TWO_PI = 0.5 * math.log(math.tau)
_STIRLING_SERIES = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
# From here on that series is good to 1e-16. A smaller count is first raised by this much.
_SHIFT = 9.0
# (count + 1)·(count + 2)·…·(count + 9)
_RISING = tuple(float(coefficient) for coefficient in np.poly(-np.arange(1, _SHIFT + 1)))
_ATANH_SERIES = tuple(2 / odd for odd in range(17, 1, -2))


@scalar
def stirling_error(count: float) -> float:
    """log(count!) less Stirling's approximation to it."""
    raised = count + _SHIFT if count < _SHIFT else count
    inverse = 1 / raised
    series = inverse * polynomial(inverse * inverse, _STIRLING_SERIES)
    cube = raised * raised * raised
    lowering = (
        (count + 0.5) * (log(raised) - log(count)) + log(cube * cube * cube / polynomial(count, _RISING)) - _SHIFT
    )
    return series + (lowering if count < _SHIFT else 0.0)


@scalar
def _deviance(count: float, mean: float) -> float:
    gap = count - mean
    ratio = (gap / 2) / (count / 2 + mean / 2)
    square = ratio * ratio
    near = ratio * (gap + count * square * polynomial(square, _ATANH_SERIES))
    quotient = count / mean
    is_extreme = (quotient == 0) | (quotient == np.inf)
    logs = log(count if is_extreme else quotient) - log(mean if is_extreme else 1.0)
    far = (0.0 if count == 0 else count * logs) - gap
    far = np.inf if mean == np.inf else far
    return near if square < 0.01 else far


@kernel("float64[::1](float64[::1])")
def stirling_errors(count: Array) -> Array:
    result = np.empty(len(count))
    for row in range(len(count)):
        result[row] = stirling_error(count[row])
    return result


@kernel("float64[::1](float64[::1], float64[::1])")
def deviances(count: Array, mean: Array) -> Array:
    result = np.empty(len(count))
    for row in range(len(count)):
        result[row] = _deviance(count[row], mean[row])
    return result


@kernel("float64[::1](float64[::1], float64[::1])")
def log_poissons(count: Array, mean: Array) -> Array:
    result = np.empty(len(count))
    for row in range(len(count)):
        rest = stirling_error(count[row]) + 0.5 * log(count[row]) + _LOG_ROOT_TWO_PI
        result[row] = -_deviance(count[row], mean[row]) - (0.0 if count[row] == 0 else rest)
    return result


@kernel("float64[::1](float64[::1], float64[::1], float64[::1], float64[::1])")
def log_binomials(successes: Array, failures: Array, p: Array, q: Array) -> Array:
    """Two Poisson counts, given their sum."""
    count = len(successes)
    trials, expected, unexpected = np.empty(count), np.empty(count), np.empty(count)
    for row in range(count):
        trials[row] = successes[row] + failures[row]
        expected[row], unexpected[row] = trials[row] * p[row], trials[row] * q[row]
    result, others = log_poissons(successes, expected), log_poissons(failures, unexpected)
    for row in range(count):
        whole = stirling_error(trials[row]) + 0.5 * log(trials[row]) + _LOG_ROOT_TWO_PI
        result[row] = 0.0 if trials[row] == 0 else result[row] + others[row] + whole
    return result
