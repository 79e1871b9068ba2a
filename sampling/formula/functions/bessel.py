"""The Bessel functions I, K and J, of (order, x).

I and K grow and fall like exp(±x), so each rests on its log with that factor taken out. SciPy supplies it while the
scaled value is in range. Beyond that, the first terms of the power series serve a tiny x, and Debye's uniform expansion
serves the rest (DLMF 10.41). A negative order is written in terms of positive ones, whose shapes are simple to bound.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from sampling.formula.functions.arithmetic import product_bounds
from sampling.formula.functions.entry import ANYWHERE, POSITIVE, Definition, Entries, Operation, Term, call, differenced
from sampling.formula.functions.log_domain import power_sign, power_sign_bounds
from sampling.formula.intervals import (
    WIDEST_WAVE,
    Interval,
    chosen,
    corners,
    even,
    falling,
    open_where,
    rough_where,
    size_of,
    sound,
    widened,
)
from sampling.numerics.arrays import Values
from sampling.numerics.special import LOG_TWO

# A log beyond this is too near the end of float64 for SciPy's value to hold all its digits.
_IN_RANGE = 650.0
# Debye's expansion is good to 1e-13 once sqrt(order² + x²) passes the first, and SciPy loses digits past the second.
_DEBYE_FROM, _SCIPY_UNTIL = 60.0, 1e4
# Debye's polynomials u_k(t)/t^k, in powers of t².
_DEBYE = [
    np.array([3, -5]) / 24,
    np.array([81, -462, 385]) / 1152,
    np.array([30375, -369603, 765765, -425425]) / 414720,
    np.array([4465125, -94121676, 349922430, -446185740, 185910725]) / 39813120,
    np.array([1519035525, -49286948607, 284499769554, -614135872350, 566098157625, -188699385875]) / 6688604160,
]
# Scaled I never falls faster than x to this power; the steepest is I₀, at -0.609.
_STEEPEST_FALL = 0.61
# Landau (2000): |J| is at most this times x^(-1/3), whatever the order.
_LANDAU = 0.7858
_FIRST_TROUGH = 3.83  # of J₀
# The recurrence for J of a negative order adds two nodes for each unit of the order.
_LOWEST_ORDER = -20
# Room for the rounding in bounds that come by another route than the values.
_ROUNDING = 1e-12


def _debye(order: Values, x: Values, side: float) -> Values:
    """The log of scaled I for side 1, and of scaled K for side -1."""
    radius = np.hypot(order, x)
    series = 0.0
    for coefficients in reversed(_DEBYE):
        series = (series + polyval((order / radius) ** 2, coefficients)) * side / radius
    angle = np.where(order < x, np.arcsinh(order / x), np.log(order + radius) - np.log(x))
    exponent = order * (order / (radius + x) - angle)
    return side * (exponent - math.log(math.pi) / 2) - (LOG_TWO + np.log(radius)) / 2 + np.log1p(series)


def _log_leading_term(order: Values, x: Values) -> Values:
    """Of the series of both I and J."""
    return special.xlogy(order, x) - order * LOG_TWO - special.gammaln(order + 1)


def _log_scaled_i(order: Values, x: Values) -> Values:
    """log(I·exp(-x)), for a positive order and x."""
    radius = np.hypot(order, x)
    logs = np.log(special.ive(order, x))
    is_sound = (logs > -_IN_RANGE) & (radius < _SCIPY_UNTIL)
    if np.all(is_sound):
        return logs
    series = _log_leading_term(order, x) + np.log1p(x * x / (4 * order + 4)) - x
    far = np.where(radius == np.inf, -np.inf, _debye(order, x, 1.0))
    return np.where(is_sound, logs, np.where(radius < _DEBYE_FROM, series, far))


def _log_scaled_k(order: Values, x: Values) -> Values:
    """log(K·exp(x)), for a positive order and x."""
    radius = np.hypot(order, x)
    logs = np.log(special.kve(order, x))
    is_sound = (logs < _IN_RANGE) & (radius < _SCIPY_UNTIL)
    if np.all(is_sound):
        return logs
    log_half = np.log(x) - LOG_TWO
    pole = special.gammaln(order) - LOG_TWO - order * log_half + np.log1p(-x * x / (4 * np.maximum(order, 2) - 4)) + x
    # For an order near zero, the series' term in (x/2)^order cancels part of the pole.
    lag = 2 * order * log_half + special.gammaln(1 - order) - special.gammaln(1 + order)
    pole = np.where(order < 0.5, pole + np.log(-np.expm1(lag)), pole)
    series = np.where(order < 1e-9, np.log(-log_half - np.euler_gamma), pole)
    far = np.where(x == np.inf, -np.inf, np.where(order == np.inf, np.inf, _debye(order, x, -1.0)))
    return np.where(is_sound, logs, np.where(radius < _DEBYE_FROM, series, far))


def _log_scaled_i_bounds(order: Interval, x: Interval) -> Interval:
    """It falls with the order. In x it rises to one peak, within 1 of order², and falls from there."""
    low = np.minimum(_log_scaled_i(order.high, x.low), _log_scaled_i(order.high, x.high))
    first, last = np.clip(order.low**2 - 1, x.low, x.high), np.clip(order.low**2 + 1, x.low, x.high)
    at_first, at_last = _log_scaled_i(order.low, first), _log_scaled_i(order.low, last)
    ratio = np.log(last) - np.log(first)
    rise = np.fmin(at_first + order.low * ratio, at_last + np.fmin(_STEEPEST_FALL * ratio, last - first))
    high = np.where((order.low == 0) | (first == last), at_first, np.fmin(rise, 0.0))
    return sound(low, high, order.flags | x.flags)


def _log_scaled_slopes(name: str, side: float, order: Term, x: Term, f: Term) -> tuple[Term, Term]:
    by_order = differenced(lambda moved: call(name, moved, x), order)
    return by_order, call("times", order, 1 / x) + call("expm1", call(name, order + 1, x) - f) * side


def _log_i(order: Values, x: Values) -> Values:
    return np.where(x == np.inf, np.inf, _log_scaled_i(order, x) + x)


def _i(order: Values, x: Values) -> Values:
    return np.exp(_log_i(order, np.abs(x))) * power_sign(np.where(x < 0, -1.0, 1.0), order)


def _parity_bounds(order: Interval, x: Interval) -> Interval:
    """The sign that I or J takes from a negative x."""
    sign = Interval(np.where(x.low < 0, -1.0, 1.0), np.where(x.high < 0, -1.0, 1.0), x.flags)
    low, high, flags = power_sign_bounds(sign, order)
    is_odd = (order.low == order.high) & (order.low % 2 == 1)
    return Interval(low, np.where(is_odd, sign.high, high), flags)


def _i_bounds(order: Interval, x: Interval) -> Interval:
    low, high, flags = corners(_log_i, order, size_of(x))
    return product_bounds(Interval(np.exp(low), np.exp(high), flags), _parity_bounds(order, x))


def _i_slopes(order: Term, x: Term, f: Term) -> tuple[Term, Term]:
    by_order = f * differenced(lambda moved: call("log_scaled_i", moved, x), order)
    if order.value == 0 or order.value >= 1:
        return by_order, (call("bessel_i", abs(order.value - 1), x) + call("bessel_i", order + 1, x)) / 2
    return by_order, call("bessel_i", order + 1, x) + order * f / x


def _i_sign(order: Term, x: Term) -> Term:
    return 1 if order.value.value % 2 == 0 else call("power_sign", x.sign, order.value)


def _besseli(order: Term, x: Term) -> Term:
    """I of order -v is I + (2/π)·sin(πv)·K, of order v."""
    size = call("abs", order)
    positive = call("bessel_i", size, x)
    if order.value >= 0 or order.is_whole or order.operation == "abs":
        return positive
    weight = call("sin", size * math.pi) * (2 / math.pi)
    is_plain = call("or", call("at_most", 0, order), call("equal", order, call("floor", order)))
    return call("where", is_plain, positive, positive + weight * call("bessel_k", size, x))


def _k(order: Values, x: Values) -> Values:
    return np.exp(_log_scaled_k(order, x) - x)


def _k_slopes(order: Term, x: Term, f: Term) -> tuple[Term, Term]:
    by_order = f * differenced(lambda moved: call("log_scaled_k", moved, x), order)
    return by_order, -(call("bessel_k", call("abs", order - 1), x) + call("bessel_k", order + 1, x)) / 2


def _j_envelope(order: Values, x: Interval) -> Values:
    """The most that |J| can be on the cell, for a positive order and x."""
    past_turn = np.sqrt(2 / math.pi) / (np.sqrt(x.low - order) * np.sqrt(x.low + order)) ** 0.5
    far = np.fmin(_LANDAU / np.cbrt(x.low), past_turn)
    return np.fmin(np.fmin(np.exp(_log_leading_term(order, x.high)), far), 1.0)


def _is_before_crest(order: Interval, x: Interval) -> Values:
    """Whether J is positive, rises with x and falls with the order, all through the cell."""
    crest = np.where(order.low == order.high, np.sqrt(order.low * (order.low + 2)), order.low)
    return (order.low > 0) & (x.high <= crest)


def _positive_j_bounds(order: Interval, x: Interval) -> Interval:
    """Between its ends J keeps close to a chord, since Bessel's equation bounds its curvature."""
    ends, v = corners(special.jv, order, x), order.low
    is_fixed = order.low == order.high
    most = _j_envelope(v, x)
    steepest = v / x.low * most + _j_envelope(v + 1, x)
    curvature = steepest / x.low + np.maximum((v / x.low) ** 2, 1.0) * most
    sag = curvature * (x.high - x.low) ** 2 / 8
    chord = Interval(np.fmax(ends.low - sag, -most), np.fmin(ends.high + sag, most))
    any_order = np.fmin(_LANDAU / np.cbrt(x.low), 1.0)
    waves = chosen(is_fixed, chord, Interval(-any_order, any_order))
    is_monotone = _is_before_crest(order, x) | ((order.high == 0) & (x.high < _FIRST_TROUGH))
    is_wide = ~((x.high - x.low) + (order.high - order.low) < WIDEST_WAVE)
    return rough_where(is_wide & ~is_monotone, widened(chosen(is_monotone, ends, waves), _ROUNDING))


def _j_bounds(order: Interval, x: Interval) -> Interval:
    bounds = product_bounds(_positive_j_bounds(order, size_of(x)), _parity_bounds(order, x))
    is_point = (order.low == order.high) & (x.low == x.high)
    return chosen(is_point, corners(special.jv, order, x), open_where(order.low < 0, bounds))


def _log_j(order: Values, x: Values) -> Values:
    logs = np.log(np.abs(special.jv(order, x)))
    underflows = (logs < -_IN_RANGE) & (np.abs(x) < order)
    if not np.any(underflows):
        return logs
    # Debye's form for J is that for I with x² negated.
    size = np.abs(x)
    radius = np.sqrt(order - size) * np.sqrt(order + size)
    series = 0.0
    for coefficients in reversed(_DEBYE):
        series = (series + polyval((order / radius) ** 2, coefficients)) / radius
    exponent = radius - order * (np.log(order + radius) - np.log(size))
    far = exponent - np.log(2 * math.pi * radius) / 2 + np.log1p(series)
    near = _log_leading_term(order, size) + np.log1p(-x * x / (4 * order + 4))
    return np.where(underflows, np.where(order < _DEBYE_FROM, near, np.fmax(far, -np.inf)), logs)


def _log_j_bounds(order: Interval, x: Interval) -> Interval:
    low, high, flags = size_of(_j_bounds(order, x))
    x = size_of(x)
    monotone = corners(_log_j, order, x)
    return chosen(_is_before_crest(order, x), monotone, Interval(np.log(low), np.log(high), flags))


def _j_slopes(order: Term, x: Term, _: Term) -> tuple[Term, Term]:
    by_order = differenced(lambda moved: call("bessel_j", moved, x), order)
    return by_order, (call("besselj", order - 1, x) - call("besselj", order + 1, x)) / 2


def _besselj(order: Term, x: Term) -> Term:
    if order.is_whole and not order.value >= 0:
        parity = call("power_sign", call("unit_sign", order), order)
        return parity * call("bessel_j", call("abs", order), x)
    if _LOWEST_ORDER < order.value < 0:
        start = order.value % 1
        below, above = call("bessel_j", start, x), call("bessel_j", start + 1, x)
        for step in range(-math.floor(order.value)):
            below, above = 2 * (start - step) / x * below - above, below
        return below
    return call("bessel_j", order, x)


FUNCTIONS: Entries = {
    "besseli": Definition(2, _besseli),
    "besselk": Definition(2, lambda order, x: call("bessel_k", call("abs", order), x)),
    "besselj": Definition(2, _besselj),
}

# I and K of a positive order, and J.
HELPERS: Entries = {
    "bessel_i": Operation(
        _i,
        _i_bounds,
        _i_slopes,
        arity=2,
        log=lambda order, x: x.size + call("log_scaled_i", order.value, x.size),
        sign=_i_sign,
    ),
    "bessel_k": Operation(
        _k,
        lambda order, x: corners(_k, order, x),
        _k_slopes,
        arity=2,
        domain=(ANYWHERE, POSITIVE),
        log=lambda order, x: call("log_scaled_k", order.value, x.value) - x.value,
    ),
    "bessel_j": Operation(
        special.jv,
        _j_bounds,
        _j_slopes,
        arity=2,
        log=lambda order, x: call("log_bessel_j", order.value, x.value),
        sign=lambda order, x: call("unit_sign", call("bessel_j", order.value, x.value)),
    ),
    "log_scaled_i": Operation(
        _log_scaled_i,
        _log_scaled_i_bounds,
        lambda *terms: _log_scaled_slopes("log_scaled_i", 1.0, *terms),
        arity=2,
        domain=(ANYWHERE, POSITIVE),
    ),
    "log_scaled_k": Operation(
        _log_scaled_k,
        lambda order, x: corners(_log_scaled_k, order, x),
        lambda *terms: _log_scaled_slopes("log_scaled_k", -1.0, *terms),
        arity=2,
        domain=(ANYWHERE, POSITIVE),
    ),
    "log_bessel_j": Operation(
        _log_j,
        _log_j_bounds,
        lambda order, x, f: tuple(slope / call("bessel_j", order, x) for slope in _j_slopes(order, x, f)),
        arity=2,
    ),
    # I₀(a)·exp(-|a|), for the von Mises density.
    "scaled_bessel": Operation(
        special.i0e,
        even(falling(special.i0e)),
        lambda a, f: f * call("sign", a) * call("expm1", call("log_scaled_i", 1, call("abs", a)) - call("log", f)),
    ),
}
