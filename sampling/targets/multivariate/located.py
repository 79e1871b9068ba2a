"""Variables whose formulas only shift and stretch one fixed distribution.

Such a variable is loc + scale·Z, or the exponential of that. Z can then be drawn before anything that the formulas read
is known, and it alone decides how the variable correlates with others.
"""

from typing import Any, NamedTuple

import numpy as np

from sampling.errors import SamplingError
from sampling.formula.formula import Formula
from sampling.formula.tree import ONE, ZERO, Node, apply, constant
from sampling.targets.combined.conditional import Conditional
from sampling.targets.families import continuous
from sampling.targets.univariate import Univariate

# The families with a parameter that shifts them, or one that stretches them, and those parameters' names.
_LOC_AND_SCALE: dict[Any, tuple[str, str]] = {
    continuous.normal: ("mean", "sd"),
    continuous.uniform: ("low", "high"),
    **dict.fromkeys((continuous.cauchy, continuous.laplace, continuous.logistic), ("loc", "scale")),
    **dict.fromkeys((continuous.gumbel, continuous.student_t), ("loc", "scale")),
    **dict.fromkeys((continuous.exponential, continuous.gamma, continuous.weibull, continuous.pareto), ("", "scale")),
}


class Located(NamedTuple):
    """It holds where `loc` is finite, and `scale` is finite and not negative. Elsewhere the family decides."""

    base: Univariate
    loc: Node
    scale: Node
    is_exponentiated: bool = False


def tree_of(part: Any) -> Node:
    """The tree that gives a parameter's value wherever that is finite."""
    return part.plain_tree if isinstance(part, Formula) else constant(part)


def loc_and_scale_of(recipe: Conditional) -> Located | None:
    if recipe.build is continuous.lognormal:
        return _lognormal({name: tree_of(part) for name, part in recipe.parts.items()})
    if recipe.build not in _LOC_AND_SCALE:
        return None
    (loc_name, scale_name), shapes = _LOC_AND_SCALE[recipe.build], dict(recipe.parts)
    if "rate" in shapes and scale_name not in shapes:
        loc, scale = ZERO, ONE / tree_of(shapes.pop("rate"))
    elif scale_name in shapes:
        loc, scale = tree_of(shapes.pop(loc_name, 0.0)), tree_of(shapes.pop(scale_name))
    else:
        return None
    if not shapes.keys() <= {"shape", "df"} or any(isinstance(shape, Formula) for shape in shapes.values()):
        return None
    if recipe.build is continuous.uniform:
        scale -= loc
    try:
        return Located(recipe.build(**shapes, **{scale_name: np.float64(1)}), loc, scale)
    except SamplingError:  # it is refused again, with its place, when the variable is drawn
        return None


def _lognormal(trees: dict[str, Node]) -> Located | None:
    if trees.keys() == {"mu", "sigma"}:
        return Located(continuous.normal(), trees["mu"], trees["sigma"], is_exponentiated=True)
    if trees.keys() != {"mean", "sd"}:
        return None
    variance = apply("log1p", apply("square", trees["sd"] / trees["mean"]))
    sigma = apply("sqrt", variance) * apply("sign", trees["sd"])  # a negative sd must show
    return Located(continuous.normal(), apply("log", trees["mean"]) - variance / 2, sigma, is_exponentiated=True)
