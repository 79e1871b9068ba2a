"""The method that `auto` stands for. The choice depends on the target alone, never on how many draws are asked for.

Exact draws come first: a transform, or else rejection under an envelope, where the formula is short enough to bound
and the bounds come out tight. Failing those, Hamiltonian chains are the fastest on one mode, and tempering is the only
one that weighs several, or that can sample a posterior.
"""

from sampling.methods.adaptive_rejection import AdaptiveRejection
from sampling.methods.mcmc.sampler import Markov
from sampling.methods.mcmc.space import Space
from sampling.methods.sampler import Sampler
from sampling.methods.smc.tempering.sampler import Tempered
from sampling.methods.transform import Transform
from sampling.targets.multivariate.multivariate_formula import MOST_BOUNDED_VARIABLES
from sampling.targets.posterior.posterior import Posterior
from sampling.targets.target import Target

# Below this, MCMC gives more independent draws a second than rejection does.
_LEAST_ACCEPTANCE = 0.01
# A second peak counts as a mode unless it is lighter than the first by this much, in logs.
_NEGLIGIBLE = 12


def automatic(target: Target) -> Sampler:
    if target.dimension:
        return Transform(target)
    if isinstance(target, Posterior):
        return Tempered(target)
    if len(target.columns) <= MOST_BOUNDED_VARIABLES:
        exact = AdaptiveRejection(target, is_thrifty=True)
        if exact.acceptance >= _LEAST_ACCEPTANCE:
            return exact
    space = Space(target)
    return Tempered(target, space=space) if _has_several_modes(space) else Markov(target, space=space)


def _has_several_modes(space: Space) -> bool:
    peaks = space.peaks
    return len(peaks) > 1 and peaks[1].log_mass > peaks[0].log_mass - _NEGLIGIBLE
