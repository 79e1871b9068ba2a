"""The standard forms of the continuous families whose quantile must be solved for.

Each has its helpers first, then its `Shape` in the order of that class's fields.
"""

import math

import numpy as np
from scipy import special

from sampling.inversion.beta import beta_quantiles, odds_quantiles
from sampling.inversion.surfaces import gamma_quantiles, student_quantiles
from sampling.numerics.arrays import Values
from sampling.numerics.special import lower_beta, lower_gamma, upper_beta, upper_gamma
from sampling.targets.families.shapes import POSITIVE, UNIT, symmetric
from sampling.targets.families.standard import Function, Shape

# Beyond this, a log density's terms cancel to fewer digits than we need.
_LARGE = 1e3
# SciPy's inverse of the beta cdf takes milliseconds once both shapes pass this, and by then a normal is close.
_NEARLY_NORMAL = 1e7
# Odds whose log is larger than this are too near the ends of float64.
_EXTREME_LOG = 650
# SciPy's cdf of t squares x, which overflows past this. Only with few degrees of freedom is there mass so far out.
_UNSQUARABLE, _FEW_DEGREES = 1e100, 10

GAMMA = Shape(
    names=("a",),
    support=POSITIVE,
    log_density="times(a - 1, log(x)) - x - lgamma(a)",
    cdf=lambda x, a: lower_gamma(a, x),
    survival=lambda x, a: upper_gamma(a, x),
    lower_quantile=lambda p, a: special.gammaincinv(a, p),
    upper_quantile=lambda q, a: special.gammainccinv(a, q),
    is_closed=False,
    when_large=(lambda a: a > _LARGE, "-deviance(a - 1, x) - stirling(a - 1) - (log(2*pi) + log(a - 1))/2"),
    invert_normal=gamma_quantiles,
)


def _large_beta(x: str, rest: str) -> str:
    """Loader's form of the beta log density at `x`, where `rest` is 1 - x."""
    return (
        f"log(a + b - 1) + stirling(a + b - 2) - stirling(a - 1) - stirling(b - 1) - deviance(a - 1, (a + b - 2)*{x})"
        f" - deviance(b - 1, (a + b - 2)*{rest}) + (log(a + b - 2) - log(a - 1) - log(b - 1) - log(2*pi))/2"
    )


def _beta_guess(inverse: Function, side: int, tail: Values, a: Values, b: Values) -> Values:
    huge = np.minimum(a, b) > _NEARLY_NORMAL
    normal = (a + side * special.ndtri(tail) * np.sqrt(a * b / (a + b))) / (a + b)
    return np.where(huge, normal, inverse(np.where(huge, 1.0, a), b, tail))


BETA = Shape(
    names=("a", "b"),
    support=UNIT,
    log_density="times(a - 1, log(x)) + times(b - 1, log1p(-x)) - log_beta(a, b)",
    cdf=lambda x, a, b: lower_beta(a, b, x),
    survival=lambda x, a, b: upper_beta(a, b, x),
    lower_quantile=lambda p, a, b: _beta_guess(special.betaincinv, 1, p, a, b),
    upper_quantile=lambda q, a, b: _beta_guess(special.betainccinv, -1, q, a, b),
    is_closed=False,
    when_large=(lambda a, b: np.minimum(a, b) > _LARGE, _large_beta("x", "(1 - x)")),
    invert=beta_quantiles,
)


def _odds_cdf(log_odds: Values, odds: Values, a: Values, b: Values) -> Values:
    """The beta cdf at odds/(1 + odds). Where the odds leave float64, its leading power takes over."""
    low, high = lower_beta(a, b, odds / (1 + odds)), upper_beta(b, a, 1 / (1 + odds))
    lowest = np.exp(a * log_odds - np.log(a) - special.betaln(a, b))
    highest = -np.expm1(-b * log_odds - np.log(b) - special.betaln(a, b))
    return np.where(
        odds < 1, np.where(log_odds < -_EXTREME_LOG, lowest, low), np.where(log_odds > _EXTREME_LOG, highest, high)
    )


# The shapes are half the degrees of freedom.
FISHER = Shape(
    names=("a", "b"),
    support=POSITIVE,
    log_density="a*log(a/b) + times(a - 1, log(x)) - (a + b)*log1p(exp(log(x) + log(a/b))) - log_beta(a, b)",
    cdf=lambda x, a, b: _odds_cdf(np.log(x) + np.log(a / b), x * (a / b), a, b),
    survival=lambda x, a, b: _odds_cdf(np.log(b / a) - np.log(x), (b / a) / x, b, a),
    lower_quantile=lambda p, a, b: special.fdtri(2 * a, 2 * b, p),
    upper_quantile=lambda q, a, b: 1 / special.fdtri(2 * b, 2 * a, q),
    is_closed=False,
    when_large=(
        lambda a, b: np.minimum(a, b) > _LARGE,
        _large_beta("(1/(1 + b/a/x))", "(1/(1 + a/b*x))") + " + log(a/b) - 2*log1p(a/b*x)",
    ),
    invert=lambda u, a, b: odds_quantiles(u, a, b) * (b / a),
)


def _student_cdf(x: Values, df: Values) -> Values:
    cdf = special.stdtr(df, x)
    if (far := np.abs(x) > _UNSQUARABLE).any():
        tail = np.exp((df / 2 - 1) * np.log(df) - df * np.log(np.abs(x)) - special.betaln(df / 2, 0.5))
        return np.where(far & (df < _FEW_DEGREES), np.where(x < 0, tail, 1 - tail), cdf)
    return cdf


STUDENT = symmetric(
    names=("df",),
    log_density="-(df + 1)/2*log1p(exp(log(x^2) - log(df))) - log(df)/2 - log_beta(df/2, 0.5)",
    cdf=_student_cdf,
    quantile=lambda p, df: special.stdtrit(df, p),
    is_closed=False,
    invert_normal=student_quantiles,
)

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(40)


def _gauss(function: Function, start: Values, width: Values) -> Values:
    pairs = zip(_GAUSS_NODES, _GAUSS_WEIGHTS, strict=True)
    return width / 2 * sum(weight * function(start + width * ((node + 1) / 2)) for node, weight in pairs)


def _wald_cdf(x: Values, ratio: Values) -> Values:
    root = np.sqrt(ratio / 2) / np.sqrt(x)
    return (special.erfc(root * (1 - x)) + np.exp(-((root * (1 - x)) ** 2)) * special.erfcx(root * (1 + x))) / 2


def _wald_survival(x: Values, ratio: Values) -> Values:
    root = np.sqrt(ratio / 2) / np.sqrt(x)
    start = root * (x - 1)
    bell, rest = np.exp(-(start**2)), special.erfcx(root * (1 + x))
    direct = (special.erfc(start) - bell * rest) / 2
    cancels = direct < 1e-3 * special.erfc(start)
    if not cancels.any():
        return direct
    # The two terms are erfcx at points close together, so integrate its slope between them.
    gap = _gauss(lambda t: 1 / math.sqrt(math.pi) - t * special.erfcx(t), start, 2 * root)
    return np.where(cancels, np.maximum(bell * gap, 0.0), direct)


def _wald_guess(z: Values, ratio: Values) -> Values:
    """The quantile of the cdf's leading term."""
    half = z / (2 * np.sqrt(ratio))
    return np.exp(2 * np.arcsinh(half))


# With mean 1; `r` is the shape divided by the mean.
INVERSE_GAUSSIAN = Shape(
    names=("r",),
    support=POSITIVE,
    log_density="log(r/(2*pi))/2 - 1.5*log(x) - r/2*(x - 1)*((x - 1)/x)",
    cdf=_wald_cdf,
    survival=_wald_survival,
    lower_quantile=lambda p, r: _wald_guess(special.ndtri(p), r),
    upper_quantile=lambda q, r: _wald_guess(-special.ndtri(q), r),
    is_closed=False,
)


def _von_mises_cdf(x: Values, kappa: Values) -> Values:
    """By quadrature from |x| outward, as far as the density matters. SciPy's series is only good to 1e-8."""
    start = np.abs(x)
    end = 2 * np.arcsin(np.sqrt(np.minimum(np.sin(start / 2) ** 2 + 20 / kappa, 1.0)))
    tail = _gauss(lambda t: np.exp(-2 * kappa * np.sin(t / 2) ** 2), start, end - start)
    tail = np.maximum(tail, 0.0) / (2 * math.pi * special.i0e(kappa))
    return np.where(x < 0, tail, 1 - tail)


VON_MISES = symmetric(
    names=("k",),
    support=(-math.pi, math.pi),
    log_density="-2*k*sin(x/2)^2 - log(2*pi*scaled_bessel(k))",
    cdf=_von_mises_cdf,
    quantile=lambda p, k: special.ndtri(p) / np.sqrt(k + 1),
    is_closed=False,
)
