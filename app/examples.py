"""The example requests on /docs, by route. Each works as it stands."""

from typing import Any

_NORMAL = {"type": "normal", "mean": 0, "sd": 1}
_PLANE = [{"name": "x"}, {"name": "y"}]
_LEVEL = {
    "name": "level",
    "initial": {"type": "normal", "mean": 0, "sd": 10},
    "transition": {"type": "normal", "mean": "level", "sd": 1},
}

EXAMPLES: dict[str, dict[str, dict[str, Any]]] = {
    "sample": {
        "A named family": {"target": {"type": "gamma", "shape": 2.5, "scale": 3}, "n": 200, "seed": 42},
        "A formula with two distant modes": {
            "target": {"type": "formula", "pdf": "exp(-x^2/2) + exp(-(x - 50)^2/2)"},
            "n": 10000,
            "include": ["summary", "histogram", "fit"],
        },
        "A mixture with an atom at zero": {
            "target": {
                "type": "mixture",
                "components": [
                    {"weight": 3, "target": {"type": "constant", "value": 0}},
                    {"weight": 7, "target": {"type": "lognormal", "mean": 100, "sd": 40}},
                ],
            },
            "n": 200,
        },
        "A page of a long run": {"target": _NORMAL, "n": 5, "offset": 1_000_000_000, "seed": 42},
        "Rejection (try the png format)": {
            "target": {"type": "formula", "pdf": "x*sin(x)", "support": [0, "pi"]},
            "n": 5000,
            "method": {"type": "rejection"},
            "include": ["summary"],
        },
        "Dependent variables": {
            "target": {
                "type": "joint",
                "variables": [
                    {"name": "rate", "target": {"type": "gamma", "shape": 3, "scale": 2}},
                    {"name": "claims", "target": {"type": "poisson", "rate": "rate"}},
                    {"name": "cost", "target": {"type": "constant", "value": "500 + 120*claims"}},
                ],
            },
            "n": 10000,
            "include": ["summary", "quantiles"],
        },
        "MCMC on a curved density": {
            "target": {"type": "multivariate_formula", "logpdf": "-x^2/2 - 2*(y - x^2/2)^2", "variables": _PLANE},
            "n": 10000,
            "method": {"type": "mcmc"},
            "include": ["summary"],
            "seed": 1,
        },
    },
    "expectation": {
        "Moments and a probability": {
            "target": {"type": "exponential", "rate": 2},
            "functions": ["x", "x^2", "x > 1"],
            "n": 100000,
            "seed": 7,
        },
        "A one-in-a-billion event": {"target": _NORMAL, "functions": ["x > 6"], "n": 100000},
        "Importance sampling": {
            "target": {"type": "normal", "mean": 3},
            "functions": ["x", "x > 5"],
            "n": 100000,
            "method": {"type": "importance", "proposal": {"type": "normal", "mean": 3.5, "sd": 1.5}},
        },
        "Stop at a tolerance": {
            "target": _NORMAL,
            "functions": ["abs(x)"],
            "n": 10**8,
            "tolerance": {"relative": 0.005},
        },
    },
    "integral": {
        "On an interval": {"integrand": "x*sin(x)", "variables": [{"name": "x", "support": [0, "pi"]}], "n": 100000},
        "Over the whole plane": {"integrand": "exp(-x^2 - y^2)", "variables": _PLANE, "n": 100000},
    },
    "filter": {
        "A noisy level, with a forecast": {
            "states": [_LEVEL],
            "observations": [
                {
                    "name": "y",
                    "target": {"type": "normal", "mean": "level", "sd": 2},
                    "values": [0.3, 1.9, None, 1.2, 4.4, 3.1, 5.8, 4.9, 7.5, 6.2],
                }
            ],
            "forecast": 3,
            "seed": 1,
        }
    },
    "evaluate": {
        "A formula": {"target": {"type": "formula", "pdf": "x", "support": [0, 2]}, "x": [0.5, 1], "p": [0.25, 0.5]},
        "A far tail": {"target": {"type": "poisson", "rate": 4}, "x": [0, 50], "p": [0.5, 0.999999999]},
    },
}
