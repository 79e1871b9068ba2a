"""Split the log of a formula into the logs of its terms."""

import math
import random
from itertools import product
from typing import NamedTuple

from sampling.formula.rewriting.algebra import terms_of
from sampling.formula.rewriting.logarithm import log_forms
from sampling.formula.tree import MINUS_INFINITY, ZERO, Node, apply, postorder, total

_MOST_TERMS = 256
# A product of many sums, such as a mixture's likelihood, has too many terms to list. This many are picked at random.
_PICKED_TERMS = 12
# Sums within products within sums, deeper than this, are left whole.
_DEEPEST = 12
# A broken condition outweighs any slope that the coordinates add.
_PENALTY = 1e9


class Term(NamedTuple):
    log: Node
    # A guide only leads to a place where the whole may have a peak. Any other term has that peak's shape too.
    is_guide: bool = False


def has_terms(log: Node) -> bool:
    """Whether the formula has parts that could peak in different places."""
    return len(split(log)) > 1


def lists_its_terms(log: Node) -> bool:
    """Whether the formula is a sum whose terms are few enough for each to be climbed."""
    terms = split(log)
    return 1 < len(terms) < _MOST_TERMS and not all(term.is_guide for term in terms)


def split(log: Node, depth: int = 0) -> list[Term]:
    """The formula is a product of factors, each a sum of alternatives. A term takes one from each factor."""
    if depth > _DEEPEST:
        return [Term(log)]
    shared, factors, bumps = ZERO, [], []
    for node, weight in terms_of(log).items():
        if not weight:
            continue
        if len(alternatives := _alternatives(node, weight, depth)) > 1:
            factors.append(alternatives)
            continue
        shared = shared + node * weight
        if _is_bump(node, weight):
            bumps.append(Term(log_forms(node).log, is_guide=True))
    terms = _products(shared, factors) if factors else [Term(log)]
    return (terms + bumps[:_PICKED_TERMS])[:_MOST_TERMS]


def _products(shared: Node, factors: list[list[Term]]) -> list[Term]:
    is_listed = len(factors) == 1 or math.prod(map(len, factors)) <= _MOST_TERMS
    picker = random.Random(0)
    picks = product(*factors) if is_listed else (tuple(map(picker.choice, factors)) for _ in range(_PICKED_TERMS))
    return [
        Term(shared + total(term.log for term in pick), not is_listed or any(term.is_guide for term in pick))
        for pick in picks
    ]


def _alternatives(node: Node, weight: float, depth: int) -> list[Term]:
    """The parts of which `weight * node` is about the largest, if it has any."""
    found, pending = [], [node]
    while pending:
        part = pending.pop()
        operation, arguments = part.operation, part.arguments
        if operation in (("log_add", "max") if weight > 0 else ("min",)):
            pending += reversed(arguments)
        elif operation == "log_sum" and weight > 0:
            pending += [arguments[3], arguments[1]]
        elif operation == "where":
            found += _gated(part, weight, depth + 1)
        elif part is not node:
            found += split(part * weight, depth + 1)
    return found


def _gated(node: Node, weight: float, depth: int) -> list[Term]:
    """The alternatives of a choice, each kept to its own side of the condition."""
    condition, yes, no = node.arguments
    sides = [(condition, yes), (apply("not", condition), no)]
    return [
        term._replace(log=apply("where", gate, term.log, MINUS_INFINITY))
        for gate, branch in sides
        if branch is not MINUS_INFINITY
        for term in split(branch * weight, depth)
    ]


def _is_bump(node: Node, weight: float) -> bool:
    """Whether a part of the log itself may rise in one small place, as exp(-x²) and 1/(1 + x²) do."""
    if node.operation == "divide":
        return weight > 0 and not node.arguments[0].variables
    return weight > 0 and node.operation == "exp"


def toward_conditions(log: Node) -> Node:
    """A guide for a term that is zero almost everywhere: it rises toward where the term's comparisons hold."""
    comparisons = [node for node in postorder(log) if node.operation in ("less", "at_most")]
    return total(apply("max", node.arguments[0] - node.arguments[1], 0.0) for node in comparisons) * -_PENALTY
