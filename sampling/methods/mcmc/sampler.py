"""MCMC as a way to sample, with the checks that say whether it converged."""

import math
from collections.abc import Iterator

import numpy as np

from sampling.deadline import check_deadline
from sampling.diagnostics.chains import convergence
from sampling.errors import LimitExceeded, quoted
from sampling.methods.mcmc.chains import Chains
from sampling.methods.mcmc.space import Space
from sampling.methods.mcmc.tuning import warm_up
from sampling.methods.mcmc.unvisited import unvisited
from sampling.methods.sampler import Plan, Report, Sampler
from sampling.numerics.arrays import Array
from sampling.targets.target import Target
from sampling.uniforms.designs import generator_for

WARMUP = 300
# Chains shorter than this cannot show that they agree, so they run on and are thinned.
_SHORTEST = 400
_MOST_VALUES_IN_A_STEP = 25_000
# In operations on one chain. Chains that nearly agree run longer, up to about this much.
_PATIENCE = 2e9
_DIVERGENT_SHARE = 1e-3


def chain_count(asked: int | None, draws: int, size: int, each: int, fewest: int) -> int:
    """As many chains as keep about `each` draws apiece: arrays make more chains nearly free."""
    most = _MOST_VALUES_IN_A_STEP // size
    if asked and asked > most:
        raise LimitExceeded(f"This many variables allow at most {most} chains. Lower `chains`.", "method", "chains")
    return asked or min(max(2 ** int(math.log2(max(draws / each, 1))), fewest), 512, most)


class Markov(Sampler):
    name = "mcmc"
    is_exact = False

    def __init__(
        self, target: Target, chains: int | None = None, warmup: int | None = None, space: Space | None = None
    ) -> None:
        super().__init__(target)
        self.space = space or Space(target)
        self._chains, self._warmup = chains, WARMUP if warmup is None else warmup

    def _chunks(self, plan: Plan, report: Report) -> Iterator[Array]:
        count = chain_count(self._chains, plan.count, self.space.size, 500, 32)
        chains = Chains(self.space, count, generator_for(plan.seed))
        warm_up(chains, self._warmup)
        kept = math.ceil(plan.count / count)
        stride = math.ceil(_SHORTEST / kept)
        for thinning in (1, 2, 4, 8, 16):
            before, chains.divergences, findings = chains.evaluations, 0, Report()
            draws = chains.run(kept * stride, thinning)
            diagnose(chains, draws, thinning, findings)
            next_cost = (3 * chains.evaluations - 2 * before) * (chains.cost + 300) * (count + 32)
            improvable = findings.diagnostics["r_hat"] > 1.007 or findings.diagnostics["ess"] < draws[..., 0].size / 12
            diverges = chains.divergences > _DIVERGENT_SHARE * draws[..., 0].size * thinning
            if not (improvable or diverges) or not findings.diagnostics["r_hat"] < 1.25 or next_cost > _PATIENCE:
                break
            chains.step *= 0.6 if diverges else 1.0
        if stride > 1:  # the draws returned can be worth no more than their number
            for entry in (findings.diagnostics, *findings.diagnostics["by_variable"].values()):
                entry.update({key: 1 / (1 / value + 1 / plan.count) for key, value in entry.items() if "ess" in key})
        report.diagnostics.update(findings.diagnostics, warmup=self._warmup, thinning=thinning * stride)
        report.caveats += findings.caveats
        rows, size = draws[stride - 1 :: stride].reshape(-1, self.space.size)[: plan.count], self.target.chunk_rows
        for start in range(0, plan.count, size):
            yield np.ascontiguousarray(rows[start : start + size])


def diagnose(chains: Chains, draws: Array, thinning: int, report: Report) -> None:
    names, results = chains.space.target.names, []
    for index in range(len(names)):
        check_deadline()
        results.append(convergence(np.ascontiguousarray(np.nan_to_num(draws[:, :, index].T))))
    r_hats = np.nan_to_num([result.r_hat for result in results], nan=np.inf, posinf=np.inf)
    bulk, tail = min(result.ess_bulk for result in results), min(result.ess_tail for result in results)
    report.diagnostics.update(
        r_hat=float(r_hats.max()),
        ess=bulk,
        ess_tail=tail,
        by_variable={
            name: {"r_hat": result.r_hat, "ess": result.ess_bulk, "ess_tail": result.ess_tail}
            for name, result in zip(names, results, strict=True)
        },
        divergences=chains.divergences,
        chains=chains.count,
        kernel=" and ".join(["hamiltonian"] * chains.has_gradient + ["random_walk"] * chains.space.has_jumps),
        density_evaluations=chains.evaluations * chains.count,
    )
    problems = []
    if r_hats.max() > 1.01:
        problems.append(f"the chains disagree (R-hat of {quoted(names[r_hats.argmax()])} is {r_hats.max():.4g})")
    if stuck := int(((np.diff(draws, axis=0) != 0).any(axis=2).mean(axis=0) < 0.05).sum()):
        problems.append(f"{stuck} of them hardly moved")
    if not min(bulk, tail) >= 200:
        problems.append(f"the draws are worth only about {min(bulk, tail):.0f} independent ones")
    if chains.divergences > _DIVERGENT_SHARE * draws[..., 0].size * thinning:
        problems.append(f"{chains.divergences} trajectories diverged, so a narrow region may be under-visited")
    if missed := unvisited(chains.space, draws, max(1e-3, 10 / bulk)):
        problems.append(f"the chains all but missed {missed}")
    if problems:
        report.warn(
            "not_converged",
            f"Do not rely on this result: {'; '.join(problems)}. Raise `n` or `warmup`, rescale or re-parameterise "
            "the variables, or use the method smc, which weighs separate modes.",
        )
