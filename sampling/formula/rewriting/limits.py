"""The constants that a tree can come very close to, and its distance from each in a form that keeps its digits.

exp(a) is close to 1 when a is small, and float64 then holds few digits of the difference; expm1(a) holds them all. The
table of operations gives such forms for single functions. The rules here carry them through sums, products, quotients,
powers and logs, so that it does not matter how a formula is spelled. Where a form is better only close to its limit,
it stands inside `near`, and the value elsewhere stays as written.
"""

from collections.abc import Callable
from typing import NamedTuple

from sampling.formula.functions.routes import NEAR
from sampling.formula.operations import LOGARITHMS, OPERATIONS
from sampling.formula.rewriting.algebra import affine, scaling_of
from sampling.formula.tree import ONE, ZERO, Node, apply, constant
from sampling.numerics.arrays import EPSILON

# Limits multiply along a sum, and their forms grow with depth. What people write needs few, and shallow ones.
_MOST_LIMITS, _MOST_DEPTH = 4, 16
# A limit outside this range could overflow on the way.
_LEAST, _MOST = 1e-150, 1e150
_POWERS = {"square": constant(2), "sqrt": constant(0.5)}


class Limit(NamedTuple):
    value: float
    distance: Callable[[], Node]  # builds node - value; most limits are never needed
    # "term": the node is a sum with this constant term. "polynomial": a product or power of such sums.
    # "function": it comes from one function's limit. "mixed": from several.
    source: str
    depth: int = 0

    def share(self) -> Node:
        """The distance, relative to the limit."""
        return self.distance() / self.value


def cancels(first: float, second: float) -> bool:
    """Whether a sum is zero but for the rounding in constants, as 1 - 0.3 - 0.7 is."""
    return abs(first + second) <= 2 * EPSILON * abs(first)


def _add_up(first: float, second: float) -> bool:
    """Whether two limits make one for their sum: they neither cancel, nor does one drown the other."""
    smaller, larger = sorted([abs(first), abs(second)])
    return not cancels(first, second) and not 0 < smaller < NEAR * larger


def largest_share(first: Limit, second: Limit) -> Node:
    shares = [share for share in (first.share(), second.share()) if share is not ZERO] or [ZERO]
    return shares[0] if len(shares) == 1 else apply("max", *[apply("abs", share) for share in shares])


class Limits:
    """`limits(node)` lists them. Ask for a node's arguments before the node, and it never recurses far."""

    def __init__(self) -> None:
        self._known: dict[Node, list[Limit]] = {}

    def __call__(self, node: Node) -> list[Limit]:
        if node not in self._known:
            usable = [item for item in self._of(node) if _LEAST < abs(item.value) < _MOST and item.depth < _MOST_DEPTH]
            self._known[node] = usable[:_MOST_LIMITS]
        return self._known[node]

    def of_terms(self, node: Node) -> tuple[list[Limit], list[Limit]]:
        """Those of the two terms of a sum or difference, each with its sign."""
        first, second = node.arguments
        return self(first), [_scaled(limit, 1 if node.operation == "add" else -1) for limit in self(second)]

    def of_log(self, node: Node, operation: str = "log") -> Node:
        """The log of a node, with all its digits where the node is close to 1."""
        written = apply(operation, node)
        limit = next((item for item in self(node) if cancels(item.value, -1) and item.source != "mixed"), None)
        if limit is None or node.is_constant:
            return written
        precise = apply("log1p", limit.distance()) / LOGARITHMS[operation]
        is_one_plus = node.operation in ("add", "subtract") and ONE in node.arguments and limit.source == "term"
        return precise if is_one_plus and operation == "log" else apply("near", limit.distance(), precise, written)

    def _of(self, node: Node) -> list[Limit]:
        operation = node.operation
        if not node.arguments:
            return [Limit(node.value, lambda: constant(node.tail), "term")] if node.is_constant else []
        first, last = node.arguments[0], node.arguments[-1]
        if scaling := scaling_of(node):
            return [_scaled(limit, scaling[1]) for limit in self(scaling[0])]
        if operation in ("add", "subtract"):
            return self._of_sum(node)
        if operation == "multiply":
            return [_of_product(node, a, b) for a in self(first) for b in self(last)]
        if operation == "divide":
            return _of_shared_core(node) + [_of_quotient(node, a, b) for a in self(first) for b in self(last)]
        if operation == "pow" or operation in _POWERS:
            return self._of_power(node, first, _POWERS.get(operation, last))
        if operation in LOGARITHMS:
            return [_of_log(node, limit) for limit in self(first) if limit.value > 0]
        if operation == "near":
            return self(last)
        own = [_of_function(node, value) for value in OPERATIONS[operation].limits]
        return own + [_of_exp(limit) for limit in self(first)] if operation == "exp" else own

    def _of_sum(self, node: Node) -> list[Limit]:
        first, second = node.arguments
        lefts, rights = self.of_terms(node)
        if first.variables and second.variables:
            # A quadratic is left whole, since its bounds come from completing the square.
            lefts, rights = ([item for item in side if item.source != "polynomial"] for side in (lefts, rights))
        # A term that reads a variable may also be close to zero.
        if first.variables:
            lefts = [Limit(0.0, lambda: first, "term"), *lefts]
        if second.variables:
            rights = [Limit(0.0, lambda: second if node.operation == "add" else -second, "term"), *rights]
        return [_of_sum(a, b) for a in lefts for b in rights if _add_up(a.value, b.value)]

    def _of_power(self, node: Node, base: Node, exponent: Node) -> list[Limit]:
        if not exponent.is_constant or abs(exponent.value) < NEAR:

            def distance() -> Node:
                log = exponent * self.of_log(base)
                return apply("near", log, apply("expm1", log), node - 1)

            return [Limit(1.0, distance, "function", max([item.depth for item in self(base)], default=0) + 1)]
        return [_of_power(node, limit, exponent) for limit in self(base) if limit.value > 0 or exponent.is_whole]


def _scaled(limit: Limit, factor: float) -> Limit:
    if factor == 1:
        return limit

    def distance() -> Node:
        inner = limit.distance()
        return -inner if factor == -1 else inner * factor

    return Limit(limit.value * factor, distance, limit.source, limit.depth + 1)


def _joined(value: float, distance: Callable[[], Node], a: Limit, b: Limit, of_terms: str) -> Limit:
    sources = [limit.source for limit in (a, b) if limit.source != "term"]
    source = of_terms if not sources else sources[0] if len(sources) == 1 else "mixed"
    return Limit(value, distance, source, max(a.depth, b.depth) + 1)


def _of_sum(a: Limit, b: Limit) -> Limit:
    return _joined(a.value + b.value, lambda: a.distance() + b.distance(), a, b, "term")


def _of_product(node: Node, a: Limit, b: Limit) -> Limit:
    value = a.value * b.value

    def distance() -> Node:
        precise = b.distance() * a.value + a.distance() * node.arguments[1]
        return apply("near", largest_share(a, b), precise, node - value)

    return _joined(value, distance, a, b, "polynomial")


def _of_quotient(node: Node, a: Limit, b: Limit) -> Limit:
    value, divisor = a.value / b.value, node.arguments[1]

    def distance() -> Node:
        shift, weight, core = affine(divisor)
        if a.distance() is ZERO and b.source == "term" and core.operation == "exp" and shift * weight > 0:
            # The logistic function: this form holds everywhere, and its bounds are exact.
            return -value / (apply("exp", -core.arguments[0]) * (shift / weight) + 1)
        precise = (a.distance() - b.distance() * value) / divisor
        return apply("near", largest_share(a, b), precise, node - value)

    return _joined(value, distance, a, b, "function")


def _of_shared_core(node: Node) -> list[Limit]:
    """(s + w·a)/(t + v·a) tends to w/v as a grows."""
    above, below = map(affine, node.arguments)
    if above.core is not below.core or not below.weight:
        return []
    value = above.weight / below.weight
    return [Limit(value, lambda: (above.shift - value * below.shift) / node.arguments[1], "mixed")]


def _of_power(node: Node, limit: Limit, exponent: Node) -> Limit:
    value = apply("pow", limit.value, exponent).value

    def distance() -> Node:
        precise = apply("expm1", apply("log1p", limit.share()) * exponent) * value
        return apply("near", limit.share(), precise, node - value)

    is_polynomial = limit.source == "term" and exponent.is_whole and exponent.value > 0
    source = "polynomial" if is_polynomial else "function" if limit.source == "term" else limit.source
    return Limit(value, distance, source, limit.depth + 1)


def _of_log(node: Node, limit: Limit) -> Limit:
    value = apply(node.operation, limit.value).value

    def distance() -> Node:
        precise = apply("log1p", limit.share()) / LOGARITHMS[node.operation]
        return apply("near", limit.share(), precise, node - value)

    return Limit(value, distance, "mixed", limit.depth + 1)


def _of_function(node: Node, value: float) -> Limit:
    return Limit(value, lambda: OPERATIONS[node.operation].limits[value](node.arguments[0]), "function")


def _of_exp(limit: Limit) -> Limit:
    value = apply("exp", limit.value).value
    return Limit(value, lambda: apply("expm1", limit.distance()) * value, "mixed", limit.depth + 1)
