"""Find all the mass of a formula on the integers, by bounding it on stretches that cover all of float64.

A stretch is dropped once its upper bound shows that it cannot matter. It is kept whole if the formula is so smooth
there that an integral can sum it, and listed if it is short. Any other is split, the heaviest first. What the formula
does between the integers is never a fault; it only decides whether a stretch is smooth.
"""

import math
from typing import NamedTuple

import numpy as np

from sampling.deadline import check_deadline
from sampling.errors import AccuracyNotReached, InvalidDensity, OutOfRange
from sampling.formula.rewriting.algebra import landmarks
from sampling.mass.quadrature import remainders
from sampling.mass.weights import Weights, negative_weight
from sampling.numerics.arrays import EPSILON, LARGEST_INTEGER, Array, log_total, show
from sampling.numerics.floats import edges_between, subdivide
from sampling.numerics.peaks import STEPS

# Logs of shares of the mass: a stretch that can be dropped, all that may go unsummed, and a weight rounded below 0.
_NEGLIGIBLE, _UNSUMMED, ROUNDED_BELOW_ZERO = math.log(1e-17), math.log(2e-11), math.log(1e-12)
# A support of up to the first size is listed with no search, and a stretch of up to the second is not split.
_SMALL_SUPPORT, _SHORT = 4096, 128
# Budgets count stretches and integers, never seconds, so that the result is the same on a busy machine.
_MOST_STRETCHES, _MOST_EVALUATED, _MOST_LISTED = 60_000, 2**21, 2**18
_SPLIT_IN_A_ROUND, _PARTS = 256, 8
# With no steeper a slope or bend in the log than these, Euler and Maclaurin's correction is good to 1e-11.
_GENTLE_SLOPE, _GENTLE_BEND = 5e-3, 2.5e-5
# In logs: how much a smooth stretch may vary, and how far its bounds may lie outside its samples.
_WIDEST_RANGE, _LOOSEST_BOUND = 8.0, 1.5
# Where between two integers the formula is tried: at no simple fraction, which a wave could share with them.
_BETWEEN = 0.381966
# The relative error of a weight that need not be resolved.
NOISE = 2e-11


class Found(NamedTuple):
    peak: float
    listed: Array
    starts: Array  # each smooth stretch holds the integers from its start up to, but not including, its end
    ends: Array
    doubt: float | None  # a point near which the bounds stayed loose


class _Stretches(NamedTuple):
    starts: Array
    ends: Array
    ceilings: Array  # the log of the most mass that each can hold
    estimates: Array  # and of what its samples suggest
    is_smooth: Array

    def take(self, rows: Array) -> "_Stretches":
        return _Stretches(*[field[rows] for field in self])


def _joined(*parts: _Stretches) -> _Stretches:
    return _Stretches(*map(np.concatenate, zip(*parts, strict=True)))


def find_integers(weights: Weights, low: float, high: float) -> Found:
    return _Search(weights, low, high).run()


class _Search:
    def __init__(self, weights: Weights, low: float, high: float) -> None:
        self.weights, self.low, self.high = weights, low, high
        self.reference = -math.inf  # the log of a mass known to exist
        # The largest weight seen, and the largest negative one: each as its log and its place.
        self.highest = self.most_negative = (-math.inf, 0.0)

    def run(self) -> Found:
        if self.high - self.low < _SMALL_SUPPORT:
            whole = [np.array([field]) for field in (self.low, self.high + 1, np.inf, -np.inf, False)]
            return self._found(_Stretches(*whole))
        roots, around = landmarks(self.weights.formula.log, "x")
        marks = np.floor(np.concatenate([roots, np.add(roots, 1), around]))
        edges = edges_between(self.low, self.high + 1, -STEPS, [0.0], STEPS, marks)
        stretches, spent = self._judged(edges[:-1], edges[1:]), len(edges)
        self._check_total()
        while True:
            stretches = stretches.take(stretches.ceilings > self.reference + _NEGLIGIBLE)
            is_open = ~stretches.is_smooth & (stretches.ends - stretches.starts > _SHORT)
            if not is_open.any() or spent > _MOST_STRETCHES:
                return self._found(stretches)
            rows = np.flatnonzero(is_open)[self._by_urgency(stretches.take(is_open))[:_SPLIT_IN_A_ROUND]]
            starts, ends = map(np.floor, subdivide(stretches.starts[rows], stretches.ends[rows], _PARTS))
            others = stretches.take(np.delete(np.arange(len(is_open)), rows))
            stretches = _joined(others, self._judged(starts[ends > starts], ends[ends > starts]))
            spent += len(starts)

    def _by_urgency(self, stretches: _Stretches) -> Array:
        """Those seen to hold mass come first, since a bound that is merely loose may never tighten."""
        is_empty = ~(stretches.estimates > self.reference + _NEGLIGIBLE)
        return np.lexsort((-stretches.estimates, -stretches.ceilings, is_empty))

    def _seen(self, k: Array) -> Array:
        """The log weights, with negative ones as zero until it is known whether they matter."""
        check_deadline()
        logs, is_negative = self.weights(k)
        if is_negative.any():
            place = np.where(is_negative, logs, -np.inf).argmax()
            self.most_negative = max(self.most_negative, (logs.flat[place], k.flat[place]))
            logs[is_negative] = -np.inf
        if logs.size and logs.max() > self.highest[0]:
            self.highest = logs.max(), k.flat[logs.argmax()]
        return logs

    def _judged(self, starts: Array, ends: Array) -> _Stretches:
        lasts = np.maximum(ends - 1, starts)
        middles, log_counts = np.floor(starts / 2 + lasts / 2), np.log(ends - starts)
        # Three neighbours at each end, and in the middle.
        points = np.stack([starts + 1, middles, lasts - 1])[:, None] + np.arange(-1.0, 2.0)[:, None]
        logs = self._seen(np.clip(points, starts, lasts))
        top, bottom = logs.max(axis=(0, 1)), logs.min(axis=(0, 1))
        bounds = self.weights.bounds(starts, lasts)
        is_smooth = bounds.is_plain & (ends - starts > _SHORT) & self._is_gentle(logs, middles)
        is_smooth &= (top - bottom < _WIDEST_RANGE) & (bounds.high - bounds.low < top - bottom + _LOOSEST_BOUND)
        # Past 2^53 nothing can be drawn, and only the total matters. The samples decide there.
        is_beyond = np.minimum(np.abs(starts), np.abs(ends)) >= LARGEST_INTEGER
        self.reference = max(self.reference, float(np.where(is_smooth, np.fmax(bottom + log_counts, top), top).max()))
        ceilings = np.where(is_beyond, top, np.maximum(bounds.high, top)) + log_counts
        return _Stretches(starts, ends, ceilings, top + log_counts, is_smooth | is_beyond)

    def _is_gentle(self, logs: Array, middles: Array) -> Array:
        slopes = np.diff(logs, axis=1)
        bends = np.abs(slopes[:, 1] - slopes[:, 0])
        # A formula such as cos(2πx) is smooth on the integers, and something else between them.
        fraction = (middles + _BETWEEN) - middles
        gap = np.abs(self.weights.sizes(middles + _BETWEEN) - logs[1, 1] - fraction * slopes[1, 1])
        follows = gap <= bends[1] + NOISE + 16 * EPSILON * np.abs(logs[1, 1])
        return follows & (np.abs(slopes).max(axis=(0, 1)) <= _GENTLE_SLOPE) & (bends.max(axis=0) <= _GENTLE_BEND)

    def _check_total(self) -> None:
        """Refuse a sum that does not converge, before any work is spent on it."""
        for side, end in ((-1.0, self.low), (1.0, self.high)):
            if math.isinf(end):
                self._check_end(side)
        self._check_peak()

    def _check_end(self, side: float) -> None:
        try:
            low, high = sorted((side, side * math.inf))
            remainders(self.weights.sizes, low, high, self.reference, 0.0)
            is_finite = side * self.highest[1] <= LARGEST_INTEGER
        except InvalidDensity:
            is_finite = False
        if not is_finite:
            raise InvalidDensity(
                f"The pmf has no finite sum, or none within 2^53: it does not fall fast enough as x goes to "
                f"{show(side * math.inf)}. Narrow `support`, or correct the formula."
            )

    def _check_peak(self) -> None:
        if abs(self.highest[1]) > LARGEST_INTEGER:
            raise OutOfRange("The pmf's mass lies beyond 2^53, where integers lose digits. Give a `pdf` instead.")

    def _found(self, stretches: _Stretches) -> Found:
        smooth, others = stretches.take(stretches.is_smooth), stretches.take(~stretches.is_smooth)
        others = others.take(self._by_urgency(others))
        counts = others.ends - others.starts
        is_listed = counts <= _SMALL_SUPPORT
        is_listed &= np.cumsum(np.where(is_listed, counts, 0)) <= _MOST_EVALUATED
        listed = _integers_in(others.take(is_listed))
        logs = self._seen(listed)
        self._check_peak()
        log_mass = max(self.reference, log_total(logs))
        if self.most_negative[0] > log_mass + ROUNDED_BELOW_ZERO:
            raise negative_weight(self.most_negative[1])
        order = np.argsort(-logs, kind="stable")[: (logs > log_mass + _NEGLIGIBLE - math.log(_SHORT)).sum()]
        left = others.take(~is_listed)
        unsummed = np.concatenate([left.estimates, logs[order[_MOST_LISTED:]]])
        if log_total(unsummed) > log_mass + _UNSUMMED:
            place = np.concatenate([left.starts, listed[order[_MOST_LISTED:]]])[unsummed.argmax()]
            raise AccuracyNotReached(
                f"The pmf is spread over more than {_MOST_LISTED:,} integers, and near x = {show(place)} it is too "
                "uneven, or too blurred by rounding, to be summed as a curve. Narrow `support`, give the `cdf`, or "
                "use a named family."
            )
        is_loose = log_total(left.ceilings) > log_mass + _UNSUMMED
        doubt = float(left.starts[0]) if is_loose else None
        return Found(float(self.highest[1]), np.sort(listed[order[:_MOST_LISTED]]), smooth.starts, smooth.ends, doubt)


def _integers_in(stretches: _Stretches) -> Array:
    counts = (stretches.ends - stretches.starts).astype(np.intp)
    return np.repeat(stretches.starts, counts) + (np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts))
