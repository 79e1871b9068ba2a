"""Mixtures whose weights or components read other variables."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sampling.deadline import check_deadline
from sampling.errors import Path, within
from sampling.formula.formula import Formula
from sampling.numerics.arrays import Array, Scope, Values, groups_of
from sampling.targets.combined.composition import keyed_places, recoded
from sampling.targets.combined.conditional import Conditional, Recipe
from sampling.targets.combined.mixture import mixture, require_transforms, shared_columns
from sampling.targets.combined.scoped import Lone, Scoped, bound, deferred, names_read, rows_of_scope
from sampling.targets.target import Column, Target
from sampling.targets.univariate import Univariate
from sampling.targets.written.categorical import Categorical, shares


class Weighted(Conditional):
    """A component that is not checked on rows where its weight is 0, since no draw there comes from it."""

    def __init__(self, weight: Formula, component: Conditional) -> None:
        parts = {"weight": weight, "target": component}
        super().__init__(lambda weight, target: target, parts, (), component.columns[0], True)

    def given(self, scope: Scope) -> Univariate:
        component: Conditional = self.parts["target"]
        is_idle = np.asarray(self.parts["weight"](scope) == 0)
        if is_idle.all():
            return placeholder(component.columns[0])
        if is_idle.any():  # such rows borrow the parameters of one that counts
            rows = np.where(is_idle, is_idle.argmin(), np.arange(len(is_idle)))
            scope = rows_of_scope(scope, component.names, rows)
        return component.given(scope)


def placeholder(column: Column) -> Univariate:
    """Stands for a component that has no weight."""
    count = max(len(column.labels), 1)
    return Categorical(np.arange(count, dtype=float), np.full(count, 1 / count), column.kind, column.labels)


def _picker(weights: Sequence[Values]) -> Target:
    return Categorical(np.arange(len(weights), dtype=float), shares(weights, ("components",), ("weight",)), "integer")


class VaryingComposition(Scoped):
    """One uniform picks each row's component, and only that one is built for the row and takes the other uniforms."""

    method = "composition"

    def __init__(self, weights: Sequence[Any], components: Sequence[Recipe], path: Path) -> None:
        self._components = [Lone(part) if isinstance(part, Conditional) else part for part in components]
        with within(*path):
            require_transforms(self._components)
            self.columns = shared_columns([part.columns for part in components])
        self._picker = deferred(_picker, {"weights": list(weights)}, path, (Column("x", "integer"),), 1)
        self.dimension = 1 + max(part.dimension for part in self._components)
        self.keyed = keyed_places(self._components)
        self.caveats = tuple(dict.fromkeys(caveat for part in components for caveat in part.caveats))
        self.reads = names_read(self._picker).union(*map(names_read, components))

    def _drawn(self, noise: Array, draw: Callable[[Target, Array], Array]) -> Array:
        picked = draw(bound(self._picker, self.outer), noise[:, :1])[:, 0].astype(np.intp)
        result = np.empty((len(noise), len(self.columns)))
        for index, rows in groups_of(picked):
            check_deadline()
            part = self._components[index]
            part = bound(part, rows_of_scope(self.outer, names_read(part), rows))
            result[rows] = recoded(draw(part, noise[rows, 1 : 1 + part.dimension]), part.columns, self.columns)
        return result

    def transform(self, u: Array) -> Array:
        return self._drawn(u, lambda target, rows: target.transform(rows))

    def from_normal(self, z: Array) -> Array:
        return self._drawn(z, lambda target, rows: target.from_normal(rows))

    @property
    def is_continuous(self) -> bool:
        return False

    @property
    def chunk_rows(self) -> int:
        return min(super().chunk_rows, *[part.chunk_rows for part in self._components])


def composition_of(recipe: Recipe) -> VaryingComposition | None:
    """For a mixture of one variable that reads others, the route that picks a component first."""
    if not isinstance(recipe, Conditional) or recipe.build is not mixture:
        return None
    return VaryingComposition(recipe.parts["weights"], recipe.parts["components"], recipe.path)
