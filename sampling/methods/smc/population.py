"""Particles in islands, and the one step that carries them from a distribution to the next.

Islands advance together as arrays, but never exchange particles. So each is a run of its own, and the spread between
them gives standard errors that allow for all the dependence within one.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampling.deadline import check_deadline
from sampling.methods.schemes import systematic
from sampling.methods.smc.proposals import Proposals
from sampling.numerics.arrays import Array, log_total

ISLANDS = 16
# In one population, which is held a few times over while it is resampled and moved.
MOST_VALUES = 3_000_000
# Steps adapt toward this chance of being accepted, which is near the best in any number of variables.
_ACCEPTANCE = 0.36
# Leaps, which forget where a chain was, make up most moves while at least this share of them is accepted.
_USEFUL_LEAPS = 0.12
_MANY_LEAPS, _FEW_LEAPS = 0.85, 0.2


class Particles(NamedTuple):
    points: Array
    traits: Array  # what was computed at each point, such as its likelihood, so that it need not be again

    def take(self, chosen: Array) -> "Particles":
        return Particles(self.points[chosen], self.traits[chosen])


class Population(NamedTuple):
    """Each island is one run of the particles, all of one length."""

    particles: Particles
    log_masses: Array  # each island's estimate of the integral of the density that it follows

    @property
    def size(self) -> int:
        return len(self.particles.points)

    @property
    def log_mass(self) -> float:
        return log_total(self.log_masses) - math.log(ISLANDS)

    @property
    def log_mass_error(self) -> float:
        return float(np.exp(self.log_masses - self.log_mass).std(ddof=1)) / math.sqrt(ISLANDS)

    def seeds(self, log_weights: Array, count: int, generator: np.random.Generator) -> "Population":
        """Weigh the particles, and resample `count` in all. An island with no weight left copies another's seeds."""
        logs = log_weights.reshape(ISLANDS, -1)
        tops = logs.max(axis=1)
        weights = np.nan_to_num(np.exp(logs - tops[:, None]))
        living = np.flatnonzero(tops > -np.inf)
        sources = np.where(tops > -np.inf, np.arange(ISLANDS), living[np.arange(ISLANDS) % len(living)])
        each, length = count // ISLANDS, logs.shape[1]
        picks = [at * length + systematic(weights[at], each, generator.random) for at in sources]
        log_masses = self.log_masses + tops + np.log(weights.mean(axis=1))
        return Population(self.particles.take(np.concatenate(picks)), log_masses)


class Density(NamedTuple):
    """One distribution of a sequence."""

    traits: Callable[[Array], Array]  # of points
    log: Callable[[Array], Array]  # of traits


class _Tuning:
    """One kind of proposal's step, and its share of leaps. They carry over from one distribution to the next."""

    def __init__(self) -> None:
        self.step, self.leap_share = 0.6, _MANY_LEAPS

    def adapt(self, accepted: Array, leaps: Array) -> None:
        if not leaps.all():
            excess = float(accepted[~leaps].mean()) - _ACCEPTANCE
            self.step = min(max(self.step * math.exp(1.5 * excess), 1e-12), 2.0)
        if leaps.any():
            self.leap_share = _MANY_LEAPS if accepted[leaps].mean() > _USEFUL_LEAPS else _FEW_LEAPS


class Walker:
    """Metropolis-Hastings moves of many chains at once. Where there are several proposals, they take turns."""

    def __init__(self, generator: np.random.Generator) -> None:
        self.generator = generator
        self.evaluations = self._moves = 0
        self._tunings: dict[type, _Tuning] = defaultdict(_Tuning)

    def move(self, particles: Particles, density: Density, proposals: Proposals) -> Particles:
        check_deadline()
        proposal, generator, count = proposals[self._moves % len(proposals)], self.generator, len(particles.points)
        tuning = self._tunings[type(proposal)]
        leaps = generator.random(count) < tuning.leap_share * proposal.is_fitted
        steps = np.where(leaps, 1.0, np.minimum(tuning.step * generator.uniform(0.5, 1.5, count), 0.99))
        points, log_ratios = proposal.propose(particles.points, steps, generator)
        traits = density.traits(points)
        gains = density.log(traits) - density.log(particles.traits) - log_ratios
        accepted = np.log(generator.random(count)) < gains
        tuning.adapt(accepted, leaps)
        self.evaluations, self._moves = self.evaluations + count, self._moves + 1
        stays = np.flatnonzero(~accepted)
        points[stays], traits[stays] = particles.points[stays], particles.traits[stays]
        return Particles(points, traits)

    def mix(
        self, particles: Particles, density: Density, proposals: Proposals, memory: float, most_moves: int
    ) -> tuple[Particles, int]:
        """Move until no correlation with the start is above `memory`. Also returns the moves that it took."""
        start, moves = _sides(particles, density), 0
        while moves < most_moves:
            particles, moves = self.move(particles, density, proposals), moves + 1
            if moves == most_moves or not _correlations(start, _sides(particles, density)).max() > memory:
                break
        return particles, moves

    def grow(
        self, seeds: Population, density: Density, proposals: Proposals, length: int, memory: float, most_moves: int
    ) -> Population:
        """Grow each seed into a chain of `length` particles, as many moves apart as `mix` needs."""
        second, moves = self.mix(seeds.particles, density, proposals, memory, most_moves)
        links = [seeds.particles, second]
        while len(links) < length:
            particles = links[-1]
            for _ in range(moves):
                particles = self.move(particles, density, proposals)
            links.append(particles)
        points, traits = (np.stack(field, axis=1) for field in zip(*links, strict=True))
        size = seeds.size * length
        return Population(Particles(points.reshape(size, -1), traits.reshape(size, -1)), seeds.log_masses)


def _sides(particles: Particles, density: Density) -> Array:
    """Which side of its median each coordinate, and the density, is on. Unlike their values, that has no outliers."""
    values = np.column_stack([particles.points, density.log(particles.traits)])
    sides = values > np.median(values, axis=0)
    return sides - sides.mean(axis=0)


def _correlations(first: Array, second: Array) -> Array:
    spreads = np.sqrt(np.square(first).sum(axis=0) * np.square(second).sum(axis=0))
    return np.nan_to_num((first * second).sum(axis=0) / spreads)
