"""How to get rows that meet a condition: exactly while that is affordable, and otherwise by sequential Monte Carlo."""

from collections.abc import Callable

from sampling.formula.formula import Formula
from sampling.methods.options.given import Condition, Given, GivenByRow, chance_of
from sampling.methods.options.inputs import WithInputs
from sampling.methods.sampler import Sampler

# Each is a number of single values drawn. The pilot takes a few tenths of a second, and the other a few seconds.
_PILOT_VALUES, _AFFORDABLE_VALUES = 4e6, 1e8
# Above this chance, nothing is much quicker than drawing and keeping.
_COMMON = 0.01


def conditioned(
    whole: Sampler, formula: Formula, count: int, values_in_row: float, rare: Callable[[], Sampler]
) -> Sampler:
    """`rare` makes the sampler to turn to where drawing and keeping will not do."""
    condition = Condition(formula, whole.target.columns)
    affordable = _AFFORDABLE_VALUES / values_in_row
    if isinstance(whole, WithInputs):
        return GivenByRow(whole, condition, int(affordable / 4))
    if not whole.is_exact:
        return rare()
    chance = chance_of(condition, whole, max(int(_PILOT_VALUES / values_in_row), 4))
    if chance >= _COMMON or count <= chance * affordable:
        return Given(whole, condition, chance)
    return rare()
