"""Rewrite the sums that people write, such as 1 - exp(-x) and 1 + erf(x), in forms that keep their digits."""

import math
from typing import NamedTuple

from sampling.formula.rewriting.algebra import scaling_of
from sampling.formula.tree import ONE, Node, apply, constant, fold, rebuild


class _Form(NamedTuple):
    """shift + weight·core"""

    shift: float
    weight: float
    core: Node


def without_cancellation(root: Node) -> Node:
    def visit(node: Node, arguments: list[Node]) -> Node:
        node = rebuild(node, arguments)
        if node.operation not in ("add", "subtract"):
            return node
        return _shifted(_form(node)) or _hyperbolic(node) or node

    return fold([root], visit)[root]


def _form(node: Node, depth: int = 6) -> _Form:
    if depth and (scaling := scaling_of(node)):
        shift, weight, core = _form(scaling[0], depth - 1)
        return _Form(shift * scaling[1], weight * scaling[1], core)
    if depth and node.operation in ("add", "subtract"):
        (first, second), sign = node.arguments, 1 if node.operation == "add" else -1
        if first.is_constant or second.is_constant:
            shift, weight, core = _form(second if first.is_constant else first, depth - 1)
            if first.is_constant:
                return _Form(first.value + sign * shift, sign * weight, core)
            return _Form(shift + sign * second.value, weight, core)
    return _Form(0.0, 1.0, node)


def _logistic(argument: Node) -> Node:
    return ONE / (apply("exp", -argument) + 1)


def _shifted(form: _Form) -> Node | None:
    """For a function whose limit the constant cancels."""
    shift, weight, core = form
    if not (core.arguments and weight and math.isfinite(ratio := shift / weight)):
        return None
    argument = core.arguments[0]
    match core.operation, ratio:
        case "exp", -1:
            return apply("expm1", argument) * weight
        case "cos", -1 | 1:
            return apply("square", apply("sin" if ratio < 0 else "cos", argument / 2)) * (2 * shift)
        case "cosh", -1:
            return apply("square", apply("sinh", argument / 2)) * (2 * weight)
        case "erf", -1 | 1:
            return apply("erfc", argument if ratio < 0 else -argument) * shift
        case "erfc", -2:
            return apply("erfc", -argument) * -weight
        case "tanh", -1 | 1:
            return _logistic(argument * (2 * ratio)) * (2 * shift)
        case "divide", _:
            below = _form(core.arguments[1])
            if below.shift == below.weight == 1 and below.core.operation == "exp":
                if argument.value == -ratio:
                    return _logistic(below.core.arguments[0]) * shift
                if argument is below.core and ratio == -1:
                    return _logistic(-below.core.arguments[0]) * shift
    return None


def _hyperbolic(node: Node) -> Node | None:
    """sqrt(a² + c) ± a, which is how an inverse hyperbolic sine gets written."""
    (first, second), sign = node.arguments, 1 if node.operation == "add" else -1
    for root, other, outer in ((first, second, 1), (second, first, sign)):
        if root.operation == "sqrt" or (root.operation == "pow" and root.arguments[1] is constant(0.5)):
            shift, weight, core = _form(root.arguments[0])
            if weight == 1 and 0 < shift < math.inf and core is apply("square", other):
                size = math.sqrt(shift)
                return apply("exp", apply("asinh", other / (sign * size))) * (outer * size)
    return None
