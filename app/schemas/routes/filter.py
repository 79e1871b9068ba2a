"""The request and reply of /v1/filter."""

from typing import Annotated, Any

from pydantic import Field, StrictBool

from app.schemas.base import Count, Name, NumberOrLabel, Parameter, Schema, Whole
from app.schemas.routes.replies import Figure, Reply, SeededReply
from app.schemas.routes.requests import Probability, Seeded
from app.schemas.targets.combined import AnyTarget
from sampling.methods.schemes import SchemeName


class StateSchema(Schema):
    model_config = {"title": "State"}
    name: Name
    initial: AnyTarget
    """The state that the first value sees. It may read the states listed before it."""
    transition: AnyTarget
    """The next state. Its formulas read the previous step's states, and this step's `t` and inputs."""


class Observation(Schema):
    name: Name
    target: AnyTarget
    """The distribution of a value. Its formulas read the current states, `t` and inputs."""
    values: list[NumberOrLabel | None] = Field(fail_fast=True)
    """One for each step, with `null` where it is missing."""


class FilterRequest(Seeded):
    states: list[StateSchema] = Field(min_length=1, fail_fast=True)
    """The hidden variables."""
    observations: list[Observation] = Field(min_length=1, fail_fast=True)
    """The observed series, all of one length."""
    inputs: dict[str, Annotated[list[Parameter], Field(fail_fast=True)]] = Field(default_factory=dict)
    """Known series that formulas may read: a value for each step, forecast steps included."""
    particles: Count | None = None
    """By default 10,000, or as many as the checkpoint has."""
    resampling: SchemeName = "systematic"
    ess_threshold: Probability = 0.5
    """Resample after a step whose effective sample size is below this share of the particles."""
    quantiles: list[Probability] = Field(default_factory=lambda: [0.05, 0.5, 0.95], max_length=100)
    """The levels to report for each state; by default 0.05, 0.5 and 0.95."""
    forecast: Whole = Field(0, ge=0)
    """Steps to predict past the last value."""
    checkpoint: str | None = None
    """From an earlier reply. The values then continue that run."""
    return_checkpoint: StrictBool = False

    def model_description(self) -> Any:
        """What a checkpoint is tied to. Defaults are left out, so that fields added later change nothing."""
        kept: Any = {"states": True, "observations": {"__all__": {"name", "target"}}}
        return self.model_dump(include=kept, exclude_defaults=True, warnings=False)


class StateTrack(Reply):
    """One entry for each step."""

    mean: list[float]
    sd: list[Figure]
    quantiles: list[list[float]]
    """For each step, the values at `quantile_levels`."""


class FilterDiagnostics(Reply):
    ess: list[float]
    """By step, after its values were taken in."""
    resampled: list[bool]


class FilterReply(SeededReply):
    particles: int
    first_step: int
    """The `t` of the first entry: 0, or where the checkpoint left off."""
    log_likelihood: float
    """Of all the values so far, those before the checkpoint too."""
    quantile_levels: list[float]
    states: dict[str, StateTrack]
    forecast: dict[str, StateTrack] | None = None
    diagnostics: FilterDiagnostics
    checkpoint: str | None = None
