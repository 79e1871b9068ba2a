"""Fit a mixture to weighted points in standard normal space."""

import numpy as np

from sampling.arrays import Array
from sampling.targets.elliptical import Elliptical, Factor
from sampling.targets.target import Target

_MOST_CLUSTERS = 48


def effective_count(weights: Array) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def tempered(logs: Array) -> Array:
    """Weights, flattened just enough that a fair share of the points count."""
    power = 1.0
    while effective_count(weights := np.exp(power * (logs - logs.max()))) < len(logs) / 8:
        power *= 0.7
    return weights / weights.sum()


def _squared_distances(points: Array, centres: Array) -> Array:
    return np.square(points).sum(axis=1)[:, None] - 2 * points @ centres.T + np.square(centres).sum(axis=1)


def _centres(points: Array, weights: Array, labels: Array) -> tuple[Array, Array, Array]:
    """Each cluster's mean, share of the weight, and effective number of points."""
    members = (labels == np.unique(labels)[:, None]) * weights
    shares = members.sum(axis=1)
    return members @ points / shares[:, None], shares, shares**2 / np.square(members).sum(axis=1)


def _clustered(points: Array, weights: Array, generator: np.random.Generator) -> Array:
    """Too many clusters by k-means, then merged until no two means differ by mere noise."""
    count, size = points.shape
    distances, seeds = np.full(count, 1e300), []
    for _ in range(int(np.clip(count // 8, 1, _MOST_CLUSTERS))):
        odds = np.maximum(distances, 1e-300) / distances.max(initial=1e-300)
        seeds.append(points[generator.choice(count, p=odds**2 / (odds**2).sum())])
        distances = np.minimum(distances, np.square(points - seeds[-1]).sum(axis=1))
    centres = np.array(seeds)
    for _ in range(4):
        labels = _squared_distances(points, centres).argmin(axis=1)
        centres, shares, counts = _centres(points, weights, labels)
    while len(centres) > 1:
        noise = size * (1 / counts + 1 / counts[:, None])
        apart = _squared_distances(centres, centres) / (4 + 1.5 * noise) + np.diag(np.full(len(centres), np.inf))
        first, second = np.unravel_index(apart.argmin(), apart.shape)
        if apart[first, second] > 1:
            break
        share = shares[first] + shares[second]
        centres[first] = (shares[first] * centres[first] + shares[second] * centres[second]) / share
        counts[first] = share**2 / (shares[first] ** 2 / counts[first] + shares[second] ** 2 / counts[second])
        shares[first] = share
        centres, shares, counts = (np.delete(values, second, axis=0) for values in (centres, shares, counts))
    return _squared_distances(points, centres).argmin(axis=1)


def fitted(points: Array, weights: Array, generator: np.random.Generator) -> list[tuple[float, Target]]:
    """Components with their shares.

    Each cluster gets a unit normal, which keeps the weights' variance finite, and, given enough points, a t of its own
    shape, which follows a thin or a wide region.
    """
    points, weights = points[weights > 1e-100], weights[weights > 1e-100]
    size, labels = points.shape[1], _clustered(points, weights, generator)
    unit = Factor(np.eye(size), size, "")
    centres, shares, counts = _centres(points, weights, labels)
    shares = np.sqrt(shares) / np.sqrt(shares).sum()  # a small region that is lost is never found again
    components: list[tuple[float, Target]] = []
    for label, centre, share, count in zip(np.unique(labels), centres, shares, counts, strict=True):
        if count > 10 * size + 5:
            own = weights[labels == label] / weights[labels == label].sum()
            offsets = points[labels == label] - centre
            covariance = (offsets.T * own) @ offsets
            shape = Factor(0.55 * (covariance + covariance.T), size, "")
            if not shape.is_singular:
                components.append((share / 2, Elliptical(centre, shape, 8.0)))
                share /= 2
        # In many variables the noise in a mean is costly, so shrink coordinates that could be noise alone.
        keep = np.maximum(1 - 2 / (count * centre**2 + 1e-300), 0.0) if size > 4 else 1.0
        components.append((share, Elliptical(centre * keep, unit)))
    return components
