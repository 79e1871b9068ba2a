"""Carry a population from one density to another along the path from^(1 - β) · to^β.

Each stage raises β as far as leaves a set share of the particles effective (Jasra and others, 2011).
The product of the stages' mean weights estimates the ratio of the two integrals, which for a posterior is the evidence.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampling.errors import AccuracyNotReached
from sampling.methods.smc.population import ISLANDS, Density, Particles, Population, Walker
from sampling.methods.smc.proposals import Crossed, Mixture, moving_cost
from sampling.numerics.arrays import Array
from sampling.numerics.elementary import fast_exp

# Each seed grows into a chain of this many particles.
CHAIN_LENGTH = 4
_EFFECTIVE_SHARE = 0.4
# The correlation that may be left between a chain's neighbours.
_MEMORY = 0.6
_MOST_STAGES = 400
# In nanoseconds, by a landscape's own guess: what one stage's moves may cost, and the most moves in any case.
_STAGE_COST, _MOST_MOVES = 3e8, 30


class Path(NamedTuple):
    """`ends` gives two traits of each point: the log density at β = 0, and what β = 1 adds to that."""

    ends: Callable[[Array], Array]
    cost: float  # of one point, in nanoseconds
    known: Mixture | None = None

    def at(self, power: float) -> Density:
        return Density(self.ends, lambda traits: traits[:, 0] + power * traits[:, 1])


def most_moves(cost: float, points: Array) -> int:
    """How many moves of all these points one stage can afford."""
    count, size = points.shape
    return int(min(max(_STAGE_COST / (count * (cost + moving_cost(size))), 1), _MOST_MOVES))


def temper(points: Array, log_masses: Array, path: Path, walker: Walker) -> tuple[Population, int]:
    """From points that follow the path's start, to a population at its end, and the number of stages."""
    population, power = Population(Particles(points, path.ends(points)), log_masses), 0.0
    walker.evaluations += len(points)
    moves = most_moves(path.cost, points)
    for stage in range(1, _MOST_STAGES + 1):
        gains = population.particles.traits[:, 1]
        rise = _next_rise(gains, 1 - power)
        power = 1.0 if rise == 1 - power else power + rise
        # The fit wants more points than there are seeds.
        spread = population.seeds(rise * gains, population.size // 2, walker.generator)
        proposal = Crossed(spread.particles.points, path.known)
        seeds = population.seeds(rise * gains, population.size // CHAIN_LENGTH, walker.generator)
        population = walker.grow(seeds, path.at(power), [proposal], CHAIN_LENGTH, _MEMORY, moves)
        if power == 1:
            return population, stage
    raise AccuracyNotReached(
        f"Tempering did not arrive in {_MOST_STAGES} stages. Check that the density has finite mass and no pole, and "
        "that the priors do not rule out what the data say."
    )


def _next_rise(gains: Array, room: float) -> float:
    """The largest rise in β, up to `room`, whose weights keep enough particles effective."""
    drops = gains[gains > -np.inf] - gains.max()

    def is_gentle(rise: float) -> bool:
        weights = fast_exp(rise * drops)
        return bool(weights.sum() ** 2 >= _EFFECTIVE_SHARE * len(drops) * (weights @ weights))

    if is_gentle(room):
        return room
    low, high = -math.log(-10 * float(drops.min())), math.log(room)
    while high - low > 0.02:
        middle = (low + high) / 2
        low, high = (middle, high) if is_gentle(math.exp(middle)) else (low, middle)
    return math.exp(low)


def bridged_mass(population: Population, density: Density, proposal: Crossed, walker: Walker) -> tuple[float, float]:
    """The log of the density's integral, and its standard error, by bridge sampling (Meng and Wong, 1996).

    It sets the particles against as many fresh draws from the proposal. Where the two overlap well it is many times
    more accurate than the product of tempering's weights.
    """
    points, traits = population.particles
    fresh = proposal.draw(population.size, walker.generator)
    walker.evaluations += len(fresh)
    at_fresh = density.log(density.traits(fresh)) - proposal.log_density(fresh)
    at_particles = density.log(traits) - proposal.log_density(points)
    log_mass = float(np.median(at_particles))
    for _ in range(30):
        outward = (1 / (1 + fast_exp(log_mass - at_fresh))).reshape(ISLANDS, -1).mean(axis=1)
        inward = (1 / (1 + fast_exp(at_particles - log_mass))).reshape(ISLANDS, -1).mean(axis=1)
        change = float(np.log(outward.mean() / inward.mean()))
        if not math.isfinite(change):
            return population.log_mass, math.inf
        log_mass += change
        if abs(change) < 1e-5:
            break
    spread = (outward / outward.mean() - inward / inward.mean()).std(ddof=1)
    return log_mass, float(spread) / math.sqrt(ISLANDS)
