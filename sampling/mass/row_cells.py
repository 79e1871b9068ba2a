"""Find and integrate the mass of a density that reads other variables, for many rows at once.

This is the branch and bound of `search` and the quadrature of `quadrature`, with the cells of all the rows in one
array. It serves the ordinary rows alone. Any sign of a fault, of rounding or of mass beyond float64, and any row that
needs many cells, is left to a full search of its own. What is found for a row never depends on the other rows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampling.deadline import check_deadline
from sampling.formula.bounding.bounds import Bounder, CellBounds, sharpened
from sampling.formula.bounding.rounding import with_rounding
from sampling.formula.formula import LogFormula
from sampling.formula.tree import ONE
from sampling.mass import overflow
from sampling.mass.row_axes import RowAxes
from sampling.numerics.arrays import LARGEST, Array, lazy
from sampling.numerics.chebyshev import masses_and_errors, nodes
from sampling.numerics.elementary import fast_exp

# The first cells' edges in t: fine near the peak, and then ever wider.
_OUTWARD = np.array([0.6, 1.2, 1.7, 2.2, 2.8, 4, 8, 64, math.inf])
_EDGES = np.concatenate([-_OUTWARD[::-1], [0.0], _OUTWARD])
# Shares of a row's mass: what one cell may leave in doubt, and what rounding or the ends of float64 may.
_IN_A_CELL, _IN_A_ROW = 2e-13, 1e-11
# A cell is smooth if its series' last terms are this share of its own mass. Its integral's error is far less.
_SMOOTH = 1e-10
# A bound that lies this far below a cell's least sample, in logs, may hide a dip.
_HIDDEN_DIP = 6.0
# A row's peak must hold at least this share of the mass that was expected of it, which sets the scale of its errors.
_LEAST_MASS = 0.2
_MOST_CELLS, _ROWS_AT_ONCE = 400, 512


class RowCells(NamedTuple):
    """Stretches of t, each in one row."""

    rows: Array
    lows: Array
    highs: Array

    def take(self, chosen: Array) -> "RowCells":
        return RowCells(self.rows[chosen], self.lows[chosen], self.highs[chosen])

    def halves(self) -> "RowCells":
        middles = self.lows / 2 + self.highs / 2
        return RowCells(np.tile(self.rows, 2), np.append(self.lows, middles), np.append(middles, self.highs))


class RowFormula:
    """A density in x and the variables `names`, with its bounds. It is the same for every chunk of rows."""

    def __init__(self, density: LogFormula, names: Sequence[str]) -> None:
        self.density, self.names = density, list(names)
        self._rounded = with_rounding(density.log)
        self.may_round = self._rounded is not density.log

    def on(self, lows: Array, highs: Array, values: Array) -> "RowFormula":
        """Without its sign, if that is known to be positive in all these rows. It gives the same results, sooner."""
        if self.density.sign is ONE:
            return self
        box = np.array([[lows.min(), *values.min(axis=1)], [highs.max(), *values.max(axis=1)]])
        least, _, is_suspect = self._sign.enclose(*np.clip(box, -LARGEST, LARGEST)[..., None])
        return self._unsigned if least[0] > 0 and not is_suspect[0] else self

    @lazy
    def _sign(self) -> Bounder:
        return Bounder(self.density.sign, ONE, ["x", *self.names], watch=False)

    @lazy
    def _unsigned(self) -> "RowFormula":
        return RowFormula(LogFormula(self.density.log), self.names)

    @lazy
    def plain(self) -> Bounder:
        return Bounder(self._rounded, self.density.sign, ["x", *self.names])

    @lazy
    def sharp(self) -> Bounder:
        return Bounder(sharpened(self._rounded, ["x"]), sharpened(self.density.sign, ["x"]), ["x", *self.names])


class RowSurvey:
    """`values` has a line for each of the formula's names, with a value for each row. Masses are in units of each row's
    reference."""

    def __init__(self, formula: RowFormula, lows: Array, highs: Array, values: Array) -> None:
        self._formula, self._values, self.count = formula.on(lows, highs, values), values, len(lows)
        self.axes = RowAxes(lows, highs, self.log_density)
        self.has_failed = ~np.isfinite(self.axes.references) | ~np.isfinite(self.axes.ends).all(axis=1)
        self._spent, self._doubts = np.zeros(self.count, int), np.zeros(self.count)
        batches = np.split(np.arange(self.count), range(_ROWS_AT_ONCE, self.count, _ROWS_AT_ONCE))
        found = [part for rows in batches for part in self._run(rows)]
        cells = RowCells(*map(np.concatenate, zip(*[cells for cells, _ in found], strict=True)))
        masses = np.concatenate([masses for _, masses in found])
        order = np.lexsort((cells.lows, cells.rows))
        self.cells, self.masses = cells.take(order), masses[order]
        self.totals = np.bincount(self.cells.rows, self.masses, self.count)
        self.has_failed |= ~((self.totals > _LEAST_MASS) & (self._doubts < _IN_A_ROW * self.totals))

    def log_density(self, x: Array, rows: Array) -> Array:
        """At a line of x for each of these rows. It is NaN where the density is undefined or negative."""
        scope = dict(zip(self._formula.names, self._values[:, rows, None], strict=True))
        logs, signs = self._formula.density({**scope, "x": x})
        if self._formula.density.sign is not ONE:
            logs = np.where((signs < 0) & (logs > -np.inf), np.nan, logs)
        return np.broadcast_to(logs, x.shape)

    def heights(self, cells: RowCells) -> Array:
        """The density in t, times the cell's width, at each cell's nodes."""
        x, slopes = self.axes.x_at(nodes(cells.lows, cells.highs), cells.rows)
        logs = self.log_density(x, cells.rows) - self.axes.references[cells.rows, None]
        return fast_exp(logs) * slopes * (cells.highs - cells.lows)[:, None]

    def _run(self, rows: Array) -> list[tuple[RowCells, Array]]:
        self._weigh_ends(rows)
        ends = self.axes.ends[rows]
        edges = np.clip(_EDGES, ends[:, :1], ends[:, 1:])
        cells = RowCells(rows.repeat(len(_EDGES) - 1), edges[:, :-1].ravel(), edges[:, 1:].ravel())
        cells, found = cells.take(cells.lows < cells.highs), []
        while True:
            check_deadline()
            cells = cells.take(~self.has_failed[cells.rows])
            is_dropped, is_resolved, is_settled = self._judge(cells)
            ready = cells.take(~is_dropped & (is_resolved | is_settled))
            masses, errors = masses_and_errors(self.heights(ready))
            self.has_failed[ready.rows[~np.isfinite(masses)]] = True
            is_done = errors <= _SMOOTH * masses + _IN_A_CELL
            found.append((ready.take(is_done), masses[is_done]))
            unfinished = zip(cells.take(~(is_dropped | is_resolved | is_settled)), ready.take(~is_done), strict=True)
            cells = RowCells(*map(np.concatenate, unfinished)).halves()
            np.add.at(self._spent, cells.rows, 1)
            self.has_failed[rows] |= self._spent[rows] > _MOST_CELLS
            if not len(cells.rows):
                return found

    def _weigh_ends(self, rows: Array) -> None:
        """What lies beyond an axis is about the mass in a factor e at its end, unless it is a fault."""
        x, slopes = self.axes.x_at(self.axes.ends[rows], rows)
        levels = fast_exp(self.log_density(x, rows) - self.axes.references[rows, None]) * slopes
        self._doubts[rows] += np.where(np.isnan(levels), 0.0, levels).sum(axis=1)

    def _judge(self, cells: RowCells) -> tuple[Array, Array, Array]:
        """Whether each cell cannot matter; hides nothing from its samples; or is too flat to hide what matters."""
        t = np.column_stack([cells.lows, cells.lows / 2 + cells.highs / 2, cells.highs])
        values = self._values[:, cells.rows]
        lows, middles, highs = (np.vstack([x, values]) for x in self.axes.x_at(t, cells.rows)[0].T)
        log_widths = np.log(highs[0] - lows[0]) - self.axes.references[cells.rows]
        is_far = overflow.is_far(lows[0], highs[0])
        bounds = self._formula.plain(lows, highs, middles)
        verdicts = _verdicts(bounds, log_widths, is_far)
        if len(again := np.flatnonzero(~verdicts.any(axis=0))):
            sharp = self._formula.sharp(lows[:, again], highs[:, again], middles[:, again])
            verdicts[:, again] = _verdicts(sharp, log_widths[again], is_far[again])
        is_faulty = ~(bounds.logs[1] < np.inf) | ((bounds.signs[1] < 0) & (bounds.logs[1] > -np.inf))
        self.has_failed[cells.rows[is_faulty & ~is_far & (log_widths > -np.inf)]] = True
        if self._formula.may_round:
            kept = np.flatnonzero(~verdicts[0] & verdicts.any(axis=0))
            self._weigh_rounding(cells.rows[kept], middles[0, kept, None], bounds.logs[1, kept], log_widths[kept])
        return verdicts[0], verdicts[1], verdicts[2]

    def _weigh_rounding(self, rows: Array, middles: Array, most: Array, log_widths: Array) -> None:
        """`most` is the log density in the middle of each cell, if rounding took from it all that it can."""
        logs = self.log_density(middles, rows)[:, 0]
        np.add.at(self._doubts, rows, np.abs(fast_exp(most + log_widths) - fast_exp(logs + log_widths)))


def _verdicts(bounds: CellBounds, log_widths: Array, is_far: Array) -> Array:
    most: Array = fast_exp(bounds.high + log_widths)
    least: Array = fast_exp(bounds.low + log_widths)
    sampled = fast_exp(bounds.highest_sample + log_widths)
    # Where overflow has defeated the bounds, the samples decide.
    is_defeated = is_far & (bounds.high == np.inf)
    is_dropped = (np.where(is_defeated, sampled, most) < _IN_A_CELL) | ~(log_widths > -np.inf)
    is_valid = ~bounds.doubtful & ~bounds.signed
    may_dip = bounds.low < bounds.logs.min(axis=0) - _HIDDEN_DIP
    return np.array([is_dropped, is_valid & ~bounds.rough & ~may_dip, is_valid & (most - least < _IN_A_CELL)])
