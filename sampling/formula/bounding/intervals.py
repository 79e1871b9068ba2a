"""Interval rules: bounds on each operation's result, given bounds on its arguments.

Rounding is monotone, so the bounds hold every value that float64 evaluation gives in the cell. NaN never appears in a
bound: a cell that may leave a function's domain is flagged instead.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from sampling.formula.operations import LOG_RANGE, OPERATIONS
from sampling.numerics.arrays import Values

DOUBTFUL = 1  # the formula may be undefined somewhere in the cell
ROUGH = 2  # the cell may hold a jump, a kink or a feature that sampling would miss
# A term this far below another, in logs, cannot change their sum in float64.
_DROWNED = 40.0
# A term whose bound exceeds its largest sample by more than this, in logs, could hide a peak.
_HIDDEN = 1.5
_GAMMA_MINIMUM = 1.4616321449683623


class Interval(NamedTuple):
    low: Values
    high: Values
    flags: Values = 0


Rule = Callable[..., Interval]


def _sound(low: Values, high: Values, flags: Values) -> Interval:
    """An interval in which an end that came out as inf - inf is left open."""
    return Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf), flags)


def _negate(a: Interval) -> Interval:
    return Interval(-a.high, -a.low, a.flags)


def _add(a: Interval, b: Interval) -> Interval:
    return _sound(a.low + b.low, a.high + b.high, a.flags | b.flags)


def _subtract(a: Interval, b: Interval) -> Interval:
    return _sound(a.low - b.high, a.high - b.low, a.flags | b.flags)


def _corners(function: Callable[[Values, Values], Values], a: Interval, b: Interval) -> Interval:
    """Bounds for a function that is monotone in each argument. Corners such as 0·inf are passed over."""
    values = [function(x, y) for x in _ends(a) for y in _ends(b)]
    low = high = values[0]
    for value in values[1:]:
        low, high = np.fmin(low, value), np.fmax(high, value)
    return _sound(low, high, a.flags | b.flags)


def _ends(a: Interval) -> tuple[Values, ...]:
    return (a.low,) if a.low is a.high else (a.low, a.high)


def _multiply(a: Interval, b: Interval) -> Interval:
    scaled = a.low is a.high or b.low is b.high
    return _corners(np.multiply if scaled else OPERATIONS["times"], a, b)


def _open_where(condition: Values, a: Interval) -> Interval:
    if not np.any(condition):
        return a
    return Interval(np.where(condition, -np.inf, a.low), np.where(condition, np.inf, a.high), a.flags)


def _divide(a: Interval, b: Interval) -> Interval:
    if b.low is b.high:
        return _corners(np.divide, a, b)
    # A divisor that ends at zero approaches it from its own side.
    signed = Interval(b.low + 0.0, -(0.0 - b.high), b.flags)
    return _open_where((b.low < 0) & (b.high > 0), _corners(np.divide, a, signed))


def _size(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0.0), np.maximum(-a.low, a.high), a.flags)


def _rough(a: Interval, condition: Values) -> Interval:
    return Interval(a.low, a.high, a.flags | condition * ROUGH)


def _inside(a: Interval, low: float, high: float = math.inf) -> Interval:
    outside = (a.low < low) | (a.high > high)
    if not outside.any():
        return a
    return Interval(np.clip(a.low, low, high), np.clip(a.high, low, high), a.flags | outside * DOUBTFUL)


def _rising(name: str, *domain: float) -> Rule:
    function = OPERATIONS[name]

    def rule(a: Interval) -> Interval:
        a = _inside(a, *domain) if domain else a
        return Interval(function(a.low), function(a.high), a.flags)

    return rule


def _falling(name: str, *domain: float) -> Rule:
    rising = _rising(name, *domain)

    def rule(a: Interval) -> Interval:
        high, low, flags = rising(a)
        return Interval(low, high, flags)

    return rule


def _even(name: str) -> Rule:
    rising = _rising(name)
    return lambda a: rising(_size(a))


def _sigmoid(rule: Rule, reach: float) -> Rule:
    """Two steps can cancel and hide a narrow box, so a wide cell across a step is rough."""
    return lambda a: _rough(rule(a), (a.high - a.low > 6) & (a.low < reach) & (a.high > -reach))


def _stepping(name: str) -> Rule:
    rising = _rising(name)

    def rule(a: Interval) -> Interval:
        result = rising(a)
        return _rough(result, result.low != result.high)

    return rule


def _exp(a: Interval) -> Interval:
    vanishes = a.high < -2 * _DROWNED
    return Interval(np.exp(a.low), np.exp(a.high), a.flags & ~(vanishes * ROUGH))


def _pow(a: Interval, b: Interval) -> Interval:
    if np.ndim(b.low) == 0 and b.low == b.high:
        if b.low % 1:
            return _corners(np.power, _inside(a, 0.0), b)
        if b.low % 2 == 0:
            return _corners(np.power, _size(a), b)
        return _open_where((b.low < 0) & (a.low <= 0) & (a.high >= 0), _corners(np.power, a, b))
    size = _corners(np.power, _size(a), b)
    negative = a.low < 0
    doubtful = negative & ((b.low != b.high) | (b.low % 1 != 0))
    return Interval(np.where(negative, -size.high, size.low), size.high, size.flags | doubtful * DOUBTFUL)


def _crosses(a: Interval, phase: float, period: float) -> Values:
    """Whether the interval may hold phase + k·period."""
    slack = 1e-15 * np.maximum(np.abs(a.low), np.abs(a.high))
    return ~(np.floor((a.high + slack - phase) / period) < np.ceil((a.low - slack - phase) / period))


def _wave(function: np.ufunc, crest: float) -> Rule:
    def rule(a: Interval) -> Interval:
        first, last = function(a.low), function(a.high)
        low = np.where(_crosses(a, crest + math.pi, 2 * math.pi), -1.0, np.minimum(first, last))
        high = np.where(_crosses(a, crest, 2 * math.pi), 1.0, np.maximum(first, last))
        return _rough(Interval(low, high, a.flags), ~(a.high - a.low < 3))

    return rule


def _tan(a: Interval) -> Interval:
    return _open_where(_crosses(a, math.pi / 2, math.pi), Interval(np.tan(a.low), np.tan(a.high), a.flags))


def _atan2(y: Interval, x: Interval) -> Interval:
    low, high, flags = _corners(np.arctan2, y, x)
    cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    return _rough(Interval(np.where(cut, -math.pi, low), np.where(cut, math.pi, high), flags), cut)


def _valley(function: Callable[[Values], Values], a: Interval, bottom: Values) -> Interval:
    """Bounds for a function that falls until `bottom` and rises after it."""
    lowest = function(np.clip(bottom, a.low, a.high))
    return _sound(lowest, np.maximum(function(a.low), function(a.high)), a.flags)


def _spans_gamma_pole(a: Interval) -> Values:
    return (a.low < 0) & (np.ceil(a.low) <= a.high)


def _lgamma(a: Interval) -> Interval:
    low, high, flags = _valley(special.gammaln, a, _GAMMA_MINIMUM)
    negative = a.low < 0
    if negative.any():
        # Reflection: |gamma(x)| = π / (|sin(πx)| gamma(1 - x)).
        sine = _size(RULES["sin"](Interval(math.pi * a.low, math.pi * a.high)))
        mirror = _valley(special.gammaln, Interval(1 - np.minimum(a.high, 0), 1 - a.low), _GAMMA_MINIMUM)
        floor = math.log(math.pi) - np.log(sine.high + 1e-15 * np.abs(a.low)) - mirror.high - 1e-12
        low = np.where(negative, np.where(a.high > 0, np.minimum(floor, -0.13), floor), low)
        high = np.where(_spans_gamma_pole(a), np.inf, high)
    return _sound(low, high, flags)


def _gamma_sign(a: Interval) -> Interval:
    sign, unknown = OPERATIONS["gamma_sign"](a.high), _spans_gamma_pole(a) | (a.high == 0)
    return Interval(np.where(unknown, -1.0, sign), np.where(unknown, 1.0, sign), a.flags)


def _gamma(a: Interval) -> Interval:
    size = _lgamma(a)
    return _multiply(_gamma_sign(a), Interval(np.exp(size.low) * (1 - 1e-12), np.exp(size.high) * (1 + 1e-12)))


def _verdict(surely: Values, possibly: Values, flags: Values) -> Interval:
    """A truth value. Once it is decided, roughness in its arguments cannot show."""
    return Interval(surely * 1.0, possibly * 1.0, flags & DOUBTFUL | (possibly & ~surely) * ROUGH)


def _truth(a: Interval) -> tuple[Values, Values]:
    return (a.low > 0) | (a.high < 0), (a.low != 0) | (a.high != 0)


def _not(a: Interval) -> Interval:
    surely, possibly = _truth(a)
    return _verdict(~possibly, ~surely, a.flags)


def _and(a: Interval, b: Interval) -> Interval:
    (first_surely, first_possibly), (second_surely, second_possibly) = _truth(a), _truth(b)
    refuted = (~first_possibly & (a.flags & DOUBTFUL == 0)) | (~second_possibly & (b.flags & DOUBTFUL == 0))
    return _verdict(first_surely & second_surely, first_possibly & second_possibly, (a.flags | b.flags) * ~refuted)


def _equal(a: Interval, b: Interval) -> Interval:
    surely = (a.low == b.high) & (a.high == b.low)
    return _verdict(surely, (a.low <= b.high) & (b.low <= a.high), a.flags | b.flags)


def _where(condition: Interval, yes: Interval, no: Interval) -> Interval:
    surely, possibly = _truth(condition)
    low = np.minimum(np.where(possibly, yes.low, np.inf), np.where(surely, np.inf, no.low))
    high = np.maximum(np.where(possibly, yes.high, -np.inf), np.where(surely, -np.inf, no.high))
    return Interval(
        low, high, _verdict(surely, possibly, condition.flags).flags | yes.flags * possibly | no.flags * ~surely
    )


def _visible_flags(a: Interval, b: Interval, margin: float) -> Values:
    """The flags of two terms, less the roughness of one that lies `margin` below the other."""
    return a.flags & ~((a.high <= b.low - margin) * ROUGH) | b.flags & ~((b.high <= a.low - margin) * ROUGH)


def _max(a: Interval, b: Interval) -> Interval:
    result = Interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high), _visible_flags(a, b, 0.0))
    return _rough(result, (a.high > b.low) & (b.high > a.low))


def _log_add(a: Interval, b: Interval) -> Interval:
    return Interval(np.logaddexp(a.low, b.low), np.logaddexp(a.high, b.high), _visible_flags(a, b, _DROWNED))


def _in_range(plain: Interval, a: Interval, b: Interval) -> Values:
    """Where every point takes the plain route of `log_sum`, or differs from it only by underflow."""
    floor, top = np.maximum(a.low, b.low), np.maximum(a.high, b.high)
    clear = (floor > -LOG_RANGE) | (plain.low > 1e-290) | (plain.high < -1e-290)
    return (top < LOG_RANGE) & clear & np.isfinite(plain.high - plain.low)


def _log_sum(plain: Interval, a: Interval, a_sign: Interval, b: Interval, b_sign: Interval) -> Interval:
    flags = _visible_flags(a, b, _DROWNED) | (a_sign.flags | b_sign.flags) & DOUBTFUL
    low, high, _ = RULES["log_abs"](plain)
    usable = _in_range(plain, a, b)
    if usable.all():
        return Interval(low, high, flags)
    agree = _multiply(a_sign, b_sign)
    apart = np.fmax(np.fmax(_log_difference(a.low, b.high), _log_difference(b.low, a.high)), -np.inf)
    widest = np.fmax(np.fmax(_log_difference(a.high, b.low), _log_difference(b.high, a.low)), -np.inf)
    logs_low = np.where(agree.low > 0, np.logaddexp(a.low, b.low), apart)
    logs_high = np.where((agree.high < 0) & (np.maximum(a.high, b.high) < np.inf), widest, np.logaddexp(a.high, b.high))
    return Interval(np.where(usable, low, logs_low), np.where(usable, high, logs_high), flags)


def _log_difference(larger: Values, smaller: Values) -> Values:
    return larger + np.log1p(-np.exp(smaller - larger))


def _sum_sign(plain: Interval, a: Interval, a_sign: Interval, b: Interval, b_sign: Interval) -> Interval:
    usable = _in_range(plain, a, b)
    low, high, _ = _where(_verdict(a.low >= b.high, a.high >= b.low, 0), a_sign, b_sign)
    direct = RULES["unit_sign"](plain)
    flags = (a_sign.flags | b_sign.flags) & DOUBTFUL
    return Interval(np.where(usable, direct.low, low), np.where(usable, direct.high, high), flags)


def _power_sign(sign: Interval, exponent: Interval) -> Interval:
    negative = sign.low < 0
    fixed = (exponent.low == exponent.high) & (exponent.low % 1 == 0)
    never_odd = (exponent.low == exponent.high) & (exponent.low % 2 != 1)
    flags = (sign.flags | exponent.flags) & DOUBTFUL | (negative & ~fixed) * DOUBTFUL
    return Interval(np.where(negative & ~never_odd, -1.0, 1.0), np.float64(1), flags)


def _either(plain: Interval, careful: Interval) -> Interval:
    trusted = np.isfinite(plain.high - plain.low)
    if trusted.all():
        return plain
    # An end that overflowed says nothing; one that did not still holds.
    low = np.fmax(np.where(plain.low < np.inf, plain.low, -np.inf), careful.low * (1 - 1e-12 * np.sign(careful.low)))
    high = np.fmin(
        np.where(plain.high > -np.inf, plain.high, np.inf), careful.high * (1 + 1e-12 * np.sign(careful.high))
    )
    trusted |= low > high
    return Interval(np.where(trusted, plain.low, low), np.where(trusted, plain.high, high), plain.flags)


def _bounded_by(value: Interval, other: Interval) -> Interval:
    """`other` is a second enclosure of the same value; keep what both allow."""
    usable = (other.flags & DOUBTFUL == 0) & (other.low <= value.high) & (other.high >= value.low)
    low = np.where(usable, np.maximum(value.low, other.low), value.low)
    return Interval(low, np.where(usable, np.minimum(value.high, other.high), value.high), value.flags)


def _plus_or_minus(value: Interval, margin: Interval) -> Interval:
    reach = _size(margin).high
    return _sound(value.low - reach, value.high + reach, value.flags | margin.flags)


RULES: dict[str, Rule] = {
    "negate": _negate,
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "times": lambda a, b: _corners(OPERATIONS["times"], a, b),
    "divide": _divide,
    "pow": _pow,
    "less": lambda a, b: _verdict(a.high < b.low, a.low < b.high, a.flags | b.flags),
    "at_most": lambda a, b: _verdict(a.high <= b.low, a.low <= b.high, a.flags | b.flags),
    "equal": _equal,
    "not": _not,
    "and": _and,
    "or": lambda a, b: _not(_and(_not(a), _not(b))),
    "where": _where,
    "max": _max,
    "min": lambda a, b: _negate(_max(_negate(a), _negate(b))),
    "abs": lambda a: _rough(_size(a), (a.low < 0) & (a.high > 0)),
    "exp": _exp,
    "sin": _wave(np.sin, math.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": _tan,
    "asin": _rising("asin", -1.0, 1.0),
    "acos": _falling("acos", -1.0, 1.0),
    "atan2": _atan2,
    "log1p": _rising("log1p", -1.0),
    "tanh": _sigmoid(_rising("tanh"), 20),
    "erf": _sigmoid(_rising("erf"), 7),
    "erfc": _sigmoid(_falling("erfc"), 7),
    "log_erfc": _sigmoid(_falling("log_erfc"), 7),
    "atan": _sigmoid(_rising("atan"), 3),
    "gamma": _gamma,
    "lgamma": _lgamma,
    "gamma_sign": _gamma_sign,
    "digamma": lambda a: _open_where(a.low <= 0, _rising("digamma")(a)),
    "trigamma": lambda a: _open_where(a.low <= 0, _falling("trigamma")(a)),
    "power_sign": _power_sign,
    "log_add": _log_add,
    "log_sum": _log_sum,
    "sum_sign": _sum_sign,
    "log_expm1": lambda a: _valley(OPERATIONS["log_expm1"], a, 0.0),
    "deviance": lambda count, a: _valley(lambda mean: OPERATIONS["deviance"](count.low, mean), a, count.low),
    "either": _either,
    "watch": lambda term, sampled: _rough(term, term.high > sampled.high + _HIDDEN),
    "bounded_by": _bounded_by,
    "plus_or_minus": _plus_or_minus,
    "jump": lambda a: _open_where(a.low != a.high, Interval(np.float64(0), np.float64(0))),
    **{name: _rising(name) for name in ("expm1", "sinh", "asinh", "unit_sign")},
    **{name: _rising(name, 0.0) for name in ("log", "log2", "log10", "sqrt")},
    **{name: _even(name) for name in ("square", "cosh", "log_abs", "log_cosh", "log_sinh")},
    **{name: _stepping(name) for name in ("floor", "ceil", "sign")},
}
