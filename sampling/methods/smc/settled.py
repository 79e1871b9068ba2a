"""Draws from a population that has arrived: every particle goes on as a chain, and the islands check one another."""

import math
from collections.abc import Iterator

import numpy as np

from sampling.methods.sampler import Report
from sampling.methods.smc.population import ISLANDS, Density, Particles, Walker
from sampling.methods.smc.proposals import Proposals

# The correlation that may be left between one draw of a chain and its next.
_MEMORY = 0.3
# In nanoseconds, by a landscape's own guess: draws are thinned only while all of them cost less than this.
_THINNING_COST = 2e9
_MOST_THINNING = 30
# The islands' spread counts once it is this many times what independent chains would give, as it seldom is by chance.
_SIGNIFICANT = 2.5
# Islands that disagree as much as this few independent draws would have not converged.
_FEWEST_EFFECTIVE = 100


class Settled:
    def __init__(
        self, particles: Particles, density: Density, proposals: Proposals, walker: Walker, cost: float
    ) -> None:
        """`cost` is that of moving one particle once, in nanoseconds."""
        self.particles, self._density, self._proposals, self._walker = particles, density, proposals, walker
        self._cost, self._thinning = cost, 0
        low, self._middle, high = np.quantile(particles.points, [0.16, 0.5, 0.84], axis=0)
        self._scales = np.maximum(high - low, 1e-300)
        self._sums, self._squares = np.zeros(particles.points.shape), np.zeros(len(low))
        self._sweeps = self._drawn = 0
        # One particle from each island in turn, so that any first part of a sweep is a fair sample.
        count = len(particles.points)
        self._order = walker.generator.permuted(np.arange(count).reshape(ISLANDS, -1), axis=1).T.ravel()

    def sweeps(self, count: int) -> Iterator[Particles]:
        """`count` draws in all. Draw i of a sweep is from island i modulo their number."""
        size, moving = len(self._order), (self._density, self._proposals)
        affordable = int(min(max(_THINNING_COST / self._cost / max(count, size), 1), _MOST_THINNING))
        for start in range(0, count, size):
            if self._thinning:
                for _ in range(self._thinning):
                    self.particles = self._walker.move(self.particles, *moving)
            else:
                self.particles, self._thinning = self._walker.mix(self.particles, *moving, _MEMORY, affordable)
            # Squashed, so that no heavy tail can hide or feign a difference between islands.
            scores = np.clip((self.particles.points - self._middle) / self._scales, -1.5, 1.5)
            self._sums += scores
            self._squares += np.einsum("ij,ij->j", scores, scores)
            self._sweeps, self._drawn = self._sweeps + 1, min(start + size, count)
            yield self.particles.take(self._order[: count - start])

    def review(self, report: Report, most_effective: float = math.inf) -> list[str]:
        """Add the diagnostics of the draws so far, and return any reasons to doubt them."""
        chains, states = self._sums / self._sweeps, self._sweeps * len(self._order)
        variances = self._squares / states - np.square(chains.mean(axis=0))
        by_chains = chains.var(axis=0, ddof=1) / len(chains)
        by_islands = chains.reshape(ISLANDS, -1, chains.shape[1]).mean(axis=1).var(axis=0, ddof=1) / ISLANDS
        errors = np.where(by_islands > _SIGNIFICANT * by_chains, by_islands, by_chains)
        effective = float(np.nan_to_num(variances / errors).min())
        # The draws returned may be fewer than the states, and can be worth no more than their number.
        ess = 1 / (1 / max(min(effective, states), 1.0) + 1 / self._drawn - 1 / states)
        report.diagnostics.update(
            ess=min(ess, most_effective),
            r_hat=float(np.sqrt(1 + np.nan_to_num(ISLANDS * by_islands / variances).max())),
            thinning=self._thinning,
            density_evaluations=self._walker.evaluations,
        )
        if effective >= _FEWEST_EFFECTIVE:
            return []
        return [f"its {ISLANDS} separate runs disagree as much as {max(effective, 1):.0f} independent draws would"]


def warn_of(doubts: list[str], advice: str, report: Report) -> None:
    if doubts:
        report.warn("not_converged", f"Do not rely on this result: {'; '.join(doubts)}. {advice}")
