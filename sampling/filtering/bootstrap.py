"""The filter itself: move the particles, weigh them by the observations, and resample when the weights thin out."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sampling.deadline import check_deadline
from sampling.errors import FilterCollapsed, InvalidRequest, SamplingError, TimeLimit, quoted
from sampling.filtering.checkpoint import State
from sampling.filtering.lineage import Lineage
from sampling.filtering.model import Model
from sampling.filtering.summary import Track
from sampling.methods.sampler import Report
from sampling.methods.schemes import SCHEMES, SchemeName
from sampling.numerics.arrays import Array, Values, all_within, show
from sampling.numerics.kernels import kernel
from sampling.targets.combined.conditional import given
from sampling.targets.target import check_range
from sampling.uniforms.designs import generator_for


class Options(NamedTuple):
    scheme: SchemeName = "systematic"
    ess_threshold: float = 0.5
    quantiles: Sequence[float] = ()
    forecast: int = 0


@kernel("UniTuple(float64, 2)(float64[::1])", reorder=True)
def _normalise(weights: Array) -> tuple[float, float]:
    """Scale in place to sum to 1. Returns the sum as it was, and the effective sample size."""
    total = squares = 0.0
    for index in range(len(weights)):
        total += weights[index]
        squares += weights[index] ** 2
    for index in range(len(weights)):
        weights[index] *= 1 / total
    return total, total * total / squares


class Filter:
    def __init__(self, model: Model, options: Options, count: int, seed: int, saved: State | None = None) -> None:
        model.check_lengths(options.forecast)
        self._model, self._options, self._count, self._seed = model, options, count, seed
        self._names = [state.name for state in model.states]
        self._columns = [(state.transition.columns[0]._replace(name=state.name),) for state in model.states]
        self._generator = generator_for(seed)
        self._equal = np.full(count, 1 / count)
        self._fewest = min(max(count / 10, 1.5), 20)  # a cloud that is worth fewer draws than this gets a warning
        self._particles: list[Array] = []
        self._log_weights: Array | None = None
        self._lineage = Lineage(np.ones(count, bool))
        self.first_step, self.log_likelihood = 0, 0.0
        if saved:
            self._resume(saved)

    def _resume(self, saved: State) -> None:
        if saved.fingerprint != self._model.fingerprint or len(saved.particles) != len(self._names):
            message = "The checkpoint was made under another model. Send the same `states` and observation targets."
            raise InvalidRequest(message, "checkpoint")
        for field, value, kept in (
            ("particles", self._count, saved.particles.shape[1]),
            ("seed", self._seed, saved.seed),
        ):
            if value != kept:
                raise InvalidRequest(
                    f"The checkpoint was made with `{field}` {kept}. Send that, or leave it out.", "checkpoint"
                )
        self._particles, self._log_weights = list(saved.particles), saved.log_weights
        self._lineage = Lineage(saved.is_first)
        self.first_step, self.log_likelihood = saved.steps, saved.log_likelihood
        state: Any = self._generator.bit_generator.state
        state["state"]["state"] = saved.generator_state
        self._generator.bit_generator.state = state

    def saved(self) -> State:
        return State(
            self._model.fingerprint,
            self._seed,
            self.first_step + self._model.steps,
            np.array(self._particles),
            self._log_weights,
            self._lineage.is_first,
            self.log_likelihood,
            self._generator.bit_generator.state["state"]["state"],
        )

    def _scope(self, step: int) -> dict[str, Values]:
        scope: dict[str, Values] = dict(zip(self._names, self._particles, strict=False))
        scope["t"] = np.float64(self.first_step + step)
        for name, values in self._model.inputs.items():
            scope[name] = values[min(step, len(values) - 1)]
        return scope

    def _move(self, step: int) -> None:
        """Transitions all read the previous step. An initial state may read those listed before it."""
        scope, is_first = self._scope(step), not self._particles
        moved: list[Array] = []
        for state, columns in zip(self._model.states, self._columns, strict=True):
            try:
                target = given(state.initial if is_first else state.transition, scope)
                values = target.draw(self._generator, self._count)
                check_range(values[:, None], columns)
            except SamplingError as error:
                raise self._placed(error, f"State {quoted(state.name)}", step, ("states", len(moved))) from None
            moved.append(np.ascontiguousarray(values))
            if is_first:
                scope[state.name] = values
        self._particles = moved

    def _placed(self, error: SamplingError, subject: str, step: int, path: tuple[str, int]) -> SamplingError:
        if isinstance(error, TimeLimit):
            return error
        return type(error)(f"{subject} at t = {self.first_step + step}: {error.message}", *(error.path or path))

    def _weigh(self, step: int) -> tuple[Array, float]:
        """Take in this step's observations. Returns the weights, and their effective sample size."""
        scope, logs, top = self._scope(step), self._log_weights, None
        for index, series in enumerate(self._model.observations):
            value = series.values[step : step + 1]
            if math.isnan(value[0]):
                continue
            try:
                target = given(series.target, scope)
                fresh = target.log_atom(value) if target.has_atoms else target.log_observed(value)
                # A probability outweighs any density, so densities count only if no particle gives a probability.
                if (
                    target.has_atoms
                    and target.has_density
                    and not (fresh + (0 if logs is None else logs) > -np.inf).any()
                ):
                    fresh = target.log_observed(value)
            except SamplingError as error:
                raise self._placed(error, f"Series {quoted(series.name)}", step, ("observations", index)) from None
            logs = fresh - math.log(self._count) if logs is None else logs + fresh
            if not math.isfinite(top := float(logs[logs.argmax()])):
                raise self._collapse(index, step, top)
        if logs is None:
            return self._equal, float(self._count)
        logs = np.broadcast_to(logs, self._count) if len(logs) != self._count else logs
        logs = logs - (top or 0.0)
        weights = np.exp(logs)
        total, ess = _normalise(weights)
        if top is not None:
            self.log_likelihood += top + math.log(total)
            logs -= math.log(total)
            self._log_weights = logs
            if not math.isfinite(self.log_likelihood):
                raise self._collapse(index, step, -math.inf)
            ess = 1.0 if top < -1e12 else ess  # so far out that rounding has made the weights look equal
            if not all_within(logs):
                # A particle that is ruled out must not go on to push a parameter out of its range.
                self._particles = [
                    np.where(logs > -np.inf, values, values[logs.argmax()]) for values in self._particles
                ]
        return weights, ess

    def _collapse(self, index: int, step: int, top: float) -> FilterCollapsed:
        series = self._model.observations[index]
        labels, value = series.target.columns[0].labels, series.values[step]
        fault = "is impossible for every particle" if top == -math.inf else "lies on a pole of its density"
        return FilterCollapsed(
            f"The value {quoted(labels[int(value)]) if labels else show(value)} of {quoted(series.name)} at "
            f"t = {self.first_step + step} {fault}. Correct it or send null; or give the observation a wider "
            "distribution, or use more `particles`.",
            "observations",
            index,
            "values",
            step,
        )

    def run(self, report: Report) -> Track:
        steps, options = self._model.steps, self._options
        track, sizes, resampled = Track(self._names, steps, options.quantiles), np.empty(steps), np.zeros(steps, bool)
        worths = np.full((steps, len(self._names)), np.inf)
        for step in range(steps):
            check_deadline()
            self._move(step)
            weights, sizes[step] = self._weigh(step)
            track.record(step, self._particles, weights)
            is_due = self._log_weights is not None and (
                sizes[step] < options.ess_threshold * self._count or options.ess_threshold == 1
            )
            if is_due or step == steps - 1:
                worths[step] = self._lineage.sizes(self._particles, weights)
            if is_due:
                picks = SCHEMES[options.scheme](weights, self._count, self._generator.random)
                self._particles, self._log_weights = [values.take(picks) for values in self._particles], None
                self._lineage.descend(picks)
                resampled[step] = True
        report.diagnostics.update(ess=sizes, resampled=resampled)
        report.caveats += self._model.caveats
        if fault := self._thin_weights(sizes) or self._thin_ancestry(worths):
            report.warn("low_ess", fault)
        return track

    def _thin_weights(self, sizes: Array) -> str | None:
        if not len(thin := np.flatnonzero(sizes < max(self._fewest, min(100, self._count / 100), self._count / 1000))):
            return None
        worst = int(sizes.argmin())
        others = f" It was low at {len(thin)} steps, first at t = {self.first_step + thin[0]}." * (len(thin) > 1)
        return (
            f"At step t = {self.first_step + worst} only about {sizes[worst]:.3g} of {self._count} particles "
            f"carried the weight, so the results from there on are unreliable.{others} Check for an outlier; "
            "use a heavier-tailed observation, such as student_t, or more `particles`."
        )

    def _thin_ancestry(self, worths: Array) -> str | None:
        if not len(thin := np.argwhere(worths < max(self._fewest, min(60, self._count / 160)))):
            return None
        step, state = thin[0]
        return (
            f"By step t = {self.first_step + step} the state {quoted(self._names[state])} rested on only about "
            f"{worths[step, state]:.0f} distinct ancestors, so the results from there on are unreliable. It moves too "
            "little for these values: give its transition more noise, narrow its `initial`, or use more `particles`."
        )

    def forecast(self) -> Track:
        """The states after the last value. It works on a copy, so asking for it changes no checkpoint."""
        ahead, steps = copy.copy(self), self._model.steps
        ahead._generator = generator_for(self._seed, 1, self.first_step + steps)
        weights = self._equal if self._log_weights is None else np.exp(self._log_weights)
        track = Track(self._names, self._options.forecast, self._options.quantiles)
        for step in range(self._options.forecast):
            check_deadline()
            ahead._move(steps + step)
            track.record(step, ahead._particles, weights)
        return track
