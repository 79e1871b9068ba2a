"""A continuous family in its standard form: location 0, scale 1."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from sampling.formula.evaluating.program import Program
from sampling.formula.operations import FAMILY_FUNCTIONS, FUNCTIONS
from sampling.formula.reading.parser import parse
from sampling.formula.rewriting.logarithm import log_forms
from sampling.formula.tree import Node, constant, substitute
from sampling.numerics.arrays import EPSILON, Array, Values, all_within, lazy, rows_of
from sampling.targets.univariate import LANDMARK_PROBABILITIES, Univariate, is_array

Function = Callable[..., Values]


@cache  # the keys are the families' own few formulas
def _compiled(text: str, names: tuple[str, ...]) -> tuple[Node, Program]:
    tree = log_forms(parse(text, ("x", *names), functions=FUNCTIONS | FAMILY_FUNCTIONS)).value
    return tree, Program(tree)


@dataclass(frozen=True, eq=False)
class Shape:
    """A family's functions. Each takes the point or probability first, then the shape parameters."""

    names: tuple[str, ...]
    support: tuple[float, float]
    log_density: str
    cdf: Function
    survival: Function
    lower_quantile: Function
    upper_quantile: Function
    # False where the quantiles are only first guesses, to be checked against the cdf.
    is_closed: bool = True
    # Draws by a formula that beats the table.
    invert: Function | None = None
    # A test of the shapes, and a form of the log density that does not cancel where the test holds.
    when_large: tuple[Function, str] | None = None
    # The quantile at Φ(z), where that is simpler than the quantile itself.
    invert_normal: Function | None = None


class Standard(Univariate):
    def __init__(self, shape: Shape, *parameters: Values) -> None:
        self.shape, self.parameters = shape, parameters
        self.low, self.high = shape.support
        self.varies = is_array(*parameters)

    def _rows(self, rows: Array) -> "Standard":
        return Standard(self.shape, *[rows_of(parameter, rows) for parameter in self.parameters])

    def log_pdf(self, x: Array) -> Array:
        shape = self.shape
        scope = dict(zip(shape.names, self.parameters, strict=True), x=x)
        (logs,) = _compiled(shape.log_density, shape.names)[1](scope)
        if shape.when_large and np.any(large := shape.when_large[0](*self.parameters)):
            logs = np.where(large, _compiled(shape.when_large[1], shape.names)[1](scope)[0], logs)
        if self.low == -np.inf and all_within(logs, -np.inf):
            return logs
        return np.where((x >= self.low) & (x <= self.high), np.fmax(logs, -np.inf), -np.inf)

    def cdf(self, x: Array) -> Array:
        inner = self.shape.cdf(np.minimum(np.maximum(x, self.low), self.high), *self.parameters)
        return np.where(x <= self.low, 0.0, np.where(x >= self.high, 1.0, inner))

    def survival(self, x: Array) -> Array:
        inner = self.shape.survival(np.minimum(np.maximum(x, self.low), self.high), *self.parameters)
        return np.where(x <= self.low, 1.0, np.where(x >= self.high, 0.0, inner))

    def quantile_at(self, p: Array, q: Array) -> Array:
        x = np.empty(p.shape)
        lower = p <= q
        for rows, tail, is_lower in ((lower, p, True), (~lower, q, False)):
            if rows.any():
                x[rows] = self._rows(rows)._tail_quantile(tail[rows], is_lower)
        return x

    def _tail_quantile(self, tail: Array, is_lower: bool) -> Array:
        guess = self.shape.lower_quantile if is_lower else self.shape.upper_quantile
        x = np.clip(guess(tail, *self.parameters), self.low, self.high)
        if self.shape.is_closed:
            return x
        beyond = self.cdf if is_lower else self.survival
        wrong = ~(np.abs(beyond(x) - tail) <= 2e-11 * np.minimum(1.0, 1e3 * tail))
        if wrong.any():  # right to a few floats is right too
            sides = beyond(x * (1 - 4 * EPSILON) - 5e-324) - tail, beyond(x * (1 + 4 * EPSILON) + 5e-324) - tail
            wrong &= ~(np.sign(sides[0]) * np.sign(sides[1]) <= 0)
        if wrong.any():
            p, q = (tail[wrong], 1 - tail[wrong]) if is_lower else (1 - tail[wrong], tail[wrong])
            x[wrong] = Univariate.quantile_at(self._rows(wrong), p, q)
        return x

    def landmarks(self) -> Array:
        return self.shape.lower_quantile(LANDMARK_PROBABILITIES, *self.parameters)

    def invert(self, u: Array) -> Array:
        return self.shape.invert(u) if self.shape.invert else super().invert(u)

    def invert_normal(self, z: Array) -> Array:
        return self.shape.invert_normal(z) if self.shape.invert_normal else super().invert_normal(z)

    @property
    def u_error(self) -> float:
        return 0.0 if self.shape.invert else super().u_error

    @lazy
    def tree(self) -> Node | None:
        if self.varies:
            return None
        shape = self.shape
        text = shape.when_large[1] if shape.when_large and shape.when_large[0](*self.parameters) else shape.log_density
        values = {name: constant(value) for name, value in zip(shape.names, self.parameters, strict=True)}
        return substitute(_compiled(text, shape.names)[0], values)


@lru_cache(maxsize=128)
def _shared(shape: Shape, *parameters: float) -> Standard:
    return Standard(shape, *map(np.float64, parameters))


def standard(shape: Shape, *parameters: Values) -> Standard:
    """The standard form. Targets that differ only in location and scale get the same one, with its table."""
    return Standard(shape, *parameters) if is_array(*parameters) else _shared(shape, *parameters)
