"""Rewrite a tree in the distance from an anchor, so that it keeps its digits close to that point.

Floats are 1e-16 apart near 1, yet (1 - x²)^-0.9 holds 2% of its mass within that distance. With x = 1 + t, each node is
split into its value at the anchor and its change, the change is written in a form that does not cancel, and 1 - x²
becomes -(2t + t²), which is good down to t = 1e-300.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from sampling.formula.functions.routes import NEAR
from sampling.formula.operations import OPERATIONS
from sampling.formula.rewriting.logarithm import log_forms
from sampling.formula.tree import ONE, ZERO, Node, apply, constant, fold, rebuild, substitute
from sampling.numerics.arrays import EPSILON

# A log density larger than this at the anchor has its constant taken out, or that would swamp the change.
_LARGE_LOG = 1000.0
# Past this, exp(a + d) is not split: beside exp(a), other terms would be lost.
_LARGE_EXPONENT = 30.0


class _Split(NamedTuple):
    base: float
    change: Node  # the node equals base + change
    whole: Node  # the most accurate tree for the node itself
    cancelled: bool = False
    is_vast: bool = False  # an exponential too large to split, beside which any `base` would mislead


def anchored(log: Node, sign: Node, anchor: float) -> tuple[Node, Node, float]:
    """The log and sign trees at anchor + x, and a constant to add to the log."""
    exact = fold([log, sign], lambda node, arguments: constant(anchor) if node.name else rebuild(node, arguments))
    splits = fold([log, sign], lambda node, parts: _split(node, parts, anchor, exact))
    root = splits[log]
    tree, offset = (root.change, root.base) if abs(root.base) > _LARGE_LOG else (root.whole, 0.0)
    return log_forms(tree).value, splits[sign].whole, offset


def _split(node: Node, parts: list[_Split], anchor: float, exact: Mapping[Node, Node]) -> _Split:
    """`exact` holds each node's value at the anchor, with the small terms that float64 would lose there."""
    if node.name:
        return _Split(anchor, node, node + anchor)
    if node.is_constant and math.isfinite(node.value):
        return _Split(node.value, ZERO, node)
    if node.operation in ("add", "subtract"):
        split = _sum(node.operation, *parts)
        has_tail = any(exact[argument].tail for argument in node.arguments)
        return _with_small_term(split, exact[node].value, anchor) if split.cancelled and has_tail else split
    if len(parts) == 1 and (form := OPERATIONS[node.operation].from_ends.get(parts[0].base)):
        whole = form(parts[0].change)
        return _Split(0.0, whole, whole)
    if node.operation == "near":
        return _nearest(exact[node.arguments[0]].value, *parts)
    if node.operation == "log1p" and parts[0].base < -0.5:
        return _function("log", [_sum("add", _Split(1.0, ZERO, ONE), parts[0])])
    if node.operation in ("less", "at_most", "equal"):
        whole = apply(node.operation, _sum("subtract", *parts).whole, ZERO)
    elif node.operation in ("log_sum", "sum_sign") and parts[0].cancelled:
        return _function("log_abs" if node.operation == "log_sum" else "unit_sign", parts[:1])
    elif parts:
        return _function(node.operation, parts)
    else:
        whole = rebuild(node, [])
    return _Split(0.0, whole, whole)


def _nearest(at_anchor: float, small: _Split, precise: _Split, written: _Split) -> _Split:
    """The route that holds at the anchor gives the base."""
    own = precise if abs(at_anchor) < NEAR else written
    change = apply("near", small.whole, *[route.change + (route.base - own.base) for route in (precise, written)])
    return own._replace(change=change, whole=apply("near", small.whole, precise.whole, written.whole))


def _sum(operation: str, first: _Split, second: _Split) -> _Split:
    base = first.base + second.base if operation == "add" else first.base - second.base
    size = max(abs(first.base), abs(second.base))
    change, whole = apply(operation, first.change, second.change), apply(operation, first.whole, second.whole)
    if first.is_vast or second.is_vast:
        return _Split(0.0, whole, whole, is_vast=True)
    if abs(base) >= NEAR * size:
        return _Split(base, change, whole)
    # The anchor is the float nearest a root, such as sqrt(2), so a few ulps of residue mean zero.
    base = 0.0 if abs(base) <= 2 * EPSILON * size else base
    return _Split(base, change, change + base, cancelled=True)


def _with_small_term(split: _Split, base: float, anchor: float) -> _Split:
    """What is left of (1 + 1e-18·x) - 1 is no residue of a root: a few floats in x do not account for it."""
    step = substitute(split.change, {"x": constant(4 * EPSILON * anchor)}).value
    return split._replace(base=base, whole=split.change + base) if abs(base) > abs(step) else split


def _function(operation: str, parts: list[_Split]) -> _Split:
    whole = apply(operation, *[part.whole for part in parts])
    base = apply(operation, *[part.base for part in parts]).value
    first = parts[0]
    if operation == "log_add":
        base = max(part.base for part in parts)
        if abs(base) > _LARGE_LOG:
            return _Split(base, apply("log_add", *[part.change + (part.base - base) for part in parts]), whole)
        return _Split(0.0, whole, whole)
    if (operation in ("exp", "expm1") and first.base >= _LARGE_EXPONENT) or any(part.is_vast for part in parts):
        return _Split(0.0, whole, whole, is_vast=operation in ("exp", "expm1", "negate", "multiply"))
    if operation == "tan" and abs(base) * EPSILON * abs(first.base) > 0.5:
        whole = -ONE / apply("tan", first.change)
        return _Split(0.0, whole, whole)
    change = _change(operation, base, first, parts[-1], whole) if math.isfinite(base) else None
    if change is None:
        return _Split(0.0, whole, whole)
    is_root = operation in ("sin", "cos", "tan", "log") and abs(base) <= 2 * EPSILON * abs(first.base) and first.base
    return _Split(0.0, change, change) if is_root else _Split(base, change, whole)


def _change(operation: str, base: float, first: _Split, second: _Split, whole: Node) -> Node | None:
    """f(a + d) - f(a) without cancellation, or None where no such form is known."""
    a, d = first.base, first.change
    if operation == "negate":
        return -d
    if operation == "multiply":
        return apply("times", a, second.change) + (ZERO if d is ZERO else d * second.whole)
    if operation == "divide":
        return (d - apply("times", base, second.change)) / second.whole
    if operation == "deviance" and d is ZERO and second.base:
        return second.change - apply("log1p", second.change / second.base) * a
    if operation == "square":
        return d * (d + 2 * a) if a else whole
    if operation in ("exp", "expm1"):
        return apply("expm1", d) * math.exp(a) if abs(a) < _LARGE_EXPONENT else None
    if operation in ("sin", "cos", "sinh", "cosh"):
        slope = {"sin": "cos", "cos": "sin", "sinh": "cosh", "cosh": "sinh"}[operation]
        middle = _function_of_middle(slope, a, d)
        return middle * apply("sinh" if operation[-1] == "h" else "sin", d / 2) * (-2 if operation == "cos" else 2)
    if operation == "tan":
        return apply("sin", d) / (apply("cos", first.whole) * math.cos(a))
    if operation == "log1p":
        return apply("log1p", d / (1 + a))
    if not a:
        return None
    if operation == "log":
        return apply("log1p", d / a)
    near = apply("less", -0.5, d / a)
    if operation in ("log_abs", "abs"):
        exact = apply("log1p", d / a) if operation == "log_abs" else d * math.copysign(1, a)
        return apply("where", near, exact, whole - base)
    if operation == "sqrt" or (operation == "pow" and second.change is ZERO):
        power = 0.5 if operation == "sqrt" else second.base
        return apply("where", near, apply("expm1", apply("log1p", d / a) * power) * base, whole - base)
    return None


def _function_of_middle(name: str, a: float, d: Node) -> Node:
    """The function at a + d/2, exact in d where `a` is one of its zeros."""
    if name in ("sin", "cos") and abs(apply(name, a).value) <= 2 * EPSILON * abs(a):
        slope = math.cos(a) if name == "sin" else -math.sin(a)
        return apply("sin", d / 2) * slope
    return apply(name, d / 2 + constant(a))
