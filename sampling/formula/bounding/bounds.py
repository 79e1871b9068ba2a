"""Bound a log density on many cells at once, and tell whether a cell could hide anything from sampling."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sampling.formula.evaluating.program import Program, Tape
from sampling.formula.intervals import DOUBTFUL, ROUGH, Interval
from sampling.formula.operations import OPERATIONS
from sampling.formula.rewriting.algebra import completed_squares
from sampling.formula.rewriting.derivative import gradient
from sampling.formula.rewriting.logarithm import log_forms
from sampling.formula.tree import Node, apply, fold, postorder, rebuild, substitute, total, variable
from sampling.numerics.arrays import Array, Values

# Sharpening multiplies a tree's size, so it has a budget in nodes.
_SHARPENING_BUDGET = 20_000


class CellBounds(NamedTuple):
    low: Array  # bounds on the log of the size of the density
    high: Array
    rough: Array
    doubtful: Array  # the density may be undefined in the cell
    signed: Array  # the density may be negative in the cell
    logs: Array  # sampled at the low corner, the middle and the high corner
    signs: Array

    @property
    def highest_sample(self) -> Array:
        """In logs, of those that neither overflowed nor are undefined."""
        return np.where(self.logs < np.inf, self.logs, -np.inf).max(axis=0)


def _log_terms(root: Node) -> list[Node]:
    """The nodes that act as logs of additive parts. Only in one of these can a narrow peak hide."""
    terms = {root: None}
    for node in postorder(root, skip_bounds=True):
        if node.operation in ("exp", "log_add"):
            terms.update(dict.fromkeys(node.arguments))
        elif node.operation == "log_sum":
            terms.update(dict.fromkeys(node.arguments[1::2]))
    return [term for term in terms if term is root or (term.arguments and term.variables)]


def sharpened(log: Node, names: Sequence[str]) -> Node:
    """The same tree with tighter bounds, at several times the cost.

    Interval rules treat each mention of a variable as independent, so x - x is not seen to be zero. Completed squares
    and the mean-value form repair that, and a route through logs settles inf - inf.
    """
    log = log_forms(log, careful=True).value
    terms = set(_log_terms(log))
    terms.update(node.arguments[0] for node in postorder(log) if node.operation in ("log_sum", "sum_sign", "log_abs"))
    mentions = fold([log], lambda node, parts: min(sum(parts), 1000) if parts else len(node.variables))
    middles = {name: variable(f"{name} middle") for name in names}
    budget = _SHARPENING_BUDGET

    def visit(node: Node, arguments: list[Node]) -> Node:
        nonlocal budget
        result = rebuild(node, arguments)
        wanted = node in terms or node.operation in ("less", "at_most")
        if not wanted or mentions[node] <= len(node.variables) or budget < 0:
            return result
        plain = _without_second_routes(node)
        budget -= 8 * len(postorder(plain))
        if node not in terms:  # a comparison is decided by the sign of a difference
            return apply(node.operation, enclosed(arguments[0] - arguments[1], _difference(plain)), 0.0)
        return enclosed(result, plain)

    def enclosed(result: Node, plain: Node) -> Node:
        if squares := completed_squares(plain):
            result = apply("bounded_by", result, squares)
        slopes = gradient(plain, names, with_jumps=True)
        reach = total(
            apply("abs", slope) * variable(f"{name} radius") for name, slope in zip(names, slopes, strict=True)
        )
        middle = substitute(plain, middles)
        return apply("bounded_by", result, apply("plus_or_minus", middle, reach + apply("abs", middle) * 1e-15))

    return fold([log], visit)[log]


def _difference(comparison: Node) -> Node:
    return comparison.arguments[0] - comparison.arguments[1]


def _without_second_routes(root: Node) -> Node:
    def visit(node: Node, parts: list[Node]) -> Node:
        return parts[0] if node.operation == "either" else rebuild(node, parts)

    return fold([root], visit)[root]


class Bounder:
    """Bounds and samples of `sign · exp(log)` on boxes in the variables `names`."""

    def __init__(self, log: Node, sign: Node, names: Sequence[str], watch: bool = True) -> None:
        self._names = names
        terms = _log_terms(log) if watch else [log]
        self._samples = Program(sign, *terms)
        self._watched = len(terms) if watch else 0
        samples = {term: variable(f"term {index}") for index, term in enumerate(terms[: self._watched])}

        def visit(node: Node, arguments: list[Node]) -> Node:
            result = rebuild(node, arguments)
            return apply("watch", result, samples[node]) if node in samples else result

        self._tape = Tape([fold([log], visit)[log], sign], lambda node: OPERATIONS[node.operation].rule, points=False)
        self.length = self._tape.length
        self._is_sharp = any(name.endswith((" middle", " radius")) for _, name in self._tape.inputs)

    def _intervals(self, lows: Array, highs: Array, terms: list[Values]) -> list[Interval]:
        inputs = {}
        for name, low, high in zip(self._names, lows, highs, strict=True):
            inputs[name] = Interval(low, high)
            if self._is_sharp:
                middle = np.clip(low / 2 + high / 2, low, high)
                radius = np.maximum(high - middle, middle - low)
                inputs[f"{name} middle"], inputs[f"{name} radius"] = Interval(middle, middle), Interval(radius, radius)
        for index, term in enumerate(terms[: self._watched]):
            largest = np.fmax.reduce(term) if np.ndim(term) else term
            inputs[f"term {index}"] = Interval(largest, largest)
        slots: list[Any] = [None] * self._tape.size
        for slot, value in self._tape.constants:
            slots[slot] = Interval(value, value) if value == value else Interval(np.float64(0), np.float64(0), DOUBTFUL)
        for slot, name in self._tape.inputs:
            slots[slot] = inputs[name]
        return self._tape.run(slots)

    def enclose(self, lows: Array, highs: Array) -> tuple[Array, Array, Array]:
        """Lower and upper bounds, and whether the function may be negative or undefined. Needs `watch` off."""
        log, sign = self._intervals(lows, highs, [])
        zeros = np.zeros(lows.shape[1])
        suspect = ((log.flags | sign.flags) & DOUBTFUL != 0) | (sign.low + zeros < 0)
        return log.low + zeros, log.high + zeros, suspect

    def __call__(self, lows: Array, highs: Array, middles: Array | None = None) -> CellBounds:
        """`lows` and `highs` hold one row for each variable and one column for each closed cell.

        A cell that is not rough hides nothing from its corners and its middle, so quadrature must sample those too.
        """
        middles = np.clip(lows / 2 + highs / 2, lows, highs) if middles is None else middles
        points = np.stack([lows, middles, highs], axis=1)
        shape = points.shape[1:]
        signs, *terms = self._samples(dict(zip(self._names, points, strict=True)))
        log, sign = self._intervals(lows, highs, terms)
        zeros = np.zeros(shape[1])
        flags = log.flags | sign.flags & DOUBTFUL | zeros.astype(int)
        return CellBounds(
            low=log.low + zeros,
            high=log.high + zeros,
            rough=flags & ROUGH != 0,
            doubtful=flags & DOUBTFUL != 0,
            signed=sign.low + zeros < 0,
            logs=np.broadcast_to(terms[0] + 0 * signs, shape),
            signs=np.broadcast_to(signs, shape),
        )
