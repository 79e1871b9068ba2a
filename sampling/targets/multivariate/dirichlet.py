"""The Dirichlet distribution: independent gammas divided by their sum."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from sampling.numerics.arrays import Array
from sampling.targets.families import continuous
from sampling.targets.parameters import require
from sampling.targets.target import numbered_columns
from sampling.targets.univariate import Univariate, WithMarginals


class Dirichlet(WithMarginals):
    def __init__(self, alpha: Sequence[float]) -> None:
        self._alpha = np.array(alpha, float)
        for value in alpha:
            require(1e-300 <= value <= 1e300, value, "alpha", "positive, between 1e-300 and 1e300")
        self._gammas = [continuous.gamma(value, scale=1.0) for value in alpha]
        self.columns, self.dimension = numbered_columns(len(alpha)), len(alpha)

    def transform(self, u: Array) -> Array:
        # With a small alpha most gammas underflow, but there the quantile's log has a closed form.
        small = (np.log(u) + special.gammaln(self._alpha + 1)) / self._alpha
        gammas = [
            gamma.invert(np.where(small[:, at] < -40, 1 - 1e-6, u[:, at])) for at, gamma in enumerate(self._gammas)
        ]
        return self._shares(small, gammas)

    def from_normal(self, z: Array) -> Array:
        small = (special.log_ndtr(z) + special.gammaln(self._alpha + 1)) / self._alpha
        return self._shares(small, [gamma.invert_normal(z[:, at]) for at, gamma in enumerate(self._gammas)])

    def _shares(self, small: Array, gammas: list[Array]) -> Array:
        logs = np.where(small < -40, small, np.log(np.column_stack(gammas)))
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        return weights / np.cumsum(weights, axis=1)[:, -1:]

    def log_density(self, rows: Array, atomic: Array | None = None) -> Array:
        """The last share is fixed by the others, so it counts as an atom."""
        constant = special.gammaln(self._alpha.sum()) - special.gammaln(self._alpha).sum()
        logs = special.xlogy(self._alpha - 1, np.maximum(rows, 5e-324)).sum(axis=1) + constant
        valid = (rows >= 0).all(axis=1) & (np.abs(rows.sum(axis=1) - 1) < 1e-9)
        valid &= atomic is not None and (atomic == self.atomic(rows)).all(axis=1)
        return np.where(valid, logs, -np.inf)

    def atomic(self, rows: Array) -> Array:
        return np.broadcast_to(np.arange(self.dimension) == self.dimension - 1, rows.shape)

    @property
    def is_continuous(self) -> bool:
        return False

    @property
    def box(self) -> tuple[Array, Array]:
        return np.zeros(self.dimension), np.ones(self.dimension)

    @property
    def marginals(self) -> list[Univariate]:
        return [continuous.beta(value, np.delete(self._alpha, at).sum()) for at, value in enumerate(self._alpha)]

    @property
    def u_error(self) -> float:
        return max(gamma.u_error for gamma in self._gammas)
