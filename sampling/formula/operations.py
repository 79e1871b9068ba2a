"""What each operation of the tree computes at points. NaN means undefined, and it propagates."""

from collections.abc import Callable

import numpy as np
from scipy import special as scipy_special

from sampling.numerics import special
from sampling.numerics.arrays import Values

# Beyond this, exp() of a log leaves float64's normal range.
LOG_RANGE = 708.4


def _comparison(test: np.ufunc) -> Callable[[Values, Values], Values]:
    def compare(left: Values, right: Values) -> Values:
        result = test(left, right) * 1.0
        undefined = np.isnan(left) | np.isnan(right)
        return np.where(undefined, np.nan, result) if undefined.any() else result

    return compare


def _truth(value: Values) -> Values:
    return np.abs(np.sign(value))


def _and(left: Values, right: Values) -> Values:
    # False wins over undefined, so that `x > 0 and log(x) < 1` guards its second half.
    return np.where((left == 0) | (right == 0), 0.0, _truth(left) * _truth(right))


def _or(left: Values, right: Values) -> Values:
    return 1 - _and(1 - _truth(left), 1 - _truth(right))


def _where(condition: Values, yes: Values, no: Values) -> Values:
    return np.where(condition == 0, no, np.where(np.isnan(condition), np.nan, yes))


def _times(weight: Values, value: Values) -> Values:
    return np.where((weight == 0) | (value == 0), 0.0, weight * value)


def _unit_sign(value: Values) -> Values:
    return np.sign(value) + (value == 0)


def _power_sign(sign: Values, exponent: Values) -> Values:
    return np.power(sign, exponent) + 0 * sign


def _beyond_range(plain: Values, first: Values, second: Values) -> Values:
    return (np.abs(np.maximum(first, second)) > LOG_RANGE) | ~np.isfinite(plain)


def _log_sum(plain: Values, first: Values, first_sign: Values, second: Values, second_sign: Values) -> Values:
    """log|a + b|: from the plain sum where that is in range, else from the logs and signs of a and b."""
    result = np.log(np.abs(plain))
    beyond = _beyond_range(plain, first, second)
    if not beyond.any():
        return result
    top = np.maximum(first, second)
    rest = np.log1p(first_sign * second_sign * np.exp(-np.abs(first - second)))
    return np.where(beyond, np.where(top == -np.inf, top, top + rest), result)


def _sum_sign(plain: Values, first: Values, first_sign: Values, second: Values, second_sign: Values) -> Values:
    larger = np.where(first >= second, first_sign, second_sign) + 0 * first_sign * second_sign
    return np.where(_beyond_range(plain, first, second), larger, _unit_sign(plain))


def _gamma_sign(value: Values) -> Values:
    return np.where(value > 0, 1.0, scipy_special.gammasgn(value))


# The names that a formula may call, with the number of arguments that each takes.
_OF_ONE_ARGUMENT = (
    "exp log log1p expm1 log2 log10 sqrt abs sign sin cos tan asin acos atan sinh cosh tanh erf erfc gamma lgamma "
    "floor ceil"
)
FUNCTIONS = dict.fromkeys(_OF_ONE_ARGUMENT.split(), 1) | {"atan2": 2, "pow": 2, "min": 2, "max": 2, "where": 3}

# Names that only the families' own density formulas may call.
FAMILY_FUNCTIONS = {"times": 2, "deviance": 2, "stirling": 1, "log_beta": 2, "log_cosh": 1, "scaled_bessel": 1}

OPERATIONS: dict[str, Callable[..., Values]] = {
    "negate": np.negative,
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "pow": np.power,
    "less": _comparison(np.less),
    "at_most": _comparison(np.less_equal),
    "equal": _comparison(np.equal),
    "and": _and,
    "or": _or,
    "not": lambda value: 1 - _truth(value),
    "where": _where,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erf": scipy_special.erf,
    "erfc": scipy_special.erfc,
    "gamma": scipy_special.gamma,
    "lgamma": scipy_special.gammaln,
    # The rest are made only by rewriting a tree.
    "square": np.square,
    "asinh": np.arcsinh,
    "times": _times,  # a product in which zero beats infinity
    "log_abs": lambda value: np.log(np.abs(value)),
    "unit_sign": _unit_sign,  # ±1, and 1 at zero
    "power_sign": _power_sign,
    "gamma_sign": _gamma_sign,
    "log_add": special.log_add,
    "log_sum": _log_sum,
    "sum_sign": _sum_sign,
    "log_cosh": special.log_cosh,
    "log_sinh": special.log_sinh,
    "log_expm1": special.log_expm1,
    "log_erfc": special.log_erfc,
    "digamma": scipy_special.digamma,
    "trigamma": special.trigamma,
    "deviance": special.deviance,
    "stirling": special.stirling,
    "log_beta": scipy_special.betaln,
    "scaled_bessel": scipy_special.i0e,
    "either": lambda plain, careful: np.where(np.isfinite(plain), plain, careful),  # two routes to one value
    # These matter only to bounds; see `intervals`.
    "watch": lambda value, _: value,
    "bounded_by": lambda value, _: value,
    "plus_or_minus": lambda value, _: value,
    "jump": lambda value: np.zeros_like(value),
}

COMPARISONS = frozenset({"less", "at_most", "equal"})
INDICATORS = COMPARISONS | {"and", "or", "not"}
STEPS = INDICATORS | {"floor", "ceil", "sign"}
