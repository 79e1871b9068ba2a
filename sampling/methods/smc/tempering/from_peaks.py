"""Temper to a formula, from a mixture that has a part on each peak that its terms reveal.

Tempering from one broad start gives each mode the share of its basin, which in many variables has nothing to do with
its mass. Starting on the peaks, and leaping between them in every stage, gives each its right weight.
"""

import numpy as np

from sampling.diagnostics.peaks import lists_its_terms
from sampling.diagnostics.peaks.climbing import Ellipsoid
from sampling.errors import InvalidDensity
from sampling.methods.mcmc.space import Space
from sampling.methods.smc.landscapes import OfFormula
from sampling.methods.smc.population import ISLANDS, Walker
from sampling.methods.smc.proposals import Mixture
from sampling.methods.smc.tempering.arrival import Arrival, particle_count
from sampling.methods.smc.tempering.path import Path, temper
from sampling.numerics.arrays import Array
from sampling.targets.multivariate.multivariate_formula import MultivariateFormula

# A peak that is lighter than the heaviest by this much, in logs, gets no part. A first weighing may be far too low.
_NEGLIGIBLE = 20
_MOST_PEAKS = 128
# A broad start is this many times as wide as what is known of the mass.
_BREADTH = 2.0


def from_peaks(space: Space, particles: int | None, walker: Walker) -> Arrival:
    target = space.target
    assert isinstance(target, MultivariateFormula)
    known = _on_peaks(space)
    landscape = OfFormula(target, known)
    start = known if known and lists_its_terms(target.tree) else _broad(space, known, walker.generator)

    def ends(points: Array) -> Array:
        logs = start.log_density(points)
        return np.column_stack([logs, landscape.log_density(points) - logs])

    points = start.draw(particle_count(particles, space.size), walker.generator)
    if (landscape.log_density(points) > -np.inf).sum() < 2 * space.size + ISLANDS:
        message = "Too few points with a positive density were found. Narrow the supports, or use the method mcmc."
        raise InvalidDensity(message, *target.path)
    return Arrival(landscape, *temper(points, np.zeros(ISLANDS), Path(ends, landscape.cost, known), walker))


def _on_peaks(space: Space) -> Mixture | None:
    peaks = [peak for peak in space.peaks[:_MOST_PEAKS] if peak.log_mass > space.peaks[0].log_mass - _NEGLIGIBLE]
    if not peaks:
        return None
    masses = np.exp([peak.log_mass - peaks[0].log_mass for peak in peaks])
    return Mixture([peak.shape for peak in peaks], masses / masses.sum() + 0.3 / len(peaks))


def _broad(space: Space, known: Mixture | None, generator: np.random.Generator) -> Mixture:
    """Where the terms do not show every mode, start from wherever a chain might, and from the peaks, and wider."""
    parts = [space.starts(generator, 256).T] + ([known.draw(256, generator)] if known else [])
    points = np.concatenate(parts)
    low, high = np.quantile(points, [0.05, 0.95], axis=0)
    widths = np.where(high > low, _BREADTH * (high - low) / 3.3, 1.0)
    return Mixture([Ellipsoid((low + high) / 2, np.diag(widths))], np.ones(1))
