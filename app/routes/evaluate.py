"""POST /v1/evaluate"""

from typing import Any

import numpy as np

from app.formats import CURVES, PLOTS, cost_of_format
from app.formats.text import to_json
from app.routes.work import Answer, Work, common_members
from app.runtime.cache import Cache
from app.schemas.routes.evaluate import EvaluateReply, EvaluateRequest
from app.settings import Settings
from sampling.diagnostics import evaluation
from sampling.errors import InvalidRequest, OutOfRange
from sampling.numerics.arrays import LARGEST_INTEGER, Array
from sampling.targets.univariate import Univariate


class Evaluate(Work[EvaluateRequest]):
    """The density, cdf and quantiles of a target of one variable. Far tails keep their relative accuracy.

    `png` and `svg` plot the target, with `x` and the quantiles marked.
    """

    path, name, summary = "/v1/evaluate", "evaluate", "Evaluate a pdf, cdf and quantiles"
    request_schema, reply_schema = EvaluateRequest, EvaluateReply
    formats, plots = ("json", *PLOTS), CURVES

    def __init__(self, request: EvaluateRequest, format: str, settings: Settings, cache: Cache) -> None:
        super().__init__(request, format, settings, cache)
        self.cost = evaluation.cost_of_evaluation(len(request.x) + len(request.p)) + cost_of_format(format)

    def run(self) -> Answer:
        target = self.target_of(self.request.target)
        if not isinstance(target, Univariate):
            raise InvalidRequest(
                "Only a target of one variable with a known cdf can be evaluated. For a `joint`, a `compound` or a"
                " `process`, /v1/expectation estimates probabilities and `quantiles`.",
                "target",
            )
        x, p = self.context.observed(self.request.x, target.labels, "x"), np.array(self.request.p, float)
        quantiles = evaluation.quantiles(target, p)
        if self.format in PLOTS:
            from app.formats import plots

            picture = plots.of_target(self.format, self.asked.plot, target, x, p, quantiles)
            return Answer([picture], caveats=target.caveats)
        members = {
            "pdf": evaluation.densities(target, x),
            "cdf": evaluation.probabilities(target, x),
            "quantile": _typed(target, quantiles),
            "support": _typed(target, np.array([target.low, target.high], float)),
            "log_normalizer": target.log_normalizer,
        }
        return Answer([to_json(members | common_members(target.caveats))], caveats=target.caveats)


def _typed(target: Univariate, values: Array) -> Any:
    """As JSON should hold them: labels, reals or integers."""
    if target.labels:
        return [target.labels[int(code)] for code in values]
    if target.kind == "real":
        return values
    if (np.isfinite(values) & (np.abs(values) > LARGEST_INTEGER)).any():
        raise OutOfRange("A quantile lies beyond 2^53, where integers lose digits. Ask for a less extreme one.", "p")
    return [int(value) if abs(value) < np.inf else None for value in values.tolist()]
