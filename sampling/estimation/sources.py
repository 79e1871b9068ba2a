"""Where an estimate's draws come from."""

import math
from collections.abc import Callable

import numpy as np

from sampling.diagnostics.probe import Probe, probe_of, tails_of
from sampling.errors import Caveat, UnsupportedMethod
from sampling.estimation.edges import EDGE_DRAWS, at_the_edge
from sampling.estimation.functions import Functions, Integrand
from sampling.mass.envelope import Envelope
from sampling.methods.rejection import Accepting
from sampling.methods.weighing import Weigher
from sampling.numerics.arrays import Array, Values
from sampling.targets.target import Target, check_range
from sampling.targets.univariate import Univariate, route_of
from sampling.uniforms.designs import Scheme, generator_for, stream

# Rows, and their log weights if they have any.
Draws = tuple[Array, Array | None]


class Source:
    name = "direct"
    dimension: int
    is_weighted = self_normalised = has_bounded_terms = False
    # A column with a value for each function. Only the difference from it is weighted, so only that is noisy.
    shifts: Values = 0.0
    spent = 0  # evaluations that went into fitting it
    caveats: tuple[Caveat, ...] = ()
    probe: Probe | None = None
    # At the probe's rows: the log weights under the normalised target, and the proposal's mass beyond each row.
    probe_weights: Array | None = None
    probe_depths: Array | None = None

    def draw(self, u: Array) -> Draws:
        raise NotImplementedError

    def open(self, scheme: Scheme, generator: np.random.Generator, total: int) -> Callable[[int], Draws]:
        uniforms = stream(scheme, generator, self.dimension, total)
        return lambda count: self.draw(uniforms(count))


def _depths(proposal: Target, probe: Probe | None) -> Array | None:
    if probe is None or not isinstance(proposal, Univariate) or proposal.labels:
        return None
    x = probe.rows[:, 0]
    return np.minimum(proposal.cdf(x), proposal.survival(np.nextafter(x, -np.inf)))


class Direct(Source):
    def __init__(self, functions: Functions, budget: int) -> None:
        target = functions.target
        self._route = route_of(target)
        self.dimension = self._route.dimension
        if isinstance(target, Univariate):
            self.probe = probe_of(target, functions.cuts)
            self.probe_depths = _depths(target, self.probe)
        elif not all(functions.is_indicator):
            self.probe, self.probe_depths = tails_of(target, budget)

    def draw(self, u: Array) -> Draws:
        return check_range(self._route.transform(u), self._route.columns), None


class Accepted(Source):
    """Exact draws from a target that has no transform."""

    def __init__(self, sampler: Accepting) -> None:
        self._sampler, self.dimension = sampler, sampler.uniforms_in_proposal + 1
        self.probe = probe_of(sampler.target)

    def open(self, scheme: Scheme, generator: np.random.Generator, total: int) -> Callable[[int], Draws]:
        if scheme != "random":
            message = "This target is sampled by rejection, so `uniforms` cannot apply. Use adaptive_importance."
            raise UnsupportedMethod(message, "uniforms")
        self._sampler.require_hope(total)
        uniforms = stream(scheme, generator, self.dimension, total)

        def draw(count: int) -> Draws:
            parts, held = [], 0
            while held < count:
                rows, accepted = self._sampler.propose(uniforms(min(int(count / self._sampler.acceptance) + 64, 2**15)))
                parts.append(rows[accepted])
                held += len(parts[-1])
            return np.concatenate(parts)[:count], None

        return draw


class Weighted(Source):
    is_weighted = True

    def __init__(self, functions: Functions, proposal: Target, self_normalised: bool, name: str = "importance") -> None:
        target = functions.target
        self.name, self.self_normalised = name, self_normalised
        self._weigher = weigher = Weigher(target, proposal, functions.cuts)
        self.dimension, self.caveats, self.probe = weigher.route.dimension, proposal.caveats, weigher.probe
        # A plain estimate needs cover only where a function is not zero.
        sizes = np.abs(functions.at_probe(self.probe)) if self.probe and not self_normalised else np.ones(1)
        weigher.require_cover(list(sizes))
        if self.probe:
            self.probe_weights = weigher.probe_weights - self.probe.log_mass
            self.probe_depths = _depths(proposal, self.probe)

    def also_probe(self, rows: Array, masses: Array) -> None:
        """Give these rows half of the probe's say."""
        assert self.probe is not None
        self.probe = Probe(np.concatenate([self.probe.rows, rows]), np.concatenate([self.probe.masses, masses]) / 2)
        self.probe_weights = self._weigher.log_weights(self.probe.rows)

    def draw(self, u: Array) -> Draws:
        return self._weigher.draw(u)


class Enveloped(Source):
    """Draws under a proven envelope, whose weights are therefore bounded."""

    name = "adaptive_importance"
    is_weighted = True

    def __init__(self, functions: Functions, envelope: Envelope) -> None:
        target = functions.target
        self._target, self._envelope = target, envelope
        self.dimension, self.probe = len(target.columns) + 1, probe_of(target)
        self.has_bounded_terms = isinstance(target, Integrand)
        self.self_normalised = not self.has_bounded_terms
        self.caveats = at_the_edge(functions, *self.draw(generator_for(0).random((EDGE_DRAWS, self.dimension))))

    def draw(self, u: Array) -> tuple[Array, Array]:
        rows, cells = self._envelope.draw(u)
        heights = self._envelope.boxes.ceilings[cells] - self._envelope.log_mass
        return rows, np.fmax(self._target.log_density(rows) - heights, -math.inf)
