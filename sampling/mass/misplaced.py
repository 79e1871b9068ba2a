"""How much mass rounding has misplaced in a density, above all where a factor has rounded to zero.

The search trusts float64: a cell whose values are all zero is dropped, and a staircase integrates cleanly. So the
formula is also evaluated with more digits, on cells that cover its whole support, and the difference counts as error.
To place the samples, the bounds carry the rounding: a difference that cancels lies somewhere up to ε of its terms,
never at zero. A cell is split while those bounds leave room for mass that its samples do not show.
"""

import math
from collections.abc import Sequence

import numpy as np

from sampling.formula.bounding.bounds import Bounder
from sampling.formula.bounding.rounding import with_rounding
from sampling.formula.evaluating.compensated import with_more_digits
from sampling.formula.formula import LogFormula
from sampling.formula.rewriting.algebra import landmarks
from sampling.formula.tree import ONE, Node, postorder
from sampling.mass.envelope import largest
from sampling.mass.scatter import scattered
from sampling.mass.search import NEGLIGIBLE, Survey
from sampling.numerics.arrays import Array, Scope, lazy, log_total
from sampling.numerics.floats import FINE_LADDER, edges_between, interior, is_narrow, subdivide

# Finer rounding than this, in the log density, looks like noise, which the quadrature's own error shows.
COARSE = 1e-7
# Cells are sampled at the golden section, which is no round number, so that no step lies on a sample.
_ACROSS = 0.3819660112501051
# One sample cannot stand for a cell whose bound lies this far above its lowest sample.
_UNEVEN = 3.0
_ROUNDS, _CELLS_IN_A_ROUND, _PARTS = 12, 256, 4
# Sampled cells times operations. More would cost more than the search did.
_WORK = 4e6
_FEW_FLOATS = 1024
# In several variables: how many points are tried, and the share of their mass that is too much to misplace.
_SCATTERED, _NOTICEABLE = 1024, math.log(1e-3)


def can_cancel(log: Node) -> bool:
    """Whether the tree does more with a sum than add it to the log density, so that rounding in it can grow."""
    readers = (node for node in postorder(log) if node.operation not in ("add", "subtract", "negate", "square"))
    return any(_may_round(argument) for node in readers for argument in node.arguments)


def _may_round(node: Node) -> bool:
    """x - c is exact wherever it cancels."""
    if node.operation in ("add", "subtract"):
        return any(argument.arguments for argument in node.arguments) or node.operation == "add"
    return node.operation in ("log", "log2", "log10", "log_add") and node.arguments[0].operation != "variable"


def log_errors(log: Node, plain: Array, scope: Scope) -> tuple[Array, Array]:
    """The log of the error that rounding makes in a density whose logs are `plain`, and the log of its true value."""
    precise = with_more_digits(log, scope) + np.zeros(plain.shape)
    gaps = np.abs(precise - plain)
    is_off = (gaps > COARSE) & (np.maximum(plain, precise) < np.inf)
    return np.where(is_off, np.maximum(plain, precise) + np.log(-np.expm1(-gaps)), -np.inf), precise


def misplaced_mass(density: LogFormula, low: float, high: float, survey: Survey) -> tuple[float, float]:
    """The log of that mass, and the point where most of it lies."""
    if not can_cancel(density.log):
        return -math.inf, low
    edges = edges_between(low, high, FINE_LADDER, survey.lows, survey.highs, *landmarks(density.log, "x"))
    edges = edges[:: math.ceil(len(edges) * len(postorder(density.log)) / _WORK)]
    lows, highs = edges[:-1], edges[1:]
    hiding_places = _HidingPlaces(density.log, survey.reference)
    found, places = [], []
    for rounds_left in reversed(range(_ROUNDS)):
        points = lows * (1 - _ACROSS) + highs * _ACROSS
        errors = log_errors(density.log, density({"x": points})[0] + np.zeros(len(points)), {"x": points})[0]
        is_broad = ~is_narrow(lows, highs, _FEW_FLOATS)
        split = hiding_places(lows, highs) & is_broad & (rounds_left > 0)
        found.append(np.where(is_broad & ~split, errors + np.log(highs - lows), -np.inf))
        places.append(points)
        if not split.any():
            break
        lows, highs = subdivide(lows[split], highs[split], _PARTS)
    masses = np.concatenate(found)
    return log_total(masses), float(np.concatenate(places)[masses.argmax()])


def misplaced_point(density: LogFormula, names: Sequence[str], lows: Array, highs: Array) -> Array | None:
    """In any number of variables: a place where rounding moves enough of the mass to show in an estimate."""
    if not can_cancel(density.log):
        return None
    points = scattered(lows, highs, _SCATTERED)
    scope = dict(zip(names, points, strict=True))
    errors, precise = log_errors(density.log, density(scope)[0] + np.zeros(points.shape[1]), scope)
    # On an open side, each point stands for a width like its own size.
    volumes = np.log(np.abs(points[~np.isfinite(highs - lows)])).sum(axis=0)
    masses = np.where(precise < np.inf, precise + volumes, -np.inf)
    is_noticeable = log_total(errors + volumes) > log_total(masses) + _NOTICEABLE
    return points[:, (errors + volumes).argmax()] if is_noticeable else None


class _HidingPlaces:
    """Tells the cells in which a factor that is lost to rounding may meet a peak that the samples do not show."""

    def __init__(self, log: Node, reference: float) -> None:
        self._least = reference + NEGLIGIBLE
        self._log, self._padded = log, with_rounding(log)

    @lazy
    def _bounders(self) -> tuple[Bounder, Bounder]:
        return Bounder(self._log, ONE, ["x"], watch=False), Bounder(self._padded, ONE, ["x"])

    def __call__(self, lows: Array, highs: Array) -> Array:
        chosen = np.zeros(len(lows), bool)
        if self._padded is self._log:
            return chosen
        cells = [end[None] for end in interior(lows, highs)]
        plain, padded = self._bounders[0].enclose(*cells)[1], self._bounders[1](*cells)
        upper = padded.high + np.log(highs - lows)
        is_uneven = padded.high > np.fmin.reduce(padded.logs) + _UNEVEN
        candidates = np.flatnonzero((padded.high > plain + COARSE) & (upper > self._least) & is_uneven)
        chosen[candidates[largest(upper[candidates], _CELLS_IN_A_ROUND)]] = True
        return chosen
