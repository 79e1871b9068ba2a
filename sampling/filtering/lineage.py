"""How many independent particles a cloud is worth, given that many are copies of the same ancestors.

Weights forget each resampling, so their effective size stays high while a slow or constant state dwindles to a few
values. The spread between families of common descent estimates a mean's Monte Carlo variance (Chan and Lai, 2013).
"""

from collections.abc import Sequence

import numpy as np

from sampling.numerics.arrays import Array
from sampling.numerics.kernels import kernel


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


class Lineage:
    """Resampling keeps particles in order, so each family is one run of them."""

    def __init__(self, is_first: Array) -> None:
        self._families = np.cumsum(is_first, dtype=np.int32)

    @property
    def is_first(self) -> Array:
        """Whether each particle begins a family."""
        return np.diff(self._families, prepend=-1) != 0

    def sizes(self, particles: Sequence[Array], weights: Array) -> list[float]:
        """For each state, how many independent draws its mean is worth."""
        return [_worth(values, weights, self._families) for values in particles]

    def descend(self, picks: Array) -> None:
        families = self._families.take(picks)
        middle, count = families[len(picks) // 2], len(picks)
        is_dominant = families.searchsorted(middle, "right") - families.searchsorted(middle) > count / 2
        # One family shows no spread, so once it has a majority each parent founds a new one.
        self._families = picks.astype(np.int32) if is_dominant else families
