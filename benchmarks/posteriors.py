"""Posteriors against NumPyro's NUTS and `particles`' sampler: python -m benchmarks.posteriors PEERS_PYTHON

Neither side's own diagnostics are used. Errors are measured over many seeds, against sums over a grid.
"""

import math
import sys
import time
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from app.routes.estimate import Expectation
from benchmarks import problems
from benchmarks.harness import Peer, answer, compare, heading, peers_in
from sampling.numerics.arrays import Array

_SEEDS, _DRAWS = 40, 20_000
# `particles` gets the best of these lengths of chain, with as many chains as take about our time.
_LENGTHS, _TRIAL_PARTICLES = (10, 30), 3000
_LIKELIHOODS = {
    "regression": {"type": "normal", "mean": "a + b*dose", "sd": "s"},
    "mixture": {
        "type": "mixture",
        "components": [{"weight": 1, "target": {"type": "normal", "mean": mean, "sd": "s"}} for mean in "ab"],
    },
}
# These are the same under both labellings of the mixture, since a chain of NUTS stays in one.
_FUNCTIONS = ["min(a, b)", "max(a, b)", "s"]


class Truth(NamedTuple):
    means: Array
    variances: Array
    log_evidence: float


def _truth(name: str) -> Truth:
    def log_joint(points: Array) -> Array:
        a, b, log_s = points
        log_prior = stats.norm.logpdf([a, b], 0, problems.PRIOR_SD).sum(axis=0) + stats.norm.logpdf(log_s)
        return log_prior + problems.log_likelihood(name, a, b, np.exp(log_s))

    peak = optimize.minimize(lambda point: -log_joint(point), [-1, 1, 0])
    axes, (scores, step) = np.linalg.cholesky(peak.hess_inv), np.linspace(-10, 10, 41, retstep=True)
    points = peak.x[:, None] + axes @ np.reshape(np.meshgrid(scores, scores, scores), (3, -1))
    logs = log_joint(points)
    values, weights = np.array([*np.sort(points[:2], axis=0), np.exp(points[2])]), special.softmax(logs)
    volume = step**3 * np.linalg.det(axes) * (2 if name == "mixture" else 1)
    means = values @ weights
    return Truth(means, (values - means[:, None]) ** 2 @ weights, special.logsumexp(logs) + math.log(volume))


def _ours(name: str, seed: int) -> list[float]:
    """The seconds taken, the log evidence, and the functions' means."""
    broad = {"type": "normal", "sd": problems.PRIOR_SD}
    prior = {"a": broad, "b": broad, "s": {"type": "lognormal", "mu": 0, "sigma": 1}}
    target = {
        "type": "posterior",
        "variables": [{"name": each, "target": target} for each, target in prior.items()],
        "inputs": {"dose": problems.DOSES.tolist()} if name == "regression" else {},
        "observations": [{"name": "y", "target": _LIKELIHOODS[name], "values": problems.OBSERVED[name].tolist()}],
    }
    start = time.perf_counter()
    reply = answer(Expectation, target=target, functions=_FUNCTIONS, n=_DRAWS, seed=seed)
    seconds = time.perf_counter() - start
    return [seconds, reply["diagnostics"]["log_normalizer"], *[each["value"] for each in reply["estimates"]]]


def _seconds_an_effective_draw(runs: Array, truth: Truth) -> float:
    return float(np.median(runs[:, 0]) * np.mean((runs[:, -3:] - truth.means) ** 2 / truth.variances))


def _error_in(seconds: float, runs: Array, truth: Truth) -> float:
    """The log evidence's error, scaled to exactly this time as Monte Carlo errors scale."""
    return math.sqrt(np.mean((runs[:, 1] - truth.log_evidence) ** 2) * np.median(runs[:, 0]) / seconds)


def _by_particles(peer: Peer, name: str, length: int, seconds: float) -> Array:
    chains = _TRIAL_PARTICLES // length
    trial = min(peer("evidence", name, chains, length, seed)[0] for seed in range(2))
    chains = math.ceil(chains * seconds / trial)
    return np.array([peer("evidence", name, chains, length, seed) for seed in range(_SEEDS)])


def main(python: str) -> None:
    heading("Job", "Peer", "Ours", "Theirs", "Ratio", "Goal")
    with peers_in(python) as peer:
        for name in _LIKELIHOODS:
            truth = _truth(name)
            pairs = [(_ours(name, seed), peer("nuts", name, _DRAWS, seed)) for seed in range(_SEEDS)]
            ours, theirs = map(np.array, zip(*pairs, strict=True))
            costs = _seconds_an_effective_draw(ours, truth), _seconds_an_effective_draw(theirs, truth)
            compare(f"A {name}: an effective draw", "NumPyro's NUTS", costs, "µs", 1e6, 1)
            seconds = float(np.median(ours[:, 0]))
            best = min(_error_in(seconds, _by_particles(peer, name, length, seconds), truth) for length in _LENGTHS)
            errors = _error_in(seconds, ours, truth), best
            compare(f"A {name}: the log evidence's error in {seconds:.2f} s", "`particles`", errors, "", 1, 1)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main(*sys.argv[1:])
