"""The problems that we and our peers both solve. The peers' environment imports this too, so it needs only NumPy."""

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
