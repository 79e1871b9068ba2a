"""The shape of each reply. These document the routes; the replies themselves are encoded straight from arrays.

An infinite or undefined figure is null.
"""

from typing import Any

from pydantic import BaseModel, ConfigDict

Figure = float | None
Draw = float | str


class Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Problem(Reply):
    """A refusal, as in RFC 9457."""

    type: str
    title: str
    status: int
    detail: str
    """What is wrong, and what to change."""
    code: str
    """The kind of refusal, for programs to match on."""
    pointer: str
    """The JSON pointer of the field at fault; empty for the request as a whole."""


class ReplyWarning(Reply):
    code: str
    message: str


class Convergence(Reply):
    r_hat: Figure
    ess: Figure
    ess_tail: Figure


class Diagnostics(Reply):
    """Each method fills in those that apply to it."""

    exact: bool | None = None
    """Whether the draws are independent and follow the target."""
    u_error: Figure = None
    """The largest gap between a uniform and the cdf at its draw, as measured when the tables were built."""
    bounds_proven: bool | None = None
    """Whether interval bounds proved that no mass was missed, and that any envelope holds."""
    component_counts: list[int] | None = None
    acceptance_rate: Figure = None
    proposals: int | None = None
    bound: Figure = None
    log_bound: Figure = None
    cells: int | None = None
    """Pieces in the envelope."""
    ess: Figure = None
    """The effective sample size of the weights; or for MCMC, the smallest bulk one among the variables."""
    ess_tail: Figure = None
    pareto_k: Figure = None
    """The shape of the weights' tail. Above 0.7, a few weights dominate."""
    max_weight: Figure = None
    """The largest weight's share of their sum."""
    log_normalizer: Figure = None
    """The estimated log integral of the density as written; for an integral, of the integrand's size."""
    self_normalized: bool | None = None
    adaptation_evaluations: int | None = None
    replicates: int | None = None
    pool: int | None = None
    unique: int | None = None
    """How many of the pool's draws were picked."""
    r_hat: Figure = None
    """The largest rank-normalised split R-hat. Above 1.01, the chains disagree."""
    by_variable: dict[str, Convergence] | None = None
    divergences: int | None = None
    chains: int | None = None
    warmup: int | None = None
    thinning: int | None = None
    kernel: str | None = None
    density_evaluations: int | None = None


class SeededReply(Reply):
    seed: int | str
    """Send it back to replay this run."""
    version: str
    warnings: list[ReplyWarning]
    """Reasons not to trust this answer. Empty if there are none."""


class Summary(Reply):
    """A figure for one variable, or a list by column for several. Labels have only counts."""

    mean: Figure | list[Figure]
    sd: Figure | list[Figure]
    min: Figure | list[Figure]
    max: Figure | list[Figure]
    correlation: list[list[Figure]] | None = None
    counts: dict[str, dict[str, int]] | None = None
    """For each column of labels, how often each came up."""


class Quantiles(Reply):
    p: list[float]
    values: list[Figure | list[Figure]]
    """For each probability, the draws' quantile, or a row of them."""


class Histogram(Reply):
    edges: list[float] | None = None
    labels: list[str] | None = None
    counts: list[int]
    below: int
    """Draws before the first edge."""
    above: int
    """Draws past the last edge."""


class Fit(Reply):
    test: str
    statistic: float
    df: int
    p_value: Figure


class SampleReply(SeededReply):
    n: int
    method: str
    columns: list[str]
    diagnostics: Diagnostics
    samples: list[Draw | list[Draw]] | None = None
    """Values for one variable, rows for several."""
    summary: Summary | None = None
    quantiles: Quantiles | None = None
    histogram: Histogram | list[Histogram] | None = None
    fit: Fit | list[Fit | None] | None = None


class Estimate(Reply):
    function: str
    value: float
    standard_error: Figure
    interval: list[Figure]
    variance: Figure
    """Per draw: the squared standard error times the draws used."""


class EstimateReply(SeededReply):
    n: int
    """The evaluations used."""
    method: str
    confidence: float
    estimates: list[Estimate]
    diagnostics: Diagnostics


class EvaluateReply(Reply):
    version: str
    warnings: list[ReplyWarning]
    pdf: list[Figure]
    """Normalised. At a value with a probability of its own, that probability."""
    cdf: list[float]
    quantile: list[Draw | None]
    support: list[Draw | None]
    log_normalizer: Figure
    """The log of the integral of a formula's or piecewise density as written; 0 for any other."""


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


class FamilyParameter(Reply):
    name: str
    description: str
    required: bool
    default: Any = None


class FamilyEntry(Reply):
    type: str
    description: str
    parameters: list[FamilyParameter]
    example: dict[str, Any]
    """A target that can be sent as it is."""


class FamiliesReply(Reply):
    families: list[FamilyEntry]
    scipy: list[str]
    """The names that the `scipy` type knows."""


class Health(Reply):
    status: str
    version: str
