"""Integrals beside scipy.integrate.qmc_quad, on Genz's six families: python -m benchmarks.genz [SEEDS]

Each family (Genz, 1984) is a formula on the unit cube with a closed-form integral. Both sides get the same number of
evaluations. SciPy runs with Sobol points, which do better here than its default, and with its default of 8 replicates.
"""

import math
import sys
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import integrate, special
from scipy.stats import qmc

from app.routes.estimate import Integral
from benchmarks.harness import answer, heading, row

EVALUATIONS, SIZES = 2**16, (2, 5, 10)
_PEER_REPLICATES = 8


class Case(NamedTuple):
    formula: str
    function: Callable[[np.ndarray], np.ndarray]  # of points, in rows
    truth: float


def _joined(sign: str, term: str, a: np.ndarray, u: np.ndarray) -> str:
    return sign.join(term.format(x=f"x{at}", a=float(a[at]), u=float(u[at])) for at in range(len(a)))


def _oscillatory(a: np.ndarray, u: np.ndarray) -> Case:
    phase = 2 * math.pi * float(u[0])
    truth = math.cos(phase + a.sum() / 2) * np.prod(2 * np.sin(a / 2) / a)
    return Case(f"cos({phase} + {_joined('+', '{a}*{x}', a, u)})", lambda x: np.cos(phase + x @ a), truth)


def _product_peak(a: np.ndarray, u: np.ndarray) -> Case:
    truth = np.prod(a * (np.arctan(a * (1 - u)) + np.arctan(a * u)))
    formula = f"1/({_joined('*', '({a}^-2 + ({x} - {u})^2)', a, u)})"
    return Case(formula, lambda x: 1 / np.prod(a**-2 + (x - u) ** 2, axis=1), truth)


def _corner_peak(a: np.ndarray, u: np.ndarray) -> Case:
    """Its closed form cancels badly, so the truth is the same value written as one smooth integral."""
    size = len(a)
    truth = integrate.quad(
        lambda t: t**size * math.exp(-t) * np.prod(special.exprel(-a * t)), 0, 200, epsrel=1e-13, epsabs=0
    )
    formula = f"(1 + {_joined('+', '{a}*{x}', a, u)})^-{size + 1}"
    return Case(formula, lambda x: (1 + x @ a) ** -(size + 1), truth[0] / math.factorial(size))


def _gaussian(a: np.ndarray, u: np.ndarray) -> Case:
    truth = np.prod(math.sqrt(math.pi) / (2 * a) * (special.erf(a * (1 - u)) + special.erf(a * u)))
    formula = f"exp(-({_joined('+', '({a}*({x} - {u}))^2', a, u)}))"
    return Case(formula, lambda x: np.exp(-np.square(a * (x - u)).sum(axis=1)), truth)


def _continuous(a: np.ndarray, u: np.ndarray) -> Case:
    truth = np.prod((2 - np.exp(-a * u) - np.exp(-a * (1 - u))) / a)
    formula = f"exp(-({_joined('+', '{a}*abs({x} - {u})', a, u)}))"
    return Case(formula, lambda x: np.exp(-np.abs(x - u) @ a), truth)


def _discontinuous(a: np.ndarray, u: np.ndarray) -> Case:
    truth = np.prod(np.expm1(a * np.concatenate([u[:2], np.ones(len(a) - 2)])) / a)
    formula = f"exp({_joined('+', '{a}*{x}', a, u)})*(x0 < {float(u[0])})*(x1 < {float(u[1])})"
    return Case(formula, lambda x: np.exp(x @ a) * (x[:, :2] < u[:2]).all(axis=1), truth)


# Each with its difficulty, the sum of its coefficients.
FAMILIES = {
    "Oscillatory": (_oscillatory, 9.0),
    "Product peak": (_product_peak, 7.25),
    "Corner peak": (_corner_peak, 1.85),
    "Gaussian": (_gaussian, 7.03),
    "Continuous": (_continuous, 20.4),
    "Discontinuous": (_discontinuous, 4.3),
}


def case_of(family: str, size: int) -> Case:
    build, difficulty = FAMILIES[family]
    a, u = np.random.default_rng(size).uniform(0.1, 0.9, (2, size))
    return build(a * difficulty / a.sum(), u)


def request_of(case: Case, size: int, evaluations: int = EVALUATIONS) -> dict[str, object]:
    variables = [{"name": f"x{at}", "support": [0, 1]} for at in range(size)]
    return {"integrand": case.formula, "variables": variables, "n": evaluations}


def _peer(case: Case, size: int, seed: int) -> float:
    return integrate.qmc_quad(
        lambda x: case.function(x.reshape(size, -1).T),
        np.zeros(size),
        np.ones(size),
        n_estimates=_PEER_REPLICATES,
        n_points=EVALUATIONS // _PEER_REPLICATES,
        qrng=qmc.Sobol(size, seed=seed),
    ).integral


def main(seeds: str = "20") -> None:
    heading("Family", "Variables", "Median relative error", "SciPy's", "Ratio", "Covered")
    ratios, hits = [], []
    for family, size in product(FAMILIES, SIZES):
        case = case_of(family, size)
        ours = [answer(Integral, **request_of(case, size), seed=seed)["estimates"][0] for seed in range(int(seeds))]
        theirs = [_peer(case, size, seed) for seed in range(int(seeds))]
        errors = [
            np.median(np.abs(np.array(values) / case.truth - 1)) for values in ([x["value"] for x in ours], theirs)
        ]
        hits.append(np.mean([x["interval"][0] <= case.truth <= x["interval"][1] for x in ours]))
        ratios.append(errors[0] / errors[1])
        row(family, size, f"{errors[0]:.1e}", f"{errors[1]:.1e}", f"{ratios[-1]:.2f}", f"{hits[-1]:.0%}")
    row("All", "", "", "", f"{np.median(ratios):.2f}", f"{np.mean(hits):.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
