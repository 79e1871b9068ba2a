"""What an estimate is expected to take."""

from sampling.cost import MEBIBYTE, Cost

_PLAIN_METHODS = ("auto", "direct", "importance")
# To draw or tally one value; and what a method that adapts or runs chains adds to a row.
_SECONDS_FOR_A_VALUE, _FITTED_SECONDS = 1.5e-8, 2e-6
# A tolerance is mostly met long before the budget is spent.
_SECONDS_TO_A_TOLERANCE = 1.0
# Draws are tallied a chunk at a time, so memory levels off.
_BYTES_FOR_A_VALUE, _MOST_BYTES = 150, 64 * MEBIBYTE
# For each function's quantiles: to sift one value, and to hold and sort those around one level.
_SIFTING_SECONDS, _BYTES_AT_A_LEVEL = 1e-8, MEBIBYTE // 2


def cost_of_estimate(
    rows: int, values_in_a_row: float, method: str, stops_early: bool, functions: int = 1, levels: int = 0
) -> Cost:
    values = rows * (values_in_a_row + functions)
    seconds = values * _SECONDS_FOR_A_VALUE + (0.0 if method in _PLAIN_METHODS else rows * _FITTED_SECONDS)
    memory = min(_BYTES_FOR_A_VALUE * values, _MOST_BYTES)
    if levels:
        seconds += rows * functions * _SIFTING_SECONDS
        memory += functions * min(_BYTES_FOR_A_VALUE * rows, levels * _BYTES_AT_A_LEVEL)
    return Cost(min(seconds, _SECONDS_TO_A_TOLERANCE) if stops_early else seconds, memory)
