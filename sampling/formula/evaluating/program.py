"""Evaluate trees over arrays, as a flat list of NumPy calls."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sampling.deadline import check_deadline
from sampling.formula.operations import OPERATIONS
from sampling.formula.tree import Node, postorder
from sampling.numerics.arrays import Scope, Values

_STEPS_BETWEEN_CHECKS = 128
# A step: the function, where its arguments lie, and where its result goes.
Step = tuple[Callable[..., Any], tuple[int, ...], int]


class Tape:
    """Nodes in running order. A slot is reused once its value is dead, so long formulas hold few arrays."""

    def __init__(self, roots: Sequence[Node], function_of: Callable[[Node], Callable[..., Any]], points: bool) -> None:
        order = postorder(*roots, skip_bounds=points)
        operands = {
            node: node.arguments[:1] * 2 if points and node.operation == "bounded_by" else node.arguments
            for node in order
        }
        last_reader = {argument: node for node in order for argument in operands[node]}
        for root in roots:
            last_reader.pop(root, None)
        leaves = [node for node in order if not node.arguments]
        slots = {node: index for index, node in enumerate(leaves)}
        self.size = len(leaves)
        self.constants = [(slots[node], np.float64(node.value)) for node in leaves if node.is_constant]
        self.inputs = [(slots[node], node.name) for node in leaves if node.name]
        steps: list[Step] = []
        free: list[int] = []
        for node in order:
            if not node.arguments:
                continue
            for argument in dict.fromkeys(operands[node]):
                if argument.arguments and last_reader.get(argument) is node:
                    free.append(slots[argument])
            slots[node] = free.pop() if free else self.size
            self.size = max(self.size, slots[node] + 1)
            steps.append((function_of(node), tuple([slots[item] for item in operands[node]]), slots[node]))
        self.steps, self.length = steps, len(steps)
        self._blocks = [steps[at : at + _STEPS_BETWEEN_CHECKS] for at in range(0, len(steps), _STEPS_BETWEEN_CHECKS)]
        self.outputs = [slots[root] for root in roots]

    def run(self, slots: list[Any]) -> list[Any]:
        for block in self._blocks:
            check_deadline()
            for function, sources, result in block:
                if len(sources) == 2:
                    slots[result] = function(slots[sources[0]], slots[sources[1]])
                elif len(sources) == 1:
                    slots[result] = function(slots[sources[0]])
                else:
                    slots[result] = function(*[slots[source] for source in sources])
        return [slots[output] for output in self.outputs]


class Program:
    """Several trees evaluated together, sharing their common parts."""

    def __init__(self, *roots: Node, function_of: Callable[[Node], Callable[..., Any]] | None = None) -> None:
        self._tape = Tape(roots, function_of or (lambda node: OPERATIONS[node.operation].value), points=True)
        self.length = self._tape.length
        self._start: list[Values] = [None] * self._tape.size
        for slot, value in self._tape.constants:
            self._start[slot] = value

    def __call__(self, scope: Scope) -> list[Values]:
        """One value for each root: a scalar where the root reads no array."""
        slots = self._start.copy()
        for slot, name in self._tape.inputs:
            slots[slot] = scope[name]
        return self._tape.run(slots)
