"""Read from a function's tree where it is not zero, as limit-state functions: levels that a search can descend."""

from functools import partial, reduce
from itertools import product

from sampling.formula.operations import INDICATORS
from sampling.formula.rewriting.algebra import terms_of
from sampling.formula.tree import ZERO, Node, apply, total

# A region is where every one of its levels is at most zero. An event is a union of regions.
Region = tuple[Node, ...]
_MOST_REGIONS = 32
# Adding this turns "below zero" into "at most zero" for every float.
_STRICT = 5e-324


def regions_of(function: Node) -> list[Region]:
    """The parts of the event outside which `function` is zero. Empty if the tree shows no such event."""
    try:
        return _support(function)
    except RecursionError:
        return []


def _support(node: Node) -> list[Region]:
    operation, arguments = node.operation, node.arguments
    if operation in INDICATORS:
        return _holding(node, True)
    if operation == "multiply":
        first, second = map(_support, arguments)
        return _both(first, second) if first and second else first or second
    if operation in ("divide", "negate", "square", "abs", "sqrt") or (operation == "pow" and arguments[1].value > 0):
        return _support(arguments[0])
    if operation in ("add", "subtract"):
        first, second = map(_support, arguments)
        return _either(first, second) if first and second else []
    if operation == "where" and ZERO in arguments[1:]:
        return _holding(arguments[0], arguments[2] is ZERO)
    if operation in ("max", "min") and ZERO in arguments:
        other = arguments[arguments[0] is ZERO]
        return _below(-other if operation == "max" else other, _STRICT, _MOST_REGIONS)
    return []


def _both(first: list[Region], second: list[Region]) -> list[Region]:
    fewer, more = sorted((first, second), key=len)
    if len(fewer) * len(more) > _MOST_REGIONS:
        first, second = [_united(fewer)], more
    return [one + other for one, other in product(first, second)]


def _either(first: list[Region], second: list[Region]) -> list[Region]:
    regions = first + second
    if len(regions) <= _MOST_REGIONS:
        return regions
    return [*regions[: _MOST_REGIONS - 1], _united(regions[_MOST_REGIONS - 1 :])]


def _united(regions: list[Region]) -> Region:
    """Several regions as one, for when there is no room to keep them apart."""
    return (reduce(partial(apply, "min"), [reduce(partial(apply, "max"), region) for region in regions]),)


def _holding(node: Node, truth: bool) -> list[Region]:
    operation, arguments = node.operation, node.arguments
    if operation == "not":
        return _holding(arguments[0], not truth)
    if operation in ("and", "or"):
        first, second = (_holding(argument, truth) for argument in arguments)
        return _both(first, second) if (operation == "and") == truth else _either(first, second)
    if operation in ("less", "at_most"):
        left, right = arguments if truth else arguments[::-1]
        return _below(left - right, _STRICT * ((operation == "less") == truth), _MOST_REGIONS)
    distance = apply("abs", arguments[0] - arguments[1] if operation == "equal" else node)
    return [(distance,)] if (operation == "equal") == truth else _below(-distance, _STRICT, 2)


def _below(level: Node, margin: float, room: int) -> list[Region]:
    """A level with a smallest-of inside it is a union, whose parts may lie far apart and differ in scale."""
    terms = terms_of(level)
    for term, weight in terms.items():
        if room > 1 and (term.operation, weight > 0) in (("min", True), ("max", False), ("abs", False)):
            rest = total(other * share for other, share in terms.items() if other is not term and share)
            first, second = term.arguments if term.operation != "abs" else (term.arguments[0], -term.arguments[0])
            regions = _below(rest + first * weight, margin, room - 1)
            return regions + _below(rest + second * weight, margin, room - len(regions))
    return [(level + margin,)]
