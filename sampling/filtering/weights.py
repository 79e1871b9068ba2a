"""The particles' weights, and the likelihood of one observed value under each particle."""

import math

import numpy as np

from sampling.filtering.shortcuts import QuickDensity
from sampling.numerics.arrays import Array, Scope
from sampling.numerics.elementary import exp
from sampling.numerics.kernels import kernel
from sampling.targets.combined.conditional import Conditional
from sampling.targets.combined.scoped import blocks_of, rows_in_block
from sampling.targets.univariate import Univariate

# A value so unlikely, in logs, that rounding makes every particle's likelihood look the same.
_HOPELESS = -1e12


@kernel("UniTuple(float64, 2)(float64[::1], float64[::1])")
def _add(logs: Array, fresh: Array) -> tuple[float, float]:
    """Add in place. Returns the largest sum, which is NaN if any is, and the number that are -inf."""
    tops, undefined, ruled_out = np.full(8, -np.inf), 0, 0
    for index in range(len(logs)):
        logs[index] += fresh[index]
        undefined += logs[index] != logs[index]
        ruled_out += logs[index] == -np.inf
    for start in range(0, len(logs) - 7, 8):  # in lanes, so that no comparison waits for the one before
        for lane in range(8):
            tops[lane] = logs[start + lane] if logs[start + lane] > tops[lane] else tops[lane]
    top = max(tops.max(), logs[-8:].max())
    return np.nan if undefined else top, ruled_out


@kernel("void(float64[::1], float64, float64[::1])")
def _exponentiate(logs: Array, top: float, weights: Array) -> None:
    """Lower the logs by `top` in place, and fill in the weights."""
    for index in range(len(logs)):
        logs[index] -= top
        weights[index] = exp(logs[index])


@kernel("UniTuple(float64, 2)(float64[::1])", reorder=True)
def _normalise(weights: Array) -> tuple[float, float]:
    """Scale in place to sum to 1. Returns the log of the sum as it was, and the effective sample size."""
    total = squares = 0.0
    for index in range(len(weights)):
        total += weights[index]
        squares += weights[index] ** 2
    log_total = np.log(total)
    for index in range(len(weights)):
        weights[index] *= 1 / total
    return log_total, total * total / squares


class Weights:
    """`values` sum to 1. Their `logs` are kept up to a constant, so that a weight which rounds to 0 can recover."""

    def __init__(self, count: int, logs: Array | None = None) -> None:
        self._equal = np.full(count, 1 / count)
        self.has_ruled_out = False
        self.logs: Array | None  # None while the weights are equal
        self.level()
        if logs is not None:
            self.logs = logs.copy()
            self._take(self.logs, 0.0)

    def level(self) -> None:
        self.logs = None
        self.values, self.ess = self._equal, float(len(self._equal))
        self._log_total = math.log(self.ess)

    def _take(self, logs: Array, top: float) -> None:
        self.values = np.empty(len(logs))
        _exponentiate(logs, top, self.values)
        self._log_total, self.ess = _normalise(self.values)

    def multiply(self, fresh: Array) -> float:
        """By these likelihoods, in logs. Returns the log of their weighted mean, which is not finite on a collapse."""
        if self.logs is None:
            self.logs = np.zeros(len(fresh))
        top, ruled_out = _add(self.logs, fresh)
        if not math.isfinite(top):
            return top
        before, self.has_ruled_out = self._log_total, ruled_out > 0
        self._take(self.logs, top)
        if top < _HOPELESS:
            self.ess = 1.0
        return top + (self._log_total - before)


class Sensor:
    """One series' distribution."""

    def __init__(self, recipe: Univariate | Conditional, count: int) -> None:
        self._recipe, self._count, self._block = recipe, count, rows_in_block(recipe)
        self._quick = QuickDensity.of(recipe, count)

    def log_likelihoods(self, value: Array, scope: Scope, log_weights: Array | None) -> Array:
        """Of a `value` in an array of its own, under each particle."""
        if self._quick and (logs := self._quick(value, scope)) is not None:
            return logs
        count = self._count
        logs, atoms = np.empty(count), None
        for rows, target in blocks_of(self._recipe, scope, count, self._block):
            logs[rows] = target.log_observed(value) if target.has_density else -np.inf
            if target.has_atoms:
                atoms = np.full(count, -np.inf) if atoms is None else atoms
                atoms[rows] = target.log_atom(value)
        # A probability outweighs any density, so densities count only if no live particle gives a probability.
        if atoms is not None and (atoms + (0.0 if log_weights is None else log_weights)).max() > -np.inf:
            return atoms
        return logs
