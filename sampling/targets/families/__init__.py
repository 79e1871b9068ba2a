"""The named families. Each is a function that checks its parameters, which may be arrays, and returns a target.

continuous, discrete     those functions, under the names and with the parameters that callers use
shapes, special_shapes   each continuous family's density, cdf and quantiles, which `standard` makes into a target
counts                   each integer family's probabilities, which `counting` makes into a target
parametric               what those two kinds of target share: quick draws when parameters differ by row
edges                    a family's limit, where a parameter is at the edge of its range
moments                  a family's own parameters, from its mean and sd
"""

from collections.abc import Callable

from sampling.targets.families import continuous, discrete
from sampling.targets.univariate import Univariate

FAMILIES: dict[str, Callable[..., Univariate]] = {
    name: function
    for module in (continuous, discrete)
    for name, function in vars(module).items()
    if getattr(function, "__module__", "") == module.__name__ and not name.startswith("_")
}
