"""Find which of many intervals holds a uniform in constant time (Chen and Asau, 1974)."""

import numpy as np

from sampling.numerics.arrays import Array, running_total
from sampling.numerics.kernels import kernel


@kernel("int32[::1](float64[::1])")
def guide_for(ends: Array) -> Array:
    """For each of many equal slots of [0, 1], the first interval that reaches it. The last end must be infinite."""
    # With many slots to an interval the search below seldom steps, so its branch is predicted well.
    slots = 1024
    while slots < 16 * len(ends) and (slots < 2**16 or slots < len(ends)):
        slots *= 2
    guide = np.empty(slots + 1, np.int32)
    index = 0
    for slot in range(slots + 1):
        while ends[index] < slot / slots:
            index += 1
        guide[slot] = index
    return guide


@kernel("float64[::1](float64[::1], int32[::1], float64[::1], float64[::1])")
def _look_up(u: Array, guide: Array, ends: Array, values: Array) -> Array:
    result = np.empty(len(u))
    slots = len(guide) - 1
    for row in range(len(u)):
        index = np.uint32(guide[np.uint32(u[row] * slots)])
        while u[row] > ends[index]:
            index += np.uint32(1)
        result[row] = values[index]
    return result


class Chooser:
    """Picks among values, by default their own positions, with given weights. A weight of zero is never picked."""

    def __init__(self, weights: Array, values: Array | None = None) -> None:
        possible = np.flatnonzero(weights > 0)
        totals = running_total(weights[possible])
        self._ends = np.append(totals[1:-1] / totals[-1], np.inf)
        self._guide = guide_for(self._ends)
        self._values = (possible if values is None else values[possible]).astype(float)

    def __call__(self, u: Array) -> Array:
        return _look_up(np.ascontiguousarray(u), self._guide, self._ends, self._values)

    def positions(self, u: Array) -> Array:
        return self(u).astype(np.intp)
