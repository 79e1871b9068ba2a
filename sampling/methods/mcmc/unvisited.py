"""Mass that no chain found. Chains that all miss it agree with one another, so R-hat cannot show it."""

import numpy as np

from sampling.deadline import check_deadline
from sampling.diagnostics.peaks import most_missed
from sampling.errors import quoted
from sampling.methods.mcmc.space import Space
from sampling.numerics.arrays import Array, show
from sampling.targets.multivariate.multivariate_formula import MultivariateFormula
from sampling.targets.target import describe_point

# How far to look along an axis, in multiples of the range that the chains covered.
_STRIDES = np.concatenate([sign * np.geomspace(0.75, 1e4, 100) for sign in (-1, 1)])
_MOST_ROOTS = 50
# Enough draws to show any share that matters.
_MOST_DRAWS = 50_000


def unvisited(space: Space, draws: Array, least_share: float) -> str | None:
    """A description of such a place, if one is found. `draws` has a row of chains for each step."""
    target, lows, highs = space.target, draws.min(axis=(0, 1)), draws.max(axis=(0, 1))
    if not isinstance(target, MultivariateFormula):  # its chains started from exact draws
        return None

    def is_outside(rows: Array) -> Array:
        return np.any((rows < lows - (highs - lows) / 4) | (rows > highs + (highs - lows) / 4), axis=1)

    visited = draws.reshape(-1, space.size)[:: 1 + draws[..., 0].size // _MOST_DRAWS]
    shares = [peak.holds(visited).mean() for peak in space.peaks]
    if missed := most_missed(space.peaks, shares, least_share):
        return f"a peak with about {missed[1]:.2g} of the mass, at {describe_point(target.columns, missed[0].row)}"
    if space.probe:
        share = space.probe.masses[is_outside(space.probe.rows)].sum()
        return f"a region with {share:.2g} of the mass" if share > least_share else None
    # With no bounds to go by, look along each axis through a high point.
    heights = target.log_density(draws[-1])
    best, (starts, ends) = draws[-1, heights.argmax()], target.box
    for at, roots in enumerate(space.roots):
        check_deadline()
        strides = (lows[at] + highs[at]) / 2 + (highs[at] - lows[at]) * _STRIDES
        values = np.concatenate([strides, roots[:_MOST_ROOTS], [-best[at]]])
        rows = np.where(np.arange(len(best)) == at, values[(values > starts[at]) & (values < ends[at]), None], best)
        if len(found := rows[is_outside(rows) & (target.log_size(rows) > heights.max() - 3), at]):
            return f"{quoted(target.names[at])} = {show(found[0])}, where the density is about as high"
    return None
