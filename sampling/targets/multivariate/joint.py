"""Several named variables, each given the earlier ones, optionally tied by a copula."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from sampling.errors import UnsupportedMethod
from sampling.formula.tree import Node, substitute, total, variable
from sampling.numerics.arrays import Array, lazy
from sampling.numerics.elementary import normal_cdfs
from sampling.targets.combined.conditional import Conditional
from sampling.targets.combined.scoped import Scoped, rows_in_block, rows_of_scope
from sampling.targets.combined.simulated import is_simulated, simulated_parts
from sampling.targets.families import continuous
from sampling.targets.multivariate.copula import FURTHEST_SCORE, Copula
from sampling.targets.multivariate.stepper import Stepper, Variable
from sampling.targets.univariate import Univariate, WithMarginals
from sampling.targets.written.categorical import Point


class Joint(Scoped, WithMarginals):
    """Variable i takes uniform i of a row, whether it is random or derived. A t copula takes one more, the last."""

    method = "composition"

    def __init__(
        self, names: Sequence[str], variables: Sequence[Univariate | Conditional], copula: Copula | None = None
    ) -> None:
        self.variables, self.copula = variables, copula
        self.columns = tuple(item.columns[0]._replace(name=name) for name, item in zip(names, variables, strict=True))
        self.stepper = Stepper(list(map(Variable, self.columns, variables)), copula)
        self.dimension, self.caveats, self.reads = self.stepper.dimension, self.stepper.caveats, self.stepper.reads
        self.keyed, self._simulated = self.stepper.keyed, list(simulated_parts(list(variables)))
        self._fixed = [item if isinstance(item, Univariate) and not is_simulated(item) else None for item in variables]
        self._block = rows_in_block([item for item in variables if isinstance(item, Conditional)] or 1)

    def transform(self, u: Array) -> Array:
        return _as_rows(self.stepper.transform(u, self.outer))

    def from_normal(self, z: Array) -> Array:
        return _as_rows(self.stepper.from_normal(z, self.outer))

    def tied_uniforms(self, u: Array) -> Array:
        """Independent uniforms, to one for each variable that the copula has tied together."""
        if self.copula is None:
            return u
        return normal_cdfs(self.copula.apply(continuous.normal().invert(u.ravel()).reshape(u.shape)))

    def from_tied(self, u: Array) -> Array:
        """Rows in which each variable is its quantile at its own uniform."""
        return _as_rows(self.stepper.from_tied(u, self.outer))

    def targets(self, rows: Array) -> Iterator[tuple[int, Univariate]]:
        """Each variable's target in turn, given the columns before it."""
        return self.stepper.targets({**self.outer, **dict(zip(self.names, rows.T, strict=True))})

    def _blocks(self, count: int) -> Iterator[tuple[slice, "Joint"]]:
        """The joint for each block of rows, so that variables with many parameters take little memory."""
        for start in range(0, count, self._block):
            block = slice(start, start + self._block)
            yield block, self.given(rows_of_scope(self.outer, self.reads, block)) if self.reads else self

    def log_density(self, rows: Array, atomic: Array | None = None) -> Array:
        logs = np.empty(len(rows))
        for block, joint in self._blocks(len(rows)):
            logs[block] = joint._log_density(rows[block].copy(), None if atomic is None else atomic[block])
        return logs

    def _log_density(self, rows: Array, atomic: Array | None) -> Array:
        logs, scores = np.zeros(len(rows)), np.zeros(rows.shape)
        for index, target in self.targets(rows):
            x = rows[:, index]
            logs += target.log_measure(x, None if atomic is None else atomic[:, index])
            if self.copula and not isinstance(target, Point):
                scores[:, index] = _normal_scores(target, x)
            self._replace(rows, ~(logs > -np.inf), index)
        if self.copula and self._copula_of_random:
            logs += self._copula_of_random.log_density(scores[:, self._random])
        return np.fmax(logs, -np.inf)

    @lazy
    def _random(self) -> list[int]:
        return [index for index, target in enumerate(self.typical_targets) if not isinstance(target, Point)]

    @lazy
    def _copula_of_random(self) -> Copula | None:
        return self.copula.among(self._random) if self.copula and self._random else None

    def _replace(self, rows: Array, impossible: Array, index: int) -> None:
        """A row that is already impossible must not feed later variables parameters out of their range."""
        if impossible.any():
            rows[impossible, : index + 1] = self._typical[: index + 1]

    @lazy
    def _typical(self) -> Array:
        return self.transform(np.full((1, self.dimension), 0.5))[0]

    @lazy
    def typical_targets(self) -> list[Univariate]:
        """Each variable's target when all those before it are at their medians."""
        return [target for _, target in self.targets(self._typical[None])]

    def atomic(self, rows: Array) -> Array | None:
        if self.is_continuous or self._simulated:
            return None
        mask = np.zeros(rows.shape, bool)
        for block, joint in self._blocks(len(rows)):
            part = rows[block].copy()
            for index, target in joint.targets(part):
                mask[block, index] = target.log_atom(part[:, index]) > -np.inf
                self._replace(part, ~(target.log_likelihood(part[:, index]) > -np.inf), index)
        return mask

    @lazy
    def is_continuous(self) -> bool:
        if self.reads or self._simulated or (self.copula and self.copula.is_singular):
            return False
        return not any(target.has_atoms for target in self.typical_targets)

    @lazy
    def tree(self) -> Node | None:
        trees = [item.tree if item and not item.has_atoms else None for item in self._fixed]
        terms = [substitute(tree, {"x": variable(name)}) for name, tree in zip(self.names, trees, strict=True) if tree]
        return total(terms) if len(terms) == len(trees) and not self.copula else None

    @property
    def box(self) -> tuple[Array, Array]:
        ends = np.array([(item.low, item.high) if item else (-np.inf, np.inf) for item in self._fixed], float)
        return ends[:, 0], ends[:, 1]

    @property
    def marginals(self) -> list[Univariate | None]:
        return self._fixed

    @property
    def u_error(self) -> float:
        if self.reads or self._simulated:
            return max((item.u_error for item in self.variables if isinstance(item, Univariate)), default=0.0)
        return max(target.u_error for target in self.typical_targets)

    @property
    def chunk_rows(self) -> int:
        return min([super().chunk_rows, *[part.chunk_rows for part in self._simulated]])


def _as_rows(values: dict[str, Array]) -> Array:
    return np.ascontiguousarray(np.array(list(values.values())).T)


def _normal_scores(target: Univariate, x: Array) -> Array:
    if target.has_atoms:
        raise UnsupportedMethod("A copula over discrete variables has no density. Leave `method` at auto.")
    p, q = target.cdf(x), target.survival(x)
    return np.clip(np.where(p <= q, special.ndtri(p), -special.ndtri(q)), -FURTHEST_SCORE, FURTHEST_SCORE)
