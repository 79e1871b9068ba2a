"""Weighted means, sds and quantiles of a cloud of particles, step by step."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sampling.numerics.arrays import Array
from sampling.numerics.kernels import kernel

_BINS = 512


@kernel("UniTuple(float64, 4)(float64[::1], float64[::1])", reorder=True)
def _moments(values: Array, weights: Array) -> tuple[float, float, float, float]:
    """The mean, sd, least and greatest value. Weights sum to 1."""
    low = high = values[0]
    for index in range(len(values)):
        low, high = min(low, values[index]), max(high, values[index])
    if low == high:
        return low, 0.0, low, high
    unit = max(high / 2 - low / 2, 1e-300)
    mean, squares = 0.0, 0.0
    for index in range(len(values)):
        mean += weights[index] * values[index]
    mean = min(max(mean, low), high)
    scaled = np.empty(len(values))
    for index in range(len(values)):
        scaled[index] = (values[index] - mean) * (1 / unit)
    for index in range(len(values)):
        squares += weights[index] * scaled[index] ** 2
    return mean, np.sqrt(squares) * unit, low, high


@kernel("void(float64[::1], float64[::1], float64, float64, float64[::1], float64[::1])")
def _quantiles(values: Array, weights: Array, low: float, high: float, levels: Array, result: Array) -> None:
    """The least value at which each level of weight is reached, by narrowing histograms rather than a sort."""
    totals, bins = np.zeros(_BINS + 1), np.empty(len(values), np.int16)
    scale = _BINS / max(high - low, 1e-300)
    for index in range(len(values)):
        bins[index] = min((values[index] - low) * scale, _BINS) if scale else 0
    for index in range(len(values)):
        totals[bins[index]] += weights[index]
    kept = np.empty((2, len(values)))
    for place in range(len(levels)):
        wanted, chosen, below = levels[place], 0, 0.0
        for slot in range(_BINS + 1):
            if totals[slot] > 0:
                chosen, wanted = slot, levels[place] - below
                below += totals[slot]
                if below >= levels[place]:
                    break
        count = 0
        for index in range(len(values)):
            if bins[index] == chosen and weights[index] > 0:
                kept[0, count], kept[1, count] = values[index], weights[index]
                count += 1
        while True:  # a weighted quickselect among the few values of that bin
            pivot, lighter, equal, heavier = kept[0, count // 2], 0.0, 0.0, False
            for index in range(count):
                lighter += kept[1, index] * (kept[0, index] < pivot)
                equal += kept[1, index] * (kept[0, index] == pivot)
                heavier |= kept[0, index] > pivot
            goes_down = lighter > 0 and lighter >= wanted
            if not goes_down and (lighter + equal >= wanted or not heavier):
                break
            wanted, left = wanted - (lighter + equal) * (not goes_down), 0
            for index in range(count):
                if kept[0, index] != pivot and (kept[0, index] < pivot) == goes_down:
                    kept[0, left], kept[1, left] = kept[0, index], kept[1, index]
                    left += 1
            count = left
        result[place] = pivot


class Track:
    """The summaries of every state over a number of steps."""

    def __init__(self, names: Sequence[str], steps: int, levels: Sequence[float]) -> None:
        self._names, self._levels = names, np.array(levels, float)
        self._means, self._sds = np.empty((2, len(names), steps))
        self._quantiles = np.empty((len(names), steps, len(levels)))

    def record(self, step: int, particles: Iterable[Array], weights: Array) -> None:
        for index, values in enumerate(particles):
            self._means[index, step], self._sds[index, step], low, high = _moments(values, weights)
            if len(self._levels):
                _quantiles(values, weights, low, high, self._levels, self._quantiles[index, step])

    def result(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"mean": self._means[index], "sd": self._sds[index], "quantiles": self._quantiles[index]}
            for index, name in enumerate(self._names)
        }
