"""Evaluate trees many times over on short arrays, where NumPy's cost for each call would dominate.

A fixed kernel steps through a table of operation codes. Nothing that a caller wrote is ever compiled.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sampling.deadline import check_deadline
from sampling.formula.evaluating.program import Tape
from sampling.formula.operations import OPERATIONS
from sampling.formula.tree import Node
from sampling.numerics.arrays import Array
from sampling.numerics.kernels import kernel

_NATIVE = ("add", "subtract", "multiply", "divide", "negate", "square", "times", "exp", "log")
_CODES = {OPERATIONS[name]: code for code, name in enumerate(_NATIVE)}


@kernel("void(int64[:, ::1], float64[:, ::1])")
def _run(steps: Array, slots: Array) -> None:
    width = slots.shape[1]
    scratch = np.empty(width)  # a result may share its slot with an argument, which would stop vectorisation
    for step in range(len(steps)):
        code, first, second, result = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        if code <= 1:
            sign = 1.0 - 2 * code
            for at in range(width):
                scratch[at] = slots[first, at] + sign * slots[second, at]
        elif code == 2 or code == 5:
            for at in range(width):
                scratch[at] = slots[first, at] * slots[second, at]
        elif code == 3:
            for at in range(width):
                scratch[at] = slots[first, at] / slots[second, at]
        elif code == 4:
            for at in range(width):
                scratch[at] = -slots[first, at]
        elif code == 6:
            for at in range(width):
                vanishes = (slots[first, at] == 0) | (slots[second, at] == 0)
                scratch[at] = 0.0 if vanishes else slots[first, at] * slots[second, at]
        else:
            for at in range(width):
                scratch[at] = np.exp(slots[first, at]) if code == 7 else np.log(slots[first, at])
        for at in range(width):
            slots[result, at] = scratch[at]


class Machine:
    """Evaluates `roots` at `width` points. It reuses its memory, so each thread needs its own."""

    def __init__(self, roots: Sequence[Node], names: Sequence[str], width: int) -> None:
        tape = Tape(roots, lambda node: OPERATIONS[node.operation], points=True)
        self.length = tape.length
        self._slots = np.zeros((tape.size + 1, width))
        for slot, value in tape.constants:
            self._slots[slot] = value
        inputs = {name: slot for slot, name in tape.inputs}
        self._inputs = np.array([inputs.get(name, tape.size) for name in names])
        self._outputs = np.array(tape.outputs)
        self._runs = []
        for native, group in groupby(tape.steps, lambda step: step[0] in _CODES):
            steps = list(group)
            codes = [
                (_CODES[function], sources[0], sources[-1], result) for function, sources, result in steps if native
            ]
            self._runs.append((np.array(codes, np.int64) if native else None, steps))

    def __call__(self, points: Array) -> Array:
        """One row of `points` for each name, and one row of the result for each root."""
        check_deadline()
        slots = self._slots
        slots[self._inputs] = points
        for codes, steps in self._runs:
            if codes is not None:
                _run(codes, slots)
                continue
            for function, sources, result in steps:
                slots[result] = function(*[slots[source] for source in sources])
        return slots[self._outputs]
