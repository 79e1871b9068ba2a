"""The probabilities of the integer families. Each has its helpers first, then its `Counts` in that class's order."""

import numpy as np
from scipy import special

from sampling.inversion import counts as quick
from sampling.inversion.exponential import exponential_quantile
from sampling.numerics.arrays import Values
from sampling.numerics.elementary import fast_log
from sampling.numerics.special import (
    log_binomial,
    log_poisson,
    lower_beta,
    lower_gamma,
    power_sum,
    upper_beta,
    upper_gamma,
)
from sampling.targets.families.counting import Counts

# Below this count, the terms of a Poisson's log probability as written in textbooks do not cancel enough to matter.
_PLAIN_COUNT = 1000

BERNOULLI = Counts(
    log_pmf=lambda k, p: fast_log(np.where(k == 0, 1 - p, p)),
    mean_and_sd=lambda p: (p, np.sqrt(p * (1 - p))),
    cdf=lambda k, p: 1 - p,
    survival=lambda k, p: p,
    invert=lambda u, p: (u > 1 - p) * 1.0,
)
BINOMIAL = Counts(
    log_pmf=lambda k, trials, p: log_binomial(k, trials - k, p, 1 - p),
    mean_and_sd=lambda trials, p: (trials * p, np.sqrt(trials * p * (1 - p))),
    cdf=lambda k, trials, p: upper_beta(k + 1, trials - k, p),
    survival=lambda k, trials, p: lower_beta(k + 1, trials - k, p),
    invert=quick.binomial_quantiles,
)


def _poisson_log_pmf(k: Values, rate: Values) -> Values:
    if np.size(k) < np.size(rate) and np.all(k < _PLAIN_COUNT):  # observed counts, each against many rates
        return np.where(k == 0, 0.0, k * fast_log(rate)) - rate - special.gammaln(k + 1)
    return log_poisson(k, rate)


POISSON = Counts(
    log_pmf=_poisson_log_pmf,
    mean_and_sd=lambda rate: (rate, np.sqrt(rate)),
    cdf=lambda k, rate: upper_gamma(k + 1, rate),
    survival=lambda k, rate: lower_gamma(k + 1, rate),
    invert=quick.poisson_quantiles,
)
GEOMETRIC = Counts(
    log_pmf=lambda k, p: np.log(p) + special.xlog1py(k - 1, -p),
    mean_and_sd=lambda p: (1 / p, np.sqrt(1 - p) / p),
    cdf=lambda k, p: -np.expm1(k * np.log1p(-p)),
    survival=lambda k, p: np.exp(k * np.log1p(-p)),
    invert=lambda u, p: np.maximum(np.ceil(exponential_quantile(u) / -np.log1p(-p)), 1.0),
)
NEGATIVE_BINOMIAL = Counts(
    log_pmf=lambda k, successes, p: fast_log(successes / (successes + k)) + log_binomial(successes, k, p, 1 - p),
    mean_and_sd=lambda successes, p: (successes * (1 - p) / p, np.sqrt(successes * (1 - p)) / p),
    cdf=lambda k, successes, p: lower_beta(successes, k + 1, p),
    survival=lambda k, successes, p: upper_beta(successes, k + 1, p),
    invert=quick.negative_binomial_quantiles,
)


def _hypergeometric_log_pmf(k: Values, population: Values, successes: Values, draws: Values) -> Values:
    """Two binomial counts, given their sum."""
    p, q = draws / np.maximum(population, 1), (population - draws) / np.maximum(population, 1)
    found = log_binomial(k, successes - k, p, q) + log_binomial(draws - k, population - successes - draws + k, p, q)
    return np.where(population == 0, 0.0, found - log_binomial(draws, population - draws, p, q))


def _hypergeometric_moments(population: Values, successes: Values, draws: Values) -> tuple[Values, Values]:
    share = successes / np.maximum(population, 1)
    return draws * share, np.sqrt(draws * share * (1 - share) * (population - draws) / np.maximum(population - 1, 1))


HYPERGEOMETRIC = Counts(
    log_pmf=_hypergeometric_log_pmf,
    mean_and_sd=_hypergeometric_moments,
    invert=quick.hypergeometric_quantiles,
)
# `total` is the sum of all the powers, up to `last`.
ZIPF = Counts(
    log_pmf=lambda k, exponent, last, total: -exponent * fast_log(k) - fast_log(total),
    mean_and_sd=lambda exponent, last, total: (1.0, 0.0),
    cdf=lambda k, exponent, last, total: power_sum(exponent, 1.0, k) / total,
    survival=lambda k, exponent, last, total: power_sum(exponent, k + 1, last) / total,
)
