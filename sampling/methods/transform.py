"""Inversion and composition: each draw is a fixed function of its own row of uniforms."""

from collections.abc import Iterator

import numpy as np

from sampling.methods.sampler import Plan, Report, Sampler
from sampling.numerics.arrays import CHUNK, Array
from sampling.targets.combined.composition import Composition
from sampling.targets.target import Target
from sampling.targets.univariate import route_of
from sampling.uniforms.designs import generator_for, stream


def rows_in_chunk(target: Target) -> int:
    return max(CHUNK // max(target.dimension, len(target.columns)), 1024)


class Transform(Sampler):
    has_pages = True

    def __init__(self, target: Target, composes: bool = True) -> None:
        super().__init__(target)
        self.route = route_of(target) if composes else target
        self.name, self.chunk_rows = self.route.method, rows_in_chunk(self.route)
        self.u_error = self.route.u_error  # asking for it builds the tables

    def _chunks(self, plan: Plan, report: Report) -> Iterator[Array]:
        route, size = self.route, self.chunk_rows
        uniforms = stream(plan.uniforms, generator_for(plan.seed), route.dimension, plan.count, plan.offset)
        report.diagnostics["u_error"] = self.u_error
        if isinstance(route, Composition):
            counts = report.diagnostics["component_counts"] = np.zeros(len(route.weights), int)
        for start in range(0, plan.count, size):
            u = uniforms(min(size, plan.count - start))
            if isinstance(route, Composition):
                counts += np.bincount(route.chooser.positions(u[:, 0]), minlength=len(counts))
            yield route.transform(u)
