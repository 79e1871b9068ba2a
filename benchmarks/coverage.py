"""How often 95% intervals hold the truth, and how often a healthy job warns: python -m benchmarks.coverage [SEEDS]"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from app.routes.estimate import Expectation, Integral
from benchmarks.harness import answer, heading, row
from benchmarks.problems import RARE_EVENTS


def _normal(mean: float = 0, sd: float = 1) -> dict[str, Any]:
    return {"type": "normal", "mean": mean, "sd": sd}


def _mean(target: dict[str, Any], function: str, n: int = 10_000, **options: Any) -> dict[str, Any]:
    return {"target": target, "functions": [function], "n": n, **options}


def _importance(proposal: dict[str, Any], **options: Any) -> dict[str, Any]:
    return {"type": "importance", "proposal": proposal, **options}


def _independent(target: dict[str, Any], size: int) -> dict[str, Any]:
    return {"type": "joint", "variables": [{"name": f"x{index + 1}", "target": target} for index in range(size)]}


def _rare(name: str) -> tuple[dict[str, Any], float]:
    size, formula, truth = RARE_EVENTS[name]
    return _mean(_independent(_normal(), size), f"{formula} < 0", 20_000, method="adaptive_importance"), truth


_EXPONENTIAL = {"type": "exponential", "rate": 1}
_CUBE = _independent({"type": "uniform"}, 3)
_PLANE = [{"name": "x"}, {"name": "y"}]
_BANANA = {"type": "multivariate_formula", "logpdf": "-x^2/2 - 2*(y - x^2/2)^2", "variables": _PLANE}
_SINE = {"integrand": "x*sin(x)", "variables": [{"name": "x", "support": [0, "pi"]}], "n": 10_000}
_SUM = "+".join(f"x{index + 1}" for index in range(10))
_CURVED = "(x{} + 0.01*x{}^2 > 4)"
_GAMMAS = {
    "type": "multivariate_formula",
    "logpdf": "+".join(f"2*log(x{index + 1}) - x{index + 1}" for index in range(10)),
    "variables": [{"name": f"x{index + 1}", "support": [0, None]} for index in range(10)],
}
JOBS: dict[str, tuple[dict[str, Any], float]] = {
    "Direct: mean of an exponential": (_mean(_EXPONENTIAL, "x"), 1),
    "Direct: mean of a lognormal": (_mean({"type": "lognormal", "mu": 0, "sigma": 1}, "x"), math.exp(0.5)),
    "Direct: second moment of a Poisson, 1,000 draws": (_mean({"type": "poisson", "rate": 3}, "x^2", 1000), 12),
    "Direct: an event with 13 hits expected": (_mean(_normal(), "x > 3", method="direct"), stats.norm.sf(3)),
    "Direct: stopped at a tolerance": (_mean(_EXPONENTIAL, "x", 10**7, tolerance={"relative": 0.02}), 1),
    "Antithetic pairs": (_mean(_CUBE, "exp(x1*x2*x3)", uniforms="antithetic"), 1.1464990725286428),
    "Latin hypercube": (_mean(_CUBE, "exp(x1*x2*x3)", uniforms="latin_hypercube"), 1.1464990725286428),
    "Sobol": (_mean(_CUBE, "exp(x1*x2*x3)", 8192, uniforms="sobol"), 1.1464990725286428),
    "Sobol, one unbounded variable": (_mean(_normal(), "x^2", 8192, uniforms="sobol"), 1),
    "Importance": (_mean(_normal(3), "x", method=_importance(_normal(2.5, 1.3))), 3),
    "Importance: a 6 sd tail": (_mean(_normal(), "x > 6", method=_importance(_normal(6))), stats.norm.sf(6)),
    "Self-normalised": (_mean(_normal(1), "x^2", method=_importance(_normal(0, 2), self_normalized=True)), 2),
    "Integral, direct": (_SINE | {"method": "direct"}, math.pi),
    "Integral, auto": (_SINE, math.pi),
    "Integral over the plane, auto": ({"integrand": "exp(-x^2 - y^2)", "variables": _PLANE, "n": 10_000}, math.pi),
    "Auto: an event at the edge of rare": (_mean(_normal(), "x > 2.35"), stats.norm.sf(2.35)),
    **{f"Adaptive importance: {name}": _rare(name) for name in RARE_EVENTS},
    "Adaptive importance: sum of 10 exponentials, 1e-9": (
        _mean(_independent(_EXPONENTIAL, 10), f"{_SUM} > 42", 40_000, method="adaptive_importance"),
        stats.gamma.sf(42, 10),
    ),
    "Adaptive importance: unnormalised banana": (_mean(_BANANA, "y", method="adaptive_importance"), 0.5),
    "Adaptive importance: unnormalised, 10 variables": (_mean(_GAMMAS, "x1", 30_000, method="adaptive_importance"), 3),
    "MCMC: banana": (_mean(_BANANA, "y", 60_000, method="mcmc"), 0.5),
    "MCMC: 10 bounded variables": (_mean(_GAMMAS, "x1*x2", 20_000, method="mcmc"), 9),
    "Auto: a cost with a rare double failure": (
        _mean(_independent(_normal(), 3), "x1 + 1e9*(x2 > 3.8)*(x3 > 3.8)", 30_000),
        1e9 * stats.norm.sf(3.8) ** 2,
    ),
    "Auto: an event that is all but certain": (_mean(_normal(), "x < 5", 20_000), stats.norm.cdf(5)),
    "Auto: four of ten parts fail": (
        _mean(_independent(_EXPONENTIAL, 10), "+".join(f"(x{at + 1} < 0.002)" for at in range(10)) + " >= 4", 20_000),
        stats.binom.sf(3, 10, -math.expm1(-0.002)),
    ),
    "Auto: two of five pairs fail, on curved limits": (
        _mean(_independent(_normal(), 10), "+".join(map(_CURVED.format, range(1, 6), range(6, 11))) + " >= 2", 30_000),
        stats.binom.sf(1, 5, stats.norm.expect(lambda x: stats.norm.sf(4 - 0.01 * x * x), epsabs=0)),
    ),
}


def trial(name: str, seed: int) -> tuple[bool, bool]:
    request, truth = JOBS[name]
    reply = answer(Integral if "integrand" in request else Expectation, **request, seed=seed)
    low, high = reply["estimates"][0]["interval"]
    return low <= truth <= high, bool(reply["warnings"])


def main(seeds: str = "1000", only: str = "") -> None:
    heading("Estimator and job", "Covered", "Warned")
    with ProcessPoolExecutor() as pool:
        for number, name in enumerate(JOBS):
            if only in name:
                own_seeds = range(number * int(seeds), (number + 1) * int(seeds))
                shares = np.mean(list(pool.map(partial(trial, name), own_seeds, chunksize=25)), axis=0)
                row(name, *[f"{share:.1%}" for share in shares])


if __name__ == "__main__":
    main(*sys.argv[1:])
