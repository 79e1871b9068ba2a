"""Expectations from MCMC, with standard errors that allow for autocorrelation."""

import math

import numpy as np
from scipy import special

from sampling.diagnostics.chains import convergence, ess_of_mean
from sampling.diagnostics.tails import Largest, lacks_variance, tail_length
from sampling.errors import InvalidRequest, UnsupportedMethod
from sampling.estimation.checks import check_tolerance, few_hits_message, heavy_tails_message, never_seen
from sampling.estimation.functions import Functions
from sampling.estimation.job import Estimate, Job, Outcome
from sampling.estimation.tally import wilson
from sampling.methods.mcmc.chains import Chains
from sampling.methods.mcmc.sampler import WARMUP, chain_count, diagnose
from sampling.methods.mcmc.space import Space
from sampling.methods.mcmc.tuning import warm_up
from sampling.methods.sampler import Report
from sampling.numerics.arrays import Array
from sampling.uniforms.designs import generator_for

# R-hat needs the draws themselves, so a longer run is thinned to hold no more values than this.
_MOST_HELD = 2_000_000


def by_chains(functions: Functions, job: Job, report: Report, count: int | None, warmup: int | None) -> Outcome:
    """The budget counts every state of every chain, those of the warm-up too."""
    if job.uniforms != "random":
        raise UnsupportedMethod("Chains cannot use a design of `uniforms`. Leave it out.", "uniforms")
    space = Space(functions.target)
    count = chain_count(count, min(job.budget, 100_000) if job.stops_early else job.budget, space.size, 1200, 4)
    warmup = min(WARMUP, job.budget // count // 2) if warmup is None else warmup
    if (length := job.budget // count - warmup) < 8:
        needed = count * max(warmup + 8, 16)
        raise InvalidRequest(f"{count} chains and their warm-up need `n` of at least {needed}.", "n")
    if space.probe:
        functions.at_probe(space.probe)
    chains = Chains(space, count, generator_for(job.seed))
    warm_up(chains, warmup)
    room = max(_MOST_HELD // (count * (space.size + len(functions))), 400)
    draws, thinning, done, history = np.empty((0, count, space.size)), 1, 0, []
    while (left := (length - done) // thinning) > 0:
        if len(draws) >= room:
            draws, thinning = draws[1::2], 2 * thinning
            continue
        block = min(left, max(len(draws) // 2, 300) if job.stops_early else room // 2 * 2)
        draws, done = np.concatenate([draws, chains.run(block, thinning)]), done + block * thinning
        values = functions(draws.reshape(-1, space.size)).reshape(len(functions), -1, count)
        estimates = _estimates(functions, values, job)
        if job.stops_early and all(job.is_met_by(item) and item.standard_error > 0 for item in estimates):
            break
    for end in np.unique(np.geomspace(8, len(draws), 12).astype(int))[:-1] if job.keeps_history else []:
        history.append((count * (warmup + int(end) * thinning), _estimates(functions, values[:, :end], job)))
    diagnose(chains, draws, thinning, report)
    _review(functions, values, estimates, job, report)
    report.diagnostics.update(exact=False, warmup=warmup, thinning=thinning)
    used = count * (warmup + done)
    return Outcome("mcmc", used, estimates, [*history, (used, estimates)])


def _estimates(functions: Functions, values: Array, job: Job) -> list[Estimate]:
    results = []
    for index, series in enumerate(values):
        unit, level = np.abs(series).max() or 1.0, (1 + job.confidence) / 2
        value, ess = float((series / unit).mean() * unit), ess_of_mean(series.T)
        error = float((series / unit).std(ddof=1) * unit) / math.sqrt(ess)
        reach = float(special.stdtrit(max(ess / 4, 2), level))
        interval = (
            wilson(value, ess, reach)
            if functions.is_indicator[index]
            else (value - reach * error, value + reach * error)
        )
        results.append(Estimate(value, error, interval, error * error * series.size))
    return results


def _review(functions: Functions, values: Array, estimates: list[Estimate], job: Job, report: Report) -> None:
    for index, series in enumerate(values):
        if series.min() == series.max():
            share = -math.expm1(math.log((1 - job.confidence) / 2) / report.diagnostics["ess_tail"])
            estimates[index] = never_seen(functions, index, float(series[0, 0]), share, report)
            continue
        if (hits := int(np.count_nonzero(series != np.median(series)))) < 10:
            report.warn("no_hits", few_hits_message(functions.name(index), hits))
            continue
        tail = Largest(tail_length(series.size))
        tail.add(np.abs(series - np.median(series)).ravel())
        if lacks_variance(tail.ascending(series.size), float(series.std()) * math.sqrt(series.size)):
            report.warn("heavy_tails", heavy_tails_message(functions.name(index)))
        elif not report.caveats and convergence(series.T).r_hat > 1.02:
            report.warn("not_converged", f"The chains disagree about {functions.name(index)}. Raise `n` or `warmup`.")
    check_tolerance(job, functions, estimates, report)
