"""Short looks ahead of a run, for rare events that it would miss."""

import contextlib
import math

import numpy as np

from sampling.errors import InvalidRequest, OutOfRange
from sampling.estimation.adaptive.cross_entropy import CrossEntropy
from sampling.estimation.adaptive.departures import departures_of, turns_in
from sampling.estimation.adaptive.events import regions_of
from sampling.estimation.functions import Functions
from sampling.estimation.job import Job
from sampling.estimation.markov import by_chains
from sampling.estimation.sources import Source, Weighted
from sampling.methods.sampler import Report
from sampling.numerics.arrays import Array
from sampling.targets.target import scope_of
from sampling.targets.univariate import Univariate
from sampling.uniforms.designs import generator_for

_FEW_HITS = 10
_BUDGET = 20_000


def _scouted(functions: Functions) -> tuple[Array, Array] | None:
    """Rows from a short adaptive run, and the share of the target that each stands for."""
    with contextlib.suppress(InvalidRequest, OutOfRange):  # the scout may go where the run never will
        rows, logs = CrossEntropy(functions, _BUDGET, 0).sample(_BUDGET // 5)
        return rows[logs > -np.inf], np.exp(logs[logs > -np.inf]) / len(logs)
    return None


def extend_probe(source: Weighted, functions: Functions) -> None:
    """In several variables a fixed probe all but misses a rare event, and so cannot tell if the proposal does."""
    target, probe = functions.target, source.probe
    if probe is None or not target.dimension or isinstance(target, Univariate):
        return
    is_rare = (functions.at_probe(probe) != 0) @ probe.masses < 1e-3
    is_event = [bool(regions_of(tree)) for tree in functions.trees]
    if (is_rare & is_event).any() and (found := _scouted(functions)):
        source.also_probe(*found)


def pilot_if_rare(source: Source, functions: Functions, job: Job) -> int:
    """The draws spent learning that an event which matters is rare, or 0. They are the direct run's own first draws."""
    departures, varies = departures_of(functions), functions.ranges[:, 0] < functions.ranges[:, 1]
    events = [(at, event) for at, departure in enumerate(departures) if varies[at] for event in departure.events]
    if not events:
        return 0
    size = min(max(job.budget // 10_000, 1), 10 if job.stops_early else 100) * 1000
    # Under 1 in 170, an event is rare too if the whole run would meet it too seldom for an error of 4%.
    fewest = max(_FEW_HITS, size * min(0.006, 600 / job.budget))
    draw = source.open("random", generator_for(job.seed), size)
    for start in range(0, size, 1000):
        rows = draw(1000)[0]
        values, scope = functions(rows), scope_of(functions.target, rows)
        if not start:  # a common event may hold a rare one that outweighs it
            sized = sorted({at for at, _ in events if not functions.is_indicator[at]})
            events += [(at, event) for at in sized for event in turns_in(functions, at, scope)]
            hits = np.zeros(len(events))
        hits += [event.holds(scope, len(rows)).sum() for _, event in events]
        if hits.min() >= fewest:
            return 0
    rare = [pair for pair, count in zip(events, hits, strict=True) if count < fewest]
    if any(event.regions and not departures[at].has_body for at, event in rare):
        return size
    # A rare part of a function matters only if the run would hardly meet it, and it could move the mean.
    if found := _scouted(functions):
        rows, masses = found
        scope, sizes = scope_of(functions.target, rows), np.nan_to_num(functions.unchecked(rows))
        for at, event in rare:
            inside = event.holds(scope, len(rows))
            part = abs(masses[inside] @ (sizes[at, inside] - departures[at].usual))
            error = values[at].std() / math.sqrt(job.budget)
            if masses[inside].sum() * job.budget < 3 * _FEW_HITS and part > error / 3:
                return size
    return 0


def pilot_by_chains(functions: Functions, job: Job) -> tuple[int, bool]:
    """The states spent on a short run of chains, and whether it all but missed some event."""
    varies = functions.ranges[:, 0] < functions.ranges[:, 1]
    events = [at for at, tree in enumerate(functions.trees) if varies[at] and regions_of(tree)]
    if not events or job.budget < _BUDGET:
        return 0, False
    outcome = by_chains(functions, Job(_BUDGET // 5, job.seed), Report(), 8, 150)
    # Chains cope better than a fitted proposal with an awkward target, so keep them if they can expect enough hits.
    least = [10 * _FEW_HITS / job.budget * is_indicator for is_indicator in functions.is_indicator]
    return outcome.evaluations, any(abs(outcome.estimates[at].value) <= least[at] for at in events)
