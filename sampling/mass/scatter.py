"""Points scattered through a box of any size, at many scales, for checks that cannot afford to bound it."""

import numpy as np

from sampling.numerics.arrays import Array

# The scales that are tried, as powers of ten: most near 1, where formulas are mostly meant, and some far off.
_SPREAD, _WIDEST = 2.5, 12.0
_AT_AN_END = 0.25


def scattered(lows: Array, highs: Array, count: int) -> Array:
    """One row for each variable and one column for each point, all strictly inside. Always the same points."""
    generator = np.random.Generator(np.random.PCG64(0))
    shape, lows, highs = (len(lows), count), lows[:, None], highs[:, None]
    powers = generator.normal(0, _SPREAD, count) + generator.normal(0, 0.5, shape)
    offsets = generator.normal(size=shape) * 10 ** np.clip(powers, -_WIDEST, _WIDEST)
    # Whole orthants matter, and a random sign for each of many variables would never visit them.
    offsets[:, ::8], offsets[:, 1::8] = np.abs(offsets[:, ::8]), -np.abs(offsets[:, 1::8])
    # On a bounded side, an even spread, and some points crowded toward its ends.
    u = generator.random(shape)
    crowded = np.minimum(np.abs(offsets), u)
    u = np.where(generator.random(count) < _AT_AN_END, np.where(offsets < 0, crowded, 1 - crowded), u)
    from_low = lows + np.abs(offsets) * np.maximum(np.abs(lows), 1)
    from_high = highs - np.abs(offsets) * np.maximum(np.abs(highs), 1)
    points = np.where(np.isfinite(lows), from_low, from_high)
    points = np.where((lows < offsets) & (offsets < highs), offsets, points)
    is_even = np.isfinite(lows) & np.isfinite(highs) & ((np.arange(count) % 3 > 0) | ~(points < highs))
    points = np.where(is_even, lows * (1 - u) + highs * u, points)
    return points[:, ((lows < points) & (points < highs)).all(axis=0)]
