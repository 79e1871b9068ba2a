"""A family's own parameters from its mean and sd, which are positive here."""

import math

import numpy as np
from scipy import special

from sampling.numerics.arrays import Values
from sampling.numerics.elementary import fast_exp, fast_log
from sampling.targets.parameters import require

# log Γ(1 + 2t) - 2·log Γ(1 + t) cancels for a small t, and its Taylor series over t² is used below this.
_SMALL_POWER = 0.02
_WEIBULL_SERIES = np.array([(-1) ** n * special.zeta(n) * (2**n - 2) / n for n in range(13, 1, -1)])
_WEIBULL_SLOPE = np.polyder(np.append(_WEIBULL_SERIES, [0, 0]))
# From the first guess below, this many of Newton's steps reach rounding for every ratio allowed.
_NEWTON_STEPS = 4
# Past these the shapes leave float64, or a Weibull's scale does.
_WIDEST_RATIO, _NARROWEST_RATIO = 1e30, 1e-150


def _ratio(mean: Values, sd: Values) -> Values:
    ratio = np.divide(sd, mean)
    require(ratio <= _WIDEST_RATIO, sd, "sd", f"at most {_WIDEST_RATIO:g} times `mean`")
    return np.maximum(ratio, _NARROWEST_RATIO)  # any narrower is the mean itself, to the last float


def lognormal(mean: Values, sd: Values) -> tuple[Values, Values]:
    """mu and sigma."""
    log_mean, ratio = fast_log(mean), np.divide(sd, mean)
    variance = np.where(ratio < 1 / _NARROWEST_RATIO, np.log1p(ratio * ratio), 2 * (fast_log(sd) - log_mean))
    sigma = np.where(ratio < _NARROWEST_RATIO, np.maximum(ratio, 5e-324), np.sqrt(variance))
    return log_mean - variance / 2, sigma[()]


def gamma(mean: Values, sd: Values) -> tuple[Values, Values]:
    """shape and scale."""
    square = _ratio(mean, sd) ** 2
    return 1 / square, mean * square


def beta(mean: Values, sd: Values, largest: float) -> tuple[Values, Values]:
    """alpha and beta, neither above `largest`."""
    total = mean * (1 - mean) / sd / sd - 1
    require(total > 0, sd, "sd", "less than sqrt(mean*(1 - mean)), the most that values on [0, 1] can have")
    require(total <= largest, sd, "sd", f"0, or large enough to keep both shapes under {largest:g}")
    return mean * total, (1 - mean) * total


def gumbel(mean: Values, sd: Values) -> tuple[Values, Values]:
    """loc and scale."""
    scale = sd * (math.sqrt(6) / math.pi)
    return mean - np.euler_gamma * scale, scale


def weibull(mean: Values, sd: Values) -> tuple[Values, Values]:
    """shape and scale. With t = 1/shape, Newton's method solves Γ(1 + 2t)/Γ(1 + t)² = 1 + (sd/mean)², in logs."""
    wanted = np.log1p(_ratio(mean, sd) ** 2)
    t = np.sqrt(wanted * 6) / math.pi + 0.55 * wanted
    for _ in range(_NEWTON_STEPS):
        level = special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t)
        slope = 2 * (special.digamma(1 + 2 * t) - special.digamma(1 + t))
        if np.any(is_small := t < _SMALL_POWER):
            level = np.where(is_small, t * t * np.polyval(_WEIBULL_SERIES, t), level)
            slope = np.where(is_small, np.polyval(_WEIBULL_SLOPE, t), slope)
        t = t - (level - wanted) / slope
    return 1 / t, mean * fast_exp(-special.gammaln(1 + t))
