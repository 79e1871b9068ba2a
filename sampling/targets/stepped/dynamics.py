"""How states move in time. One such model serves a `process`, which simulates it, and the filter, which tracks it."""

from typing import NamedTuple

import numpy as np

from sampling.errors import Caveat
from sampling.numerics.arrays import Array, Scope
from sampling.targets.multivariate.stepper import Stepper
from sampling.targets.target import Column


class Dynamics(NamedTuple):
    """A step draws the shocks in order, and then every state at once, from the previous states and those shocks.

    Every scope holds `t` and that step's inputs, and after the start it holds the previous states too.
    """

    initial: Stepper
    shocks: Stepper
    transitions: Stepper

    @property
    def columns(self) -> tuple[Column, ...]:
        """The states."""
        return self.transitions.columns

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        return tuple(dict.fromkeys(self.initial.caveats + self.shocks.caveats + self.transitions.caveats))

    @property
    def step_reads(self) -> frozenset[str]:
        """What a step reads, other than its own shocks."""
        return self.shocks.reads | self.transitions.reads.difference(self.shocks.names)

    @property
    def step_dimension(self) -> int:
        """The uniforms that a step takes: first those of the shocks, and then those of the transitions."""
        return self.shocks.dimension + self.transitions.dimension

    def draw_step(self, generator: np.random.Generator, count: int, scope: Scope) -> dict[str, Array]:
        """This step's shocks and the new states, by name."""
        shocks = self.shocks.draw(generator, count, scope)
        return shocks | self.transitions.draw(generator, count, {**scope, **shocks})

    def step(self, noise: Array, scope: Scope, is_normal: bool = False) -> dict[str, Array]:
        """The same, from rows of `step_dimension` uniforms, or of normal scores."""
        run = Stepper.from_normal if is_normal else Stepper.transform
        shocks = run(self.shocks, noise[:, : self.shocks.dimension], scope)
        return shocks | run(self.transitions, noise[:, self.shocks.dimension :], {**scope, **shocks})
