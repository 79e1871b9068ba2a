"""A target carried onto all of space, where chains meet no walls. Points are columns: one row for each variable."""

import contextlib

import numpy as np

from sampling.diagnostics.peaks import Peak, peaks_of
from sampling.diagnostics.probe import Probe, probe_of
from sampling.errors import InvalidDensity
from sampling.formula.operations import STEPS
from sampling.formula.rewriting.algebra import landmarks
from sampling.formula.rewriting.derivative import gradient
from sampling.formula.tree import Node, postorder
from sampling.methods.schemes import systematic
from sampling.numerics.arrays import Array, lazy, log_total
from sampling.targets.coordinates import FreeCoordinates
from sampling.targets.multivariate.multivariate_formula import MultivariateFormula
from sampling.targets.target import Target
from sampling.targets.univariate import route_of
from sampling.uniforms.pcg import open_uniforms


class Space:
    """A target in free coordinates, with what is known beforehand about where its mass lies."""

    def __init__(self, target: Target) -> None:
        self.target, self.coordinates = target, FreeCoordinates(*target.box)
        self.size = self.coordinates.size
        nodes = postorder(target.tree) if target.tree else []
        self.has_jumps = not nodes or any(node.operation in STEPS or node.operation == "where" for node in nodes)
        self._has_islands = any(node.operation in ("log_add", "log_sum", "max") for node in nodes)

    def rows(self, points: Array) -> Array:
        return self.coordinates.rows(points.T)

    def points(self, rows: Array) -> Array:
        return np.ascontiguousarray(self.coordinates.points(rows).T)

    def log_density(self, points: Array) -> Array:
        logs = self.target.log_density(self.rows(points)) + self.coordinates.log_measure(points.T)
        return np.where(logs < np.inf, logs, -np.inf)

    @lazy
    def trees(self) -> list[Node] | None:
        """The log density here, then its gradient; None if the target has no formula."""
        if self.target.tree is None:
            return None
        log = self.coordinates.carried(self.target.tree, self.target.names)
        return [log, *gradient(log, self.target.names)]

    @lazy
    def peaks(self) -> list[Peak]:
        """Those of a formula. Any other target can start its chains from exact draws."""
        return peaks_of(self.target) if isinstance(self.target, MultivariateFormula) else []

    @lazy
    def probe(self) -> Probe | None:
        if not isinstance(self.target, MultivariateFormula):
            return None
        self.target.require_mass(self.target.outline)
        return probe_of(self.target)

    @lazy
    def roots(self) -> list[list[float]]:
        """For each variable, the values that the formula singles out."""
        tree = self.target.tree
        return [(tree and landmarks(tree, name)[0]) or [0.0] for name in self.target.names]

    def starts(self, generator: np.random.Generator, count: int) -> Array:
        """Points that are spread over the mass as well as can be known beforehand."""
        if self.target.dimension:
            route = route_of(self.target)
            return self.points(route.transform(open_uniforms(generator, count * route.dimension).reshape(count, -1)))
        if self.probe and len(self.probe.masses):
            picks = generator.permutation(systematic(self.probe.masses, count, generator.random))
            return self.points(self.probe.rows[picks])
        found = np.empty((self.size, 0))
        for attempt in range(60):
            points = self._scattered(generator, count if not attempt else 1024, attempt)
            logs = np.full(points.shape[1], -np.inf)
            # A wild guess may overflow the formula; only a fault at the first, modest ones is the caller's.
            with contextlib.suppress(*[InvalidDensity] * bool(attempt)):
                logs = self.log_density(points)
            found = np.concatenate([found, points[:, logs > -np.inf]], axis=1)
            if found.shape[1] >= count or (attempt > 20 and log_total(logs) > -np.inf):
                break
        if not found.shape[1]:
            raise InvalidDensity(
                "No point with a positive density was found. Narrow the variables' supports to where the mass is.",
                *getattr(self.target, "path", ()),
            )
        return found[:, np.arange(count) % found.shape[1]]

    def _scattered(self, generator: np.random.Generator, count: int, attempt: int) -> Array:
        z = generator.standard_normal((self.size, count))
        if attempt:
            if attempt % 3 == 2:  # variables that must be in order would never be so by chance
                z = np.sort(z, axis=0) * generator.choice([-1, 1], count)
            centres = generator.standard_normal(count) * 3
            return (z + centres) * 10 ** generator.uniform(-2, attempt / 10, count)
        if not self._has_islands:
            return 1.5 * z
        free = ~self.coordinates.is_bounded[:, None]
        points = z * np.where(free & (np.arange(count) % 4 == 3), 30.0, 1.5)
        # Each term of a sum tends to name its own centre in every variable, so try the k-th root of each together.
        seats = np.arange(0, count, 2)
        centres = self.points(np.array([[each[seat // 2 % len(each)] for each in self.roots] for seat in seats]))
        points[:, seats] = np.where(np.abs(centres) < np.where(free, np.inf, 30), centres, 0.0) + 0.1 * z[:, seats]
        return points
