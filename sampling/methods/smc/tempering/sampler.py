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


def cost_of_tempering(variables: int, observations: int, particles: int | None = None) -> Cost:
    count = particles or 4096
    seconds = count * variables * 2e-5 + observations * variables * 5e-6
    return Cost(seconds, 16 * MEBIBYTE + 100 * min(count * variables, MOST_VALUES) + 200 * observations)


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
