"""Sobol indices against SciPy's at equal evaluations: python -m benchmarks.sensitivity [SEEDS]"""

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats

from app.routes.estimate import Expectation
from benchmarks.harness import answer, heading, row
from sampling.numerics.arrays import Array


class Model(NamedTuple):
    """A function of independent inputs x0, x1, …, as we and as SciPy take it, with its indices in closed form."""

    targets: list[dict[str, Any]]
    formula: str
    laws: list[Any]
    function: Callable[[Array], Array]
    first: Array
    total: Array

    def request(self, n: int) -> dict[str, Any]:
        variables = [{"name": f"x{index}", "target": target} for index, target in enumerate(self.targets)]
        target = {"type": "joint", "variables": variables}
        return {"target": target, "functions": [self.formula], "n": n, "sensitivity": True}


def _uniforms(count: int, low: float = 0, high: float = 1) -> tuple[list[dict[str, Any]], list[Any]]:
    return [{"type": "uniform", "low": low, "high": high}] * count, [stats.uniform(low, high - low)] * count


def _of_a_product(variances: Array) -> tuple[Array, Array]:
    """The indices of a product of factors with mean 1 and these variances."""
    whole = np.prod(1 + variances)
    return variances / (whole - 1), variances / (1 + variances) * whole / (whole - 1)


def _ishigami() -> Model:
    targets, laws = _uniforms(3, -math.pi, math.pi)
    first = np.array([(1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    shared = 0.01 * math.pi**8 * (1 / 18 - 1 / 50)
    return Model(
        targets,
        "sin(x0) + 7*sin(x1)^2 + 0.1*x2^4*sin(x0)",
        laws,
        lambda x: np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0]),
        first / (first.sum() + shared),
        (first + shared * np.array([1, 0, 1])) / (first.sum() + shared),
    )


def _sobols_g(*weights: float) -> Model:
    (targets, laws), a = _uniforms(len(weights)), np.array(weights)[:, None]
    formula = "*".join(f"(abs(4*x{index} - 2) + {weight})/{1 + weight}" for index, weight in enumerate(weights))
    indices = _of_a_product(1 / 3 / (1 + a[:, 0]) ** 2)
    return Model(targets, formula, laws, lambda x: np.prod((abs(4 * x - 2) + a) / (1 + a), axis=0), *indices)


def _lognormals(*sigmas: float) -> Model:
    targets = [{"type": "lognormal", "mu": 0, "sigma": sigma} for sigma in sigmas]
    formula, laws = "*".join(f"x{index}" for index in range(len(sigmas))), list(map(stats.lognorm, sigmas))
    return Model(targets, formula, laws, lambda x: x.prod(axis=0), *_of_a_product(np.expm1(np.square(sigmas))))


def _weighted_normals(count: int) -> Model:
    weights = np.arange(1, count + 1)
    formula, shares = " + ".join(f"{weight}*x{weight - 1}" for weight in weights), weights**2 / (weights @ weights)
    return Model([{"type": "normal"}] * count, formula, [stats.norm()] * count, lambda x: weights @ x, shares, shares)


def _latest(count: int) -> Model:
    targets, laws = _uniforms(count)
    variance = count / ((count + 1) ** 2 * (count + 2))
    first = (1 / (2 * count + 1) - 1 / (count + 1) ** 2) / count**2

    def left_by(m: float) -> float:
        """The variance of max(m, u), times the density of the others' maximum at m."""
        return ((1 + 2 * m**3) / 3 - (1 + m * m) ** 2 / 4) * (count - 1) * m ** (count - 2)

    formula = f"max({', '.join(f'x{index}' for index in range(count))})"
    indices = (np.full(count, part / variance) for part in (first, integrate.quad(left_by, 0, 1)[0]))
    return Model(targets, formula, laws, lambda x: x.max(axis=0), *indices)


def _all_fail(*chances: float) -> Model:
    (targets, laws), p = _uniforms(len(chances)), np.array(chances)
    formula = " and ".join(f"x{index} < {chance}" for index, chance in enumerate(chances))
    return Model(targets, formula, laws, lambda x: (p > x.T).all(axis=1) * 1.0, *_of_a_product(1 / p - 1))


MODELS = {
    "Ishigami's function": _ishigami(),
    "Sobol's g, 2 of 8 inputs matter": _sobols_g(0, 1, 4.5, 9, 99, 99, 99, 99),
    "Sobol's g, 5 inputs that all interact": _sobols_g(0, 0, 0, 0, 0),
    "A weighted sum of 8 normals": _weighted_normals(8),
    "A product of 4 lognormals": _lognormals(0.5, 0.4, 0.3, 0.2),
    "The latest of 4 uniforms": _latest(4),
    "An event: 3 parts all fail": _all_fail(0.3, 0.55, 0.7),
}
# SciPy takes a power of two of these, and evaluates each two more times than there are inputs.
_ROWS = 2**13


def main(seeds: str = "100") -> None:
    heading("Model", "Evaluations", "First-order error", "÷ SciPy's", "Total error", "÷ SciPy's", "Covered")
    for name, model in MODELS.items():
        n, truth = _ROWS * (len(model.laws) + 2), np.array([model.first, model.total])
        ours, theirs, covered = [], [], []
        for seed in range(int(seeds)):
            entries = answer(Expectation, seed=seed, **model.request(n))["estimates"][0]["sensitivity"]
            figures = [[entry[kind] for entry in entries] for kind in ("first_order", "total")]
            ours.append([[index["value"] for index in kind] for kind in figures])
            ends = np.array([[index["interval"] for index in kind] for kind in figures])
            covered.append((ends[..., 0] <= truth) & (truth <= ends[..., 1]))
            peer = stats.sobol_indices(func=model.function, n=_ROWS, dists=model.laws, rng=seed)
            theirs.append([peer.first_order, peer.total_order])
        error, peers = (np.sqrt(np.mean((np.array(each) - truth) ** 2, axis=(0, 2))) for each in (ours, theirs))
        cells = [text for at in (0, 1) for text in (f"{error[at]:.1e}", f"{error[at] / peers[at]:.2f}")]
        row(name, f"{n:,}", *cells, f"{np.mean(covered):.0%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
