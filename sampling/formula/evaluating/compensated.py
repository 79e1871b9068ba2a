"""Evaluate a tree with more digits than float64 has, to learn what rounding did to it.

Each value is a float and a tail, the true value less that float. Sums and products give their own rounding exactly
(Dekker, 1971), a function gives it next to its limits, and a tail passes through a function by its derivative. The tail
has an exponent of its own, so 1 + 1e-300 loses nothing. Other rounding inside a function is not seen.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from sampling.formula.evaluating.program import Program, Tape
from sampling.formula.functions.routes import NEAR
from sampling.formula.operations import OPERATIONS
from sampling.formula.tree import Node, apply, postorder, slopes_of, variable
from sampling.numerics.arrays import Scope, Values

_SPLITTER = 2.0**27 + 1  # cuts a float into two halves whose products are exact
# A larger tail is no small change to the argument of sin or exp, so a derivative cannot carry it.
_LARGEST_TAIL = 1e-3
_NO_TAIL = np.float64(0)


class _Long(NamedTuple):
    head: Values
    tail: Values


def with_more_digits(root: Node, scope: Scope) -> Values:
    tape = Tape([root], lambda node: _RULES.get(node.operation) or partial(_function, node.operation), points=True)
    slots: list[Any] = [None] * tape.size
    constants = [node for node in postorder(root, skip_bounds=True) if node.is_constant]
    for (slot, value), node in zip(tape.constants, constants, strict=True):
        slots[slot] = _Long(value, np.float64(node.tail))
    for slot, name in tape.inputs:
        slots[slot] = _Long(scope[name], _NO_TAIL)
    return tape.run(slots)[0].head


def _two_sum(a: Values, b: Values) -> _Long:
    head = a + b
    part = head - a
    return _Long(head, (a - (head - part)) + (b - part))


def _settled(head: Values, tail: Values, largest: float = _LARGEST_TAIL) -> _Long:
    """With as much as possible in the head."""
    head, tail = _two_sum(head, np.where(np.abs(tail) < largest, tail, 0.0))
    return _Long(head, np.where(np.isfinite(tail), tail, 0.0))


def _halves(a: Values) -> tuple[Values, Values]:
    scaled = a * _SPLITTER
    upper = scaled - (scaled - a)
    return upper, a - upper


def _excess(a: Values, b: Values, product: Values) -> Values:
    """a·b - product, exactly."""
    (a_upper, a_lower), (b_upper, b_lower) = _halves(a), _halves(b)
    return ((a_upper * b_upper - product) + a_upper * b_lower + a_lower * b_upper) + a_lower * b_lower


def _negate(a: _Long) -> _Long:
    return _Long(-a.head, -a.tail)


def _add(a: _Long, b: _Long) -> _Long:
    head, tail = _two_sum(a.head, b.head)
    return _settled(head, tail + (a.tail + b.tail), np.inf)


def _multiply(a: _Long, b: _Long) -> _Long:
    head = a.head * b.head
    return _settled(head, _excess(a.head, b.head, head) + (a.head * b.tail + a.tail * b.head))


def _divide(a: _Long, b: _Long) -> _Long:
    head = a.head / b.head
    return _settled(head, ((a.tail - head * b.tail) - _excess(head, b.head, a.head)) / b.head)


def _sqrt(a: _Long) -> _Long:
    head = np.sqrt(a.head)
    return _settled(head, (a.tail - _excess(head, head, a.head)) / (2 * head))


@cache
def _programs(operation: str) -> tuple[Program, Program]:
    """For an operation's slopes, and for its distance from each of its limits."""
    entry = OPERATIONS[operation]
    arguments = [variable(str(index)) for index in range(entry.arity)]
    distances = [distance(arguments[0]) for distance in entry.limits.values()]
    return Program(*slopes_of(apply(operation, *arguments))), Program(*distances)


def _function(operation: str, *arguments: _Long) -> _Long:
    entry, (slopes, distances) = OPERATIONS[operation], _programs(operation)
    scope = {str(index): argument.head for index, argument in enumerate(arguments)}
    head = entry.value(*scope.values())
    tail: Any = _NO_TAIL
    for limit, distance in zip(entry.limits, distances(scope), strict=True):
        tail = np.where(np.abs(distance) < NEAR, distance - (head - limit), tail)
    if any(np.any(argument.tail) for argument in arguments):
        for argument, slope in zip(arguments, slopes(scope), strict=True):
            is_carried = (slope != 0) & (argument.tail != 0) & (np.abs(argument.tail) < _LARGEST_TAIL)
            tail = tail + np.where(is_carried, argument.tail * slope, 0.0)
    return _settled(head, tail)


_RULES: dict[str, Callable[..., _Long]] = {
    "negate": _negate,
    "add": _add,
    "subtract": lambda a, b: _add(a, _negate(b)),
    "multiply": _multiply,
    "square": lambda a: _multiply(a, a),
    "divide": _divide,
    "sqrt": _sqrt,
}
