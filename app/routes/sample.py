"""POST /v1/sample"""

import math
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from app.formats import MEDIA_TYPES, PLOTS
from app.formats.streams import STREAMS, Batches
from app.formats.text import JsonArray, to_json
from app.intake.bodies import require_within
from app.routes.work import Answer, Work, common_members, width_of
from app.runtime.cache import Cache, Entry, key_of
from app.runtime.pool import Cost
from app.schemas.methods import Resampling
from app.schemas.routes.sample import SampleReply, SampleRequest
from app.schemas.targets.combined import fixed
from app.settings import MEBIBYTE, Settings
from sampling.diagnostics.chi_squared import ChiSquared
from sampling.diagnostics.histogram import Histogram
from sampling.diagnostics.summaries import DEFAULT_LEVELS, Quantiles, Summariser, Summary
from sampling.methods.options.columns import ChosenColumns
from sampling.methods.sampler import Plan, Report, Sampler, require_method
from sampling.numerics.arrays import Array
from sampling.targets.target import Target
from sampling.targets.univariate import marginals_of

# A job that is known to take fewer seconds than this is done on the event loop: the hop would cost more.
_INSTANT = 0.0007
_PLAIN = {"samples", "summary"}
# The bytes that a number takes in JSON. A longer label counts as several values.
_VALUE_BYTES = 25
# The most that a quick family's tables take.
_QUICK_BYTES = 100_000


class Sample(Work[SampleRequest]):
    """Draw from a target, with a seed that replays the draws.

    JSON holds up to 1e7 values. `csv`, `jsonl`, `npy` and `arrow` stream the same draws, up to 1e10 values.
    `png` and `svg` plot them against the target.
    """

    path, name, summary = "/v1/sample", "sample", "Draw variates"
    request_schema, reply_schema, formats = SampleRequest, SampleReply, tuple(MEDIA_TYPES)

    def __init__(self, request: SampleRequest, format: str, settings: Settings, cache: Cache) -> None:
        super().__init__(request, format, settings, cache)
        width = width_of(request.target)
        self._values = values = request.n * width
        self._is_held = format == "json" and ("samples" in request.include or "quantiles" in request.parts)
        if self._is_held:
            advice = "Stream it with ?format=csv or npy, page it with `offset`, or `include` only a summary."
            require_within(values, settings, "max_json_values", "values in JSON", ("n",), advice)
        elif format in STREAMS:
            require_within(values, settings, "max_stream_values", "values", ("n",), "Split it with `offset`.")
        else:
            require_within(values, settings, "max_evaluations", "values to summarise", ("n",))
        is_chained = request.method.type == "mcmc" or request.target.type == "multivariate_formula"
        held = 45 * values * self._is_held + 60 * min(values, settings.max_json_values) * is_chained
        seconds = min(values * 1e-7, 2.0 if format in STREAMS else math.inf) + is_chained + 0.3 * (format in PLOTS)
        if type(request.method) is Resampling:
            pool = (request.method.pool or 0) * width
            require_within(pool, settings, "max_json_values", "values in the pool", ("method", "pool"))
            pool = pool or min(20 * values, settings.max_json_values)
            held, seconds = held + 40 * pool, seconds + pool * 1e-7
        self.cost = Cost(seconds, held + min(16 * MEBIBYTE, 100 * values))
        self._key = key_of(request.target, request.method)
        self._entry = cache.get(self._key)
        self._is_plain = format == "json" and request.uniforms == "random" and _PLAIN.issuperset(request.parts)
        if self._is_plain and self._entry:
            last_seconds, last_values = self._entry.pace
            self.is_instant = last_seconds * max(values / last_values, 1) < _INSTANT
        if self._is_plain and not self.is_instant and values <= 1000 and request.method.type in ("auto", "inversion"):
            self.is_instant = request.target.is_quick()

    def _sampler(self) -> Sampler:
        target = fixed(self.request.target, self.context, "target")
        require_method(target, self.request.method.type)
        return self.request.method.prepare(target, self.context)

    def run(self) -> Answer:
        request, entry = self.request, self._entry or Entry(self._sampler())
        sampler: Sampler = entry.value
        if request.columns:
            sampler = ChosenColumns(sampler, request.columns)
        if not sampler.is_exact:
            advice = f"{sampler.name} must hold all its draws at once. Use several seeds."
            require_within(self._values, self.settings, "max_json_values", "values", ("n",), advice)
        # In a thread, the wall clock would count waits for the GIL; on the loop, it is the cheaper clock to read.
        clock = time.perf_counter if self.is_instant else time.thread_time
        seed, report, start = request.chosen_seed(), Report(), clock()
        chunks = sampler.chunks(Plan(request.n, int(seed), int(request.offset), request.uniforms), report)
        try:
            if self.format in STREAMS:
                # The first batch is made now, so that most failures are still a plain refusal.
                rest = Batches(self.format, chunks, sampler.target.columns, request.n, str(seed))
                return Answer([rest.next()], seed, report.caveats, rest)
            parts = (self._plot if self.format in PLOTS else self._json)(sampler, chunks, seed, report)
            if self._is_plain and sampler.has_pages:
                entry.pace = clock() - start, self._values
            return Answer(parts, seed, report.caveats)
        finally:
            if not self.is_instant:
                self.cache.put(self._key, entry)
            elif not self._entry:
                self.cache.put(self._key, entry, _QUICK_BYTES)

    def _summariser(self, part: str, target: Target) -> Summariser:
        columns, request = target.columns, self.request
        if part == "summary":
            return Summary(columns, correlates=len(columns) <= self.settings.max_variables)
        if part == "quantiles":
            return Quantiles(columns, request.quantiles or DEFAULT_LEVELS)
        if part == "histogram":
            return Histogram(columns, request.n)
        return ChiSquared(marginals_of(target), request.n)

    def _json(self, sampler: Sampler, chunks: Iterator[Array], seed: int | str, report: Report) -> list[bytes]:
        request, target = self.request, sampler.target
        tallies = {name: self._summariser(name, target) for name in request.parts if name != "samples"}
        samples = JsonArray(target.columns) if "samples" in request.include else None
        if samples and (labels := [column.labels for column in target.columns if column.labels]):
            extra = sum(len(to_json(max(each, key=len))) // _VALUE_BYTES for each in labels)
            what = "values in JSON, counting a long label as several"
            require_within(self._values + extra * request.n, self.settings, "max_json_values", what, ("n",))
        for rows in chunks:
            for taker in (*tallies.values(), samples) if len(rows) else ():
                if taker:
                    taker.add(rows)
        members: dict[str, Any] = {"seed": seed, "n": request.n, "method": sampler.name, "columns": target.names}
        members |= common_members(report.caveats) | {"diagnostics": report.diagnostics}
        members |= {name: tally.result() for name, tally in tallies.items()}
        return samples.appended_to(members) if samples else [to_json(members)]

    def _plot(self, sampler: Sampler, chunks: Iterator[Array], seed: int | str, report: Report) -> list[bytes]:
        from app.formats import plots

        target, count = sampler.target, self.request.n
        if len(target.columns) == 1:
            histogram = Histogram(target.columns, count)
            for rows in filter(len, chunks):
                histogram.add(rows)
            draw = partial(plots.distribution, sampler=sampler, histogram=histogram.result(), count=count)
        else:
            first, count = [], 0
            for rows in chunks:
                first.append(rows[:, : plots.MOST_PANELS].copy())
                if (count := count + len(rows)) >= 100_000:  # more would not change the picture
                    break
            draw = partial(plots.pairs, columns=target.columns, rows=np.concatenate(first))
        return [plots.render(self.format, f"{count:,} draws by {sampler.name}, seed {seed}", report.caveats, draw)]
