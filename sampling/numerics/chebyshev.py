"""Chebyshev interpolation on many cells at once."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from sampling.numerics.arrays import Array
from sampling.numerics.kernels import kernel

DEGREE = 16
_NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
_FRACTIONS = (_NODES + 1) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE)).T
_TO_SLOPES = 2 * _TO_SERIES @ chebyshev.chebval(_NODES, chebyshev.chebder(np.eye(DEGREE + 1)))
_TO_INTEGRAL = chebyshev.chebint(np.eye(DEGREE + 1), lbnd=-1).T / 2
# From values at the nodes: the series of their integral; and its total, with the three last terms of their own series.
_VALUES_TO_INTEGRAL = np.ascontiguousarray((_TO_SERIES @ _TO_INTEGRAL).T)
_VALUES_TO_MASS = np.vstack([_VALUES_TO_INTEGRAL.sum(axis=0), _TO_SERIES.T[-3:]]).copy()
# The series of a cell whose mass is spread evenly.
EVEN = np.concatenate([[0.5, 0.5], np.zeros(DEGREE)])


class Cells(NamedTuple):
    """Stretches of a distribution. Each has a series, on [-1, 1], for the fraction of its mass below a point."""

    anchors: Array  # `lows` and `highs` are measured from these
    lows: Array
    highs: Array  # equal to `lows` for an atom
    masses: Array
    series: Array

    @classmethod
    def even(cls, lows: Array, highs: Array, masses: Array) -> "Cells":
        return cls(np.zeros(len(lows)), lows, highs, masses, np.broadcast_to(EVEN, (len(lows), len(EVEN))))

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Array) -> "Cells":
        return Cells(*[field[rows] for field in self])

    def in_order(self) -> "Cells":
        """The cells that hold mass, from left to right. They must share an anchor."""
        order = np.lexsort((self.highs, self.lows))
        return self.take(order[self.masses[order] > 0])


def nodes(lows: Array, highs: Array) -> Array:
    points = lows[:, None] + (highs - lows)[:, None] * _FRACTIONS
    points[:, -1] = highs
    return points


def fit(values: Array, points: Array, lows: Array, highs: Array) -> tuple[Array, Array]:
    """Each cell's series and its error. Rounding moved `points` off the nodes, which is corrected to first order."""
    moved = (points - lows[:, None]) / (highs - lows)[:, None] - _FRACTIONS
    slight = np.abs(moved) < 1e-3
    series = (values - (values @ _TO_SLOPES) * (moved * slight)) @ _TO_SERIES
    return series, np.abs(series[:, -3:]).sum(axis=1)


def integrated(series: Array) -> Array:
    """The series of the integral from the cell's left end, taking its width as 1."""
    return series @ _TO_INTEGRAL


@kernel("float64[:, ::1](float64[:, ::1], float64[:, ::1])")
def _products(values: Array, weights: Array) -> Array:
    """values @ weights.T, but each row is rounded alike whatever rows come with it, which BLAS does not promise."""
    result = np.empty((len(values), len(weights)))
    for row in range(len(values)):
        for column in range(len(weights)):
            total = 0.0
            for node in range(DEGREE + 1):
                total += values[row, node] * weights[column, node]
            result[row, column] = total
    return result


def masses_and_errors(values: Array) -> tuple[Array, Array]:
    """From values at the nodes of cells of width 1, each cell apart from the others."""
    found = _products(values, _VALUES_TO_MASS)
    return found[:, 0], np.abs(found[:, 1]) + np.abs(found[:, 2]) + np.abs(found[:, 3])


def integrals_by_row(values: Array) -> Array:
    """From the same, the series of each cell's integral from its left end."""
    return _products(values, _VALUES_TO_INTEGRAL)
