"""The chains' moves: Hamiltonian trajectories, and a random walk where the density has jumps or no formula."""

import numpy as np

from sampling.deadline import check_deadline
from sampling.formula.evaluating.machine import Machine
from sampling.methods.mcmc.space import Space
from sampling.numerics.arrays import Array, Values
from sampling.targets.multivariate.multivariate_formula import MultivariateFormula


class Chains:
    def __init__(self, space: Space, count: int, generator: np.random.Generator) -> None:
        self.space, self.count, self.generator = space, count, generator
        self._machine = Machine(space.trees, space.target.names, count) if space.trees else None
        self._walker = Machine(space.trees[:1], space.target.names, count) if space.trees and space.has_jumps else None
        # Operations for one evaluation of one chain, and evaluations of one chain so far.
        self.cost = self._machine.length if self._machine else 200 * space.size
        self.evaluations = 0
        # Moves are made in coordinates that this matrix, or its diagonal, maps to the space's.
        self.metric = np.ones((space.size, 1))
        self.step: Values = 0.5
        self.walk_step: Values = 1 / np.sqrt(space.size)
        self.duration = 1.5
        self.most_leaps = 12
        self.divergences = 0
        self.place(space.starts(generator, count))
        # An indicator has no slope to follow.
        self.has_gradient = self._machine is not None and (not space.has_jumps or bool(self.slopes.any()))

    def place(self, points: Array) -> None:
        self.points = points
        self.logs, self.slopes = self._evaluate(points)

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        self.evaluations += 1
        if self._machine is None:
            return self.space.log_density(points), np.zeros(points.shape)
        values = self._machine(points)
        return values[0], np.where(np.isfinite(values[1:]), values[1:], 0.0) if self.space.has_jumps else values[1:]

    def _outward(self, moves: Array) -> Array:
        return self.metric * moves if self.metric.shape[1] == 1 else self.metric @ moves

    def _inward(self, slopes: Array) -> Array:
        return self.metric * slopes if self.metric.shape[1] == 1 else self.metric.T @ slopes

    def _decide(self, points: Array, logs: Array, slopes: Array, gain: Array) -> Array:
        """Metropolis' rule. Returns each chain's chance of moving."""
        target = self.space.target
        if isinstance(target, MultivariateFormula) and (target.density.sign.variables or np.isnan(logs).any()):
            # The tree's log hides a negative or undefined density. Points flung far off are rounding's doing.
            near = np.abs(points - self.points).max(axis=0) < 20 * np.abs(self.metric).max()
            self.space.log_density(np.where(near & (np.abs(points).max(axis=0) < 30), points, self.points))
        gain = np.where(np.isfinite(logs) & ~np.isnan(gain), gain, -np.inf)
        moves = np.log(self.generator.random(self.count)) < gain
        self.points, self.slopes = np.where(moves, points, self.points), np.where(moves, slopes, self.slopes)
        self.logs = np.where(moves, logs, self.logs)
        return np.exp(np.minimum(gain, 0.0))

    def leap(self) -> Array:
        """One trajectory of random length. Steps vary by chain, so a stiff corner is left sooner or later."""
        typical = float(np.median(self.step)) if np.ndim(self.step) else self.step
        average = min(self.duration / typical, self.most_leaps, 16 if self.space.has_jumps else np.inf)
        leaps = int(np.ceil(average * self.generator.uniform(0.4, 1.6)))
        step = self.step * np.minimum(1.0, 0.1 + 2 * self.generator.random(self.count))
        momentum = self.generator.standard_normal(self.points.shape)
        before = self.logs - np.square(momentum).sum(axis=0) / 2
        points, logs, slopes = self.points, self.logs, self.slopes
        momentum += step / 2 * self._inward(slopes)
        for remaining in range(leaps - 1, -1, -1):
            points = points + self._outward(step * momentum)
            logs, slopes = self._evaluate(points)
            momentum += (step if remaining else step / 2) * self._inward(slopes)
        gain = logs - np.square(momentum).sum(axis=0) / 2 - before
        if not self.space.has_jumps:
            self.divergences += int(np.count_nonzero(~(gain > -1000)))
        chances = self._decide(points, logs, slopes, gain)
        # Crossing a jump says nothing about whether the step suits the smooth part.
        return np.where(logs == -np.inf, 0.7, chances) if self.space.has_jumps else chances

    def walk(self) -> Array:
        """Enough random-walk steps to cross the target about once."""
        steps = min(2 + 3 * self.space.size, 60)
        chances = np.zeros(self.count)
        for _ in range(steps):
            sizes = self.walk_step * np.exp(self.generator.uniform(-0.8, 0.8, self.count))
            points = self.points + self._outward(sizes * self.generator.standard_normal(self.points.shape))
            logs = self._walker(points)[0] if self._walker else self.space.log_density(points)
            chances += self._decide(points, logs, self.slopes, logs - self.logs)
            check_deadline()
        self.evaluations += steps
        self.place(self.points)
        return chances / steps

    def advance(self) -> tuple[Array | None, Array | None]:
        """One iteration. Returns the chances of its trajectory and of its walk, for those that it has."""
        return self.leap() if self.has_gradient else None, self.walk() if self.space.has_jumps else None

    def run(self, length: int, thinning: int = 1) -> Array:
        """The next draws, indexed by iteration, chain and variable."""
        points = np.empty((self.space.size, length, self.count))
        for index in range(length):
            for _ in range(thinning):
                self.advance()
            points[:, index] = self.points
        return self.space.rows(points.reshape(self.space.size, -1)).reshape(length, self.count, -1)
