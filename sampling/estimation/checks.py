"""When not to trust an estimate. A bad proposal gives a stable, wrong answer, so the draws alone are not asked."""

import math

import numpy as np

from sampling.diagnostics.tails import lacks_variance, pareto_k, reliable_below
from sampling.estimation.functions import Functions, Integrand
from sampling.estimation.job import Estimate, Job
from sampling.estimation.sources import Source
from sampling.estimation.tally import Tally
from sampling.methods.sampler import Report
from sampling.numerics.arrays import Array
from sampling.targets.univariate import Univariate

_BETTER_PROPOSAL = "Use a wider proposal, or the method adaptive_importance or auto."
_SEEK_EVENT = "Raise `n`; or write the event as a comparison, such as `load > 9`, for adaptive_importance to follow."


def review(tally: Tally, source: Source, at_probe: Array | None, report: Report) -> list[Estimate]:
    """The final estimates, with diagnostics and warnings added to `report`."""
    estimates, functions = tally.estimates(), tally.functions
    is_by_weight = tally.is_weighted and source.name != "direct"
    shape, weight_problem = _weights(tally, source, at_probe, report) if is_by_weight else (math.nan, None)
    cure = "Raise `n`." if source.name == "adaptive_importance" else _BETTER_PROPOSAL
    if weight_problem:
        report.warn("unreliable_weights", f"Do not trust these estimates: {weight_problem}. {cure}")
    for index, estimate in enumerate(estimates):
        name = functions.name(index)
        has_vanished = tally.is_weighted and not is_by_weight and estimate.interval == (0, 0)
        if tally.is_flat(index) or has_vanished:
            estimates[index] = never_seen(functions, index, estimate.value, _unseen_share(tally, source), report)
            continue
        is_a_count = functions.is_indicator[index] and not tally.is_weighted  # its interval holds for any hits
        if tally.hits[index] < 10 and tally.count > 100 and not is_a_count:
            report.warn("no_hits", few_hits_message(name, tally.hits[index]))
            if np.isfinite(ends := functions.ranges[index]).all() and not isinstance(functions.target, Integrand):
                share = min(_unseen_share(tally, source) * (tally.hits[index] + 1), 1.0)
                low, high = (estimate.value + (ends - estimate.value) * share).tolist()
                estimates[index] = estimate._replace(
                    interval=(min(low, estimate.interval[0]), max(high, estimate.interval[1]))
                )
            continue
        values = None if at_probe is None else at_probe[index]
        # A fitted proposal's weights are bounded, so their tail matters only if a single one looms large.
        is_bounded = bool(np.isfinite(functions.ranges[index]).all())
        small_part = 0.35 if is_bounded and source.name == "adaptive_importance" else 0.1
        tail, spread = tally.tails[index].ascending(tally.count), tally.root_sum_of_squares(index)
        rests_on_few = tally.count >= 1000 and np.square(tail[-5:] / spread).sum() > 0.97
        heavy = (rests_on_few or lacks_variance(tail, spread, small_part)) and not source.has_bounded_terms
        heavy = heavy or (values is not None and _grows_in_tails(tally, source, index, values))
        missed = 0.0 if values is None else _missed_part(tally, source, values, estimate.value)
        unseen = missed > max(2 * tally.plain_errors[index], abs(estimate.value) / tally.count)
        blames_weights = (
            is_by_weight and (is_bounded or not shape < 0.3) and not isinstance(functions.target, Integrand)
        )
        if (unseen and (is_by_weight or (tally.is_weighted and not heavy))) or (heavy and blames_weights):
            cause = f"regions that the proposal all but never visits could move it by {missed:.2g} or more"
            cause = cause if unseen else "a few weights dominate it"
            if not weight_problem:
                report.warn("unreliable_weights", f"Do not trust the estimate of {name}: {cause}. {cure}")
        elif heavy:
            report.warn("heavy_tails", heavy_tails_message(name))
        elif unseen:
            report.warn(
                "heavy_tails",
                f"Values of {name} too rare to have been drawn could move its estimate by {missed:.2g} or more, "
                "past its error bar. Use the method adaptive_importance.",
            )
    return estimates


def few_hits_message(name: str, hits: int) -> str:
    return f"{name} varied at only {hits} draws, too few for an error bar. {_SEEK_EVENT}"


def heavy_tails_message(name: str) -> str:
    return (
        f"{name} has so heavy a tail that its error bar cannot be trusted; its variance or mean may not even exist. "
        "Raise `n`, estimate a probability or a bounded function instead, or narrow the support."
    )


def check_tolerance(job: Job, functions: Functions, estimates: list[Estimate], report: Report) -> None:
    for index, estimate in enumerate(estimates):
        if job.stops_early and not job.is_met_by(estimate):
            report.warn(
                "tolerance_not_met",
                f"The budget `n` ran out while the interval of {functions.name(index)} still had a half-width of "
                f"{(estimate.interval[1] - estimate.interval[0]) / 2:.3g}. Raise `n`, or loosen `tolerance`.",
            )


def never_seen(functions: Functions, index: int, value: float, share: float, report: Report) -> Estimate:
    """For a function that never varied: it could still be anything within its bounds on `share` of the mass."""
    low, high = functions.ranges[index].tolist()
    if isinstance(functions.target, Integrand):
        low, high = min(low, 0.0), max(high, 0.0)
    if low == high or not share:
        return Estimate(value, 0.0, (value, value), 0.0)
    known = "only its interval means anything" if math.isfinite(high - low) else "its error is unknown"
    report.warn("no_hits", f"{functions.name(index)} was {value:.12g} at every draw, so {known}. {_SEEK_EVENT}")
    ends = [value + (end - value) * share if end != value else value for end in (low, high)]
    return Estimate(value, 0.0, (ends[0], ends[1]), 0.0)


def _unseen_share(tally: Tally, source: Source) -> float:
    """The most mass that a region can hold and still have been missed, at the confidence asked."""
    target, count = tally.functions.target, tally.count / (2 if tally.job.uniforms == "antithetic" else 1)
    share = -math.expm1(math.log((1 - tally.job.confidence) / 2) / count)
    if isinstance(target, Integrand):
        return float(np.exp(target.outline.log_mass)) if target.outline else math.inf
    if not tally.is_weighted:
        return share
    if source.probe is None or source.probe_weights is None:
        return 1.0
    # A missed region has weights below some level, and so little mass; or lies among the weights above it.
    order = np.argsort(source.probe_weights)
    above = np.cumsum(source.probe.masses[order][::-1])[::-1] - source.probe.masses[order]
    return float(min((share * np.exp(source.probe_weights[order]) + above).min(), 1.0))


def _weights(tally: Tally, source: Source, at_probe: Array | None, report: Report) -> tuple[float, str | None]:
    """Report on the weights. Returns their Pareto k, and what is wrong with them as a whole."""
    count, target = tally.count, tally.functions.target
    mean, sd, top = (float(values[-1]) for values in (tally.terms.mean, tally.terms.sd, tally.terms.greatest))
    ess = count / (1 + (sd / mean) ** 2 * (count - 1) / count) if mean else 0.0
    shape, log_mean = pareto_k(tally.weights.ascending(count)), tally.log_unit + float(np.log(mean))
    report.diagnostics.update(
        ess=ess,
        pareto_k=shape,
        max_weight=top / (mean * count) if mean else math.nan,
        log_normalizer=log_mean + (target.log_normalizer or 0.0),
        self_normalized=tally.self_normalised,
    )
    # Weights matter only where a function is not zero. Those of a good proposal for a rare event look dreadful.
    everywhere = source.probe and at_probe is not None and ((at_probe != 0) @ source.probe.masses).max() > 0.9
    if not (tally.self_normalised or everywhere or isinstance(target, Integrand)) or not mean:
        return shape, None
    if shape > reliable_below(count) and top > 0.1 * sd * math.sqrt(count):
        return shape, f"a few weights dominate (Pareto k is {shape:.2f})"
    if ess < min(30, count / 4):
        return shape, f"the {count} draws are worth only {ess:.1f} independent ones"
    is_off = target.log_normalizer is not None and abs(np.exp(-log_mean) - 1) > 6 * sd / mean / math.sqrt(count) + 1e-6
    if is_off and (not source.probe or source.probe.masses[source.probe_weights == np.inf].sum() < 1e-7):
        return shape, f"the mean weight is {np.exp(log_mean):.4g}, not 1, so part of the target is never visited"
    return shape, None


def _missed_part(tally: Tally, source: Source, values: Array, estimate: float) -> float:
    """How much of the answer lies where the run expected no draw at all."""
    assert source.probe is not None
    unseen = np.zeros(len(values), bool)
    if source.probe_weights is not None:
        unseen |= source.probe_weights > math.log(tally.count)
    if source.probe_depths is not None:
        unseen |= source.probe_depths < 0.02 / tally.count
    if isinstance(tally.functions.target, Integrand) and unseen.any():
        return float(abs(source.probe.masses[unseen] @ values[unseen]) * np.exp(source.probe.log_mass))
    centre = 0.0 if tally.is_weighted and not tally.self_normalised else estimate
    return float(source.probe.masses[unseen] @ np.abs(values[unseen] - centre))


def _grows_in_tails(tally: Tally, source: Source, index: int, values: Array) -> bool:
    """Whether the far tails of a lone variable add as much to the variance as the near ones, by quadrature."""
    target = tally.functions.target
    if source.probe is None or not isinstance(target, Univariate):
        return False
    if not tally.is_weighted and np.isfinite(tally.functions.ranges[index]).all():
        return False
    masses = source.probe.masses
    depths = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1])
    logs = np.log(masses) + 2 * np.log(np.abs(values)) + (0.0 if source.probe_weights is None else source.probe_weights)
    logs = np.where(logs < np.inf, logs, -np.inf)
    near, far = (
        np.logaddexp.reduce(logs[(depths > low) & (depths <= 1e3 * low)], initial=-np.inf) for low in (1e-8, 1e-13)
    )
    return bool(near > np.logaddexp.reduce(logs) - 30 and far > near - 0.25)
