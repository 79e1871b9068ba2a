"""The circular functions and their inverses."""

import math

import numpy as np

from sampling.formula.functions.entry import SIGNED_UNIT, Definition, Entries, Operation, Term, call
from sampling.formula.intervals import (
    Interval,
    corners,
    crosses,
    falling,
    open_where,
    rising,
    rough_where,
    sigmoid,
    wave,
)

RIGHT_ANGLE = math.pi / 2
# Four fifths of atan's rise lie within this.
_ATAN_REACH = 3.0


def _tan_bounds(a: Interval) -> Interval:
    return open_where(crosses(a, RIGHT_ANGLE, math.pi), Interval(np.tan(a.low), np.tan(a.high), a.flags))


def _atan2_bounds(y: Interval, x: Interval) -> Interval:
    low, high, flags = corners(np.arctan2, y, x)
    is_cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    return rough_where(is_cut, Interval(np.where(is_cut, -math.pi, low), np.where(is_cut, math.pi, high), flags))


def _atan2_slopes(y: Term, x: Term, _: Term) -> tuple[Term, Term]:
    radius_squared = call("square", y) + call("square", x)
    return x / radius_squared, -y / radius_squared


def _asin_slope(a: Term, _: Term) -> Term:
    return 1 / call("sqrt", 1 - call("square", a))


FUNCTIONS: Entries = {
    "sin": Operation(np.sin, wave(np.sin, RIGHT_ANGLE), lambda a, f: call("cos", a), slope_at_zero=1, is_inexact=True),
    "cos": Operation(
        np.cos,
        wave(np.cos, 0.0),
        lambda a, f: -call("sin", a),
        limits={
            1: lambda a: call("square", call("sin", a / 2)) * -2,
            -1: lambda a: call("square", call("cos", a / 2)) * 2,
        },
        is_inexact=True,
    ),
    "tan": Operation(np.tan, _tan_bounds, lambda a, f: call("square", f) + 1, slope_at_zero=1, is_inexact=True),
    "sec": Definition(1, lambda a: 1 / call("cos", a)),
    "csc": Definition(1, lambda a: 1 / call("sin", a)),
    "cot": Definition(1, lambda a: call("cos", a) / call("sin", a)),
    "asin": Operation(
        np.arcsin, rising(np.arcsin), _asin_slope, domain=(SIGNED_UNIT,), slope_at_zero=1, is_inexact=True
    ),
    "acos": Operation(
        np.arccos,
        falling(np.arccos),
        lambda a, f: -_asin_slope(a, f),
        domain=(SIGNED_UNIT,),
        limits={RIGHT_ANGLE: lambda a: -call("asin", a)},
        from_ends={1: lambda d: call("asin", call("sqrt", -d / 2)) * 2},
        is_inexact=True,
    ),
    "atan": Operation(
        np.arctan,
        sigmoid(rising(np.arctan), _ATAN_REACH),
        lambda a, f: 1 / (call("square", a) + 1),
        limits={RIGHT_ANGLE: lambda a: -call("acot", a), -RIGHT_ANGLE: lambda a: call("acot", -a)},
        slope_at_zero=1,
        is_inexact=True,
    ),
    "atan2": Operation(np.arctan2, _atan2_bounds, _atan2_slopes, arity=2),
}

HELPERS: Entries = {
    # π/2 - atan(a)
    "acot": Operation(
        lambda a: np.arctan2(1.0, a),
        sigmoid(falling(lambda a: np.arctan2(1.0, a)), _ATAN_REACH),
        lambda a, f: -1 / (call("square", a) + 1),
        limits={math.pi: lambda a: -call("acot", -a)},
        is_inexact=True,
    ),
}
