"""Gamma and Student's t quantiles, when each row has its own shape.

Suitably scaled, the log of either quantile is a smooth and gentle function of two things: the normal score of u, and a
power of the shape that takes an infinite shape to 0. That function is held as a grid of patches, each a polynomial in
both, fitted once at Chebyshev points. A draw is then a normal score, one patch and an exp, to 1e-11 in u.

The grids depend on nothing that a caller sends, and take about half a megabyte in all. A row off its grid, with a tiny
shape or a u within 2e-8 of an end, gets NaN and is left to the family's exact quantile.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from sampling.numerics.arrays import Array, Values, lazy
from sampling.numerics.elementary import fast_exp
from sampling.numerics.kernels import eight_polynomials, kernel, over_rows, polynomial

_TERMS = 8  # in each of the two variables
_NODES = (1 - np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES - 0.5))
_FURTHEST_SCORE = 5.5


@kernel("float64[::1](float64[:, :, ::1], UniTuple(float64, 5), float64[::1], float64[::1])")
def _evaluate(patches: Array, grid: tuple[float, ...], s: Array, z: Array) -> Array:
    strips, places, strips_in_a_unit, places_in_a_unit, lowest = grid
    result = np.empty(len(s))
    for row in range(len(s)):
        first, second = s[row] * strips_in_a_unit, (z[row] - lowest) * places_in_a_unit
        result[row] = np.nan
        if 0 <= first < strips and 0 <= second < places:
            strip, place = np.floor(first), np.floor(second)
            coefficients = eight_polynomials(second - place - 0.5, patches, np.int64(strip * places + place))
            result[row] = polynomial(first - strip - 0.5, coefficients)
    return result


class Surface:
    """A function of (s, z), for s from 0 to `widest` and z from `lowest` to the furthest score."""

    def __init__(
        self, function: Callable[[Array, Array], Array], widest: float, lowest: float, counts: tuple[int, int]
    ) -> None:
        self._function, self._lowest, self._counts = function, lowest, counts
        self._steps = widest / counts[0], (_FURTHEST_SCORE - lowest) / counts[1]

    @lazy
    def _patches(self) -> Array:
        s, z = (
            (np.arange(count)[:, None] + _NODES) * step for count, step in zip(self._counts, self._steps, strict=True)
        )
        values = self._function(*np.broadcast_arrays(s[:, None, :, None], self._lowest + z[None, :, None, :]))
        # Taking out each patch's mean keeps the rounding of the fit small.
        means = values.mean(axis=(2, 3))
        patches = _TO_POWERS @ (values - means[:, :, None, None]) @ _TO_POWERS.T
        patches[:, :, -1, -1] += means
        return np.ascontiguousarray(patches.swapaxes(2, 3)).reshape(-1, _TERMS, _TERMS)

    def __call__(self, s: Values, z: Array) -> Array:
        grid = (*map(float, self._counts), 1 / self._steps[0], 1 / self._steps[1], self._lowest)
        return over_rows(partial(_evaluate, self._patches, grid), s, z)


def _gamma_surface(s: Array, z: Array) -> Array:
    """log(x/shape)/s, where s is 1/√shape."""
    shape, tail, upper = 1 / (s * s), special.ndtr(-np.abs(z)), z > 0
    x = np.empty(s.shape)
    x[upper], x[~upper] = (
        special.gammainccinv(shape[upper], tail[upper]),
        special.gammaincinv(shape[~upper], tail[~upper]),
    )
    return np.log(x / shape) / s


def _student_surface(s: Array, z: Array) -> Array:
    """log(x/z), where s is 1/df."""
    return np.log(-special.stdtrit(1 / s, special.ndtr(-z)) / z)


_GAMMA = Surface(_gamma_surface, 4.0, -_FURTHEST_SCORE, (16, 36))
_STUDENT = Surface(_student_surface, 2.0, 0.0, (16, 22))


def gamma_quantiles(z: Array, shape: Values) -> Array:
    """The quantiles at Φ(z), for shapes above 1/16."""
    s = np.sqrt(1 / shape)
    return shape * fast_exp(s * _GAMMA(s, z))


def student_quantiles(z: Array, df: Values) -> Array:
    """The quantiles at Φ(z), for more than half a degree of freedom."""
    return z * fast_exp(_STUDENT(1 / df, np.abs(z)))
