"""The standard forms of the continuous families: log density, cdf, survival function, then quantiles."""

import math

import numpy as np
from scipy import special

from sampling.inversion.exponential import exponential_quantile
from sampling.numerics.arrays import Values
from sampling.numerics.special import lower_beta, lower_gamma, upper_beta, upper_gamma
from sampling.targets.families.standard import Function, Shape

_LINE, _POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
# Beyond this, a log density's terms cancel to fewer digits than we need.
_LARGE = 1e3


def _symmetric(names: tuple[str, ...], log_density: str, cdf: Function, quantile: Function, **options: Values) -> Shape:
    return Shape(
        names,
        options.pop("support", _LINE),
        log_density,
        cdf,
        lambda x, *shapes: cdf(-x, *shapes),
        quantile,
        lambda q, *shapes: -quantile(q, *shapes),
        **options,
    )


UNIFORM = Shape((), _UNIT, "0", lambda x: x, lambda x: 1 - x, lambda p: p, lambda q: 1 - q, invert=lambda u: u)
NORMAL = _symmetric((), "-0.5*x^2 - log(2*pi)/2", special.ndtr, special.ndtri, invert_normal=np.array)
CAUCHY = _symmetric(
    (), "-log1p(x^2) - log(pi)", lambda x: np.arctan2(1.0, -x) / math.pi, lambda p: -1 / np.tan(math.pi * p)
)
LOGISTIC = _symmetric((), "-2*log_cosh(x/2) - log(4)", special.expit, special.logit)
LAPLACE = _symmetric(
    (),
    "-abs(x) - log(2)",
    lambda x: np.where(x < 0, np.exp(x) / 2, 1 - np.exp(-x) / 2),
    lambda p: np.where(p < 0.5, np.log(2 * p), -np.log(2 - 2 * p)),
)
EXPONENTIAL = Shape(
    (),
    _POSITIVE,
    "-x",
    lambda x: -np.expm1(-x),
    lambda x: np.exp(-x),
    lambda p: -np.log1p(-p),
    lambda q: -np.log(q),
    invert=exponential_quantile,
)
GUMBEL = Shape(
    (),
    _LINE,
    "-x - exp(-x)",
    lambda x: np.exp(-np.exp(-x)),
    lambda x: -np.expm1(-np.exp(-x)),
    lambda p: -np.log(-np.log(p)),
    lambda q: -np.log(-np.log1p(-q)),
)
WEIBULL = Shape(
    ("k",),
    _POSITIVE,
    "log(k) + times(k - 1, log(x)) - x^k",
    lambda x, k: -np.expm1(-(x**k)),
    lambda x, k: np.exp(-(x**k)),
    lambda p, k: (-np.log1p(-p)) ** (1 / k),
    lambda q, k: (-np.log(q)) ** (1 / k),
)
PARETO = Shape(
    ("k",),
    (1.0, math.inf),
    "log(k) - (k + 1)*log(x)",
    lambda x, k: -np.expm1(-k * np.log(x)),
    lambda x, k: x**-k,
    lambda p, k: np.exp(-np.log1p(-p) / k),
    lambda q, k: q ** (-1 / k),
)
GAMMA = Shape(
    ("a",),
    _POSITIVE,
    "times(a - 1, log(x)) - x - lgamma(a)",
    lambda x, a: lower_gamma(a, x),
    lambda x, a: upper_gamma(a, x),
    lambda p, a: special.gammaincinv(a, p),
    lambda q, a: special.gammainccinv(a, q),
    is_closed=False,
    when_large=(lambda a: a > _LARGE, "-deviance(a - 1, x) - stirling(a - 1) - (log(2*pi) + log(a - 1))/2"),
)


def _large_beta(x: str, rest: str) -> str:
    """Loader's form of the beta log density at `x`, where `rest` is 1 - x."""
    return (
        f"log(a + b - 1) + stirling(a + b - 2) - stirling(a - 1) - stirling(b - 1) - deviance(a - 1, (a + b - 2)*{x})"
        f" - deviance(b - 1, (a + b - 2)*{rest}) + (log(a + b - 2) - log(a - 1) - log(b - 1) - log(2*pi))/2"
    )


def _beta_guess(inverse: Function, side: int, tail: Values, a: Values, b: Values) -> Values:
    """SciPy's inverse takes milliseconds once both shapes are huge, and by then a normal is close."""
    huge = np.minimum(a, b) > 1e7
    normal = (a + side * special.ndtri(tail) * np.sqrt(a * b / (a + b))) / (a + b)
    return np.where(huge, normal, inverse(np.where(huge, 1.0, a), b, tail))


BETA = Shape(
    ("a", "b"),
    _UNIT,
    "times(a - 1, log(x)) + times(b - 1, log1p(-x)) - log_beta(a, b)",
    lambda x, a, b: lower_beta(a, b, x),
    lambda x, a, b: upper_beta(a, b, x),
    lambda p, a, b: _beta_guess(special.betaincinv, 1, p, a, b),
    lambda q, a, b: _beta_guess(special.betainccinv, -1, q, a, b),
    is_closed=False,
    when_large=(lambda a, b: np.minimum(a, b) > _LARGE, _large_beta("x", "(1 - x)")),
)


def _odds_cdf(log_odds: Values, odds: Values, a: Values, b: Values) -> Values:
    """The beta cdf at odds/(1 + odds). Where the odds leave float64, its leading power takes over."""
    low, high = lower_beta(a, b, odds / (1 + odds)), upper_beta(b, a, 1 / (1 + odds))
    lowest = np.exp(a * log_odds - np.log(a) - special.betaln(a, b))
    highest = -np.expm1(-b * log_odds - np.log(b) - special.betaln(a, b))
    return np.where(odds < 1, np.where(log_odds < -650, lowest, low), np.where(log_odds > 650, highest, high))


# The shapes are half the degrees of freedom.
FISHER = Shape(
    ("a", "b"),
    _POSITIVE,
    "a*log(a/b) + times(a - 1, log(x)) - (a + b)*log1p(exp(log(x) + log(a/b))) - log_beta(a, b)",
    lambda x, a, b: _odds_cdf(np.log(x) + np.log(a / b), x * (a / b), a, b),
    lambda x, a, b: _odds_cdf(np.log(b / a) - np.log(x), (b / a) / x, b, a),
    lambda p, a, b: special.fdtri(2 * a, 2 * b, p),
    lambda q, a, b: 1 / special.fdtri(2 * b, 2 * a, q),
    is_closed=False,
    when_large=(
        lambda a, b: np.minimum(a, b) > _LARGE,
        _large_beta("(1/(1 + b/a/x))", "(1/(1 + a/b*x))") + " + log(a/b) - 2*log1p(a/b*x)",
    ),
)


def _student_cdf(x: Values, df: Values) -> Values:
    cdf = special.stdtr(df, x)
    if (far := np.abs(x) > 1e100).any():  # SciPy squares x
        tail = np.exp((df / 2 - 1) * np.log(df) - df * np.log(np.abs(x)) - special.betaln(df / 2, 0.5))
        return np.where(far & (df < 10), np.where(x < 0, tail, 1 - tail), cdf)
    return cdf


STUDENT = _symmetric(
    ("df",),
    "-(df + 1)/2*log1p(exp(log(x^2) - log(df))) - log(df)/2 - log_beta(df/2, 0.5)",
    _student_cdf,
    lambda p, df: special.stdtrit(df, p),
    is_closed=False,
)
TRIANGULAR = Shape(
    ("c",),
    _UNIT,
    "log(2) + where(x < c or c == 1, log(x) - log(c), log1p(-x) - log1p(-c))",
    lambda x, c: np.where(x < c, x * x / c, (x * (2 - x) - c) / (1 - c)),
    lambda x, c: np.where(x < c, 1 - x * x / c, (1 - x) ** 2 / (1 - c)),
    lambda p, c: np.where(p < c, np.sqrt(p * c), (p + c - p * c) / (1 + np.sqrt((1 - p) * (1 - c)))),
    lambda q, c: np.where(q < 1 - c, 1 - np.sqrt(q * (1 - c)), np.sqrt((1 - q) * c)),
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
    ("r",),
    _POSITIVE,
    "log(r/(2*pi))/2 - 1.5*log(x) - r/2*(x - 1)*((x - 1)/x)",
    _wald_cdf,
    _wald_survival,
    lambda p, r: _wald_guess(special.ndtri(p), r),
    lambda q, r: _wald_guess(-special.ndtri(q), r),
    is_closed=False,
)


def _von_mises_cdf(x: Values, kappa: Values) -> Values:
    """By quadrature from |x| outward, as far as the density matters. SciPy's series is only good to 1e-8."""
    start = np.abs(x)
    end = 2 * np.arcsin(np.sqrt(np.minimum(np.sin(start / 2) ** 2 + 20 / kappa, 1.0)))
    tail = _gauss(lambda t: np.exp(-2 * kappa * np.sin(t / 2) ** 2), start, end - start)
    tail = np.maximum(tail, 0.0) / (2 * math.pi * special.i0e(kappa))
    return np.where(x < 0, tail, 1 - tail)


VON_MISES = _symmetric(
    ("k",),
    "-2*k*sin(x/2)^2 - log(2*pi*scaled_bessel(k))",
    _von_mises_cdf,
    lambda p, k: special.ndtri(p) / np.sqrt(k + 1),
    support=(-math.pi, math.pi),
    is_closed=False,
)
