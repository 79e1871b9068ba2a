"""Arithmetic and powers. Their log forms depend on what they combine, so those are in `rewriting/logarithm`."""

import numpy as np

from sampling.formula.functions.entry import POSITIVE, Entries, Operation, Term, call
from sampling.formula.intervals import (
    DOUBTFUL,
    Interval,
    added,
    corners,
    even,
    inside,
    negated,
    open_where,
    rising,
    rough_where,
    size_of,
    subtracted,
)
from sampling.numerics.arrays import Values


def _times(weight: Values, value: Values) -> Values:
    """Zero times anything is zero. Only a NaN can hide such a product, and adding 0 turns -0 into 0."""
    product = weight * value + 0.0
    return np.where((weight == 0) | (value == 0), 0.0, product) if np.isnan(product).any() else product


def product_bounds(a: Interval, b: Interval) -> Interval:
    return corners(np.multiply if a.is_point or b.is_point else _times, a, b)


def _quotient_bounds(a: Interval, b: Interval) -> Interval:
    if b.is_point:
        return corners(np.divide, a, b)
    # A divisor that ends at zero approaches it from its own side.
    signed = Interval(b.low + 0.0, -(0.0 - b.high), b.flags)
    return open_where((b.low < 0) & (b.high > 0), corners(np.divide, a, signed))


def _power_bounds(base: Interval, exponent: Interval) -> Interval:
    if np.ndim(exponent.low) == 0 and exponent.low == exponent.high:
        return _fixed_power_bounds(base, exponent)
    size = corners(np.power, size_of(base), exponent)
    is_negative = base.low < 0
    is_whole = (exponent.low == exponent.high) & (exponent.low % 1 == 0)
    flags = size.flags | (is_negative & ~is_whole) * DOUBTFUL
    return Interval(np.where(is_negative, -size.high, size.low), size.high, flags)


def _fixed_power_bounds(base: Interval, exponent: Interval) -> Interval:
    if exponent.low % 1:
        return corners(np.power, inside(base, 0.0), exponent)
    if exponent.low % 2 == 0:
        return corners(np.power, size_of(base), exponent)
    holds_pole = (exponent.low < 0) & (base.low <= 0) & (base.high >= 0)
    return open_where(holds_pole, corners(np.power, base, exponent))


def _power_slopes(base: Term, exponent: Term, f: Term) -> tuple[Term, Term]:
    return exponent * call("pow", base, exponent - 1), call("times", f, call("log", base))


FUNCTIONS: Entries = {
    "pow": Operation(np.power, _power_bounds, _power_slopes, arity=2),
    "sqrt": Operation(np.sqrt, rising(np.sqrt), lambda a, f: 0.5 / f, domain=(POSITIVE,), is_inexact=True),
    "cbrt": Operation(
        np.cbrt,
        rising(np.cbrt),
        lambda a, f: 1 / (call("square", f) * 3),
        log=lambda a: a.log / 3,
        sign=lambda a: a.sign,
        is_inexact=True,
    ),
    "abs": Operation(
        np.abs, lambda a: rough_where((a.low < 0) & (a.high > 0), size_of(a)), lambda a, f: call("sign", a)
    ),
}

HELPERS: Entries = {
    "negate": Operation(np.negative, negated, lambda a, f: -1),
    "add": Operation(np.add, added, lambda a, b, f: (1, 1), arity=2),
    "subtract": Operation(np.subtract, subtracted, lambda a, b, f: (1, -1), arity=2),
    "multiply": Operation(np.multiply, product_bounds, lambda a, b, f: (b, a), arity=2),
    "divide": Operation(np.divide, _quotient_bounds, lambda a, b, f: (1 / b, -(f / b)), arity=2),
    "square": Operation(np.square, even(rising(np.square)), lambda a, f: a * 2),
    # A product in which zero beats infinity.
    "times": Operation(_times, lambda a, b: corners(_times, a, b), lambda a, b, f: (b, a), arity=2),
}
