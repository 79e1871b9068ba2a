"""The request and reply of /v1/sample."""

from typing import Literal

from pydantic import Field

from app.schemas.base import BigWhole, Count
from app.schemas.methods import AUTO, SampleMethod
from app.schemas.routes.replies import (
    Diagnostics,
    Draw,
    Figure,
    Reply,
    SeededReply,
)
from app.schemas.routes.requests import Seeded
from app.schemas.targets.combined import AnyTarget
from sampling.uniforms.designs import Scheme

Part = Literal["samples", "summary", "quantiles", "histogram", "fit"]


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
