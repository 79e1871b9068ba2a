"""Gradients as trees, by one backward pass, so that their cost does not grow with the number of variables.

This is reverse-mode differentiation. A node's adjoint is the root's derivative by that node, and each node passes its
own on to its arguments, times the slopes that the table of operations gives.
"""

from collections.abc import Sequence

from sampling.deadline import check_deadline
from sampling.formula.operations import OPERATIONS, STEPS
from sampling.formula.tree import MINUS_ONE, ONE, ZERO, Node, apply, postorder, slopes_of


def gradient(root: Node, names: Sequence[str], with_jumps: bool = False) -> list[Node]:
    """The partial derivatives of `root`. `with_jumps` makes their bounds infinite on a cell that holds a jump."""
    adjoints = {root: ONE}
    # Below a branch an adjoint may be exactly zero where the slope is undefined; there, zero must win.
    guarded: set[Node] = set()
    found = {}
    order = postorder(root, skip_bounds=True)
    for node in reversed(order):
        check_deadline()
        if node not in adjoints:
            continue
        if node.name:
            found[node.name] = adjoints[node]
        if not node.arguments:
            continue
        for argument, slope in zip(node.arguments, slopes_of(node), strict=True):
            if argument.variables and slope is not ZERO:
                adjoints[argument] = adjoints.get(argument, ZERO) + _scaled(adjoints[node], slope, node in guarded)
                if node in guarded or OPERATIONS[node.operation].is_branch:
                    guarded.add(argument)
    for step in filter(None, map(_step_in, order)) if with_jumps else ():
        for name in step.variables:
            found[name] = found.get(name, ZERO) + apply("jump", step)
    return [found.get(name, ZERO) for name in names]


def _step_in(node: Node) -> Node | None:
    """A step that changes wherever the node may jump."""
    if node.operation == "where":
        return apply("not", node.arguments[0])
    if node.operation == "atan2":
        return apply("sign", node.arguments[0])
    return node if node.operation in STEPS else None


def _scaled(adjoint: Node, slope: Node, is_guarded: bool) -> Node:
    """adjoint·slope, in as few operations as the slope allows."""
    if slope is ZERO:
        return ZERO
    if slope is MINUS_ONE:
        return -adjoint
    if slope.operation == "where" and ZERO in slope.arguments[1:]:
        condition, *sides = slope.arguments
        return apply("where", condition, *[_product(adjoint, side, is_guarded) for side in sides])
    return _product(adjoint, slope, is_guarded)


def _product(adjoint: Node, slope: Node, is_guarded: bool) -> Node:
    if slope is ZERO:
        return ZERO
    if is_guarded and not slope.is_constant:
        return apply("times", adjoint, slope)
    if slope.operation == "divide" and slope.arguments[0] is ONE:
        return adjoint / slope.arguments[1]
    return adjoint * slope
