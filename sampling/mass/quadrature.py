"""Integrate a log density on cells, adaptively, and carry its power laws on past the ends of float64."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampling.deadline import check_deadline
from sampling.errors import AccuracyNotReached, InvalidDensity
from sampling.numerics.arrays import LARGEST, TINY, Array, show
from sampling.numerics.chebyshev import EVEN, Cells, fit, integrated, nodes
from sampling.numerics.floats import interior, is_narrow, subdivide

LogFunction = Callable[[Array], Array]
# The share of the mass by which the cdf may be off.
TOLERANCE = 4e-11
_BUDGET = 100_000  # cells


class Integral(NamedTuple):
    cells: Cells  # with masses in units of exp(reference)
    reference: float
    error: float
    worst: float  # the point at which the error is largest

    @property
    def mass(self) -> float:
        return float(self.cells.masses.sum())


def integrate(
    log_density: LogFunction,
    lows: Array,
    highs: Array,
    reference: float = -math.inf,
    origin: float = 0.0,
    budget: int = _BUDGET,
    noise: float = 0.0,
) -> Integral:
    """Cells are measured from `origin`. `reference` is the log of a mass known to exist, here or elsewhere.

    `noise` is a relative error in the density that need not be resolved.
    """
    done = [Cells.even(lows[:0], lows[:0], lows[:0])]
    scales: list[Array] = [lows[:0]]
    errors: list[Array] = [lows[:0]]
    total = reference
    while len(lows):
        check_deadline()
        budget -= len(lows)
        points = nodes(lows, highs)
        points[:, 0], points[:, -1] = interior(lows, highs)
        points = points + origin
        logs = log_density(points.ravel()).reshape(points.shape)
        logs = np.where(logs < np.inf, logs, -np.inf)
        tops = logs.max(axis=1)
        values = np.exp(logs - np.where(tops > -np.inf, tops, 0.0)[:, None])
        series, error = fit(values, points - origin, lows, highs)
        series = integrated(series)
        masses, scale = series.sum(axis=1), tops + np.log(highs - lows)
        trusted = (error < 0.01 * masses) & (masses > 0)
        total = max(total, float((scale + np.log(masses))[trusted].max(initial=-np.inf)))
        smooth = error <= (4e-12 + noise) * masses
        split = ~smooth & (np.log(error) + scale > total + math.log(4e-15)) & ~is_narrow(lows, highs)
        split &= 4 * split.sum() < budget
        masses = np.where(trusted, masses, values.mean(axis=1))
        series = np.where(trusted[:, None], series / masses[:, None], EVEN)
        done.append(Cells(np.zeros(len(lows)), lows, highs, masses, series).take(~split))
        scales.append(scale[~split])
        errors.append(np.where(trusted, error / 4, masses)[~split])
        lows, highs = subdivide(lows[split], highs[split], 4 if split.sum() < 32 else 2)
    cells, scale = Cells.joined(done), np.concatenate(scales)
    reference = float(scale.max(initial=-np.inf))
    if reference == -math.inf:
        return Integral(done[0], reference, 0.0, 0.0)
    factors = np.exp(scale - reference)
    error = np.concatenate(errors) * factors
    worst = float(cells.lows[error.argmax()] / 2 + cells.highs[error.argmax()] / 2)
    return Integral(cells._replace(masses=cells.masses * factors).in_order(), reference, float(error.sum()), worst)


def remainders(log_density: LogFunction, low: float, high: float, reference: float, anchor: float) -> list[Integral]:
    """The mass within TINY of zero and beyond ±LARGEST, where a power law must stand in for the density."""
    ends = [(side * TINY, 1) for side in (-1, 1) if min(side * low, side * high) <= 0 < max(side * low, side * high)]
    ends += [(math.copysign(LARGEST, end), -1) for end in (low, high) if math.isinf(end)]
    found = [_remainder(log_density, end, inward, high - low, reference, anchor) for end, inward in ends]
    return [part for part in found if part]


def _remainder(
    log_density: LogFunction, end: float, inward: int, width: float, reference: float, anchor: float
) -> Integral | None:
    """`inward` is 1 where the support grows away from the end in size, and -1 where it shrinks."""
    points = end * 2.0 ** (inward * np.array([0, 1, 2, 64, 128, 32, 33, 34, 96, 160]))
    levels = log_density(points) + np.log(np.abs(points))  # the log mass in a factor e of x
    # The formula itself may overflow just short of the end.
    retreated = inward == -1 and not np.isfinite(levels[0])
    levels = levels[5:] if retreated else levels[:5]
    if not levels[0] >= reference - 60 or levels[0] == -np.inf:
        return None
    # A long baseline averages rounding away; a short one follows a power that is still changing.
    baselines = [(1, levels[:3])] + [(64, levels[[0, 3, 4]])] * bool(abs(points[4]) < width)
    fits = [(np.diff(three) / (octaves * math.log(2)), octaves) for octaves, three in baselines]
    slopes, octaves = min(fits, key=lambda item: np.nan_to_num(abs(item[0][1] - item[0][0]) + 1e-13 / item[1], nan=9))
    power, drift = float(slopes[0]), float(abs(slopes[1] - slopes[0]))
    place = f"at x = {show(anchor)}" if inward == 1 else f"as x goes to {show(end * math.inf)}"
    if not power > 1e-9:
        raise InvalidDensity(
            f"The density has infinite mass {place}: it {'grows too fast' if inward == 1 else 'falls too slowly'}. "
            "Narrow `support`, correct the formula, or rewrite a difference that cancels there."
        )
    error, level = drift * max(1.0, 1 / (power * octaves)) + retreated, float(levels[0])
    if inward == -1:
        cells = Cells.even(np.array([end * math.inf]), np.array([end * math.inf]), np.array([1 / power]))
    else:
        cells = _subnormal_cells(power, end > 0)
    if error > 1e-6 and level - math.log(power) > reference + math.log(TOLERANCE):
        raise AccuracyNotReached(
            f"The density holds mass {place} beyond the reach of float64, and follows no power law there; "
            "the mass may be infinite. Narrow `support`, or rescale x."
        )
    return Integral(cells, level, error / power**2, end)


def _subnormal_cells(power: float, positive: bool) -> Cells:
    """x^(power - 1) on each octave below TINY, and an atom at zero for the rest."""
    ends = (np.array([0.5]), np.array([1.0])) if positive else (np.array([-1.0]), np.array([-0.5]))
    points = nodes(*ends)
    series = integrated(fit(np.abs(points) ** (power - 1), points, *ends)[0])
    edges = np.concatenate([[0.0], TINY * 2.0 ** np.arange(-52, 1)])
    masses = np.diff((edges / TINY) ** power) / power
    lows, highs = edges[:-1], np.concatenate([[0.0], edges[2:]])
    lows, highs = (lows, highs) if positive else (0.0 - highs, 0.0 - lows)
    return Cells(np.zeros(53), lows, highs, masses, np.repeat(series / series.sum(), 53, axis=0))


def combined(parts: list[Integral]) -> Integral:
    """Several integrals in common units, in the order given."""
    reference = max(part.reference for part in parts)
    if reference == -math.inf:
        return parts[0]
    factors = [math.exp(part.reference - reference) for part in parts]
    pairs = list(zip(parts, factors, strict=True))
    cells = Cells.joined([part.cells._replace(masses=part.cells.masses * factor) for part, factor in pairs])
    errors = [part.error * factor for part, factor in pairs]
    return Integral(cells, reference, sum(errors), parts[int(np.argmax(errors))].worst)


def integrate_to_ends(
    log_density: LogFunction,
    lows: Array,
    highs: Array,
    support: tuple[float, float],
    floor: float,
    anchor: float = 0.0,
    budget: int = _BUDGET,
) -> Integral:
    """The integral on the cells, with the support's remainders, in order."""
    # Infinite mass is refused before any work, if there is a known mass to compare the ends with.
    ends = remainders(log_density, *support, floor, anchor) if floor > -math.inf else None
    body = integrate(log_density, lows, highs, floor, budget=budget)
    ends = remainders(log_density, *support, body.reference, anchor) if ends is None else ends
    if not ends:
        return body
    whole = combined([body, *ends])
    return whole._replace(cells=whole.cells.in_order())
