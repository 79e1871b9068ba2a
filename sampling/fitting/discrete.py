"""Maximum-likelihood parameters of the families on the whole numbers, under the names that a request gives them."""

import math

import numpy as np
from scipy import optimize, special

from sampling.fitting.data import Data, Parameters, Unsuited
from sampling.fitting.searching import positive_root

# Past this many times the mean, the count in a binomial or a negative binomial makes it a Poisson to six digits.
_AS_POISSON = 1e6
_ZIPF_EXPONENTS = (1 + 1e-6, 100)


def bernoulli(data: Data) -> Parameters:
    return {"p": data.mean}


def poisson(data: Data) -> Parameters:
    return {"rate": data.mean}


def geometric(data: Data) -> Parameters:
    return {"p": 1 / data.mean}


def integers(data: Data) -> Parameters:
    return {"low": int(data.least), "high": int(data.greatest)}


def binomial(data: Data) -> Parameters:
    """The trials are unknown too. With p at its best for each, their likelihood has one peak."""
    mean = data.mean

    def score(trials: float) -> float:
        digammas = special.digamma(trials + 1) - special.digamma(trials - data.values + 1)
        return data.average(digammas) + math.log1p(-mean / trials)

    def likelihood(trials: int) -> float:
        ways = -math.log(trials + 1) - special.betaln(trials - data.values + 1, data.values + 1)
        return data.average(ways) + mean * math.log(mean / trials) + (trials - mean) * math.log1p(-mean / trials)

    shortfall = 1 - data.sd**2 / mean
    if shortfall < 1 / _AS_POISSON:
        raise Unsuited("its variance must be below its mean")
    peak = data.greatest
    if score(peak) > 0:
        peak += positive_root(lambda more: score(data.greatest + more), mean / shortfall)
    trials = max(math.floor(peak), math.ceil(peak), key=likelihood)
    return {"trials": trials, "p": mean / trials}


def negative_binomial(data: Data) -> Parameters:
    mean = data.mean

    def score(successes: float) -> float:
        digammas = special.digamma(data.values + successes) - special.digamma(successes)
        return data.average(digammas) - math.log1p(mean / successes)

    excess = data.sd**2 / mean - 1
    if excess < 1 / _AS_POISSON:
        raise Unsuited("its variance must be above its mean")
    successes = positive_root(score, mean / excess)
    return {"successes": successes, "p": successes / (successes + mean)}


def zipf(data: Data) -> Parameters:
    mean_log = data.average(np.log(data.values))

    def loss(exponent: float) -> float:
        return exponent * mean_log + math.log(special.zeta(exponent))

    return {"exponent": optimize.minimize_scalar(loss, bounds=_ZIPF_EXPONENTS, options={"xatol": 1e-10}).x}
