"""POST /v1/filter"""

import contextlib
import hashlib
import json
from functools import partial
from typing import Any

import numpy as np

from app.formats import PLOTS
from app.formats.text import to_json
from app.intake.bodies import require_within
from app.routes.work import Answer, Work, common_members
from app.runtime.cache import Cache
from app.runtime.pool import Cost
from app.schemas.routes.filter import FilterReply, FilterRequest
from app.schemas.targets.combined import single
from app.settings import Settings
from sampling.errors import InvalidRequest, quoted
from sampling.filtering import checkpoint
from sampling.filtering.bootstrap import Filter, Options
from sampling.filtering.model import HiddenState, Model, Observed
from sampling.methods.sampler import Report
from sampling.targets.target import Column

_PARTICLES = 10_000


def _canonical(value: Any) -> Any:
    """The same model, however its numbers and spaces were typed. Stored checkpoints depend on this staying as it is."""
    if isinstance(value, dict):
        return {name: _canonical(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    with contextlib.suppress(ValueError, TypeError):
        return float(value)
    return "".join(value.split()) if isinstance(value, str) else value


class Filtering(Work[FilterRequest]):
    """Track hidden states through noisy observations with a bootstrap particle filter, and get the likelihood.

    For a live feed, ask for a checkpoint and send it back with the next values, to any replica. `png` and `svg` plot
    each state's band.
    """

    path, name, summary, subject = "/v1/filter", "filter", "Run a particle filter", "states"
    request_schema, reply_schema, formats = FilterRequest, FilterReply, ("json", *PLOTS)

    def __init__(self, request: FilterRequest, format: str, settings: Settings, cache: Cache) -> None:
        super().__init__(request, format, settings, cache)
        self._steps = len(request.observations[0].values) + request.forecast
        states = len(request.states)
        count = request.particles or (len(request.checkpoint or "") * 3 // 32 // states or _PARTICLES)
        self._check(request.particles or 1)
        figures = self._steps * (states * (2 + len(request.quantiles)) + 2)
        require_within(
            figures,
            settings,
            "max_json_values",
            "figures in the reply",
            ("forecast" if request.forecast else "observations",),
        )
        self.cost = Cost(self._steps * states * (count * 4e-8 + 1e-4), count * (24 * states + 100) + 40 * figures)

    def _check(self, count: int) -> None:
        settings, states, path = self.settings, len(self.request.states), ("particles",)
        require_within(count, settings, "max_particles", "particles", path)
        require_within(count * states, settings, "max_json_values", "particles × states", path)
        require_within(
            count * self._steps, settings, "max_particle_steps", "particles × steps", path, "Use a checkpoint."
        )
        if self.request.return_checkpoint:
            length, advice = checkpoint.encoded_length(states, count), "It could not be sent back. Use fewer particles."
            require_within(length, settings, "max_body_bytes", "bytes of checkpoint", path, advice)

    def _model(self) -> Model:
        request, context = self.request, self.context
        names = context.names([state.name for state in request.states], "states", ["t"])
        known = [Column(name) for name in ["t", *context.names(list(request.inputs), "inputs", ["t", *names])]]
        everything, states, observations = (*map(Column, names), *known), [], list[Observed]()
        for index, state in enumerate(request.states):
            initial = single(state.initial, context, "states", index, "initial", columns=(*everything[:index], *known))
            transition = single(state.transition, context, "states", index, "transition", columns=everything)
            if initial.columns[0].labels or transition.columns[0].labels:
                message = (
                    f"The state {quoted(state.name)} holds labels, which formulas cannot read. Number them instead."
                )
                raise InvalidRequest(message, "states", index)
            states.append(HiddenState(state.name, initial, transition))
        for index, series in enumerate(request.observations):
            if any(series.name == other.name for other in observations):
                raise InvalidRequest(f"Two series are named {quoted(series.name)}.", "observations", index, "name")
            target = single(series.target, context, "observations", index, "target", columns=everything)
            values = context.observed(series.values, target.columns[0].labels, "observations", index, "values")
            observations.append(Observed(series.name, target, values))
        inputs = {
            name: np.asarray(context.parameters(values, "inputs", name)) for name, values in request.inputs.items()
        }
        description = json.dumps(_canonical(request.model_description()), sort_keys=True)
        return Model(states, observations, inputs, hashlib.sha256(description.encode()).digest()[:16])

    def run(self) -> Answer:
        request, report = self.request, Report()
        saved = None if request.checkpoint is None else checkpoint.decode(request.checkpoint)
        count = request.particles or (saved.particles.shape[1] if saved else _PARTICLES)
        self._check(count)
        seed = saved.seed if saved and request.seed is None else request.chosen_seed()
        seed = str(seed) if request.seed is None and int(seed) >= 2**53 else seed
        model = self._model()
        if not model.steps and not saved:
            raise InvalidRequest(
                "There are no values to filter. Send at least one, or null.", "observations", 0, "values"
            )
        options = Options(request.resampling, request.ess_threshold, request.quantiles, request.forecast)
        running = Filter(model, options, count, int(seed), saved)
        states = running.run(report).result()
        members: dict[str, Any] = {
            "seed": seed,
            "particles": count,
            "first_step": running.first_step,
            "log_likelihood": running.log_likelihood,
            "quantile_levels": request.quantiles,
            "states": states,
            "diagnostics": report.diagnostics,
        }
        if request.forecast:
            members["forecast"] = running.forecast().result()
        if self.format in PLOTS:
            from app.formats import plots

            centres = [
                next((vars(item.target)[key] for key in ("mean", "loc") if key in vars(item.target)), None)
                for item in request.observations
            ]
            observed = {
                centre.strip(): series.values
                for centre, series in zip(centres, model.observations, strict=True)
                if isinstance(centre, str)
            }
            title = f"{count:,} particles, log-likelihood {running.log_likelihood:.6g}, seed {seed}"
            picture = plots.render(
                self.format, title, report.caveats, partial(plots.bands, reply=members, observed=observed)
            )
            return Answer([picture], seed, report.caveats)
        if request.return_checkpoint:
            members["checkpoint"] = checkpoint.encode(running.saved())
        return Answer([to_json(members | common_members(report.caveats))], seed, report.caveats)
