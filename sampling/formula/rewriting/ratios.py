"""Cancel, on paper, the huge terms of a log density that would cancel badly in float64.

In gamma(x)/gamma(x + 3) and exp(-x)·besseli(0, x), two logs that grow with x leave a power tail between them. Far out,
that tail still holds mass, and rounding in the two logs is larger than it.
"""

from collections import defaultdict

from sampling.formula.rewriting.algebra import terms_of
from sampling.formula.tree import ONE, Node, apply, fold, postorder, rebuild, total

_SCALED = ("log_scaled_i", "log_scaled_k")


def with_ratios(log: Node) -> Node:
    """The same tree if it holds no such terms."""
    if not any(node.operation == "lgamma" or node.operation in _SCALED for node in postorder(log)):
        return log

    def visit(node: Node, arguments: list[Node]) -> Node:
        # The branches of a choice, and the parts of a mixture, are logs in their own right.
        is_split = node.operation in ("log_add", "where")
        return rebuild(node, [_paired(part) for part in arguments] if is_split else arguments)

    return _paired(fold([log], visit)[log])


def _paired(log: Node) -> Node:
    terms = terms_of(log)
    # A Bessel function's log brings its argument as a term, which is missing if it has cancelled.
    arguments = [term.arguments[1] for term in terms if term.operation in _SCALED]
    cancels = any(part.variables and not terms.get(part) for argument in arguments for part in terms_of(argument))
    # Gammas whose arguments differ by a constant, each with that argument's own constant.
    families: dict[frozenset[tuple[Node, float]], list[tuple[float, Node]]] = defaultdict(list)
    for term in terms:
        if term.operation == "lgamma" and term.variables:
            inner = terms_of(term.arguments[0])
            shift = inner.pop(ONE, 0.0)
            families[frozenset(inner.items())].append((shift, term))
    for family in families.values():
        (least, lowest), *others = sorted(family, key=lambda member: member[0])
        weights = [terms[term] for _, term in family]
        if not min(weights) < 0 < max(weights):
            continue
        cancels = True
        for shift, term in others:
            weight = terms.pop(term)
            terms[lowest] += weight
            if shift > least:
                terms[apply("log_rising", lowest.arguments[0], shift - least)] = weight
    return total(term * weight for term, weight in reversed(terms.items()) if weight) if cancels else log
