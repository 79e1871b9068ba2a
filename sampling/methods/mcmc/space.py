"""A target carried onto all of space, where chains meet no walls. Points are columns: one row for each variable."""

import contextlib
import math

import numpy as np
from scipy import special

from sampling.diagnostics.probe import Probe, probe_of
from sampling.errors import InvalidDensity
from sampling.formula.operations import STEPS
from sampling.formula.rewriting.algebra import landmarks
from sampling.formula.rewriting.derivative import gradient
from sampling.formula.tree import ONE, ZERO, Node, apply, postorder, substitute, variable
from sampling.methods.schemes import systematic
from sampling.numerics.arrays import Array, lazy, log_total
from sampling.targets.multivariate.multivariate_formula import MultivariateFormula
from sampling.targets.target import Target
from sampling.targets.univariate import route_of
from sampling.uniforms.pcg import open_uniforms


class Space:
    """A variable bounded on one side is the exponential of a free one; on both sides, its logistic function."""

    def __init__(self, target: Target) -> None:
        self.target = target
        lows, highs = target.box
        self.size = len(lows)
        self._both = np.isfinite(highs - lows)
        self._one = ~self._both & (np.isfinite(lows) | np.isfinite(highs))
        self._origins = np.where(np.isfinite(lows), lows, highs)[:, None]
        self._spans = np.where(self._both, highs - lows, np.where(np.isfinite(lows), 1.0, -1.0))[:, None]
        nodes = postorder(target.tree) if target.tree else []
        self.has_jumps = not nodes or any(node.operation in STEPS or node.operation == "where" for node in nodes)
        self._has_islands = any(node.operation in ("log_add", "log_sum", "max") for node in nodes)

    def rows(self, points: Array) -> Array:
        x, one, both = points.copy(), self._one, self._both
        if one.any():
            x[one] = self._origins[one] + self._spans[one] * np.exp(points[one])
        if both.any():
            x[both] = self._origins[both] + self._spans[both] * special.expit(points[both])
        return x.T

    def points(self, rows: Array) -> Array:
        across = (rows.T - self._origins) / self._spans
        inside = special.logit(np.clip(across, 1e-300, 1 - 1e-16))
        return np.where(self._both[:, None], inside, np.where(self._one[:, None], np.log(across + 1e-300), rows.T))

    def log_stretch(self, points: Array) -> Array:
        """The log of the map's Jacobian."""
        size = np.abs(points[self._both])
        inside = np.log(self._spans[self._both]) - size - 2 * np.log1p(np.exp(-size))
        return points[self._one].sum(axis=0) + inside.sum(axis=0)

    def log_density(self, points: Array) -> Array:
        logs = self.target.log_density(self.rows(points)) + self.log_stretch(points)
        return np.where(logs < np.inf, logs, -np.inf)

    @lazy
    def trees(self) -> list[Node] | None:
        """The log density here, then its gradient; None if the target has no formula."""
        if self.target.tree is None:
            return None
        replacements, stretch = {}, ZERO
        for at, name in enumerate(self.target.names):
            free, origin, span = variable(name), float(self._origins[at, 0]), float(self._spans[at, 0])
            if self._both[at]:
                replacements[name] = (ONE * span) / (apply("exp", -free) + 1) + origin
                stretch = stretch + (apply("log_cosh", free / 2) * -2 + math.log(span / 4))
            elif self._one[at]:
                replacements[name] = apply("exp", free) * span + origin
                stretch = stretch + free
        log = substitute(self.target.tree, replacements) + stretch
        return [log, *gradient(log, self.target.names)]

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
        free = ~(self._one | self._both)[:, None]
        points = z * np.where(free & (np.arange(count) % 4 == 3), 30.0, 1.5)
        # Each term of a sum tends to name its own centre in every variable, so try the k-th root of each together.
        seats = np.arange(0, count, 2)
        centres = self.points(np.array([[each[seat // 2 % len(each)] for each in self.roots] for seat in seats]))
        points[:, seats] = np.where(np.abs(centres) < np.where(free, np.inf, 30), centres, 0.0) + 0.1 * z[:, seats]
        return points
