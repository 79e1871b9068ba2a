"""The two numerical searches that the estimators share."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from sampling.fitting.data import Unsuited
from sampling.numerics.arrays import Array

# A root is sought within this many e-folds of its first guess.
_REACH = 40


def positive_root(falling: Callable[[float], float], guess: float) -> float:
    """Where a falling function of a positive number crosses zero."""

    def at_log(log: float) -> float:
        return falling(guess * np.exp(log))

    direction = 1 if at_log(0) > 0 else -1
    for step in range(1, _REACH):
        if direction * at_log(direction * step) <= 0:
            return float(guess * np.exp(optimize.brentq(at_log, direction * (step - 1), direction * step, xtol=1e-13)))
    raise Unsuited("its likelihood has no maximum for these values")


def climb(
    value_and_slopes: Callable[[Array], tuple[float, Sequence[float] | Array]],
    start: Sequence[float] | Array,
    bounds: Sequence[tuple[float, float]],
) -> Array:
    """The top of a smooth function within a box, by L-BFGS-B."""

    def lowered(point: Array) -> tuple[float, Array]:
        value, slopes = value_and_slopes(point)
        return -value, -np.array(slopes)

    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 200}
    return optimize.minimize(lowered, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
