"""Draw from a source until the budget is spent or the tolerance is met."""

import math
from collections.abc import Iterator

from sampling.deadline import check_deadline
from sampling.errors import InvalidRequest, OutOfRange, ProposalMissesTarget
from sampling.estimation.checks import check_tolerance, review
from sampling.estimation.functions import Functions
from sampling.estimation.job import Estimate, Job, Outcome
from sampling.estimation.sources import Source
from sampling.estimation.tally import REPLICATES, Tally
from sampling.methods.sampler import Report
from sampling.numerics.arrays import CHUNK
from sampling.uniforms.designs import generator_for

# No run stops before this many draws.
_FIRST_LOOK = 1024


def run(source: Source, functions: Functions, job: Job, report: Report) -> Outcome:
    budget = job.budget - source.spent
    budget -= budget % 2 * (job.uniforms == "antithetic")
    if budget < (fewest := 4 if job.uniforms == "antithetic" else 2):
        raise InvalidRequest(f"An error bar needs `n` of at least {fewest}.", "n")
    at_probe = source.probe and functions.at_probe(source.probe)
    tally = Tally(functions, job, source)
    size = max(CHUNK // max(source.dimension, len(functions)) // 2 * 2, 1024)
    history: list[tuple[int, list[Estimate]]] = []
    stages = _in_sequence if job.uniforms in ("random", "antithetic") else _in_replicates
    for _ in stages(source, tally, budget, size):
        if job.keeps_history and (not history or tally.count > 1.15 * (history[-1][0] - source.spent)):
            history.append((source.spent + tally.count, tally.estimates()))
        is_narrow_enough = job.stops_early and all(map(job.is_met_by, tally.estimates()))
        if is_narrow_enough and all(map(tally.has_evidence, range(len(functions)))):
            break
    if source.self_normalised and not tally.live:
        message = "No draw fell where the target has mass. Move the proposal nearer, or raise `n`."
        raise ProposalMissesTarget(message, "method")
    report.diagnostics["exact"] = not source.is_weighted and job.uniforms == "random"
    if job.uniforms in ("sobol", "latin_hypercube"):
        report.diagnostics["replicates"] = min(REPLICATES, budget)
    if source.spent:
        report.diagnostics["adaptation_evaluations"] = source.spent
    report.caveats += functions.target.caveats + source.caveats
    estimates = review(tally, source, at_probe, report)
    for index, estimate in enumerate(estimates):
        vanished = tally.is_weighted and not source.self_normalised and not estimate.value and tally.terms.mean[index]
        if not math.isfinite(estimate.value) or (vanished and not report.caveats):
            raise OutOfRange(f"The estimate of {functions.name(index)} lies beyond float64. Rescale the formula.")
    check_tolerance(job, functions, estimates, report)
    used = source.spent + tally.count
    return Outcome(source.name, used, estimates, [entry for entry in history if entry[0] < used] + [(used, estimates)])


def _in_sequence(source: Source, tally: Tally, budget: int, size: int) -> Iterator[None]:
    """Chunks that grow, so that an early stop overshoots by little. Yields wherever the run may stop."""
    draw = source.open(tally.job.uniforms, generator_for(tally.job.seed), budget)
    while left := budget - tally.count:
        check_deadline()
        tally.add(*draw(min(left, size, max(_FIRST_LOOK, tally.count // 8 * 2))))
        yield


def _in_replicates(source: Source, tally: Tally, budget: int, size: int) -> Iterator[None]:
    """Independent copies of a design, doubled stage by stage if the run may stop early."""
    job = tally.job
    shares = [budget // REPLICATES + (index < budget % REPLICATES) for index in range(min(REPLICATES, budget))]
    generators = [generator_for(job.seed, 2, index) for index in range(len(shares))]
    # A Sobol sequence can be extended. A Latin hypercube cannot, so each stage adds a fresh one.
    is_endless = job.uniforms == "sobol"
    draws = [source.open(job.uniforms, *pair) for pair in zip(generators, shares, strict=True)] if is_endless else []
    done, reach = 0, _FIRST_LOOK // REPLICATES if job.stops_early or is_endless else budget
    while done < shares[0]:
        for index, share in enumerate(shares):
            stage = min(share, reach) - done
            draw = draws[index] if is_endless else source.open(job.uniforms, generators[index], stage)
            for start in range(0, stage, size):
                check_deadline()
                tally.add(*draw(min(size, stage - start)), index)
        done, reach = reach, 2 * reach
        yield
