"""Sources that turn uniforms into draws, and so can take a design of them.

Random and antithetic uniforms come as one stream. Sobol points and Latin hypercubes are not independent, so their error
bars come from independent replicates of the design (randomised quasi-Monte Carlo; Owen, 1997).

A design puts one point in each stratum of each variable. If a function jumps near a stratum's edge, nearly every
replicate then counts the same points on each side, and their spread misses an error that they all share. So each point
is moved at random by up to half a stratum either way. It stays uniform and the rate of convergence is kept, but no edge
is sharp: a jump anywhere makes the replicates differ, whether it comes from a formula, an atom or a steep slope.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sampling.errors import InvalidRequest
from sampling.estimation.functions import Integrand
from sampling.estimation.job import Problem
from sampling.estimation.peaks import peaks_in
from sampling.estimation.sources.source import Batch, Source
from sampling.methods.sampler import Report
from sampling.numerics.arrays import CHUNK, Array, log_total
from sampling.uniforms.designs import Scheme, Stream, generator_for, stream
from sampling.uniforms.pcg import SMALLEST, open_uniforms

# Rows, and their log weights if they have any.
Draws = tuple[Array, Array | None]
REPLICATES, _FEW_REPLICATES = 32, 8
_LEAST_FOR_A_DESIGN, _POINTS_ON_A_PEAK = 1000, 50
# No run stops before this many draws.
_FIRST_LOOK = 1024
# The branch of the seed from which each replicate gets its own stream.
_DESIGN = 2


class FromUniforms(Source):
    dimension: int  # uniforms in a draw
    is_smooth = False  # weight times value is known to have no jump, as a function of those uniforms

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._is_own_choice = chooses_design(problem)
        self.scheme: Scheme = "sobol" if self._is_own_choice else problem.job.uniforms
        self.is_paired = self.scheme == "antithetic"
        if self.scheme in ("sobol", "latin_hypercube"):
            self.replicates = 2 * REPLICATES if self._is_own_choice else REPLICATES

    def draw(self, u: Array) -> Draws:
        raise NotImplementedError

    def sequence(self, scheme: Scheme, total: int) -> Callable[[int], Draws]:
        """A function that returns the next draws of the seed's own stream."""
        uniforms = stream(scheme, generator_for(self.problem.job.seed), self.dimension, total)
        return lambda count: self.draw(uniforms(count))

    def batches(self, budget: int) -> Iterator[Batch]:
        unit = 2 if self.is_paired else 1
        if budget < 2 * unit:
            raise InvalidRequest(f"An error bar needs `n` of at least {2 * unit}.", "n")
        if self._is_own_choice:  # Sobol points are balanced only in powers of 2
            size = 2 ** int(math.log2(budget / self._fewest_replicates))
            self.replicates, budget = budget // size, budget - budget % size
        self.replicates = min(self.replicates, budget)
        return self._in_replicates(budget) if self.replicates else self._in_sequence(budget - budget % unit)

    def review(self, report: Report) -> None:
        report.diagnostics["exact"] = not self.is_weighted and self.scheme == "random"
        if self.replicates:
            report.diagnostics.update(uniforms=self.scheme, replicates=self.replicates)

    @property
    def _fewest_replicates(self) -> int:
        """Smooth terms gain so much from a longer sequence that few replicates are best.

        Terms that jump gain less and are more skewed. And a noisy error bar would often meet a tolerance by luck.
        """
        if self.problem.job.stops_early:
            return REPLICATES
        return _FEW_REPLICATES if self.is_smooth else 2 * _FEW_REPLICATES

    @property
    def _chunk_rows(self) -> int:
        """Even, so that no pair is split."""
        width = max(self.dimension, len(self.problem.functions))
        return max(min(max(CHUNK // width, _FIRST_LOOK), self.problem.target.chunk_rows) // 2 * 2, 2)

    def _in_sequence(self, budget: int) -> Iterator[Batch]:
        """Each batch adds at most a quarter to the draws, so that an early stop overshoots by little."""
        draw, done = self.sequence(self.scheme, budget), 0
        while done < budget:
            quarter = done // 8 * 2
            count = min(budget - done, self._chunk_rows, max(quarter, _FIRST_LOOK))
            done += count
            yield Batch(*draw(count))

    def _in_replicates(self, budget: int) -> Iterator[Batch]:
        """All the replicates grow together, doubling at each stage, if the run is looked at on the way."""
        job, count = self.problem.job, self.replicates
        shares = [budget // count + (index < budget % count) for index in range(count)]
        generators = [generator_for(job.seed, _DESIGN, index) for index in range(count)]
        # A Sobol sequence can be extended. A Latin hypercube cannot, so each stage adds a fresh one.
        is_endless = self.scheme == "sobol"
        designs: dict[int, Stream] = {}
        is_staged = job.stops_early or (is_endless and job.keeps_history)
        done, reach = 0, _FIRST_LOOK // REPLICATES if is_staged else budget
        # Fewer replicates need a wider blur to be sure of differing.
        width = max(math.sqrt(REPLICATES / count), 1.0)
        while done < shares[0]:
            stages = [min(share, reach) - done for share in shares if share > done]
            for index, stage in enumerate(stages):
                if index not in designs or not is_endless:
                    total = shares[index] if is_endless else stage
                    designs[index] = stream(self.scheme, generators[index], self.dimension, total)
                strata = stage if not is_endless else done + stage if job.stops_early else shares[index]
                for start in range(0, stage, self._chunk_rows):
                    u = blurred(
                        designs[index](min(self._chunk_rows, stage - start)),
                        min(width / strata, 1.0),
                        generators[index],
                    )
                    is_last = index == len(stages) - 1 and start + len(u) == stage
                    yield Batch(*self.draw(u), index, ends_stage=is_last)
            done, reach = reach, 2 * reach


def chooses_design(problem: Problem) -> bool:
    """Whether `auto` takes Sobol points unasked. It does for an integral, where no draw is promised to the caller."""
    integrand, job = problem.target, problem.job
    if not (isinstance(integrand, Integrand) and job.may_choose_uniforms and problem.method.name == "auto"):
        return False
    # Beside a design's small error, a peak matters even if it is too slight for any point to fall on it.
    log_masses = np.array([peak.log_mass for _, peak in problem.once(peaks_in)])
    log_whole = integrand.outline.log_mass if integrand.outline else log_total(log_masses)
    has_needle = (job.budget * np.exp(log_masses - log_whole) < _POINTS_ON_A_PEAK).any()
    return job.budget >= _LEAST_FOR_A_DESIGN and not has_needle


def blurred(u: Array, width: float, generator: np.random.Generator) -> Array:
    """Each uniform moved by up to half the width either way, and reflected at 0 and 1."""
    moves = open_uniforms(generator, u.size).reshape(u.shape) - 0.5
    moved = np.abs(u + moves * width)
    return np.clip(np.minimum(moved, 2 - moved), SMALLEST, 1 - SMALLEST)
