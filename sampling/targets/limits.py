"""A density's value at a removable 0/0, where rounding can give its formula any value at all."""

import numpy as np

from sampling.numerics.arrays import Array
from sampling.targets.univariate import Univariate

_STEP = 1e-6  # in proportion to x


def log_limit(target: Univariate, x: Array) -> Array:
    """The log likelihood at x, or beside it where the formula's value at x is only noise."""
    logs = target.log_likelihood(x)
    if target.has_atoms or target.tree is None:
        return logs
    lows, highs = x - _STEP * np.abs(x), x + _STEP * np.abs(x)
    left, right = target.log_pdf(lows), target.log_pdf(highs)
    limits = (left + right) / 2
    gaps = np.nan_to_num(np.abs(logs - limits), nan=np.inf)
    if not (is_odd := (np.abs(left - right) < 1e-3) & (gaps > 1e-7)).any():
        return logs
    # A true needle is smooth from one float to the next, and a true pole holds mass.
    bends = target.log_pdf(x - np.spacing(x)) + target.log_pdf(x + np.spacing(x)) - 2 * logs
    is_odd &= ~(np.abs(bends) < gaps / 100)
    is_odd &= np.abs(np.log(target.mass_between(lows, highs) / (highs - lows)) - limits) < np.minimum(gaps / 100, 1e-4)
    return np.where(is_odd, limits, logs)
