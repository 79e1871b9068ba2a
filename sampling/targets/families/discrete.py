"""The integer families, as callers name their parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from sampling.deadline import check_deadline
from sampling.numerics.arrays import LARGEST_INTEGER, TINY, Array, Values, rows_of
from sampling.numerics.special import (
    LOG_ROOT_TWO_PI,
    deviance,
    log_binomial,
    lower_beta,
    lower_gamma,
    stirling,
    upper_beta,
    upper_gamma,
)
from sampling.targets.lattice import Lattice
from sampling.targets.parameters import positive, probability, require, whole
from sampling.targets.univariate import Univariate, is_array, no_mass

Function = Callable[..., Values]


@dataclass(frozen=True)
class Counts:
    """A family's functions. Each takes the count first, if it needs one, then the parameters."""

    log_pmf: Function
    mean_and_sd: Function
    cdf: Function | None = None
    survival: Function | None = None


class VaryingCounts(Univariate):
    """A family with parameters that differ by row, so that no table can be shared."""

    kind = "integer"
    has_density = False
    has_atoms = varies = True

    def __init__(self, counts: Counts, low: Values, high: Values, parameters: tuple[Values, ...]) -> None:
        self._counts, self._parameters = counts, parameters
        self.low, self.high = low, high

    def log_atom(self, x: Array) -> Array:
        valid = (x == np.floor(x)) & (x >= self.low) & (x <= self.high)
        return np.where(valid, np.fmax(self._counts.log_pmf(x, *self._parameters), -np.inf), -np.inf)

    def _rows(self, rows: Array) -> "VaryingCounts":
        low, high, *parameters = (rows_of(value, rows) for value in (self.low, self.high, *self._parameters))
        return VaryingCounts(self._counts, low, high, tuple(parameters))

    def _summed(self, x: Array, upward: bool) -> Array:
        """The cdf or survival function of a family with no closed form, term by term near its mean."""
        mean, sd = self._counts.mean_and_sd(*self._parameters)
        count, step = (np.floor(x) + 1, 1) if upward else (np.floor(x), -1)
        start = np.round(mean - step * (10 * sd + 10))
        count = np.maximum(count, start) if upward else np.minimum(count, start)
        total = np.zeros(count.shape)
        while True:
            check_deadline()
            term = np.exp(self.log_atom(count))
            total, count = total + term, count + step
            if not ((term > 1e-17 * total) | (step * (mean - count) >= 0)).any():
                return total

    def cdf(self, x: Array) -> Array:
        known = self._counts.cdf
        inner = known(np.floor(x), *self._parameters) if known else self._summed(x, upward=False)
        return np.where(x < self.low, 0.0, np.where(x >= self.high, 1.0, inner))

    def survival(self, x: Array) -> Array:
        known = self._counts.survival
        inner = known(np.floor(x), *self._parameters) if known else self._summed(x, upward=True)
        return np.where(x < self.low, 1.0, np.where(x >= self.high, 0.0, inner))

    def quantile_at(self, p: Array, q: Array) -> Array:
        """Stride away from the normal approximation until the answer is bracketed, then bisect."""
        mean, sd = self._counts.mean_and_sd(*self._parameters)
        lower = p <= q
        z = np.where(lower, 1.0, -1.0) * special.ndtri(np.minimum(p, q))
        zeros = np.zeros(p.shape)
        below, above = self.low - 1 + zeros, np.minimum(self.high, LARGEST_INTEGER + 2) + zeros
        trial, stride = np.nan_to_num(np.floor(mean + sd * z + 0.5)), np.ceil(np.nan_to_num(sd) / 16 + TINY) + zeros
        while len(rows := np.flatnonzero(np.nextafter(below + 0.5, np.inf) < above - 0.5)):
            check_deadline()
            count = np.clip(trial[rows], np.maximum(below + 1, np.nextafter(below, np.inf))[rows], above[rows] - 1)
            reached, left = np.empty(len(rows), bool), lower[rows]
            reached[left] = self._rows(rows[left]).cdf(count[left]) >= p[rows[left]]
            reached[~left] = self._rows(rows[~left]).survival(count[~left]) <= q[rows[~left]]
            above[rows[reached]], below[rows[~reached]] = count[reached], count[~reached]
            middle = np.floor(below[rows] / 2 + above[rows] / 2)
            trial[rows] = np.where(
                reached, np.maximum(count - stride[rows], middle), np.minimum(count + stride[rows], middle)
            )
            stride[rows] *= 2
        return above


def _family(counts: Counts, low: Values, high: Values, *parameters: Values) -> Univariate:
    if is_array(*parameters):
        return VaryingCounts(counts, low, high, parameters)
    values = [np.float64(parameter) for parameter in parameters]
    return Lattice(lambda k: counts.log_pmf(k, *values), low, high, counts.mean_and_sd(*values)[0])


def _poisson_log_pmf(k: Values, rate: Values) -> Values:
    if np.size(k) == 1 and np.all(k < 1000):  # one observed count against many rates
        return special.xlogy(k, rate) - rate - special.gammaln(k + 1)
    return np.where(k == 0, -rate, -deviance(k, rate) - stirling(k) - 0.5 * np.log(k) - LOG_ROOT_TWO_PI)


def _hypergeometric_log_pmf(k: Values, population: Values, successes: Values, draws: Values) -> Values:
    p, q = draws / np.maximum(population, 1), (population - draws) / np.maximum(population, 1)
    found = log_binomial(k, successes - k, p, q) + log_binomial(draws - k, population - successes - draws + k, p, q)
    return np.where(population == 0, 0.0, found - log_binomial(draws, population - draws, p, q))


def _hypergeometric_moments(population: Values, successes: Values, draws: Values) -> tuple[Values, Values]:
    share = successes / np.maximum(population, 1)
    return draws * share, np.sqrt(draws * share * (1 - share) * (population - draws) / np.maximum(population - 1, 1))


_POISSON = Counts(
    _poisson_log_pmf,
    lambda rate: (rate, np.sqrt(rate)),
    lambda k, rate: upper_gamma(k + 1, rate),
    lambda k, rate: lower_gamma(k + 1, rate),
)
_BINOMIAL = Counts(
    lambda k, trials, p: log_binomial(k, trials - k, p, 1 - p),
    lambda trials, p: (trials * p, np.sqrt(trials * p * (1 - p))),
    lambda k, trials, p: upper_beta(k + 1, trials - k, p),
    lambda k, trials, p: lower_beta(k + 1, trials - k, p),
)
_GEOMETRIC = Counts(
    lambda k, p: np.log(p) + special.xlog1py(k - 1, -p),
    lambda p: (1 / p, np.sqrt(1 - p) / p),
    lambda k, p: -np.expm1(k * np.log1p(-p)),
    lambda k, p: np.exp(k * np.log1p(-p)),
)
_NEGATIVE_BINOMIAL = Counts(
    lambda k, successes, p: np.log(successes / (successes + k)) + log_binomial(successes, k, p, 1 - p),
    lambda successes, p: (successes * (1 - p) / p, np.sqrt(successes * (1 - p)) / p),
    lambda k, successes, p: lower_beta(successes, k + 1, p),
    lambda k, successes, p: upper_beta(successes, k + 1, p),
)
_HYPERGEOMETRIC = Counts(_hypergeometric_log_pmf, _hypergeometric_moments)


class Integers(Univariate):
    kind = "integer"
    has_density = False
    has_atoms = True

    def __init__(self, low: Values, high: Values) -> None:
        self.low, self.high, self._count = low, high, high - low + 1
        self.varies = is_array(low, high)

    def log_atom(self, x: Array) -> Array:
        return np.where((x == np.floor(x)) & (x >= self.low) & (x <= self.high), -np.log(self._count), -np.inf)

    def cdf(self, x: Array) -> Array:
        return np.clip((np.floor(x) - self.low + 1) / self._count, 0, 1)

    def survival(self, x: Array) -> Array:
        return np.clip((self.high - np.floor(x)) / self._count, 0, 1)

    def quantile_at(self, p: Array, q: Array) -> Array:
        return self.invert(p)

    def invert(self, u: Array) -> Array:
        return np.clip(np.ceil(u * self._count) - 1 + self.low, self.low, self.high)

    @property
    def u_error(self) -> float:
        return 0.0

    @property
    def atoms(self) -> Array:
        steps = np.arange(min(self._count, 2**14))
        return np.unique(np.concatenate([self.low + steps, self.high - steps]))

    def restrict(self, low: float, high: float) -> tuple[Univariate, float]:
        part = Integers(max(np.ceil(low), self.low), min(np.floor(high), self.high))
        if not part._count >= 1:
            raise no_mass(low, high)
        return part, math.log(part._count / self._count)


def _chance(p: Values) -> Values:
    require((p > 0) & (p <= 1), p, "p", "above 0 and at most 1")
    return p


def bernoulli(p: Values) -> Univariate:
    return binomial(1.0, p)


def binomial(trials: Values, p: Values) -> Univariate:
    return _family(_BINOMIAL, 0.0, whole(trials, "trials"), trials, probability(p, "p"))


def poisson(rate: Values) -> Univariate:
    require((rate >= 0) & (rate < np.inf), rate, "rate", "finite and not negative")
    return _family(_POISSON, 0.0, math.inf, rate)


def geometric(p: Values) -> Univariate:
    return _family(_GEOMETRIC, 1.0, math.inf, _chance(p))


def negative_binomial(successes: Values, p: Values) -> Univariate:
    return _family(_NEGATIVE_BINOMIAL, 0.0, math.inf, positive(successes, "successes"), _chance(p))


def hypergeometric(population: Values, successes: Values, draws: Values) -> Univariate:
    whole(population, "population")
    for field, values in (("successes", successes), ("draws", draws)):
        require(whole(values, field) <= population, values, field, "at most `population`")
    low, high = np.maximum(0.0, draws - (population - successes)), np.minimum(successes, draws)
    return _family(_HYPERGEOMETRIC, low, high, population, successes, draws)


def integers(low: Values, high: Values) -> Univariate:
    ordered = whole(high, "high", -LARGEST_INTEGER) >= whole(low, "low", -LARGEST_INTEGER)
    require(ordered, high, "high", "at least `low`")
    return Integers(low, high)


def zipf(exponent: float, max: float | None = None) -> Univariate:
    if max is None:
        require(1 + 1e-8 < exponent < math.inf, exponent, "exponent", "above 1, unless `max` is given")
    else:
        require(0 <= exponent < math.inf, exponent, "exponent", "finite and not negative")
    high = math.inf if max is None else whole(max, "max", 1.0)
    return Lattice(lambda k: -exponent * np.log(k), 1.0, high, 1.0, is_normalised=False)
