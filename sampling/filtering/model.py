"""A state-space model, and the series that it is run on."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sampling.errors import Caveat, InvalidRequest, quoted
from sampling.numerics.arrays import Array
from sampling.targets.combined.conditional import Conditional
from sampling.targets.univariate import Univariate

Recipe = Univariate | Conditional


class HiddenState(NamedTuple):
    name: str
    initial: Recipe
    transition: Recipe


class Observed(NamedTuple):
    name: str
    target: Recipe
    values: Array  # NaN where missing


class Model(NamedTuple):
    states: Sequence[HiddenState]
    observations: Sequence[Observed]
    inputs: Mapping[str, Array]
    # Stands for the states and observation targets, so that a checkpoint is never continued under another model.
    fingerprint: bytes

    @property
    def steps(self) -> int:
        return len(self.observations[0].values)

    @property
    def caveats(self) -> list[Caveat]:
        recipes = [recipe for state in self.states for recipe in (state.initial, state.transition)]
        return [caveat for recipe in recipes + [item.target for item in self.observations] for caveat in recipe.caveats]

    def check_lengths(self, forecast: int) -> None:
        first, steps = self.observations[0].name, self.steps
        for index, series in enumerate(self.observations):
            if len(series.values) != steps:
                raise InvalidRequest(
                    f"The series {quoted(series.name)} has {len(series.values)} values, but {quoted(first)} has "
                    f"{steps}. Give each one value a step, with null where it is missing.",
                    "observations",
                    index,
                    "values",
                )
        moving = [state.transition for state in self.states]
        read_ahead = {name for recipe in moving if isinstance(recipe, Conditional) for name in recipe.names}
        for name, values in self.inputs.items():
            if len(values) != steps + forecast and (len(values) != steps or name in read_ahead):
                ahead = f", and {forecast} more for the forecast" if forecast else ""
                message = f"The input {quoted(name)} has {len(values)} values, but needs {steps}, one a step{ahead}."
                raise InvalidRequest(message, "inputs", name)
