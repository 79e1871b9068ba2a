"""Draw these in order, each given the earlier ones: ancestral sampling.

A joint, the prior of a posterior, a step's shocks, and the states of a process or a filter are all such a list of
named variables. Each is built for its rows from the values drawn before it and from an outer scope, and is then
drawn from one uniform, one normal score, or a generator. A copula may tie the uniforms together first.
"""

from collections.abc import Callable, Iterator, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from sampling.deadline import check_deadline
from sampling.errors import InvalidRequest, Path, SamplingError, TimeLimit, quoted
from sampling.numerics.arrays import Array, Scope, show
from sampling.targets.combined.composition import recoded
from sampling.targets.combined.conditional import Conditional, given
from sampling.targets.combined.scoped import blocks_of, names_read, rows_in_block
from sampling.targets.combined.simulated import is_keyed, is_simulated
from sampling.targets.families import continuous
from sampling.targets.multivariate.copula import Copula
from sampling.targets.target import Column, check_range
from sampling.targets.univariate import Univariate
from sampling.targets.written.categorical import Point

NO_SCOPE: Scope = MappingProxyType({})
# Takes a variable's target for some rows, the variable's place in a row of uniforms, and those rows. Returns draws.
_Draw = Callable[[Univariate, int, slice], Array]


class Variable(NamedTuple):
    column: Column
    recipe: Univariate | Conditional
    path: Path = ()  # where an error belongs that names no field

    @property
    def is_derived(self) -> bool:
        """Whether it is a constant or a formula, with no randomness of its own."""
        return isinstance(self.recipe, Point) or (isinstance(self.recipe, Conditional) and self.recipe.build is Point)


class Stepper:
    """`role` is what an error calls a variable. In any role but the default, it also names the scope's `t`.

    With `at_once`, the variables read the outer scope alone, as transitions all read the previous step. With
    `packed`, derived variables take no uniform.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        copula: Copula | None = None,
        role: str = "Variable",
        *,
        at_once: bool = False,
        packed: bool = False,
    ) -> None:
        self.variables, self.role, self._at_once = variables, role, at_once
        self.columns = tuple(variable.column for variable in variables)
        self.names = [column.name for column in self.columns]
        self.caveats = tuple(dict.fromkeys(caveat for variable in variables for caveat in variable.recipe.caveats))
        self.reads = self._outer_names()
        # The variables that take a uniform, in the order of their uniforms.
        self.random = [index for index, variable in enumerate(variables) if not (packed and variable.is_derived)]
        self._places = {index: place for place, index in enumerate(self.random)}
        if copula and copula.size > len(self.random):
            copula = copula.among(self.random) if self.random else None
        if copula:
            self._require_quantiles(copula)
        self.copula = copula
        self.dimension = copula.dimension if copula else len(self.random)
        self.keyed = tuple(place for index, place in self._places.items() if is_keyed(variables[index].recipe))
        # A copula leaves a simulated variable alone. This is the uniform that its factor sets aside for each.
        self._untied = {place: int(copula.factor.lower[place].argmax()) for place in self.keyed} if copula else {}
        self._block_sizes = [rows_in_block(variable.recipe) for variable in variables]

    def _outer_names(self) -> frozenset[str]:
        names: set[str] = set()
        for index, variable in enumerate(self.variables):
            names |= names_read(variable.recipe).difference(() if self._at_once else self.names[:index])
        return frozenset(names)

    def _require_quantiles(self, copula: Copula) -> None:
        for index, place in self._places.items():
            variable = self.variables[index]
            if np.count_nonzero(copula.matrix[place]) > 1 and is_simulated(variable.recipe):
                raise InvalidRequest(
                    f"{quoted(variable.column.name)} is simulated and has no quantiles, so a copula cannot tie it. "
                    "Give it correlations of 0, and let it read a variable that is tied, such as its count or rate.",
                    "correlation",
                    index,
                )

    def transform(self, u: Array, outer: Scope = NO_SCOPE) -> dict[str, Array]:
        """Rows of `dimension` independent uniforms, to each variable's values."""
        if not self.copula:
            return self.from_tied(u, outer)
        tied = self.copula.apply(continuous.normal().invert(u.ravel()).reshape(u.shape))

        def draw(target: Univariate, place: int, rows: slice) -> Array:
            if place in self._untied:  # a key must be exact, and a score's last bits differ between machines
                return target.invert(u[rows, self._untied[place]])
            return target.invert_normal(tied[rows, place])

        return self._run(len(u), outer, draw)

    def from_tied(self, u: Array, outer: Scope = NO_SCOPE) -> dict[str, Array]:
        """Each variable's quantile at its own uniform, with no copula applied."""
        return self._run(len(u), outer, lambda target, place, rows: target.invert(u[rows, place]))

    def from_normal(self, z: Array, outer: Scope = NO_SCOPE) -> dict[str, Array]:
        """`transform` at Φ(z), keeping the digits of both tails."""
        tied = self.copula.apply(z) if self.copula else z
        for place, own in self._untied.items():
            tied[:, place] = z[:, own]
        return self._run(len(z), outer, lambda target, place, rows: target.invert_normal(tied[rows, place]))

    def draw(self, generator: np.random.Generator, count: int, outer: Scope = NO_SCOPE) -> dict[str, Array]:
        """By whichever route is fastest, for uses in which the seed promises no particular values."""
        if self.copula:
            scores = continuous.normal().draw(generator, count * self.dimension)
            return self.from_normal(scores.reshape(count, self.dimension), outer)
        return self._run(count, outer, lambda target, _, rows: target.draw(generator, rows.stop - rows.start))

    def targets(self, scope: Scope) -> Iterator[tuple[int, Univariate]]:
        """Each variable's target in turn, where `scope` already holds the values of the earlier ones."""
        for index, variable in enumerate(self.variables):
            check_deadline()
            try:
                target = given(variable.recipe, scope)
            except SamplingError as error:
                raise self._placed(error, variable, scope) from None
            yield index, target

    def _run(self, count: int, outer: Scope, draw: _Draw) -> dict[str, Array]:
        scope, drawn = dict(outer), {}
        for index, variable in enumerate(self.variables):
            check_deadline()
            try:
                values = self._values(index, count, scope, draw)
                check_range(values[:, None], (variable.column,))
            except SamplingError as error:
                raise self._placed(error, variable, outer) from None
            drawn[variable.column.name] = values
            if not self._at_once:
                scope[variable.column.name] = values
        return drawn

    def _values(self, index: int, count: int, scope: Scope, draw: _Draw) -> Array:
        column, recipe, _ = self.variables[index]
        parts = [
            np.full(rows.stop - rows.start, target.value)
            if isinstance(target, Point) and index not in self._places
            else draw(target, self._places[index], rows)
            for rows, target in blocks_of(recipe, scope, count, self._block_sizes[index])
        ]
        values = np.ascontiguousarray(parts[0]) if len(parts) == 1 else np.concatenate(parts)
        return recoded(values[:, None], recipe.columns, (column,))[:, 0] if column.labels else values

    def _placed(self, error: SamplingError, variable: Variable, scope: Scope) -> SamplingError:
        """The same error, naming the variable and the step."""
        if isinstance(error, TimeLimit):
            return error
        is_timed = self.role != "Variable" and np.ndim(scope.get("t", ())) == 0
        when = f" at t = {show(scope['t'])}" if is_timed else ""
        message = f"{self.role} {quoted(variable.column.name)}{when}: {error.message}"
        return type(error)(message, *(error.path or variable.path))
