"""The integer families, as callers name their parameters.

Each checks its parameters, builds the target from its `Counts`, and gives its limit where one is at an edge.
"""

import math

import numpy as np

from sampling.numerics.arrays import LARGEST_INTEGER, Values
from sampling.numerics.special import power_sum
from sampling.targets.families import counts
from sampling.targets.families.counting import Integers, counting
from sampling.targets.families.edges import off_zero, point_where, stand_in
from sampling.targets.parameters import ROUNDING, not_negative, probability, require, whole
from sampling.targets.univariate import Univariate

# Closer to 1 than this, an endless Zipf law cannot be summed to 1e-10.
_LOWEST_EXPONENT = 1 + 1e-8
# From here on, the second rank's probability underflows.
_HIGHEST_EXPONENT = 1100.0


def _chance(p: Values) -> Values:
    require(p > 0, p, "p", "above 0 and at most 1")
    return probability(p, "p")


def bernoulli(p: Values) -> Univariate:
    return counting(counts.BERNOULLI, 0.0, 1.0, probability(p, "p"))


def binomial(trials: Values, p: Values) -> Univariate:
    trials = whole(trials, "trials")
    return counting(counts.BINOMIAL, 0.0, trials, trials, probability(p, "p"))


def poisson(rate: Values) -> Univariate:
    return counting(counts.POISSON, 0.0, math.inf, not_negative(rate, "rate", ROUNDING))


def geometric(p: Values) -> Univariate:
    return counting(counts.GEOMETRIC, 1.0, math.inf, _chance(p))


def negative_binomial(successes: Values, p: Values) -> Univariate:
    successes, is_zero = off_zero(successes, "successes", slack=ROUNDING)
    p = _chance(stand_in(p, is_zero & (p == 0)))  # with no successes to wait for, none need be possible
    return point_where(is_zero, 0.0, counting(counts.NEGATIVE_BINOMIAL, 0.0, math.inf, successes, p))


def hypergeometric(population: Values, successes: Values, draws: Values) -> Univariate:
    population, successes, draws = whole(population, "population"), whole(successes, "successes"), whole(draws, "draws")
    require(successes <= population, successes, "successes", "at most `population`")
    require(draws <= population, draws, "draws", "at most `population`")
    low, high = np.maximum(0.0, draws - (population - successes)), np.minimum(successes, draws)
    return counting(counts.HYPERGEOMETRIC, low, high, population, successes, draws)


def integers(low: Values, high: Values) -> Univariate:
    high, low = whole(high, "high", -LARGEST_INTEGER), whole(low, "low", -LARGEST_INTEGER)
    require(high >= low, high, "high", "at least `low`")
    return Integers(low, high)


def zipf(exponent: Values, max: Values = None) -> Univariate:
    if max is None:
        require(exponent > _LOWEST_EXPONENT, exponent, "exponent", "above 1, unless `max` is given")
    exponent = not_negative(np.minimum(exponent, _HIGHEST_EXPONENT), "exponent", ROUNDING)
    last = math.inf if max is None else whole(max, "max", 1.0)
    return counting(counts.ZIPF, 1.0, last, exponent, last, power_sum(exponent, 1.0, last))
