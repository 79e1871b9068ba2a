"""What a sample costs, before any format holds it."""

from sampling.cost import MEBIBYTE, Cost

# For one value, with its summary. A fixed family takes a tenth of this, and a family by row about this.
_SECONDS_FOR_A_VALUE = 1e-7
# A chunk's working arrays: so many bytes for a value, up to the size of a chunk.
_WORKING_BYTES, _MOST_WORKING_BYTES = 100, 16 * MEBIBYTE
# A column's name, its figures in the summary, and its place in a chunk.
_BYTES_FOR_A_COLUMN, _SECONDS_FOR_A_COLUMN = 400, 3e-6
# Chains keep every draw, with the copies that their diagnostics rank and transform.
_BYTES_FOR_A_CHAINED_VALUE, _SECONDS_TO_TUNE = 60, 1.0
# Resampling keeps its whole pool, with weights and their running total.
_BYTES_FOR_A_POOLED_VALUE, _POOL_FOR_A_DRAW = 40, 20
# An input is a Python float in the request, and again in an array.
_BYTES_FOR_AN_INPUT = 50


def cost_of_draws(values: float, columns: int, inputs: int = 0) -> Cost:
    """`values` counts each single value that is drawn, returned or not."""
    seconds = (values + inputs) * _SECONDS_FOR_A_VALUE + columns * _SECONDS_FOR_A_COLUMN
    working = min(values * _WORKING_BYTES, _MOST_WORKING_BYTES)
    return Cost(seconds, working + columns * _BYTES_FOR_A_COLUMN + inputs * _BYTES_FOR_AN_INPUT)


def cost_of_chains(values: float) -> Cost:
    return Cost(_SECONDS_TO_TUNE, values * _BYTES_FOR_A_CHAINED_VALUE)


def cost_of_pool(count: int, pool: int | None, columns: int, most_values: int) -> Cost:
    """Resampling's, where `pool` is the size asked for, if any."""
    values = pool * columns if pool else min(_POOL_FOR_A_DRAW * count * columns, most_values)
    return Cost(values * _SECONDS_FOR_A_VALUE, values * _BYTES_FOR_A_POOLED_VALUE)
