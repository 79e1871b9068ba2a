"""Variables whose formulas only shift and stretch one fixed distribution.

Such a variable is loc + scale·Z, or the exponential of that. Z can then be drawn before anything that the formulas read
is known, and it alone decides how the variable correlates with others.
"""

from typing import Any, NamedTuple

import numpy as np

from sampling.errors import SamplingError
from sampling.formula.formula import Formula
from sampling.formula.tree import ONE, ZERO, Node, constant
from sampling.targets.combined.conditional import Conditional
from sampling.targets.families import continuous
from sampling.targets.univariate import Univariate

# The families with a parameter that shifts them, or one that stretches them, and those parameters' names.
_LOC_AND_SCALE = {
    continuous.normal: ("mean", "sd"),
    continuous.lognormal: ("mu", "sigma"),
    continuous.uniform: ("low", "high"),
    **dict.fromkeys((continuous.cauchy, continuous.laplace, continuous.logistic), ("loc", "scale")),
    **dict.fromkeys((continuous.gumbel, continuous.student_t), ("loc", "scale")),
    **dict.fromkeys((continuous.exponential, continuous.gamma, continuous.weibull, continuous.pareto), ("", "scale")),
}


class Located(NamedTuple):
    """It holds where `loc` is finite, and `scale` is positive and finite. Elsewhere the family decides."""

    base: Univariate
    loc: Node
    scale: Node
    is_exponentiated: bool = False


def tree_of(part: Any) -> Node:
    """The tree that gives a parameter's value wherever that is finite."""
    return part.root if isinstance(part, Formula) else constant(part)


def located(recipe: Conditional) -> Located | None:
    if recipe.build not in _LOC_AND_SCALE:
        return None
    (loc_name, scale_name), shapes = _LOC_AND_SCALE[recipe.build], dict(recipe.parts)
    if "rate" in shapes and scale_name not in shapes:
        loc, scale = ZERO, ONE / tree_of(shapes.pop("rate"))
    elif scale_name in shapes:
        loc, scale = tree_of(shapes.pop(loc_name, 0.0)), tree_of(shapes.pop(scale_name))
    else:
        return None
    if any(isinstance(shape, Formula) for shape in shapes.values()) or not _is_whole_form(recipe, shapes):
        return None
    if recipe.build is continuous.uniform:
        scale -= loc
    if recipe.build is continuous.lognormal:
        return Located(continuous.normal(), loc, scale, is_exponentiated=True)
    try:
        return Located(recipe.build(**shapes, **{scale_name: np.float64(1)}), loc, scale)
    except SamplingError:  # it is refused again, with its place, when the variable is drawn
        return None


def _is_whole_form(recipe: Conditional, shapes: dict[str, Any]) -> bool:
    """A family that may be given in two ways must be given in just this one."""
    if recipe.build is continuous.lognormal:
        return recipe.parts.keys() == {"mu", "sigma"}
    return shapes.keys() <= {"shape", "df"}
