"""The paths of a process on their way, and the general way to move them: one step at a time, by the stepper."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sampling.numerics.arrays import Array, Scope
from sampling.targets.multivariate.stepper import Stepper
from sampling.targets.stepped.dynamics import Dynamics


class Walk(NamedTuple):
    """What decides a group of paths."""

    dynamics: Dynamics
    inputs: Mapping[str, Array]  # each with a value for steps 1, 2, …
    outer: Scope
    # Takes a position and a length, and gives that stretch of each path's uniforms or normal scores, in rows.
    noise: Callable[[int, int], Array]
    is_normal: bool

    def start(self) -> Array:
        """The states at t = 0: a row for each, and a column for each path."""
        initial = self.dynamics.initial
        run = Stepper.from_normal if self.is_normal else Stepper.transform
        drawn = run(initial, self.noise(0, initial.dimension), {**self.outer, "t": np.float64(0)})
        return np.array(list(drawn.values()))

    def noise_of(self, step: int, steps: int = 1) -> Array:
        """A row for each path, with the noise of `steps` steps from this one on."""
        width = self.dynamics.step_dimension
        return self.noise(self.dynamics.initial.dimension + (step - 1) * width, steps * width)

    def moved(self, states: Array, step: int) -> Array:
        """The states at this step, from those at the one before."""
        names = self.dynamics.transitions.names
        scope = {**self.outer, **dict(zip(names, states, strict=True)), "t": np.float64(step)}
        for name, values in self.inputs.items():
            scope[name] = values[step - 1]
        drawn = self.dynamics.step(self.noise_of(step), scope, self.is_normal)
        return np.array([drawn[name] for name in names])
