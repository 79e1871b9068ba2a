"""A keyed target, rewritten so that each random number behind a row has a normal score of its own.

A method that closes in on a rare event moves a row's scores a little at a time. A key cannot be moved a little, since
any change draws its whole stream afresh. Unfolded, a long process or a compound has the same distribution, and each
step or term can be moved by itself.
"""

import contextlib

import numpy as np
from scipy import special

from sampling.errors import SamplingError
from sampling.numerics.arrays import Array, Scope
from sampling.targets.combined.conditional import Conditional, Reading
from sampling.targets.combined.scoped import Scoped, bound, names_read
from sampling.targets.combined.simulated import Keyed, Unweighable, simulated_parts
from sampling.targets.multivariate.joint import Joint
from sampling.targets.multivariate.stepper import NO_SCOPE, Stepper
from sampling.targets.stepped.compound import Compound
from sampling.targets.stepped.process import Process
from sampling.targets.target import Target
from sampling.targets.univariate import route_of
from sampling.targets.written.categorical import Point
from sampling.uniforms.designs import generator_for

# A compound has scores for as many terms as its count reaches at this normal score, in any of this many trial rows.
_COUNT_SCORE, _TRIAL_ROWS = 8.0, 200


def unfolded(target: Target, most_scores: int) -> Target:
    """For use by `from_normal`. What would need more than `most_scores` in a row stays keyed."""
    route = route_of(target)
    if isinstance(route, Joint) and route.keyed and not route.reads:
        with contextlib.suppress(SamplingError):  # a trial row may fail where no real one will
            return _UnfoldedJoint(route, most_scores)
    return _unfolded_part(route, NO_SCOPE, most_scores) or route


def _unfolded_part(part: Target, trial: Scope, most_scores: int) -> Target | None:
    part = part.inner if isinstance(part, Keyed) else part
    if isinstance(part, Process):
        return part.unfolded() if part.length <= most_scores else None
    if not isinstance(part, Compound) or part.is_count_keyed or part.each.keyed or not part.reads <= trial.keys():
        return None
    counts = bound(part.count, trial).from_normal(np.full((_TRIAL_ROWS, 1), _COUNT_SCORE))
    terms = counts.max()
    return _UnfoldedCompound(part, int(terms)) if 0 < terms <= (most_scores - 2) / part.each.dimension else None


class _ByScores(Unweighable, Scoped):
    def transform(self, u: Array) -> Array:
        return self.from_normal(special.ndtri(u))


class _UnfoldedCompound(_ByScores):
    """A row's scores are the count's, a key's for any terms past the first `terms`, and then those terms' own."""

    def __init__(self, compound: Compound, terms: int) -> None:
        self._compound, self._terms = compound, terms
        self.columns, self.reads = compound.columns, compound.reads
        self.dimension = 2 + terms * compound.each.dimension
        self.keyed = () if compound.count.box[1][0] <= terms else (1,)

    def from_normal(self, z: Array) -> Array:
        compound = self._compound.given(self.outer)
        counts = compound.checked(bound(compound.count, self.outer).from_normal(z[:, :1]))
        own = np.minimum(counts, self._terms)
        scores = z[:, 2:].reshape(len(z), self._terms, -1)[np.arange(self._terms) < own[:, None]]
        totals = compound.sums(np.ascontiguousarray(z[:, 1]), counts - own)
        if len(scores):
            terms = compound.terms(lambda each: each.from_normal(scores), slice(None), own)
            totals += np.bincount(np.repeat(np.arange(len(z)), own), terms, len(z))
        return totals[:, None]


class _UnfoldedJoint(_ByScores):
    """The joint's own scores come first. Each unfolded variable reads a further stretch, as if it were an input."""

    def __init__(self, joint: Joint, most_scores: int) -> None:
        self.columns, self.dimension, self._width = joint.columns, joint.dimension, joint.dimension
        trial = joint.stepper.from_normal(generator_for(0).standard_normal((_TRIAL_ROWS, joint.dimension)))
        variables, keyed = list(joint.stepper.variables), set(joint.keyed)
        self._stretches: dict[str, slice] = {}
        for index in joint.keyed:
            column, recipe, _ = variables[index]
            if part := _unfolded_part(next(simulated_parts(recipe)), trial, most_scores - self.dimension):
                name = f"scores of {column.name}"  # no caller's name holds a space
                variables[index] = variables[index]._replace(recipe=_reading_scores(part, name))
                keyed = keyed - {index} | {self.dimension + place for place in part.keyed}
                self._stretches[name] = slice(self.dimension, self.dimension + part.dimension)
                self.dimension += part.dimension
        self._stepper, self.keyed = Stepper(variables, joint.copula), tuple(sorted(keyed))

    def from_normal(self, z: Array) -> Array:
        scores = {name: z[:, stretch] for name, stretch in self._stretches.items()}
        return np.column_stack(list(self._stepper.from_normal(z[:, : self._width], scores).values()))


def _reading_scores(part: Target, name: str) -> Conditional:
    def build(scope: Scope) -> Point:
        return Point(bound(part, scope).from_normal(scope[name])[:, 0])

    return Conditional(build, {"scope": Reading(names_read(part) | {name})}, (), part.columns[0], True)
