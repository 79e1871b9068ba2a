"""Sources that turn uniforms into draws, and so can take a design of them.

Random and antithetic uniforms come as one stream. Sobol points and Latin hypercubes are not independent, so their error
bars come from independent replicates of the design (randomised quasi-Monte Carlo; Owen, 1997).

A design puts one point in each stratum of each variable. If a function jumps near a stratum's edge, nearly every
replicate then counts the same points on each side, and their spread misses an error that they all share. So each point
is moved at random by up to half a stratum either way. It stays uniform and the rate of convergence is kept, but no edge
is sharp: a jump anywhere makes the replicates differ, whether it comes from a formula, an atom or a steep slope.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sampling.errors import InvalidRequest
from sampling.estimation.job import Problem
from sampling.estimation.sources.source import Batch, Source
from sampling.methods.sampler import Report
from sampling.numerics.arrays import CHUNK, Array
from sampling.uniforms.designs import Scheme, Stream, generator_for, stream
from sampling.uniforms.pcg import SMALLEST, open_uniforms

# Rows, and their log weights if they have any.
Draws = tuple[Array, Array | None]
REPLICATES = 32
# No run stops before this many draws.
_FIRST_LOOK = 1024
# Branches of the seed: for each replicate's design, and for the blur of its strata.
_DESIGN, _BLUR = 2, 3


class FromUniforms(Source):
    dimension: int  # uniforms in a draw

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.take_design(problem.job.uniforms)

    def take_design(self, scheme: Scheme, replicates: int = REPLICATES) -> None:
        self.scheme, self.is_paired = scheme, scheme == "antithetic"
        self.replicates = 0 if scheme in ("random", "antithetic") else replicates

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
        self.replicates = min(self.replicates, budget)
        return self._in_replicates(budget) if self.replicates else self._in_sequence(budget - budget % unit)

    def review(self, report: Report) -> None:
        report.diagnostics["exact"] = not self.is_weighted and self.scheme == "random"
        if self.replicates:
            report.diagnostics["replicates"] = self.replicates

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
        """All the replicates grow together, doubling at each stage."""
        job, count = self.problem.job, self.replicates
        shares = [budget // count + (index < budget % count) for index in range(count)]
        generators = [generator_for(job.seed, _DESIGN, index) for index in range(count)]
        blur = generator_for(job.seed, _BLUR)
        # A Sobol sequence can be extended. A Latin hypercube cannot, so each stage adds a fresh one.
        is_endless = self.scheme == "sobol"
        designs: dict[int, Stream] = {}
        done, reach = 0, _FIRST_LOOK // REPLICATES if job.stops_early or is_endless else budget
        while done < shares[0]:
            stages = [min(share, reach) - done for share in shares if share > done]
            for index, stage in enumerate(stages):
                if index not in designs or not is_endless:
                    total = shares[index] if is_endless else stage
                    designs[index] = stream(self.scheme, generators[index], self.dimension, total)
                strata = stage if not is_endless else done + stage if job.stops_early else shares[index]
                for start in range(0, stage, self._chunk_rows):
                    u = blurred(designs[index](min(self._chunk_rows, stage - start)), strata, blur)
                    is_last = index == len(stages) - 1 and start + len(u) == stage
                    yield Batch(*self.draw(u), index, ends_stage=is_last)
            done, reach = reach, 2 * reach


def blurred(u: Array, strata: int, generator: np.random.Generator) -> Array:
    """Each uniform moved by up to half a stratum either way, and reflected at 0 and 1."""
    moves = open_uniforms(generator, u.size).reshape(u.shape) - 0.5
    moved = np.abs(u + moves / strata)
    return np.clip(np.minimum(moved, 2 - moved), SMALLEST, 1 - SMALLEST)
