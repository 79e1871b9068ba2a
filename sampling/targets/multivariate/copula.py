"""The Gaussian and t copulas, which tie variables together and leave each one's own distribution as it is.

A copula turns independent normal scores into dependent ones, and each variable is then its quantile at its own score.
The Gaussian copula multiplies the scores by a factor of the correlation matrix. The t copula also divides a whole row
by one random spread, so that extremes come together, and then maps each t value back to a normal score.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from sampling.errors import InvalidRequest
from sampling.numerics.arrays import Array
from sampling.targets.families import continuous
from sampling.targets.multivariate.elliptical import Factor
from sampling.targets.parameters import require

# Past this normal score, a tail's probability underflows.
FURTHEST_SCORE = 38.0
# Below this, a row's spread underflows too often for its t values to be told apart.
_LEAST_DF = 0.1


def checked_correlation(matrix: Sequence[Sequence[float]] | Array, size: int) -> Factor:
    factor = Factor(matrix, size, "correlation")
    if (np.abs(factor.sds - 1) > 1e-9).any():
        raise InvalidRequest("`correlation` must have 1 all along its diagonal.", "correlation")
    return factor


def checked_df(df: float) -> float:
    require(_LEAST_DF <= df <= 1e300, df, "copula_df", f"a finite number, at least {_LEAST_DF}")
    return df


class Copula:
    """Gaussian, or a t with `df` degrees of freedom, whose spread takes one more score, the last of a row."""

    def __init__(self, matrix: Sequence[Sequence[float]] | Array, size: int, df: float | None = None) -> None:
        self.factor = checked_correlation(matrix, size)
        self.matrix, self.size, self.df = np.array(matrix, float), size, df
        self.dimension = size + (df is not None)
        self.is_singular = self.factor.is_singular
        self._spread = None if df is None else continuous.chi_squared(checked_df(df))

    def among(self, kept: Sequence[int]) -> "Copula":
        """The copula of some of the variables."""
        return Copula(self.matrix[np.ix_(kept, kept)], len(kept), self.df)

    def apply(self, z: Array) -> Array:
        """Rows of `dimension` independent normal scores, to rows of `size` dependent ones."""
        tied = self.factor.apply(z[:, : self.size])
        if self._spread is None:
            return tied
        spreads = np.sqrt(self._spread.invert_normal(z[:, -1]) / self.df)
        tails = continuous.student_t(self.df).cdf((-np.abs(tied) / spreads[:, None]).ravel())
        scores = np.maximum(special.ndtri(tails), -FURTHEST_SCORE).reshape(tied.shape)
        return np.copysign(scores, tied)

    def log_density(self, scores: Array) -> Array:
        """At rows of dependent normal scores."""
        if self.df is None:
            squares = (self.factor.whiten(scores) ** 2 - scores**2).sum(axis=1)
            return -squares / 2 - self.factor.log_determinant
        df, half, margin = self.df, self.size / 2, continuous.student_t(self.df)
        values = margin.invert_normal(scores.ravel())
        squares = (self.factor.whiten(values.reshape(scores.shape)) ** 2).sum(axis=1)
        constant = math.lgamma(half) - special.betaln(df / 2, half) - half * math.log(df * math.pi)
        together = constant - self.factor.log_determinant - (df / 2 + half) * np.log1p(squares / df)
        return together - margin.log_pdf(values).reshape(scores.shape).sum(axis=1)
