"""Find a place in a box where a formula is undefined, in any number of variables.

Envelopes and chains both pass over such a place as if it held no mass, so no draw need ever show it. Scattered points
find a broad one. Bounds then prove most formulas defined throughout. For the rest, each function with a domain has a
margin, such as the argument of a square root, which is negative outside that domain. Descent takes the margin below
zero if it can, and points are tried just past the edge, which a guard may have missed.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sampling.formula.bounding.bounds import Bounder
from sampling.formula.evaluating.compensated import with_more_digits
from sampling.formula.evaluating.program import Program
from sampling.formula.formula import LogFormula
from sampling.formula.operations import OPERATIONS
from sampling.formula.rewriting.derivative import gradient
from sampling.formula.tree import ONE, Node, apply, postorder
from sampling.mass.scatter import scattered
from sampling.numerics.arrays import LARGEST, TINY, Array, Scope
from sampling.numerics.floats import interior

_POINTS = 1024
# How many margins are looked at, and how many of those are followed, the least first.
_MOST_MARGINS, _MOST_FOLLOWED = 200, 6
_STARTS, _DESCENTS = 4, 25
# The strides tried in a descent, as multiples of the one that would reach zero on a plane.
_STRIDES = 1.001 * 2.0 ** np.arange(-12, 8)
# Places tried on the way from the edge of a domain to a point beyond it.
_BISECTIONS, _PAST_THE_EDGE = 40, 2.0 ** -np.arange(0, 28, 0.5)
# A fault is no accident of rounding if it survives each of these relative moves.
_NUDGES, _NUDGE = 8, 1e-10
_MOST_CANDIDATES = 32


def undefined_point(density: LogFormula, names: Sequence[str], lows: Array, highs: Array) -> Array | None:
    """A value for each name, or None if the search finds none."""
    hunt = _Hunt(density, names, lows, highs)
    return next((point for points in hunt.candidates() if (point := hunt.confirmed(points)) is not None), None)


class _Hunt:
    """Points come as one row for each variable and one column for each point."""

    def __init__(self, density: LogFormula, names: Sequence[str], lows: Array, highs: Array) -> None:
        self._density, self._names = density, names
        self._points = scattered(lows, highs, _POINTS)
        self._box = interior(*np.clip([lows[:, None], highs[:, None]], -LARGEST, LARGEST))
        self._root = density.log + density.sign  # undefined where either is
        self._bounder = Bounder(self._root, ONE, names, watch=False)

    def _scope(self, points: Array) -> Scope:
        return dict(zip(self._names, points, strict=True))

    def _at(self, program: Program, points: Array) -> Array:
        return np.array([values + np.zeros(points.shape[1]) for values in program(self._scope(points))])

    def _is_undefined(self, points: Array) -> Array:
        return np.isnan(self._density(self._scope(points))[0] + np.zeros(points.shape[1]))

    def candidates(self) -> Iterator[Array]:
        yield self._points
        if not self._points.size or not self._bounder.enclose(*self._box)[2][0]:
            return
        margins = list(dict.fromkeys(_margins(self._root)))[:_MOST_MARGINS]
        values = np.nan_to_num(self._at(Program(*margins), self._points), nan=np.inf).reshape(len(margins), -1)
        followed = 0
        for index in np.argsort(values.min(axis=1, initial=np.inf), kind="stable"):
            margin = margins[index]
            if followed == _MOST_FOLLOWED or Bounder(margin, ONE, self._names, watch=False).enclose(*self._box)[0] >= 0:
                continue
            followed += 1
            order = np.argsort(np.abs(values[index]), kind="stable")
            within = self._points[:, order[values[index, order] >= 0][:_STARTS]]
            beyond = self._points[:, order[values[index, order] < 0][:_STARTS]]
            beyond = beyond if beyond.size else self._descended(margin, within)
            if count := min(within.shape[1], beyond.shape[1]):
                yield self._past_edge(margin, within[:, :count], beyond[:, :count])

    def _descended(self, margin: Node, points: Array) -> Array:
        """Points where the margin is negative, found by steepest descent from these."""
        value, slopes = Program(margin), Program(margin, *gradient(margin, self._names))
        sides, count = points.shape
        for _ in range(_DESCENTS):
            heights, *uphill = self._at(slopes, points)
            # A variable that the box has stopped takes no further part.
            is_stopped = np.where(np.array(uphill) > 0, points <= self._box[0], points >= self._box[1])
            direction = np.where(is_stopped, 0.0, uphill)
            step = np.nan_to_num(direction * heights / np.square(direction).sum(axis=0), posinf=0, neginf=0)
            trials = np.clip((points[:, :, None] - step[:, :, None] * _STRIDES).reshape(sides, -1), *self._box)
            values = np.nan_to_num(self._at(value, trials)[0], nan=np.inf)
            if (values < 0).any():
                return trials[:, values < 0][:, :count]
            points = trials[:, values.reshape(count, -1).argmin(axis=1) + np.arange(count) * len(_STRIDES)]
        return points[:, :0]

    def _past_edge(self, margin: Node, within: Array, beyond: Array) -> Array:
        value, edge = Program(margin), beyond
        for _ in range(_BISECTIONS):
            middle = within / 2 + edge / 2
            is_within = self._at(value, middle)[0] >= 0
            within, edge = np.where(is_within, middle, within), np.where(is_within, edge, middle)
        return (edge[:, :, None] + (beyond - edge)[:, :, None] * _PAST_THE_EDGE).reshape(len(edge), -1)

    def confirmed(self, points: Array) -> Array | None:
        """The plainest point at which the mathematics fails, and not just float64."""
        points = points[:, self._is_undefined(points)]
        if not points.size:
            return None
        oddness = np.abs(np.log(np.abs(points) + TINY)).sum(axis=0)
        points = points[:, np.argsort(oddness, kind="stable")[:_MOST_CANDIDATES]]
        # Two digits read better, if the formula fails there too.
        rounded = np.clip([[float(f"{value:.2g}") for value in row] for row in points], *self._box)
        points = np.hstack([rounded, points])
        is_sure = self._bounder.enclose(points, points)[2] | self._stays_in_range(points)
        is_sure &= np.isnan(with_more_digits(self._root, self._scope(points)))
        for moves in np.random.Generator(np.random.PCG64(0)).uniform(-1, 1, (_NUDGES, *points.shape)):
            is_sure &= self._is_undefined(np.clip(points * (1 + _NUDGE * moves), *self._box))
        return points[:, is_sure.argmax()] if is_sure.any() else None

    def _stays_in_range(self, points: Array) -> Array:
        """Whether every zero and infinity on the way is exact, as in max(x, 0)/max(x, 0), and not rounding's."""
        nodes = postorder(self._root)
        values = self._at(Program(*nodes), points)
        is_extreme = dict(zip(nodes, (values == 0) | np.isinf(values), strict=True))
        is_exact = np.ones(points.shape[1], bool)
        for node in nodes:
            if node.arguments and OPERATIONS[node.operation].slopes:
                is_inherited = np.any([is_extreme[argument] for argument in node.arguments], axis=0)
                is_log_of_step = node.arguments[0].is_whole
                is_exact &= ~is_extreme[node] | is_inherited | is_log_of_step
        return is_exact


def _margins(root: Node) -> Iterator[Node]:
    for node in postorder(root):
        if not node.arguments:
            continue
        if node.operation in ("pow", "power_sign") and not node.arguments[1].is_whole:
            yield _smooth(node.arguments[0])
        for argument, (low, high) in zip(node.arguments, OPERATIONS[node.operation].domain, strict=False):
            if argument.variables and low > -np.inf:
                yield _smooth(argument) - low
            if argument.variables and high < np.inf:
                yield high - argument


def _smooth(node: Node, depth: int = 8) -> Node:
    """A sign gives descent no slope to follow. The value that it is the sign of does."""
    if node.operation in ("unit_sign", "sum_sign"):
        return node.arguments[0]
    if node.operation in ("multiply", "negate") and depth:
        return apply(node.operation, *[_smooth(argument, depth - 1) for argument in node.arguments])
    return node
