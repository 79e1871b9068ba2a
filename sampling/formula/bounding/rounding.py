"""How far rounding can move a tree's value."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np

from sampling.formula.evaluating.program import Program
from sampling.formula.operations import OPERATIONS
from sampling.formula.tree import Node, postorder
from sampling.numerics.arrays import EPSILON, Array

_INEXACT = frozenset(name for name, entry in OPERATIONS.items() if entry.is_inexact)


def rounding_in(root: Node, x: Array) -> Array:
    """The change when each inexact result is off by one float, up and down in turn. It is 0 where that is undefined."""
    nudged = dict(zip([node for node in postorder(root) if node.operation in _INEXACT], cycle((1, -1))))
    if not nudged:
        return np.zeros(x.shape)

    def function_of(node: Node) -> Callable[..., Any]:
        function = OPERATIONS[node.operation]
        return (lambda value: function(value) * (1 - nudged[node] * EPSILON)) if node in nudged else function

    plain, moved = (program({"x": x})[0] for program in (Program(root), Program(root, function_of=function_of)))
    return np.fmax(np.abs(moved - plain), np.zeros(x.shape))
