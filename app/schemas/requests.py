"""The body of each route."""

import random
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, model_validator

from app.schemas.base import BigWhole, Count, Name, Number, NumberOrLabel, Parameter, Schema, Whole
from app.schemas.methods import AUTO, EstimateMethod, SampleMethod
from app.schemas.multivariate import Variables
from app.schemas.targets import AnyTarget
from sampling.methods.schemes import SchemeName
from sampling.uniforms import Scheme

Probability = Annotated[Number, Field(ge=0, le=1)]
Part = Literal["samples", "summary", "quantiles", "histogram", "fit"]


class Seeded(Schema):
    seed: BigWhole | None = None
    """Replays a run: a whole number below 2^64, or a string of its digits. If left out, one is picked and returned."""

    def chosen_seed(self) -> int | str:
        """A seed that we pick is below 2^53, so that JavaScript can send it back."""
        return random.getrandbits(53) if self.seed is None else self.seed


class SampleRequest(Seeded):
    target: AnyTarget
    n: Count
    """How many draws."""
    method: SampleMethod = Field(default_factory=lambda: AUTO)
    offset: BigWhole = 0
    """Start at this draw of the seed's stream, in constant time. For inversion and composition."""
    uniforms: Scheme = "random"
    """The design that feeds inversion or composition. All but `random` spread the draws more evenly than chance."""
    include: list[Part] = Field(default_factory=lambda: list[Part](("samples", "summary")), max_length=20)
    """What a JSON reply holds; by default `samples` and `summary`. `fit` tests the draws against the target."""


class Tolerance(Schema):
    """The half-width of the interval at which to stop. If both are given, meeting either is enough."""

    absolute: Annotated[Number, Field(gt=0)] | None = None
    relative: Annotated[Number, Field(gt=0)] | None = None
    """As a fraction of the estimate."""

    @model_validator(mode="before")
    @classmethod
    def _is_not_bare(cls, data: Any) -> Any:
        if isinstance(data, int | float):
            raise ValueError('say which kind it is, as in {"relative": 0.01} or {"absolute": 0.01}')
        return data

    @model_validator(mode="after")
    def _is_not_empty(self) -> "Tolerance":
        if self.absolute is None and self.relative is None:
            raise ValueError("give `absolute`, `relative` or both")
        return self


class EstimateRequest(Seeded):
    n: Count
    """Evaluations, counting those spent adapting or warming up. With `tolerance`, the most that may be spent."""
    method: EstimateMethod = Field(default_factory=lambda: AUTO)
    confidence: Number = Field(0.95, gt=0, lt=1 - 1e-12)
    """The chance that an interval holds the true value."""
    uniforms: Scheme = "random"
    """Error bars then come from antithetic pairs, or from 32 independent replicates of the design."""
    tolerance: Tolerance | None = None


class ExpectationRequest(EstimateRequest):
    target: AnyTarget
    functions: list[str] = Field(min_length=1, fail_fast=True)
    """Formulas of the target's variables, all estimated on the same draws. A comparison gives a probability."""


class IntegralRequest(EstimateRequest):
    integrand: str
    """A formula of the variables. It may change sign."""
    variables: Variables
    """Each with its support, which may be open."""


class EvaluateRequest(Schema):
    target: AnyTarget
    x: list[NumberOrLabel] = Field(default_factory=list, fail_fast=True)
    """Points, or labels, at which to give the density and the cdf."""
    p: list[Probability] = Field(default_factory=list, fail_fast=True)
    """Probabilities at which to give the quantile."""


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
