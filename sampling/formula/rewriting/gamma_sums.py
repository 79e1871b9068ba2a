"""Sums of log-gammas, as in the log of nearly every textbook pmf, in forms that do not cancel.

A gamma sum is a line in x, plus lines times logs of lines, plus multiples of log Γ of lines. Its terms grow like
x·log x while their total stays small, so as written it loses its digits far out, and interval bounds on it say nothing.
Stirling's formula, with its exact remainder, lets the large parts be cancelled beforehand: about infinity for a heavy
tail, and about the peak for a distant one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampling.formula.tree import MINUS_INFINITY, ONE, ZERO, Node, X, apply, constant, fold, rebuild, total
from sampling.numerics.arrays import EPSILON
from sampling.numerics.special import LOG_ROOT_TWO_PI

_GAMMAS = ("lgamma", "log_beta", "log_binomial")
# A total this small beside its terms is zero, but for the rounding of constants such as log(4).
_CANCELLED = 4 * EPSILON
# Stirling's form is used only where every argument of Γ is at least about this.
_SMALLEST_ARGUMENT = 16
# The form for large x rounds in proportion to the arguments' intercepts. Below this it needs no help near a peak.
_SMALL_SHIFT = 5000


class Line(NamedTuple):
    """slope·x + intercept. The two may read other variables."""

    slope: Node = ZERO
    intercept: Node = ZERO

    def plus(self, other: "Line") -> "Line":
        return Line(self.slope + other.slope, self.intercept + other.intercept)

    def times(self, factor: Node) -> "Line":
        return Line(*[ZERO if part is ZERO else part * factor for part in self])


class GammaSum(NamedTuple):
    written: Node = ZERO  # all but `rest`, as the formula has it
    line: Line = Line()
    logs: tuple[tuple[Line, Line], ...] = ()  # (weight, argument)
    gammas: tuple[tuple[Node, Line], ...] = ()
    rest: Node = ZERO  # whatever else was added
    gates: tuple[Node, ...] = ()  # unless all of these hold, the whole is -inf

    @property
    def is_line(self) -> bool:
        return not (self.logs or self.gammas or self.gates) and self.rest is ZERO


def with_gamma_sums(root: Node, replace: Callable[[GammaSum], Node]) -> Node:
    """The tree with `replace(found)` in the place of each largest gamma sum."""
    has_gamma = fold([root], lambda node, parts: any(parts) or (node.operation in _GAMMAS and "x" in node.variables))

    def finished(node: Node, found: GammaSum) -> Node:
        if not has_gamma[node]:
            return node
        tree = (replace(found) if found.gammas else found.written) + found.rest
        for gate in found.gates:
            tree = apply("where", gate, tree, MINUS_INFINITY)
        return tree

    def visit(node: Node, parts: list[GammaSum]) -> GammaSum:
        return _read(node, parts) or GammaSum(rest=rebuild(node, list(map(finished, node.arguments, parts))))

    return finished(root, fold([root], visit)[root]) if has_gamma[root] else root


def as_gamma_sum(root: Node) -> GammaSum | None:
    """The whole tree as one such sum, with or without any log Γ in it."""
    found = fold([root], lambda node, parts: _read(node, parts) or GammaSum(rest=node))[root]
    return found if found.rest is ZERO and not found.gates else None


def _read(node: Node, parts: list[GammaSum]) -> GammaSum | None:
    operation, is_fixed = node.operation, ["x" not in argument.variables for argument in node.arguments]
    if "x" not in node.variables:
        return GammaSum(node, Line(ZERO, node))
    if node is X:
        return GammaSum(node, Line(ONE))
    if operation == "where" and node.arguments[2] is MINUS_INFINITY:
        return parts[1]._replace(gates=(*parts[1].gates, node.arguments[0]))
    if any(part.gates for part in (() if operation == "add" else parts[1:] if operation == "subtract" else parts)):
        return None
    if operation in ("add", "subtract"):
        return _added(parts[0], parts[1] if operation == "add" else _scaled(parts[1], -ONE))
    if operation == "negate":
        return _scaled(parts[0], -ONE)
    if operation == "divide" and is_fixed[1]:
        return _scaled(parts[0], ONE / node.arguments[1])
    if operation in ("multiply", "times"):
        if any(is_fixed):
            return _scaled(parts[is_fixed[0]], node.arguments[is_fixed[1]], operation)
        return _line_times_logs(node, *parts) or _line_times_logs(node, *parts[::-1])
    return _of_lines(node, [part.line for part in parts]) if all(part.is_line for part in parts) else None


def _added(first: GammaSum, second: GammaSum) -> GammaSum:
    written, line = first.written + second.written, first.line.plus(second.line)
    logs, gammas = first.logs + second.logs, first.gammas + second.gammas
    return GammaSum(written, line, logs, gammas, first.rest + second.rest, first.gates + second.gates)


def _scaled(part: GammaSum, factor: Node, operation: str = "multiply") -> GammaSum:
    written, rest = (ZERO if node is ZERO else apply(operation, factor, node) for node in (part.written, part.rest))
    logs = tuple((weight.times(factor), argument) for weight, argument in part.logs)
    gammas = tuple((weight * factor, argument) for weight, argument in part.gammas)
    return GammaSum(written, part.line.times(factor), logs, gammas, rest)


def _line_times_logs(node: Node, first: GammaSum, second: GammaSum) -> GammaSum | None:
    slopes = [second.line.slope, *[weight.slope for weight, _ in second.logs]]
    if not first.is_line or second.gammas or second.rest is not ZERO or any(slope is not ZERO for slope in slopes):
        return None
    logs = tuple((first.line.times(weight.intercept), argument) for weight, argument in second.logs)
    return GammaSum(node, first.line.times(second.line.intercept), logs)


def _of_lines(node: Node, lines: list[Line]) -> GammaSum | None:
    one = Line(ZERO, ONE)
    if node.operation in ("log", "log_abs", "log1p"):
        argument = lines[0].plus(one) if node.operation == "log1p" else lines[0]
        return GammaSum(node, logs=((one, argument),)) if argument.slope is not ZERO else None
    if node.operation == "lgamma":
        gammas = [(ONE, lines[0])]
    elif node.operation == "log_beta":
        gammas = [(ONE, lines[0]), (ONE, lines[1]), (-ONE, lines[0].plus(lines[1]))]
    elif node.operation == "log_binomial":  # of the total, the chosen and the rest
        gammas = [(weight, line.plus(one)) for weight, line in zip((ONE, -ONE, -ONE), lines, strict=True)]
    else:
        return None
    fixed = total(weight * apply("lgamma", line.intercept) for weight, line in gammas if line.slope is ZERO)
    return GammaSum(node, Line(ZERO, fixed), gammas=tuple(pair for pair in gammas if pair[1].slope is not ZERO))


class Anchored(NamedTuple):
    """Where `is_near` holds, a sum is height + rest."""

    is_near: Node
    height: float
    rest: Node


class Expanded:
    """A gamma sum whose coefficients are numbers, by log Γ(z) = (z - 1/2)·log z - z + log √(2π) + stirling(z)."""

    def __init__(self, found: GammaSum) -> None:
        self.written = found.written
        self._gammas = [(weight.value, *_numbers(line)) for weight, line in found.gammas]
        # Each (a, b, m, d) stands for (a·x + b)·log|m·x + d|.
        self._logs = [(*_numbers(weight), *_numbers(line)) for weight, line in found.logs]
        self._logs += [(c * m, c * (d - 0.5), m, d) for c, m, d in self._gammas]
        self._slopes = [found.line.slope.value, *[-c * m for c, m, _ in self._gammas]]
        self._intercepts = [found.line.intercept.value, *[c * (LOG_ROOT_TWO_PI - d) for c, _, d in self._gammas]]
        self.is_known = math.isfinite(sum(map(sum, [*self._logs, self._slopes, self._intercepts])))

    @property
    def _cancels(self) -> bool:
        is_rising = bool(self._gammas) and all(m > 0 for _, m, _ in self._gammas)
        return is_rising and not _total([a for a, _, _, _ in self._logs])

    def _remainders(self) -> Node:
        return total(apply("stirling", X * m + d) * c for c, m, d in self._gammas)

    def far_out(self) -> Node:
        """The sum, rewritten for large x if its terms in x·log x cancel."""
        if not self._cancels:
            return self.written
        slope = _total(self._slopes + [a * math.log(abs(m)) for a, _, m, _ in self._logs])
        intercept = math.fsum(self._intercepts + [b * math.log(abs(m)) for _, b, m, _ in self._logs])
        leading = X * slope + apply("log", X) * _total([b for _, b, _, _ in self._logs]) + intercept
        small = total((X * a + b) * apply("log1p", constant(d / m) / X) for a, b, m, d in self._logs)
        start = max((4 * abs(d) + _SMALLEST_ARGUMENT) / abs(m) for _, _, m, d in self._logs)
        return apply("where", apply("less", start, X), leading + small + self._remainders(), self.written)

    def around(self, peak: float) -> Anchored | None:
        """The sum, rewritten in the distance from `peak` for as long as that is small beside every argument."""
        if self._cancels and all(abs(d) < _SMALL_SHIFT for _, _, _, d in self._logs):
            return None
        reach = min((abs(peak + d / m) / 2 for _, _, m, d in self._logs), default=math.inf)
        if not reach or any(m * peak + d < _SMALLEST_ARGUMENT for _, m, d in self._gammas):
            return None
        logs = [(a, a * peak + b, m, m * peak + d) for a, b, m, d in self._logs]
        # An error in the slope is multiplied by the law's width, so these two sums get extra digits.
        at, parts = np.longdouble(peak), np.array(self._logs, np.longdouble).reshape(-1, 4).T
        sizes, rise = np.log(np.abs(parts[2] * at + parts[3])), np.sum(self._slopes, dtype=np.longdouble)
        slope = float(rise + parts[0] @ sizes)
        height = float(rise * at + math.fsum(self._intercepts) + (parts[0] * at + parts[1]) @ sizes)
        t = X - peak
        bend = total((t * a + weight) * apply("log1p", t * (m / z)) for a, weight, m, z in logs)
        return Anchored(apply("less", apply("abs", t), reach), height, t * slope + bend + self._remainders())


def _numbers(line: Line) -> tuple[float, float]:
    """NaN for a part that reads a variable."""
    return line.slope.value, line.intercept.value


def _total(terms: list[float]) -> float:
    result = math.fsum(terms)
    return result if abs(result) > _CANCELLED * sum(map(abs, terms)) else 0.0
