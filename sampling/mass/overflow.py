"""The one rule for a formula that overflows even in logs.

In exp(-x²)·cosh(2x), 2x overflows long after the mass has ended, and leaves inf - inf. Bounds can prove nothing there.
So a stretch at either end of float64's scale, toward infinity or toward zero, is taken to hold no mass if the formula
fails on it, holds none just short of it, and names no point within it.
"""

import math
from typing import NamedTuple

import numpy as np

from sampling.formula.bounding.bounds import Bounder
from sampling.formula.formula import LogFormula
from sampling.formula.rewriting.algebra import landmarks
from sampling.formula.tree import ONE, Node
from sampling.numerics.arrays import Array, Scope
from sampling.numerics.floats import FINE_LADDER

# Only this far from 1 is a failure put down to overflow or underflow.
_FAR = 1e25
# Mass past this is the business of the power law that `quadrature` fits to a tail.
_LAST = 1e300
# The share of the largest mass seen that counts as none, in logs.
_NONE = math.log(1e-30)
# Rungs of the fine ladder by which to stop short, since a cell's bounds overflow before a point's do.
_MARGIN = 12


class Axis(NamedTuple):
    """One variable's support, with any others held still."""

    variable: Node
    low: float
    high: float
    others: Scope

    def rungs(self, ladder: Array) -> Array:
        return ladder[(self.low <= ladder) & (ladder <= self.high) & (ladder != 0)]

    def levels(self, density: LogFormula, points: Array) -> Array:
        """The log mass in a factor e of the variable."""
        return density({**self.others, self.variable.name: points})[0] + np.log(np.abs(points))


class Stretch(NamedTuple):
    """The values whose sign is `side` and whose size lies between `near` and `far`."""

    side: int
    near: float
    far: float

    def holds(self, lows: Array, highs: Array) -> Array:
        inner, outer = (lows, highs) if self.side > 0 else (-highs, -lows)
        return (self.near <= inner) & (outer <= self.far)


def is_far(lows: Array, highs: Array) -> Array:
    """Whether each cell lies wholly where a failure is put down to overflow or underflow."""
    return (lows > _FAR) | (highs < -_FAR) | ((lows > -1 / _FAR) & (highs < 1 / _FAR))


def lost_to_overflow(density: LogFormula, axis: Axis) -> list[Stretch]:
    points = axis.rungs(FINE_LADDER)
    levels = axis.levels(density, points)
    is_sound = (levels < np.inf) & _is_bounded(density, axis, points)
    least = levels[levels < np.inf].max(initial=-np.inf) + _NONE
    roots = np.array(landmarks(density.log, axis.variable.name)[0])
    stretches = []
    for side in (-1, 1):
        outward = np.flatnonzero(side * points > 0)[::side]
        sound = outward[is_sound[outward]]
        if not len(sound):
            continue
        first, last = sound[:_MARGIN], sound[-_MARGIN:]
        near, far = abs(points[first[-1]]), abs(points[last[0]])
        if first[0] != outward[0] and near < 1 / _FAR and levels[first].max() < least:
            stretches.append(Stretch(side, 0.0, near))
        if last[-1] != outward[-1] and far > _FAR and (levels[last].max() < least or abs(points[last[-1]]) > _LAST):
            stretches.append(Stretch(side, far, math.inf))
    return [stretch for stretch in stretches if not stretch.holds(roots, roots)[roots != 0].any()]


def _is_bounded(density: LogFormula, axis: Axis, points: Array) -> Array:
    corners = np.array(np.broadcast_arrays(*{**axis.others, axis.variable.name: points}.values()))
    names = list({**axis.others, axis.variable.name: points})
    return Bounder(density.log, ONE, names, watch=False).enclose(corners, corners)[1] < np.inf
