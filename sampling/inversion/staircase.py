"""Invert a cdf that has too many steps for a table, by bisection between quantiles found beforehand.

Steps are nearly always at the integers, so those are searched first, which takes a few rounds. Only where the cdf had
already reached u just short of the integer found does the search go on among the floats below it.
"""

from collections.abc import Callable

import numpy as np

from sampling.deadline import check_deadline
from sampling.numerics.arrays import Array
from sampling.numerics.floats import least, previous

_SLOTS = 1024
# Beyond this, halving the gap between two integers no longer gives a new one, or takes longer than halving floats.
_LARGEST_HALVED = 2.0**52


class Staircase:
    def __init__(self, cdf: Callable[[Array], Array], low: float, high: float) -> None:
        levels = np.clip(np.arange(_SLOTS + 1) / _SLOTS, 2.0**-53, 1 - 2.0**-53)
        self.brackets = least(lambda x: cdf(x) >= levels, np.full(len(levels), low), np.full(len(levels), high))
        self.brackets[0] = max(low, min(self.brackets[0], -_LARGEST_HALVED))

    def __call__(self, u: Array, cdf: Callable[[Array], Array]) -> Array:
        slots = np.minimum((u * _SLOTS).astype(np.intp), _SLOTS - 1)
        lows, highs = self.brackets[slots], self.brackets[slots + 1]
        while True:
            check_deadline()
            middles = np.floor(lows / 2 + highs / 2)
            rows = np.flatnonzero((middles > lows) & (middles < highs) & (np.abs(middles) < _LARGEST_HALVED))
            if not len(rows):
                break
            reached = cdf(middles[rows]) >= u[rows]
            highs[rows[reached]], lows[rows[~reached]] = middles[rows[reached]], middles[rows[~reached]]
        highs = np.where(cdf(lows) >= u, lows, highs)
        if (early := (highs > lows) & (cdf(previous(highs)) >= u)).any():
            levels = u[early]
            highs[early] = least(lambda x: cdf(x) >= levels, lows[early], highs[early])
        return highs
