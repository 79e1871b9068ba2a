"""A joint prior times a likelihood, in the prior's normal scores.

Any joint is a function of independent standard normals, whatever its variables' kinds, supports and ties. So a sampler
moves those scores, and needs neither the prior's density nor a separate rule for whole numbers. It moves only the
scores that the likelihood depends on. The others are predictions, and are drawn afresh for each row.
"""

from collections.abc import Mapping, Sequence

from sampling.errors import UnsupportedMethod
from sampling.numerics.arrays import Array
from sampling.targets.combined.scoped import names_read
from sampling.targets.multivariate.joint import Joint
from sampling.targets.multivariate.stepper import Stepper
from sampling.targets.posterior.likelihood import Likelihood, Observed, series_of
from sampling.targets.target import Target


def random_places(target: Target) -> list[int]:
    """The uniforms of a row that matter: a joint takes one for each derived variable too, and ignores it."""
    variables = target.stepper.variables if isinstance(target, Joint) else []
    idle = {at for at, variable in enumerate(variables) if variable.is_derived}
    return [at for at in range(target.dimension) if at not in idle] or [0]


class Posterior(Target):
    dimension = 0
    log_normalizer = None

    def __init__(self, prior: Joint, observed: Sequence[Observed], inputs: Mapping[str, Array]) -> None:
        series = [series_of(item, inputs) for item in observed]
        self.prior, self.likelihood, self.columns = prior, Likelihood(series), prior.columns
        self.caveats = tuple(
            dict.fromkeys([*prior.caveats, *[each for item in series for each in item.recipe.caveats]])
        )
        variables, needed = prior.stepper.variables, set(self.likelihood.reads)
        for variable in reversed(variables):
            if variable.column.name in needed:
                needed |= names_read(variable.recipe)
        # A copula may tie any variable to those that are needed.
        kept = [at for at, variable in enumerate(variables) if prior.copula or variable.column.name in needed]
        self._stepper = prior.stepper if prior.copula else Stepper([variables[at] for at in kept])
        self._kept = kept + list(range(len(variables), prior.dimension))
        # The scores that the data bear on. If there are none, any one will do to keep a sampler's arrays in shape.
        self.unknowns = [at for at in random_places(prior) if at in self._kept] or [0]

    def scope_at(self, scores: Array) -> dict[str, Array]:
        """The variables that the likelihood reads, at rows of the prior's scores."""
        return self._stepper.from_normal(scores[:, self._kept])

    def log_density(self, rows: Array, atomic: Array | None = None) -> Array:
        raise UnsupportedMethod("A posterior is sampled by the method smc. Leave `method` at auto.", "method", "type")

    @property
    def is_continuous(self) -> bool:
        """It offers no density of its columns, which may be derived or whole numbers."""
        return False

    @property
    def box(self) -> tuple[Array, Array]:
        return self.prior.box
