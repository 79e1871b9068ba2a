"""Means, covariances and extremes, accumulated a chunk at a time (Chan, Golub and LeVeque, 1979)."""

import math

import numpy as np

from sampling.numerics.arrays import Array
from sampling.numerics.kernels import kernel

_START = np.array([[2.0**-1000], [0.0], [np.inf], [-np.inf]])


@kernel("void(float64[:, ::1], int64, float64[:, ::1], float64[:, ::1])", reorder=True)
def _add(columns: Array, before: int, state: Array, products: Array) -> None:
    """`state` holds each column's unit, mean, least and greatest value. Sums are in units, so squares stay in range."""
    width, count = columns.shape
    centred, shifts = np.empty((width, count)), np.empty(width)
    for column in range(width):
        low, high = state[2, column], state[3, column]
        for row in range(count):
            low, high = min(low, columns[column, row]), max(high, columns[column, row])
        state[2, column], state[3, column] = low, high
        size = max(-low, high)
        if size * 2.0**-100 > state[0, column]:
            unit = 2.0 ** min(max(np.floor(np.log2(size)), -1000.0), 1000.0)
            factor = state[0, column] / unit
            state[0, column], state[1, column] = unit, state[1, column] * factor
            for other in range(width):
                products[column, other] *= factor
                products[other, column] *= factor
        inverse = 1 / state[0, column]
        for row in range(count):
            centred[column, row] = columns[column, row] * inverse
        first, total = centred[column, 0], 0.0
        for row in range(count):
            centred[column, row] -= first
        for row in range(count):
            total += centred[column, row]
        for row in range(count):
            centred[column, row] -= total / count
        shifts[column] = first + total / count
    for column in range(width):
        shifts[column] -= state[1, column]
        state[1, column] += shifts[column] * (count / (before + count))
        for other in range(column + 1):
            total = shifts[column] * shifts[other] * (before * (count / (before + count)))
            for row in range(count):
                total += centred[column, row] * centred[other, row]
            products[column, other] += total
            products[other, column] = products[column, other]


class Moments:
    def __init__(self, width: int) -> None:
        self.count = 0
        self._state = _START.repeat(width, axis=1)
        self._products = np.zeros((width, width))

    def add(self, columns: Array) -> None:
        """`columns` has one row for each quantity. Every value must be finite."""
        if columns.shape[1]:
            _add(np.ascontiguousarray(columns), self.count, self._state, self._products)
            self.count += columns.shape[1]

    def rescale(self, factor: float) -> None:
        """As if every value so far had been multiplied by a positive factor."""
        if self.count:
            units = np.maximum(self._state[0] * factor, 2.0**-1000)
            change = self._state[0] * factor / units
            self._state[0] = units
            self._state[1:] *= np.stack([change, np.full_like(change, factor), np.full_like(change, factor)])
            self._products *= np.outer(change, change)

    def figures(self) -> list[tuple[float, float, float, float]]:
        """Each quantity's mean, sd, least and greatest value, as plain floats."""
        rows = zip(*self._state.tolist(), self._products.diagonal().tolist(), strict=True)
        divisor = self.count - 1 or math.nan
        return [
            (unit * mean, unit * math.sqrt(squares / divisor), low, high) for unit, mean, low, high, squares in rows
        ]

    @property
    def mean(self) -> Array:
        return self._state[0] * self._state[1]

    @property
    def least(self) -> Array:
        return self._state[2]

    @property
    def greatest(self) -> Array:
        return self._state[3]

    @property
    def sd(self) -> Array:
        """NaN for a single value."""
        return self._state[0] * np.sqrt(self._products.diagonal() / (self.count - 1 or np.nan))

    @property
    def correlation(self) -> Array:
        roots = np.sqrt(self._products.diagonal())
        return np.clip(self._products / roots / roots[:, None], -1, 1).round(15)
