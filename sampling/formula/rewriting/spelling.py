"""Bring equal spellings to one tree, so that later steps need know only that one."""

import math

from sampling.formula.rewriting.algebra import collected
from sampling.formula.tree import Node, apply


def canonical(node: Node) -> Node:
    """For a node whose arguments are canonical already."""
    if not node.arguments:
        return node
    first, last = node.arguments[0], node.arguments[-1]
    match node.operation:
        case "pow" if first.value == math.e:
            return apply("exp", last)
        case "pow" if last.value == 0.5:
            return apply("sqrt", first)
        case "multiply" if first is last:
            return apply("square", first)
        case "log" if first.operation == "exp":
            return first.arguments[0]
        case "binomial" if collected(last).variables != last.variables:
            return apply("binomial", *node.arguments[:2], collected(last))
    return node
