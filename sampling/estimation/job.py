"""What is asked of an estimate, and what comes back."""

from typing import NamedTuple

from sampling.uniforms.designs import Scheme


class Estimate(NamedTuple):
    value: float
    standard_error: float
    interval: tuple[float, float]
    variance: float  # for one draw: the squared standard error times the number of draws


class Job(NamedTuple):
    budget: int
    seed: int
    uniforms: Scheme = "random"
    confidence: float = 0.95
    absolute: float | None = None
    relative: float | None = None
    keeps_history: bool = False

    @property
    def stops_early(self) -> bool:
        return self.absolute is not None or self.relative is not None

    def is_met_by(self, estimate: Estimate) -> bool:
        """Either tolerance is enough."""
        allowed = max(self.absolute or 0.0, (self.relative or 0.0) * abs(estimate.value))
        return (estimate.interval[1] - estimate.interval[0]) / 2 <= allowed


class Outcome(NamedTuple):
    method: str
    evaluations: int
    estimates: list[Estimate]
    # The estimates as they stood along the way, with the evaluations spent by then.
    history: list[tuple[int, list[Estimate]]]

    def after(self, spent: int) -> "Outcome":
        """The same, counting evaluations that came before the run."""
        history = [(spent + count, estimates) for count, estimates in self.history]
        return self._replace(evaluations=spent + self.evaluations, history=history)
