"""How many independent particles a cloud is worth, given that many are copies of the same ancestors.

Weights forget each resampling, so their effective size stays high while a slow or constant state dwindles to a few
values. The spread between families of common descent estimates a mean's Monte Carlo variance (Chan and Lai, 2013).
"""

import math
from collections.abc import Iterable

import numpy as np

from sampling.numerics.arrays import Array
from sampling.numerics.kernels import kernel

# Fewer effective families than this would measure a variance too roughly.
_FEWEST_FAMILIES = 20


@kernel("float64(float64[::1], float64[::1], int32[::1])", reorder=True)
def _worth(values: Array, weights: Array, families: Array) -> float:
    pivot, unit, mean = values[np.argmax(weights)] / 2, 1e-300, 0.0  # equal values must cancel exactly
    for index in range(len(values)):
        unit = max(unit, abs(values[index] / 2 - pivot))
        mean += weights[index] * (values[index] / 2 - pivot)
    offsets = (values / 2 - pivot - mean) * (1 / unit)
    variance = between = part = 0.0
    for index in range(len(values)):
        variance += weights[index] * offsets[index] ** 2
        part += weights[index] * offsets[index]
        ends = 1.0 * (index + 1 == len(values) or families[index + 1] != families[index])
        between, part = between + ends * part * part, part * (1 - ends)
    return variance / between if between else 1e300


@kernel("float64(float64[::1], int32[::1])", reorder=True)
def _concentration(weights: Array, families: Array) -> float:
    """The sum of the squares of the families' weights: one over their effective number."""
    squares = part = 0.0
    for index in range(len(weights) - 1):
        part += weights[index]
        ends = 1.0 * (families[index + 1] != families[index])
        squares, part = squares + ends * part * part, part * (1 - ends)
    return squares + (part + weights[-1]) ** 2


class Families:
    """Particles grouped by a common ancestor. Resampling keeps them in order, so each family is one run of them."""

    def __init__(self, is_first: Array) -> None:
        self._numbers = np.cumsum(is_first, dtype=np.int32)

    @property
    def is_first(self) -> Array:
        """Whether each particle begins a family."""
        return np.diff(self._numbers, prepend=-1) != 0

    def concentration(self, weights: Array) -> float:
        return _concentration(weights, self._numbers)

    def descend(self, picks: Array, is_refounded: bool) -> None:
        """If they are refounded, each parent founds a family of its own."""
        self._numbers = picks.astype(np.int32) if is_refounded else self._numbers.take(picks)


class Lineage(Families):
    """Families as old as can be, since a constant state never forgets its ancestors."""

    def sizes(self, particles: Iterable[Array], weights: Array) -> list[float]:
        """For each state, how many independent draws its mean is worth."""
        return [_worth(values, weights, self._numbers) for values in particles]

    def resample(self, picks: Array) -> None:
        self.descend(picks, False)
        middle = self._numbers[len(picks) // 2]
        # One family shows no spread, so once it has a majority they are refounded.
        if self._numbers.searchsorted(middle, "right") - self._numbers.searchsorted(middle) > len(picks) / 2:
            self.descend(picks, True)


class LikelihoodError(Families):
    """The Monte Carlo variance of the log likelihood.

    Each family is in effect a filter of its own, so the likelihood's variance shows in how unequal their weights have
    become (Lee and Whiteley, 2018). Resampling makes them unequal too, at no cost to the likelihood, so only what the
    weighing adds is counted. They are refounded while they are still many, and the stretches' variances add up.
    """

    def __init__(self, is_first: Array, variance: float = 0.0) -> None:
        """`variance` is that up to the latest resampling."""
        super().__init__(is_first)
        self.settled = variance
        self._equal = np.full(len(is_first), 1 / len(is_first))
        self._before = self.concentration(self._equal)

    @staticmethod
    def implied_by(is_first: Array) -> float:
        """The variance, if all the inequality of these families' sizes came from weighing."""
        count = len(is_first)
        return Families(is_first).concentration(np.full(count, 1 / count)) - 1 / count

    def _added(self, concentration: float) -> float:
        floor = 1 / len(self._equal)
        return math.log(max(1 - self._before, floor) / max(1 - concentration, floor))

    def added(self, weights: Array) -> float:
        """The variance since the latest resampling."""
        return self._added(self.concentration(weights))

    def standard_error(self, weights: Array) -> float:
        return math.sqrt(max(self.settled + self.added(weights), 0.0))

    def resample(self, weights: Array, picks: Array) -> float:
        """Returns the variance added since the last time."""
        concentration = self.concentration(weights)
        added = self._added(concentration)
        self.settled += added
        self.descend(picks, concentration > 1 / _FEWEST_FAMILIES)
        self._before = self.concentration(self._equal)
        return added
