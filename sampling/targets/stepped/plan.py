"""A process's step as a table of operations, so that a kernel can run many steps without returning to Python.

Randomness that reads no state can be drawn ahead, for a whole block of steps at once, whatever its kind. A variable
that does read a state is written as a formula of the states and of such randomness: a normal is its mean plus its sd
times a standard one, and a categorical compares a uniform with its running weights. Poisson and binomial counts are
drawn inside the kernel. A step with any other variable that reads a state has no plan.

Guards stand for the checks on parameters. They only have to notice trouble: the stepper then redoes that step, and
either finds the value by a more careful route or says what is wrong.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from sampling.errors import SamplingError
from sampling.formula.evaluating.machine import CODES, table_row
from sampling.formula.tree import ONE, Node, apply, constant, postorder, variable
from sampling.numerics.arrays import LARGEST, LARGEST_INTEGER, TINY, Array
from sampling.targets.combined.composition import recoded
from sampling.targets.combined.conditional import Conditional
from sampling.targets.combined.scoped import names_read
from sampling.targets.families import continuous, discrete
from sampling.targets.multivariate.located import loc_and_scale_of, tree_of
from sampling.targets.multivariate.stepper import Stepper, Variable
from sampling.targets.stepped.dynamics import Dynamics
from sampling.targets.target import Column
from sampling.targets.univariate import Univariate
from sampling.targets.written.categorical import Categorical

# What ends a stage of the table.
NO_COUNT, POISSON, BINOMIAL = range(3)
# With more than these, a step is so much work that Python's share of it no longer matters.
_MOST_SLOTS, _MOST_CHOICES = 4000, 200


class Plan(NamedTuple):
    ahead: Dynamics  # what is drawn ahead, from the same uniforms as the step itself
    table: Array
    # Rows of (end in the table, kind of count, slots of its uniform, two parameters and result).
    stages: Array
    guarded: Array  # slots, each of which must lie within its row of `limits`
    limits: Array
    results: Array  # the slot of each state's next value. The states themselves take the first slots.
    constants: Array  # a value for each slot
    fed: dict[str, int]  # the slots of what is drawn ahead
    known: dict[str, int]  # the slots of `t`, inputs and outer variables


class _Unfit(Exception):
    """The step holds something that the kernel cannot do."""


def plan_for(dynamics: Dynamics) -> Plan | None:
    try:
        return _Planner(dynamics).plan()
    except _Unfit:
        return None


class _Planner:
    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._slots = {variable(name): slot for slot, name in enumerate(dynamics.transitions.names)}
        self._constants = [0.0] * len(self._slots)
        self._moving = set(dynamics.transitions.names)  # the states, and the shocks that read them
        self._read: dict[str, int] = {}
        self._table: list[list[int]] = []
        self._stages: list[list[int]] = []
        self._guards: list[tuple[int, float, float]] = []

    def plan(self) -> Plan:
        initial, shocks, transitions = self._dynamics
        early_shocks: list[Variable] = []
        early_moves: list[Variable] = []
        for shock in shocks.variables:
            if self._moving.isdisjoint(names_read(shock.recipe)):
                early_shocks.append(shock)
            else:
                self._slots[variable(shock.column.name)] = self._value(shock, early_shocks)
                self._moving.add(shock.column.name)
        results = [self._value(move, early_moves) for move in transitions.variables]
        ahead = Dynamics(
            initial,
            Stepper(early_shocks, shocks.copula, shocks.role, packed=True),
            Stepper(early_moves, role=transitions.role, at_once=True, packed=True),
        )
        drawn = {*ahead.shocks.names, *ahead.transitions.names}
        return Plan(
            ahead,
            np.array(self._table, np.uint64).reshape(-1, 5),
            np.array([*self._stages, [len(self._table), NO_COUNT, 0, 0, 0, 0]], np.int64),
            np.array([slot for slot, _, _ in self._guards], np.uint64),
            np.array([limits for _, *limits in self._guards], float).reshape(-1, 2),
            np.array(results, np.uint64),
            np.array(self._constants),
            {name: slot for name, slot in self._read.items() if name in drawn},
            {name: slot for name, slot in self._read.items() if name not in drawn},
        )

    def _new_slot(self, value: float = 0.0) -> int:
        if len(self._constants) == _MOST_SLOTS:
            raise _Unfit
        self._constants.append(value)
        return len(self._constants) - 1

    def _slot_of(self, root: Node) -> int:
        """Add whatever operations a tree needs that the table lacks so far."""
        for node in postorder(root, skip_bounds=True):
            if node in self._slots:
                continue
            if node.operation == "bounded_by":
                self._slots[node] = self._slots[node.arguments[0]]
                continue
            self._slots[node] = slot = self._new_slot(node.value)
            if node.name:
                self._read[node.name] = slot
            elif node.operation in CODES:
                self._table.append(table_row(node.operation, [self._slots[item] for item in node.arguments], slot))
            elif not node.is_constant:
                raise _Unfit
        return self._slots[root]

    def _guard(self, tree: Node, low: float = -LARGEST, high: float = LARGEST) -> int:
        slot = self._slot_of(tree)
        if not low <= tree.value <= high:  # as for anything but a constant, whose value is NaN
            self._guards.append((slot, low, high))
        return slot

    def _value(self, item: Variable, early: list[Variable]) -> int:
        """The slot of a variable's value. What it needs drawn ahead is added to `early`."""
        column, recipe = item.column, item.recipe
        # No caller's name holds a space.
        noise = variable(f"noise of {column.name}")

        def drawn_ahead(target: Univariate) -> Node:
            early.append(Variable(Column(noise.name), target))
            return noise

        if not isinstance(recipe, Conditional) or self._moving.isdisjoint(recipe.names):
            early.append(item._replace(column=column._replace(name=noise.name)))
            return self._slot_of(noise)
        if item.is_derived:
            tree = tree_of(recipe.parts["value"])
        elif form := loc_and_scale_of(recipe):
            self._guard(form.scale, 0.0)
            tree = form.loc + form.scale * drawn_ahead(form.base)
            if form.is_exponentiated:
                self._guard(tree)
                tree = apply("exp", tree)
        else:
            tree = self._discrete(recipe, column, drawn_ahead(continuous.uniform()))
        largest = LARGEST_INTEGER if column.kind == "integer" else LARGEST
        return self._guard(tree, -largest, largest)

    def _discrete(self, recipe: Conditional, column: Column, u: Node) -> Node:
        parts = recipe.parts
        if recipe.build is discrete.bernoulli:
            self._guard(chance := tree_of(parts["p"]), 0.0, 1.0)
            return apply("less", ONE - u, chance)
        if recipe.build is discrete.poisson:
            return self._count(POISSON, u, tree_of(parts["rate"]), ONE)
        if recipe.build is discrete.binomial:
            return self._count(BINOMIAL, u, tree_of(parts["trials"]), tree_of(parts["p"]))
        if parts.keys() == {"weights"} and len(parts["weights"]) <= _MOST_CHOICES:
            return self._choice(*_choices(recipe, column), u)
        raise _Unfit

    def _count(self, kind: int, u: Node, first: Node, second: Node) -> Node:
        sources = [self._slot_of(tree) for tree in (u, first, second)]
        count = variable(f"count from {u.name}")
        self._slots[count] = self._new_slot()
        self._stages.append([len(self._table), kind, *sources, self._slots[count]])
        return count

    def _choice(self, values: Sequence[float], weights: Sequence[Node], u: Node) -> Node:
        """The first value at which the running weight reaches its share u."""
        for weight in weights:
            self._guard(weight, 0.0)
        totals = list(accumulate(weights))
        self._guard(goal := u * totals[-1], TINY)
        tree = constant(values[-1])
        for value, total in zip(values[-2::-1], totals[-2::-1], strict=True):
            tree = apply("where", apply("at_most", goal, total), value, tree)
        return tree


def _choices(recipe: Conditional, column: Column) -> tuple[list[float], list[Node]]:
    """A categorical's values, as `column` numbers them, and their weights, in the order in which it inverts them."""
    weights = recipe.parts["weights"]
    # Row i of this target has all its weight on entry i, so it shows that entry's value.
    try:
        certain = recipe.build(weights=list(np.eye(len(weights))))
    except SamplingError:  # it is refused again, with its place, when the variable is drawn
        raise _Unfit from None
    if not isinstance(certain, Categorical):
        raise _Unfit
    values = certain.invert(np.full(len(weights), 0.5))
    order = np.argsort(values, kind="stable")
    renumbered = recoded(values[order, None], recipe.columns, (column,))[:, 0]
    return renumbered.tolist(), [tree_of(weights[index]) for index in order]
