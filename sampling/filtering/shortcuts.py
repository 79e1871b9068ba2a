"""A step with few particles is mostly Python's cost of building targets. These spare it for the usual models.

A variable that its formulas only shift and stretch is one formula of the states and a standard draw, and the log
density of such an observation is one formula of the states and the value. A machine runs those in one call. It only has
to notice trouble: the targets then redo that step, and either take more care or say what is wrong.
"""

import math
from collections.abc import Sequence

import numpy as np

from sampling.formula.evaluating.machine import Machine
from sampling.formula.tree import Node, apply, postorder, substitute, variable
from sampling.numerics.arrays import LARGEST_INTEGER, Array, Scope, all_within
from sampling.targets.combined.conditional import Conditional
from sampling.targets.multivariate.located import loc_and_scale_of, tree_of
from sampling.targets.stepped.dynamics import Dynamics
from sampling.targets.univariate import Univariate
from sampling.uniforms.pcg import open_uniforms

# A machine holds up to an array for each node. Past this many values it leaves the cache, and Python's cost is small.
_MOST_VALUES = 2**19
# No caller's name holds a space.
_VALUE = "observed value"


class _Formulas:
    def __init__(self, trees: Sequence[Node], count: int) -> None:
        self._names = sorted({name for tree in trees for name in tree.variables})
        self._machine, self._points = Machine(trees, self._names, count), np.empty((len(self._names), count))

    @classmethod
    def of(cls, trees: Sequence[Node], count: int) -> "_Formulas | None":
        is_worthwhile = any(tree.variables for tree in trees) and len(postorder(*trees)) * count <= _MOST_VALUES
        return cls(trees, count) if is_worthwhile else None

    def __call__(self, scope: Scope) -> Array:
        for index, name in enumerate(self._names):
            self._points[index] = scope[name]
        return self._machine(self._points)


def _unless_negative(scale: Node) -> Node:
    """The scale, or NaN."""
    return scale if scale.is_constant and scale.value >= 0 else scale + apply("sqrt", scale) * 0.0


class QuickMove:
    """A step of states that have no shocks."""

    def __init__(self, dynamics: Dynamics, bases: dict[str, Univariate], formulas: _Formulas, count: int) -> None:
        self._transitions, self._bases, self._formulas, self._count = dynamics.transitions, bases, formulas, count

    @classmethod
    def of(cls, dynamics: Dynamics, count: int) -> "QuickMove | None":
        bases, trees = {}, []
        for move in dynamics.transitions.variables:
            noise, recipe = variable(f"noise of {move.column.name}"), move.recipe
            if dynamics.shocks.variables or not isinstance(recipe, Conditional):
                return None
            if move.is_derived:
                trees.append(tree_of(recipe.parts["value"]))
                continue
            if not (form := loc_and_scale_of(recipe)) or form.is_exponentiated:
                return None
            bases[noise.name] = form.base
            trees.append(form.loc + _unless_negative(form.scale) * noise)
        formulas = _Formulas.of(trees, count)
        return cls(dynamics, bases, formulas, count) if formulas else None

    def __call__(self, generator: np.random.Generator, scope: Scope) -> dict[str, Array]:
        u = open_uniforms(generator, len(self._bases) * self._count).reshape(-1, self._count)
        noise = {name: base.invert(u[index]) for index, (name, base) in enumerate(self._bases.items())}
        states = self._formulas({**scope, **noise})
        if not all_within(states, -LARGEST_INTEGER, LARGEST_INTEGER):
            return self._transitions.from_tied(u.T, scope)
        return dict(zip(self._transitions.names, states, strict=False))


class QuickDensity:
    """Of an observation whose distribution covers the whole line."""

    def __init__(self, formulas: _Formulas) -> None:
        self._formulas = formulas

    @classmethod
    def of(cls, recipe: Univariate | Conditional, count: int) -> "QuickDensity | None":
        form = loc_and_scale_of(recipe) if isinstance(recipe, Conditional) else None
        if not form or form.is_exponentiated or form.base.tree is None or form.base.low > -math.inf:
            return None
        score = (variable(_VALUE) - form.loc) / form.scale
        formulas = _Formulas.of([substitute(form.base.tree, {"x": score}) - apply("log", form.scale)], count)
        return cls(formulas) if formulas else None

    def __call__(self, value: Array, scope: Scope) -> Array | None:
        logs = self._formulas({**scope, _VALUE: value})[0]
        return logs if all_within(logs) else None
