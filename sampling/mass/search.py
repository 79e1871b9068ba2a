"""Find every region of a one-variable formula's mass, by bounding it on cells that cover all of float64.

A cell is dropped once its upper bound shows that it cannot matter. It is kept for quadrature once its bounds show that
it hides nothing from sampling. Any other cell is split.
"""

import math
from typing import NamedTuple

import numpy as np

from sampling.errors import InvalidDensity
from sampling.formula.bounding.bounds import Bounder, CellBounds, sharpened
from sampling.formula.formula import LogFormula
from sampling.formula.rewriting.algebra import landmarks
from sampling.formula.tree import postorder
from sampling.numerics.arrays import TINY, Array, show
from sampling.numerics.floats import LADDER, edges_between, interior, is_narrow, subdivide

# Shares of the largest cell's mass, in logs.
NEGLIGIBLE = math.log(1e-17)
_TOO_SMALL_TO_RESOLVE = math.log(1e-15)
_TOO_LARGE_FOR_ONE_FLOAT = math.log(1e-13)
_UNPROVEN = math.log(1e-11)
_ROUNDING = math.log(1e-12)
# Budgets count cells, never seconds, so that the result is the same on a busy machine.
_WORK = 3e7
_MOST_CELLS = 150_000
_MOST_SUSPECTS = 20_000
_CROWDED = 300


class Survey(NamedTuple):
    lows: Array  # the cells that hold the mass
    highs: Array
    reference: float  # about the log of the largest cell's mass
    gaps: Array  # rows of (low, high) where the density is exactly zero
    troubles: Array  # points at which floats are too coarse for the density, the worst first
    doubt: float | None  # a point near which the bounds stayed loose


def find_mass(
    density: LogFormula,
    low: float,
    high: float,
    anchor: float = 0.0,
    floor: float = -math.inf,
    budget: int = _MOST_CELLS,
) -> Survey:
    """Search [low, high], measured from `anchor`. `floor` is the log of a mass already found elsewhere."""
    return _Search(density, anchor, floor, budget).run(low, high)


class _Search:
    def __init__(self, density: LogFormula, anchor: float, floor: float, budget: int) -> None:
        self.density, self.anchor, self.reference, self.budget = density, anchor, floor, budget
        self.bounder = self.plain = Bounder(density.log, density.sign, ["x"])
        self.is_sharp = False
        self.typical = -math.inf  # the log density in the largest cell
        self.spent = self.spent_on_suspects = 0
        self.negatives: list[tuple[float, float]] = []
        # Only a sum can come out negative through rounding alone.
        self.sign_is_exact = all(node.operation != "sum_sign" for node in postorder(density.sign))

    def run(self, low: float, high: float) -> Survey:
        roots, around = landmarks(self.density.log, "x")
        edges = edges_between(low, high, LADDER, roots, around)
        lows, highs = edges[:-1], edges[1:]
        # What lies within TINY of zero is left to a power law.
        apart = np.maximum(np.abs(lows), np.abs(highs)) > TINY
        lows, highs = lows[apart], highs[apart]
        settled = [np.empty((6, 0))]
        while len(lows):
            bounds = self._bound(lows, highs)
            upper, split, loose, peak = self._judge(lows, highs, bounds)
            split = self._affordable(split, upper)
            settled.append(np.stack([lows, highs, upper, loose, peak, bounds.doubtful])[:, ~split])
            parts = int(np.clip(512 // max(split.sum(), 1), 2, 32))
            lows, highs = subdivide(lows[split], highs[split], parts)
        return self._survey(*np.concatenate(settled, axis=1)[:5])

    def _bound(self, lows: Array, highs: Array) -> CellBounds:
        inner_lows, inner_highs = interior(lows, highs)
        self.spent += len(lows)
        bounds = self.bounder(inner_lows[None], inner_highs[None])
        if not self.is_sharp and (self.spent > 10 * _CROWDED or np.isnan(bounds.logs).any()):
            self.is_sharp = True
            self.bounder = Bounder(sharpened(self.density.log, ["x"]), sharpened(self.density.sign, ["x"]), ["x"])
            return self._bound(lows, highs)
        if self.is_sharp and (is_open := bounds.high == np.inf).any():
            # The route through logs cannot tell that sin(x) - x^4 is lost for good once x^4 has overflowed.
            is_open[is_open] = self.plain(inner_lows[None, is_open], inner_highs[None, is_open]).high == -np.inf
            return bounds._replace(high=np.where(is_open & ~(bounds.logs > -np.inf).any(axis=0), -np.inf, bounds.high))
        return bounds

    def _judge(self, lows: Array, highs: Array, bounds: CellBounds) -> tuple[Array, Array, Array, Array]:
        """For each cell: its largest possible log mass, whether to split it, whether it is loose, and its peak."""
        log_widths = np.log(highs - lows)
        upper, middle, top = bounds.high + log_widths, bounds.logs[1], np.fmax.reduce(bounds.logs)
        near, far = np.minimum(np.abs(lows), np.abs(highs)), np.maximum(np.abs(lows), np.abs(highs))
        shapely = ((far / 2 <= near) | (bounds.high - bounds.low < 1)) & (top - middle < 8)
        resolved = shapely & ~bounds.rough & ~np.isnan(bounds.logs).any(axis=0)
        narrow = is_narrow(lows, highs)
        levels = np.where(resolved, middle, np.where(bounds.doubtful, -np.inf, bounds.low))
        masses = np.where(levels < np.inf, levels + log_widths, -np.inf)
        if masses.max() > self.reference or self.typical == -math.inf:
            self.reference, self.typical = max(self.reference, float(masses.max())), float(levels[masses.argmax()])
        # At the very end of float64, inf - inf can defeat the bounds. The samples must decide there.
        upper = np.where((near > 1e300) & ~(top + log_widths > self.reference + NEGLIGIBLE), -1e308, upper)
        # Near zero a divisor that has underflowed to nothing does the same.
        upper = np.where((far < 1e-200) & (top == -np.inf) & (upper == np.inf), -1e308, upper)
        matters = upper > self.reference + NEGLIGIBLE
        self._check_samples(lows, highs, bounds, matters)
        loose = matters & ~resolved & (upper > self.reference + _TOO_SMALL_TO_RESOLVE)
        dips = matters & resolved & (bounds.low < bounds.logs.min(axis=0) - 1.5)
        dips &= upper > self.reference + _TOO_LARGE_FOR_ONE_FLOAT
        invalid = (bounds.signed | bounds.doubtful) & (bounds.high > -np.inf) | bounds.doubtful
        suspects = (dips | invalid) & ~loose & ~narrow & (self.spent_on_suspects < _MOST_SUSPECTS)
        if suspects.sum() > _CROWDED:  # look on where a fault would weigh most
            suspects &= upper >= np.sort(upper[suspects])[-_CROWDED]
        self.spent_on_suspects += 2 * max(int(suspects.sum()), 256) * bool(suspects.any())
        choice = np.argmax(np.nan_to_num(bounds.logs, nan=np.inf), axis=0)
        inner_lows, inner_highs = interior(lows, highs)
        peak = np.choose(choice, [inner_lows, lows / 2 + highs / 2, inner_highs])
        return upper, (loose & ~narrow) | suspects, loose, peak

    def _check_samples(self, lows: Array, highs: Array, bounds: CellBounds, matters: Array) -> None:
        middles = lows / 2 + highs / 2
        broad = ~is_narrow(lows + self.anchor, highs + self.anchor, 64)
        missing = np.isnan(bounds.logs) | (bounds.logs == np.inf)
        moderate = (np.abs(middles) < 1e100) & (np.abs(middles) > 1e-100)
        undefined = missing[1] & (missing[0] | missing[2]) & broad & (bounds.doubtful & moderate | matters)
        if undefined.any():
            cell = _plainest(middles + self.anchor, undefined)
            raise InvalidDensity(
                f"The density is {'undefined' if np.isnan(bounds.logs[1, cell]) else 'infinite'} around "
                f"x = {show(middles[cell] + self.anchor)}. Narrow `support`, or guard the formula with where(…)."
            )
        negative = (bounds.signs < 0) & (bounds.logs > -np.inf)
        if not negative.any():
            return
        certain = negative.all(axis=0) & broad & self.sign_is_exact
        sizes = np.where(certain, np.inf, np.where(negative, bounds.logs, -np.inf))
        # A sample next to zero stands for too little width to count, however large rounding has made it.
        sizes = np.where(certain | (bounds.logs + np.log(np.abs(middles)) > self.reference - 32), sizes, -np.inf)
        row, cell = divmod(int(sizes.argmax()), sizes.shape[1])
        if certain.any():
            row, cell = 1, _plainest(middles + self.anchor, certain)
        self.negatives.append((float(sizes[row, cell]), float((lows, middles, highs)[row][cell])))
        if certain.any():
            self._refuse_negatives()

    def _refuse_negatives(self) -> None:
        size, point = max(self.negatives, default=(-math.inf, 0.0))
        if size > self.typical + _ROUNDING or size == math.inf:
            raise InvalidDensity(
                f"The density is negative at x = {show(point + self.anchor)}. "
                "Narrow `support`, or write max(…, 0) if zero is meant there."
            )

    def _affordable(self, split: Array, upper: Array) -> Array:
        """Cut the wish list down to the cells that could hold most."""
        budget = min(self.budget, max(_WORK / max(self.bounder.length, 1), 20_000))
        room = int(budget - self.spent) // 4
        if split.sum() <= room:
            return split
        chosen = np.zeros_like(split)
        if room > 64:
            chosen[np.argsort(np.where(split, upper, -np.inf), kind="stable")[-room:]] = True
        return chosen & split

    def _survey(self, lows: Array, highs: Array, upper: Array, loose: Array, peak: Array) -> Survey:
        self._refuse_negatives()
        narrow, empty = is_narrow(lows, highs), upper == -np.inf
        kept = upper > self.reference + NEGLIGIBLE
        troubled = narrow & (upper > self.reference + _TOO_LARGE_FOR_ONE_FLOAT)
        troubles = peak[troubled][np.argsort((np.log(highs - lows) - upper)[troubled], kind="stable")]
        open_ended = np.where((loose > 0) & ~narrow, upper, -np.inf)
        unproven = np.logaddexp.reduce(open_ended, initial=-np.inf) > self.reference + _UNPROVEN
        doubt = float(peak[open_ended.argmax()]) if unproven else None
        gaps = np.column_stack([lows[empty], highs[empty]])
        return Survey(lows[kept], highs[kept], self.reference, gaps, troubles, doubt)


def _plainest(points: Array, allowed: Array) -> int:
    """The allowed point nearest 1 in size, which reads best in a message."""
    return int(np.where(allowed, np.abs(np.log(np.abs(points) + TINY)), np.inf).argmin())
