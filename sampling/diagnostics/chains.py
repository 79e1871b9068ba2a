"""Rank-normalised split R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021).

Each function takes one quantity, with a row for each chain.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from sampling.numerics.arrays import Array


class Convergence(NamedTuple):
    r_hat: float
    ess_bulk: float
    ess_tail: float


def _halves(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    _, index, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[index].reshape(draws.shape)


def _r_hat(draws: Array) -> float:
    length = draws.shape[1]
    within = draws.var(axis=1, ddof=1).mean()
    return float(np.sqrt((length - 1) / length + draws.mean(axis=1).var(ddof=1) / within))


def _ess(draws: Array) -> float:
    """By Geyer's initial monotone sequence."""
    length = draws.shape[1]
    if draws.min() == draws.max():
        return float(draws.size)
    means = draws.mean(axis=1)
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - means[:, None], size)
    covariances = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=0), size)[:length] / length
    correlations = 1 - (covariances[0] * length / (length - 1) - covariances) / (covariances[0] + means.var(ddof=1))
    correlations[0] = 1
    pairs = correlations[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    last = correlations[2 * stop] if pairs[stop] >= 0 else max(correlations[2 * stop], 0)
    time = -1 + 2 * np.minimum.accumulate(pairs[:stop]).sum() + last
    return float(draws.size / max(time, 1 / math.log10(draws.size)))


def convergence(draws: Array) -> Convergence:
    halves = _halves(draws)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves)))
    tails = [_ess((halves <= end) * 1.0) for end in np.quantile(draws, [0.05, 0.95])]
    return Convergence(float(np.fmax(_r_hat(scores), _r_hat(folded))), _ess(scores), min(tails))
