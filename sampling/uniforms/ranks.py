"""A Latin hypercube of dependent uniforms, by their ranks (Stein, 1987).

Tying independent uniforms together undoes their strata. Moving each value to the stratum of its rank restores them,
and keeps the dependence, since no order changes. Ranks need all the rows at once, so a long run is dealt into slices:
slice k of K takes strata k, k + K, k + 2K, … Each slice is nearly a Latin hypercube, and together they are exactly one.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sampling.numerics.arrays import Array
from sampling.uniforms.designs import stream
from sampling.uniforms.pcg import SMALLEST

# A slice of this many values takes some tens of MB to rank, and moves a uniform by about 1e-3.
_VALUES_IN_A_SLICE = 2**20
# A value's place within its stratum is its own digits past this one, which are all but independent of its rank. So
# columns that were equal stay equal.
_FINE_DIGITS = 2.0**30


def ranked_slices(
    tie: Callable[[Array], Array], generator: np.random.Generator, dimension: int, total: int
) -> Iterator[Array]:
    """`total` rows, a slice at a time. `tie` takes rows of `dimension` independent uniforms to dependent ones."""
    slices = -(-total // max(_VALUES_IN_A_SLICE // dimension, 1))
    for first in range(slices):
        count = len(range(first, total, slices))
        tied = tie(stream("latin_hypercube", generator, dimension, count)(count))
        strata = np.empty(tied.shape)
        np.put_along_axis(strata, tied.argsort(axis=0), np.arange(first, total, slices)[:, None], axis=0)
        places = tied * _FINE_DIGITS % 1
        yield np.clip((strata + places) / total, SMALLEST, 1 - SMALLEST)
