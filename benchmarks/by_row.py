"""Families whose parameters differ by row, against plain vectorised NumPy: python -m benchmarks.by_row

Both sides draw a uniform parameter for each row and then the variable given it, in process, on one core, warm.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import built, cpu_seconds, heading, interleaved, row
from sampling import draw

ROWS, ROUNDS = 500_000, 9
RANDOM = np.random.default_rng(1)


def _pert(mode: Any) -> Any:
    return 10 * RANDOM.beta(1 + 0.4 * mode, 5 - 0.4 * mode)


# Each job's range for the parameter `a`, its target, NumPy's way, and its goal if it has one.
JOBS: dict[str, tuple[tuple[float, float], dict[str, Any], Callable[[Any], Any], float | None]] = {
    "Poisson, rates near 6": ((4, 8), {"type": "poisson", "rate": "a"}, RANDOM.poisson, 1),
    "Poisson, rates near 600": ((400, 800), {"type": "poisson", "rate": "a"}, RANDOM.poisson, 1),
    "Binomial, 20 trials": ((0, 1), {"type": "binomial", "trials": 20, "p": "a"}, partial(RANDOM.binomial, 20), 1),
    "Binomial, 1,000 trials": (
        (0, 1),
        {"type": "binomial", "trials": 1000, "p": "a"},
        partial(RANDOM.binomial, 1000),
        1,
    ),
    "Gamma": ((1, 10), {"type": "gamma", "shape": "a", "scale": 1}, RANDOM.gamma, 0.7),
    "Student's t": ((2, 30), {"type": "student_t", "df": "a"}, RANDOM.standard_t, 0.7),
    "Beta": ((0.5, 10), {"type": "beta", "alpha": "a", "beta": "11 - a"}, lambda a: RANDOM.beta(a, 11 - a), 0.2),
    "PERT": ((0, 10), {"type": "pert", "low": 0, "mode": "a", "high": 10}, _pert, 0.2),
    "Negative binomial": (
        (0.1, 0.9),
        {"type": "negative_binomial", "successes": 3, "p": "a"},
        partial(RANDOM.negative_binomial, 3),
        None,
    ),
    "Bernoulli": ((0, 1), {"type": "bernoulli", "p": "a"}, partial(RANDOM.binomial, 1), None),
    "Weibull": ((0.5, 5), {"type": "weibull", "shape": "a"}, RANDOM.weibull, None),
}
# Each with the low end of its support.
_PDFS = {"a*exp(-a*x)": 0, "exp(-(x - a)^2/2)": None, "x^(a - 1)*exp(-x)": 0, "exp(-x^4 + a*x^2)": None}
_PDF_ROWS = 100_000


def _with_parameter(ends: tuple[float, float], target: dict[str, Any]) -> dict[str, Any]:
    parameter = {"type": "uniform", "low": ends[0], "high": ends[1]}
    return {"type": "joint", "variables": [{"name": "a", "target": parameter}, {"name": "y", "target": target}]}


def _compare(job: str, description: dict[str, Any], theirs: Callable[[], Any], goal: float | None) -> None:
    target = built(description)
    costs = interleaved(partial(cpu_seconds, partial(draw, target, ROWS, 1)), partial(cpu_seconds, theirs), ROUNDS)
    ratio = costs[1] / costs[0]
    verdict = f"{goal:g}" + " (missed)" * (ratio < goal) if goal else ""
    row(job, *[f"{cost / ROWS * 1e9:.3g} ns" for cost in costs], f"{ratio:.2f}", verdict)


def _given_uniform(ends: tuple[float, float], variable: Callable[[Any], Any]) -> Any:
    return variable(RANDOM.uniform(*ends, ROWS))


def main() -> None:
    heading("By row", "Ours", "NumPy", "Ratio", "Goal")
    for job, (ends, target, theirs, goal) in JOBS.items():
        _compare(job, _with_parameter(ends, target), partial(_given_uniform, ends, theirs), goal)
    _compare("Exponential, fixed", {"type": "exponential", "rate": 1}, partial(RANDOM.exponential, size=ROWS), 0.9)
    heading("A `pdf` by row", f"Seconds for {_PDF_ROWS:,} rows")
    for pdf, low in _PDFS.items():
        target = _with_parameter((1, 10), {"type": "formula", "pdf": pdf, "support": [low, None]})
        row(f"`{pdf}`", f"{cpu_seconds(partial(draw, built(target), _PDF_ROWS, 1)):.1f}")


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
