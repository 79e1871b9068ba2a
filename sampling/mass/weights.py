"""A formula for weights on the integers: its values there, checked, and bounds on them over stretches.

Interval arithmetic bounds all of the formula but its gamma sums. Each of those bends one way over long stretches, so
three of its values bound it, and it enters the interval arithmetic as a variable of its own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampling.errors import InvalidDensity
from sampling.formula.bounding.bounds import Bounder, sharpened
from sampling.formula.evaluating.program import Program
from sampling.formula.formula import LogFormula
from sampling.formula.rewriting.gamma_sums import Anchored, Expanded, GammaSum, as_gamma_sum, with_gamma_sums
from sampling.formula.tree import ONE, Node, apply, variable
from sampling.numerics.arrays import LARGEST_INTEGER, Array, Scope, lazy, show
from sampling.numerics.peaks import highest_integer

# A gamma sum that peaks below the first of these keeps its digits as written. Past the second, none are left to save.
_DISTANT_PEAKS = 200, 1e13
# A smooth stretch is summed from values this far outside it.
_OVERHANG = 2
# In logs: a gamma sum that varies by more than the first may hide a bump, unless it lies the second below the whole.
_STEEP, _DROWNED = 8, 40


class WeightBounds(NamedTuple):
    low: Array  # of the log weight
    high: Array
    is_plain: Array  # the formula is defined throughout, with no jump, kink or hidden bump


class Weights:
    """`names` are the other variables that the formula reads. If there are none, `support` says where to find peaks."""

    def __init__(self, formula: LogFormula, support: tuple[float, float], names: Sequence[str] = ()) -> None:
        self.formula, self._support, self._names = formula, support, list(names)
        self._steady: dict[Node, Node] = {}
        log, whole = with_gamma_sums(formula.log, self._steadied), as_gamma_sum(formula.log)
        # Logs are measured from this, lest a huge constant, which means nothing, round them all.
        self.offset = 0.0
        if whole and (near := self._anchored(Expanded(whole))):
            log, self.offset = apply("where", near.is_near, near.rest, log - near.height), near.height
        self.log, self._log = log, LogFormula(log)
        self._sign = None if formula.sign is ONE else Program(formula.sign)

    def _anchored(self, expanded: Expanded) -> Anchored | None:
        if self._names or not expanded.is_known or not expanded.written.variables:
            return None
        program = Program(expanded.far_out())
        peak = highest_integer(lambda x: program({"x": x})[0], *self._support)
        return expanded.around(peak) if _DISTANT_PEAKS[0] < abs(peak) < _DISTANT_PEAKS[1] else None

    def _steadied(self, found: GammaSum) -> Node:
        if found.written not in self._steady:
            expanded = Expanded(found)
            tree = expanded.far_out() if expanded.is_known else found.written
            if near := self._anchored(expanded):
                tree = apply("where", near.is_near, near.rest + near.height, tree)
            self._steady[found.written] = tree
        return self._steady[found.written]

    def sizes(self, x: Array, scope: Scope | None = None) -> Array:
        """The log of each weight's size, unchecked. Between the integers it may be anything."""
        return self._log({**(scope or {}), "x": x})[0] + np.zeros(x.shape)

    def __call__(self, k: Array, scope: Scope | None = None) -> tuple[Array, Array]:
        """The log of each weight's size, and whether the weight is negative. Past 2^53, a fault counts as zero."""
        logs = self.sizes(k, scope)
        signs = self._sign({**(scope or {}), "x": k})[0] if self._sign else 1.0
        # 1/x! is zero at a negative x, though it has no sign there.
        is_faulty = ~(logs < np.inf) | (np.isnan(signs) & (logs > -np.inf))
        if is_faulty.any():
            if len(places := np.flatnonzero(is_faulty & (np.abs(k) <= LARGEST_INTEGER))):
                place = places[np.abs(k.flat[places]).argmin()]
                raise InvalidDensity(
                    f"The pmf is {'infinite' if logs.flat[place] == np.inf else 'undefined'} at x = "
                    f"{show(k.flat[place])}. Narrow `support`, or guard the formula with where(…)."
                )
            logs[is_faulty] = -np.inf
        return logs, (signs < 0) & (logs > -np.inf)

    @lazy
    def _bounding(self) -> tuple[Bounder, Program | None]:
        stand_ins = {written: variable(f"sum {index}") for index, written in enumerate(self._steady)}
        log = with_gamma_sums(self.formula.log, lambda found: stand_ins[found.written])
        names = ["x", *self._names, *[stand_in.name for stand_in in stand_ins.values()]]
        return Bounder(sharpened(log, ["x"]), ONE, names), Program(*self._steady.values()) if self._steady else None

    def bounds(self, firsts: Array, lasts: Array, scope: Scope | None = None) -> WeightBounds:
        """Over each stretch of integers. The variables in `scope` have a value for each."""
        bounder, sums = self._bounding
        points = np.stack([firsts, np.floor(firsts / 2 + lasts / 2), lasts])
        ranges = [_range_of(values) for values in sums({**(scope or {}), "x": points})] if sums else []
        others = [((scope or {})[name],) * 2 for name in self._names]
        lows, highs = map(np.array, zip((firsts - _OVERHANG, lasts + _OVERHANG), *others, *ranges, strict=True))
        found = bounder(lows, highs)
        is_plain = ~found.rough & ~found.doubtful
        for low, high in ranges:
            is_plain &= (high - low < _STEEP) | (high < found.low - _DROWNED)
        return WeightBounds(found.low - self.offset, found.high - self.offset, is_plain)


def _range_of(values: Array) -> tuple[Array, Array]:
    """From a function at the ends and middle of each stretch. Its bend there, counted twice, covers any peak or dip."""
    first, middle, last = values
    bend = 2 * np.abs(first / 2 + last / 2 - middle)
    low, high = values.min(axis=0) - bend, values.max(axis=0) + bend
    is_zero = (values == -math.inf).all(axis=0)
    return np.fmax(low, -math.inf), np.where(is_zero, -math.inf, np.fmin(high, math.inf))


def negative_weight(place: float) -> InvalidDensity:
    return InvalidDensity(
        f"The pmf is negative at x = {show(place)}. Narrow `support`, or write max(…, 0) if zero is meant there."
    )
