"""Find every region of a one-variable formula's mass, by bounding it on cells that cover all of float64.

This is branch and bound. A cell is dropped once its upper bound shows that it cannot matter. It is kept for quadrature
once its bounds show that it hides nothing from sampling. Any other cell is split, and so, for a while, is a cell in
which the formula may be negative or undefined. Masses are in logs throughout.
"""

import math
from typing import NamedTuple

import numpy as np

from sampling.errors import InvalidDensity
from sampling.formula.bounding.bounds import Bounder, CellBounds, sharpened
from sampling.formula.formula import LogFormula
from sampling.formula.rewriting.algebra import landmarks
from sampling.formula.tree import X, postorder
from sampling.mass.overflow import Axis, Stretch, is_far, lost_to_overflow
from sampling.numerics.arrays import LARGEST, TINY, Array, lazy, show
from sampling.numerics.floats import LADDER, edges_between, interior, is_narrow, subdivide

# Shares of the largest cell's mass.
NEGLIGIBLE = math.log(1e-17)
_TOO_SMALL_TO_RESOLVE = math.log(1e-15)
_TOO_LARGE_FOR_ONE_FLOAT = math.log(1e-13)
_UNPROVEN = math.log(1e-11)
NOTHING = -800.0  # less than any float holds
# A negative value is put down to rounding if it is under this share of the density's height, or of its mass.
_ROUNDING, _ROUNDING_IN_MASS = math.log(1e-12), -32.0
# Budgets count cells and interval operations, never seconds, so that the result is the same on a busy machine.
_WORK = 3e7
_LEAST_BUDGET, _MOST_CELLS = 20_000, 150_000
_MOST_SUSPECTS, _SUSPECTS_AT_ONCE = 20_000, 300
# A round costs about as much as this many cells, however few it has. So few cells are each cut into more parts.
_CELLS_IN_A_ROUND, _MOST_PARTS = 512, 32
# After this many cells, sharp bounds are worth their cost.
_PLAIN_CELLS = 3000
# Quadrature follows a cell whose largest sample is within the first of its middle one; a bound that lies more than the
# second below the least sample may hide a dip.
_STEEPEST, _HIDDEN_DIP = 8.0, 1.5
# A fault on a cell of fewer floats than this, or on a scale further from 1 than this, may be rounding's.
_FEW_FLOATS, _MODERATE = 64, 1e100


class Survey(NamedTuple):
    lows: Array  # the cells that hold the mass
    highs: Array
    reference: float  # about the log of the largest cell's mass
    gaps: Array  # rows of (low, high) where the density is exactly zero
    troubles: Array  # points at which floats are too coarse for the density, the worst first
    doubt: float | None  # a point near which the bounds stayed loose


class _Judged(NamedTuple):
    """Cells, and what their bounds say."""

    lows: Array
    highs: Array
    upper: Array  # the most mass that each can hold
    is_loose: Array  # it matters, and may hide something
    peaks: Array  # where its largest sample lies


def find_mass(
    density: LogFormula,
    low: float,
    high: float,
    anchor: float = 0.0,
    floor: float = -math.inf,
    budget: int = _MOST_CELLS,
) -> Survey:
    """Search [low, high], measured from `anchor`. `floor` is the log of a mass already found elsewhere."""
    return _Search(density, Axis(X, low, high, {}), anchor, floor, budget).run()


class _Search:
    def __init__(self, density: LogFormula, axis: Axis, anchor: float, floor: float, budget: int) -> None:
        self.density, self.axis, self.anchor, self.reference, self.budget = density, axis, anchor, floor, budget
        self.bounder = self.plain = Bounder(density.log, density.sign, ["x"])
        self.typical = -math.inf  # the log density in the largest cell
        self.spent = self.spent_on_suspects = 0
        self.negatives: list[tuple[float, float]] = []  # the log size of each, and its place
        # Only a sum can come out negative through rounding alone.
        self.sign_is_exact = all(node.operation != "sum_sign" for node in postorder(density.sign))

    def run(self) -> Survey:
        roots, around = landmarks(self.density.log, "x")
        edges = edges_between(self.axis.low, self.axis.high, LADDER, roots, around)
        lows, highs = edges[:-1], edges[1:]
        # What lies within TINY of zero is left to a power law.
        apart = np.maximum(np.abs(lows), np.abs(highs)) > TINY
        lows, highs = lows[apart], highs[apart]
        settled = [np.empty((len(_Judged._fields), 0))]
        while len(lows):
            cells, split = self._judge(lows, highs, self._bound(lows, highs))
            split = self._affordable(split, cells.upper)
            settled.append(np.stack(cells)[:, ~split])
            parts = int(np.clip(_CELLS_IN_A_ROUND // max(split.sum(), 1), 2, _MOST_PARTS))
            lows, highs = subdivide(lows[split], highs[split], parts)
        self._refuse_negatives()
        return self._survey(_Judged(*np.concatenate(settled, axis=1)))

    def _bound(self, lows: Array, highs: Array) -> CellBounds:
        inner_lows, inner_highs = interior(lows, highs)
        self.spent += len(lows)
        bounds = self.bounder(inner_lows[None], inner_highs[None])
        if self.bounder is self.plain:
            if self.spent <= _PLAIN_CELLS and not np.isnan(bounds.logs).any():
                return bounds
            self.bounder = Bounder(sharpened(self.density.log, ["x"]), sharpened(self.density.sign, ["x"]), ["x"])
            return self._bound(lows, highs)
        # Sharp bounds go through logs, and can be open where plain ones show that the density has vanished.
        is_open = (bounds.high == np.inf) & ~(bounds.logs > -np.inf).any(axis=0)
        if is_open.any():
            bounds.high[is_open] = self.plain(inner_lows[None, is_open], inner_highs[None, is_open]).high
        return bounds

    def _judge(self, lows: Array, highs: Array, bounds: CellBounds) -> tuple[_Judged, Array]:
        """The cells, and which of them should be split."""
        log_widths = np.log(highs - lows)
        is_resolved = _is_resolved(lows, highs, bounds)
        self._raise_reference(bounds, is_resolved, log_widths)
        upper = self._upper(lows, highs, bounds, log_widths)
        matters = upper > self.reference + NEGLIGIBLE
        self._refuse_undefined(lows, highs, bounds, matters)
        self._note_negatives(lows, highs, bounds)
        is_loose = ~is_resolved & (upper > self.reference + _TOO_SMALL_TO_RESOLVE)
        may_dip = is_resolved & (bounds.low < bounds.logs.min(axis=0) - _HIDDEN_DIP)
        may_dip &= upper > self.reference + _TOO_LARGE_FOR_ONE_FLOAT
        may_be_invalid = bounds.doubtful | (bounds.signed & (upper > self.reference + NOTHING))
        is_divisible = ~is_narrow(lows, highs)
        suspects = self._worst_suspects((may_dip | may_be_invalid) & ~is_loose & is_divisible, upper)
        cells = _Judged(lows, highs, upper, is_loose, _peaks(lows, highs, bounds))
        return cells, (is_loose & is_divisible) | suspects

    def _raise_reference(self, bounds: CellBounds, is_resolved: Array, log_widths: Array) -> None:
        proven = np.where(bounds.doubtful, -np.inf, bounds.low)
        levels = np.where(is_resolved, bounds.logs[1], proven)
        masses = np.where(levels < np.inf, levels + log_widths, -np.inf)
        if masses.max() > self.reference or self.typical == -math.inf:
            self.reference = max(self.reference, float(masses.max()))
            self.typical = float(levels[masses.argmax()])

    @lazy
    def _lost(self) -> list[Stretch]:
        return lost_to_overflow(self.density, self.axis)

    def _upper(self, lows: Array, highs: Array, bounds: CellBounds, log_widths: Array) -> Array:
        """The most mass that each cell can hold. Where overflow has defeated the bounds, the samples decide."""
        upper = bounds.high + log_widths
        is_defeated = (upper == np.inf) & is_far(lows, highs)
        if not is_defeated.any():
            return upper
        is_defeated &= bounds.highest_sample + log_widths <= self.reference + NEGLIGIBLE
        for stretch in self._lost:
            upper[is_defeated & stretch.holds(lows, highs)] = -LARGEST  # next to nothing, but no proven gap
        return upper

    def _worst_suspects(self, suspects: Array, upper: Array) -> Array:
        """Those in which a fault would weigh most, while the budget for them lasts."""
        if self.spent_on_suspects >= _MOST_SUSPECTS or not suspects.any():
            return np.zeros_like(suspects)
        if suspects.sum() > _SUSPECTS_AT_ONCE:
            suspects = suspects & (upper >= np.sort(upper[suspects])[-_SUSPECTS_AT_ONCE])
        self.spent_on_suspects += max(2 * int(suspects.sum()), _CELLS_IN_A_ROUND)
        return suspects

    def _is_broad(self, lows: Array, highs: Array) -> Array:
        return ~is_narrow(lows + self.anchor, highs + self.anchor, _FEW_FLOATS)

    def _refuse_undefined(self, lows: Array, highs: Array, bounds: CellBounds, matters: Array) -> None:
        first, middle, last = ~(bounds.logs < np.inf)
        if not middle.any():
            return
        middles = lows / 2 + highs / 2
        is_moderate = (np.abs(middles) < _MODERATE) & (np.abs(middles) > 1 / _MODERATE)
        fails = middle & (first | last) & self._is_broad(lows, highs)
        fails &= matters | (bounds.doubtful & is_moderate)
        if fails.any():
            cell = _plainest(middles + self.anchor, fails)
            raise InvalidDensity(
                f"The density is {'undefined' if np.isnan(bounds.logs[1, cell]) else 'infinite'} around "
                f"x = {show(middles[cell] + self.anchor)}. Narrow `support`, or guard the formula with where(…)."
            )

    def _note_negatives(self, lows: Array, highs: Array, bounds: CellBounds) -> None:
        """A negative value that may be rounding is judged at the end, once the density's height is known."""
        is_negative = (bounds.signs < 0) & (bounds.logs > -np.inf)
        if not is_negative.any():
            return
        middles = lows / 2 + highs / 2
        is_certain = is_negative.all(axis=0) & self._is_broad(lows, highs) & self.sign_is_exact
        if is_certain.any():
            raise self._negative_at(middles[_plainest(middles + self.anchor, is_certain)])
        # A sample next to zero stands for too little width to count, however large rounding has made it.
        counts = is_negative & (bounds.logs + np.log(np.abs(middles)) > self.reference + _ROUNDING_IN_MASS)
        sizes = np.where(counts, bounds.logs, -np.inf)
        row, cell = divmod(int(sizes.argmax()), sizes.shape[1])
        self.negatives.append((float(sizes[row, cell]), float((lows, middles, highs)[row][cell])))

    def _refuse_negatives(self) -> None:
        size, point = max(self.negatives, default=(-math.inf, 0.0))
        if size > self.typical + _ROUNDING or size == math.inf:
            raise self._negative_at(point)

    def _negative_at(self, point: float) -> InvalidDensity:
        return InvalidDensity(
            f"The density is negative at x = {show(point + self.anchor)}. "
            "Narrow `support`, or write max(…, 0) if zero is meant there."
        )

    def _affordable(self, split: Array, upper: Array) -> Array:
        """Cut the wish list down to the cells that could hold most."""
        budget = min(self.budget, max(_WORK / max(self.bounder.length, 1), _LEAST_BUDGET))
        room = int(budget - self.spent) // 4  # their halves take half of what is left
        if split.sum() <= room:
            return split
        chosen = np.zeros_like(split)
        if room > 2 * _MOST_PARTS:
            chosen[np.argsort(np.where(split, upper, -np.inf), kind="stable")[-room:]] = True
        return chosen & split

    def _survey(self, cells: _Judged) -> Survey:
        lows, highs, upper, is_loose, peaks = cells
        narrow = is_narrow(lows, highs)
        is_troubled = narrow & (upper > self.reference + _TOO_LARGE_FOR_ONE_FLOAT)
        heights = upper - np.log(highs - lows)
        troubles = peaks[is_troubled][np.argsort(-heights[is_troubled], kind="stable")]
        unproven = np.where((is_loose > 0) & ~narrow, upper, -np.inf)
        is_in_doubt = np.logaddexp.reduce(unproven, initial=-np.inf) > self.reference + _UNPROVEN
        doubt = float(peaks[unproven.argmax()]) if is_in_doubt else None
        is_empty, is_kept = upper == -np.inf, upper > self.reference + NEGLIGIBLE
        gaps = np.column_stack([lows[is_empty], highs[is_empty]])
        return Survey(lows[is_kept], highs[is_kept], self.reference, gaps, troubles, doubt)


def _sizes(lows: Array, highs: Array) -> tuple[Array, Array]:
    return np.minimum(np.abs(lows), np.abs(highs)), np.maximum(np.abs(lows), np.abs(highs))


def _is_resolved(lows: Array, highs: Array, bounds: CellBounds) -> Array:
    """Whether a cell hides nothing from its samples, and has a shape that quadrature can follow."""
    near, far = _sizes(lows, highs)
    is_one_scale = (far / 2 <= near) | (bounds.high - bounds.low < 1)
    is_gentle = np.fmax.reduce(bounds.logs) - bounds.logs[1] < _STEEPEST
    return is_one_scale & is_gentle & ~bounds.rough & ~np.isnan(bounds.logs).any(axis=0)


def _peaks(lows: Array, highs: Array, bounds: CellBounds) -> Array:
    inner_lows, inner_highs = interior(lows, highs)
    largest = np.argmax(np.nan_to_num(bounds.logs, nan=np.inf), axis=0)
    return np.choose(largest, [inner_lows, lows / 2 + highs / 2, inner_highs])


def _plainest(points: Array, allowed: Array) -> int:
    """The allowed point nearest 1 in size, which reads best in a message."""
    return int(np.where(allowed, np.abs(np.log(np.abs(points) + TINY)), np.inf).argmin())
