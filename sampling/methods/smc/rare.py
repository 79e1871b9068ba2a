"""A rare event by levels: weighted draws of the whole target that reach it, or plain draws that all lie in it.

Each region of the event gets a descent of its own. One descent would follow whichever region seems nearest at first,
and lose the others, however likely they are.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sampling.errors import InvalidRequest
from sampling.formula.tree import Node
from sampling.methods.mcmc.space import Space
from sampling.methods.sampler import Plan, Report, Sampler
from sampling.methods.smc.landscapes import Landscape, OfScores
from sampling.methods.smc.levels import CHAIN_LENGTH, Descent, Event, Level
from sampling.methods.smc.population import ISLANDS, MOST_VALUES, Particles, Population, Walker
from sampling.methods.smc.proposals import moving_cost, normal_scores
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
# For draws under a condition: the particles in all the descents, and the chains that go on from their ends.
_DESCENDING, _CHAINS = 24_000, 2048
# Islands whose chances differ so much that the standard error is this share of the whole cannot be trusted to show it.
_MOST_RELATIVE_ERROR = 0.35


class Approach:
    """The target, the event, and a walker: what every descent of one run shares."""

    def __init__(self, target: Target, regions: Regions, seed: int, particles: int | None = None) -> None:
        """`particles` are for tempering, which a target with no transform needs first."""
        self.tempered = None if target.dimension else TemperedRun(Space(target), particles, seed, 10**6, is_whole=True)
        self.landscape: Landscape = self.tempered.arrival.landscape if self.tempered else OfScores(target)
        self.walker = Walker(generator_for(seed, 5))
        self.event = Event(target, regions, self.landscape.rows(self._draws(_TYPICAL_ROWS), self.walker.generator))
        self.most_particles = MOST_VALUES // (self.landscape.size + len(target.columns))

    def _draws(self, count: int) -> Array:
        """Points from the whole target, island after island."""
        if not self.tempered:
            return normal_scores(self.walker.generator, count, self.landscape.size)
        points = np.concatenate([particles.points for particles in self.tempered.settled.sweeps(count)])
        return points.reshape(-1, ISLANDS, points.shape[1]).swapaxes(0, 1).reshape(count, -1)

    def size_for(self, wanted: float) -> int:
        """The number of particles nearest below that a descent can have."""
        return max(int(min(wanted, self.most_particles)) // _UNIT * _UNIT, FEWEST_PARTICLES)

    def levels(self, region: int, count: int, budget: float = math.inf) -> Iterator[Level]:
        descent = Descent(self.landscape, lambda rows: self.event.distances(rows)[region], self.walker)
        return descent.levels(self._draws(count), budget)

    def weighted(self, region: int, level: Level) -> tuple[Array, Array, Array]:
        """The rows that a level stands for, the log of the chance that each stands for, and their islands.

        Every descent covers the whole target. So a row counts for the regions that are nearest to it, and no others.
        """
        each = level.population.size // ISLANDS
        places = np.flatnonzero(level.is_left)
        rows, islands = level.rows[places], places // each
        logs = level.population.log_masses[islands] - math.log(each)
        if self.event.count > 1:
            distances = self.event.distances(rows)
            is_nearest = distances == distances.min(axis=0)
            logs = logs + np.log(is_nearest[region] / is_nearest.sum(axis=0))
        return rows[logs > -np.inf], logs[logs > -np.inf], islands[logs > -np.inf]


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
        approach = Approach(self.target, self._regions, plan.seed, self._particles)
        walker, landscape, event = approach.walker, approach.landscape, approach.event
        inside = self._inside(approach)
        descent = Descent(landscape, lambda rows: event.distances(rows).min(axis=0), walker)
        density, points, cost = (
            descent.within(0.0),
            inside.particles.points,
            landscape.cost + moving_cost(landscape.size),
        )
        particles = Particles(points, descent.traits(points))
        # Resampling left many copies, which a first few moves spread out enough to fit a proposal to.
        particles, _ = walker.mix(particles, density, descent.proposal(points), 0.5, 10)
        settled = Settled(particles, density, descent.proposal(particles.points), walker, cost)
        chunks = [np.ascontiguousarray(sweep.traits[:, 2:]) for sweep in settled.sweeps(plan.count)]
        if approach.tempered:
            approach.tempered.review(report)
        report.diagnostics["given_probability"] = math.exp(inside.log_mass)
        warn_of(settled.review(report) + doubts_of(np.exp(inside.log_masses - inside.log_mass)), report)
        yield from chunks

    def _inside(self, approach: Approach) -> Population:
        """Particles in the event, with each region's share of them in proportion to its chance."""
        event, generator = approach.event, approach.walker.generator
        count = approach.size_for(min(_DESCENDING, approach.most_particles) / event.count)
        points, logs = [], []
        for region in range(event.count):
            for level in approach.levels(region, count):
                last = level
            overlaps = (event.distances(last.rows) == 0).sum(axis=0)
            shares = np.where(last.is_inside, 1 / overlaps, 0.0).reshape(ISLANDS, -1)
            logs.append(np.log(shares) + last.population.log_masses[:, None] + math.log(event.count))
            points.append(last.population.particles.points.reshape(ISLANDS, count // ISLANDS, -1))
        log_weights = np.concatenate(logs, axis=1).ravel()
        if not (log_weights > -np.inf).any():
            raise InvalidRequest(
                "No draw meets `given`, and a search that closed in on it level by level found none. It may be "
                "impossible. If it is only rare, write it as a comparison of a quantity that varies, such as "
                "`loss > 1e6`, rather than of a flag.",
                "given",
            )
        pooled = np.concatenate(points, axis=1).reshape(len(log_weights), -1)
        chains = min(_CHAINS, count) // ISLANDS * ISLANDS
        return Population(Particles(pooled, pooled[:, :0]), np.zeros(ISLANDS)).seeds(log_weights, chains, generator)
