"""Arithmetic on constants that remembers what rounding took from a small term.

In float64, 1 - 1e-18 is 1, and (1 - 1e-18)^x or 1 - exp(-1e-18) would lose all that their author meant. So a constant
made from a large and a small term keeps a tail, the true value less the float, and so does a function's value next to
one of its limits. Constants made from those use the tail. Any other arithmetic is float64's own.
"""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction

from sampling.formula.functions.entry import Term
from sampling.formula.functions.routes import NEAR
from sampling.formula.operations import OPERATIONS

_EXACT = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv}
_POWERS = {"square": 2.0, "sqrt": 0.5}


def with_tail(
    operation: str, arguments: Sequence[Term], result: float, constant: Callable[[float], Term]
) -> tuple[float, float]:
    """The value and the tail of an operation on constants, whose plain result in float64 is `result`."""
    if not math.isfinite(result) or not all(math.isfinite(argument.value) for argument in arguments):
        return result, 0.0
    if operation in _EXACT:
        return _of_arithmetic(operation, *arguments, result=result)
    if operation == "pow" or operation in _POWERS:
        return _of_power(arguments[0], _POWERS.get(operation, arguments[-1].value), result)
    entry = OPERATIONS[operation]
    for limit, distance in entry.limits.items():
        if abs(result - limit) < NEAR * abs(limit) and (rest := distance(arguments[0])).is_constant:
            return _sum(limit, rest.value)
    if entry.slopes is None or not any(argument.tail for argument in arguments):
        return result, 0.0
    slopes = entry.slopes_at(*[constant(argument.value) for argument in arguments], constant(result))
    changes = [
        argument.tail * getattr(slope, "value", slope) for argument, slope in zip(arguments, slopes, strict=True)
    ]
    return _sum(result, sum(filter(math.isfinite, changes)))


def _sum(large: float, small: float) -> tuple[float, float]:
    value = large + small
    return value, small - (value - large)


def _of_arithmetic(operation: str, first: Term, second: Term, *, result: float) -> tuple[float, float]:
    smaller, larger = sorted([abs(first.value), abs(second.value)])
    is_lopsided = operation in ("add", "subtract") and 0 < smaller < NEAR * larger
    if not (is_lopsided or first.tail or second.tail):
        return result, 0.0
    exact = _EXACT[operation](*[Fraction(part.value) + Fraction(part.tail) for part in (first, second)])
    return _sum(result, float(exact - Fraction(result)))


def _of_power(base: Term, exponent: float, result: float) -> tuple[float, float]:
    if base.value <= 0:
        return result, 0.0
    correction = exponent * base.tail / base.value
    log = exponent * math.log(base.value) + correction
    if abs(log) < NEAR:
        return _sum(1.0, math.expm1(log))
    try:
        return result * math.exp(correction), 0.0
    except OverflowError:
        return math.inf, 0.0
