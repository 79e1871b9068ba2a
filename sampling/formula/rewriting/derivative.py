"""Gradients as trees, by one backward pass, so that their cost does not grow with the number of variables."""

import math
from collections.abc import Callable, Sequence

from sampling.deadline import check_deadline
from sampling.formula.operations import STEPS
from sampling.formula.tree import ONE, ZERO, Node, apply, constant, postorder

_BELL = 2 / math.sqrt(math.pi)


def _square(node: Node) -> Node:
    return apply("square", node)


def _bell(node: Node) -> Node:
    return apply("exp", -_square(node)) * _BELL


# The slope of f at a, given a and f(a).
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "square": lambda a, f: a * 2,
    "abs": lambda a, f: apply("sign", a),
    "exp": lambda a, f: f,
    "expm1": lambda a, f: apply("exp", a),
    "log2": lambda a, f: ONE / (a * math.log(2)),
    "log10": lambda a, f: ONE / (a * math.log(10)),
    "sqrt": lambda a, f: constant(0.5) / f,
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: _square(f) + 1,
    "asin": lambda a, f: ONE / apply("sqrt", ONE - _square(a)),
    "acos": lambda a, f: -ONE / apply("sqrt", ONE - _square(a)),
    "atan": lambda a, f: ONE / (_square(a) + 1),
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "asinh": lambda a, f: ONE / apply("cosh", f),
    "tanh": lambda a, f: ONE / _square(apply("cosh", a)),
    "erf": lambda a, f: _bell(a),
    "erfc": lambda a, f: -_bell(a),
    "gamma": lambda a, f: f * apply("digamma", a),
    "lgamma": lambda a, f: apply("digamma", a),
    "digamma": lambda a, f: apply("trigamma", a),
    "log_cosh": lambda a, f: apply("tanh", a),
    "log_sinh": lambda a, f: ONE / apply("tanh", a),
    "log_expm1": lambda a, f: -ONE / apply("expm1", -a),
    "log_erfc": lambda a, f: apply("exp", -_square(a) - f) * -_BELL,
}
_FLAT = STEPS | {"unit_sign", "power_sign", "sum_sign", "gamma_sign"}
_BRANCHES = {"where", "min", "max", "log_add", "log_sum"}


def gradient(root: Node, names: Sequence[str], with_jumps: bool = False) -> list[Node]:
    """The partial derivatives of `root`. `with_jumps` makes their bounds infinite on a cell that holds a jump."""
    adjoints = {root: ONE}
    # Below a branch an adjoint may be exactly zero where the slope is undefined; there, zero must win.
    guarded: set[Node] = set()
    found = {}
    order = postorder(root, skip_bounds=True)
    for node in reversed(order):
        check_deadline()
        if node not in adjoints:
            continue
        if node.name:
            found[node.name] = adjoints[node]
        if not node.arguments or node.operation in _FLAT:
            continue
        for argument, share in _shares(node, adjoints[node], node in guarded):
            if argument.variables:
                adjoints[argument] = adjoints.get(argument, ZERO) + share
                if node in guarded or node.operation in _BRANCHES:
                    guarded.add(argument)
    if with_jumps:
        for node in order:
            if node.operation in STEPS or node.operation in ("where", "atan2"):
                step = apply("not", node.arguments[0]) if node.operation == "where" else node
                if node.operation == "atan2":
                    step = apply("sign", node.arguments[0])
                for name in step.variables:
                    found[name] = found.get(name, ZERO) + apply("jump", step)
    return [found.get(name, ZERO) for name in names]


def _shares(node: Node, adjoint: Node, guarded: bool) -> list[tuple[Node, Node]]:
    """What each argument of `node` receives of its adjoint."""

    def scaled(slope: Node) -> Node:
        return apply("times", adjoint, slope) if guarded and not slope.is_constant else adjoint * slope

    def divided(divisor: Node) -> Node:
        return scaled(ONE / divisor) if guarded else adjoint / divisor

    operation, first = node.operation, node.arguments[0]
    if operation in _SLOPES:
        return [(first, scaled(_SLOPES[operation](first, node)))]
    if operation in ("log", "log_abs", "log1p"):
        return [(first, divided(first + 1 if operation == "log1p" else first))]
    if operation == "negate":
        return [(first, -adjoint)]
    if operation in ("either", "bounded_by"):
        return [(first, adjoint)]
    if operation == "where":
        _, yes, no = node.arguments
        return [(yes, apply("where", first, adjoint, ZERO)), (no, apply("where", first, ZERO, adjoint))]
    if operation == "log_sum":
        # The plain sum gives the slope even where one term is zero; the logs give it where the sum overflows.
        in_range = apply("less", apply("abs", node), 650.0)
        shares = [(first, apply("where", in_range, adjoint / first, ZERO))]
        for log, sign in (node.arguments[1:3], node.arguments[3:5]):
            part = scaled(sign * apply("sum_sign", *node.arguments) * apply("exp", log - node))
            shares.append((log, apply("where", in_range, ZERO, part)))
        return shares
    second = node.arguments[1]
    if operation in ("add", "subtract"):
        return [(first, adjoint), (second, adjoint if operation == "add" else -adjoint)]
    if operation in ("min", "max"):
        wins = apply("at_most", first, second) if operation == "min" else apply("at_most", second, first)
        return [(first, apply("where", wins, adjoint, ZERO)), (second, apply("where", wins, ZERO, adjoint))]
    if operation == "divide":
        return [(first, divided(second)), (second, -scaled(node / second))]
    return [(argument, scaled(slope)) for argument, slope in zip(node.arguments, _two_slopes(node), strict=True)]


def _two_slopes(node: Node) -> tuple[Node, Node]:
    first, second = node.arguments
    if node.operation in ("multiply", "times"):
        return second, first
    if node.operation == "pow":
        return second * apply("pow", first, second - 1), apply("times", node, apply("log", first))
    if node.operation == "log_add":
        return ONE / (apply("exp", second - first) + 1), ONE / (apply("exp", first - second) + 1)
    if node.operation == "deviance":
        return apply("log", first / second), ONE - first / second
    radius = _square(first) + _square(second)  # atan2
    return second / radius, -first / radius
