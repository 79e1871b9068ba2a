"""How heavy a tail is: Pareto k-hat (Vehtari, Simpson, Gelman, Yao and Gabry, 2024).

A sum of terms whose tail has shape k has a variance only if k < 1/2, and a mean only if k < 1.
"""

import math

import numpy as np

from sampling.numerics.arrays import TINY, Array


def tail_length(count: int) -> int:
    return int(min(count / 5, 3 * math.sqrt(count)))


def reliable_below(count: int) -> float:
    """The k-hat above which `count` importance weights cannot be trusted."""
    return min(1 - 1 / math.log10(max(count, 11)), 0.7)


class Largest:
    """The largest values of a stream."""

    def __init__(self, room: int) -> None:
        self._room = room + 1
        self._parts = [np.empty(0)]
        self._held = 0
        self._floor = -np.inf

    def add(self, values: Array) -> None:
        self._parts.append(values[values > self._floor])
        self._held += len(self._parts[-1])
        if self._held > 2 * self._room:
            self._parts = [np.partition(np.concatenate(self._parts), -self._room)[-self._room :].copy()]
            self._held, self._floor = self._room, self._parts[0].min()

    def rescale(self, factor: float) -> None:
        self._parts = [part * factor for part in self._parts]
        self._floor = self._floor * factor if self._floor > 0 else self._floor

    def ascending(self, count: int) -> Array:
        """The tail of a stream of `count` values, with the value just below it first."""
        return np.sort(np.concatenate(self._parts))[-min(tail_length(count) + 1, self._room) :]


def pareto_k(tail: Array) -> float:
    """The shape of a generalised Pareto fit (Zhang and Stephens, 2009). NaN if there is no tail to fit."""
    excess = tail[tail > tail[0]] - tail[0] if len(tail) else tail
    count = len(excess)
    if count < 5 or len(np.unique(excess)) < 5 or excess[-1] < 1e-9 * abs(tail[-1]):
        return math.nan
    excess = np.maximum(excess / excess[-1], TINY * 1e10)
    candidates = 30 + int(math.sqrt(count))
    spread = 1 - np.sqrt(candidates / (np.arange(candidates) + 0.5))
    rates = 1 + spread / (3 * excess[int(count / 4 + 0.5) - 1])
    shapes = np.array([np.log1p(-rate * excess).mean() for rate in rates])
    fits = count * (np.log(-rates / shapes) - shapes - 1)
    weights = np.exp(fits - np.nanmax(fits))
    shape = np.log1p(-np.nansum(rates * weights) / np.nansum(weights) * excess).mean()
    return float((count * shape + 5) / (count + 10))  # a weak prior at 1/2 steadies a short tail


def lacks_variance(tail: Array, sum_of_squares_root: float, small_part: float = 0.1) -> bool:
    """Whether terms with these largest sizes seem to have no variance.

    The bar rises for a short tail, whose k-hat is noisy. And if even the largest term is a small part of the sum of
    squares, the error bar stands, whatever shape the tail has.
    """
    if not len(tail) or not tail[-1] > small_part * sum_of_squares_root:
        return False
    return pareto_k(tail) > max(0.5, 0.3 + 3.3 / math.sqrt(len(tail)))
