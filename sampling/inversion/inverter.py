"""The one fast inverter: the quantile function in polynomial pieces (Derflinger, Hörmann and Leydold, 2010).

Each piece interpolates x against u at six points, and is made as wide as its error in u allows. A guide table finds a
uniform's piece in constant time, so a draw costs the same for any distribution.
"""

from collections.abc import Callable

import numpy as np

from sampling.inversion.cdf_table import TAIL, CdfTable, fraction_below
from sampling.numerics.arrays import Array
from sampling.numerics.guide import guide_for
from sampling.numerics.kernels import kernel

# In u. The table that is inverted takes the rest of the 1e-10 that is promised.
_TOLERANCE = 2.5e-11
# The error goes as the sixth power of the width. The next width aims a little short, and changes by at most 4 times.
_SAFETY, _MOST_CHANGE = 0.9, 4.0
# Across a cell from -1 to 1, a narrower piece holds too few floats to fit.
_NARROWEST = 1e-13
_NODES = (1 - np.cos(np.pi * np.arange(6) / 5)) / 2


@kernel("float64(float64[:, ::1], int64, float64, float64, float64[:, ::1])")
def _fit_piece(series: Array, cell: int, start: float, width: float, work: Array) -> float:
    """Fit one piece and return its error, as a fraction of the cell's mass.

    `work` receives the cell's fractions at the nodes, those rescaled to [0, 1], and the polynomial in the latter.
    """
    for node in range(6):
        work[0, node] = fraction_below(series, cell, start + width * _NODES[node])
    span = work[0, 5] - work[0, 0]
    for node in range(6):
        work[1, node] = (work[0, node] - work[0, 0]) / span
        work[2, node] = _NODES[node]
    for order in range(1, 6):  # Newton's divided differences
        for node in range(5, order - 1, -1):
            work[2, node] = (work[2, node] - work[2, node - 1]) / (work[1, node] - work[1, node - order])
    for order in range(4, -1, -1):  # from Newton's form to powers
        for node in range(order, 5):
            work[2, node] -= work[1, order] * work[2, node + 1]
    error = 0.0
    for node in range(5):
        between, across = (work[1, node] + work[1, node + 1]) / 2, 0.0
        for power in range(5, -1, -1):
            across = across * between + work[2, power]
        if not _NODES[node] < across < _NODES[node + 1]:
            return np.inf
        error = max(error, abs(fraction_below(series, cell, start + width * across) - work[0, 0] - span * between))
    return error


@kernel(
    "Tuple((int64, float64))(float64[::1], float64[::1], float64[::1], float64[::1], float64[:, ::1], float64[::1], "
    "float64[:, ::1])"
)
def _fit_pieces(
    anchors: Array, lows: Array, highs: Array, masses: Array, series: Array, before: Array, rows: Array
) -> tuple[int, float]:
    """Fill zeroed rows of (first u, 1/range of u, six coefficients). Return how many, or -1, and the worst error."""
    work = np.empty((3, 6))
    count, worst, width = 0, 0.0, 0.5
    for cell in range(len(lows)):
        in_tail = before[cell + 1] < TAIL or before[cell] > 1 - TAIL
        start = -1.0
        while start < 1:
            if count == len(rows):
                return -1, worst
            if in_tail or lows[cell] == highs[cell]:
                rows[count, 0] = before[cell]
                rows[count, 2] = np.nan if in_tail else anchors[cell] + lows[cell]
                count += 0 if in_tail and count and np.isnan(rows[count - 1, 2]) else 1
                break
            remaining = 1 - start
            step = remaining / np.ceil(remaining / width)
            error = _fit_piece(series, cell, start, step, work) * masses[cell]
            span = (work[0, 5] - work[0, 0]) * masses[cell]
            change = _SAFETY * (_TOLERANCE / (error + 1e-300)) ** (1 / 6)
            width = step * min(max(change, 1 / _MOST_CHANGE), _MOST_CHANGE)
            if error > _TOLERANCE:
                if span > _TOLERANCE and step > _NARROWEST:
                    continue
                for power in range(6):  # too light to need more than a line
                    work[2, power] = power == 1
                error, width = max(span, 0.0), _MOST_CHANGE * step
            half = (highs[cell] - lows[cell]) / 2
            first = before[cell] + masses[cell] * work[0, 0] * (start > -1)
            rows[count, 0] = max(first, rows[max(count - 1, 0), 0])
            rows[count, 1] = 1 / max(span, 1e-15)
            rows[count, 2] = anchors[cell] + (lows[cell] + half * (start + 1))
            for power in range(1, 6):
                rows[count, 2 + power] = half * step * work[2, power]
            count, worst = count + 1, max(worst, error)
            start = 1.0 if step == remaining else start + step
    return count, worst


@kernel("int64(float64[::1], int32[::1], float64[::1], float64[:, ::1], float64, float64, float64[::1])")
def _evaluate(u: Array, guide: Array, ends: Array, rows: Array, low: float, high: float, result: Array) -> int:
    """Return how many draws fell where there is no piece."""
    slots, holes = float(len(guide) - 1), 0
    for row in range(len(u)):
        piece = np.uint64(guide[np.uint64(np.int64(u[row] * slots))])
        while u[row] > ends[piece]:
            piece += np.uint64(1)
        v = (u[row] - rows[piece, 0]) * rows[piece, 1]
        inner = rows[piece, 4] + v * rows[piece, 5] + v * v * (rows[piece, 6] + v * rows[piece, 7])
        x = rows[piece, 2] + v * (rows[piece, 3] + v * inner)
        if not low <= x <= high:
            holes += x != x
            x = low if x < low else high if x > high else x
        result[row] = x
    return holes


class Inverter:
    def __init__(self, table: CdfTable, low: float, high: float) -> None:
        count, room = -1, 128 + 2 * len(table.cells.lows)
        while count < 0:
            room *= 4
            rows = np.zeros((room, 8))
            count, worst = _fit_pieces(*table.cells, table.before, rows)
        self._rows = rows[:count].copy()
        self._ends = np.append(self._rows[1:, 0], np.inf)
        self._guide = guide_for(self._ends)
        self._low, self._high = float(low), float(high)
        self.u_error = worst + table.error

    def __call__(self, u: Array, exact: Callable[[Array], Array]) -> Array:
        """The quantiles at `u`, taken from `exact` in the far tails."""
        result = np.empty(len(u))
        if _evaluate(np.ascontiguousarray(u), self._guide, self._ends, self._rows, self._low, self._high, result):
            holes = np.flatnonzero(np.isnan(result))
            with np.errstate(all="ignore"):
                result[holes] = exact(u[holes])
        return result
