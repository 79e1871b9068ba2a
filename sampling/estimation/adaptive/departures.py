"""Each function's usual value, and the events in which it departs from that. Adaptation aims at those events."""

from typing import NamedTuple

import numpy as np

from sampling.estimation.adaptive.events import Region, regions_of
from sampling.estimation.functions import Functions
from sampling.estimation.structure import parameters_behind
from sampling.formula.evaluating.program import Program
from sampling.formula.formula import Formula
from sampling.formula.operations import INDICATORS
from sampling.formula.rewriting.algebra import terms_of
from sampling.formula.tree import ONE, Node, apply, postorder, total
from sampling.numerics.arrays import Array, Scope
from sampling.targets.target import scope_of
from sampling.targets.univariate import route_of
from sampling.uniforms.designs import generator_for
from sampling.uniforms.pcg import open_uniforms

_DRAWS = 201  # odd, so that the median is one of the values
# Each event needs its own share of the budget, so more rare terms than this are followed as one.
_MOST_TERMS = 3
_MOST_TURNS = 40


class Event(NamedTuple):
    """That a formula is not at its usual value."""

    formula: Formula
    usual: float
    regions: list[Region]

    def holds(self, scope: Scope, count: int) -> Array:
        return np.broadcast_to(self.formula(scope) != self.usual, count)


class Departure(NamedTuple):
    usual: float
    events: list[Event]
    # Whether the function varies outside its events too. They are then terms of it, like a rare loss in a total cost.
    has_body: bool


def _usual(values: Array) -> float:
    return float(np.sort(np.nan_to_num(values, posinf=0.0, neginf=0.0))[_DRAWS // 2])


def _event(tree: Node, values: Array) -> Event | None:
    usual = _usual(values)
    regions = regions_of(tree) if not usual else regions_of(apply("not", tree)) if tree.operation in INDICATORS else []
    if not regions and (values == usual).mean() > 0.95:  # the tree shows no event, but the values do
        regions = regions_of(apply("not", apply("equal", tree, ONE * usual)))
    return Event(Formula(tree), usual, regions) if regions else None


def departures_of(functions: Functions) -> list[Departure]:
    target = functions.target
    if not target.dimension:  # there are no cheap draws, so only the tree can tell
        found = [(tree, regions_of(tree)) for tree in functions.trees]
        return [Departure(0.0, [Event(Formula(tree), 0.0, parts)] * bool(parts), not parts) for tree, parts in found]
    route = route_of(target)
    rows = route.transform(open_uniforms(generator_for(0), _DRAWS * route.dimension).reshape(_DRAWS, -1))
    scope, results = scope_of(target, rows), []
    for tree, values in zip(functions.trees, functions.unchecked(rows), strict=True):
        if not _is_lopsided(tree) and (event := _event(tree, values)):
            results.append(Departure(event.usual, [event], False))
            continue
        flat = _flat_terms([tree, *parameters_behind(target, tree)], scope)
        flat = {term: weight for term, weight in flat.items() if functions.fixed_value(term) is None}
        terms = list(flat) if len(flat) <= _MOST_TERMS else [total(term * weight for term, weight in flat.items())]
        events = [_event(term, Formula(term)(scope) + np.zeros(_DRAWS)) for term in terms]
        results.append(Departure(_usual(values), list(filter(None, events)), True))
    return results


def turns_in(functions: Functions, index: int, scope: Scope) -> list[Event]:
    """That a comparison, `min` or `max` inside a function goes the way that it seldom does at the rows of `scope`."""
    tree = functions.trees[index]
    nodes = [node for node in postorder(tree, *parameters_behind(functions.target, tree)) if node.variables]
    turns = [apply("less", *node.arguments) if node.operation in ("min", "max") else node for node in nodes]
    formulas = [Formula(node) for node in turns if node.operation in INDICATORS][-_MOST_TURNS:]
    events = [Event(formula, float(np.nanmean(formula(scope)) > 0.5), []) for formula in formulas]
    return [event for event in events if functions.fixed_value(event.formula.root) is None]


def _is_lopsided(tree: Node) -> bool:
    """Whether it is a short sum in which one term, however rare, may outweigh the others."""
    weights = [abs(weight) for term, weight in terms_of(tree).items() if term.variables and weight]
    return 1 < len(weights) <= _MOST_TERMS and max(weights) > 100 * min(weights)


def _flat_terms(roots: list[Node], scope: Scope) -> dict[Node, float]:
    """The largest parts of these trees that read the inputs and yet never varied, split into their terms."""
    nodes = [node for node in postorder(*roots) if node.variables]
    is_flat = {node: not np.ptp(values) for node, values in zip(nodes, Program(*nodes)(scope), strict=True)}
    wanted = set(roots)
    found: dict[Node, float] = {}
    for node in reversed(nodes):
        if node in wanted and is_flat[node]:
            found |= {term: weight for term, weight in terms_of(node).items() if is_flat.get(term)}
        elif node in wanted:
            wanted.update(node.arguments)
    return found
