"""Running sums from which estimates and their error bars follow, in memory that does not grow with the draws."""

import math

import numpy as np
from scipy import special

from sampling.diagnostics.moments import Moments
from sampling.diagnostics.tails import Largest, tail_length
from sampling.estimation.functions import Functions
from sampling.estimation.job import Estimate, Job
from sampling.estimation.sources import Source
from sampling.numerics.arrays import Array

REPLICATES = 32
# Inversion is good to about this, so no error bar may claim better.
_FLOOR = 1e-10
_LONGEST_TAIL = 4000


class Tally:
    """A term is a function's value, times the weight if there is one; the weight itself is then one more term.

    Error bars come from independent units: single draws, antithetic pairs, or whole replicates of a design.
    """

    def __init__(self, functions: Functions, job: Job, source: Source) -> None:
        self.functions, self.job = functions, job
        self.is_weighted, self.self_normalised = source.is_weighted, source.self_normalised
        size, is_weighted = len(functions), source.is_weighted
        self.terms, self._pairs = Moments(size + is_weighted), Moments(size + is_weighted)
        self._sums, self._sizes = np.zeros((size + is_weighted, REPLICATES)), np.zeros(REPLICATES)
        self.tails = [Largest(min(tail_length(job.budget), _LONGEST_TAIL)) for _ in range(size)]
        self.weights = Largest(tail_length(job.budget))
        self.log_unit = -math.inf  # weights are held in units of exp(log_unit)
        self.hits, self.live = np.zeros(size, int), 0
        self.least, self.greatest = np.full(size, np.inf), np.full(size, -np.inf)
        self._usual = np.zeros((size, 1)) + source.shifts  # any other value is a hit
        # Subtracted from values before they are weighted, and from terms before their tails are judged.
        self.shifts, self._centres = self._usual, np.zeros((size, 1))

    @property
    def count(self) -> int:
        return self.terms.count

    def add(self, rows: Array, logs: Array | None, replicate: int = 0) -> None:
        live = None if logs is None else logs > -np.inf
        terms = values = self.functions(rows, live)
        if logs is not None:
            terms = self._weighted(values, logs)
            values = values[:, live]
        if not self.count:
            self._centres = np.median(terms[: len(values)], axis=1, keepdims=True)
        self.terms.add(terms)
        self.live += values.shape[1]
        for index, tail in enumerate(self.tails):
            self.hits[index] += np.count_nonzero(values[index] != self._usual[index])
            if self.is_weighted or not self.functions.is_indicator[index]:
                tail.add(np.abs(terms[index] - self._centres[index]))
        self.least = np.minimum(self.least, values.min(axis=1, initial=np.inf))
        self.greatest = np.maximum(self.greatest, values.max(axis=1, initial=-np.inf))
        if self.job.uniforms == "antithetic":
            self._pairs.add(terms[:, ::2] / 2 + terms[:, 1::2] / 2)
        elif self.job.uniforms != "random":
            self._sums[:, replicate] += terms.sum(axis=1)
            self._sizes[replicate] += terms.shape[1]

    def _weighted(self, values: Array, logs: Array) -> Array:
        top, is_first = float(logs.max()), self.log_unit == -math.inf
        if top > self.log_unit + 30:
            factor, self.log_unit = math.exp(self.log_unit - top), top
            holders: list[Moments | Largest] = [self.terms, self._pairs, self.weights, *self.tails]
            for holder in holders:
                holder.rescale(factor)
            self._sums *= factor
            self._centres *= factor
        weights = np.exp(logs - self.log_unit) if top > -math.inf else np.zeros(len(logs))
        if self.self_normalised and is_first and top > -math.inf:
            self.shifts = (values * (weights / weights.sum())).sum(axis=1, keepdims=True)
        self.weights.add(weights)
        return np.vstack([(values - self.shifts) * weights, weights])

    def _units(self) -> Moments:
        if self.job.uniforms in ("random", "antithetic"):
            return self.terms if self.job.uniforms == "random" else self._pairs
        units = Moments(len(self._sums))
        units.add(self._replicates)
        return units

    @property
    def _replicates(self) -> Array:
        return self._sums[:, self._sizes > 0] / self._sizes[self._sizes > 0]

    def _skewness(self) -> Array:
        """Of each function's estimates, across the replicates."""
        means = self._replicates[: len(self.functions)] / (self._replicates[-1] if self.self_normalised else 1.0)
        offsets = means - means.mean(axis=1, keepdims=True)
        offsets /= np.abs(offsets).max(axis=1, keepdims=True)
        return np.nan_to_num((offsets**3).mean(axis=1) / (offsets**2).mean(axis=1) ** 1.5)

    def _values_and_sds(self, moments: Moments) -> tuple[Array, Array]:
        size = len(self.functions)
        means, sds = moments.mean, moments.sd
        if not self.self_normalised:
            if not self.is_weighted:
                return means, sds
            half = np.exp(max(self.log_unit, -1e4) / 2)  # in two halves, so that a product in range is found
            return means[:size] * half * half + self.shifts[:, 0], sds[:size] * half * half
        ratios = means[:size] / means[-1]
        other, correlation = ratios * sds[-1], np.nan_to_num(moments.correlation[-1, :size])
        spread = np.hypot(sds[:size] - correlation * other, other * np.sqrt(1 - correlation**2))
        return ratios + self.shifts[:, 0], spread / means[-1]

    @property
    def plain_errors(self) -> Array:
        """The standard errors that independent draws would have had."""
        return self._values_and_sds(self.terms)[1] / math.sqrt(self.count)

    def estimates(self) -> list[Estimate]:
        units = self._units()
        values, sds = self._values_and_sds(units)
        plain = self.plain_errors * math.sqrt(self.count)
        errors = np.maximum(sds / math.sqrt(units.count), _FLOOR * plain)
        level = (1 + self.job.confidence) / 2
        reach, leans = special.stdtrit(units.count - 1, level), np.zeros(len(values))
        if self.job.uniforms not in ("random", "antithetic"):
            # Replicates of a step function can all agree, and still all be off by part of a stratum.
            errors = np.where(sds <= 1e-13 * np.abs(values), np.maximum(errors, 2 * plain / self.count), errors)
            # Their outermost strata skew them, so the interval reaches further on that side (Cornish and Fisher).
            leans = self._skewness() * (2 * special.ndtri(level) ** 2 + 1) / (6 * math.sqrt(units.count))
        results = []
        for index, (value, error) in enumerate(zip(values.tolist(), errors.tolist(), strict=True)):
            low, high = value - (reach - min(leans[index], 0)) * error, value + (reach + max(leans[index], 0)) * error
            if self.functions.is_indicator[index]:
                if not self.is_weighted and self.job.uniforms == "random":
                    value = int(self.hits[index]) / self.count
                    low, high = wilson(value, self.count, special.ndtri(level))
                low, high = max(low, 0.0), max(min(high, 1.0), value)
            results.append(Estimate(value, error, (float(low), float(high)), error * error * self.count))
        return results

    def is_flat(self, index: int) -> bool:
        """Whether a function has shown no variation, so that its spread says nothing."""
        if self.is_weighted and not self.self_normalised:
            return not self.hits[index]
        return bool(self.least[index] >= self.greatest[index])

    def root_sum_of_squares(self, index: int) -> float:
        return float(self.terms.sd[index] * math.sqrt(max(self.count - 1, 1)))

    def has_evidence(self, index: int) -> bool:
        """Whether the spread rests on enough draws to stop on."""
        low, high = self.functions.ranges[index]
        if self.is_flat(index):
            return bool(low == high)
        if self.functions.is_indicator[index] and not self.is_weighted:
            return bool(20 <= self.hits[index] <= self.count - 20)
        largest = self.tails[index].ascending(self.count)[-1]
        return bool(self.hits[index] >= 20 and largest <= 0.3 * self.root_sum_of_squares(index) + 1e-9 * largest)


def wilson(share: float, count: float, z: float) -> tuple[float, float]:
    """The score interval for a probability, which holds even with a handful of hits."""
    pull = z * z / count
    centre, reach = share + pull / 2, z * math.sqrt(share * (1 - share) / count + pull / (4 * count))
    return (centre - reach) / (1 + pull), (centre + reach) / (1 + pull)
