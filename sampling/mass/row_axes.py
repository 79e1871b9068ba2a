"""For each row of a density that reads other variables, a coordinate t in which its mass is easy to integrate.

A finite end of the support is first sent to infinity, by a log or a logit, which turns a pole there into a tail. That
free coordinate is then centre + scale·sinh(t), about the row's peak, so a few units of t span all of float64. It is the
double exponential substitution (Takahasi and Mori, 1974).
"""

import math
from collections.abc import Callable

import numpy as np

from sampling.numerics import elementary
from sampling.numerics.arrays import Array
from sampling.numerics.kernels import kernel

# The axes stop this far from zero and from a finite end, which leaves room for a slope.
_NEAREST, _FURTHEST = 1e-300, 1e300
# Where a peak is first looked for, in the free coordinate; and the grid on which it is then closed in on.
_LADDER = np.array([-1e12, -1e6, -600, -40, -8, -2, 0, 2, 8, 40, 600, 1e6, 1e12])
_GRID, _MOST_ROUNDS = np.linspace(0, 1, 9), 30
# A peak is resolved once three points lie within this of its top, in logs.
_NEAR_THE_TOP = 1.0


@kernel("UniTuple(float64[:, ::1], 2)(float64[:, ::1], float64[::1], float64[::1])")
def _confined(free: Array, lows: Array, highs: Array) -> tuple[Array, Array]:
    """x and its slope, at each line of free coordinates."""
    x, slopes = free.copy(), np.ones(free.shape)
    for row in range(len(free)):
        low, high = lows[row], highs[row]
        if low > -np.inf and high < np.inf:
            for at in range(free.shape[1]):
                odds = elementary.exp(-abs(free[row, at]))
                gap = (high - low) * odds / (1 + odds)
                x[row, at], slopes[row, at] = low + gap if free[row, at] < 0 else high - gap, gap / (1 + odds)
        elif low > -np.inf or high < np.inf:
            end, side = (low, 1.0) if low > -np.inf else (high, -1.0)
            for at in range(free.shape[1]):
                gap = elementary.exp(side * free[row, at])
                x[row, at], slopes[row, at] = end + side * gap, gap
    return x, slopes


@kernel("UniTuple(float64[:, ::1], 2)(float64[:, ::1], float64[::1], float64[::1])")
def _stretched(t: Array, centres: Array, scales: Array) -> tuple[Array, Array]:
    """The free coordinate and its slope, at each line of t."""
    free, slopes = np.empty(t.shape), np.empty(t.shape)
    for row in range(len(t)):
        for at in range(t.shape[1]):
            rising = elementary.exp(t[row, at])
            free[row, at] = centres[row] + scales[row] / 2 * (rising - 1 / rising)
            slopes[row, at] = scales[row] / 2 * (rising + 1 / rising)
    return free, slopes


class RowAxes:
    def __init__(self, lows: Array, highs: Array, log_density: Callable[[Array, Array], Array]) -> None:
        """`log_density` takes a line of x for each of some rows, and those rows."""
        self._lows, self._highs, self._log_density = lows, highs, log_density
        rows = np.arange(len(lows))
        inside = [np.maximum(lows + _step_from(lows), -_FURTHEST), np.minimum(highs - _step_from(highs), _FURTHEST)]
        self._reach = np.column_stack([self._freed(x, rows) for x in inside])
        self._centres, self._scales = np.zeros(len(rows)), np.ones(len(rows))
        # Roughly the log of each row's mass, or NaN if no peak was found.
        self.references = np.full(len(rows), np.nan)
        self._find_peaks(rows[self._reach[:, 0] < self._reach[:, 1]])
        self.ends = np.arcsinh((self._reach - self._centres[:, None]) / self._scales[:, None])

    def _freed(self, x: Array, rows: Array) -> Array:
        lows, highs = self._lows[rows], self._highs[rows]
        from_low = np.where(lows > -math.inf, np.log(x - lows), 0.0)
        from_high = np.where(highs < math.inf, np.log(highs - x), 0.0)
        return np.where(np.isfinite(lows) | np.isfinite(highs), from_low - from_high, x)

    def _find_peaks(self, rows: Array) -> None:
        """Roughly: a peak that is missed here is caught by the bounds."""
        points = np.clip(_LADDER, self._reach[rows, :1], self._reach[rows, 1:])
        for round in range(_MOST_ROUNDS):
            x, slopes = _confined(points, self._lows[rows], self._highs[rows])
            logs = np.fmax(self._log_density(x, rows) + elementary.fast_log(slopes), -np.inf)
            lines, places = np.arange(len(rows)), logs.argmax(axis=1)
            best, tops = points[lines, places, None], logs[lines, places]
            left = np.where(points < best, points, points[:, :1]).max(axis=1)
            right = np.where(points > best, points, points[:, -1:]).min(axis=1)
            near = (logs > tops[:, None] - _NEAR_THE_TOP).sum(axis=1)
            is_found = (near >= 3) & (round > 0)
            widths = (near * (points[:, 1] - points[:, 0]))[is_found]
            found = rows[is_found]
            self._centres[found], self._scales[found] = best[is_found, 0], widths / 2
            self.references[found] = tops[is_found] + np.log(widths)
            goes_on = ~is_found & np.isfinite(tops)
            if not goes_on.any():
                return
            rows, points = rows[goes_on], (left[:, None] + (right - left)[:, None] * _GRID)[goes_on]

    def x_at(self, t: Array, rows: Array) -> tuple[Array, Array]:
        """x and its slope, at a line of t for each of these rows."""
        free, outer = _stretched(t, self._centres[rows], self._scales[rows])
        x, inner = _confined(free, self._lows[rows], self._highs[rows])
        return x, inner * outer

    def t_at(self, x: Array, rows: Array) -> Array:
        return np.arcsinh((self._freed(x, rows) - self._centres[rows]) / self._scales[rows])


def _step_from(ends: Array) -> Array:
    return np.fmax(np.abs(np.spacing(ends)), _NEAREST)
