"""Resampling schemes. Each picks `count` positions, in order, with chances in proportion to `weights`.

All four are unbiased. Systematic is fastest and usually varies least; stratified and residual provably vary less than
multinomial, which is the plain textbook scheme.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from sampling.numerics.arrays import Array
from sampling.numerics.kernels import kernel

SchemeName = Literal["systematic", "stratified", "residual", "multinomial"]
# Returns this many uniforms in [0, 1].
Uniforms = Callable[[int], Array]


@kernel("int64[::1](float64[::1], float64[::1])")
def _walk(weights: Array, marks: Array) -> Array:
    """The position under each ascending mark in [0, 1]. Neither rounding nor a mark of 0 or 1 picks a zero weight."""
    total, last = 0.0, 0
    for index in range(len(weights)):
        total += weights[index]
        last = index if weights[index] > 0 else last
    picks = np.empty(len(marks), np.int64)
    index, row, reached = 0, 0, weights[0]
    while row < len(marks):  # without branches, which would be mispredicted half the time
        picks[row] = index
        onward = (reached <= marks[row] * total) & (index < last)
        index += onward
        row += 1 - onward
        reached += weights[index] * onward
    return picks


def systematic(weights: Array, count: int, uniforms: Uniforms) -> Array:
    return _walk(weights, (np.arange(count, dtype=float) + uniforms(1)) / count)


def stratified(weights: Array, count: int, uniforms: Uniforms) -> Array:
    return _walk(weights, (np.arange(count, dtype=float) + uniforms(count)) / count)


def multinomial(weights: Array, count: int, uniforms: Uniforms) -> Array:
    return _walk(weights, np.sort(uniforms(count)))


def residual(weights: Array, count: int, uniforms: Uniforms) -> Array:
    expected = weights * (count / weights.sum())
    copies = np.floor(expected).astype(np.int64)
    if rest := count - int(copies.sum()):
        copies += np.bincount(multinomial(expected - copies, rest, uniforms), minlength=len(weights))
    return np.repeat(np.arange(len(weights)), copies)


SCHEMES: dict[SchemeName, Callable[[Array, int, Uniforms], Array]] = {
    "systematic": systematic,
    "stratified": stratified,
    "residual": residual,
    "multinomial": multinomial,
}
