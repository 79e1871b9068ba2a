"""Mend a density where float64 fails its formula, though the mathematics is sound."""

import math
from typing import NamedTuple

import numpy as np

from sampling.formula.evaluating.program import Program
from sampling.formula.formula import LogFormula
from sampling.formula.rewriting.algebra import landmarks
from sampling.formula.rewriting.series import Series, series_of
from sampling.formula.tree import MINUS_INFINITY, ONE, ZERO, Node, X, apply, fold, postorder, rebuild, substitute
from sampling.numerics.arrays import Array, Scope
from sampling.numerics.floats import LADDER

# Only this far from 1 is a failure put down to overflow or underflow.
_FAR = 1e25
# Shares of the largest mass seen, in logs.
_NEGLIGIBLE, _NOTICEABLE = math.log(1e-30), math.log(1e-17)
_MOST_NODES = 600
_MARGIN = 12  # rungs of the fine ladder by which to stop short, since bounds overflow before values do
_OF_SIZE, _OF_SIGN = ("log_sum", "log_abs"), ("sum_sign", "unit_sign")
_FINE_LADDER = np.unique(np.append(LADDER, np.outer([-1, 1], 2.0 ** np.arange(-1020, 1024, 2))))


class _Axis(NamedTuple):
    """Points along one variable, with any others held still."""

    variable: Node
    points: Array
    others: Scope

    def levels(self, density: LogFormula) -> tuple[Array, Array]:
        """The log mass in a factor e of the variable, and the sign."""
        logs, signs = density({**self.others, self.variable.name: self.points})
        return logs + np.log(np.abs(self.points)), signs


def repaired(
    density: LogFormula, low: float, high: float, variable: Node = X, others: Scope | None = None
) -> LogFormula:
    """Along one variable, at ordinary values of the `others`. The same object if it needs no repair."""

    def axis(points: Array) -> _Axis:
        return _Axis(variable, points[(low <= points) & (high >= points) & (points != 0)], others or {})

    if low <= 0 <= high:
        density = _without_cancellation(density, axis(_FINE_LADDER))
    overflows = (axis(LADDER).levels(density)[0] == np.inf).any()
    return _within_floats(density, axis(_FINE_LADDER)) if overflows else density


def _within_floats(density: LogFormula, axis: _Axis) -> LogFormula:
    """In exp(-x²)·cosh(2x), 2x overflows long after the mass has ended. Stop short of that, and of its like at zero."""
    levels, x = axis.levels(density)[0], axis.variable
    least = levels[levels < np.inf].max(initial=-np.inf) + _NEGLIGIBLE
    roots, log, sign = np.array(landmarks(density.log, x.name)[0]), density.log, density.sign
    for side in (-1, 1):
        sizes, own = (values[side * axis.points > 0][::side] for values in (side * axis.points, levels))
        if not len(sound := np.flatnonzero(own < np.inf)):
            continue
        first, last = sound[:_MARGIN], sound[-_MARGIN:]
        near, far = sizes[first[-1]], sizes[last[0]]
        if first[0] and near < 1 / _FAR and own[first].max() < least and not _any_between(side * roots, 0, near):
            is_within = apply("and", apply("at_most", ZERO, x * side), apply("less", x * side, near))
            log, sign = (substitute(tree, {x.name: apply("where", is_within, side * near, x)}) for tree in (log, sign))
        if (
            not own[-1] < np.inf
            and far > _FAR
            and own[last].max() < least
            and not _any_between(side * roots, far, math.inf)
        ):
            is_beyond = apply("less", far, x * side)
            log = apply("where", is_beyond, MINUS_INFINITY, log)
            sign = sign if sign is ONE else apply("where", is_beyond, ONE, sign)
    return LogFormula(log, sign)


def _any_between(points: Array, low: float, high: float) -> bool:
    return bool(((low < points) & (points < high)).any())


def _without_cancellation(density: LogFormula, axis: _Axis) -> LogFormula:
    """Near zero, power series stand in for differences that cancel, if those would cost the density any digits."""
    nodes, x = postorder(density.log, density.sign), axis.variable
    sums = [node.arguments[0] for node in nodes if node.operation in _OF_SIZE]
    if len(nodes) > _MOST_NODES or not (
        sums := [node for node in sums if node.variables == x.variables and node is not x]
    ):
        return density
    if all(1e-15 < abs(value) < math.inf for value in Program(*sums)({x.name: np.float64(0)})):
        return density
    cancelled = {node: series for node, series in series_of(sums).items() if series and series.cancelled}
    forms = {node: _near_zero(node, series, x) for node, series in cancelled.items()}

    def visit(node: Node, arguments: list[Node]) -> Node:
        if not (form := forms.get(node.arguments[0] if node.operation in _OF_SIZE + _OF_SIGN else node)):
            return rebuild(node, arguments)
        is_near, log, sign = form
        near = log if node.operation in _OF_SIZE else sign if node.operation in _OF_SIGN else sign * apply("exp", log)
        return apply("where", is_near, near, rebuild(node, arguments))

    trees = fold([density.log, density.sign], visit)
    mended = LogFormula(trees[density.log], trees[density.sign])
    (before, old_signs), (after, signs) = axis.levels(density), axis.levels(mended)
    changes = np.maximum(before, after) + np.log(-np.expm1(-np.abs(before - after)))
    is_alike = (before == after) | (changes < after[after < np.inf].max(initial=-np.inf) + _NOTICEABLE)
    return density if (is_alike & (old_signs == signs) | np.isnan(after)).all() else mended


def _near_zero(node: Node, series: Series, x: Node) -> tuple[Node, Node, Node] | None:
    """Where the series applies, and its log and sign. None unless it meets the node at both ends of that stretch."""
    ratios, powers = series.terms / series.terms[0], np.arange(len(series.terms))
    # Keep the later terms well below the first, so that the sign is the first's.
    reach = float((np.abs(ratios[1:]) ** (-1 / powers[1:]) / 4).min(initial=series.reach))
    if not 1e-290 < reach < 1e290:
        return None
    scaled = ratios * np.longdouble(reach) ** powers
    polynomial = ZERO
    for term in np.trim_zeros(np.where(np.abs(scaled) > 1e-17, scaled, 0), "b")[::-1]:
        polynomial = apply("times", polynomial, x / reach) + float(term)
    size = float(np.log(np.abs(series.terms[0])))
    log = apply("times", series.order, apply("log_abs", x)) + apply("log_abs", polynomial) + size
    sign = (apply("unit_sign", x) if series.order % 2 else ONE) * float(np.sign(series.terms[0]))
    plain, mended = Program(node, sign * apply("exp", log))({x.name: np.array([-reach, reach])})
    return (apply("less", apply("abs", x), reach), log, sign) if np.all(np.abs(plain / mended - 1) < 1e-9) else None
