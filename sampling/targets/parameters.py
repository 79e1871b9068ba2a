"""Checks on a parameter, which may hold a value for each row."""

import numpy as np

from sampling.errors import InvalidRequest
from sampling.numerics.arrays import LARGEST_INTEGER, Values, all_within, show


def require(holds: Values, values: Values, field: str, rule: str) -> None:
    """Refuse a parameter, or the first row of it, that breaks a rule."""
    if holds is np.True_ or holds is True or (holds is not False and holds.all()):
        return
    value = np.broadcast_to(values, np.shape(holds)).flat[np.argmin(holds)]
    source = "its formula gave" if np.ndim(holds) else "it is"
    advice = " Keep it in range with max(…) or where(…), or truncate what it reads." if np.ndim(holds) else ""
    raise InvalidRequest(f"`{field}` must be {rule}, but {source} {show(value)}.{advice}", field)


def finite(values: Values, field: str) -> Values:
    if not all_within(values):
        require(abs(values) < np.inf, values, field, "a finite number")
    return values


def positive(values: Values, field: str) -> Values:
    if not all_within(values, 5e-324):
        require((values > 0) & (values < np.inf), values, field, "positive and finite")
    return values


def probability(values: Values, field: str) -> Values:
    require((values >= 0) & (values <= 1), values, field, "between 0 and 1")
    return values


def whole(values: Values, field: str, lowest: float = 0.0) -> Values:
    holds = (np.floor(values) == values) & (values >= lowest) & (values <= LARGEST_INTEGER)
    require(holds, values, field, f"a whole number from {'-2^53' if lowest < 0 else show(lowest)} to 2^53")
    return values
