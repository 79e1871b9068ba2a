"""A cdf held as one Chebyshev series for each cell.

It is the common ground of all tables: quadrature of a density yields one, `tabulate` fits one to a known cdf by
splitting cells until each series converges, and the inverter is built from one. An atom is a cell of no width.
"""

from collections.abc import Callable

import numpy as np

from sampling.deadline import check_deadline
from sampling.errors import AccuracyNotReached, InvalidDensity
from sampling.numerics.arrays import LARGEST, Array, lazy, running_total, show
from sampling.numerics.chebyshev import EVEN, Cells, fit, nodes
from sampling.numerics.floats import following, subdivide
from sampling.numerics.kernels import kernel

# In u: a cell's share of the 1e-10 that is promised, and the most by which rounding may make a cdf fall.
_CELL_TOLERANCE, _LARGEST_FALL = 1e-11, 1e-10
_MOST_CELLS = 400_000
# A lighter atom is not worth listing, and a cdf this close to 1 has only been rounded short of it.
_LIGHTEST_ATOM, _ROUNDED_SHORT = 1e-12, 1e-15
# However few floats a cell holds, its series must follow all but this share of its mass.
_COARSEST = 1e-3
# Tails lighter than this get no polynomial: the exact quantile serves their rare draws, and serves them better.
TAIL = 1e-7


@kernel("float64(float64[:, ::1], int64, float64)")
def fraction_below(series: Array, cell: int, position: float) -> float:
    """Clenshaw's recurrence."""
    last = before_last = 0.0
    for term in range(series.shape[1] - 1, 0, -1):
        last, before_last = series[cell, term] - before_last + 2 * position * last, last
    return series[cell, 0] - before_last + position * last


@kernel("Tuple((int64[::1], float64[::1]))(float64[::1], float64[::1], float64[::1], float64[::1], float64[:, ::1])")
def _locate(x: Array, anchors: Array, lows: Array, highs: Array, series: Array) -> tuple[Array, Array]:
    """Each point's cell, and the fraction of that cell's mass at or below it."""
    cells, fractions = np.empty(len(x), np.int64), np.empty(len(x))
    for row in range(len(x)):
        first, last = 0, len(lows) - 1
        while first < last:
            middle = (first + last) // 2
            if x[row] - anchors[middle] >= highs[middle]:
                first = middle + 1
            else:
                last = middle
        distance = x[row] - anchors[first]
        cells[row] = first
        if distance >= highs[first]:
            fractions[row] = 1.0
        elif distance > lows[first]:
            position = 2 * ((distance - lows[first]) / (highs[first] - lows[first])) - 1
            fractions[row] = min(max(fraction_below(series, first, position), 0.0), 1.0)
        else:
            fractions[row] = 0.0
    return cells, fractions


@kernel("float64[::1](int64[::1], float64[::1], float64[:, ::1])")
def position_of(cells: Array, fractions: Array, series: Array) -> Array:
    """How far across its cell each fraction is reached, by bisection."""
    result = np.empty(len(cells))
    for row in range(len(cells)):
        low, step = 0.0, 0.5
        for _ in range(53):
            if fraction_below(series, cells[row], 2 * (low + step) - 1) < fractions[row]:
                low += step
            step /= 2
        result[row] = low
    return result


class CdfTable:
    def __init__(self, cells: Cells, error: float) -> None:
        total = cells.masses.sum()
        cells = cells if cells.masses.min() / total > 0 else cells.take(cells.masses / total > 0)
        self.cells = cells._replace(masses=cells.masses / total, series=np.ascontiguousarray(cells.series))
        self.error = float(error / total)
        self.before = running_total(self.cells.masses)

    @lazy
    def after(self) -> Array:
        """Summed from the right, so that the right tail keeps its digits too."""
        return running_total(self.cells.masses[::-1])[::-1].copy()

    def _split(self, x: Array) -> tuple[Array, Array]:
        anchors, lows, highs, _, series = self.cells
        return _locate(np.ascontiguousarray(x, dtype=float), anchors, lows, highs, series)

    def cdf(self, x: Array) -> Array:
        cell, fraction = self._split(x)
        left, right = self.cells.masses[cell] * fraction, self.cells.masses[cell] * (1 - fraction)
        return np.where(self.before[cell] + left < 0.5, self.before[cell] + left, 1 - (self.after[cell + 1] + right))

    def survival(self, x: Array) -> Array:
        cell, fraction = self._split(x)
        return np.minimum(self.after[cell + 1] + self.cells.masses[cell] * (1 - fraction), 1.0)

    def quantile_at(self, p: Array, q: Array) -> Array:
        anchors, lows, highs, masses, series = self.cells
        cell = np.where(p <= q, np.searchsorted(self.before[1:-1], p), np.searchsorted(-self.after[1:-1], -q))
        below = np.where(p <= q, p - self.before[cell], masses[cell] - (q - self.after[cell + 1]))
        across = position_of(cell, below / masses[cell], series)
        low, high = lows[cell], highs[cell]
        return anchors[cell] + np.where(high > low, low + (high - low) * across, low)

    @property
    def atoms(self) -> Array:
        return self.cells.lows[(self.cells.lows == self.cells.highs) & (self.cells.masses > _LIGHTEST_ATOM)]


def tabulate(cdf: Callable[[Array], Array], edges: Array, most_cells: int = _MOST_CELLS) -> CdfTable:
    """Fit a known cdf closely enough to invert it, between edges that span its support."""
    lows, highs = edges[:-1], edges[1:]
    first, last = cdf(edges[[0, -1]])
    outside = np.array([edges[0] if edges[0] > -LARGEST else -np.inf, np.inf])
    done = [Cells.even(outside, outside, np.array([first, 1 - last if last < 1 - _ROUNDED_SHORT else 0.0]))]
    worst, budget = 0.0, most_cells + len(lows)
    while len(lows):
        check_deadline()
        budget -= len(lows)
        points = nodes(lows, highs)
        values = cdf(points.ravel()).reshape(points.shape)
        in_tail = (values[:, -1] < TAIL * 0.99) | (values[:, 0] > 1 - TAIL * 0.99)
        values = values - values[:, :1]
        _check_rising(points, values)
        masses = values[:, -1]
        series, error = fit(values, points, lows, highs)
        single = following(lows) >= highs
        # A cdf computed from a rounded x is only good to a few floats in x.
        floats = np.spacing(np.abs(lows / 2 + highs / 2)) / (highs - lows)
        smooth = error <= _CELL_TOLERANCE + masses * np.minimum(2 * floats, _COARSEST)
        even = single | in_tail | (masses <= _CELL_TOLERANCE)
        series = np.concatenate([series / masses[:, None], np.zeros((len(lows), 1))], axis=1)
        series[even] = EVEN
        split = ~(smooth | even)
        worst = max(worst, float(np.minimum(error[~split & ~single & ~in_tail], _CELL_TOLERANCE).max(initial=0.0)))
        cells = Cells(np.zeros(len(lows)), np.where(single, highs, lows), highs, masses, series)
        if not split.any():
            done.append(cells)
            break
        if budget < 0:
            raise AccuracyNotReached(
                f"The cdf is too rough near x = {show(lows[split][0])} to be inverted to 1e-10. "
                "Use less extreme parameters, or describe the target by its density."
            )
        done.append(cells.take(~split))
        lows, highs = subdivide(lows[split], highs[split], int(np.clip(64 // split.sum(), 2, 4)))
    return CdfTable(Cells.joined(done).in_order(), worst)


def _check_rising(points: Array, values: Array) -> None:
    rising = values[:, 1:] - values[:, :-1] > -_LARGEST_FALL
    if not rising.all():
        cell, node = np.argwhere(~rising)[0]
        fault = "is undefined" if np.isnan(values[cell, node + 1]) else "falls"
        raise InvalidDensity(f"The cdf {fault} near x = {show(points[cell, node + 1])}. A cdf must rise from 0 to 1.")
