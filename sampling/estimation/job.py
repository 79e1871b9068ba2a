"""What is asked of an estimate, and what comes back."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from sampling.estimation.functions import Functions
from sampling.numerics.arrays import Array
from sampling.uniforms.designs import Scheme

_Result = TypeVar("_Result")


class AtLevel(NamedTuple):
    """A quantile or a tail mean."""

    p: float
    value: float
    standard_error: float
    interval: tuple[float, float]


class Estimate(NamedTuple):
    value: float
    standard_error: float
    interval: tuple[float, float]
    variance: float  # for one draw: the squared standard error times the number of draws
    quantiles: tuple[AtLevel, ...] = ()
    tail_means: tuple[AtLevel, ...] = ()


class Job(NamedTuple):
    budget: int
    seed: int
    uniforms: Scheme = "random"
    confidence: float = 0.95
    absolute: float | None = None
    relative: float | None = None
    levels: tuple[float, ...] = ()  # of the quantiles wanted
    may_choose_uniforms: bool = False  # the caller named none
    keeps_history: bool = False
    keeps_curves: bool = False

    @property
    def stops_early(self) -> bool:
        return self.absolute is not None or self.relative is not None

    def is_met_by(self, figure: Estimate | AtLevel) -> bool:
        """Either tolerance is enough."""
        allowed = max(self.absolute or 0.0, (self.relative or 0.0) * abs(figure.value))
        low, high = figure.interval
        return (high - low) / 2 <= allowed


class Method(NamedTuple):
    name: str = "auto"
    options: Mapping[str, Any] = {}


class Problem:
    """One estimate to be made. It also holds what is learnt before the run, so that nothing is worked out twice."""

    def __init__(self, functions: Functions, job: Job, method: Method | None = None) -> None:
        self.functions, self.target, self.job, self.method = functions, functions.target, job, method or Method()
        self.spent = 0  # evaluations that went into pilot runs and into fitting the source
        self._learnt: dict[object, Any] = {}

    @property
    def budget(self) -> int:
        """The evaluations left."""
        return self.job.budget - self.spent

    def once(self, study: Callable[["Problem"], _Result]) -> _Result:
        """`study(self)`, worked out only the first time that it is asked for."""
        if study not in self._learnt:
            self._learnt[study] = study(self)
        return self._learnt[study]


class Outcome(NamedTuple):
    method: str
    evaluations: int
    estimates: list[Estimate]
    # The means as they stood along the way, with the evaluations spent by then.
    history: list[tuple[int, list[Estimate]]]
    # For each function, rising levels and its quantiles at those.
    curves: list[tuple[Array, Array]]
