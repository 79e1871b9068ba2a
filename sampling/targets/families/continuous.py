"""The continuous families, as callers name their parameters.

Each checks its parameters, builds the target from a standard form, and gives its limit where one is at an edge.
"""

import math

import numpy as np

from sampling.errors import InvalidRequest
from sampling.numerics.arrays import LARGEST, Values, all_within
from sampling.targets.families import moments, shapes, special_shapes
from sampling.targets.families.edges import is_any, located, off_infinity, off_zero, point_where, stand_in
from sampling.targets.families.standard import Shape, standard
from sampling.targets.parameters import ROUNDING, between, finite, not_negative, positive, probability, require
from sampling.targets.rescaled import Affine, Angle, Exponentiated
from sampling.targets.univariate import Univariate

# The special functions overflow beyond these.
_SMALLEST_SHAPE, _LARGEST_SHAPE = 1e-300, 1e300
# SciPy's incomplete beta is not reliable past this.
_LARGEST_BETA_SHAPE = 1e15


def _shape(values: Values, field: str, most: float = _LARGEST_SHAPE) -> Values:
    if not all_within(values, _SMALLEST_SHAPE, most):
        holds = (positive(values, field) >= _SMALLEST_SHAPE) & (values <= most)
        require(holds, values, field, f"between {_SMALLEST_SHAPE:g} and {most:g}")
    return values


def _shape_or_zero(values: Values, field: str, most: float = _LARGEST_SHAPE) -> tuple[Values, Values]:
    values, is_zero = off_zero(values, field, _SMALLEST_SHAPE, ROUNDING)
    return _shape(values, field, most), is_zero


def _scale(rate: Values, scale: Values) -> Values:
    if (rate is None) == (scale is None):
        raise InvalidRequest("Give exactly one of `rate` and `scale`; each is 1 over the other.")
    if rate is None:
        return scale
    if not all_within(rate, 1e-308, math.inf):
        require(rate > 0, rate, "rate", "positive")
        require(rate >= 1e-308, rate, "rate", "at least 1e-308")
    return 1 / rate


def _by_moments(mean: Values, sd: Values, own: str, needed: list[Values], optional: tuple[Values, ...] = ()) -> bool:
    """Whether the family is given by `mean` and `sd`, rather than by its `own` parameters."""
    if mean is None and sd is None and all(value is not None for value in needed):
        return False
    if mean is not None and sd is not None and all(value is None for value in (*needed, *optional)):
        return True
    raise InvalidRequest(f"Give either {own}, or `mean` and `sd`, of the variable itself.")


def _positive_moments(mean: Values, sd: Values) -> tuple[Values, Values, Values]:
    """The mean and sd of a variable that is never negative, with stand-ins where the sd is 0, and where that is."""
    sd, is_point = off_zero(sd, "sd")
    require((not_negative(mean, "mean") > 0) | is_point, mean, "mean", "positive, unless `sd` is 0")
    return stand_in(mean, is_point), sd, is_point


def _ends(low: Values, high: Values) -> tuple[Values, Values, Values]:
    """`high`, the width with a stand-in where it is 0, and where that is."""
    width = finite(high, "high") - finite(low, "low")
    if not all_within(width, 5e-324):
        require(width < np.inf, high, "high", "within 1.8e308 of `low`")
        high = between(high, low, LARGEST, "high", "at least `low`", ROUNDING * np.abs(low))
    return high, *off_zero(high - low, "high")


def _peak(low: Values, mode: Values, high: Values, width: Values) -> Values:
    """The mode's place between the ends, from 0 to 1."""
    slack = ROUNDING * np.maximum(np.abs(low), np.abs(high))
    return (between(mode, low, high, "mode", "between `low` and `high`", slack) - low) / width


def _lifetime(form: Shape, shape: Values, scale: Values) -> Univariate:
    """A positive family that narrows to its scale as its shape grows."""
    shape, is_point = off_infinity(shape)
    return located(point_where(is_point, 1.0, standard(form, _shape(shape, "shape"))), 0.0, scale)


def uniform(low: Values = 0.0, high: Values = 1.0) -> Univariate:
    high, width, is_point = _ends(low, high)
    return point_where(is_point, low, Affine(standard(shapes.UNIFORM), low, width, (low, high)))


def normal(mean: Values = 0.0, sd: Values = 1.0) -> Univariate:
    return located(standard(shapes.NORMAL), finite(mean, "mean"), sd, "sd")


def lognormal(mu: Values = None, sigma: Values = None, mean: Values = None, sd: Values = None) -> Univariate:
    if _by_moments(mean, sd, "`mu` and `sigma`, of the log", [mu, sigma]):
        *both, is_point = _positive_moments(mean, sd)
        return point_where(is_point, mean, lognormal(*moments.lognormal(*both)))
    sigma, is_point = off_zero(sigma, "sigma")
    if not all_within(mu):  # the log of 0
        is_point = is_point | (mu == -np.inf)
    inside = Exponentiated(Affine(standard(shapes.NORMAL), finite(stand_in(mu, mu == -np.inf), "mu"), sigma))
    if not is_any(is_point):
        return inside
    median = inside.forward(mu)
    require((median < np.inf) | np.logical_not(is_point), mu, "mu", "below 709.78, where exp(mu) leaves float64")
    return point_where(is_point, median, inside)


def exponential(rate: Values = None, scale: Values = None) -> Univariate:
    return located(standard(shapes.EXPONENTIAL), 0.0, _scale(rate, scale))


def gamma(
    shape: Values = None, rate: Values = None, scale: Values = None, mean: Values = None, sd: Values = None
) -> Univariate:
    if _by_moments(mean, sd, "`shape` with `rate` or `scale`", [shape], (rate, scale)):
        *both, is_point = _positive_moments(mean, sd)
        shape, scale = moments.gamma(*both)
        require(scale < np.inf, sd, "sd", "small enough that sd^2/mean is finite")
        return point_where(is_point, mean, gamma(shape, scale=scale))
    shape, is_zero = _shape_or_zero(shape, "shape")
    return located(point_where(is_zero, 0.0, standard(special_shapes.GAMMA, shape)), 0.0, _scale(rate, scale))


def beta(alpha: Values = None, beta: Values = None, mean: Values = None, sd: Values = None) -> Univariate:
    if _by_moments(mean, sd, "`alpha` and `beta`", [alpha, beta]):
        mean, (sd, is_point) = probability(mean, "mean"), off_zero(sd, "sd")
        both = moments.beta(stand_in(mean, is_point, 0.5), stand_in(sd, is_point, 0.25), _LARGEST_BETA_SHAPE)
        return point_where(is_point, mean, _beta(*both))
    return _beta(alpha, beta)


def _beta(alpha: Values, beta: Values) -> Univariate:
    first, is_zero = _shape_or_zero(alpha, "alpha", _LARGEST_BETA_SHAPE)
    second, is_one = _shape_or_zero(beta, "beta", _LARGEST_BETA_SHAPE)
    require(np.logical_not(is_zero & is_one), beta, "beta", "positive where `alpha` is 0")
    return point_where(is_zero | is_one, is_one * 1.0, standard(special_shapes.BETA, first, second))


def chi_squared(df: Values) -> Univariate:
    df, is_zero = _shape_or_zero(df, "df")
    return point_where(is_zero, 0.0, Affine(standard(special_shapes.GAMMA, df / 2), 0.0, 2.0))


def f(df1: Values, df2: Values) -> Univariate:
    df1, is_zero = _shape_or_zero(stand_in(df1, df1 == np.inf, _LARGEST_BETA_SHAPE), "df1", _LARGEST_BETA_SHAPE)
    df2 = _shape(stand_in(df2, df2 == np.inf, _LARGEST_BETA_SHAPE), "df2", _LARGEST_BETA_SHAPE)
    return point_where(is_zero, 0.0, standard(special_shapes.FISHER, df1 / 2, df2 / 2))


def cauchy(loc: Values = 0.0, scale: Values = 1.0) -> Univariate:
    return located(standard(shapes.CAUCHY), finite(loc, "loc"), scale)


def laplace(loc: Values = 0.0, scale: Values = 1.0) -> Univariate:
    return located(standard(shapes.LAPLACE), finite(loc, "loc"), scale)


def logistic(loc: Values = 0.0, scale: Values = 1.0) -> Univariate:
    return located(standard(shapes.LOGISTIC), finite(loc, "loc"), scale)


def gumbel(loc: Values = None, scale: Values = None, mean: Values = None, sd: Values = None) -> Univariate:
    if _by_moments(mean, sd, "`loc` and `scale`", [], (loc, scale)):
        loc, scale = moments.gumbel(finite(mean, "mean"), not_negative(sd, "sd"))
    return located(standard(shapes.GUMBEL), 0.0 if loc is None else finite(loc, "loc"), 1.0 if scale is None else scale)


def student_t(df: Values, loc: Values = 0.0, scale: Values = 1.0) -> Univariate:
    df = _shape(stand_in(df, df == np.inf, _LARGEST_SHAPE), "df")  # a normal, to the last float
    return located(standard(special_shapes.STUDENT, df), finite(loc, "loc"), scale)


def weibull(shape: Values = None, scale: Values = None, mean: Values = None, sd: Values = None) -> Univariate:
    if _by_moments(mean, sd, "`shape` and `scale`", [shape], (scale,)):
        *both, is_point = _positive_moments(mean, sd)
        return point_where(is_point, mean, weibull(*moments.weibull(*both)))
    return _lifetime(shapes.WEIBULL, shape, 1.0 if scale is None else scale)


def pareto(shape: Values, scale: Values = 1.0) -> Univariate:
    return _lifetime(shapes.PARETO, shape, scale)


def inverse_gaussian(mean: Values, shape: Values) -> Univariate:
    size, has_no_mean = off_zero(mean, "mean")
    width, is_sure = off_infinity(shape)
    width, has_no_shape = off_zero(width, "shape")
    is_point = has_no_mean | has_no_shape | is_sure
    ratio = stand_in(np.divide(width, size), is_point)
    require((ratio > 1e-290) & (ratio < 1e290), shape, "shape", "within a factor 1e290 of `mean`")
    return point_where(is_point, mean * is_sure, Affine(standard(special_shapes.INVERSE_GAUSSIAN, ratio), 0.0, size))


def von_mises(kappa: Values, mean: Values = 0.0, *, wraps: bool = True) -> Univariate:
    kappa, is_point = off_infinity(kappa)
    kappa = between(kappa, 0.0, _LARGEST_SHAPE, "kappa", f"between 0 and {_LARGEST_SHAPE:g}", ROUNDING)
    inside = (Angle if wraps else Affine)(standard(special_shapes.VON_MISES, kappa), finite(mean, "mean"), 1.0)
    return point_where(is_point, mean, inside)


def triangular(low: Values, mode: Values, high: Values) -> Univariate:
    high, width, is_point = _ends(low, high)
    form = standard(shapes.TRIANGULAR, _peak(low, mode, high, width))
    return point_where(is_point, low, Affine(form, low, width, (low, high)))


def pert(low: Values, mode: Values, high: Values, weight: Values = 4.0) -> Univariate:
    high, width, is_point = _ends(low, high)
    weight, is_sure = off_infinity(weight)
    weight = between(weight, 0.0, _LARGEST_BETA_SHAPE, "weight", f"between 0 and {_LARGEST_BETA_SHAPE:g}", ROUNDING)
    peak = _peak(low, mode, high, width)
    form = standard(special_shapes.BETA, 1 + weight * peak, 1 + weight * (1 - peak))
    return point_where(is_point | is_sure, mode, Affine(form, low, width, (low, high)))
