"""Our speed against each peer's, side by side: python -m benchmarks.speed PEERS_PYTHON [draws|solvers|http]..."""

import itertools
import json
import re
import subprocess
import sys
from functools import partial
from typing import Any

import numpy as np

from app.routes.estimate import Expectation
from app.routes.filter import Filtering
from app.routes.sample import Sample
from benchmarks import problems
from benchmarks.harness import ROOT, Peer, answer, built, compare, heading, interleaved, peers_in, serving, timed
from sampling import density, draw

_FORMULA = {"type": "formula", "pdf": "exp(-x^2/2)*(1 + sin(3x)^2)"}
_TENT = [{"support": [0, 1], "pdf": "x"}, {"support": [1, 2], "pdf": "2 - x"}]
# Each job's target, peer and goal.
_DRAWS: dict[str, tuple[dict[str, Any], str, float]] = {
    "formula": (_FORMULA, "UNU.RAN inversion", 2),
    "piecewise": ({"type": "piecewise", "pieces": _TENT}, "UNU.RAN inversion", 2),
    "truncated": ({"type": "truncated", "target": {"type": "normal"}, "support": [1, 4]}, "UNU.RAN inversion", 2),
    "gamma": ({"type": "gamma", "shape": 2.5, "scale": 3}, "NumPy", 2.5),
    "beta": ({"type": "beta", "alpha": 2, "beta": 5}, "NumPy", 2.5),
    "t": ({"type": "student_t", "df": 5}, "NumPy", 2.5),
    "Poisson": ({"type": "poisson", "rate": 30}, "NumPy", 2.5),
    "binomial": ({"type": "binomial", "trials": 100, "p": 0.3}, "NumPy", 2.5),
    "normal": ({"type": "normal"}, "NumPy", 1.3),
    "exponential": ({"type": "exponential", "rate": 1}, "NumPy", 0.9),
    "weighted": (
        {"type": "categorical", "values": list(range(1000)), "weights": problems.WEIGHTS.tolist()},
        "UNU.RAN alias urn",
        1.5,
    ),
}
_SET_UPS = {"bell": ("exp(-x^2/2)", -np.inf), "skewed": ("x^2*exp(-x)", 0.0), "formula": (_FORMULA["pdf"], -np.inf)}


def draws(peer: Peer) -> None:
    for name, (description, rival, goal) in _DRAWS.items():
        target = built(description)
        costs = interleaved(partial(timed, partial(draw, target, problems.DRAWS, 1)), partial(peer, "draw", name), 21)
        compare(f"Draw: {name}", rival, costs, "ns", 1e9 / problems.DRAWS, goal)
    for name, (pdf, low) in _SET_UPS.items():

        def set_up(pdf: str = pdf, low: float = low) -> float:
            return timed(lambda: draw(density(pdf, low), 1, 1))

        compare(
            f"Set up `{pdf}`",
            "UNU.RAN inversion",
            interleaved(set_up, partial(peer, "set_up", name), 11),
            "ms",
            1e3,
            0.2,
        )


def _volatility(count: int) -> float:
    mean, keep, noise = problems.MEAN, problems.PERSISTENCE, problems.NOISE
    state = {
        "name": "h",
        "initial": {"type": "normal", "mean": mean, "sd": noise / (1 - keep**2) ** 0.5},
        "transition": {"type": "normal", "mean": f"{mean} + {keep}*(h - {mean})", "sd": noise},
    }
    series = {"name": "y", "target": {"type": "normal", "sd": "exp(h/2)"}, "values": problems.RETURNS}
    return timed(partial(answer, Filtering, states=[state], observations=[series], particles=count, quantiles=[]))


def _schools(seed: int) -> float:
    pairs = enumerate(zip(problems.EFFECTS, problems.ERRORS, strict=True))
    terms = [f" - z{at}^2/2 - ((mu + tau*z{at} - {effect})/{error})^2/2" for at, (effect, error) in pairs]
    variables = [{"name": "mu"}, {"name": "tau", "support": [0, None]}, *[{"name": f"z{at}"} for at in range(8)]]
    target = {
        "type": "multivariate_formula",
        "variables": variables,
        "logpdf": "-mu^2/50 - log(1 + tau^2/25)" + "".join(terms),
    }
    replies = []
    seconds = timed(lambda: replies.append(answer(Sample, target=target, n=100_000, seed=seed, include=[])))
    return float(seconds / replies[0]["diagnostics"]["ess"])


def _rare_event(name: str, runs: int) -> float:
    """The first budget at which the root-mean-square error over many runs is 5% or less."""
    size, formula, truth = problems.RARE_EVENTS[name]
    target = {"type": "multivariate_normal", "mean": [0] * size, "covariance": np.eye(size).tolist()}
    request = {"target": target, "functions": [f"{formula} < 0"], "method": "adaptive_importance"}
    for budget in (int(1000 * 1.25**step) for step in range(30)):
        values = [answer(Expectation, **request, n=budget, seed=seed)["estimates"][0]["value"] for seed in range(runs)]
        if np.mean(np.square(np.array(values) / truth - 1)) <= 0.05**2:
            break
    return budget


def solvers(peer: Peer) -> None:
    for count in (1000, 100_000):
        costs = interleaved(partial(_volatility, count), partial(peer, "volatility", count), 15)
        compare(f"Filter step, {count:,} particles", "`particles`", costs, "ns each", 1e9 / count / problems.STEPS, 2)
    seeds = itertools.count()
    costs = interleaved(lambda: _schools(next(seeds)), lambda: peer("schools", next(seeds)), 3)
    compare("Eight schools, an effective draw", "`emcee`", costs, "µs", 1e6, 5)
    for name in problems.RARE_EVENTS:
        costs = _rare_event(name, 60), peer("rare_event", name, 60)
        compare(f"Evaluations for 5% error: {name}", "OpenTURNS subset sampling", costs, "", 1, 2)


def _seconds_a_request(url: str, *arguments: str) -> float:
    script = str(ROOT / "benchmarks" / "requests.lua")
    connections = "-c16" if int(arguments[0]) < 1000 else "-c2"
    output = subprocess.check_output(
        ["wrk", "-t1", connections, "-d2s", "-s", script, url, "--", *arguments], text=True
    )
    if "Non-2xx" in output:
        raise RuntimeError(output)
    return 1 / float(re.findall(r"Requests/sec:\s*([\d.]+)", output)[0])


def http(peer: Peer) -> None:
    plain = [sys.executable, "-m", "uvicorn", "benchmarks.plain_app:app", "--log-level", "warning", "--no-access-log"]
    with serving() as ours, serving(plain) as theirs:
        for job, rival, path, arguments, goal in (
            ("100 draws", "FastAPI returning `{}`", "/empty", ("100",), 0.7),
            ("100 draws, a new gamma shape each time", "FastAPI and SciPy", "/v1/sample", ("100", "new"), 0.5),
            ("100,000 draws as JSON", "FastAPI and SciPy", "/v1/sample", ("100000",), 20),
        ):
            sides = (
                partial(_seconds_a_request, url, *arguments) for url in (ours.url + "/v1/sample", theirs.url + path)
            )
            compare(f"HTTP: {job}", rival, interleaved(next(sides), next(sides), 9), "µs", 1e6, goal)
        body = json.dumps({"target": _FORMULA, "n": 2 * 10**7})
        fetch = ["curl", "-sSf", "--noproxy", "*", "-o", "/dev/null", "-d", body, f"{ours.url}/v1/sample?format=npy"]
        costs = interleaved(
            partial(timed, partial(subprocess.check_call, fetch)), partial(peer, "draw", "formula", 2 * 10**7), 5
        )
        compare("HTTP: 2e7 formula draws as `npy`", "UNU.RAN, in process", costs, "ms", 1e3, 1)


def main(python: str, *parts: str) -> None:
    with peers_in(python) as peer:
        heading("Job", "Peer", "Ours", "Theirs", "Ratio", "Goal")
        for part in (draws, solvers, http):
            if part.__name__ in parts or not parts:
                part(peer)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main(*sys.argv[1:])
