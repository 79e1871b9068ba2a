"""Quantiles of Poisson, binomial and negative binomial counts, when each row has its own parameters.

These three make up Panjer's class, in which P(k + 1)/P(k) = (first + growth·k)/(k + 1). A member is fixed by its mean
and its dispersion, the variance over the mean: under 1 for a binomial, 1 for a Poisson, over 1 for a negative binomial.

A small count is found by adding probabilities from zero. A large one is estimated by the Cornish-Fisher expansion, with
a bound on that estimate's error; only when the bound straddles two counts are the probabilities around them added up.
The plan is Giles's for the Poisson (ACM TOMS Algorithm 955, 2016). The result is the quantile to 1e-11 in u.

The hypergeometric is outside the class, but its probabilities have simple ratios too, and are added in the same way.

`binomial_quantile` is for kernels to call, and gives the same counts as the form for arrays.
"""

import math

import numpy as np

from sampling.numerics.arrays import Array, Values
from sampling.numerics.elementary import exp, log, normal_quantile
from sampling.numerics.kernels import kernel, over_rows, polynomial, scalar

# Below this mean, adding from zero is quicker than the expansion and its checks.
_SMALL_MEAN = 14.0
_TERMS_IN_A_STEP = 8
# The chance of zero must not underflow, if the sum is to start from it.
_LOWEST_LOG = -500.0
# A term this small, beside the sum, no longer matters.
_NEGLIGIBLE = 1e-18
# An estimate that is this close in u needs no check.
_CLOSE_ENOUGH = 1e-11
# A negative binomial that is both more dispersed and larger than this has too many terms to add.
_MILD_DISPERSION, _MODEST_MEAN, _HIGHEST_DISPERSION = 50.0, 3000.0, 1e4
# A hypergeometric whose mode is this far from both ends takes 20 µs a row, and a chunk must end within a second.
_LARGEST_URN_COUNT = 1e6


@scalar
def _is_small(mean: float, dispersion: float) -> bool:
    spread = dispersion if dispersion > 1 else 1.0
    return mean < _SMALL_MEAN * spread * spread


@scalar
def _chance_of_zero(mean: float, dispersion: float) -> float:
    """Or 0, where the count is not to be found by adding from zero."""
    log_chance = -mean * (1.0 if dispersion == 1 else log(dispersion) / (dispersion - 1))
    return exp(log_chance) * (_is_small(mean, dispersion) & (log_chance > _LOWEST_LOG))


@scalar
def _goes_on(missing: float, term: float, count: float, mean: float) -> bool:
    return (missing > 0) & ((term > _NEGLIGIBLE) | (count < mean))


@scalar
def _added_upward(missing: float, term: float, count: float, mean: float, dispersion: float) -> float:
    """From a count whose probability is `term`, and at which the cdf is short of u by `missing`."""
    inverse = 1 / dispersion
    while _goes_on(missing, term, count, mean):
        term *= polynomial(count, (1 - inverse, mean * inverse)) * (1 / (count + 1))
        missing -= term
        count += 1
    return count


@scalar
def _estimate(u: float, mean: float, dispersion: float) -> tuple[float, bool]:
    """A count, and whether it is surely the quantile. Sheppard's corrections make the cumulants those of a density."""
    z = normal_quantile(min(max(u, 2.0**-53), 1 - 2.0**-53))
    variance, slope, bend = mean * dispersion, 2 * dispersion - 1, dispersion * (dispersion - 1)
    sd = math.sqrt(variance - 1 / 12)
    inverse = 1 / sd
    precision = inverse * inverse
    third = variance * slope * precision * inverse
    fourth = (variance * (slope * slope + 2 * bend) + 1 / 120) * precision * precision
    fifth = third * (slope * slope + 8 * bend) * precision
    square = z * z
    odd = z * (1 + fourth * (square - 3) * (1 / 24) - third * third * (2 * square - 5) * (1 / 36))
    even = third * (square - 1) * (1 / 6) + fifth * ((square - 6) * square + 3) * (1 / 120)
    even -= third * fourth * ((square - 5) * square + 2) * (1 / 24)
    even += third * third * third * ((12 * square - 53) * square + 17) * (1 / 324)
    # The expansion's next term, in sds, with coefficients about twice the largest found across the class.
    order = (slope * slope if slope > 1 else 1.0) * precision
    error = order * order * (0.04 + square * (0.03 + square * (0.01 + square * 0.0005)))
    # The mean's whole part is kept apart, so that a huge one does not round the rest.
    whole = np.floor(mean)
    rest = (mean - whole) + 0.5 + sd * (odd + even)
    steps = np.floor(rest)
    is_clear = abs(rest - steps - 0.5) < 0.5 - sd * error
    return whole + steps, (is_clear | (error < _CLOSE_ENOUGH)) & (square * order < 1)


@scalar
def _added_around(u: float, mean: float, dispersion: float, count: float) -> float:
    """Add weights outward from a count near the quantile, taking its own as 1, and then step to the quantile."""
    first, growth = mean / dispersion, 1 - 1 / dispersion
    # Where the expansion has failed, its estimate can lie outside the support, or far enough out to overflow.
    highest = np.rint(-first / growth) if growth < 0 else np.inf
    if not (0 <= count < highest and (count - mean) ** 2 < 200 * mean * dispersion):
        count = np.floor(mean)
    below, above = 1.0, 0.0
    term, k = 1.0, count
    while k > 0 and term > _NEGLIGIBLE * below:
        term *= k / (first + growth * (k - 1))
        below += term
        k -= 1
    term, k = 1.0, count
    while term > _NEGLIGIBLE * above:
        term *= (first + growth * k) / (k + 1)
        above += term
        k += 1
    missing, term = u * above - (1 - u) * below, 1.0
    while count > 0 and missing + term <= 0 and term > _NEGLIGIBLE:
        missing += term
        term *= count / (first + growth * (count - 1))
        count -= 1
    while missing > 0 and term > _NEGLIGIBLE:
        term *= (first + growth * count) / (count + 1)
        missing -= term
        count += 1
    return count


@kernel("float64(float64, float64, float64)")
def _quantile(u: float, mean: float, dispersion: float) -> float:
    chance = _chance_of_zero(mean, dispersion) if _is_small(mean, dispersion) else 0.0
    if chance > 0:
        return _added_upward(u - chance, chance, 0.0, mean, dispersion)
    count, is_sure = _estimate(u, mean, dispersion)
    return count if is_sure else _added_around(u, mean, dispersion, count)


@kernel("float64[::1](float64[::1], float64[::1], float64[::1])")
def _small_quantiles(u: Array, mean: Array, dispersion: Array) -> Array:
    """All rows add their terms in step, until so few are left that they are better off alone. NaN if not small."""
    counts, terms, missing = np.empty(len(u)), np.empty(len(u)), np.empty(len(u))
    for row in range(len(u)):
        terms[row] = _chance_of_zero(mean[row], dispersion[row])
        counts[row], missing[row] = (0.0, u[row] - terms[row]) if terms[row] > 0 else (np.nan, 0.0)
    done, going = 0, len(u) * (len(u) >= _TERMS_IN_A_STEP)
    while going * _TERMS_IN_A_STEP > len(u):
        going = 0
        for row in range(len(u)):
            count, term, short, inverse = counts[row], terms[row], missing[row], 1 / dispersion[row]
            for step in range(_TERMS_IN_A_STEP):
                k = np.float64(done + step)
                count += _goes_on(short, term, k, mean[row])
                term *= polynomial(k, (1 - inverse, mean[row] * inverse)) * (1 / (k + 1))
                short -= term
            goes_on = (count == done + _TERMS_IN_A_STEP) & _goes_on(short, term, count, mean[row])
            counts[row], terms[row], missing[row] = count, term if goes_on else 0.0, short if goes_on else 0.0
            going += goes_on
        done += _TERMS_IN_A_STEP
    for row in range(len(u)):
        if missing[row] > 0:
            counts[row] = _added_upward(missing[row], terms[row], counts[row], mean[row], dispersion[row])
    return counts


@kernel("float64[::1](float64[::1], float64[::1], float64[::1])")
def panjer_quantiles(u: Array, mean: Array, dispersion: Array) -> Array:
    """`_quantile` in stages, so that most of the work can be vectorised."""
    small = 0
    for row in range(len(u)):
        small += _is_small(mean[row], dispersion[row])
    counts, large = _small_quantiles(u, mean, dispersion) if small else np.full(len(u), np.nan), 0
    for row in range(len(u)):
        large += counts[row] != counts[row]
    if not large:
        return counts
    estimates = np.empty(len(u))
    for row in range(len(u)):
        estimates[row], is_sure = _estimate(u[row], mean[row], dispersion[row])
        counts[row] = estimates[row] if is_sure & (counts[row] != counts[row]) else counts[row]
    for row in range(len(u)):
        if counts[row] != counts[row]:
            counts[row] = _added_around(u[row], mean[row], dispersion[row], estimates[row])
    return counts


@scalar
def binomial_quantile(u: float, trials: float, p: float) -> float:
    """The rarer outcome is the one counted."""
    if p > 0.5:
        return trials - min(_quantile(1 - u, trials * (1 - p), p), trials)
    return min(_quantile(u, trials * p, 1 - p), trials)


@kernel("float64[::1](float64[::1], float64[::1], float64[::1])")
def binomial_vector_quantiles(u: Array, trials: Array, p: Array) -> Array:
    levels, mean, dispersion = np.empty(len(u)), np.empty(len(u)), np.empty(len(u))
    for row in range(len(u)):
        levels[row] = 1 - u[row] if p[row] > 0.5 else u[row]
        mean[row] = trials[row] * min(p[row], 1 - p[row])
        dispersion[row] = max(p[row], 1 - p[row])
    counts = panjer_quantiles(levels, mean, dispersion)
    for row in range(len(u)):
        count = min(counts[row], trials[row])
        counts[row] = trials[row] - count if p[row] > 0.5 else count
    return counts


@scalar
def _urn_ratio(k: float, marked: float, draws: float, spare: float) -> float:
    """A hypergeometric's P(k + 1)/P(k). `spare` is the unmarked items less the draws."""
    return (marked - k) * (draws - k) / ((k + 1) * (spare + k + 1))


@kernel("float64[::1](float64[::1], float64[::1], float64[::1], float64[::1])")
def _hypergeometric_quantiles(u: Array, population: Array, successes: Array, draws: Array) -> Array:
    """Weights are added outward from the mode for their total, and then upward to the quantile."""
    counts = np.full(len(u), np.nan)
    for row in range(len(u)):
        urn = successes[row], draws[row], population[row] - successes[row] - draws[row]
        low, high = max(0.0, -urn[2]), min(urn[0], urn[1])
        mode = min(max(np.floor((urn[0] + 1) * (urn[1] + 1) / (population[row] + 2)), low), high)
        if min(mode - low, high - mode) > _LARGEST_URN_COUNT:
            continue
        first, last, first_term, last_term, total = mode, mode, 1.0, 1.0, 1.0
        while first > low and first_term > _NEGLIGIBLE:
            first -= 1
            first_term /= _urn_ratio(first, urn[0], urn[1], urn[2])
            total += first_term
        while last < high and last_term > _NEGLIGIBLE:
            last_term *= _urn_ratio(last, urn[0], urn[1], urn[2])
            last += 1
            total += last_term
        missing = u[row] * total - first_term
        while missing > 0 and first < last:
            first_term *= _urn_ratio(first, urn[0], urn[1], urn[2])
            missing -= first_term
            first += 1
        counts[row] = first
    return counts


def hypergeometric_quantiles(u: Array, population: Values, successes: Values, draws: Values) -> Array:
    """NaN in rows that have too many terms to add."""
    return over_rows(_hypergeometric_quantiles, u, population, successes, draws)


def poisson_quantiles(u: Array, rate: Values) -> Array:
    return over_rows(panjer_quantiles, u, rate, 1.0)


def binomial_quantiles(u: Array, trials: Values, p: Values) -> Array:
    return over_rows(binomial_vector_quantiles, u, trials, p)


def negative_binomial_quantiles(u: Array, successes: Values, p: Values) -> Array:
    """NaN in rows that have too many terms to add."""
    mean, dispersion = successes * (1 - p) / p, 1 / p
    is_modest = (mean <= _MODEST_MEAN) & (dispersion <= _HIGHEST_DISPERSION)
    is_served = (is_modest | (dispersion <= _MILD_DISPERSION)) & (mean < np.inf)
    counts = over_rows(panjer_quantiles, u, np.where(is_served, mean, 0.0), np.where(is_served, dispersion, 1.0))
    return np.where(is_served, counts, np.nan)
