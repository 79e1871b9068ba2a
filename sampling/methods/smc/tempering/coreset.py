"""A few rows of the data, with weights, whose likelihood matches that of all the rows where the particles are.

As functions of the unknowns, the rows' log likelihoods span few dimensions: exactly as many as there are sufficient
statistics in an exponential family, and nearly as few for any smooth model once the data have narrowed the unknowns.
So non-negative least squares finds a short weighted sum that equals the long one: a Bayesian coreset (Campbell and
Broderick, 2019). Its error is measured on other particles than those that it was fitted to.
"""

import contextlib

import numpy as np
from scipy import optimize

from sampling.numerics.arrays import Array, Scope
from sampling.targets.posterior.likelihood import IMPOSSIBLE, RULED_OUT, Likelihood

# Rows that the fit may choose from, for each particle that it is fitted to.
_CANDIDATES = 4
# Rows that are kept because they bound the unknowns, as the largest value bounds a uniform's `high`.
_MOST_BOUNDING = 32
_BOUNDING_WEIGHT = 1e-9


def subsample(whole: Likelihood, count: int, total: float, generator: np.random.Generator) -> Likelihood:
    """About `count` rows at random, with weights that sum to `total`."""
    return whole.weighted(generator.multinomial(count, whole.weights / whole.weights.sum()) * (total / count))


def fitted(
    whole: Likelihood, power: float, scope: Scope, count: int, bounding: Array, generator: np.random.Generator
) -> Likelihood:
    """A coreset for `whole` to this power, at `count` particles. It adds to the mask of `bounding` rows."""
    totals, influences, refusals = _survey(whole, scope, count)
    is_possible = totals > RULED_OUT
    most_refused = np.argsort(-refusals, kind="stable")[:_MOST_BOUNDING]
    bounding[most_refused[refusals[most_refused] > 0]] = True
    # Rows are offered in proportion to their influence, so that a few rows unlike the rest are not left out.
    chances = whole.weights / whole.weights.sum() + np.nan_to_num(influences / influences.sum())
    keys = generator.exponential(size=whole.size) / chances
    offered = np.sort(np.argsort(keys)[: _CANDIDATES * count])
    weights = np.zeros(whole.size)
    weights[offered] = 1.0
    table = np.empty((count, len(offered)))
    for particles, rows, logs in whole.weighted(weights).blocks(scope, count):
        table[particles, rows] = logs
    # Failing a fit, the offered rows stand for the rest as a survey's would.
    shares = whole.weights[offered] / -np.expm1(-chances[offered] * keys[offered].max())
    weights[offered] = power * shares * whole.weights.sum() / shares.sum()
    if is_possible.sum() > count / 8:
        with contextlib.suppress(RuntimeError):  # the solver did not converge
            weights[offered] = _least_squares(table[is_possible], power * totals[is_possible])
    return whole.weighted(np.where(bounding, np.maximum(weights, _BOUNDING_WEIGHT), weights))


def _survey(whole: Likelihood, scope: Scope, count: int) -> tuple[Array, Array, Array]:
    """Each particle's total; how much each row varies between particles; and how often each row is impossible."""
    totals, influences, refusals = np.zeros(count), np.zeros(whole.size), np.zeros(whole.size)
    previous = np.empty(0)
    for particles, rows, logs in whole.blocks(scope, count):
        totals[particles] += logs @ whole.weights[rows]
        if totals[particles].min() < RULED_OUT:
            refusals[rows] += (logs <= IMPOSSIBLE).sum(axis=0)
        # A few dozen particles show a row's influence well enough.
        if particles.start < 32:
            changes = np.diff(logs, axis=0, prepend=previous[None] if particles.start else logs[:1])
            influences[rows] += np.where(np.abs(changes) < -RULED_OUT, np.abs(changes), 0.0).sum(axis=0)
            previous = logs[-1]
    return totals, influences * whole.weights, refusals


def _least_squares(table: Array, totals: Array) -> Array:
    """Weights for the columns whose sum differs from `totals` by a constant. Likely particles count most."""
    drops = totals.max() - totals
    says = 1 / (1 + drops / (np.median(drops) + 1))
    centred = (table - says**2 @ table / (says @ says)) * says[:, None]
    wanted = (totals - says**2 @ totals / (says @ says)) * says
    # A row that hardly varies is rounding, which a huge weight must not make a signal of.
    lengths = np.linalg.norm(centred, axis=0)
    lengths = np.where(lengths > 1e-9 * np.abs(table * says[:, None]).max(axis=0), lengths, np.inf)
    return optimize.nnls(centred / lengths, wanted, maxiter=10 * table.shape[1])[0] / lengths


def error_of(coreset: Likelihood, whole: Likelihood, power: float, scope: Scope, count: int) -> tuple[float, float]:
    """The mean and the sd, over particles, of what the coreset leaves out of the log likelihood."""
    gaps = power * whole(scope, count) - coreset(scope, count)
    return float(gaps.mean()), float(gaps.std()) if gaps.min() > RULED_OUT else np.inf
