"""A lone variable under the name that its author gave it. Inside, every one-variable target calls it x."""

import copy

from sampling.formula.tree import Node, substitute, variable
from sampling.targets.target import Target
from sampling.targets.univariate import Univariate


def named(target: Target, name: str) -> Target:
    """The same target, with this name on its column if it has only one."""
    if not isinstance(target, Univariate) or name == "x":
        return target
    renamed = copy.copy(target)
    renamed.columns = (target.columns[0]._replace(name=name),)
    if target.composition:
        renamed.composition = copy.copy(target.composition)
        renamed.composition.columns = renamed.columns
    return renamed


def tree_in_columns(target: Target) -> Node | None:
    """`target.tree`, as a formula of `target.names` even if the target was renamed."""
    if target.tree is None or not isinstance(target, Univariate) or target.names == ["x"]:
        return target.tree
    return substitute(target.tree, {"x": variable(target.names[0])})
