"""Several named variables, each given the earlier ones, optionally tied by a Gaussian copula."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import special

from sampling.deadline import check_deadline
from sampling.errors import InvalidRequest, UnsupportedMethod, quoted, within
from sampling.formula.tree import Node, substitute, total, variable
from sampling.numerics.arrays import Array, lazy
from sampling.targets.combined.conditional import Conditional, given
from sampling.targets.families import continuous
from sampling.targets.multivariate.elliptical import Factor
from sampling.targets.target import check_range
from sampling.targets.univariate import Univariate, WithMarginals
from sampling.targets.written.categorical import Point


class Joint(WithMarginals):
    method = "composition"

    def __init__(
        self,
        names: Sequence[str],
        variables: Sequence[Univariate | Conditional],
        correlation: Sequence[Sequence[float]] | None = None,
    ) -> None:
        self.variables = variables
        self.columns = tuple(item.columns[0]._replace(name=name) for name, item in zip(names, variables, strict=True))
        self.dimension = len(variables)
        self._fixed = [item if isinstance(item, Univariate) else None for item in variables]
        self.caveats = tuple(dict.fromkeys(caveat for item in variables for caveat in item.caveats))
        self.copula = None if correlation is None else Factor(correlation, len(variables), "correlation")
        if self.copula and (np.abs(self.copula.sds - 1) > 1e-9).any():
            raise InvalidRequest("`correlation` must have 1 all along its diagonal.", "correlation")

    def targets(self, rows: Array) -> Iterator[tuple[int, Univariate]]:
        """Each variable's target in turn, given the columns before it."""
        scope = dict(zip(self.names, rows.T, strict=True))
        for index, item in enumerate(self.variables):
            check_deadline()
            with within(subject=f"Variable {quoted(self.columns[index].name)}"):
                target = given(item, scope)
            yield index, target

    def _fill(self, count: int, draw: Callable[[Univariate, int], Array]) -> Array:
        rows = np.empty((self.dimension, count)).T
        for index, target in self.targets(rows):
            rows[:, index] = draw(target, index)
            check_range(rows[:, index : index + 1], self.columns[index : index + 1])
        return np.ascontiguousarray(rows)

    def transform(self, u: Array) -> Array:
        if self.copula:
            return self.from_normal(continuous.normal().invert(u.ravel()).reshape(u.shape))
        return self._fill(len(u), lambda target, index: target.invert(u[:, index]))

    def from_normal(self, z: Array) -> Array:
        tied = self.copula.apply(z) if self.copula else z
        return self._fill(len(z), lambda target, index: target.invert_normal(tied[:, index]))

    def log_density(self, rows: Array, atomic: Array | None = None) -> Array:
        logs, rows = np.zeros(len(rows)), rows.copy()
        scores = np.zeros(rows.shape)
        for index, target in self.targets(rows):
            x = rows[:, index]
            logs += target.log_measure(x, None if atomic is None else atomic[:, index])
            if self.copula and not isinstance(target, Point):
                if target.has_atoms:
                    raise UnsupportedMethod("A copula over discrete variables has no density. Leave `method` at auto.")
                p, q = target.cdf(x), target.survival(x)
                scores[:, index] = np.clip(np.where(p <= q, special.ndtri(p), -special.ndtri(q)), -38, 38)
            # A row that is already impossible must not feed later variables parameters out of their range.
            if (impossible := ~(logs > -np.inf)).any():
                rows[impossible, : index + 1] = self._typical[: index + 1]
        if self.copula:
            squares = (self.copula.whiten(scores) ** 2 - scores**2).sum(axis=1)
            logs -= squares / 2 + self.copula.log_determinant
        return np.fmax(logs, -np.inf)

    @lazy
    def _typical(self) -> Array:
        return self.transform(np.full((1, self.dimension), 0.5))[0]

    @lazy
    def typical_targets(self) -> list[Univariate]:
        return [target for _, target in self.targets(self._typical[None])]

    def atomic(self, rows: Array) -> Array | None:
        if self.is_continuous:
            return None
        mask, rows = np.zeros(rows.shape, bool), rows.copy()
        for index, target in self.targets(rows):
            mask[:, index] = target.log_atom(rows[:, index]) > -np.inf
            rows[~(target.log_likelihood(rows[:, index]) > -np.inf), : index + 1] = self._typical[: index + 1]
        return mask

    @lazy
    def is_continuous(self) -> bool:
        singular = self.copula is not None and self.copula.is_singular
        return not singular and not any(target.has_atoms for target in self.typical_targets)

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
        return max(target.u_error for target in self.typical_targets)
