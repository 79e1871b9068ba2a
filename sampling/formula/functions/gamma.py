"""The gamma function, and the ratios of it that have names.

The logs of two large gammas all but cancel, so ratios are built from Stirling's series, whose large terms cancel on
paper (Loader, 2000).
"""

import math

import numpy as np
from scipy import special

from sampling.formula.functions.arithmetic import product_bounds
from sampling.formula.functions.entry import POSITIVE, Definition, Entries, Operation, Term, call, differenced
from sampling.formula.intervals import (
    DOUBTFUL,
    Interval,
    added,
    chosen,
    corners,
    falling,
    open_where,
    rising,
    size_of,
    sound,
    subtracted,
    valley,
    wave,
    widened,
)
from sampling.numerics.arrays import EPSILON, LARGEST_INTEGER, Values
from sampling.numerics.special import deviance, stirling, trigamma

# Where gamma is least among the positive numbers, and a little under its log there.
_LOWEST_AT, _LOWEST_LOG = 1.4616321449683623, -0.13
# From here on, Stirling's series is good to float64.
_LARGE = 15.0
# Room for the rounding in bounds that come by another route than the values.
_ROUNDING = 1e-12
_LOG_PI = math.log(math.pi)
_ONE = Interval(np.float64(1), np.float64(1))
_positive_lgamma_bounds = valley(special.gammaln, _LOWEST_AT)
_sine_bounds = wave(np.sin, math.pi / 2)


def _gamma_sign(a: Values) -> Values:
    return np.where(a > 0, 1.0, special.gammasgn(a))


def _spans_pole(a: Interval) -> Values:
    return (a.low < 0) & (np.ceil(a.low) <= a.high)


def _lgamma_bounds(a: Interval) -> Interval:
    low, high, flags = _positive_lgamma_bounds(a)
    is_negative = a.low < 0
    if is_negative.any():
        # Reflection: |gamma(x)| = π / (|sin(πx)| gamma(1 - x)).
        sine = size_of(_sine_bounds(Interval(math.pi * a.low, math.pi * a.high)))
        mirror = _positive_lgamma_bounds(Interval(1 - np.minimum(a.high, 0), 1 - a.low))
        floor = _LOG_PI - np.log(sine.high + 4 * EPSILON * np.abs(a.low)) - mirror.high - _ROUNDING
        floor = np.where(a.high > 0, np.minimum(floor, _LOWEST_LOG), floor)
        low = np.where(is_negative, floor, low)
        high = np.where(_spans_pole(a), np.inf, high)
    return sound(low, high, flags)


def _gamma_sign_bounds(a: Interval) -> Interval:
    sign, is_unknown = _gamma_sign(a.high), _spans_pole(a) | (a.high == 0)
    return Interval(np.where(is_unknown, -1.0, sign), np.where(is_unknown, 1.0, sign), a.flags)


def _from_logs(log: Interval, sign: Interval) -> Interval:
    return product_bounds(sign, widened(Interval(np.exp(log.low), np.exp(log.high), log.flags), _ROUNDING))


def _log_rising(a: Values, step: Values) -> Values:
    """log|gamma(a + step)/gamma(a)|, for a positive step."""
    end = a + step
    series = step * (np.log(end) - 1) + (a - 0.5) * np.log1p(step / a) + (stirling(end) - stirling(a))
    result = np.where(a > _LARGE, series, special.gammaln(end) - special.gammaln(a))
    return np.where(a == np.inf, np.inf, result)


def _log_rising_bounds(a: Interval, step: Interval) -> Interval:
    apart = subtracted(_lgamma_bounds(added(a, step)), _lgamma_bounds(a))
    return chosen((a.low >= 0) & (step.low == step.high), corners(_log_rising, a, step), apart)


def _log_rising_slopes(a: Term, step: Term, _: Term) -> tuple[Term, Term]:
    at_end = call("digamma", a + step)
    return at_end - call("digamma", a), at_end


def _log_beta(a: Values, b: Values) -> Values:
    small, large = np.minimum(a, b), np.maximum(a, b)
    ratio = small / large
    rest = stirling(small) + stirling(large) - stirling(small + large) + (math.log(2 * math.pi) - np.log(large)) / 2
    both_large = (small - 0.5) * (np.log(ratio) - np.log1p(ratio)) - large * np.log1p(ratio) + rest
    result = np.where(small > _LARGE, both_large, special.gammaln(small) - _log_rising(large, small))
    return np.where(small < 0, np.nan, np.where(small == 0, np.inf, np.where(large == np.inf, -np.inf, result)))


def _log_beta_slopes(a: Term, b: Term, _: Term) -> tuple[Term, Term]:
    at_sum = call("digamma", a + b)
    return call("digamma", a) - at_sum, call("digamma", b) - at_sum


def _beta(a: Values, b: Values) -> Values:
    return np.exp(_log_beta(a, b))


def _is_pole(count: Values) -> Values:
    """Whether count! is infinite."""
    return (count < 0) & (count % 1 == 0)


def _log_ways(k: Values, rest: Values) -> Values:
    """log choose(k + rest, k), where k, rest and their sum are above -1."""
    result = -np.log1p(k + rest) - _log_beta(k + 1, rest + 1)
    return np.where((k == 0) | (rest == 0), 0.0, np.where(k + rest == np.inf, np.inf, result))


def _log_binomial(n: Values, k: Values, rest: Values) -> Values:
    is_ordinary = (np.minimum(k, rest) > -1) & (n > -1)
    if np.all(is_ordinary):
        return _log_ways(k, rest)
    plain = special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(rest + 1)
    # For a negative whole n, two poles cancel: choose(n, k) = ±choose(k - n - 1, k).
    reflected = np.where((k >= 0) & (k % 1 == 0), _log_ways(k, -n - 1), np.where(_is_pole(k), -np.inf, np.nan))
    return np.where(is_ordinary, _log_ways(k, rest), np.where(_is_pole(n), reflected, plain))


def _binomial_sign(n: Values, k: Values, rest: Values) -> Values:
    signs = _gamma_sign(n + 1) * _gamma_sign(k + 1) * _gamma_sign(rest + 1)
    signs = np.where(_is_pole(k) | _is_pole(rest), 1.0, signs)
    return np.where(_is_pole(n) & (k >= 0), np.power(-1.0, k), signs)


def _binomial(n: Values, k: Values, rest: Values) -> Values:
    size = np.exp(_log_binomial(n, k, rest))
    is_count = (k % 1 == 0) & (rest % 1 == 0) & (np.minimum(k, rest) >= 0) & (size < LARGEST_INTEGER)
    if np.any(is_count):
        size = np.where(is_count, _counted(*np.broadcast_arrays(np.where(is_count, np.minimum(k, rest), 0), n)), size)
    return size * _binomial_sign(n, k, rest)


def _counted(k: Values, n: Values) -> Values:
    """choose(n, k) in whole numbers, for k up to n/2. A result below 2^53 takes at most 28 steps, all in int64."""
    count, n = np.ones(k.shape, np.int64), np.where(k > 0, n, 0).astype(np.int64)
    for step in range(1, int(k.max()) + 1):
        count = np.where(step <= k, count * (n - step + 1) // step, count)
    return count.astype(float)


def _is_ordinary(n: Interval, k: Interval, rest: Interval) -> Values:
    return (np.minimum(k.low, rest.low) > -1) & (n.low > -1)


def _holds_negative_whole(n: Interval) -> Values:
    return np.ceil(n.low) <= np.minimum(n.high, -1)


def _log_binomial_bounds(n: Interval, k: Interval, rest: Interval) -> Interval:
    is_monotone = _is_ordinary(n, k, rest) & (k.low + rest.low > -1)
    monotone = corners(_log_ways, k, rest)
    if np.all(is_monotone):
        return monotone
    top, first, second = (_lgamma_bounds(added(part, _ONE)) for part in (n, k, rest))
    low, high, flags = subtracted(top, added(first, second))
    # Beyond either end, reflection gives |choose| = |sin(π·rest)|·beta(n + 1, -rest)/π.
    beyond = np.minimum(k.high, rest.high)
    high = np.where((beyond < 0) & (n.low > -1), np.fmin(high, _log_beta(n.low + 1, -beyond) - _LOG_PI), high)
    at_pole = _holds_negative_whole(n)
    return chosen(is_monotone, monotone, open_where(at_pole, Interval(low, high, flags | at_pole * DOUBTFUL)))


def _binomial_sign_bounds(n: Interval, k: Interval, rest: Interval) -> Interval:
    is_point = (n.low == n.high) & (k.low == k.high)
    sign = np.nan_to_num(_binomial_sign(n.low, k.low, rest.low), nan=1.0)
    low = np.where(is_point, sign, np.where(_is_ordinary(n, k, rest), 1.0, -1.0))
    return Interval(
        low, np.where(is_point, sign, 1.0), (n.flags | k.flags) & DOUBTFUL | _holds_negative_whole(n) * DOUBTFUL
    )


def _log_binomial_slopes(n: Term, k: Term, rest: Term, _: Term) -> tuple[Term, ...]:
    at_top = call("digamma", n + 1)
    return 0, at_top - call("digamma", k + 1), at_top - call("digamma", rest + 1)


def _binomial_slopes(n: Term, k: Term, rest: Term, f: Term) -> tuple[Term, ...]:
    _, by_k, by_rest = _log_binomial_slopes(n, k, rest, f)
    return 0, f * by_k, f * by_rest


def _deviance_bounds(count: Interval, mean: Interval) -> Interval:
    low, high, flags = corners(deviance, count, mean)
    return Interval(np.where((count.low <= mean.high) & (mean.low <= count.high), 0.0, low), high, flags)


FUNCTIONS: Entries = {
    "gamma": Operation(
        special.gamma,
        lambda a: _from_logs(_lgamma_bounds(a), _gamma_sign_bounds(a)),
        lambda a, f: f * call("digamma", a),
        log=lambda a: call("lgamma", a.value),
        sign=lambda a: call("gamma_sign", a.value),
    ),
    "lgamma": Operation(special.gammaln, _lgamma_bounds, lambda a, f: call("digamma", a)),
    "factorial": Definition(1, lambda a: call("gamma", a + 1)),
    "choose": Definition(2, lambda n, k: call("binomial", n, k, n - k)),
    "beta": Operation(
        _beta,
        lambda a, b: corners(_beta, a, b),
        lambda a, b, f: tuple(f * slope for slope in _log_beta_slopes(a, b, f)),
        arity=2,
        domain=(POSITIVE, POSITIVE),
        log=lambda a, b: call("log_beta", a.value, b.value),
    ),
}

HELPERS: Entries = {
    "gamma_sign": Operation(_gamma_sign, _gamma_sign_bounds, None),
    "digamma": Operation(
        special.digamma, lambda a: open_where(a.low <= 0, rising(special.digamma)(a)), lambda a, f: call("trigamma", a)
    ),
    "trigamma": Operation(
        trigamma,
        lambda a: open_where(a.low <= 0, falling(trigamma)(a)),
        lambda a, f: differenced(lambda moved: call("trigamma", moved), a),
    ),
    "log_rising": Operation(_log_rising, _log_rising_bounds, _log_rising_slopes, arity=2),
    "log_beta": Operation(
        _log_beta, lambda a, b: corners(_log_beta, a, b), _log_beta_slopes, arity=2, domain=(POSITIVE, POSITIVE)
    ),
    # choose(n, k) takes n - k as a third argument, so that in choose(x + 4, x) that can be seen to be constant.
    "binomial": Operation(
        _binomial,
        lambda *parts: _from_logs(_log_binomial_bounds(*parts), _binomial_sign_bounds(*parts)),
        _binomial_slopes,
        arity=3,
        log=lambda *parts: call("log_binomial", *[part.value for part in parts]),
        sign=lambda *parts: call("binomial_sign", *[part.value for part in parts]),
    ),
    "log_binomial": Operation(_log_binomial, _log_binomial_bounds, _log_binomial_slopes, arity=3),
    "binomial_sign": Operation(_binomial_sign, _binomial_sign_bounds, None, arity=3),
    "stirling": Operation(
        stirling,
        lambda a: sound(*falling(stirling)(a)),
        lambda a, f: call("digamma", a + 1) - call("log", a) - 0.5 / a,
        domain=(POSITIVE,),
    ),
    "deviance": Operation(
        deviance, _deviance_bounds, lambda count, mean, f: (call("log", count / mean), 1 - count / mean), arity=2
    ),
}
