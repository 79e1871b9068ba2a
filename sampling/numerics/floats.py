"""Float64 as an ordered set: neighbours, bisection, and ways to cut a range that spans many magnitudes."""

from collections.abc import Callable

import numpy as np

from sampling.deadline import check_deadline
from sampling.numerics.arrays import LARGEST, TINY, Array, Values

_MAGNITUDE = np.int64(2**63 - 1)
_EXPONENTS = np.concatenate([np.arange(-1000, -8, 32), np.arange(-8, 9), np.arange(40, 1024, 32)])
_RUNGS = np.concatenate([[TINY], 2.0**_EXPONENTS, [LARGEST]])
# Points that cover all of float64: closely near 1, in strides far from it.
LADDER = np.concatenate([-_RUNGS[::-1], [0.0], _RUNGS])
# The same, with a rung at every factor of 4.
FINE_LADDER = np.unique(np.append(LADDER, np.outer([-1, 1], 2.0 ** np.arange(-1020, 1024, 2))))


def previous(x: Values) -> Values:
    return np.nextafter(x, -np.inf)


def following(x: Values) -> Values:
    return np.nextafter(x, np.inf)


def _ordinal(x: Array) -> Array:
    bits = np.array(x, dtype=float).view(np.int64)
    return np.where(bits < 0, -(bits & _MAGNITUDE), bits)


def _from_ordinal(ordinal: Array) -> Array:
    return np.copysign(np.abs(ordinal).view(float), ordinal)


def least(reached: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The smallest float in each [low, high] at which `reached` holds, or `high` if there is none."""
    below, above = _ordinal(low) - 1, _ordinal(high)
    while True:
        check_deadline()
        middle = (below >> 1) + (above >> 1) + (below & above & 1)
        active = middle > below
        if not active.any():
            return _from_ordinal(above)
        holds = reached(_from_ordinal(np.where(active, middle, above)))
        above, below = np.where(active & holds, middle, above), np.where(active & ~holds, middle, below)


def edges_between(low: float, high: float, *points: Values) -> Array:
    """The ends, made finite, and the points between them, in order."""
    low, high = max(low, -LARGEST), min(high, LARGEST)
    inner = np.concatenate([[low, high], *points])
    inner = inner[(inner >= low) & (inner <= high)]
    inner.sort()
    return np.concatenate([inner[:1], inner[1:][inner[1:] > inner[:-1]]])


def interior(lows: Array, highs: Array) -> tuple[Array, Array]:
    """The closed cells just inside open ones, so that a jump at an edge belongs to neither side."""
    inner_lows = np.minimum(following(lows), highs)
    return inner_lows, np.maximum(previous(highs), inner_lows)


def is_narrow(lows: Array, highs: Array, floats: float = 4) -> Array:
    """Whether a cell holds only about this many floats."""
    return highs - lows <= floats * np.spacing(np.minimum(np.minimum(np.abs(lows), np.abs(highs)), 1e308))


def is_extreme(x: Array) -> Array:
    """Whether a value is all but the largest or smallest that float64 holds."""
    return (np.abs(x) > 1e295) | (np.abs(x) < 1e-295)


def is_unresolved(before: Array, here: Array, after: Array) -> Array:
    """From a function's log at three floats in a row: whether it is too sharp there for floats to follow.

    Within a thousand floats of a pole the log is steep and convex. A needle's is concave, and must be tiny.
    """
    bend = before + after - 2 * here
    return ~(np.abs(after - before) < 2e-3) & ~(bend < 1e-6) | (bend < -0.1)


def subdivide(lows: Array, highs: Array, parts: int) -> tuple[Array, Array]:
    """Cut cells that do not span zero into equal parts, or into equal ratios where they span magnitudes."""
    steps = np.linspace(0, 1, parts + 1)
    low, high = lows[:, None], highs[:, None]
    first, last = np.maximum(np.abs(low), 5e-324), np.maximum(np.abs(high), 5e-324)
    geometric = np.sign(low + high) * np.exp(np.log(first) * (1 - steps) + np.log(last) * steps)
    wide = ((first > 4 * last) | (last > 4 * first)) & ((low >= 0) | (high <= 0))
    cuts = np.clip(np.where(wide, geometric, low + (high - low) * steps), low, high)
    cuts[:, 0], cuts[:, -1] = lows, highs
    lows, highs = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    return lows[highs > lows], highs[highs > lows]


def halfway(lows: Array, highs: Array) -> Array:
    """Where to cut a cell in two so that any scale is reached in a few cuts, and scales near 1 first."""
    near, far = np.minimum(np.abs(lows), np.abs(highs)), np.maximum(np.abs(lows), np.abs(highs))
    geometric = np.sqrt(np.maximum(near, 5e-324)) * np.sqrt(far)
    outward = np.minimum(geometric, near * np.maximum(near, 4))
    inward = np.maximum(geometric, far * np.minimum(64 * far, 0.5))
    size = np.where(near >= 1, outward, np.where(far <= 2, inward, 1.0))
    cut = np.where(far / 4 > near, np.sign(lows + highs) * size, lows / 2 + highs / 2)
    return np.clip(np.where((lows < 0) & (highs > 0), 0.0, cut), lows, highs)
