"""What an adaptation aims at: some functions, each with its usual value and its events."""

from collections.abc import Sequence

import numpy as np

from sampling.estimation.adaptive.events import TYPICAL_DRAWS, Event, events_in, usual_of
from sampling.estimation.adaptive.mixture_fit import Components
from sampling.estimation.functions import Functions, Integrand
from sampling.estimation.job import Problem
from sampling.formula.formula import Formula
from sampling.formula.rewriting.events import regions_of
from sampling.formula.tree import Node
from sampling.numerics.arrays import Array, Scope
from sampling.targets.target import Target, scope_of
from sampling.targets.univariate import route_of
from sampling.uniforms.designs import generator_for
from sampling.uniforms.pcg import open_uniforms

# Under a condition at least this likely, a function's own rare parts are still worth seeking.
_COMMON_CONDITION = 0.05


class Aims:
    def __init__(self, functions: Functions, condition: Node | None = None) -> None:
        self.functions, self._condition = functions, condition
        target, indices = functions.target, range(len(functions))
        rows = _typical_rows(target)
        typical: Scope | None = None if rows is None else scope_of(target, rows)
        # A column of the functions' usual values.
        self.usual = np.array(
            [[0.0]] * len(functions) if rows is None else [[usual_of(row)] for row in functions.unchecked(rows)]
        )
        self.events: list[Event] = []
        # The functions that vary outside their events too.
        self.bodies: list[int] = []
        for index in [] if isinstance(target, Integrand) else indices:
            events = events_in(functions, index, typical)
            self.events += events
            self.bodies += [] if any(event.is_whole for event in events) else [index]
        # Proposals for the events that are systems, with the evaluations that each took. Their tables are large, so
        # a scout and the run that follows it share them.
        self.systems: dict[Node, tuple[Components, int]] = {}

    def is_condition(self, event: Event) -> bool:
        return event.formula.root is self._condition

    def extended(self, trees: Sequence[Node]) -> "Aims":
        own = self.functions
        formulas, paths = [*own.formulas, *[Formula(tree, "a far tail") for tree in trees]], [*own.paths]
        aims = Aims(Functions(own.target, formulas, paths + [("quantiles",)] * len(trees)), self._condition)
        aims.systems = self.systems
        return aims


def aims_of(problem: Problem) -> Aims:
    """The problem's own functions; or, under a condition, that condition and each event within it."""
    functions, given = problem.functions, problem.functions.given
    if not given:
        return Aims(functions)
    rows, condition = _typical_rows(problem.target), given.trees[0]
    is_common = rows is not None and np.mean(given.unchecked(rows) == 1) >= _COMMON_CONDITION
    formulas, paths = [given.formulas[0]], [given.paths[0]]
    for formula, tree, path in zip(functions.formulas, functions.trees, functions.paths, strict=True):
        if regions_of(tree) or is_common:
            formulas.append(Formula(condition * tree, formula.text) if regions_of(tree) else formula)
            paths.append(path)
    return Aims(Functions(problem.target, formulas, paths), condition)


def _typical_rows(target: Target) -> Array | None:
    if not target.dimension:
        return None
    route = route_of(target)
    u = open_uniforms(generator_for(0), TYPICAL_DRAWS * route.dimension)
    return route.transform(u.reshape(TYPICAL_DRAWS, -1))
