"""The method smc: temper to a posterior or a formula, and then draw."""

from collections.abc import Iterator

import numpy as np

from sampling.cost import MEBIBYTE, Cost
from sampling.errors import LimitExceeded
from sampling.methods.mcmc.space import Space
from sampling.methods.mcmc.unvisited import unvisited
from sampling.methods.sampler import Plan, Report, Sampler
from sampling.methods.smc.population import MOST_VALUES, Walker
from sampling.methods.smc.settled import warn_of
from sampling.methods.smc.tempering.from_peaks import from_peaks
from sampling.methods.smc.tempering.from_prior import from_prior
from sampling.numerics.arrays import Array
from sampling.targets.multivariate.multivariate_formula import MultivariateFormula
from sampling.targets.posterior.posterior import Posterior
from sampling.targets.target import Target
from sampling.uniforms.designs import generator_for

_ADVICE = (
    "Raise `particles`, narrow any vague priors or supports, or re-parameterise so that the variables depend less on "
    "one another."
)
_USUAL_PARTICLES = 4096
# For each variable: to move one particle through all the stages, and to weigh one observation for the coreset.
_SECONDS_FOR_A_PARTICLE, _SECONDS_FOR_AN_OBSERVATION = 2e-5, 5e-6
# A particle's value is held with its proposal and its past; an observation as a Python float, and in arrays.
_WORKING_BYTES, _BYTES_FOR_A_VALUE, _BYTES_FOR_AN_OBSERVATION = 16 * MEBIBYTE, 100, 200


def cost_of_tempering(variables: int, observations: int, particles: int | None) -> Cost:
    values = min((particles or _USUAL_PARTICLES) * variables, MOST_VALUES)
    seconds = values * _SECONDS_FOR_A_PARTICLE + observations * variables * _SECONDS_FOR_AN_OBSERVATION
    return Cost(seconds, _WORKING_BYTES + values * _BYTES_FOR_A_VALUE + observations * _BYTES_FOR_AN_OBSERVATION)


class TemperedRun:
    """One seed's run, up to where it can draw."""

    def __init__(self, space: Space, particles: int | None, seed: int, draws: int) -> None:
        self._space, self.walker = space, Walker(generator_for(seed))
        if particles and particles > (most := MOST_VALUES // space.size):
            message = f"This many variables allow at most {most:,} particles. Lower `particles`."
            raise LimitExceeded(message, "method", "particles")
        if isinstance(space.target, Posterior):
            self.arrival = from_prior(space.target, particles, self.walker, draws)
        else:
            self.arrival = from_peaks(space, particles, self.walker)
        self.settled = self.arrival.settle(self.walker)

    def rows(self, count: int) -> Iterator[Array]:
        """Row i of each array is from island i modulo their number."""
        for particles in self.settled.sweeps(count):
            yield self.arrival.landscape.rows(particles.points, self.walker.generator)

    def review(self, report: Report) -> None:
        arrival = self.arrival
        arrival.review(report)
        doubts = arrival.doubts + self.settled.review(report, arrival.most_effective)
        if isinstance(self._space.target, MultivariateFormula):
            rows = arrival.landscape.rows(self.settled.particles.points, self.walker.generator)
            if missed := unvisited(self._space, rows[None], 20 / len(rows)):
                doubts.append(f"the particles all but missed {missed}")
        warn_of(doubts, _ADVICE, report)


class Tempered(Sampler):
    name = "smc"
    is_exact = False

    def __init__(self, target: Target, particles: int | None = None, space: Space | None = None) -> None:
        super().__init__(target)
        self.space, self._particles = space or Space(target), particles

    def _chunks(self, plan: Plan, report: Report) -> Iterator[Array]:
        run = TemperedRun(self.space, self._particles, plan.seed, plan.count)
        # All are drawn before any is sent, so that a stream's headers can carry the warnings.
        chunks = list(run.rows(plan.count))
        run.review(report)
        yield from map(np.ascontiguousarray, chunks)
