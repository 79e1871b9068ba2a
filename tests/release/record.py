"""Record what a release promises, from a checkout of it: PYTHONPATH=CHECKOUT python tests/release/record.py > FILE"""

import json
import sys

import sampling
from app.examples import EXAMPLES
from app.settings import Settings
from benchmarks.harness import serving

NORMAL = {"type": "normal"}
LABELS = {"type": "categorical", "values": ["a", "b", "c"], "weights": [1, 2, 3]}
RAMP = {"type": "formula", "pdf": "2x", "support": [0, 1]}


def kind(type, **fields):
    return {"type": type, **fields}


def mixture(*pairs):
    return kind("mixture", components=[{"weight": weight, "target": target} for weight, target in pairs])


def joint(targets, **fields):
    return kind("joint", variables=[{"name": name, "target": target} for name, target in targets.items()], **fields)


def by_row(target):
    return joint({"a": kind("uniform", low=1.5, high=4), "k": kind("integers", low=3, high=40), "y": target})


TARGETS = [
    kind("formula", logpdf="-abs(x)^3"),
    kind("formula", cdf="1 - exp(-x^2)", support=[0, None]),
    kind("formula", quantile="-log(1 - u)/2"),
    kind("formula", pdf="exp(-x^2) + exp(-(x - 1e3)^2)"),
    kind("formula", pdf="np.exp(-x²/2)*(1 + sin(3x)**2)*(x > -1 and x < 2)"),
    kind("formula", pdf="1/sqrt(1 - x^2)", support=[-1, 1]),
    kind("categorical", values=[3, -1, 2.5], weights=[1, 2, 3]),
    kind("lognormal", mu=1, sigma=0.5),
    kind("poisson", rate=1e9),
    kind("zipf", exponent=1.2, max=1000),
    kind("scipy", name="skellam", params={"mu1": 4, "mu2": 2}),
    kind("truncated", target=NORMAL, support=[30, None]),
    kind("truncated", target=kind("poisson", rate=3), support=[1, 5]),
    mixture((1, NORMAL), (2, mixture((1, RAMP), (1, kind("poisson", rate=3))))),
    mixture((1, LABELS), (1, kind("categorical", values=["c", "d"]))),
    mixture(
        (1, kind("dirichlet", alpha=[1, 2])), (2, kind("multivariate_t", loc=[0, 1], scale=[[1, 0], [0, 2]], df=3))
    ),
    kind("multivariate_normal", mean=[0, 1], covariance=[[1, 2], [2, 4]]),
    kind("dirichlet", alpha=[0.05, 1, 20, 3]),
    joint({"a": LABELS, "b": RAMP, "c": kind("constant", value="2*b"), "d": NORMAL}),
    joint({"a": kind("pert", low=1, mode=2, high=6), "b": kind("poisson", rate=4)}, correlation=[[1, 0.6], [0.6, 1]]),
    by_row(kind("gamma", shape="a", rate="k")),
    by_row(kind("beta", alpha="a", beta="k")),
    by_row(kind("pert", low=0, mode="a", high=5)),
    by_row(kind("student_t", df="a")),
    by_row(kind("lognormal", mean="k", sd="a")),
    by_row(kind("poisson", rate="a*k^2")),
    by_row(kind("binomial", trials="k", p="1/a")),
    by_row(kind("negative_binomial", successes="a", p="1/k")),
    by_row(kind("hypergeometric", population=50, successes="k", draws=10)),
    by_row(kind("zipf", exponent="a")),
    by_row(kind("scipy", name="burr12", params={"c": "a", "d": 2})),
    by_row(kind("formula", pdf="x^a*exp(-x)", support=[0, None])),
    by_row(kind("truncated", target=NORMAL, support=["a", None])),
    by_row(kind("categorical", values=[1, 2], weights=["a", "k"])),
    by_row(mixture(("a", NORMAL), (2, kind("exponential", rate="k")))),
]
OPTIONS = [
    {"target": NORMAL, "offset": "1000000000000", "seed": "18446744073709551615"},
    {"target": NORMAL, "uniforms": "antithetic"},
    {"target": NORMAL, "uniforms": "sobol"},
    {"target": NORMAL, "uniforms": "latin_hypercube"},
    {"target": mixture((1, NORMAL), (2, RAMP)), "method": "inversion"},
    {"target": mixture((1, NORMAL), (2, RAMP)), "offset": 77},
    {"target": by_row(kind("poisson", rate="a")), "offset": 5},
    {"target": joint({"a": LABELS, "b": RAMP}), "include": ["summary", "quantiles", "histogram", "fit"]},
    {"target": RAMP, "method": "adaptive_rejection"},
    {"target": RAMP, "method": "resampling"},
]
REFUSED = [
    {"target": kind("normal", sd=-1)},
    {"target": kind("normal", sigma=1)},
    {"target": kind("nromal")},
    {"target": kind("formula", pdf="1/2x")},
    {"target": kind("formula", pdf="1/x", support=[1, None])},
    {"target": kind("formula", pdf="x", support=[-1, 1])},
    {"target": kind("scipy", name="levy_stable", params={"alpha": 1.5, "beta": 0})},
    {"target": kind("poisson", rate=1e17)},
    {"target": LABELS, "method": "mcmc"},
    {"target": RAMP, "method": {"type": "rejection", "bound": 1.5}},
    {"target": kind("cauchy"), "method": {"type": "rejection", "proposal": NORMAL}},
    {"target": NORMAL, "method": {"type": "rejection", "proposal": RAMP}},
    {"target": NORMAL, "n": 10**8},
]
STATES = [{"name": "s", "initial": NORMAL, "transition": kind("normal", mean="s")}]
READINGS = {"name": "y", "target": kind("exponential", scale="exp(s)")}
FILTERS = [
    {"states": STATES, "observations": [READINGS | {"values": values}], "particles": 8, "return_checkpoint": True}
    for values in ([1, 2], [1, -2])
]


def requests(families):
    targets = [family["example"] for family in families] + TARGETS
    for body in [{"target": target} for target in targets] + OPTIONS + REFUSED:
        yield "/v1/sample", {"n": 8, "seed": 11} | body
    for route, examples in EXAMPLES.items():
        for body in examples.values():
            yield f"/v1/{route}", body if route == "evaluate" else {"seed": 11} | body
    for body in FILTERS:
        yield "/v1/filter", {"seed": 11} | body
    yield "/v1/nothing", {}
    yield "/healthz", {}


def shortened(value):
    """Lists cut to their first few entries, which show their type."""
    if isinstance(value, dict):
        return {name: shortened(item) for name, item in value.items()}
    return [shortened(item) for item in value[:8]] if isinstance(value, list) else value


def record(client):
    schemas = client.get("/openapi.json").json()["components"]["schemas"]
    surface = {
        "schemas": {name: list(schema["properties"]) for name, schema in schemas.items() if "properties" in schema},
        "settings": list(Settings.model_fields),
        "python": sampling.__all__,
    }
    exchanges = []
    for path, body in requests(client.get("/v1/families").json()["families"]):
        reply = client.post(path, json=body)
        exchanges.append({"path": path, "request": body, "status": reply.status_code, "reply": shortened(reply.json())})
    return surface, exchanges


if __name__ == "__main__":
    with serving() as server:
        surface, exchanges = record(server.client)
    lines = ",\n".join(map(json.dumps, exchanges))
    sys.stdout.write(f'{{"surface": {json.dumps(surface)},\n"exchanges": [\n{lines}\n]}}\n')
