"""The multivariate normal and t, and the matrix factor that they share with the Gaussian copula."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, special

from sampling.errors import InvalidRequest, UnsupportedMethod
from sampling.formula.tree import Node, apply, total, variable
from sampling.numerics.arrays import Array, Values, lazy, show
from sampling.numerics.kernels import kernel
from sampling.targets.families import continuous
from sampling.targets.parameters import finite, positive
from sampling.targets.target import Target, numbered_columns
from sampling.targets.univariate import Univariate, WithMarginals
from sampling.targets.written.categorical import Point

_MOST_VARIABLES_IN_A_TREE = 30


@kernel("float64[:, ::1](float64[:, ::1], float64[:, ::1])")
def _multiply(rows: Array, matrix: Array) -> Array:
    """rows @ matrix. BLAS would round a row differently by its place in the block, and pages would not join up."""
    result = np.zeros((len(rows), matrix.shape[1]))
    for row in range(len(rows)):
        for inner in range(len(matrix)):
            value = rows[row, inner]
            for column in range(matrix.shape[1]):
                result[row, column] += value * matrix[inner, column]
    return result


class Factor:
    """L with L Lᵀ equal to a covariance: Cholesky's, pivoted if the matrix is singular."""

    def __init__(self, matrix: Sequence[Sequence[float]] | Array, size: int, field: str) -> None:
        if len(matrix) != size or any(len(row) != size for row in matrix):
            raise InvalidRequest(f"`{field}` must have {size} rows of {size} numbers, one for each variable.", field)
        covariance = finite(np.array(matrix, float), field)
        if (covariance.diagonal() < 0).any():
            raise InvalidRequest(f"`{field}` has a negative variance on its diagonal.", field)
        self.sds = np.sqrt(covariance.diagonal())
        # Judged as correlations, so that a variance of 1e-20 beside one of 1e20 is not taken for zero.
        units = np.where(self.sds > 0, self.sds, 1e-300)
        correlation = np.clip(covariance / units[:, None] / units, -2, 2)
        if (lopsided := np.abs(correlation - correlation.T) > 1e-8).any():
            row, column = map(int, np.argwhere(lopsided)[0])
            message = f"`{field}` must be symmetric, but [{row}][{column}] differs from [{column}][{row}]."
            raise InvalidRequest(message, field, row, column)
        correlation = (correlation + correlation.T) / 2
        smallest = float(np.linalg.eigvalsh(correlation)[0])
        if smallest < -1e-10 * size:
            raise InvalidRequest(
                f"`{field}` is not positive semi-definite (as correlations, its smallest eigenvalue is "
                f"{show(smallest)}), so no variables can have it. Weaken the correlations.",
                field,
            )
        self.is_singular = smallest < 1e-14 * size
        if self.is_singular:
            packed, order, rank, _ = linalg.lapack.dpstrf(correlation, lower=1, tol=1e-14 * size)
            lower = (np.tril(packed) * (np.arange(size) < rank))[np.argsort(order)]
        else:
            lower = np.linalg.cholesky(correlation)
        self.lower = lower * self.sds[:, None]
        self._transposed = np.ascontiguousarray(self.lower.T)
        self._is_diagonal = np.array_equal(self.lower, np.diag(self.sds))

    def apply(self, z: Array) -> Array:
        return z * self.sds if self._is_diagonal else _multiply(np.ascontiguousarray(z), self._transposed)

    def whiten(self, rows: Array) -> Array:
        if self.is_singular:
            raise UnsupportedMethod("A singular matrix leaves no density to weight by. Leave `method` at auto.")
        return rows / self.sds if self._is_diagonal else rows @ self._inverse

    @lazy
    def _inverse(self) -> Array:
        return linalg.solve_triangular(self.lower, np.eye(len(self.sds)), lower=True).T

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.lower.diagonal()).sum())


class Elliptical(WithMarginals):
    """loc + L z, divided for a t by the root of a chi-squared over `df`. That takes the last uniform of a row.

    For drawing, `loc` may have a row, and `df` a value, for each draw.
    """

    def __init__(self, loc: Array, factor: Factor, df: Values = None) -> None:
        self.loc, self._factor, self._df = loc, factor, df
        self._size = len(factor.sds)
        self.columns = numbered_columns(self._size)
        self.dimension = self._size + (df is not None)
        self._normal = continuous.normal()
        self._spread = None if df is None else continuous.chi_squared(positive(df, "df"))

    def transform(self, u: Array) -> Array:
        z = self._normal.invert(u[:, : self._size].ravel()).reshape(len(u), -1)
        return self._placed(z, self._spread.invert(u[:, -1]) if self._spread else None)

    def from_normal(self, z: Array) -> Array:
        return self._placed(z[:, : self._size], self._spread.invert_normal(z[:, -1]) if self._spread else None)

    def _placed(self, z: Array, squares: Array | None) -> Array:
        rows = self._factor.apply(z)
        return self.loc + (rows if squares is None else rows / np.sqrt(squares / self._df)[:, None])

    @property
    def _log_constant(self) -> float:
        half, df = self._size / 2, self._df
        if df is None:
            return -half * math.log(2 * math.pi) - self._factor.log_determinant
        ratio = math.lgamma(half) - special.betaln(df / 2, half)
        return float(ratio - half * math.log(df * math.pi) - self._factor.log_determinant)

    def log_density(self, rows: Array, atomic: Array | None = None) -> Array:
        white = self._factor.whiten(rows - self.loc)
        squares = np.einsum("ij,ij->i", white, white)
        df = self._df
        logs = self._log_constant - (squares if df is None else (df + self._size) * np.log1p(squares / df)) / 2
        return logs if atomic is None else np.where(atomic.any(axis=1), -np.inf, logs)

    @property
    def is_continuous(self) -> bool:
        return not self._factor.is_singular

    @lazy
    def tree(self) -> Node | None:
        if self._factor.is_singular or self._size > _MOST_VARIABLES_IN_A_TREE:
            return None
        centred = [variable(name) - float(loc) for name, loc in zip(self.names, self.loc, strict=True)]
        squares = total(
            apply("square", total(term * float(weight) for term, weight in zip(centred, row, strict=True) if weight))
            for row in self._factor.whiten(np.eye(len(centred))).T
        )
        df = self._df
        fall = squares if df is None else apply("log1p", squares / df) * (df + len(centred))
        return fall * -0.5 + self._log_constant

    @property
    def marginals(self) -> list[Univariate]:
        df = self._df
        return [
            Point(loc) if not sd else continuous.normal(loc, sd) if df is None else continuous.student_t(df, loc, sd)
            for loc, sd in zip(self.loc.tolist(), self._factor.sds.tolist(), strict=True)
        ]

    @property
    def u_error(self) -> float:
        return max(self._normal.u_error, self._spread.u_error if self._spread else 0.0)


def _centre(values: Sequence[Values], field: str) -> Array:
    return finite(np.array(np.broadcast_arrays(*values), float).T, field)


def multivariate_normal(mean: Sequence[Values], factor: Factor) -> Target:
    return Elliptical(_centre(mean, "mean"), factor)


def multivariate_t(loc: Sequence[Values], factor: Factor, df: Values) -> Target:
    return Elliptical(_centre(loc, "loc"), factor, df)
