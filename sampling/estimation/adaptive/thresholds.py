"""Turn far quantiles into events, which any method for rare events can then aim at.

A quantile's value is what is being sought, so it is first found roughly, by subset simulation (Au and Beck, 2001): keep
the highest of some points, copy them, and move the copies by Markov steps that stay above the last threshold. The event
is that the function passes a value a little short of the quantile. An error here costs efficiency, and biases nothing.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sampling.deadline import check_deadline
from sampling.estimation.adaptive.normal_space import NormalSpace
from sampling.estimation.functions import Functions
from sampling.formula.tree import Node, apply
from sampling.methods.schemes import systematic
from sampling.numerics.arrays import Array
from sampling.targets.target import Target

# Of the budget, for all the searches together.
_SHARE = 0.15
_FEWEST_POINTS, _MOST_POINTS = 50, 1000
# Each stage keeps this share of its points, and moves each copy this many times.
_KEPT, _MOVES = 0.2, 4
_BEST_ACCEPTANCE = 0.44
# An event is this many times as likely as the tail that it must hold. It serves tails down to the second times less.
_MARGIN, _SPAN = 3, 12
_MOST_STAGES = 30


def tail_events(
    functions: Functions,
    levels: Sequence[float],
    space: NormalSpace,
    start: Target,
    budget: int,
    generator: np.random.Generator,
) -> tuple[list[Node], int]:
    """The events, and the evaluations spent. `start` is a proposal that reaches the functions' own rare events."""
    sides = {1.0: _spaced([1 - p for p in levels if p > 0.5]), -1.0: _spaced([p for p in levels if p <= 0.5])}
    indices = [index for index, is_indicator in enumerate(functions.is_indicator) if not is_indicator]
    searches = [(index, sign) for index in indices for sign, chances in sides.items() if chances]
    stages = sum(math.log(sides[sign][-1]) / math.log(_KEPT) + 1 for _, sign in searches)
    allowed = _SHARE * budget
    count = int(min(max(allowed / (stages * _MOVES), _FEWEST_POINTS), _MOST_POINTS))
    events, spent = [], 0
    for index, sign in searches:
        if spent < allowed:
            search = _Search(functions, index, sign, space, generator)
            events += search.events(start, count, sides[sign])
            spent += search.spent
    return events, spent


def _spaced(tails: list[float]) -> list[float]:
    """The chances of events that serve these tails, largest first."""
    chances: list[float] = []
    for tail in sorted(tails, reverse=True):
        if not chances or tail * _SPAN < chances[-1]:
            chances.append(_MARGIN * tail)
    return chances


class _Search:
    """For the upper tail of `sign` times one function."""

    def __init__(
        self, functions: Functions, index: int, sign: float, space: NormalSpace, generator: np.random.Generator
    ) -> None:
        self._functions, self._index, self._sign = functions, index, sign
        self._space, self._generator = space, generator
        self._stride, self.spent = 0.6, 0

    def events(self, start: Target, count: int, chances: list[float]) -> Iterator[Node]:
        z, rows, logs = self._space.sample(start, count * _MOVES, self._generator)
        heights = self._heights(rows, logs)
        if heights.max() == -np.inf:
            return
        masses = np.exp(np.where(heights > -np.inf, logs - logs[heights > -np.inf].max(), -np.inf))
        masses /= masses.sum()
        for _ in range(_MOST_STAGES):
            order = np.argsort(-heights)
            falling, beyond = heights[order], np.cumsum(masses[order])
            elite = min(int(_KEPT * len(order)), np.count_nonzero(falling > -np.inf) - 1)
            while chances and chances[0] >= beyond[elite]:
                yield self._event(heights, masses, falling[min(np.searchsorted(beyond, chances[0]), elite)])
                chances = chances[1:]
            is_kept = heights > falling[elite]  # strictly, so as to step off an atom
            if not chances or not masses[is_kept].sum():
                break
            picks = systematic(masses[is_kept] / masses[is_kept].sum(), count, self._generator.random)
            z, heights = self._moved(z[is_kept][picks], heights[is_kept][picks], falling[elite])
            masses = np.full(count, masses[is_kept].sum() / count)
        if chances:  # a plateau that no point left: aim at it, or past it
            yield self._event(heights, masses, heights.max())

    def _heights(self, rows: Array, logs: Array) -> Array:
        self.spent += len(rows)
        heights, given = self._sign * self._functions.unchecked(rows)[self._index], self._functions.given
        counts = (logs > -np.inf) & np.isfinite(heights) & (not given or given.unchecked(rows)[0] == 1)
        return np.where(counts, heights, -np.inf)

    def _moved(self, z: Array, heights: Array, threshold: float) -> tuple[Array, Array]:
        """By preconditioned Crank-Nicolson steps, which keep a standard normal as it is."""
        ratios = self._space.place(z)[1] + np.square(z).sum(axis=1) / 2
        for _ in range(_MOVES):
            check_deadline()
            trials = math.sqrt(1 - self._stride**2) * z + self._stride * self._generator.standard_normal(z.shape)
            rows, logs = self._space.place(trials)
            new_heights, new_ratios = self._heights(rows, logs), logs + np.square(trials).sum(axis=1) / 2
            moves = (new_heights > threshold) & (np.log(self._generator.random(len(z))) < new_ratios - ratios)
            z = np.where(moves[:, None], trials, z)
            heights, ratios = np.where(moves, new_heights, heights), np.where(moves, new_ratios, ratios)
            self._stride = min(self._stride * math.exp(moves.mean() - _BEST_ACCEPTANCE), 1.0)
        return z, heights

    def _event(self, heights: Array, masses: Array, threshold: float) -> Node:
        """Zero short of the threshold. Past it, an upper tail grows with the excess, which its tail mean rests on."""
        height, given = self._functions.trees[self._index] * self._sign, self._functions.given
        is_past = heights > threshold
        event = apply("less" if is_past.any() else "at_most", threshold, height)
        if self._sign > 0 and masses[is_past].sum():
            typical_excess = float(np.average(heights[is_past] - threshold, weights=masses[is_past]))
            event = event * ((height - threshold) / typical_excess + 1)
        return given.trees[0] * event if given else event
