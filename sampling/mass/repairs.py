"""Mend a density where float64 fails its formula, though the mathematics is sound."""

import math
from typing import NamedTuple

import numpy as np

from sampling.formula.bounding.bounds import Bounder
from sampling.formula.evaluating.program import Program
from sampling.formula.formula import LogFormula
from sampling.formula.rewriting.ratios import with_ratios
from sampling.formula.rewriting.series import Series, series_of
from sampling.formula.tree import MINUS_INFINITY, ONE, ZERO, Node, X, apply, fold, postorder, rebuild, substitute
from sampling.mass.overflow import Axis, lost_to_overflow
from sampling.numerics.arrays import LARGEST, Scope
from sampling.numerics.floats import LADDER

# Series of a larger tree would cost more than the rest of the set-up.
_MOST_NODES = 600
# A sum that is at least this at zero has not cancelled there.
_UNCANCELLED = 1e-15
# A series is scaled to its reach, which must lie well within float64. Its terms count down to this share of the first.
_WIDEST_REACH, _LEAST_TERM = 1e290, 1e-17
# How closely a series must meet the formula where it hands over.
_MISMATCH = 1e-9
_OF_SIZE, _OF_SIGN = ("log_sum", "log_abs"), ("sum_sign", "unit_sign")


def repaired(
    density: LogFormula, low: float, high: float, variable: Node = X, others: Scope | None = None
) -> LogFormula:
    """Along one variable, at ordinary values of the `others`. The same object if it needs no repair.

    The result needs no further repair on any part of [low, high].
    """
    axis = Axis(variable, low, high, others or {})
    if (log := with_ratios(_unfolded(density.log, axis))) is not density.log:
        density = LogFormula(log, density.sign)
    if low <= 0 <= high:
        density = _with_series(density, variable)
    overflows = (axis.levels(density, axis.rungs(LADDER)) == np.inf).any()
    return _within_floats(density, axis) if overflows else density


def _unfolded(log: Node, axis: Axis) -> Node:
    """Without the abs() around a Bessel function's argument where that is positive, so that like terms can cancel."""
    x = axis.variable
    sizes = {node.arguments[1] for node in postorder(log) if node.operation == "log_scaled_i"}
    ends = np.clip([[[axis.low]], [[axis.high]]], -LARGEST, LARGEST)

    def visit(node: Node, arguments: list[Node]) -> Node:
        if node in sizes and node.operation == "abs" and node.variables == x.variables:
            lowest = Bounder(arguments[0], ONE, [x.name], watch=False).enclose(*ends)[0]
            if lowest[0] >= 0:
                return arguments[0]
        return rebuild(node, arguments)

    return fold([log], visit)[log] if sizes else log


def _within_floats(density: LogFormula, axis: Axis) -> LogFormula:
    """Far out, a stretch that is lost to overflow gets no mass. Next to zero, it keeps the value at its edge."""
    log, sign, x = density.log, density.sign, axis.variable
    for side, near, far in lost_to_overflow(density, axis):
        if far < math.inf:
            is_within = apply("and", apply("at_most", ZERO, x * side), apply("less", x * side, far))
            held = {x.name: apply("where", is_within, side * far, x)}
            log, sign = substitute(log, held), substitute(sign, held)
        else:
            is_beyond = apply("less", near, x * side)
            log = apply("where", is_beyond, MINUS_INFINITY, log)
            sign = sign if sign is ONE else apply("where", is_beyond, ONE, sign)
    return LogFormula(log, sign)


class _StandIn(NamedTuple):
    is_near: Node  # where it applies
    log: Node
    sign: Node


def _with_series(density: LogFormula, x: Node) -> LogFormula:
    """Near zero, power series stand in for differences that cancel there."""
    nodes = postorder(density.log, density.sign)
    sums = [node.arguments[0] for node in nodes if node.operation in _OF_SIZE]
    sums = [node for node in sums if node.variables == x.variables and node is not x]
    if len(nodes) > _MOST_NODES or not sums:
        return density
    if all(_UNCANCELLED < abs(value) < math.inf for value in Program(*sums)({x.name: np.float64(0)})):
        return density
    cancelled = {node: series for node, series in series_of(sums).items() if series and series.cancelled}
    stand_ins = {node: found for node, series in cancelled.items() if (found := _stand_in(node, series, x))}
    if not stand_ins:
        return density

    def visit(node: Node, arguments: list[Node]) -> Node:
        written = rebuild(node, arguments)
        found = stand_ins.get(node.arguments[0] if node.operation in _OF_SIZE + _OF_SIGN else node)
        if found is None:
            return written
        if node.operation in _OF_SIZE:
            return apply("where", found.is_near, found.log, written)
        if node.operation in _OF_SIGN:
            return apply("where", found.is_near, found.sign, written)
        return apply("where", found.is_near, found.sign * apply("exp", found.log), written)

    trees = fold([density.log, density.sign], visit)
    return LogFormula(trees[density.log], trees[density.sign])


def _stand_in(node: Node, series: Series, x: Node) -> _StandIn | None:
    """None unless the series meets the node at both ends of the stretch on which it applies."""
    ratios, powers = series.terms / series.terms[0], np.arange(len(series.terms))
    # Keep the later terms well below the first, so that the sign is the first's.
    reach = float((np.abs(ratios[1:]) ** (-1 / powers[1:]) / 4).min(initial=series.reach))
    if not 1 / _WIDEST_REACH < reach < _WIDEST_REACH:
        return None
    scaled = ratios * np.longdouble(reach) ** powers
    polynomial = ZERO
    for term in np.trim_zeros(np.where(np.abs(scaled) > _LEAST_TERM, scaled, 0), "b")[::-1]:
        polynomial = apply("times", polynomial, x / reach) + float(term)
    size = float(np.log(np.abs(series.terms[0])))
    log = apply("times", series.order, apply("log_abs", x)) + apply("log_abs", polynomial) + size
    sign = (apply("unit_sign", x) if series.order % 2 else ONE) * float(np.sign(series.terms[0]))
    plain, mended = Program(node, sign * apply("exp", log))({x.name: np.array([-reach, reach])})
    if not np.all(np.abs(plain / mended - 1) < _MISMATCH):
        return None
    return _StandIn(apply("less", apply("abs", x), reach), log, sign)
