"""The source of draws that each method stands for."""

import math

import numpy as np

from sampling.errors import InvalidRequest, UnsupportedMethod
from sampling.estimation.adaptive.cross_entropy import CrossEntropy
from sampling.estimation.adaptive.events import regions_of
from sampling.estimation.adaptive.scouting import extend_probe, pilot_by_chains, pilot_if_rare
from sampling.estimation.edges import beyond_floats, grows_at_a_face
from sampling.estimation.functions import Functions, Integrand
from sampling.estimation.job import Job, Outcome
from sampling.estimation.markov import by_chains
from sampling.estimation.run import run
from sampling.estimation.sources import Accepted, Direct, Enveloped, Source, Weighted
from sampling.formula.rewriting.logarithm import log_forms
from sampling.formula.tree import ZERO, apply
from sampling.methods.automatic import automatic
from sampling.methods.rejection import Accepting
from sampling.methods.sampler import Report
from sampling.targets.combined.truncated import truncated
from sampling.targets.families import continuous
from sampling.targets.multivariate.joint import Joint
from sampling.targets.multivariate.multivariate_formula import MultivariateFormula
from sampling.targets.target import Target
from sampling.targets.univariate import Univariate
from sampling.uniforms.designs import generator_for

# With a smaller budget, adapting would leave too little for the estimate.
_LEAST_TO_ADAPT = 5000


def estimate(functions: Functions, job: Job, report: Report, method: str = "auto") -> Outcome:
    """By a method that needs no settings: auto, direct or adaptive_importance."""
    target = functions.target
    if isinstance(target, Integrand):
        return _integral(target, job, report, method)
    if method == "adaptive_importance":
        return run(_adaptive(functions, job), functions, job, report)
    source: Source
    if target.dimension:
        source = Direct(functions, job.budget)
    elif isinstance(sampler := automatic(target), Accepting):
        source = Accepted(sampler)
    elif method == "direct":
        message = "This target has no exact sampler. These methods fit: auto, mcmc, adaptive_importance, importance."
        raise UnsupportedMethod(message, "method", "type")
    elif job.uniforms == "random":
        pilot, is_rare = pilot_by_chains(functions, job)
        rest = job._replace(budget=job.budget - pilot)
        outcome = run(_adaptive(functions, rest), functions, rest, report) if is_rare else None
        return (outcome or by_chains(functions, rest, report, None, None)).after(pilot)
    else:
        source = _adaptive(functions, job)
    may_adapt = not source.is_weighted and job.budget >= _LEAST_TO_ADAPT
    if method == "auto" and isinstance(source, Accepted) and job.uniforms != "random":
        source = _adaptive(functions, job)
    elif method == "auto" and may_adapt and (pilot := pilot_if_rare(source, functions, job)):
        source = _adaptive(functions, job._replace(budget=job.budget - pilot))
        source.spent += pilot
    return run(source, functions, job, report)


def estimate_by_importance(
    functions: Functions, job: Job, report: Report, proposal: Target, self_normalised: bool | None
) -> Outcome:
    target = functions.target
    is_integral, path = isinstance(target, Integrand), ("method", "self_normalized")
    if self_normalised and is_integral:
        raise InvalidRequest("An integral is not a ratio, so it cannot be self-normalised. Leave this out.", *path)
    is_needed = target.log_normalizer is None and not is_integral
    if self_normalised is False and is_needed:
        raise InvalidRequest("This target's normaliser is unknown, so the weights must be self-normalised.", *path)
    _check_mass(target, report)
    source = Weighted(functions, proposal, bool(self_normalised) or is_needed)
    extend_probe(source, functions)
    return run(source, functions, job, report)


def estimate_by_chains(
    functions: Functions, job: Job, report: Report, chains: int | None, warmup: int | None
) -> Outcome:
    if isinstance(functions.target, Integrand):
        message = "Chains cannot find an integral. These methods fit: auto, direct, importance, adaptive_importance."
        raise UnsupportedMethod(message, "method", "type")
    if not functions.target.is_continuous:
        message = "mcmc needs a continuous target. These methods fit: auto, direct, importance, adaptive_importance."
        raise UnsupportedMethod(message, "method", "type")
    return by_chains(functions, job, report, chains, warmup)


def _check_mass(target: Target, report: Report) -> None:
    if not isinstance(target, Integrand):
        if isinstance(target, MultivariateFormula):
            target.require_mass(target.outline)
    elif (target.outline and target.reaches_edge(target.outline)) or grows_at_a_face(target):
        report.caveats.append(beyond_floats("The formula's integral"))


def _adaptive(functions: Functions, job: Job) -> Source:
    target = functions.target
    if not isinstance(target, MultivariateFormula) or not target.outline:
        return CrossEntropy(functions, job.budget, job.seed)
    target.require_mass(target.outline)
    # Raise the envelope where each event lies, until that event holds as much of it as the target does.
    boost = ZERO
    for tree in filter(regions_of, functions.trees):
        size = log_forms(tree).log
        part = target.bounded(target.density.log + size, 0.5, 1e7)
        if not part.tightness > 1e-3 and part.log_mass > -math.inf:
            return CrossEntropy(functions, job.budget, job.seed)
        if part.log_mass > -math.inf:
            boost = apply("log_add", boost, size + (target.outline.log_mass - part.log_mass))
    envelope = target.outline if boost is ZERO else target.bounded(target.density.log + boost, 0.6, 2e7)
    return Enveloped(functions, envelope)


def _spread_over(low: float, high: float) -> Univariate:
    if math.isfinite(high - low):
        return continuous.uniform(low, high)
    end = low if math.isfinite(low) else high if math.isfinite(high) else 0.0
    return truncated(continuous.cauchy(end, max(abs(end), 1.0)), low, high)


def _integral(integrand: Integrand, job: Job, report: Report, method: str) -> Outcome:
    _check_mass(integrand, report)
    lows, highs = integrand.box
    outline, functions = integrand.outline, integrand.signs
    plain = Weighted(functions, Joint(integrand.names, list(map(_spread_over, lows, highs))), False, "direct")
    is_zero = outline is not None and outline.log_mass == -math.inf
    # A design of uniforms gains most on a smooth integrand as it stands.
    prefers_plain = method == "auto" and (job.uniforms != "random" or not outline)
    if method == "direct" or is_zero or (prefers_plain and (job.budget < _LEAST_TO_ADAPT or _is_even(plain, job))):
        return run(plain, functions, job, report)
    source = Enveloped(functions, outline) if outline else CrossEntropy(functions, job.budget, job.seed)
    return run(source, functions, job, report)


def _is_even(source: Source, job: Job) -> bool:
    """Whether the direct run's first draws, and the probe, show no peak."""
    if source.probe and source.probe_weights is not None:
        return bool(source.probe.masses @ np.exp(np.minimum(source.probe_weights, 700)) < 20)
    logs = source.open("random", generator_for(job.seed), 1000)(1000)[1]
    assert logs is not None
    weights = np.exp(logs - logs.max())
    return bool(weights.sum() ** 2 > 50 * np.square(weights).sum())
