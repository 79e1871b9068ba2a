"""Operations on numbers that are held as a sign and the log of a size. `rewriting/logarithm` makes them."""

import numpy as np

from sampling.formula.functions.arithmetic import product_bounds
from sampling.formula.functions.entry import Entries, Operation, Term, call
from sampling.formula.functions.steps import verdict, where_bounds
from sampling.formula.intervals import DOUBTFUL, DROWNED, Interval, chosen, even, rising, visible_flags
from sampling.numerics.arrays import Values
from sampling.numerics.special import log_add

# Beyond this, exp() of a log leaves float64's normal range.
LOG_RANGE = 708.4
# A sum of at least this size, and with a log within this, is well clear of underflow.
_CLEAR_SIZE, _CLEAR_LOG = 1e-290, 650.0


def _log_abs(a: Values) -> Values:
    return np.log(np.abs(a))


def _unit_sign(a: Values) -> Values:
    return np.sign(a) + (a == 0)


def power_sign(sign: Values, exponent: Values) -> Values:
    return np.power(sign, exponent) + 0 * sign


def power_sign_bounds(sign: Interval, exponent: Interval) -> Interval:
    is_negative, is_fixed = sign.low < 0, exponent.low == exponent.high
    is_whole = is_fixed & (exponent.low % 1 == 0)
    is_never_odd = is_fixed & (exponent.low % 2 != 1)
    flags = (sign.flags | exponent.flags) & DOUBTFUL | (is_negative & ~is_whole) * DOUBTFUL
    return Interval(np.where(is_negative & ~is_never_odd, -1.0, 1.0), np.float64(1), flags)


def _log_add_bounds(a: Interval, b: Interval) -> Interval:
    return Interval(np.logaddexp(a.low, b.low), np.logaddexp(a.high, b.high), visible_flags(a, b, DROWNED))


def _log_add_slopes(a: Term, b: Term, _: Term) -> tuple[Term, Term]:
    return 1 / (call("exp", b - a) + 1), 1 / (call("exp", a - b) + 1)


def _beyond_range(plain: Values, first: Values, second: Values) -> Values:
    return (np.abs(np.maximum(first, second)) > LOG_RANGE) | ~np.isfinite(plain)


def _log_sum(plain: Values, first: Values, first_sign: Values, second: Values, second_sign: Values) -> Values:
    """log|a + b|: from the plain sum where that is in range, else from the logs and signs of a and b."""
    result = _log_abs(plain)
    beyond = _beyond_range(plain, first, second)
    if not beyond.any():
        return result
    top = np.maximum(first, second)
    rest = np.log1p(first_sign * second_sign * np.exp(-np.abs(first - second)))
    return np.where(beyond, np.where(top == -np.inf, top, top + rest), result)


def _sum_sign(plain: Values, first: Values, first_sign: Values, second: Values, second_sign: Values) -> Values:
    larger = np.where(first >= second, first_sign, second_sign) + 0 * first_sign * second_sign
    return np.where(_beyond_range(plain, first, second), larger, _unit_sign(plain))


def _in_range(plain: Interval, a: Interval, b: Interval) -> Values:
    """Where every point takes the plain route of `log_sum`, or differs from it only by underflow."""
    floor, top = np.maximum(a.low, b.low), np.maximum(a.high, b.high)
    is_clear = (floor > -LOG_RANGE) | (plain.low > _CLEAR_SIZE) | (plain.high < -_CLEAR_SIZE)
    return (top < LOG_RANGE) & is_clear & np.isfinite(plain.high - plain.low)


_log_abs_bounds, _unit_sign_bounds = even(rising(_log_abs)), rising(_unit_sign)


def _log_difference(larger: Values, smaller: Values) -> Values:
    return larger + np.log1p(-np.exp(smaller - larger))


def _log_sum_bounds(plain: Interval, a: Interval, a_sign: Interval, b: Interval, b_sign: Interval) -> Interval:
    flags = visible_flags(a, b, DROWNED) | (a_sign.flags | b_sign.flags) & DOUBTFUL
    direct = _log_abs_bounds(plain)._replace(flags=flags)
    is_direct = _in_range(plain, a, b)
    if is_direct.all():
        return direct
    agreement = product_bounds(a_sign, b_sign)
    least_apart = np.fmax(np.fmax(_log_difference(a.low, b.high), _log_difference(b.low, a.high)), -np.inf)
    most_apart = np.fmax(np.fmax(_log_difference(a.high, b.low), _log_difference(b.high, a.low)), -np.inf)
    is_difference = (agreement.high < 0) & (np.maximum(a.high, b.high) < np.inf)
    low = np.where(agreement.low > 0, np.logaddexp(a.low, b.low), least_apart)
    high = np.where(is_difference, most_apart, np.logaddexp(a.high, b.high))
    return chosen(is_direct, direct, Interval(low, high))


def _sum_sign_bounds(plain: Interval, a: Interval, a_sign: Interval, b: Interval, b_sign: Interval) -> Interval:
    of_larger = where_bounds(verdict(a.low >= b.high, a.high >= b.low, 0), a_sign, b_sign)
    bounds = chosen(_in_range(plain, a, b), _unit_sign_bounds(plain), of_larger)
    return bounds._replace(flags=(a_sign.flags | b_sign.flags) & DOUBTFUL)


def _log_sum_slopes(plain: Term, a: Term, a_sign: Term, b: Term, b_sign: Term, f: Term) -> tuple[Term, ...]:
    """The plain sum gives the slope even where one term is zero; the logs give it where the sum overflows."""
    in_range = call("less", call("abs", f), _CLEAR_LOG)
    sign = call("sum_sign", plain, a, a_sign, b, b_sign)
    by_a = call("where", in_range, 0, a_sign * sign * call("exp", a - f))
    by_b = call("where", in_range, 0, b_sign * sign * call("exp", b - f))
    return call("where", in_range, 1 / plain, 0), by_a, 0, by_b, 0


FUNCTIONS: Entries = {}

HELPERS: Entries = {
    "log_abs": Operation(_log_abs, _log_abs_bounds, lambda a, f: 1 / a),
    # ±1, and 1 at zero.
    "unit_sign": Operation(_unit_sign, _unit_sign_bounds, None),
    "power_sign": Operation(power_sign, power_sign_bounds, None, arity=2),
    "log_add": Operation(log_add, _log_add_bounds, _log_add_slopes, arity=2, is_branch=True),
    "log_sum": Operation(_log_sum, _log_sum_bounds, _log_sum_slopes, arity=5, is_branch=True),
    "sum_sign": Operation(_sum_sign, _sum_sign_bounds, None, arity=5),
}
