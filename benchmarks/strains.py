"""Requests that are valid, or nearly, and as hard on a worker as we know how to make them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

from app.schemas.targets.combined import KINDS

Json = dict[str, Any]
_NORMAL = {"type": "normal"}
_NEAR_ONE = {"type": "uniform", "low": 0.9, "high": 1}
_ROWS = 20_000
_MILLION = 10**6


class Strain(NamedTuple):
    name: str
    route: str
    body: Json


def _sample(name: str, target: Json, n: int = _ROWS, query: str = "", **fields: Any) -> Strain:
    return Strain(name, f"/v1/sample{query}", {"target": target, "n": n, "seed": 1, **fields})


def _joint(**targets: Json) -> Json:
    return {"type": "joint", "variables": [{"name": name, "target": target} for name, target in targets.items()]}


def _mixture(*targets: Json) -> Json:
    return {"type": "mixture", "components": [{"target": target} for target in targets]}


def _process(transition: Json, steps: int, **fields: Any) -> Json:
    state = {"name": "r", "initial": _NEAR_ONE, "transition": transition}
    return {"type": "process", "steps": steps, "states": [state], **fields}


def _filter(name: str, transition: Json, particles: int) -> Strain:
    states = [{"name": "r", "initial": _NEAR_ONE, "transition": _NEAR_ONE}]
    states.append({"name": "s", "initial": _NORMAL, "transition": transition})
    series = {"name": "y", "target": {"type": "normal", "mean": "s", "sd": 1e3}, "values": [1, 2, 3]}
    return Strain(name, "/v1/filter", {"states": states, "observations": [series], "particles": particles, "seed": 1})


def scipy_families() -> Iterator[Strain]:
    """Each with its last shape huge, with its first shape tiny, and with a shape that differs by row."""
    for name, values in dict(map(tuple, [*distcont, *distdiscrete])).items():
        shapes = (getattr(stats, name).shapes or "").replace(",", " ").split()
        usual = {shape: np.asarray(value).tolist() for shape, value in zip(shapes, values, strict=True)}
        numbers = [shape for shape in shapes if not isinstance(usual[shape], list)] or ["loc"]

        def family(name: str = name, usual: Json = usual, **changed: Any) -> Json:
            return {"type": "scipy", "name": name, "params": usual | changed}

        yield _sample(f"{name}, {numbers[-1]} 1e9", family(**{numbers[-1]: 1e9}), 1)
        if shapes:
            yield _sample(f"{name}, {numbers[0]} 1e-9", family(**{numbers[0]: 1e-9}), 1)
            by_row = family(**{numbers[0]: _times_r(usual.get(numbers[0], 1))})
            yield _sample(f"{name} by row", _joint(r=_NEAR_ONE, y=by_row))


def _times_r(value: float) -> str:
    return f"ceil({value}*r)" if isinstance(value, int) else f"{value}*r"


def _reading_r(part: Any) -> Any:
    """The same description with its numbers, or else its density, made to depend on a variable r."""
    if isinstance(part, list):
        return list(map(_reading_r, part))
    if isinstance(part, int | float) and not isinstance(part, bool):
        return _times_r(part)
    if not isinstance(part, dict):
        return part
    written = {name: f"({part[name]})^r" for name in ("pdf", "pmf") if isinstance(part.get(name), str)}
    fixed = {name: part[name] for name in ("support", "steps", "size", "p") if isinstance(part.get(name), list | int)}
    return {name: _reading_r(value) for name, value in part.items()} | fixed | written


def every_kind() -> Iterator[Strain]:
    """Each kind of target inside each other that can hold it, with its parameters read from another variable."""
    examples = {kind.tag(): (kind.example, kind.is_multivariate) for kind in KINDS}
    examples["pmf"] = {"type": "formula", "pmf": "x^-2.5", "support": [1, None]}, False
    examples["cdf"] = {"type": "formula", "cdf": "1 - exp(-x^1.5)", "support": [0, None]}, False
    for name, (example, is_multivariate) in examples.items():
        by_row = _reading_r(example)
        yield _sample(f"{name} plotted", example, 10_000, "?format=png")
        yield _sample(f"{name} with inputs", by_row, inputs={"r": np.linspace(0.9, 1, 1000).tolist()})
        if is_multivariate:
            yield _sample(f"{name} in a mixture", _mixture(example, example))
            continue
        cut = {"type": "truncated", "target": by_row, "support": ["r/2", None]}
        yield _sample(f"{name} truncated in a mixture", _joint(r=_NEAR_ONE, y=_mixture(cut, _NORMAL)), 2000)
        summed = {"type": "compound", "count": {"type": "poisson", "rate": 20}, "each": by_row}
        yield _sample(f"{name} in a compound", _joint(r=_NEAR_ONE, y=summed), 2000)
        yield _sample(f"{name} in a process", _process(_NEAR_ONE, 20, shocks=[{"name": "s", "target": by_row}]), 2000)
        yield _filter(f"{name} in a filter", by_row, _ROWS)
        series = {"name": "y", "target": by_row, "values": [1] * 1000}
        posterior = _joint(r=_NEAR_ONE) | {"type": "posterior", "observations": [series]}
        yield _sample(f"{name} as a likelihood", posterior, 100)


def largest() -> Iterator[Strain]:
    """Jobs at the limits of size, where memory is at stake."""
    many = np.random.default_rng(1).lognormal(size=_MILLION).round(6).tolist()
    parts = _mixture(*[{"type": "normal", "mean": f"r + {index}"} for index in range(100)])
    weighted = {"type": "categorical", "values": list(range(4000)), "weights": [f"r + {at}" for at in range(4000)]}
    fewer = weighted | {field: weighted[field][:100] for field in ("values", "weights")}
    labels = {"type": "categorical", "values": ["x" * 200, *map(str, range(_MILLION - 1))]}
    walk = {"type": "normal", "mean": "r"}
    lognormal = {"type": "lognormal", "mu": 0, "sigma": 1}
    series = {"name": "y", "target": walk, "values": many[:100_000]}
    wide = _joint(**{f"x{index}": _NORMAL for index in range(200)})

    yield _sample("zipf by row", _joint(r=_NEAR_ONE, y={"type": "zipf", "exponent": "1 + r"}), 2000)
    yield _filter("a filter of a mixture of 100", parts, _MILLION)
    yield _filter("a filter of a categorical of 100", fewer, _MILLION)
    yield _sample("a categorical of 4,000 by row", _joint(r=_NEAR_ONE, y=weighted), 100_000)
    for format in ("npy", "csv", "arrow", "json", "png"):
        yield _sample(f"a million labels as {format}", labels, 1, f"?format={format}")
    yield _sample("1e7 values as JSON", _NORMAL, 10**7, include=["samples", "quantiles", "histogram"])
    yield _sample("1e7 values by chains", _NORMAL, 10**7, method="mcmc")
    yield _sample("a pool of 1e7", _NORMAL, _MILLION, method={"type": "resampling", "proposal": {"type": "cauchy"}})
    yield _sample("a Latin hypercube of 1e9", wide, 5 * _MILLION, uniforms="latin_hypercube", include=["summary"])
    yield _sample("a million smoothed values", {"type": "empirical", "values": many, "smooth": True})
    yield _sample("a million rows of inputs", walk, _MILLION, inputs={"r": many, "s": many, "t": many})
    yield _sample("shuffles of a million", {"type": "without_replacement", "values": many, "weights": many}, 10)
    yield _sample("a multinomial of a million", {"type": "multinomial", "trials": 10**9, "weights": many}, 10)
    count = {"type": "poisson", "rate": 1e9}
    yield _sample("a compound of 1e9 terms", {"type": "compound", "count": count, "each": lognormal}, 1000)
    yield _sample("paths of a million steps", _process(walk, _MILLION - 1, keep=["path"]), 10)
    yield _sample("those paths as arrow", _process(walk, _MILLION - 1, keep=["path"]), 10, "?format=arrow")
    yield _sample("a plot of those paths", _process(walk, _MILLION - 1, keep=["path"]), 100, "?format=svg")
    yield _sample("a plot of 200 variables", wide, _MILLION, "?format=png")
    yield _sample("100,000 observations", _joint(r=_NORMAL) | {"type": "posterior", "observations": [series]}, _MILLION)
    yield _sample("a rare condition in 200 variables", wide, 50_000, given="x0 + x1 + x2 > 10")
    question = {"target": wide, "functions": [f"x{index}*x0" for index in range(200)], "n": 10**9, "seed": 1}
    yield Strain("200 functions' quantiles", "/v1/expectation", question | {"quantiles": [0.5, 0.999999]})
    yield Strain("200 functions' sensitivity", "/v1/expectation", question | {"sensitivity": True})
    yield Strain("a million points", "/v1/evaluate", {"target": _mixture(lognormal, _NORMAL), "x": many})
    yield Strain("a fit to a million values", "/v1/fit", {"values": many})
    yield Strain("its plot", "/v1/fit?format=png", {"values": many})
