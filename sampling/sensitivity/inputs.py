"""A target's independent sources of randomness, each named for the variables that it feeds.

A draw is a function of independent uniforms, and a variable's own randomness is its uniform. So a variable that reads
others is credited with what it adds to them, and variables that a copula ties share their uniforms and their credit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampling.errors import InvalidRequest, UnsupportedMethod
from sampling.numerics.arrays import Array
from sampling.targets.combined.simulated import is_simulated
from sampling.targets.multivariate.elliptical import Elliptical
from sampling.targets.multivariate.joint import Joint
from sampling.targets.multivariate.stepper import Stepper
from sampling.targets.stepped.process import Process
from sampling.targets.target import Target
from sampling.targets.univariate import Univariate

# A path's uniforms are all held at once, twice over, to swap some of them.
_MOST_UNIFORMS = 2**18


class Input(NamedTuple):
    variables: tuple[str, ...]
    places: Array  # in a row of uniforms
    # Its distribution, if it is one variable with a uniform and fixed parameters of its own.
    marginal: Univariate | None = None


def inputs_of(target: Target) -> tuple[Target, list[Input]]:
    """The target in the form whose `transform` takes the uniforms, and its inputs in the order of its variables."""
    if not target.dimension:
        raise UnsupportedMethod(
            "Sensitivity needs variables that are drawn one by one, but this target is known only by its density. "
            "Describe it as a `joint`, or drop `sensitivity`.",
            "sensitivity",
        )
    if isinstance(target, Joint):
        inputs = _of_stepper(target.stepper)
    elif isinstance(target, Process):
        target, inputs = target.unfolded(), _of_process(target)
    elif isinstance(target, Elliptical) and target.dimension == len(target.columns):
        moved = target.from_normal(np.eye(target.dimension)) != target.from_normal(np.zeros((1, target.dimension)))
        inputs = _merged([Input((name,), np.flatnonzero(row)) for name, row in zip(target.names, moved.T, strict=True)])
    else:
        inputs = [Input(tuple(target.names), np.arange(target.dimension))]
    if not inputs:
        raise InvalidRequest("No variable of the target is random, so none has an index.", "sensitivity")
    return target, inputs


def _of_stepper(stepper: Stepper) -> list[Input]:
    inputs, copula = [], stepper.copula
    for place, index in enumerate(stepper.random):
        variable = stepper.variables[index]
        if variable.is_derived:
            continue
        places = np.flatnonzero(copula.factor.lower[place]) if copula else np.array([place])
        if copula and copula.df is not None:  # every variable shares the t's spread
            places = np.append(places, copula.size)
        is_own = len(places) == 1 and not is_simulated(variable.recipe)
        marginal = variable.recipe if is_own and isinstance(variable.recipe, Univariate) else None
        inputs.append(Input((variable.column.name,), places, marginal))
    return _merged(inputs)


def _of_process(process: Process) -> list[Input]:
    """A shock is one input over all the steps. A state's own randomness is that of its start and its transitions."""
    if process.length > _MOST_UNIFORMS:
        raise UnsupportedMethod(
            f"A path takes {process.length:,} uniforms, but sensitivity can follow at most {_MOST_UNIFORMS:,}. "
            "Use fewer steps, or drop `sensitivity`.",
            "sensitivity",
        )
    initial, shocks, transitions = process.dynamics
    starts = initial.dimension + process.dynamics.step_dimension * np.arange(process.steps)[:, None]
    inputs = [Input(item.variables, (starts + item.places).ravel()) for item in _of_stepper(shocks)]
    moves = [
        Input(item.variables, (starts + shocks.dimension + item.places).ravel()) for item in _of_stepper(transitions)
    ]
    states = _merged([*_of_stepper(initial), *moves])
    return inputs + sorted(states, key=lambda item: initial.names.index(item.variables[0]))


def _merged(inputs: Sequence[Input]) -> list[Input]:
    """Join those that share a uniform or a variable, in the place of the first of them. Drop those with no uniform."""
    inputs = [item for item in inputs if len(item.places)]
    groups = list(range(len(inputs)))  # for each input, the first of its group
    first_user: dict[str | int, int] = {}
    for index, item in enumerate(inputs):
        touched = {groups[first_user.setdefault(mark, index)] for mark in (*item.variables, *item.places.tolist())}
        first = min(touched)
        groups = [first if group in touched or group == index else group for group in groups]
    return [
        _joined([item for item, group in zip(inputs, groups, strict=True) if group == first])
        for first in sorted(set(groups))
    ]


def _joined(group: Sequence[Input]) -> Input:
    if len(group) == 1:
        return group[0]
    variables = dict.fromkeys(name for item in group for name in item.variables)
    return Input(tuple(variables), np.unique(np.concatenate([item.places for item in group])))
