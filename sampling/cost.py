"""Forecasts of what a job will take, by which a service decides when to admit it.

A forecast lives beside the code whose cost it is, as a function named `cost_of_…`. It is arithmetic on sizes (draws,
columns, steps, particles) and builds nothing, since it is asked before any work is allowed. It need only be right
within a few times: the service measures what a job really takes, and moves or stops one that outgrows its forecast.
"""

from dataclasses import dataclass

MEBIBYTE = 2**20


@dataclass(slots=True)
class Cost:
    """Seconds on one core, and the most bytes held at once. The costs of a job's parts add up."""

    seconds: float = 0.0
    memory: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, self.memory + other.memory)
