"""The highest point of a function of the integers, wherever in float64 it lies."""

from collections.abc import Callable

import numpy as np

from sampling.numerics.arrays import LARGEST, LARGEST_INTEGER, Array
from sampling.numerics.floats import edges_between, following, previous

# Whole distances: two to an octave as far as 2^62, and then in strides.
STEPS = np.unique(np.concatenate([np.floor(2.0 ** np.arange(0, 62, 0.5)), 2.0 ** np.arange(62, 1024, 31)]))
_WHOLE_STEPS = STEPS[STEPS < 2.0**51]
_POINTS_IN_A_ROUND = 33


def highest_integer(function: Callable[[Array], Array], low: float, high: float, guess: float = 0.0) -> float:
    """By ever finer grids around the best point so far, so the function must have one peak. It stops past 2^53."""
    start = float(np.clip(np.round(np.nan_to_num(guess)), low, high))
    points = edges_between(low, high, start - _WHOLE_STEPS, [start], start + _WHOLE_STEPS)
    points = points[np.abs(points) < LARGEST]
    while True:
        best = int(np.fmax(function(points), -np.inf).argmax())
        left, right = points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)]
        if abs(points[best]) > LARGEST_INTEGER or right - left <= 2 or following(left) >= previous(right):
            return float(points[best])
        points = np.unique(np.append(np.round(np.linspace(left, right, _POINTS_IN_A_ROUND)), points[best]))
