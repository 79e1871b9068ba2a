"""Adaptive importance sampling by the cross-entropy method, in standard normal space.

Each region of each event is approached through rising levels of rarity, with a mixture of its own. The final proposal
keeps a defensive share of the target, and the estimate comes from fresh draws, so a poor fit cannot bias it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sampling.deadline import check_deadline
from sampling.errors import Caveat, InvalidRequest, OutOfRange
from sampling.estimation.adaptive.clusters import Components, effective_count, fitted, left_behind, tempered
from sampling.estimation.adaptive.departures import Event, departures_of
from sampling.estimation.adaptive.events import Region
from sampling.estimation.adaptive.patterns import patterned
from sampling.estimation.adaptive.planes import Survey
from sampling.estimation.adaptive.proposals import Shifted, Spokes, paired, steps_of
from sampling.estimation.adaptive.systems import scope_at, system_of
from sampling.estimation.edges import EDGE_DRAWS, at_the_edge
from sampling.estimation.functions import Functions, Integrand
from sampling.estimation.sources import Draws, Source
from sampling.formula.formula import Formula
from sampling.methods.mcmc.chains import Chains
from sampling.methods.mcmc.space import Space
from sampling.methods.mcmc.tuning import warm_up
from sampling.numerics.arrays import Array, log_total
from sampling.targets.combined.composition import Composition
from sampling.targets.multivariate.elliptical import Elliptical, Factor
from sampling.targets.target import Target, check_range, scope_of
from sampling.targets.univariate import route_of
from sampling.uniforms.designs import generator_for
from sampling.uniforms.pcg import open_uniforms

_ELITE = 0.12
_MOST_COMPONENTS, _MOST_PAIRS = 160, 200
_TRIAL_DRAWS = 2000
# The largest normal scores that the target's own draws reach, and whose tail float64 can hold.
_DRAWN_SCORE, _FURTHEST_SCORE = 8.0, 37.0


@dataclass
class _Goal:
    """One region of one function. With no function, it is the target's own mass."""

    function: int | None
    region: Region
    term: int = 0  # regions of one term are worth about the same where they hold, so their masses can be compared
    components: Components = field(default_factory=list)
    centres: Array | None = None
    scales: Array | None = None
    threshold: float = math.inf
    log_mass: float = 0.0  # of the target at the last threshold, and then of the function's size in the region
    rounds_inside: int = 0
    stalls: int = 0
    is_done: bool = False
    radius: float = 1.0


class CrossEntropy(Source):
    name = "adaptive_importance"
    is_weighted = True

    def __init__(self, functions: Functions, budget: int, seed: int) -> None:
        self._functions, target = functions, functions.target
        self._generator, self._steps = generator_for(seed, 1), steps_of(target)
        self.self_normalised = target.log_normalizer is None and not isinstance(target, Integrand)
        self._place = self._through_transform(target) if target.dimension else self._through_chains(target, budget)
        self._unit = Factor(np.eye(self._size), self._size, "")
        self._base = Elliptical(np.zeros(self._size), self._unit, None if target.dimension else 5.0)
        goals = [] if target.dimension else [_Goal(None, ())]
        departures = departures_of(functions)
        self.shifts = np.array([[departure.usual] for departure in departures])
        for at, departure in enumerate([] if isinstance(target, Integrand) else departures):
            for term, event in enumerate(departure.events):
                whole = self._as_system(at, term, event, budget)
                goals += [whole] if whole else [_Goal(at, part, term) for part in event.regions]
            goals += [_Goal(at, (), -1) for _ in range(departure.has_body)]
        self._goals = goals
        batch = int(min(max(budget * 0.055, 250), 500 * (self._size + 3) * math.sqrt(len(goals)), 20_000))
        while self.spent + batch <= 0.6 * budget and not all(goal.is_done for goal in goals):
            self._round(batch)
        self._proposal = self._mixture(final=True)
        self.dimension = self._proposal.dimension
        for goal in goals:
            if not goal.rounds_inside and goal.stalls < 3 and not self._is_negligible(goal) and self._reached(goal):
                name = functions.name(goal.function or 0)
                message = f"The budget ended before every part of {name} was reached, so it may be too low. Raise `n`."
                self.caveats = (Caveat("unreliable_weights", message),)
        z, rows, logs = self._batch(self._proposal, EDGE_DRAWS)
        is_last = target.dimension > 0 and self._place(1.05 * z)[1] == -np.inf
        self.caveats += at_the_edge(functions, rows, logs, is_last)

    def _through_transform(self, target: Target) -> Callable[[Array], tuple[Array, Array]]:
        route = route_of(target)
        self._size, self._reach = route.dimension, _FURTHEST_SCORE

        def place(z: Array) -> tuple[Array, Array]:
            reachable = np.abs(z).max(axis=1) < self._reach
            try:
                rows = route.from_normal(np.where(reachable[:, None], z, 0.0))
            except (InvalidRequest, OutOfRange):
                if self._reach == _DRAWN_SCORE:
                    raise
                self._reach = _DRAWN_SCORE  # a parameter may leave its range further out than that
                return place(z)
            logs = np.where(reachable, self._base.log_density(z), -np.inf)
            check_range(rows[np.abs(z).max(axis=1) < 6], route.columns)
            return rows, np.where(np.isfinite(rows).all(axis=1), logs, -np.inf)

        return place

    def _through_chains(self, target: Target, budget: int) -> Callable[[Array], tuple[Array, Array]]:
        """A formula has no normal space, so a short run of chains finds coordinates in which it is roughly standard."""
        space = Space(target)
        self._size = space.size
        count = 16 if budget < 50_000 else 32
        chains = Chains(space, count, self._generator)
        points = warm_up(chains, 120, most_leaps=8, evaluations=0.25 * budget / count)
        self.spent = min(chains.evaluations * count, budget // 2)
        centre, offsets = points.mean(axis=1), points - points.mean(axis=1, keepdims=True)
        covariance = offsets @ offsets.T / points.shape[1]
        variances = np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0)
        trust = points.shape[1] / (points.shape[1] + 3 * space.size)
        factor = Factor(trust * covariance + (1 - trust) * np.diag(variances), space.size, "")

        def place(z: Array) -> tuple[Array, Array]:
            points = (centre + factor.apply(z)).T
            return space.rows(points), space.log_density(points) + factor.log_determinant

        return place

    def _as_system(self, function: int, term: int, event: Event, budget: int) -> _Goal | None:
        """One goal for all of an event's regions, if they are the patterns of a system and a trial bears that out."""
        target, system = self._functions.target, system_of(event.formula.root, self._functions)
        if system is None and not event.usual and (gate := event.formula.forms.gate):  # as in loss*(failures >= 3)
            system = system_of(gate, self._functions)
        if system is None or not target.dimension or len(system.parts) > self._size:
            return None
        survey = Survey(system, lambda z: scope_at(target, z, self._place(z)[0]), self._size, self._generator)
        planes = survey.planes(0.4 * budget - self.spent - _TRIAL_DRAWS)
        components = patterned(planes, system.sizes(survey.usual_states, event.usual), self._base) if planes else []
        self.spent += survey.spent + _TRIAL_DRAWS * bool(components)
        if not components:
            return None
        _, rows, logs = self._batch(self._composed(components), _TRIAL_DRAWS)
        sizes = np.abs(np.nan_to_num(self._functions.unchecked(rows)[function] - self.shifts[function]))
        logs = logs + np.log(sizes * event.holds(scope_of(target, rows), len(rows)))
        if not effective_count(np.exp(logs - logs.max())) > _TRIAL_DRAWS / 100:
            return None
        log_mass = log_total(logs) - math.log(len(logs))
        return _Goal(function, event.regions[0], term, components, log_mass=log_mass, rounds_inside=1, is_done=True)

    def _reached(self, goal: _Goal) -> list[_Goal]:
        return [other for other in self._goals if other.function == goal.function and other.rounds_inside]

    def _is_negligible(self, goal: _Goal) -> bool:
        return any(other.term == goal.term and goal.log_mass < other.log_mass - 9 for other in self._reached(goal))

    def _widened(self, variance: float) -> Elliptical:
        return Elliptical(np.zeros(self._size), Factor(np.eye(self._size) * variance, self._size, ""))

    def _mixture(self, final: bool) -> Composition:
        goals = [goal for goal in self._goals if goal.components and (final or not goal.is_done)]
        if final:
            goals = [goal for goal in goals if goal.rounds_inside or not self._reached(goal) or not goal.is_done]
        parts: Components = []
        for goal in goals:
            rivals = [other.log_mass / 2 for other in goals if other.function == goal.function]
            share = math.exp(goal.log_mass / 2 - log_total(np.array(rivals))) if final else 1.0
            parts += [(share * weight, component) for weight, component in goal.components]
        parts = sorted(parts, key=lambda part: -part[0])[:_MOST_COMPONENTS]
        total, radius = sum(share for share, _ in parts), max([goal.radius for goal in goals], default=1.0)
        defence = 0.06 if all(goal.region for goal in self._goals) else 0.25
        parts = [(0.88 * share / total, component) for share, component in parts] + [(defence, self._base)]
        parts += [(0.06, self._widened(radius))] * (radius > 1)
        reaches = [
            np.median(np.linalg.norm(goal.centres, axis=1))
            for goal in goals
            if goal.region and goal.centres is not None
        ]
        if reaches and self._size > 2:
            parts.append((0.2, Spokes(self._widened(1.0), float(np.median(reaches)))))
        if final and self._size > 2:
            pairs = [paired(goal.centres) for goal in goals if goal.region and goal.centres is not None]
            if len(shifts := np.concatenate([np.empty((0, self._size)), *pairs])[:_MOST_PAIRS]):
                parts.append((0.12, Shifted(self._widened(1.0), shifts)))
        return self._composed(parts)

    def _composed(self, parts: Components) -> Composition:
        weights = np.array([share for share, _ in parts])
        return Composition(weights / weights.sum(), [component for _, component in parts], self._base.columns)

    def _weighed(self, proposal: Composition, u: Array) -> tuple[Array, Array, Array]:
        z = proposal.transform(u)
        rows, logs = self._place(z)
        return z, rows, np.fmax(logs - proposal.log_density(z), -np.inf)

    def draw(self, u: Array) -> Draws:
        return self._weighed(self._proposal, u)[1:]

    def sample(self, count: int) -> tuple[Array, Array]:
        """Rows and log weights from its own generator."""
        return self._batch(self._proposal, count)[1:]

    def _batch(self, proposal: Composition, count: int) -> tuple[Array, Array, Array]:
        return self._weighed(proposal, open_uniforms(self._generator, count * proposal.dimension).reshape(count, -1))

    def _round(self, batch: int) -> None:
        z, rows, logs = self._batch(self._mixture(final=False), batch)
        self.spent += batch
        sizes = np.log(np.abs(np.nan_to_num(self._functions.unchecked(rows) - self.shifts)))
        scope = scope_of(self._functions.target, rows)
        active = [goal for goal in self._goals if not goal.is_done]
        elite = max(int(_ELITE * batch / len(active)), 24)
        for goal in active:
            check_deadline()
            levels = np.array([Formula(level)(scope) + np.zeros(batch) for level in goal.region] or [np.zeros(batch)])
            if goal.scales is None:  # conditions that must all hold are compared on one scale
                spreads = np.diff(np.quantile(np.nan_to_num(levels), [0.1, 0.9], axis=1), axis=0).T
                goal.scales = np.where((spreads > 0) & (len(levels) > 1), spreads, 1.0)
            level = np.where(levels > 0, np.maximum(levels / goal.scales, 5e-324), levels).max(axis=0)
            level = np.where((logs > -np.inf) & ~np.isnan(level), level, np.inf)
            self._advance(goal, z, logs, level, 0.0 if goal.function is None else sizes[goal.function], elite)
        for goal in active:
            goal.is_done = goal.is_done or self._is_negligible(goal)

    def _advance(self, goal: _Goal, z: Array, logs: Array, level: Array, sizes: Array | float, elite: int) -> None:
        threshold = max(float(np.partition(level, elite)[elite]), 0.0)
        if threshold >= goal.threshold > 0 or ((level <= threshold).mean() > 0.5 and threshold > 0):
            lower = level[level < min(goal.threshold, threshold)]  # a plateau: step off it if any point did
            goal.stalls += len(lower) < 5
            if len(lower) < 2 and goal.centres is None:  # nothing shows the way, so look further out in every one
                spokes = Spokes(self._widened(1.0), 2 + 1.5 * goal.stalls)
                goal.components = [(0.5, self._widened((1 + goal.stalls) ** 2)), (0.5, spokes)]
                goal.is_done = goal.stalls > 3
                return
            threshold = max(float(lower.max()), 0.0) if len(lower) else min(threshold, goal.threshold)
        inside = threshold == 0 or bool(goal.rounds_inside)
        tilted = np.where(level <= (0.0 if inside else threshold), logs + (sizes if inside else 0.0), -np.inf)
        chosen = np.flatnonzero(np.isfinite(tilted))
        if len(chosen) < 2:
            goal.stalls += 1
        else:
            goal.stalls *= goal.centres is not None
            goal.threshold, goal.log_mass = threshold, log_total(tilted[chosen]) - math.log(len(logs))
            cloud = z[chosen], tempered(tilted[chosen])
            goal.components, centres = fitted(*cloud, self._steps, self._generator, inside, bool(goal.region))
            lost = centres[:0] if goal.centres is None else left_behind(goal.centres, centres)
            share = min(0.7 / len(centres), 0.3 / max(len(lost), 1))
            goal.components += [(share, Elliptical(centre, self._unit)) for centre in lost]
            goal.centres = np.concatenate([centres, lost])
            goal.radius = 1.0 + 0.7 * float(np.median(np.square(z[chosen]).mean(axis=1)))
            goal.rounds_inside += inside
            worth = effective_count(np.exp(tilted[chosen] - tilted[chosen].max()))
            is_steady = worth > max(len(chosen) / 5, 3 * elite) or (worth > len(chosen) / 8 and goal.rounds_inside > 1)
            goal.is_done = inside and (is_steady or goal.rounds_inside > 7)
        is_past_floats = goal.log_mass < -690 and not inside and self._functions.target.dimension > 0
        goal.is_done = goal.is_done or goal.stalls >= 3 or is_past_floats
