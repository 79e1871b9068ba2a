"""Warm-up: find the mass, then learn its shape and a step size from all the chains together."""

import math

import numpy as np

from sampling.methods.mcmc.chains import Chains
from sampling.numerics.arrays import Array

_LEAP_ACCEPTANCE, _WALK_ACCEPTANCE = 0.88, 0.3
_MOST_LEAPS = 96


def warm_up(chains: Chains, iterations: int, most_leaps: int = _MOST_LEAPS, evaluations: float = math.inf) -> Array:
    """Tune for `iterations`, or until each chain has spent `evaluations`. Returns the last window's points."""
    scouting = int(0.4 * iterations)
    chains.most_leaps = min(12, most_leaps)
    chains.step, chains.walk_step = np.full(chains.count, chains.step), np.full(chains.count, chains.walk_step)
    points, slopes = chains.points, chains.slopes
    for start in range(0, scouting, 8):
        if chains.evaluations > evaluations / 2:
            break
        _rescale(chains, points, slopes)
        points, slopes = _window(chains, min(8, scouting - start), evaluations)
    if scouting >= 16:
        _recall_strays(chains)
    chains.step, chains.walk_step = float(np.median(chains.step)), float(np.median(chains.walk_step))
    for share in (0.1, 0.15, 0.2, 0.15):
        if not (length := int(share * iterations)) or chains.evaluations >= evaluations:
            break
        if share != 0.1:
            _reshape(chains, points, slopes)
            chains.most_leaps = most_leaps
        chains.divergences *= share < 0.2  # count those of the last two windows
        points, slopes = _window(chains, length, evaluations)
    # The step settles where a few in a thousand still diverge, which is enough to shun a stiff tail.
    if chains.divergences > 2e-4 * iterations * chains.count:
        chains.step *= 0.6
    chains.divergences = 0
    return points


def _window(chains: Chains, length: int, evaluations: float) -> tuple[Array, Array]:
    """Advance while adapting the step sizes: each chain its own while scouting, and one for all after."""
    points, slopes = [], []
    for index in range(length):
        before = chains.divergences
        for name, chances, wanted in zip(
            ("step", "walk_step"), chains.advance(), (_LEAP_ACCEPTANCE, _WALK_ACCEPTANCE), strict=True
        ):
            if chances is None:
                continue
            step = getattr(chains, name)
            if np.ndim(step):
                change = np.where(chances < 1e-4, -1.2, 1.5 * (chances - min(wanted, 0.7)))
            else:
                # Divergences cost little acceptance, but mean that a stiff region is being shunned.
                excess = chances.mean() - wanted - min(100 * (chains.divergences - before) / chains.count, 0.5)
                change = 2 * excess / math.sqrt(1 + index / 2) * min(1.0, chains.count / 8)
            setattr(chains, name, np.clip(step * np.exp(change), 1e-100, 1e100 if name == "walk_step" else 10.0)[()])
        points.append(chains.points)
        slopes.append(chains.slopes)
        if chains.evaluations >= evaluations:
            break
    kept = slice(len(points) // 4, None)
    return np.concatenate(points[kept], axis=1), np.concatenate(slopes[kept], axis=1)


def _spread(values: Array) -> Array:
    low, high = np.quantile(np.nan_to_num(values), [0.16, 0.84], axis=1)
    return (high - low) / 2


def _scales(chains: Chains, points: Array, slopes: Array) -> Array:
    """For a normal, the spread of points over that of slopes is its variance, even before the chains have arrived."""
    across, steepness = _spread(points), _spread(slopes)
    scales = np.sqrt(across) / np.sqrt(steepness)
    scales = np.where(np.isfinite(scales), np.minimum(scales, (1 if chains.space.has_jumps else 100) * across), across)
    return np.where((scales > 1e-150) & (scales < 1e150), scales, np.sqrt(np.square(chains.metric).sum(axis=1)))


def _rescale(chains: Chains, points: Array, slopes: Array) -> None:
    scales = _scales(chains, points, slopes)[:, None]
    if np.abs(np.log(scales / chains.metric)).max() > 1.5:  # the steps were learnt for another shape
        chains.step = chains.step * np.clip(0.3 / np.median(chains.step), 1.0, 1e3)
    chains.metric = scales


def _reshape(chains: Chains, points: Array, slopes: Array) -> None:
    """Take in correlations too, where the window holds enough points to show them."""
    size, count = points.shape
    scales = _scales(chains, points, slopes)[:, None]
    centred = (points - np.median(points, axis=1, keepdims=True)) / scales
    reach = 6 * _spread(centred)[:, None] + 1
    covariance = np.atleast_2d(np.cov(np.clip(centred, -reach, reach)))
    if not np.isfinite(covariance).all():
        return
    variances, axes = np.linalg.eigh(covariance)
    chains.metric, widest = scales, math.sqrt(max(covariance.diagonal().max(), 0.0))
    noise = (1 + math.sqrt(min(4 * size / count, 0.8))) / (1 - math.sqrt(min(4 * size / count, 0.8)))
    if size > 1 and count > 5 * size and variances[-1] > (1.5 * noise) ** 2 * variances[0] and variances[0] > 0:
        root = axes * np.sqrt(variances)
        if not chains.space.has_jumps:  # meet the slopes' covariance half way, as `_scales` does
            inner = np.cov(root.T @ (np.nan_to_num(slopes) * scales))
            curvatures, turn = np.linalg.eigh(inner) if np.isfinite(inner).all() else (np.ones(size), np.eye(size))
            curvatures = np.clip(curvatures, 1e-2, 1e16)
            root, widest = root @ turn * curvatures**-0.25, curvatures[-1] ** 0.25
        else:
            widest = 1.0
        chains.metric = scales * root
    chains.duration = 1.7 * max(widest, 1.0)


def _recall_strays(chains: Chains) -> None:
    """Move chains that sit where there is next to no mass. One on a real island stays, so that R-hat can tell."""
    size = chains.space.size
    steps = chains.walk_step if chains.space.has_jumps else chains.step
    masses = np.nan_to_num(chains.logs + size * np.log(steps), nan=-np.inf)
    best = np.sort(masses)[int(0.75 * (chains.count - 1) + 0.5)]
    strays = masses < best - (15 + 3 * size)
    if strays.any():
        sources = np.where(
            strays, chains.generator.choice(np.flatnonzero(~strays), chains.count), np.arange(chains.count)
        )
        chains.step, chains.walk_step = chains.step[sources], chains.walk_step[sources]
        chains.place(chains.points[:, sources])
