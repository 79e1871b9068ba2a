"""The problems that we and our peers both solve. The peers' environment imports this too, so it needs only NumPy."""

import math
from typing import Any

import numpy as np

DRAWS = 1_000_000
WEIGHTS = np.random.default_rng(0).gamma(1.0, size=1000)

# Stochastic volatility: the mean, persistence and noise of the log variance.
MEAN, PERSISTENCE, NOISE = -1.0, 0.95, 0.2
STEPS = 200


def _returns() -> list[float]:
    generator, level, values = np.random.default_rng(1), MEAN, []
    for _ in range(STEPS):
        level = MEAN + PERSISTENCE * (level - MEAN) + NOISE * generator.normal()
        values.append(float(np.exp(level / 2) * generator.normal()))
    return values


RETURNS = _returns()

# Eight schools (Rubin, 1981), non-centred, with the priors of posteriordb's model.
EFFECTS = (28, 8, -3, 7, -1, 1, 18, 12)
ERRORS = (15, 10, 16, 11, 9, 11, 10, 18)

# Reliability problems in standard normals, which fail where the formula is negative: variables, formula, probability.
# RP22 and RP107 are from OpenTURNS' otbenchmark.
RARE_EVENTS = {
    "six sigma": (1, "6 - x1", 9.86587645037698e-10),
    "RP22": (2, "2.5 - (x1 + x2)/sqrt(2) + 0.1*(x1 - x2)^2", 0.0042073055),
    "four regions": (
        2,
        "min(3 + 0.1*(x1 - x2)^2 - (x1 + x2)/sqrt(2), 3 + 0.1*(x1 - x2)^2 + (x1 + x2)/sqrt(2), "
        "x1 - x2 + 7/sqrt(2), x2 - x1 + 7/sqrt(2))",
        0.0022227951,
    ),
    "RP107": (10, "5*sqrt(10) - (" + " + ".join(f"x{index}" for index in range(1, 11)) + ")", 2.866515718791939e-07),
}

# Two posteriors, each of a and b, whose priors are normal with this sd, and of s, whose log is standard normal.
PRIOR_SD = 10.0
_DATA = np.random.default_rng(2)
DOSES = _DATA.uniform(0, 10, 400)
OBSERVED = {"regression": _DATA.normal(3 + 0.5 * DOSES, 2), "mixture": _DATA.normal(_DATA.choice([-2, 3], 100))}


def log_likelihood(name: str, a: Any, b: Any, s: Any, arrays: Any = np) -> Any:
    """For single values or arrays of the unknowns. `arrays` is NumPy, or JAX's copy of it."""
    y, (a, b, s) = OBSERVED[name], (arrays.asarray(each)[..., None] for each in (a, b, s))
    if name == "regression":
        logs = -(((y - a - b * DOSES) / s) ** 2) / 2
    else:
        logs = arrays.logaddexp(-(((y - a) / s) ** 2) / 2, -(((y - b) / s) ** 2) / 2) - math.log(2)
    return logs.sum(axis=-1) - len(y) * arrays.log(s[..., 0] * math.sqrt(2 * math.pi))


def first_passage(barrier: float, steps: int, drift: float = 0.0, persistence: float = 1.0) -> float:
    """The chance that s → persistence·s + drift + a standard normal passes the barrier, from 0 within these steps.

    The density of the paths that have not yet passed is carried forward on a grid, by the midpoint rule.
    """
    width, depth = 0.05, 120 if persistence == 1 else 25
    grid = barrier - width * (np.arange(round(depth / width)) + 0.5)
    means = persistence * np.append(grid, 0.0) + drift
    kernel = width * np.exp(-np.square(grid[:, None] - means) / 2) / math.sqrt(2 * math.pi)
    passes = np.array([math.erfc((barrier - mean) / math.sqrt(2)) / 2 for mean in means])
    masses, chance = np.append(np.zeros(len(grid)), 1.0), 0.0
    for _ in range(steps):
        chance += float(passes @ masses)
        masses = np.append(kernel @ masses, 0.0)
    return chance
