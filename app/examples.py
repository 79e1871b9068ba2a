"""The example requests on /docs, by route. Each works as it stands."""

from typing import Any

_NORMAL = {"type": "normal", "mean": 0, "sd": 1}
_PLANE = [{"name": "x"}, {"name": "y"}]
_LEVEL = {
    "name": "level",
    "initial": {"type": "normal", "mean": 0, "sd": 10},
    "transition": {"type": "normal", "mean": "level", "sd": 1},
}


def _constant(value: float | str) -> dict[str, Any]:
    return {"type": "constant", "value": value}


def _state(name: str, start: float, transition: dict[str, Any]) -> dict[str, Any]:
    return {"name": name, "initial": _constant(start), "transition": transition}


def _named(**targets: dict[str, Any]) -> list[dict[str, Any]]:
    return [{"name": name, "target": target} for name, target in targets.items()]


def _guess(p10: float, p90: float) -> dict[str, Any]:
    return {"type": "percentiles", "p": [0.1, 0.9], "values": [p10, p90], "support": [0, None]}


_MARKET = {"r": 0.05, "vol": 0.2, "dt": "1/252"}
_PRICE = _state("s", 100, {"type": "lognormal", "mu": "log(s) + (r - vol^2/2)*dt", "sigma": "vol*sqrt(dt)"})
_ANNUAL_LOSS = {
    "type": "compound",
    "count": {"type": "poisson", "rate": 5},
    "each": {"type": "lognormal", "mu": 9, "sigma": 1.2},
    "term": "clip(x - 5000, 0, 250000)",
}
_EPIDEMIC = {
    "type": "process",
    "steps": 150,
    "shocks": _named(
        new={"type": "binomial", "trials": "S", "p": "1 - exp(-0.3*I/10000)"},
        cured={"type": "binomial", "trials": "I", "p": 0.1},
    ),
    "states": [_state("S", 9980, _constant("S - new")), _state("I", 20, _constant("I + new - cured"))],
    "keep": ["last", "max"],
}
_CUSTOMERS = {
    "type": "joint",
    "variables": _named(
        plan={"type": "categorical", "values": ["free", "pro"], "weights": [7, 3]},
        orders={"type": "poisson", "rate": "where(plan == 'pro', 8, 2)"},
        spend={"type": "compound", "count": _constant("orders"), "each": {"type": "lognormal", "mean": 40, "sd": 15}},
    ),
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
        "A synthetic customer table (try the csv format)": {"target": _CUSTOMERS, "n": 20},
        "A rate for each customer": {
            "target": {"type": "poisson", "rate": "visits"},
            "inputs": {"visits": [0.5, 3, 40]},
            "n": 3,
        },
        "Price paths (try the png format)": {
            "parameters": _MARKET,
            "target": {"type": "process", "steps": 252, "states": [_PRICE], "keep": ["path"]},
            "n": 20,
            "include": ["samples"],
        },
        "An epidemic's peak": {
            "target": _EPIDEMIC,
            "n": 2000,
            "columns": ["S", "I_max"],
            "include": ["summary", "quantiles"],
        },
        "A loot table": {
            "target": {
                "type": "without_replacement",
                "values": ["coins", "potion", "arrows", "shield", "sword", "crown"],
                "weights": [50, 25, 15, 6, 3, 1],
                "size": 3,
            },
            "n": 5,
            "include": ["samples"],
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
        "An annual loss, and its one year in 200": {
            "target": _ANNUAL_LOSS,
            "functions": ["x"],
            "quantiles": [0.995],
            "n": 200000,
        },
        "A barrier option": {
            "parameters": _MARKET,
            "target": {"type": "process", "steps": 252, "states": [_PRICE], "keep": ["last", "max"]},
            "functions": ["exp(-r) * max(s - 100, 0) * (s_max < 130)"],
            "n": 50000,
        },
        "A budget from experts' percentiles, and what drives it (try the png format)": {
            "target": {
                "type": "joint",
                "variables": _named(design=_guess(80, 160), build=_guess(300, 520), permits=_guess(10, 90)),
            },
            "functions": ["design + build + permits"],
            "quantiles": [0.8],
            "sensitivity": True,
            "n": 200000,
        },
        "An A/B test": {
            "target": {
                "type": "posterior",
                "variables": _named(a={"type": "uniform"}, b={"type": "uniform"}),
                "observations": [
                    {"name": "A", "target": {"type": "binomial", "trials": 2400, "p": "a"}, "values": [120]},
                    {"name": "B", "target": {"type": "binomial", "trials": 2380, "p": "b"}, "values": [151]},
                ],
            },
            "functions": ["b > a", "b/a - 1"],
            "n": 100000,
        },
        "Given that something happened": {
            "target": _CUSTOMERS,
            "functions": ["plan == 'pro'", "orders"],
            "given": "spend > 200",
            "n": 100000,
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
    "fit": {
        "Latencies (try the png format)": {
            "values": [100.1, 115.2, 74.4, 35.5, 43.1, 24, 30.4, 42.2, 176.2, 19.9, 260.3, 51.6, 77.2, 58.6, 46.8],
            "families": ["lognormal", "gamma", "weibull", "normal"],
        }
    },
    "evaluate": {
        "A formula": {"target": {"type": "formula", "pdf": "x", "support": [0, 2]}, "x": [0.5, 1], "p": [0.25, 0.5]},
        "A far tail": {"target": {"type": "poisson", "rate": 4}, "x": [0, 50], "p": [0.5, 0.999999999]},
    },
}
