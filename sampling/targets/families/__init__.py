"""The named families. Each is a function that checks its parameters, which may be arrays, and returns a target."""

from collections.abc import Callable

from sampling.targets.families import continuous, discrete
from sampling.targets.univariate import Univariate

FAMILIES: dict[str, Callable[..., Univariate]] = {
    name: function
    for module in (continuous, discrete)
    for name, function in vars(module).items()
    if getattr(function, "__module__", "") == module.__name__ and name.islower() and not name.startswith("_")
}
