"""Models against the plain vectorised NumPy that a caller would write: python -m benchmarks.models

Both run in this process, on one core, warm, and in turn. A figure is the median CPU time of five rounds.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from benchmarks.harness import built, cpu_seconds, heading, interleaved, row
from sampling.methods.sampler import Plan, Report
from sampling.methods.transform import Transform
from sampling.numerics.arrays import Array, quietly

Generator = np.random.Generator
_ALPHA = [1, 2, 3, 4, 5]
_MODES = np.linspace(2, 8, 10)
_CORRELATION = 0.6 * np.eye(10) + 0.4
_DRIFT, _VOLATILITY = 0.0002, 0.0126


def _constant(value: float | str) -> dict[str, Any]:
    return {"type": "constant", "value": value}


def _state(name: str, start: float, transition: dict[str, Any]) -> dict[str, Any]:
    return {"name": name, "initial": _constant(start), "transition": transition}


def _named(**targets: dict[str, Any]) -> list[dict[str, Any]]:
    return [{"name": name, "target": target} for name, target in targets.items()]


_TASKS = {f"task{index}": {"type": "pert", "low": 0, "mode": mode, "high": 10} for index, mode in enumerate(_MODES)}
_PERTS = {"type": "joint", "variables": _named(**_TASKS), "correlation": _CORRELATION.tolist()}
_CLAIMS = {
    "type": "compound",
    "count": {"type": "poisson", "rate": 20},
    "each": {"type": "lognormal", "mu": 9, "sigma": 1.2},
}
_PRICE = _state("s", 100, {"type": "lognormal", "mu": f"log(s) + {_DRIFT}", "sigma": _VOLATILITY})
_QUEUE = {
    "type": "process",
    "steps": 100_000,
    "shocks": _named(gap={"type": "exponential", "rate": 0.8}, work={"type": "exponential", "rate": 1}),
    "states": [_state("wait", 0, _constant("max(wait + work - gap, 0)"))],
    "keep": ["mean"],
}
_EPIDEMIC = {
    "type": "process",
    "steps": 100,
    "shocks": _named(
        new={"type": "binomial", "trials": "S", "p": "1 - exp(-0.6*I/1e4)"},
        cured={"type": "binomial", "trials": "I", "p": 0.1},
    ),
    "states": [_state("S", 9900, _constant("S - new")), _state("I", 100, _constant("I + new - cured"))],
}


def _perts_by_quantiles(generator: Generator, count: int) -> Array:
    u = special.ndtr(generator.multivariate_normal(np.zeros(10), _CORRELATION, count))
    return 10 * special.betaincinv(1 + 0.4 * _MODES, 5 - 0.4 * _MODES, u)


def _perts_untied(generator: Generator, count: int) -> Array:
    return 10 * generator.beta(1 + 0.4 * _MODES, 5 - 0.4 * _MODES, (count, 10))


def _claims(generator: Generator, count: int) -> Array:
    counts = generator.poisson(20, count)
    return np.bincount(np.repeat(np.arange(count), counts), generator.lognormal(9, 1.2, counts.sum()), count)


def _prices(generator: Generator, count: int) -> Array:
    return 100 * np.exp(np.cumsum(generator.normal(_DRIFT, _VOLATILITY, (count, 252)), axis=1))


def _queue(generator: Generator, count: int) -> Array:
    changes = generator.exponential(1, (100_000, count)) - generator.exponential(1.25, (100_000, count))
    wait, total = np.zeros(count), np.zeros(count)
    for change in changes:
        wait = np.maximum(wait + change, 0)
        total += wait
    return total / len(changes)


def _epidemic(generator: Generator, count: int) -> Array:
    susceptible, infected = np.full(count, 9900), np.full(count, 100)
    for _ in range(100):
        new = generator.binomial(susceptible, 1 - np.exp(-0.6 * infected / 1e4))
        susceptible, infected = susceptible - new, infected + new - generator.binomial(infected, 0.1)
    return infected


class Job(NamedTuple):
    name: str
    target: dict[str, Any]
    rows: int
    peer: Callable[[Generator, int], Array]
    goal: float


JOBS = [
    Job("Dirichlet of 5", {"type": "dirichlet", "alpha": _ALPHA}, 10**6, lambda g, n: g.dirichlet(_ALPHA, n), 1.5),
    Job("Ten PERTs under a copula", _PERTS, 20_000, _perts_by_quantiles, 1.5),
    Job("The same, against NumPy's with no copula", _PERTS, 200_000, _perts_untied, 1.5),
    Job("Compound Poisson(20) of lognormals", _CLAIMS, 200_000, _claims, 1.5),
    Job("Price paths of 252 steps", {"type": "process", "steps": 252, "states": [_PRICE]}, 100_000, _prices, 1.5),
    Job(
        "The same, keeping every step",
        {"type": "process", "steps": 252, "states": [_PRICE], "keep": ["path"]},
        100_000,
        _prices,
        1.5,
    ),
    Job("A queue of 100,000 steps", _QUEUE, 10, _queue, 5),
    Job("An epidemic of 100 steps, with two binomial shocks", _EPIDEMIC, 20_000, _epidemic, 1),
]


@quietly
def _drawn(sampler: Transform, count: int) -> Array:
    """All the rows in one array, as NumPy gives them."""
    rows, filled = np.empty((count, len(sampler.target.columns))), 0
    for chunk in sampler.chunks(Plan(count, 1), Report()):
        rows[filled : filled + len(chunk)] = chunk
        filled += len(chunk)
    return rows


def main(words: list[str]) -> None:
    heading("Job", "Rows", "Variate", "NumPy", "Ratio", "Goal")
    for job in [job for job in JOBS if not words or any(word in job.name for word in words)]:
        sampler = Transform(built(job.target))
        ours, theirs = interleaved(
            partial(cpu_seconds, partial(_drawn, sampler, job.rows)),
            partial(cpu_seconds, partial(job.peer, np.random.default_rng(1), job.rows)),
            5,
        )
        goal = f"{job.goal:g}" + " (missed)" * (theirs / ours < job.goal)
        row(job.name, f"{job.rows:,}", f"{ours * 1e3:.3g} ms", f"{theirs * 1e3:.3g} ms", f"{theirs / ours:.2f}", goal)


if __name__ == "__main__":
    main(sys.argv[1:])
