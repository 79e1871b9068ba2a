"""POST /v1/expectation and POST /v1/integral"""

from collections.abc import Sequence
from functools import partial
from typing import TypeVar

from app.formats import PLOTS
from app.formats.text import to_json
from app.intake.bodies import require_within
from app.routes.work import Answer, Work, common_members
from app.runtime.cache import Cache, Entry, key_of
from app.runtime.pool import Cost
from app.schemas.methods import Importance, Mcmc
from app.schemas.routes.estimate import EstimateReply, EstimateRequest, ExpectationRequest, IntegralRequest
from app.schemas.targets.combined import fixed
from app.schemas.targets.multivariate import names_and_supports
from app.settings import MEBIBYTE, Settings
from sampling.estimation.choice import estimate, estimate_by_chains, estimate_by_importance
from sampling.estimation.functions import Functions, Integrand
from sampling.estimation.job import Job
from sampling.methods.sampler import Report

Request = TypeVar("Request", bound=EstimateRequest)


class Estimating(Work[Request]):
    reply_schema, formats = EstimateReply, ("json", *PLOTS)

    def __init__(self, request: Request, format: str, settings: Settings, cache: Cache) -> None:
        super().__init__(request, format, settings, cache)
        require_within(
            request.n, settings, "max_evaluations", "evaluations", ("n",), "Average runs with several seeds."
        )
        seconds = request.n * (3e-8 if request.method.type in ("auto", "direct", "importance") else 2e-6)
        self.cost = Cost(min(seconds, 1.0) if request.tolerance else seconds, min(300 * request.n, 64 * MEBIBYTE))

    def answer(self, functions: Functions, texts: Sequence[str]) -> Answer:
        request, method, seed, report = self.request, self.request.method, self.request.chosen_seed(), Report()
        limits = request.tolerance.model_dump() if request.tolerance else {}
        job = Job(
            request.n, int(seed), request.uniforms, request.confidence, **limits, keeps_history=self.format in PLOTS
        )
        if isinstance(method, Importance):
            proposal = fixed(method.proposal, self.context, "method", "proposal")
            outcome = estimate_by_importance(functions, job, report, proposal, method.self_normalized)
        elif isinstance(method, Mcmc):
            outcome = estimate_by_chains(functions, job, report, method.chains, method.warmup)
        else:
            outcome = estimate(functions, job, report, method.type)
        if self.format in PLOTS:
            from app.formats import plots

            draw = partial(plots.convergence, names=texts, outcome=outcome, confidence=request.confidence)
            title = f"{outcome.evaluations:,} evaluations by {outcome.method}, seed {seed}"
            return Answer([plots.render(self.format, title, report.caveats, draw)], seed, report.caveats)
        members = {
            "seed": seed,
            "n": outcome.evaluations,
            "method": outcome.method,
            "confidence": request.confidence,
            "estimates": [
                {"function": text} | item._asdict() for text, item in zip(texts, outcome.estimates, strict=True)
            ],
            "diagnostics": report.diagnostics,
        }
        return Answer([to_json(members | common_members(report.caveats))], seed, report.caveats)


class Expectation(Estimating[ExpectationRequest]):
    """Estimate the mean of each function under the normalised target, with a standard error and an interval.

    Read `warnings`: they say when an estimate cannot be trusted. `png` and `svg` plot its convergence.
    """

    path, name, summary = "/v1/expectation", "expectation", "Estimate expectations and probabilities"
    request_schema = ExpectationRequest

    def run(self) -> Answer:
        texts = self.request.functions
        with self.prepared(self.request.target) as target:
            context, paths = self.context.at(columns=target.columns), [("functions", at) for at in range(len(texts))]
            formulas = [context.formula(text, *path) for text, path in zip(texts, paths, strict=True)]
            return self.answer(Functions(target, formulas, paths), texts)


class Integral(Estimating[IntegralRequest]):
    """Estimate the integral of a formula over a box, whose sides may be open, with a standard error and an interval.

    Read `warnings`: they say when an estimate cannot be trusted. `png` and `svg` plot its convergence.
    """

    path, name, summary, subject = "/v1/integral", "integral", "Estimate an integral", "integrand"
    request_schema = IntegralRequest

    def run(self) -> Answer:
        request = self.request
        names, supports = names_and_supports(self.context, request.variables)
        formula = self.context.formula(request.integrand, "integrand", own=names)
        key = to_json(request.integrand) + key_of(*request.variables)
        entry = self.cache.get(key) or Entry(Integrand(formula, names, supports))
        try:
            return self.answer(entry.value.signs, [request.integrand])
        finally:
            self.cache.put(key, entry)
