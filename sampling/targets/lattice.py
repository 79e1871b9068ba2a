"""A distribution on the integers, known by its log probabilities.

A narrow one is listed value by value. In a wide one, the middle is summed as an integral with the Euler-Maclaurin
correction, so that Poisson(1e15) costs no more than a continuous density.
"""

import math

import numpy as np

from sampling.errors import AccuracyNotReached, OutOfRange
from sampling.inversion.cdf_table import CdfTable
from sampling.inversion.inverter import Inverter
from sampling.mass.quadrature import TOLERANCE, Integral, LogFunction, combined, integrate, remainders
from sampling.numerics.arrays import LARGEST, LARGEST_INTEGER, Array, lazy
from sampling.numerics.chebyshev import Cells
from sampling.numerics.floats import edges_between
from sampling.numerics.guide import Chooser
from sampling.targets.table_backed import TableBacked
from sampling.targets.univariate import Univariate, no_mass

_MOST_LISTED = 2**15
_LISTED_AT_EACH_END = 2048
_STEPS = np.unique(np.concatenate([np.floor(2.0 ** np.arange(0, 62, 0.5)), 2.0 ** np.arange(62, 1024, 31)]))


class Lattice(TableBacked):
    """`log_pmf` must be smooth between the integers, and may lack its normaliser unless `is_normalised`."""

    kind = "integer"
    has_density = False
    has_atoms = True

    def __init__(self, log_pmf: LogFunction, low: float, high: float, guess: float, is_normalised: bool = True) -> None:
        self._log_pmf, self._guess, self._is_normalised = log_pmf, guess, is_normalised
        self.low, self.high = float(low), float(high)

    @lazy
    def _mode(self) -> float:
        start = float(np.clip(np.round(np.nan_to_num(self._guess)), self.low, self.high))
        points = edges_between(self.low, self.high, start - _STEPS[:100], [start], start + _STEPS[:100])
        points = points[np.abs(points) < LARGEST]
        while True:
            best = int(np.fmax(self._log_pmf(points), -np.inf).argmax())
            left, right = points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)]
            if abs(points[best]) > LARGEST_INTEGER:
                raise OutOfRange("The target's mass lies beyond 2^53, where integers lose digits. Use a real family.")
            if right - left <= 2 or np.nextafter(left, np.inf) >= np.nextafter(right, -np.inf):
                return float(points[best])
            points = np.unique(np.append(np.round(np.linspace(left, right, 33)), points[best]))

    def _reach(self, side: int, room: float) -> float:
        """How far from the mode the probabilities matter."""
        steps = np.concatenate([[0.0], _STEPS[room > _STEPS], [room] if 0 < room < math.inf else []])
        near = self._log_pmf(self._mode + side * steps[:64]) + np.log1p(steps[:64])
        if len(steps) > 64 and near[-1] > near[0] - 46:
            near = self._log_pmf(self._mode + side * steps) + np.log1p(steps)
        last = int(np.flatnonzero(near > near[0] - 46).max(initial=0))
        return float(steps[last + 1]) if last + 1 < len(steps) else room

    def _listed(self, first: float, last: float) -> Integral:
        positions = np.arange(first, last + 1)
        logs = np.fmax(self._log_pmf(self._mode + positions), -np.inf)
        top = float(logs.max())
        return Integral(Cells.even(positions, positions, np.exp(logs - max(top, -LARGEST))), top, 0.0, 0.0)

    def _smoothed(self, x: Array) -> Array:
        """The function whose integral from k - 1/2 to k + 1/2 is the probability of k."""
        logs = self._log_pmf(x)
        curvature = np.exp(self._log_pmf(x + 1) - logs) - 2 + np.exp(self._log_pmf(x - 1) - logs)
        return logs + np.log1p(-np.where(np.abs(curvature) < 1, curvature, 0.0) / 24)

    @lazy
    def _sum(self) -> Integral:
        """All the probabilities, at positions measured from the mode."""
        first, last = -self._reach(-1, self._mode - self.low), self._reach(1, self.high - self._mode)
        # Near 2^53, rounding a count moves its probability as a shift by a few floats would.
        noise = min(400 * float(np.spacing(abs(self._mode))) / (last - first + 1), 1e-4)
        if last - first <= _MOST_LISTED:
            parts = [self._listed(first, last)]
        else:
            head, tail = (_LISTED_AT_EACH_END * (abs(end + self._mode) <= LARGEST_INTEGER) for end in (first, last))
            octaves = 2.0 ** np.arange(8, 1024)
            edges = edges_between(first + head - 0.5, last - tail + 0.5, -octaves, octaves)
            middle = integrate(self._smoothed, edges[:-1], edges[1:], origin=self._mode, budget=5000, noise=noise)
            # Shifted so that the ceiling of a position is its integer.
            cells = middle.cells._replace(lows=middle.cells.lows - 0.5, highs=middle.cells.highs - 0.5)
            parts = [self._listed(first, first + head - 1)] if head else []
            parts += [middle._replace(cells=cells)] + ([self._listed(last - tail + 1, last)] if tail else [])
            parts += remainders(self._log_pmf, 1.0, last, middle.reference, 0.0) if last == math.inf else []
        whole = combined(parts)
        if not whole.mass > 0:
            raise no_mass(self.low, self.high)
        missing = abs(whole.reference + math.log(whole.mass)) if self._is_normalised else 0.0
        if max(missing, whole.error / whole.mass) > TOLERANCE + noise:
            raise AccuracyNotReached(
                "The family's probabilities cannot be summed to 1e-10. Use less extreme parameters."
            )
        return whole._replace(cells=whole.cells.take(whole.cells.masses > 0))

    @lazy
    def _log_total(self) -> float:
        return 0.0 if self._is_normalised else self._sum.reference + math.log(self._sum.mass)

    @lazy
    def table(self) -> CdfTable:
        return CdfTable(self._sum.cells, self._sum.error)

    def _to_table(self, x: Array) -> Array:
        return np.floor(x) - self._mode

    def _from_table(self, positions: Array) -> Array:
        # One past 2^53 would round back to it, and pass for a value in range.
        values = np.ceil(positions) + self._mode
        return np.where(np.ceil(positions) > LARGEST_INTEGER - self._mode, values + 2, values)

    @lazy
    def _drawer(self) -> Chooser | Inverter:
        cells = self._sum.cells
        if (cells.lows == cells.highs).all():
            return Chooser(cells.masses, cells.lows + self._mode)
        return Inverter(self.table, self.low - self._mode, self.high - self._mode)

    def invert(self, u: Array) -> Array:
        if isinstance(self._drawer, Chooser):
            return self._drawer(u)
        return self._from_table(self._drawer(u, lambda p: self.table.quantile_at(p, 1 - p)))

    @property
    def u_error(self) -> float:
        return self._sum.error / self._sum.mass if isinstance(self._drawer, Chooser) else self._drawer.u_error

    def log_atom(self, x: Array) -> Array:
        valid = (x == np.floor(x)) & (x >= self.low) & (x <= self.high)
        logs = self._log_pmf(np.where(valid, x, np.clip(0.0, self.low, self.high)))
        return np.where(valid, np.fmax(logs, -np.inf) - self._log_total, -np.inf)

    @lazy
    def atoms(self) -> Array:
        cells = self._sum.cells
        return cells.lows[(cells.lows == cells.highs) & np.isfinite(cells.lows)] + self._mode

    def restrict(self, low: float, high: float) -> tuple[Univariate, float]:
        first, last = max(np.ceil(low), self.low), min(np.floor(high), self.high)
        if first > last or first == math.inf or last == -math.inf:
            raise no_mass(low, high)
        part = Lattice(self._log_pmf, first, last, self._guess, is_normalised=False)
        return part, part._log_total - self._log_total
