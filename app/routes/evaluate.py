"""POST /v1/evaluate"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from app.formats.text import to_json
from app.routes.work import Answer, Work, common_members
from app.runtime.cache import Cache
from app.runtime.pool import Cost
from app.schemas.routes.evaluate import EvaluateReply, EvaluateRequest
from app.settings import Settings
from sampling.deadline import check_deadline
from sampling.errors import InvalidRequest, OutOfRange
from sampling.numerics.arrays import EPSILON, LARGEST_INTEGER, Array
from sampling.targets.limits import log_limit
from sampling.targets.univariate import Univariate

_BATCH = 4096


def _batched(function: Callable[[Array], Array], points: Array) -> Array:
    result = np.empty(len(points))
    for start in range(0, len(points), _BATCH):
        check_deadline()
        result[start : start + _BATCH] = function(points[start : start + _BATCH])
    return result


def _short_of_steps(p: Array) -> Array:
    """Lower each p by a rounding error, so that one which equals the cdf at an atom gives that atom, not the next."""
    slack: Array = np.minimum(1e-13 * np.minimum(p, 1 - p) + 2 * EPSILON * p, (1 - p) / 4)
    return p - slack


def _typed(target: Univariate, values: Array) -> Any:
    if target.labels:
        return [target.labels[int(code)] for code in values]
    if target.kind == "real":
        return values
    if (np.isfinite(values) & (np.abs(values) > LARGEST_INTEGER)).any():
        raise OutOfRange("A quantile lies beyond 2^53, where integers lose digits. Ask for a less extreme one.", "p")
    return [int(value) if abs(value) < np.inf else None for value in values.tolist()]


class Evaluate(Work[EvaluateRequest]):
    """The density, cdf and quantiles of a target of one variable. Far tails keep their relative accuracy."""

    path, name, summary = "/v1/evaluate", "evaluate", "Evaluate a pdf, cdf and quantiles"
    request_schema, reply_schema = EvaluateRequest, EvaluateReply

    def __init__(self, request: EvaluateRequest, format: str, settings: Settings, cache: Cache) -> None:
        super().__init__(request, format, settings, cache)
        self.cost = Cost((len(request.x) + len(request.p)) * 2e-6, (len(request.x) + len(request.p)) * 150)

    def run(self) -> Answer:
        with self.prepared(self.request.target) as target:
            if not isinstance(target, Univariate):
                raise InvalidRequest("Only a target of one variable can be evaluated.", "target")
            x, p = self.context.observed(self.request.x, target.labels, "x"), np.array(self.request.p, float)
            inner = (p > 0) & (p < 1)
            quantiles = np.where(p == 0, float(target.low), float(target.high))
            quantiles[inner] = _batched(target.quantile, _short_of_steps(p[inner]) if target.has_atoms else p[inner])
            members = {
                "pdf": np.exp(_batched(partial(log_limit, target), x)),
                "cdf": _batched(target.cdf, x),
                "quantile": _typed(target, quantiles),
                "support": _typed(target, np.array([target.low, target.high], float)),
                "log_normalizer": target.log_normalizer,
            }
            return Answer([to_json(members | common_members(target.caveats))], caveats=target.caveats)
