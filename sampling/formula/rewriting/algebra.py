"""Just enough algebra on sums: like terms, linear parts and completed squares."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

from sampling.formula.tree import ONE, Node, apply, constant, fold, postorder, rebuild, total, variable

# Sorted variable names (none, one or two) to an exact coefficient.
Quadratic = dict[tuple[str, ...], Fraction]
_MOST_TERMS = 80


def scaling_of(node: Node) -> tuple[Node, float] | None:
    """(a, c) if the node is c·a for a usable constant c."""
    if node.operation == "negate":
        return node.arguments[0], -1.0
    if node.operation not in ("multiply", "divide"):
        return None
    first, second = node.arguments
    if second.is_constant and 1e-150 < abs(second.value) < 1e150:
        return first, second.value if node.operation == "multiply" else 1 / second.value
    if node.operation == "multiply" and first.is_constant and 1e-150 < abs(first.value) < 1e150:
        return second, first.value
    return None


class Affine(NamedTuple):
    """shift + weight·core"""

    shift: float
    weight: float
    core: Node


def affine(node: Node, depth: int = 6) -> Affine:
    """The node, with the constants that scale and shift it taken off."""
    if depth and (scaling := scaling_of(node)):
        shift, weight, core = affine(scaling[0], depth - 1)
        return Affine(shift * scaling[1], weight * scaling[1], core)
    if depth and node.operation in ("add", "subtract"):
        (first, second), sign = node.arguments, 1 if node.operation == "add" else -1
        if first.is_constant:
            shift, weight, core = affine(second, depth - 1)
            return Affine(first.value + sign * shift, sign * weight, core)
        if second.is_constant:
            shift, weight, core = affine(first, depth - 1)
            return Affine(shift + sign * second.value, weight, core)
    return Affine(0.0, 1.0, node)


def terms_of(root: Node) -> dict[Node, float]:
    """The root as a weighted sum, with like terms collected. The constant is the weight of ONE."""
    weights: dict[Node, float] = defaultdict(float, {root: 1.0})
    terms: dict[Node, float] = defaultdict(float)
    for node in reversed(postorder(root)):
        if not (weight := weights.get(node, 0.0)):
            continue
        if node.operation in ("add", "subtract"):
            weights[node.arguments[0]] += weight
            weights[node.arguments[1]] += weight if node.operation == "add" else -weight
        elif scaling := scaling_of(node):
            weights[scaling[0]] += weight * scaling[1]
        elif node.is_constant:
            terms[ONE] += weight * node.value
        else:
            terms[node] += weight
    return dict(terms)


def collected(root: Node) -> Node:
    """The same sum, in which terms that cancel have cancelled exactly; log(x) and log(x/s) do too."""

    def unscaled(node: Node, arguments: list[Node]) -> Node:
        if node.operation in ("log", "log_abs") and (scaling := scaling_of(arguments[0])) and scaling[1] > 0:
            return apply(node.operation, scaling[0]) + math.log(scaling[1])
        return rebuild(node, arguments)

    return total(term * weight for term, weight in reversed(terms_of(fold([root], unscaled)[root]).items()) if weight)


def _combined(first: Quadratic, second: Quadratic, factor: Fraction) -> Quadratic:
    result = dict(first)
    for names, value in second.items():
        result[names] = result.get(names, 0) + factor * value
    return {names: value for names, value in result.items() if value}


def _multiplied(first: Quadratic, second: Quadratic) -> Quadratic | None:
    if max(map(len, first), default=0) + max(map(len, second), default=0) > 2 or len(first) * len(second) > _MOST_TERMS:
        return None
    result: Quadratic = {}
    for names, value in first.items():
        result = _combined(result, {tuple(sorted(names + other)): item for other, item in second.items()}, value)
    return result


def _quadratic(node: Node, parts: list[Quadratic | None]) -> Quadratic | None:
    if not parts:
        if node.name:
            return {(node.name,): Fraction(1)}
        return {(): Fraction(node.value)} if math.isfinite(node.value) else None
    first, second = parts[0], parts[-1]
    if first is None or second is None or len(first) > _MOST_TERMS:
        return None
    if any(value.denominator.bit_length() + value.numerator.bit_length() > 8000 for value in first.values()):
        return None
    if node.operation in ("add", "subtract"):
        return _combined(first, second, Fraction(1 if node.operation == "add" else -1))
    if node.operation in ("multiply", "square"):
        return _multiplied(first, second)
    if node.operation == "negate":
        return _combined({}, first, Fraction(-1))
    if node.operation == "divide" and list(second) == [()] and second[()]:
        return _combined({}, first, 1 / second[()])
    return None


def completed_squares(root: Node) -> Node | None:
    """An enclosure of a sum whose quadratic part is written as squares, which interval rules bound exactly."""
    terms = terms_of(root)
    if not all(map(math.isfinite, terms.values())):
        return None
    quadratics = fold(terms, _quadratic)
    whole: Quadratic = {}
    rest = []
    for term, weight in terms.items():
        if (quadratic := quadratics[term]) is None:
            rest.append(term * weight)
        else:
            whole = _combined(whole, quadratic, Fraction(weight))
    if len(terms) - len(rest) < 2 and all(term.operation != "multiply" for term in terms if quadratics[term]):
        return None
    try:
        return total([_as_squares(whole), *rest])
    except OverflowError:
        return None


def _as_squares(quadratic: Quadratic) -> Node:
    parts = []
    while squares := [names for names in quadratic if len(names) == 2 and names[0] == names[1]]:
        pivot = max(squares, key=lambda names: abs(quadratic[names]))
        name, weight = pivot[0], quadratic[pivot]
        line: Quadratic = {(name,): Fraction(1)}
        for names, value in quadratic.items():
            if names.count(name) == 1:
                line[tuple(other for other in names if other != name)] = value / (2 * weight)
        if (square := _multiplied(line, line)) is None:
            break
        parts.append(apply("square", _written(line)) * float(weight))
        quadratic = _combined(quadratic, square, -weight)
    # Completing a square can create a large constant, whose rounding the enclosure must allow for.
    return apply("plus_or_minus", total([*parts, _written(quadratic)]), 1e-15 * float(quadratic.get((), 0)))


def _written(quadratic: Quadratic) -> Node:
    return total(math.prod(map(variable, names), start=constant(float(value))) for names, value in quadratic.items())


Line = tuple[str, float, float]  # a variable, its slope and the intercept


def _line(node: Node, parts: list[Line | None]) -> Line | None:
    if not parts:
        return (node.name, 1.0, 0.0) if node.name else ("", 0.0, node.value)
    first, second = parts[0], parts[-1]
    if first is None or second is None or len(node.variables) != 1:
        return None
    (name,) = node.variables
    if node.operation in ("add", "subtract", "less", "at_most", "equal", "min", "max"):
        sign = 1 if node.operation == "add" else -1
        return name, first[1] + sign * second[1], first[2] + sign * second[2]
    if node.operation == "negate":
        return name, -first[1], -first[2]
    if node.operation == "multiply" and not (first[1] and second[1]):
        return name, first[1] * second[2] + second[1] * first[2], first[2] * second[2]
    if node.operation == "divide" and not second[1] and second[2]:
        return name, first[1] / second[2], first[2] / second[2]
    return None


def landmarks(root: Node, name: str) -> tuple[list[float], list[float]]:
    """Where the linear parts of a formula vanish or step, and points around those at their own scale.

    Peaks, jumps and poles are mostly there. They are only hints that save the search some rounds.
    """
    roots: dict[float, None] = {}
    around: list[float] = []

    def visit(node: Node, parts: list[Line | None]) -> Line | None:
        line = _line(node, parts)
        if line and node.operation in ("constant", "variable", "add", "subtract", "negate", "multiply", "divide"):
            return line
        if node.operation == "log1p" and parts[0]:
            parts = [(parts[0][0], parts[0][1], parts[0][2] + 1)]
        for argument, part in [(node, line)] if line else zip(node.arguments, parts, strict=True):
            if part and part[0] == name and part[1]:
                centre, scale = _exact_root(argument, -part[2] / part[1]), abs(1 / part[1])
                roots[centre] = None
                stepping = node.operation in ("floor", "ceil", "round")
                reach = range(-2048, 2049) if stepping else () if line else (-8, -4, -2, -1, 1, 2, 4, 8)
                shift = 0.5 * (node.operation == "round")
                around.extend([centre + (step + shift) * scale for step in reach])
        return None

    fold([root], visit)
    return [point for point in roots if math.isfinite(point)], around


def _exact_root(node: Node, estimate: float) -> float:
    """The root of (x - c)/s is c itself, not c/s·s."""
    for part in postorder(node):
        if part.is_constant and math.isclose(abs(part.value), abs(estimate), rel_tol=1e-15):
            return math.copysign(part.value, estimate)
    return estimate
