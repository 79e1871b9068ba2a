"""The standard forms of the continuous families whose quantile has a closed form, each in the order of `Shape`."""

import math
from typing import Any

import numpy as np
from scipy import special

from sampling.inversion.exponential import exponential_quantile
from sampling.numerics.elementary import fast_exp, fast_log, normal_cdfs, normal_quantiles
from sampling.targets.families.standard import Function, Shape

LINE, POSITIVE, UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


def symmetric(*, cdf: Function, quantile: Function, support: tuple[float, float] = LINE, **rest: Any) -> Shape:
    """A shape whose upper tail mirrors its lower one."""
    return Shape(
        support=support,
        cdf=cdf,
        survival=lambda x, *shapes: cdf(-x, *shapes),
        lower_quantile=quantile,
        upper_quantile=lambda q, *shapes: -quantile(q, *shapes),
        **rest,
    )


UNIFORM = Shape(
    support=UNIT,
    log_density="0",
    cdf=lambda x: x,
    survival=lambda x: 1 - x,
    lower_quantile=lambda p: p,
    upper_quantile=lambda q: 1 - q,
    invert=lambda u: u,
)
NORMAL = symmetric(
    log_density="-0.5*x^2 - log(2*pi)/2",
    cdf=normal_cdfs,
    quantile=normal_quantiles,
    invert_normal=np.array,
)
CAUCHY = symmetric(
    log_density="-log1p(x^2) - log(pi)",
    cdf=lambda x: np.arctan2(1.0, -x) / math.pi,
    quantile=lambda p: -1 / np.tan(math.pi * p),
)
LOGISTIC = symmetric(
    log_density="-2*log_cosh(x/2) - log(4)",
    cdf=special.expit,
    quantile=special.logit,
)
LAPLACE = symmetric(
    log_density="-abs(x) - log(2)",
    cdf=lambda x: np.where(x < 0, np.exp(x) / 2, 1 - np.exp(-x) / 2),
    quantile=lambda p: np.where(p < 0.5, np.log(2 * p), -np.log(2 - 2 * p)),
)
EXPONENTIAL = Shape(
    support=POSITIVE,
    log_density="-x",
    cdf=lambda x: -np.expm1(-x),
    survival=lambda x: np.exp(-x),
    lower_quantile=lambda p: -np.log1p(-p),
    upper_quantile=lambda q: -np.log(q),
    invert=exponential_quantile,
)
GUMBEL = Shape(
    support=LINE,
    log_density="-x - exp(-x)",
    cdf=lambda x: np.exp(-np.exp(-x)),
    survival=lambda x: -np.expm1(-np.exp(-x)),
    lower_quantile=lambda p: -np.log(-np.log(p)),
    upper_quantile=lambda q: -np.log(-np.log1p(-q)),
)
WEIBULL = Shape(
    names=("k",),
    support=POSITIVE,
    log_density="log(k) + times(k - 1, log(x)) - x^k",
    cdf=lambda x, k: -np.expm1(-(x**k)),
    survival=lambda x, k: np.exp(-(x**k)),
    lower_quantile=lambda p, k: (-np.log1p(-p)) ** (1 / k),
    upper_quantile=lambda q, k: (-np.log(q)) ** (1 / k),
    invert=lambda u, k: fast_exp(fast_log(exponential_quantile(u)) / k),
)
PARETO = Shape(
    names=("k",),
    support=(1.0, math.inf),
    log_density="log(k) - (k + 1)*log(x)",
    cdf=lambda x, k: -np.expm1(-k * np.log(x)),
    survival=lambda x, k: x**-k,
    lower_quantile=lambda p, k: np.exp(-np.log1p(-p) / k),
    upper_quantile=lambda q, k: q ** (-1 / k),
    invert=lambda u, k: fast_exp(exponential_quantile(u) / k),
)
TRIANGULAR = Shape(
    names=("c",),
    support=UNIT,
    log_density="log(2) + where(x < c or c == 1, log(x) - log(c), log1p(-x) - log1p(-c))",
    cdf=lambda x, c: np.where(x < c, x * x / c, (x * (2 - x) - c) / (1 - c)),
    survival=lambda x, c: np.where(x < c, 1 - x * x / c, (1 - x) ** 2 / (1 - c)),
    lower_quantile=lambda p, c: np.where(p < c, np.sqrt(p * c), (p + c - p * c) / (1 + np.sqrt((1 - p) * (1 - c)))),
    upper_quantile=lambda q, c: np.where(q < 1 - c, 1 - np.sqrt(q * (1 - c)), np.sqrt((1 - q) * c)),
)
