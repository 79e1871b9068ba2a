"""exp, log and the normal's cdf and quantile, in forms that any CPU can vectorise.

NumPy's own need AVX-512 for that, and a call to the C library stops a kernel's loop from being vectorised at all. Each
function here is a polynomial or a ratio of two, after an exact reduction of its argument, with choices but no branches.
They are good to a few floats everywhere, subnormal numbers included, and treat infinities and NaN as NumPy does.

`exp`, `expm1`, `log`, `log1p`, `normal_cdf` and `normal_quantile` are for kernels to call. `fast_exp`, `fast_log`,
`normal_cdfs` and `normal_quantiles` take arrays or floats. A value's result never depends on its place in the array.
"""

import math

import numpy as np

from sampling.numerics.arrays import TINY, Array, Values
from sampling.numerics.kernels import kernel, over_rows, polynomial, scalar

# log(2) in two parts. The first ends in enough zero bits that its product with any exponent is exact.
_LOG_TWO_HIGH, _LOG_TWO_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Taylor's series of (exp(r) - 1)/r, for |r| up to log(2)/2, and of (2·atanh(s)/s - 2)/s², in s² up to 0.03.
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, 0, -1))
_LOG_SERIES = tuple(2 / odd for odd in range(21, 1, -2))

# The ratios below were fitted in 50 digits, by reweighted least squares at Chebyshev points, to 2e-16 in proportion.
# fmt: off
# Φ(-z)·exp(z²/2), in z from 0 to 39.
_MILLS_ABOVE = (
    1.3960790204742107e-06, 3.7487879383299735e-05, 0.0004929949762474287, 0.00410715598883642, 0.02370648248361097,
    0.09797457674415531, 0.28994591999365943, 0.5949048658597574, 0.7754664026967655, 0.5,
)
_MILLS_BELOW = (
    3.4994511463494135e-06, 9.39681784161317e-05, 0.0012392545980476645, 0.010389081497698311, 0.06065209593793216,
    0.25569300992597643, 0.7837737016003206, 1.7171367889844487, 2.5638948443535883, 2.348817366196386, 1.0,
)
# The quantile over (p - 1/2), in 0.18 - (p - 1/2)², where that is positive.
_MIDDLE_ABOVE = (
    2362.4840659525385, 31716.807271894635, 64326.98458814553, 44279.3081030236, 13352.985705823996,
    1933.7895555814373, 131.73119600306833, 3.380799883153858,
)
_MIDDLE_BELOW = (
    4936.160398459439, 27332.679610990286, 37688.1152910527, 20504.297110980486, 5257.223417301862, 675.4306681672826,
    41.94801060419365, 1.0,
)
# The quantile's size, in √(-log(tail)) - 1.6, from there to the smallest float.
_TAIL_ABOVE = (
    2.5732225473353008e-08, 4.427022330927462e-06, 0.00023109192011617417, 0.005268443281615224, 0.0623484362489183,
    0.4231490383505583, 1.7317774337895024, 4.303641901934812, 6.251629110618434, 4.769373361386966, 1.423437110749684,
)
_TAIL_BELOW = (
    1.819539557335127e-08, 3.101293348550157e-06, 0.00015851068628467834, 0.0034804996974484997, 0.03888242416762706,
    0.24350389670642156, 0.8931527073222811, 1.8979091808995496, 2.150867536715189, 1.0,
)
# fmt: on


@scalar
def _power_of_two(whole: float) -> float:
    """The sum leaves the biased exponent in the lowest bits. AVX2 cannot convert floats to 64-bit integers."""
    return np.int64(np.float64(whole + (2.0**52 + 1023)).view(np.int64) << 52).view(np.float64)


@scalar
def _reduced(x: float) -> tuple[float, float, float]:
    """exp(x) as (1 + growth)·first·second. The last two are powers of 2, whose product alone may be out of range."""
    x = -746.0 if x < -746.0 else x
    x = 710.0 if x > 710.0 else x
    power = np.rint(x * (1 / math.log(2)))
    rest = polynomial(power, (-_LOG_TWO_LOW, polynomial(power, (-_LOG_TWO_HIGH, x))))
    half = np.floor(power / 2)
    return rest * polynomial(rest, _EXP_SERIES), _power_of_two(half), _power_of_two(power - half)


@scalar
def exp(x: float) -> float:
    growth, first, second = _reduced(x)
    return polynomial(growth, (first, first)) * second


@scalar
def expm1(x: float) -> float:
    growth, first, second = _reduced(x)
    return polynomial(growth, (first, first - 1 / second)) * second


@scalar
def log(x: float) -> float:
    """x is 2^power times a fraction within a factor √2 of 1, whose log is 2·atanh(ratio)."""
    is_subnormal = x < TINY
    bits = np.float64(x * 2.0**54 if is_subnormal else x).view(np.int64) - _ROOT_HALF_BITS
    power = np.float64(np.int32(bits >> 52)) - (54.0 if is_subnormal else 0.0)
    excess = np.int64((bits & (2**52 - 1)) + _ROOT_HALF_BITS).view(np.float64) - 1
    ratio = excess / (2 + excess)
    square = ratio * ratio
    shortfall = polynomial(square, (-polynomial(square, _LOG_SERIES), excess))  # 2·ratio is excess - ratio·excess
    small = polynomial(power, (_LOG_TWO_LOW, polynomial(ratio, (-shortfall, excess))))
    result = polynomial(power, (_LOG_TWO_HIGH, small))
    result = result if x < np.inf else x
    result = -np.inf if x == 0 else result
    return np.nan if x < 0 else result


@scalar
def log1p(x: float) -> float:
    rounded = 1 + x
    correction = (x - (rounded - 1)) / rounded
    return log(rounded) + (correction if abs(correction) < 1 else 0.0)


@scalar
def normal_cdf(z: float) -> float:
    """Far in the lower tail, it is as accurate as a few floats in z allow."""
    size = 39.0 if abs(z) > 39.0 else abs(z)
    tail = exp(-0.5 * size * size) * polynomial(size, _MILLS_ABOVE) / polynomial(size, _MILLS_BELOW)
    return tail if z < 0 else 1 - tail


@scalar
def normal_quantile(p: float) -> float:
    """One ratio for the middle and one for the tails, in the variables of Wichura's algorithm AS 241 (1988)."""
    offset = p - 0.5
    tail = p if offset < 0 else 1 - p
    inner = polynomial(offset, (-offset, 0.18))
    outer = math.sqrt(-log(tail)) - 1.6
    middle = offset * polynomial(inner, _MIDDLE_ABOVE), polynomial(inner, _MIDDLE_BELOW)
    side = math.copysign(polynomial(outer, _TAIL_ABOVE), offset), polynomial(outer, _TAIL_BELOW)
    z = (middle[0] if inner > 0 else side[0]) / (middle[1] if inner > 0 else side[1])
    return offset * np.inf if tail == 0 else z


@kernel("float64[::1](float64[::1])")
def _exps(x: Array) -> Array:
    result = np.empty(len(x))
    for row in range(len(x)):
        result[row] = exp(x[row])
    return result


@kernel("float64[::1](float64[::1])")
def _logs(x: Array) -> Array:
    result = np.empty(len(x))
    for row in range(len(x)):
        result[row] = log(x[row])
    return result


@kernel("float64[::1](float64[::1])")
def _normal_cdfs(z: Array) -> Array:
    result = np.empty(len(z))
    for row in range(len(z)):
        result[row] = normal_cdf(z[row])
    return result


@kernel("float64[::1](float64[::1])")
def _normal_quantiles(p: Array) -> Array:
    result = np.empty(len(p))
    for row in range(len(p)):
        result[row] = normal_quantile(p[row])
    return result


def fast_exp(x: Values) -> Values:
    return over_rows(_exps, x)


def fast_log(x: Values) -> Values:
    return over_rows(_logs, x)


def normal_cdfs(z: Values) -> Values:
    return over_rows(_normal_cdfs, z)


def normal_quantiles(p: Values) -> Values:
    return over_rows(_normal_quantiles, p)
