"""Find, for each part of a system, the plane in standard normal space beyond which it fails."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampling.deadline import check_deadline
from sampling.estimation.adaptive.systems import System
from sampling.formula.formula import Formula
from sampling.numerics.arrays import Array, Scope

_REACH, _HALVINGS, _STEP = 7.9, 14, 0.01
_WIDE_DRAWS, _NEAR_DRAWS = 1500, 100
# A part that fails this far short of its plane, in normal scores, is too curved for one.
_MOST_SLACK = 0.6


class Planes(NamedTuple):
    """A part has failed where the distance along its direction is below `lows` or above `highs`."""

    directions: Array
    lows: Array
    highs: Array
    slack: Array  # how far short of its plane each part was seen to fail

    def margins(self, z: Array) -> Array:
        """How far short of failing each part is."""
        distances = z @ self.directions.T
        return np.minimum(self.highs - distances, distances - self.lows)

    def nearer(self, fraction: float) -> "Planes":
        return self._replace(lows=self.lows + fraction * self.slack, highs=self.highs - fraction * self.slack)


class Survey:
    """`scope_at` gives the inputs at points of a normal space with `size` coordinates."""

    def __init__(
        self, system: System, scope_at: Callable[[Array], Scope], size: int, generator: np.random.Generator
    ) -> None:
        self._generator = generator
        self._scope_at, self._count, self._size = scope_at, len(system.parts), size
        self._holds = [Formula(part.holds) for part in system.parts.values()]
        self._levels = [Formula(part.level) for part in system.parts.values()]
        self.spent = 0
        # Off centre, where abs() has a kink and a limit at the median lies.
        self._start = 0.02 * generator.standard_normal((1, size))
        self.usual_states = self._values(self._holds, self._start)[0]
        self._usual_signs = np.sign(self._values(self._levels, self._start)).T

    def _values(self, formulas: list[Formula], z: Array) -> Array:
        check_deadline()
        self.spent += len(z)
        scope = self._scope_at(z)
        return np.array([formula(scope) for formula in formulas]).T

    def _own_values(self, formulas: list[Formula], z: Array) -> Array:
        """Each part's formula at its own points."""
        values = self._values(formulas, z.reshape(-1, self._size)).reshape(self._count, -1, self._count)
        return values[np.arange(self._count), :, np.arange(self._count)]

    def _limits(self, directions: Array) -> Array:
        """By bisection, how far each part can go in its direction and not yet fail."""
        limits = np.full(self._count, -0.1)
        for step in _REACH / 2 ** np.arange(1, _HALVINGS + 1):
            states = self._own_values(self._holds, (limits + step)[:, None] * directions)[:, 0]
            limits += step * (states == self.usual_states)
        return limits

    def _normals(self, points: Array) -> Array:
        """The way in which each part's level heads for a change of state."""
        levels = self._own_values(self._levels, points[:, None] + _STEP * np.eye(self._size + 1, self._size, -1))
        return _unit((levels[:, :1] - levels[:, 1:]) * self._usual_signs)

    def _directions(self, budget: float) -> Array | None:
        """Toward each part's nearest point of failure (Hasofer and Lind, 1974)."""
        directions = self._normals(self._start.repeat(self._count, axis=0))
        for _ in range(12):
            if self.spent > budget or not np.isfinite(directions).all():
                break
            normals = self._normals((self._limits(directions) - 3 * _STEP)[:, None] * directions)
            if (normals * directions).sum(axis=1).min() > 0.9995:
                return directions
            directions = _unit(directions + 0.6 * normals)  # a full turn would swing from side to side of a curve
        return None

    def planes(self, budget: float) -> Planes | None:
        """None unless each part fails beyond a plane of its own, and hardly anywhere else."""
        budget -= _WIDE_DRAWS + (_NEAR_DRAWS + 2 * _HALVINGS) * self._count
        directions = self._directions(budget)
        # No direction may be all but fixed by those before it.
        if directions is None or np.abs(np.linalg.qr(directions.T).R.diagonal()).min() < 0.2:
            return None
        planes = Planes(directions, -self._limits(-directions), self._limits(directions), np.zeros(self._count))
        # Points just short of each plane show its curve, and points all around show any other way to fail.
        near = 1.5 * self._generator.standard_normal((self._count, _NEAR_DRAWS, self._size))
        depths = np.geomspace(0.002, 2 * _MOST_SLACK, _NEAR_DRAWS)
        near += (planes.highs[:, None, None] - depths[:, None] - near @ directions[..., None]) * directions[:, None]
        spread = 0.6 * planes.highs.max().clip(3, 6)
        wide = spread * self._generator.standard_normal((_WIDE_DRAWS, self._size))
        points = np.concatenate([near.reshape(-1, self._size), wide]).clip(-_REACH, _REACH)
        failed = self._values(self._holds, points) != self.usual_states
        slack = np.where(failed, planes.margins(points), 0.0).max(axis=0)
        # So few points can miss a curve, so one curved part makes every part of several inputs suspect.
        slack = np.where((np.count_nonzero(directions, axis=1) > 1) & slack.any(), max(slack.max(), 0.1), slack)
        if slack.max() > _MOST_SLACK or (6 * slack >= planes.highs - planes.lows).any():
            return None
        return planes._replace(slack=slack)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
