"""The method that `auto` stands for."""

from sampling.methods.adaptive_rejection import AdaptiveRejection
from sampling.methods.mcmc.sampler import Markov
from sampling.methods.sampler import Sampler
from sampling.methods.transform import Transform
from sampling.targets.multivariate.multivariate_formula import MOST_BOUNDED_VARIABLES
from sampling.targets.target import Target

# Below this, MCMC gives more independent draws a second than rejection does.
_LEAST_ACCEPTANCE = 0.01


def automatic(target: Target) -> Sampler:
    """The choice depends on the target alone, never on how many draws are asked for."""
    if target.dimension:
        return Transform(target)
    if len(target.columns) <= MOST_BOUNDED_VARIABLES:
        exact = AdaptiveRejection(target)
        if exact.acceptance >= _LEAST_ACCEPTANCE:
            return exact
    return Markov(target)
