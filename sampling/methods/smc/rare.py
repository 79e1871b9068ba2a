"""What the descents of one run share, and draws that all meet a rare condition."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sampling.errors import InvalidRequest
from sampling.formula.tree import Node
from sampling.methods.mcmc.space import Space
from sampling.methods.sampler import Plan, Report, Sampler
from sampling.methods.smc.landscapes import Landscape, OfScores
from sampling.methods.smc.levels import CHAIN_LENGTH, Descent, Destination, Event, Level, destinations_of
from sampling.methods.smc.population import ISLANDS, MOST_VALUES, Particles, Population, Walker
from sampling.methods.smc.proposals import Mixture, Nudged, Proposal, Renewed, Steps, moving_cost, normal_scores
from sampling.methods.smc.settled import Settled, warn_of
from sampling.methods.smc.tempering.sampler import TemperedRun
from sampling.numerics.arrays import Array
from sampling.targets.target import Target
from sampling.uniforms.designs import generator_for

Regions = Sequence[Sequence[Node]]
# Every island has a whole number of seeds, and at least two.
_UNIT = ISLANDS * CHAIN_LENGTH
FEWEST_PARTICLES = 2 * _UNIT
_TYPICAL_ROWS = 256
# Levels go far from where a coreset was fitted, so it is made as accurate as this many draws would need.
DRAWS_FOR_LEVELS = 10**6
# For draws under a condition: the particles in all the descents, and the chains that go on from their ends.
_DESCENDING, _CHAINS = 24_000, 2048
# Islands whose chances differ so much that the standard error is this share of the whole cannot be trusted to show it.
_MOST_RELATIVE_ERROR = 0.35


class Approach:
    def __init__(self, target: Target, seed: int, tempered: TemperedRun | None) -> None:
        """A target with no transform must have been `tempered` to first."""
        self.target, self.tempered, self.walker = target, tempered, Walker(generator_for(seed, 6))
        self.landscape: Landscape
        self._plain: Proposal
        if tempered:
            self.landscape = tempered.arrival.landscape.whole()
            self._plain = Steps(Mixture.fitted(self._draws(tempered.arrival.population.size)))
        else:
            self.landscape = scores = OfScores(target)
            self._plain = Nudged(scores.keyed)
        self.most_particles = MOST_VALUES // (self.landscape.size + len(target.columns))
        self._typical = self.landscape.rows(self._draws(_TYPICAL_ROWS), self.walker.generator)

    def event(self, regions: Regions) -> Event:
        return Event(self.target, regions, self._typical)

    def _draws(self, count: int) -> Array:
        """Points from the whole target, island after island."""
        points = normal_scores(self.walker.generator, count, self.landscape.size)
        if self.tempered:
            settled = np.concatenate([particles.points for particles in self.tempered.settled.sweeps(count)])
            size = settled.shape[1]
            points[:, :size] = settled.reshape(-1, ISLANDS, size).swapaxes(0, 1).reshape(count, size)
        return points

    def size_for(self, wanted: float) -> int:
        """The number of particles nearest below that a descent can have."""
        return max(int(min(wanted, self.most_particles)) // _UNIT * _UNIT, FEWEST_PARTICLES)

    def descent(self, destination: Destination) -> Descent:
        return Descent(self.landscape, destination, self.walker, self._plain)

    def levels(self, destination: Destination, count: int, budget: float = math.inf) -> Iterator[Level]:
        return self.descent(destination).levels(self._draws(count), budget)


def doubts_of(chances: Array) -> list[str]:
    """From each island's estimate of the event's chance."""
    if not chances.any() or (chances / chances.mean()).std(ddof=1) / math.sqrt(ISLANDS) <= _MOST_RELATIVE_ERROR:
        return []
    return [f"its {ISLANDS} separate runs disagree widely about the chance of the event"]


class GivenRare(Sampler):
    """Draws that all lie in one of the regions. They come from chains, so they are not quite independent."""

    name = "smc"
    is_exact = False

    def __init__(self, target: Target, regions: Regions, particles: int | None = None) -> None:
        super().__init__(target)
        self._regions, self._particles = regions, particles

    def _chunks(self, plan: Plan, report: Report) -> Iterator[Array]:
        target, seed = self.target, plan.seed
        tempered = None if target.dimension else TemperedRun(Space(target), self._particles, seed, DRAWS_FOR_LEVELS)
        approach = Approach(target, seed, tempered)
        walker, landscape, event = approach.walker, approach.landscape, approach.event(self._regions)
        inside = self._inside(approach, destinations_of(event))
        descent = approach.descent(Destination(event.distance))
        density, points, cost = (
            descent.within(0.0),
            inside.particles.points,
            landscape.cost + moving_cost(landscape.size),
        )
        particles = Particles(points, descent.traits(points))
        # Resampling left many copies, which a first few moves spread out enough to fit a proposal to.
        particles, _ = walker.mix(particles, density, descent.proposals(points), 0.5, 10)
        proposals = [*descent.proposals(particles.points), *[Renewed()] * (tempered is None and landscape.size > 1)]
        settled = Settled(particles, density, proposals, walker, cost)
        chunks = [np.ascontiguousarray(sweep.traits[:, 2:]) for sweep in settled.sweeps(plan.count)]
        if approach.tempered:
            approach.tempered.review(report)
        report.diagnostics["given_probability"] = math.exp(inside.log_mass)
        doubts = settled.review(report) + doubts_of(np.exp(inside.log_masses - inside.log_mass))
        warn_of(doubts, "Loosen the condition, or pool the rows of several seeds.", report)
        yield from chunks

    def _inside(self, approach: Approach, destinations: list[Destination]) -> Population:
        """Particles in the event, with each region's share of them in proportion to its chance."""
        count = approach.size_for(min(_DESCENDING, approach.most_particles) / len(destinations))
        points, logs = [], []
        for destination in destinations:
            for level in approach.levels(destination, count):
                last = level
            overlaps = sum(each.distance(last.rows) <= 0 for each in destinations)
            shares = np.where(last.is_inside, 1 / overlaps, 0.0).reshape(ISLANDS, -1)
            logs.append(np.log(shares) + last.population.log_masses[:, None] + math.log(len(destinations)))
            points.append(last.population.particles.points.reshape(ISLANDS, count // ISLANDS, -1))
        log_weights = np.concatenate(logs, axis=1).ravel()
        if not (log_weights > -np.inf).any():
            raise InvalidRequest(
                "No draw meets `given`, and a search that closed in on it level by level found none. It may be "
                "impossible. If it is only rare, the search needs something to climb: a comparison of a quantity that "
                "varies, such as `loss > 1e6`, and no compound or process of over 10,000 draws behind it.",
                "given",
            )
        pooled = np.concatenate(points, axis=1).reshape(len(log_weights), -1)
        chains = min(_CHAINS, count) // ISLANDS * ISLANDS
        population = Population(Particles(pooled, pooled[:, :0]), np.zeros(ISLANDS))
        return population.seeds(log_weights, chains, approach.walker.generator)
