"""Markov chain Monte Carlo, for a formula with no exact sampler.

Draws of one chain are correlated, so error bars come from batch means: each chain is a replicate, and where there are
few chains each is cut into stretches that are long enough to be all but independent.
"""

import math
from collections.abc import Iterator

import numpy as np

from sampling.diagnostics.chains import convergence
from sampling.errors import InvalidRequest, UnsupportedMethod
from sampling.estimation.functions import Integrand
from sampling.estimation.job import Problem
from sampling.estimation.sources.designs import REPLICATES
from sampling.estimation.sources.source import Batch, Coverage, Source
from sampling.methods.mcmc.chains import Chains
from sampling.methods.mcmc.sampler import WARMUP, chain_count, diagnose
from sampling.methods.mcmc.space import Space
from sampling.methods.mcmc.tuning import warm_up
from sampling.methods.sampler import Report
from sampling.numerics.arrays import CHUNK, Array
from sampling.uniforms.designs import generator_for

# By default there are as many chains as get about this many steps each, and at least this few.
_STEPS_IN_A_CHAIN, _FEWEST_CHAINS = 1200, 4
# With a tolerance, chains are counted as for this budget, and run at least this long before each look.
_LIKELY_BUDGET, _SHORTEST_STAGE = 100_000, 300
_FEWEST_STEPS = 8
# R-hat needs the draws themselves, so a long run holds a thinned copy with about this many values.
_MOST_HELD, _FEWEST_STEPS_HELD = 2_000_000, 400
# A function's R-hat is noisier than a variable's, so its bar is a little higher.
_HIGHEST_R_HAT = 1.02


class Markov(Source):
    """The budget counts every state of every chain, those of the warm-up too."""

    name, needs = "mcmc", "a distribution with a continuous density"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        job, options = problem.job, problem.method.options
        if job.uniforms != "random":
            raise UnsupportedMethod("Chains cannot use a design of `uniforms`. Leave it out.", "uniforms")
        space = Space(problem.target)
        planned = min(problem.budget, _LIKELY_BUDGET) if job.stops_early else problem.budget
        count = chain_count(options.get("chains"), planned, space.size, _STEPS_IN_A_CHAIN, _FEWEST_CHAINS)
        warmup = options.get("warmup")
        self._warmup = min(WARMUP, problem.budget // count // 2) if warmup is None else warmup
        if problem.budget // count - self._warmup < _FEWEST_STEPS:
            needed = count * (max(self._warmup, _FEWEST_STEPS) + _FEWEST_STEPS)
            raise InvalidRequest(f"{count} chains and their warm-up need `n` of at least {needed}.", "n")
        self._chains = Chains(space, count, generator_for(job.seed))
        self._stretches = math.ceil(REPLICATES / count)
        self.replicates = count * self._stretches
        self.coverage = space.probe and Coverage(space.probe)
        self._held = _Thinned(max(_MOST_HELD // (count * (space.size + len(problem.functions))), _FEWEST_STEPS_HELD))

    @classmethod
    def fits(cls, problem: Problem) -> bool:
        return problem.target.is_continuous and not isinstance(problem.target, Integrand)

    def batches(self, budget: int) -> Iterator[Batch]:
        chains, stops_early = self._chains, self.problem.job.stops_early
        warm_up(chains, self._warmup)
        length, unpaid = budget // chains.count - self._warmup, chains.count * self._warmup
        longest = max(CHUNK // chains.count // chains.space.size, _FEWEST_STEPS)
        done = 0
        while done < length:
            stage = min(length - done, max(done // 2, _SHORTEST_STAGE)) if stops_early else length
            start = 0
            while start < stage:
                steps = min(stage - start, longest, max((done + start) // 4, _FEWEST_STEPS))
                draws = chains.run(steps)
                self._held.add(draws)
                stretches = np.arange(start, start + steps) * self._stretches // stage
                replicates = (stretches[:, None] * chains.count + np.arange(chains.count)).ravel()
                start += steps
                rows, is_last = draws.reshape(len(replicates), -1), start == stage or not stops_early
                yield Batch(rows, None, replicates, evaluations=len(rows) + unpaid, ends_stage=is_last)
                unpaid = 0
            done += stage

    def review(self, report: Report) -> None:
        draws, functions, own = self._held.draws, self.problem.functions, Report()
        diagnose(self._chains, draws, self._held.thinning, own)
        self._worth = own.diagnostics["ess_tail"] / (len(draws) * self._held.thinning * self._chains.count)
        report.diagnostics.update(own.diagnostics, exact=False, warmup=self._warmup, thinning=self._held.thinning)
        report.caveats += own.caveats
        if own.caveats:
            return
        rows = draws.reshape(-1, draws.shape[-1])
        for index, series in enumerate(functions(rows, functions.holds(rows))):
            if convergence(series.reshape(len(draws), -1).T).r_hat > _HIGHEST_R_HAT:
                message = f"The chains disagree about {functions.name(index)}. Raise `n` or `warmup`."
                report.warn("not_converged", message)

    def independent_draws(self, count: int) -> float:
        return count * self._worth


class _Thinned:
    """Evenly spaced steps of the chains, never many more than `room`."""

    def __init__(self, room: int) -> None:
        self._room, self._steps = room, 0
        self._parts: list[Array] = []
        self.thinning = 1

    def add(self, draws: Array) -> None:
        first = (-self._steps - 1) % self.thinning
        self._parts.append(draws[first :: self.thinning].copy())
        self._steps += len(draws)
        if self._steps // self.thinning > self._room:
            self._parts, self.thinning = [self.draws[1::2].copy()], 2 * self.thinning

    @property
    def draws(self) -> Array:
        return np.concatenate(self._parts)
