"""A proven, piecewise-constant envelope and squeeze over boxes, in any number of variables."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sampling.deadline import check_deadline
from sampling.formula.bounding.bounds import Bounder, sharpened
from sampling.formula.tree import ONE, Node
from sampling.numerics.arrays import LARGEST, Array, Values, lazy, log_total
from sampling.numerics.floats import LADDER, edges_between, halfway, interior, is_narrow
from sampling.numerics.guide import Chooser

# From the corners of open boxes, one row for each variable, to lower and upper bounds on a log function.
Enclosure = Callable[[Array, Array], tuple[Array, Array]]
_OCTAVES = 2.0 ** np.arange(9, 40)
# This bounds the boxes' memory, however short the formula.
_MOST_CUTS = 150_000
# A trial this tight needs no sharper bounds. One this loose will not close, except in a few variables.
_PROMISING, _HOPELESS, _MOST_VARIABLES_TO_RECOVER = 0.02, 1e-12, 3
# Sharp bounds of this many operations, as of a likelihood over ten points, take seconds for a few thousand cuts.
# That closes them in two variables, and all but never in more.
_LONGEST_WORTH_SHARPENING, _FEW_VARIABLES = 2000, 2


class Effort(NamedTuple):
    goal: float  # the share of the envelope that the squeeze should hold
    work: float  # the interval operations to spend on that
    is_thrifty: bool = True  # whether to skip what is unlikely to pay, since there are other methods to fall back on


class Boxes(NamedTuple):
    lows: Array
    highs: Array
    ages: Array  # for each side, how many cuts ago it was last cut
    floors: Array
    ceilings: Array

    @classmethod
    def bounded(cls, enclose: Enclosure, lows: Array, highs: Array) -> "Boxes":
        lows, highs = np.maximum(lows, -LARGEST), np.minimum(highs, LARGEST)
        return cls(lows, highs, np.zeros(lows.shape, np.int32), *enclose(lows, highs))

    @classmethod
    def joined(cls, *parts: "Boxes") -> "Boxes":
        return cls(*[np.concatenate(fields, axis=-1) for fields in zip(*parts, strict=True)])

    def take(self, chosen: Array) -> "Boxes":
        return Boxes(*[field[..., chosen] for field in self])

    @property
    def log_volumes(self) -> Array:
        widths = self.highs - self.lows
        return np.where(widths < np.inf, np.log(widths), 710.5).sum(axis=0)

    @property
    def log_slack(self) -> Array:
        """The log of the mass between the two bounds."""
        return np.fmax(self.ceilings + np.log(-np.expm1(self.floors - self.ceilings)), -np.inf) + self.log_volumes

    @property
    def is_divisible(self) -> Values:
        return ~is_narrow(self.lows, self.highs, 1).all(axis=0)

    def halved(self, enclose: Enclosure, cost: Callable[["Boxes"], Array], least_gain: Values) -> "Boxes":
        """Cut each box across the side that lowers `cost`, a log, most; if none does, the one left longest."""
        sides, count = self.lows.shape
        across = np.eye(sides, dtype=bool)[:, :, None]
        cuts, lows, highs = halfway(self.lows, self.highs)[:, None], self.lows[:, None], self.highs[:, None]
        whole = np.broadcast_to(lows, (sides, sides, count)), np.broadcast_to(highs, (sides, sides, count))
        lows = np.stack([whole[0], np.where(across, cuts, lows)], axis=1).reshape(sides, -1)
        highs = np.stack([np.where(across, cuts, highs), whole[1]], axis=1).reshape(sides, -1)
        ages = np.tile(np.where(across, 0, self.ages[:, None] + 1).reshape(sides, -1), 2)
        trials = Boxes(lows, highs, ages, *enclose(lows, highs))
        gains = cost(self) - np.logaddexp(*cost(trials).reshape(2, sides, count))
        open_sides = ~is_narrow(self.lows, self.highs, 1)
        gains = np.where(open_sides & ~np.isnan(gains), gains, -np.inf)
        side = np.where(
            gains.max(axis=0) > least_gain, gains.argmax(axis=0), ((self.ages + 1) * open_sides).argmax(axis=0)
        )
        chosen = side * count + np.arange(count)
        return trials.take(np.concatenate([chosen, chosen + sides * count]))


def enclosure_of(log: Node, names: Sequence[str], sharp: bool) -> tuple[Enclosure, int]:
    """A tree's bounds, and the number of operations that they take."""
    bounder = Bounder(sharpened(log, names) if sharp else log, ONE, names, watch=False)

    def enclose(lows: Array, highs: Array) -> tuple[Array, Array]:
        blocks = [slice(start, start + 8192) for start in range(0, max(lows.shape[1], 1), 8192)]
        parts = [bounder.enclose(*interior(lows[:, block], highs[:, block])) for block in blocks]
        low, high, doubtful = map(np.concatenate, zip(*parts, strict=True))
        return np.where(doubtful, -np.inf, low), high

    return enclose, bounder.length + 10 * len(names)


def largest(values: Array, count: int) -> Array:
    """The positions of the `count` largest values."""
    return np.arange(len(values)) if count >= len(values) else np.sort(np.argsort(values, kind="stable")[-count:])


def peeled(enclose: Enclosure, lows: Array, highs: Array) -> Boxes:
    """A box as a core and the all but empty slabs around it. Halving would take 10^d boxes to find that core."""
    core, slabs = Boxes.bounded(enclose, lows[:, None], highs[:, None]), []
    for side in list(range(len(lows))) * 4 if np.isfinite(core.ceilings[0]) else []:
        low, high = core.lows[side, 0], core.highs[side, 0]
        cuts = edges_between(low, high, LADDER, _OCTAVES, -_OCTAVES, np.linspace(low / 2, high / 2, 65) * 2)[1:-1]
        starts, ends = (np.repeat(corner, 2 * len(cuts), axis=1) for corner in core[:2])
        ends[side, : len(cuts)] = starts[side, len(cuts) :] = cuts
        trials = Boxes.bounded(enclose, starts, ends)
        is_empty = trials.ceilings + trials.log_volumes < core.ceilings[0] - 25 + min(core.log_volumes[0], 0.0)
        below, above = map(np.flatnonzero, is_empty.reshape(2, -1))
        first, last = below[-1:], above[:1]
        if len(first) and len(last) and first[0] >= last[0]:
            continue
        slabs.append(trials.take(np.concatenate([first, last + len(cuts)])))
        starts, ends = core.lows.copy(), core.highs.copy()
        starts[side], ends[side] = cuts[first] if len(first) else low, cuts[last] if len(last) else high
        core = Boxes.bounded(enclose, starts, ends)
    return Boxes.joined(core, *slabs)


def refined(boxes: Boxes, enclose: Enclosure, goal: float, cuts: int) -> Boxes:
    """Cut the slackest boxes until the squeeze holds `goal` of the envelope's mass, or `cuts` are spent."""
    while True:
        check_deadline()
        volumes = boxes.log_volumes
        lower = log_total(np.where(boxes.floors < np.inf, boxes.floors + volumes, -np.inf))
        boxes = (
            boxes.take(boxes.ceilings + volumes - lower > -80)
            if lower > -np.inf
            else boxes.take(boxes.ceilings > -np.inf)
        )
        slack = np.where(boxes.is_divisible, boxes.log_slack, -np.inf)
        allowed = lower + math.log(1 / goal - 1)
        if cuts <= 0 or log_total(slack) <= allowed:
            return boxes
        chosen = largest(slack, min(max(64, len(slack) // 3), cuts))
        chosen = chosen[slack[chosen] >= max(allowed - math.log(len(slack)), -LARGEST)]
        cuts -= max(len(chosen), 16)
        rest = np.ones(len(slack), bool)
        rest[chosen] = False
        # In a very loose box, a small gain on one side must not starve another that needs several cuts to gain at all.
        least_gain = np.where((boxes.ceilings - boxes.floors)[chosen] < 12, 0.03, 0.25)
        halves = boxes.take(chosen).halved(enclose, lambda part: part.log_slack, least_gain)
        boxes = Boxes.joined(boxes.take(rest), halves)


class Envelope:
    def __init__(self, boxes: Boxes) -> None:
        self.boxes = boxes
        self._log_masses = boxes.ceilings + boxes.log_volumes
        self.log_mass = log_total(self._log_masses)
        # The squeeze's share of the envelope: a proven lower bound on the acceptance rate.
        self.tightness = (
            math.exp(log_total(boxes.floors + boxes.log_volumes) - self.log_mass)
            if math.isfinite(self.log_mass)
            else 0.0
        )

    @classmethod
    def of_tree(cls, log: Node, names: Sequence[str], box: tuple[Array, Array], effort: Effort) -> "Envelope":
        """Plain and then sharp bounds each get a trial, with a quarter of the cuts. The better gets the rest."""
        trials = []
        for sharp in (False, True):
            enclose, length = enclosure_of(log, names, sharp)
            if sharp and effort.is_thrifty and len(names) > _FEW_VARIABLES and length > _LONGEST_WORTH_SHARPENING:
                break
            cuts = min(int(effort.work / (2 * len(names) * length)), _MOST_CUTS)
            boxes = refined(peeled(enclose, *box), enclose, effort.goal, cuts // 4)
            trials.append((cls(boxes), enclose, cuts))
            if trials[-1][0].tightness > _PROMISING or not len(boxes.floors):
                break
        best, enclose, cuts = min(trials, key=lambda trial: trial[0].log_mass)
        if best.tightness <= _HOPELESS and len(names) > _MOST_VARIABLES_TO_RECOVER:
            return best
        return cls(refined(best.boxes, enclose, effort.goal, cuts - cuts // 4))

    @lazy
    def _chooser(self) -> Chooser:
        return Chooser(np.exp(self._log_masses - self._log_masses.max()))

    def points_in(self, cells: Array, u: Array) -> Array:
        lows, highs = self.boxes.lows.T[cells], self.boxes.highs.T[cells]
        return np.clip(lows * (1 - u) + highs * u, *interior(lows, highs))

    def draw(self, u: Array) -> tuple[Array, Array]:
        """Rows under the envelope, and their boxes. The first uniform of a row picks the box."""
        cells = self._chooser.positions(u[:, 0])
        return self.points_in(cells, u[:, 1 : 1 + len(self.boxes.lows)]), cells
