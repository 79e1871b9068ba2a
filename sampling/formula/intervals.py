"""Interval arithmetic (Moore, 1966): bounds on a function's result, given bounds on its arguments.

This module holds the shapes that many functions share, such as rising, even and wave. Each function names its own in
`functions/`. Rounding is monotone, so the bounds hold every value that float64 evaluation gives in the cell. NaN never
appears in a bound: a cell that may leave a function's domain is flagged instead.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampling.numerics.arrays import Values

DOUBTFUL = 1  # the formula may be undefined somewhere in the cell
ROUGH = 2  # the cell may hold a jump, a kink or a feature that sampling would miss
# A term this far below another, in logs, cannot change their sum in float64.
DROWNED = 40.0
# Three samples follow a wave of period 2π on a cell no wider than this, and a smooth step on one twice as wide.
WIDEST_WAVE = 3.0
# The relative rounding in a phase.
_PHASE_ROUNDING = 1e-15


class Interval(NamedTuple):
    low: Values
    high: Values
    flags: Values = 0

    @property
    def is_point(self) -> bool:
        """Whether it stands for one known value in every cell."""
        return self.low is self.high


Rule = Callable[..., Interval]
Function = Callable[..., Values]


def sound(low: Values, high: Values, flags: Values) -> Interval:
    """An interval in which an end that came out as inf - inf is left open."""
    return Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf), flags)


def negated(a: Interval) -> Interval:
    return Interval(-a.high, -a.low, a.flags)


def added(a: Interval, b: Interval) -> Interval:
    return sound(a.low + b.low, a.high + b.high, a.flags | b.flags)


def subtracted(a: Interval, b: Interval) -> Interval:
    return sound(a.low - b.high, a.high - b.low, a.flags | b.flags)


def size_of(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0.0), np.maximum(-a.low, a.high), a.flags)


def corners(function: Function, a: Interval, b: Interval) -> Interval:
    """Bounds for a function that is monotone in each argument. Corners such as 0·inf are passed over."""
    values = [function(x, y) for x in _ends(a) for y in _ends(b)]
    low = high = values[0]
    for value in values[1:]:
        low, high = np.fmin(low, value), np.fmax(high, value)
    return sound(low, high, a.flags | b.flags)


def _ends(a: Interval) -> tuple[Values, ...]:
    return (a.low,) if a.low is a.high else (a.low, a.high)


def chosen(condition: Values, yes: Interval, no: Interval) -> Interval:
    """Cell by cell, one of two enclosures of the same value."""
    return Interval(np.where(condition, yes.low, no.low), np.where(condition, yes.high, no.high), yes.flags | no.flags)


def open_where(condition: Values, a: Interval) -> Interval:
    if not np.any(condition):
        return a
    return Interval(np.where(condition, -np.inf, a.low), np.where(condition, np.inf, a.high), a.flags)


def rough_where(condition: Values, a: Interval) -> Interval:
    return Interval(a.low, a.high, a.flags | condition * ROUGH)


def inside(a: Interval, low: float, high: float = math.inf) -> Interval:
    """The part of `a` within a function's domain, flagged where that is not all of it."""
    outside = (a.low < low) | (a.high > high)
    if not outside.any():
        return a
    return Interval(np.clip(a.low, low, high), np.clip(a.high, low, high), a.flags | outside * DOUBTFUL)


def visible_flags(a: Interval, b: Interval, margin: float) -> Values:
    """The flags of two terms, less the roughness of one that lies `margin` below the other."""
    first_is_hidden, second_is_hidden = a.high <= b.low - margin, b.high <= a.low - margin
    return a.flags & ~(first_is_hidden * ROUGH) | b.flags & ~(second_is_hidden * ROUGH)


def widened(a: Interval, share: float) -> Interval:
    """With room for a relative error, where bounds come by another route than values do."""
    return Interval(a.low * (1 - share * np.sign(a.low)), a.high * (1 + share * np.sign(a.high)), a.flags)


def rising(function: Function) -> Rule:
    return lambda a: Interval(function(a.low), function(a.high), a.flags)


def falling(function: Function) -> Rule:
    return lambda a: Interval(function(a.high), function(a.low), a.flags)


def even(rule: Rule) -> Rule:
    """For a function of |a|, from its rule for positive arguments."""
    return lambda a: rule(size_of(a))


def valley(function: Function, bottom: float) -> Rule:
    """For a function that falls until `bottom` and rises after it."""

    def rule(a: Interval) -> Interval:
        lowest = function(np.clip(bottom, a.low, a.high))
        return sound(lowest, np.maximum(function(a.low), function(a.high)), a.flags)

    return rule


def sigmoid(rule: Rule, reach: float) -> Rule:
    """For a smooth step within ±reach. Two can cancel and hide a narrow box, so a wide cell across one is rough."""

    def flagged(a: Interval) -> Interval:
        is_wide = a.high - a.low > 2 * WIDEST_WAVE
        return rough_where(is_wide & (a.low < reach) & (a.high > -reach), rule(a))

    return flagged


def staircase(function: Function) -> Rule:
    def rule(a: Interval) -> Interval:
        low, high = function(a.low), function(a.high)
        return rough_where(low != high, Interval(low, high, a.flags))

    return rule


def crosses(a: Interval, phase: float, period: float) -> Values:
    """Whether the interval may hold phase + k·period."""
    slack = _PHASE_ROUNDING * np.maximum(np.abs(a.low), np.abs(a.high))
    first, last = np.ceil((a.low - slack - phase) / period), np.floor((a.high + slack - phase) / period)
    return ~(last < first)


def wave(function: Function, crest: float) -> Rule:
    """For a sine wave that reaches 1 at `crest`."""

    def rule(a: Interval) -> Interval:
        first, last = function(a.low), function(a.high)
        low = np.where(crosses(a, crest + math.pi, 2 * math.pi), -1.0, np.minimum(first, last))
        high = np.where(crosses(a, crest, 2 * math.pi), 1.0, np.maximum(first, last))
        return rough_where(~(a.high - a.low < WIDEST_WAVE), Interval(low, high, a.flags))

    return rule
