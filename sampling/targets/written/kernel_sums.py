"""Sums of very many normal kernels of one width, to full precision.

This is the fast Gauss transform (Greengard and Strain, 1991). Points are grouped in cells a quarter of a bandwidth
wide. Seen from anywhere, a crowded cell's kernels sum to a short Hermite series in its moments, so the work for one x
does not grow with the number of points. Cells further off than the nearest point by enough to add nothing are skipped.
"""

import math
from typing import NamedTuple

import numpy as np

from sampling.deadline import check_deadline
from sampling.numerics.arrays import Array, running_total
from sampling.numerics.kernels import kernel

_CELL_WIDTH = 0.25  # in bandwidths, as are all distances below
_TERMS = 20
# A cell's series is used while distance times radius is below this, where its last term is 1e-15 of its first.
_SERIES_REACH = 1.5
_CROWDED = 5  # fewer points are quicker summed one by one
# A kernel whose squared distance exceeds the nearest one's by this much is e^-50 of it.
_NEGLIGIBLE = 100.0
_BATCH = 2**12
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Sums(NamedTuple):
    below: Array
    above: Array
    log_density: Array


@kernel(
    "void(float64[::1], float64, float64[::1], float64[::1], float64[::1], float64[::1], int32[::1], int64[:, ::1], "
    "float64[:, ::1], float64[:, ::1])"
)
def _sum_at(
    x: Array,
    bandwidth: float,
    points: Array,
    weights: Array,
    before: Array,
    after: Array,
    cell_of: Array,
    spans: Array,
    moments: Array,
    result: Array,
) -> None:
    """Walk outward from each x. A point further than the walk goes counts wholly as below x, or wholly as above."""
    count = len(points)
    for row in range(len(x)):
        split = np.searchsorted(points, x[row])
        nearest = min(abs(x[row] - points[max(split - 1, 0)]), abs(x[row] - points[min(split, count - 1)])) / bandwidth
        if split < count and cell_of[split] >= 0:  # keep that cell whole, on the right
            split = spans[cell_of[split], 0]
        crossing, density = 0.0, 0.0  # the mass that kernels on the right put below x, less the converse
        for side in (-1, 1):
            index = split if side > 0 else split - 1
            while 0 <= index < count and nearest < 1e150:
                t = (x[row] - points[index]) / bandwidth
                if (abs(t) - nearest) * (abs(t) + nearest) > _NEGLIGIBLE and t * side < 0:
                    break
                cell = cell_of[index]
                weight, series, tail_series = weights[index], weights[index], 0.0
                index += side
                if cell >= 0:
                    first, last = points[spans[cell, 0]], points[spans[cell, 1] - 1]
                    centred = (x[row] - (first / 2 + last / 2)) / bandwidth
                    if abs(centred) * (last - first) / (2 * bandwidth) <= _SERIES_REACH:
                        t, weight, series = centred, moments[cell, 0], moments[cell, 0]
                        lower, hermite = 0.0, 1.0
                        for order in range(1, _TERMS):
                            tail_series += moments[cell, order] * hermite
                            lower, hermite = hermite, t * hermite - (order - 1) * lower
                            series += moments[cell, order] * hermite
                        index = spans[cell, 1] if side > 0 else spans[cell, 0] - 1
                density += series * math.exp((nearest - abs(t)) * (nearest + abs(t)) / 2)
                crossing += side * weight * math.erfc(-side * t / math.sqrt(2)) / 2
                if tail_series:
                    crossing -= tail_series * math.exp(-t * t / 2) / _ROOT_TWO_PI
        result[0, row] = before[split] + crossing
        result[1, row] = after[split] - crossing
        result[2, row] = np.log(density / _ROOT_TWO_PI) - math.log(bandwidth) - nearest * nearest / 2


class KernelSums:
    """`points` ascend, and `weights` sum to 1."""

    def __init__(self, points: Array, weights: Array, bandwidth: float) -> None:
        self.points, self.bandwidth = points, bandwidth
        self.before, self.after = running_total(weights), running_total(weights[::-1])[::-1].copy()
        keys = np.floor(points / bandwidth / _CELL_WIDTH)
        starts = np.flatnonzero(np.diff(keys, prepend=np.nan) != 0)
        ends = np.append(starts[1:], len(points))
        is_crowded = ends - starts >= _CROWDED
        self._spans = np.column_stack([starts, ends])[is_crowded]
        self._cell_of = np.repeat(np.where(is_crowded, is_crowded.cumsum() - 1, -1), ends - starts).astype(np.int32)
        self._weights = weights
        self._moments = self._moments_of_cells()

    def _moments_of_cells(self) -> Array:
        """For each crowded cell, the sums of weight·offset^k/k!"""
        moments = np.zeros((len(self._spans), _TERMS))
        if not len(moments):
            return moments
        starts, ends = self._spans.T
        centres = self.points[starts] / 2 + self.points[ends - 1] / 2
        is_member = self._cell_of >= 0
        offsets = (self.points[is_member] - np.repeat(centres, ends - starts)) / self.bandwidth
        terms, firsts = self._weights[is_member], np.append(0, (ends - starts).cumsum()[:-1])
        for order in range(_TERMS):
            moments[:, order] = np.add.reduceat(terms, firsts) / math.factorial(order)
            terms *= offsets
        return moments

    def __call__(self, x: Array) -> Sums:
        result = np.empty((3, len(x)))
        tables = self.points, self._weights, self.before, self.after, self._cell_of, self._spans, self._moments
        for start in range(0, len(x), _BATCH):
            check_deadline()
            batch = np.array(x[start : start + _BATCH], float)
            sums = np.empty((3, len(batch)))
            _sum_at(batch, self.bandwidth, *tables, sums)
            result[:, start : start + _BATCH] = sums
        return Sums(*result)
