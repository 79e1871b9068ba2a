"""Beta quantiles, when each row has its own two shapes.

The work is done in the log odds, where every beta density is log-concave. From a first guess, the cdf is found by its
continued fraction (DLMF 8.17.22). The density's derivatives are all simple, so the step from there to the quantile is a
Taylor series of high order, and one evaluation of the cdf is usually enough for 1e-11 in u. A guess too far off for the
series takes Newton's step on the log of the cdf, which concavity makes safe, and goes round again.

Each stage is a loop over rows that can be vectorised. Rows with extreme shapes get NaN, and are left to the family's
exact quantile.
"""

import math

import numpy as np

from sampling.numerics.arrays import Array, Values
from sampling.numerics.elementary import exp, log, normal_quantile
from sampling.numerics.kernels import kernel, over_rows, polynomial, scalar
from sampling.numerics.saddle import stirling_error

# Smaller shapes put the log odds past exp's range. Larger ones round the density by more than 1e-11.
_SMALLEST_SHAPE, _LARGEST_TOTAL = 0.06, 5e4
_LARGEST_SHIFT = 690
_MOST_ROUNDS = 12
# The continued fraction takes about √(a + b) turns at worst.
_MOST_TURNS = 1000
# Rows that turn together. The slowest holds up the others.
_BLOCK = 32
# In u, what the series leaves out is about the distance stepped times the sixth power of its reach.
_CLOSE_ENOUGH = 2e-12
# The series is used within the first reach, and that estimate of its error is trusted within the second.
_FURTHEST_REACH, _TRUSTED_REACH = 0.4, 0.1
# A turn that changes the fraction by less than this, in proportion, is its last.
_SETTLED = 2e-13


@scalar
def _log_height(a: float, b: float) -> float:
    """The log density of the log odds at its peak, where x is a/(a + b)."""
    rest = stirling_error(a + b) - stirling_error(a) - stirling_error(b)
    return 0.5 * log(a * b / (a + b) * (0.5 / math.pi)) + rest


@scalar
def _guess(u: float, a: float, b: float, log_height: float) -> float:
    """The log odds, measured from the peak."""
    # A Cornish-Fisher expansion (Abramowitz and Stegun, 26.5.22).
    z, left, right = normal_quantile(u), 1 / (2 * a - 1), 1 / (2 * b - 1)
    harmonic, bend = 2 / (left + right), (z * z - 3) * (1 / 6)
    inverse = (left + right) / 2
    middle = 2 * (z * math.sqrt(harmonic + bend) * inverse + (right - left) * (bend + 5 / 6 - inverse * (2 / 3)))
    # With a shape much under 1, the nearer tail's power law is better.
    log_beta = -a * log(1 + b / a) - b * log(1 + a / b) - log_height
    lower, upper = (log(u * a) + log_beta) / a, -(log((1 - u) * b) + log_beta) / b
    is_lower = u * (a + b) < b
    tail = (lower if is_lower else upper) - log(a / b)
    return middle if (a >= 0.9) & (b >= 0.9) & (harmonic + bend > 0) else tail


@kernel("float64[::1](float64[::1], float64[::1], float64[::1])")
def _fractions(x: Array, a: Array, b: Array) -> Array:
    """The beta cdf over x^a·(1 - x)^b/(a·B(a, b)), by the forward recurrence. A row stops once it settles."""
    result = np.empty(len(x))
    tops, bottoms, last_tops, last_bottoms = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, len(x), _BLOCK):
        xs, firsts, seconds = x[start : start + _BLOCK], a[start : start + _BLOCK], b[start : start + _BLOCK]
        values = result[start : start + _BLOCK]
        for row in range(len(xs)):
            last_tops[row] = last_bottoms[row] = tops[row] = 1.0
            bottoms[row] = 1 - xs[row] * (firsts[row] + seconds[row]) / (firsts[row] + 1)
            values[row] = np.nan
        for turn in range(1, _MOST_TURNS):
            unsettled = 0
            for row in range(len(xs)):
                first, second, level = firsts[row], seconds[row], firsts[row] + 2 * turn
                common = xs[row] / ((level - 1) * level * (level + 1))
                even = turn * (second - turn) * (level + 1) * common
                odd = -(first + turn) * (first + second + turn) * (level - 1) * common
                last_top = polynomial(even, (last_tops[row], tops[row]))
                last_bottom = polynomial(even, (last_bottoms[row], bottoms[row]))
                top, bottom = polynomial(odd, (tops[row], last_top)), polynomial(odd, (bottoms[row], last_bottom))
                scale = 1 / bottom
                is_settled = abs(top * scale * bottoms[row] - tops[row]) <= _SETTLED * abs(tops[row])
                value = top * scale if is_settled else np.nan
                values[row] = values[row] if values[row] == values[row] else value
                unsettled += values[row] != values[row]
                tops[row], bottoms[row] = top * scale, 1.0
                last_tops[row], last_bottoms[row] = last_top * scale, last_bottom * scale
            if not unsettled:
                break
    return result


@scalar
def _step(distance: float, x: float, rest: float, a: float, b: float) -> tuple[float, float]:
    """The change in the log odds that adds `distance` times the density to the cdf, and the reach of that series."""
    spread = (a + b) * x * rest
    # Derivatives of minus the log density, each times that power of the distance.
    first = (b * x - a * rest) * distance
    second = spread * distance * distance
    third = second * (rest - x) * distance
    fourth = second * (1 - 6 * x * rest) * distance * distance
    fifth = third * (1 - 12 * x * rest) * distance * distance
    terms = (
        1 / 6,
        1 / 5,
        1 / 4 + 326 / 720 * second,
        1 / 3 + 46 / 120 * second + 101 / 720 * third,
        1 / 2 + 7 / 24 * second + 11 / 120 * third + (16 * fourth + 127 * second * second) / 720,
        1 + second / 6 + third / 24 + (fourth + 7 * second * second) / 120 + (fifth + 25 * second * third) / 720,
    )
    return distance * polynomial(first, terms), abs(first) + math.sqrt(second) + abs(distance) * min(spread, 1.0) / 4


@kernel("boolean[::1](float64[::1], float64[::1], float64[::1], float64[::1], float64[::1])")
def _improve(u: Array, a: Array, b: Array, log_height: Array, shifts: Array) -> Array:
    """Move each of `shifts` toward its quantile, and tell which have arrived."""
    count = len(u)
    points, rests, densities = np.empty(count), np.empty(count), np.empty(count)
    for row in range(count):
        growth, total = exp(shifts[row]), a[row] + b[row]
        shrink = total / (a[row] * growth + b[row])
        densities[row] = exp(log_height[row] + a[row] * shifts[row] + total * log(shrink))
        points[row], rests[row] = a[row] * growth * shrink / total, b[row] * shrink / total
    # The fraction converges below the mean, so above it the two sides change places.
    nearer, firsts, seconds, sides = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for row in range(count):
        is_lower = points[row] * (b[row] + 1) < rests[row] * (a[row] + 1)
        nearer[row], sides[row] = points[row] if is_lower else rests[row], 1.0 if is_lower else -1.0
        firsts[row], seconds[row] = a[row] if is_lower else b[row], b[row] if is_lower else a[row]
    fractions, has_arrived = _fractions(nearer, firsts, seconds), np.empty(count, np.bool_)
    for row in range(count):
        ratio, wanted = fractions[row] / firsts[row], u[row] if sides[row] > 0 else 1 - u[row]
        distance = sides[row] * (wanted / densities[row] - ratio)
        step, reach = _step(distance, points[row], rests[row], a[row], b[row])
        newton = sides[row] * ratio * log(wanted / (densities[row] * ratio))
        shifts[row] += step if reach < _FURTHEST_REACH else newton
        cube = reach * reach * reach
        has_arrived[row] = (abs(distance) * densities[row] * cube * cube < _CLOSE_ENOUGH) & (reach < _TRUSTED_REACH)
    return has_arrived


@kernel("float64[::1](float64[::1], float64[::1], float64[::1])")
def _odds(u: Array, a: Array, b: Array) -> Array:
    count = len(u)
    log_height, shifts, result = np.empty(count), np.empty(count), np.full(count, np.nan)
    for row in range(count):
        log_height[row] = _log_height(a[row], b[row])
    for row in range(count):
        shifts[row] = _guess(u[row], a[row], b[row], log_height[row])
    rows, left = np.arange(count), 0
    levels, firsts, seconds = u.copy(), a.copy(), b.copy()
    has_arrived = np.zeros(count, np.bool_)
    for _ in range(_MOST_ROUNDS):
        for at in range(count):
            is_mild = min(firsts[at], seconds[at]) >= _SMALLEST_SHAPE and firsts[at] + seconds[at] <= _LARGEST_TOTAL
            if has_arrived[at]:
                result[rows[at]] = shifts[at]
            elif is_mild and abs(shifts[at]) < _LARGEST_SHIFT:  # the rows still to be done are packed together
                rows[left], levels[left], firsts[left], seconds[left] = rows[at], levels[at], firsts[at], seconds[at]
                log_height[left], shifts[left] = log_height[at], shifts[at]
                left += 1
        count, left = left, 0
        if not count:
            break
        has_arrived = _improve(levels[:count], firsts[:count], seconds[:count], log_height[:count], shifts[:count])
    for row in range(len(u)):
        result[row] = exp(result[row]) * (a[row] / b[row])
    return result


def odds_quantiles(u: Array, a: Values, b: Values) -> Array:
    """The quantiles of x/(1 - x)."""
    return over_rows(_odds, u, a, b)


def beta_quantiles(u: Array, a: Values, b: Values) -> Array:
    odds = odds_quantiles(u, a, b)
    return odds / (1 + odds)
