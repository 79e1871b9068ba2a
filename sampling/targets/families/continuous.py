"""The continuous families, as callers name their parameters."""

import numpy as np

from sampling.errors import InvalidRequest
from sampling.numerics.arrays import Values
from sampling.targets.families import shapes
from sampling.targets.families.standard import Shape, standard
from sampling.targets.parameters import finite, positive, require
from sampling.targets.rescaled import Affine, Angle, Exponentiated
from sampling.targets.univariate import Univariate


def _located(shape: Shape, loc: Values, scale: Values, *parameters: Values) -> Univariate:
    return Affine(standard(shape, *parameters), finite(loc, "loc"), positive(scale, "scale"))


def _scale(rate: Values, scale: Values) -> Values:
    if (rate is None) == (scale is None):
        raise InvalidRequest("Give exactly one of `rate` and `scale`; each is 1 over the other.")
    if rate is None:
        return positive(scale, "scale")
    require(positive(rate, "rate") > 1e-308, rate, "rate", "at least 1e-308")
    return 1 / rate


def _width(low: Values, high: Values) -> Values:
    require(finite(high, "high") > finite(low, "low"), high, "high", "greater than `low`")
    require(high - low < np.inf, high, "high", "within 1.8e308 of `low`")
    return high - low


def _peak(low: Values, mode: Values, high: Values) -> Values:
    """The mode's place between the ends, from 0 to 1."""
    width = _width(low, high)
    require((mode >= low) & (mode <= high), mode, "mode", "between `low` and `high`")
    return (mode - low) / width


def uniform(low: Values = 0.0, high: Values = 1.0) -> Univariate:
    return Affine(standard(shapes.UNIFORM), low, _width(low, high), (low, high))


def normal(mean: Values = 0.0, sd: Values = 1.0) -> Univariate:
    return Affine(standard(shapes.NORMAL), finite(mean, "mean"), positive(sd, "sd"))


def lognormal(mu: Values = None, sigma: Values = None, mean: Values = None, sd: Values = None) -> Univariate:
    given = [value is not None for value in (mu, sigma, mean, sd)]
    if given == [False, False, True, True]:
        ratio = np.divide(positive(sd, "sd"), positive(mean, "mean"))
        variance = np.logaddexp(0, 2 * (np.log(sd) - np.log(mean)))
        mu, sigma = np.log(mean) - variance / 2, np.where(ratio < 1e-100, ratio, np.sqrt(variance))[()]
        require(sigma > 0, sd, "sd", "at least 1e-308 of `mean`")
    elif given != [True, True, False, False]:
        raise InvalidRequest("Give either `mu` and `sigma`, of the log, or `mean` and `sd`, of the variable itself.")
    return Exponentiated(normal(finite(mu, "mu"), positive(sigma, "sigma")))


def exponential(rate: Values = None, scale: Values = None) -> Univariate:
    return Affine(standard(shapes.EXPONENTIAL), 0.0, _scale(rate, scale))


def _shape(values: Values, field: str, most: float = 1e300) -> Values:
    require((positive(values, field) >= 1e-300) & (values <= most), values, field, f"between 1e-300 and {most:g}")
    return values


def gamma(shape: Values, rate: Values = None, scale: Values = None) -> Univariate:
    return Affine(standard(shapes.GAMMA, _shape(shape, "shape")), 0.0, _scale(rate, scale))


def beta(alpha: Values, beta: Values) -> Univariate:
    # SciPy's incomplete beta, which these rest on, is not reliable past this.
    return standard(shapes.BETA, _shape(alpha, "alpha", 1e15), _shape(beta, "beta", 1e15))


def chi_squared(df: Values) -> Univariate:
    return Affine(standard(shapes.GAMMA, _shape(df, "df") / 2), 0.0, 2.0)


def f(df1: Values, df2: Values) -> Univariate:
    return standard(shapes.FISHER, _shape(df1, "df1", 1e15) / 2, _shape(df2, "df2", 1e15) / 2)


def cauchy(loc: Values = 0.0, scale: Values = 1.0) -> Univariate:
    return _located(shapes.CAUCHY, loc, scale)


def laplace(loc: Values = 0.0, scale: Values = 1.0) -> Univariate:
    return _located(shapes.LAPLACE, loc, scale)


def logistic(loc: Values = 0.0, scale: Values = 1.0) -> Univariate:
    return _located(shapes.LOGISTIC, loc, scale)


def gumbel(loc: Values = 0.0, scale: Values = 1.0) -> Univariate:
    return _located(shapes.GUMBEL, loc, scale)


def student_t(df: Values, loc: Values = 0.0, scale: Values = 1.0) -> Univariate:
    return _located(shapes.STUDENT, loc, scale, _shape(df, "df"))


def weibull(shape: Values, scale: Values = 1.0) -> Univariate:
    return _located(shapes.WEIBULL, 0.0, scale, _shape(shape, "shape"))


def pareto(shape: Values, scale: Values = 1.0) -> Univariate:
    return _located(shapes.PARETO, 0.0, scale, _shape(shape, "shape"))


def inverse_gaussian(mean: Values, shape: Values) -> Univariate:
    ratio = np.divide(positive(shape, "shape"), positive(mean, "mean"))
    require((ratio > 1e-290) & (ratio < 1e290), shape, "shape", "within a factor 1e290 of `mean`")
    return Affine(standard(shapes.INVERSE_GAUSSIAN, ratio), 0.0, mean)


def von_mises(kappa: Values, mean: Values = 0.0, *, wraps: bool = True) -> Univariate:
    require((kappa >= 0) & (kappa <= 1e300), kappa, "kappa", "between 0 and 1e300")
    return (Angle if wraps else Affine)(standard(shapes.VON_MISES, kappa), finite(mean, "mean"), 1.0)


def triangular(low: Values, mode: Values, high: Values) -> Univariate:
    return Affine(standard(shapes.TRIANGULAR, _peak(low, mode, high)), low, high - low, (low, high))


def pert(low: Values, mode: Values, high: Values) -> Univariate:
    peak = _peak(low, mode, high)
    return Affine(standard(shapes.BETA, 1 + 4 * peak, 5 - 4 * peak), low, high - low, (low, high))
