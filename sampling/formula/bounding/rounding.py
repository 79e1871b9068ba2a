"""How far rounding can move a tree's value."""

import math
from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np

from sampling.formula.evaluating.program import Program
from sampling.formula.operations import OPERATIONS
from sampling.formula.tree import ZERO, Node, apply, fold, postorder, rebuild
from sampling.numerics.arrays import EPSILON, Array

_LOG_EPSILON = math.log(EPSILON)
_INEXACT = frozenset(name for name, entry in OPERATIONS.items() if entry.is_inexact)


def rounding_in(root: Node, x: Array) -> Array:
    """The change when each inexact result is off by one float, up and down in turn. It is 0 where that is undefined."""
    nudged = dict(zip([node for node in postorder(root) if node.operation in _INEXACT], cycle((1, -1))))
    if not nudged:
        return np.zeros(x.shape)

    def function_of(node: Node) -> Callable[..., Any]:
        function = OPERATIONS[node.operation]
        return (lambda value: function(value) * (1 - nudged[node] * EPSILON)) if node in nudged else function

    plain, moved = (program({"x": x})[0] for program in (Program(root), Program(root, function_of=function_of)))
    return np.fmax(np.abs(moved - plain), np.zeros(x.shape))


def with_rounding(log: Node) -> Node:
    """A log density in which no factor can round to zero: a difference is at least ε times its first term.

    Its bounds hold the true density where the plain tree's say that there is none. It is the same tree if nothing in it
    can cancel.
    """

    def visit(node: Node, arguments: list[Node]) -> Node:
        result = rebuild(node, arguments)
        scale = _log_scale(result) if node.operation in ("log_abs", "log_sum", "log") else None
        return result if scale is None else apply("log_add", result, scale + _LOG_EPSILON)

    return fold([log], visit)[log]


def _log_scale(log: Node) -> Node | None:
    """For the log of a value that may have cancelled, the log of the terms that did."""
    if log.operation == "log_sum":
        return log.arguments[1]
    value = log.arguments[0] if log.arguments else log
    if value.operation in ("add", "subtract"):
        return apply("log_abs", value.arguments[0])
    is_log = value.operation in ("log", "log2", "log10", "log_add", "log_sum")
    return ZERO if is_log else None
