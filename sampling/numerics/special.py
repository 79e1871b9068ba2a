"""Special functions in forms that keep their accuracy where SciPy's lose it: huge shapes and far tails."""

import math

import numpy as np
from scipy import special

from sampling.numerics.arrays import Values

LOG_TWO = math.log(2)
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# SciPy's incomplete gamma cuts its series short beyond 4.5 sd once the shape passes about this.
_HUGE_SHAPE = 1e5
# Past this in both shapes, SciPy's incomplete beta grows slow and noisy, and a short series is better.
_HUGE_BETA_SHAPES = 1e7


def stirling(count: Values) -> Values:
    """log(count!) less Stirling's approximation to it."""
    square = 1 / (count * count)
    series = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188)))) / count
    direct = special.gammaln(count + 1) - (count + 0.5) * np.log(count) + count - LOG_ROOT_TWO_PI
    return np.where(count > 15, series, direct)


def deviance(count: Values, mean: Values) -> Values:
    """count·log(count/mean) + mean - count, without cancellation (Loader, 2000)."""
    gap = count - mean
    ratio = (gap / 2) / (count / 2 + mean / 2)
    square = ratio * ratio
    series = 0.0
    for odd in range(17, 1, -2):
        series = (series + 1 / odd) * square
    quotient = np.divide(count, mean)
    extreme = (quotient == 0) | np.isinf(quotient)
    logs = np.where(extreme, np.log(count) - np.log(mean), np.log(quotient))
    direct = np.where(count == 0, 0.0, count * logs) - gap
    return np.where(square < 0.01, ratio * (gap + count * (2 * series)), np.where(np.isinf(mean), np.inf, direct))


def _temme(shape: Values, x: Values, side: float) -> Values:
    """Temme's uniform expansion (1979) of the lower (side -1) or upper (side 1) incomplete gamma."""
    excess = (x - shape) / shape
    exponent = deviance(shape, x)
    eta = np.sign(excess) * np.sqrt(2 * exponent / shape)
    near = np.abs(eta) < 0.01
    first = np.where(near, -1 / 3 + eta * (1 / 12 - eta * (2 / 135 - eta / 864)), 1 / excess - 1 / eta)
    far = 1 / eta**3 - 1 / excess**3 - 1 / excess**2 - 1 / (12 * excess)
    second = np.where(near, -1 / 540 - eta / 288, far)
    rest = np.exp(-exponent - LOG_ROOT_TWO_PI) / np.sqrt(shape) * (first + second / shape)
    return special.ndtr(-side * eta * np.sqrt(shape)) + side * rest


def lower_gamma(shape: Values, x: Values) -> Values:
    """The regularised lower incomplete gamma function."""
    huge = np.greater(shape, _HUGE_SHAPE)
    if not huge.any():
        return special.gammainc(shape, x)
    return np.where(huge, _temme(shape, x, -1.0), special.gammainc(np.where(huge, 1.0, shape), x))


def upper_gamma(shape: Values, x: Values) -> Values:
    """The regularised upper incomplete gamma function."""
    huge = np.greater(shape, _HUGE_SHAPE)
    if not huge.any():
        return special.gammaincc(shape, x)
    return np.where(huge, _temme(shape, x, 1.0), special.gammaincc(np.where(huge, 1.0, shape), x))


def _saddle_beta(a: Values, b: Values, x: Values) -> Values:
    """The normal score of the beta cdf, from the saddle-point series (Lugannani and Rice, 1980)."""
    p, q = a / (a + b), b / (a + b)
    root = np.sqrt(a * q)
    u = np.clip(np.where(p < q, x - p, q - (1 - x)) * root / (p * q), -60, 60)
    first, second, third = -2 / 3 * (q - p) / root, (q**3 + p**3) / (2 * root**2), -0.4 * (q**4 - p**4) / root**3
    return u * np.sqrt(1 + u * (first + u * (second + u * third))) - first / 2 + (first**2 - second) * u / 2


def lower_beta(a: Values, b: Values, x: Values) -> Values:
    """The regularised incomplete beta function."""
    huge = np.minimum(a, b) > _HUGE_BETA_SHAPES
    if not huge.any():
        return special.betainc(a, b, x)
    return np.where(huge, special.ndtr(_saddle_beta(a, b, x)), special.betainc(np.where(huge, 1.0, a), b, x))


def upper_beta(a: Values, b: Values, x: Values) -> Values:
    """1 less the regularised incomplete beta function."""
    huge = np.minimum(a, b) > _HUGE_BETA_SHAPES
    if not huge.any():
        return special.betaincc(a, b, x)
    return np.where(huge, special.ndtr(-_saddle_beta(a, b, x)), special.betaincc(np.where(huge, 1.0, a), b, x))


def log_binomial(successes: Values, failures: Values, p: Values, q: Values) -> Values:
    """The log binomial probability, for real counts, in Loader's saddle-point form. `q` is 1 - p."""
    trials = successes + failures
    inner = (
        stirling(trials)
        - stirling(successes)
        - stirling(failures)
        - deviance(successes, trials * p)
        - deviance(failures, trials * q)
        + 0.5 * (np.log(trials) - np.log(successes) - np.log(failures))
        - LOG_ROOT_TWO_PI
    )
    none = np.where(p < 0.5, special.xlog1py(trials, -p), special.xlogy(trials, q))
    every = np.where(q < 0.5, special.xlog1py(trials, -q), special.xlogy(trials, p))
    return np.where(successes == 0, none, np.where(failures == 0, every, inner))


def log_cosh(x: Values) -> Values:
    size = np.abs(x)
    return np.where(size < 1, np.log1p(2 * np.sinh(size / 2) ** 2), size + np.log1p(np.exp(-2 * size)) - LOG_TWO)


def log_expm1(x: Values) -> Values:
    """log|exp(x) - 1|."""
    return np.maximum(x, 0) + np.log(-np.expm1(-np.abs(x)))


def log_sinh(x: Values) -> Values:
    """log|sinh(x)|."""
    return np.abs(x) + np.log(-np.expm1(-2 * np.abs(x))) - LOG_TWO


def trigamma(x: Values) -> Values:
    """By reflection below zero, where SciPy sums one term for each unit of x."""
    return np.where(
        x > 0, special.zeta(2, np.abs(x)), (np.pi / np.sin(np.pi * x)) ** 2 - special.zeta(2, 1 + np.abs(x))
    )


def log_erfc(x: Values) -> Values:
    return special.log_ndtr(-math.sqrt(2) * x) + LOG_TWO


def log_add(first: Values, second: Values) -> Values:
    """`np.logaddexp` from vectorised parts, which is several times faster."""
    top = np.maximum(first, second)
    return top + np.log1p(np.exp(np.fmin(-np.abs(first - second), 0.0)))
