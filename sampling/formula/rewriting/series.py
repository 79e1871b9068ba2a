"""Power series about zero, in one variable. They keep the digits that sin(x) - x·cos(x) loses there."""

import math
from typing import Any, NamedTuple

import numpy as np

from sampling.formula.tree import Node, fold
from sampling.numerics.arrays import EPSILON, Array

_TERMS = 24
_POWERS = np.arange(_TERMS)
# Long doubles have room for the high powers of a tiny or huge scale.
_FACTORIALS = np.cumprod(np.maximum(_POWERS, 1), dtype=np.longdouble)
_ODD_SIGNS = np.resize([0, 1, 0, -1], _TERMS)
# Functions that are zero at zero, and whose slope is (1 + sign·x²)^power.
_INVERSES = {"atan": (1, -1.0), "atanh": (-1, -1.0), "asinh": (1, -0.5), "asin": (-1, -0.5)}
# A series reaches as far as its last terms stay under this share of its first.
_LEFT_OUT = 1e-17
# A function's series is trusted while each term of its argument's stays under this.
_SMALL_CHANGE = 0.3


class Series(NamedTuple):
    """x^order times a polynomial with a constant term, good to float64 while |x| is below `reach`."""

    order: int
    terms: Array
    reach: float = math.inf
    cancelled: bool = False  # it is a sum whose leading terms cancel


def series_of(roots: list[Node]) -> dict[Node, Series | None]:
    """For each node, or None where it has no such series."""

    def visit(node: Node, parts: list[Series | None]) -> Series | None:
        if node.operation == "near":  # its two routes have one series
            return parts[2] or parts[1]
        known = [part for part in parts if part]
        series = _series(node, known) if len(known) == len(parts) else None
        if series is None or not len(series.terms) or not series.terms[0] or not np.isfinite(series.terms).all():
            return None
        # The last terms stand for those left out.
        powers = np.arange(max(len(series.terms) - 4, 1), len(series.terms))
        reaches = np.abs(_LEFT_OUT * series.terms[0] / series.terms[powers]) ** (1 / powers)
        return series._replace(reach=min([series.reach, *map(float, reaches), *[part.reach for part in known]]))

    return fold(roots, visit)


def _constant(value: Any, order: int = 0) -> Series:
    return Series(order, (_POWERS == 0) * np.longdouble(value))


def _series(node: Node, parts: list[Series]) -> Series | None:
    operation = node.operation
    if not parts:
        return _constant(1.0, 1) if node.name else _constant(node.value)
    first, last = parts[0], parts[-1]
    if operation == "negate":
        return Series(first.order, -first.terms)
    if operation in ("add", "subtract"):
        return _sum(first, last if operation == "add" else Series(last.order, -last.terms))
    if operation in ("multiply", "times", "square"):
        return _product(first, last)
    if operation == "divide":
        return _product(first, _power(last, -1.0))
    if operation == "pow" and not node.arguments[1].is_constant:
        log = _function("log", first) if first.order == 0 else None
        return _function("exp", _product(last, log)) if log and last.order + log.order >= 0 else None
    if operation in ("sqrt", "pow"):
        exponent = 0.5 if operation == "sqrt" else node.arguments[1].value
        # A fractional power of x would differ on the two sides of zero.
        return _power(first, exponent) if exponent % 1 == 0 or not first.order else None
    return _function(operation, first) if first.order >= 0 else None


def _padded(series: Series, order: int) -> Array:
    return np.concatenate([np.zeros(min(series.order - order, _TERMS)), series.terms])[:_TERMS]


def _sum(first: Series, second: Series) -> Series:
    order = min(first.order, second.order)
    left, right = _padded(first, order), _padded(second, order)
    left, right = left[: len(right)], right[: len(left)]
    # Constants such as 1/6 are rounded, so a residue of their last digit means zero.
    lost = int(np.cumprod(np.abs(left + right) <= 2 * EPSILON * np.abs(left)).sum())
    return Series(order + lost, (left + right)[lost:], cancelled=lost > 0)


def _product(first: Series, second: Series) -> Series:
    count = min(len(first.terms), len(second.terms))
    return Series(first.order + second.order, np.convolve(first.terms, second.terms)[:count], second.reach)


def _composed(coefficients: Array, change: Array) -> Series:
    """The sum of coefficients[n]·change^n, where `change` has no constant term."""
    terms = np.zeros_like(change)
    for coefficient in coefficients[::-1]:
        terms = np.convolve(terms, change)[: len(change)]
        terms[0] += coefficient
    reach = (np.abs(_SMALL_CHANGE / change[1:]) ** (1 / _POWERS[1 : len(change)])).min(initial=np.inf)
    order = int(np.argmax(terms != 0))
    return Series(order, terms[order:], float(reach))


def _power(base: Series, exponent: float) -> Series:
    binomials = np.cumprod([1, *[(exponent - index) / np.longdouble(index + 1) for index in range(_TERMS - 1)]])
    change = np.concatenate([[0], base.terms[1:] / base.terms[0]])
    series = _composed(binomials * base.terms[0] ** exponent, change)
    return series._replace(order=int(base.order * exponent) if base.order else series.order)


def _function(operation: str, inner: Series) -> Series | None:
    if operation in ("tan", "tanh"):
        top, bottom = (_function(name + operation[3:], inner) for name in ("sin", "cos"))
        return _product(top, _power(bottom, -1.0)) if top and bottom else None
    change = _padded(inner, 0)
    at, change[0] = change[0], 0
    cycles = {
        "exp": [np.exp(at)],
        "expm1": [np.expm1(at), *[np.exp(at)] * _TERMS],
        "sin": [np.sin(at), np.cos(at), -np.sin(at), -np.cos(at)],
        "cos": [np.cos(at), -np.sin(at), -np.cos(at), np.sin(at)],
        "sinh": [np.sinh(at), np.cosh(at)],
        "cosh": [np.cosh(at), np.sinh(at)],
    }
    divisors = np.maximum(_POWERS, 1).astype(np.longdouble)
    if operation in cycles:
        return _composed(np.resize(cycles[operation], _TERMS) / _FACTORIALS, change)
    if operation in ("log", "log1p"):
        value, base = (np.log(at), at) if operation == "log" else (np.log1p(at), 1 + at)
        return _composed(np.where(_POWERS, -((-1.0) ** _POWERS) / divisors, value), change / base)
    if operation in _INVERSES and not at:
        sign, power = _INVERSES[operation]
        slopes = _power(Series(0, np.longdouble(1) * (_POWERS == 0) + sign * (_POWERS == 2)), power).terms
        return _composed(np.append(0, slopes[:-1]) / divisors, change)
    if operation == "erf" and not at:
        return _composed(_ODD_SIGNS / divisors / _FACTORIALS[_POWERS // 2] * (2 / math.sqrt(math.pi)), change)
    return None
