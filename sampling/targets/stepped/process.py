"""Paths in time: states that move in steps, with chosen figures of each path kept as its columns.

A path takes a uniform for each random initial state, and then at each step for each random shock and transition. A
short process takes these as its row of the seed's stream, so designs and the search for rare events see every one. A
long one takes a single uniform, which keys a stream for the rest, so that memory does not grow with the steps.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from sampling.errors import InvalidRequest, quoted
from sampling.numerics.arrays import Array
from sampling.targets.combined.conditional import Conditional
from sampling.targets.combined.scoped import Scoped, rows_of_scope
from sampling.targets.combined.simulated import Unweighable
from sampling.targets.combined.whole import is_whole
from sampling.targets.multivariate.stepper import Variable
from sampling.targets.stepped.dynamics import Dynamics
from sampling.targets.stepped.plan import plan_for
from sampling.targets.stepped.planned_walk import follow, paths_at_once
from sampling.targets.stepped.record import Keep, Record, kept_columns
from sampling.targets.stepped.walk import Walk
from sampling.targets.target import MOST_VALUES_IN_A_CHUNK, Column
from sampling.targets.univariate import Univariate
from sampling.targets.written.categorical import kind_of
from sampling.uniforms.keyed import keyed_rows, keys_of

# A process that needs more uniforms than this for a path is keyed. The seed promise depends on this number.
MOST_UNIFORMS_IN_A_ROW = 2048
# A step costs some calls of Python however few paths it moves, so many are moved together, but not so many that a
# chunk of long paths would hold up a stream.
_MOST_PATHS, _FEWEST_PATHS, _STEPS_IN_A_CHUNK = 2**13, 64, 2**24


class Process(Unweighable, Scoped):
    method = "composition"

    def __init__(self, dynamics: Dynamics, steps: int, inputs: Mapping[str, Array], keep: Sequence[Keep]) -> None:
        _require_inputs(dynamics, steps, inputs)
        self.dynamics, self.steps, self.keep = dynamics, steps, keep
        self._inputs = {name: values for name, values in inputs.items() if name in dynamics.step_reads}
        self.states = _with_kinds(dynamics, self._inputs)
        self.columns, self.caveats = kept_columns(self.states, keep, steps), dynamics.caveats
        self.reads = (dynamics.initial.reads | dynamics.step_reads).difference(dynamics.initial.names, inputs, ["t"])
        # The uniforms that a path takes in all.
        self.length = dynamics.initial.dimension + steps * dynamics.step_dimension
        self.plan = plan_for(dynamics)
        self._take_uniforms(self.length > MOST_UNIFORMS_IN_A_ROW)

    def _take_uniforms(self, is_keyed: bool) -> None:
        self._is_keyed = is_keyed
        if is_keyed:
            self.dimension, self.keyed = 1, (0,)
            return
        initial, shocks, transitions = self.dynamics
        in_a_step = [*shocks.keyed, *[shocks.dimension + place for place in transitions.keyed]]
        starts = range(initial.dimension, self.length, self.dynamics.step_dimension) if in_a_step else ()
        self.dimension = max(self.length, 1)
        self.keyed = (*initial.keyed, *[start + place for start in starts for place in in_a_step])

    def unfolded(self) -> "Process":
        """The same distribution, with all `length` of a path's uniforms in its row, however many those are."""
        twin = copy.copy(self)
        twin._take_uniforms(is_keyed=False)
        return twin

    def transform(self, u: Array) -> Array:
        return self._from_keys(keys_of(u[:, 0])) if self._is_keyed else self._from_rows(u, is_normal=False)

    def from_normal(self, z: Array) -> Array:
        return self._from_keys(z[:, 0]) if self._is_keyed else self._from_rows(z, is_normal=True)

    def _from_keys(self, keys: Array) -> Array:
        return self._rows(len(keys), lambda rows, start, length: keyed_rows(keys[rows], start, length), False)

    def _from_rows(self, noise: Array, is_normal: bool) -> Array:
        return self._rows(len(noise), lambda rows, start, length: noise[rows, start : start + length], is_normal)

    def _rows(self, count: int, noise: Callable[[slice, int, int], Array], is_normal: bool) -> Array:
        result, size = np.empty((count, len(self.columns))), self.chunk_rows
        for start in range(0, count, size):
            rows = slice(start, start + size)
            outer = rows_of_scope(self.outer, self.reads, rows)
            walk = Walk(self.dynamics, self._inputs, outer, partial(noise, rows), is_normal)
            record = Record(walk.start(), self.keep, self.steps)
            if self.plan:
                follow(self.plan, walk, record, self.steps)
            else:
                for step in range(1, self.steps + 1):
                    record.add(step, walk.moved(record.states, step))
            result[rows] = record.rows()
        return result

    @property
    def chunk_rows(self) -> int:
        variables = len(self.states) + len(self.dynamics.shocks.names)
        paths = min(max(_STEPS_IN_A_CHUNK // (self.steps * variables), _FEWEST_PATHS), _MOST_PATHS)
        if self.plan:
            paths = min(paths, paths_at_once(self.plan, self.steps))
        return max(min(paths, MOST_VALUES_IN_A_CHUNK // max(self.dimension, len(self.columns), variables)), 1)

    @property
    def u_error(self) -> float:
        recipes = [variable.recipe for stepper in self.dynamics for variable in stepper.variables]
        return max((recipe.u_error for recipe in recipes if isinstance(recipe, Univariate)), default=0.0)


def _require_inputs(dynamics: Dynamics, steps: int, inputs: Mapping[str, Array]) -> None:
    for name, values in inputs.items():
        if len(values) != steps:
            message = f"The input {quoted(name)} has {len(values):,} values, but needs {steps:,}, one for each step."
            raise InvalidRequest(message, "inputs", name)
        if name in dynamics.initial.reads:
            message = f"An `initial` reads the input {quoted(name)}, whose values are for steps 1 and later."
            raise InvalidRequest(f"{message} Write the starting value there, or name it in `parameters`.", "states")


def _with_kinds(dynamics: Dynamics, inputs: Mapping[str, Array]) -> list[Column]:
    """The states, marked as integers where they start whole and every step is sure to keep them so."""
    integers = {"t", *[name for name, values in inputs.items() if kind_of(values) == "integer"]}
    starts = set(integers)
    for variable in dynamics.initial.variables:
        if _gives_integers(variable, starts, set()):
            starts.add(variable.column.name)
    states, whole = set(dynamics.initial.names), starts - integers
    while True:
        known, growing = integers | whole, set(states)
        for shock in dynamics.shocks.variables:
            if _gives_integers(shock, known, growing):
                known.add(shock.column.name)
            if shock.is_derived:
                growing.add(shock.column.name)
        moves = dynamics.transitions.variables
        if whole <= (kept := {move.column.name for move in moves if _gives_integers(move, known, growing)}):
            return [column._replace(kind="integer") if column.name in whole else column for column in dynamics.columns]
        whole &= kept


def _gives_integers(variable: Variable, integers: set[str], growing: set[str]) -> bool:
    recipe = variable.recipe
    if isinstance(recipe, Conditional) and recipe.definition:
        return is_whole(recipe.definition, integers, growing)
    return recipe.columns[0].kind == "integer"
