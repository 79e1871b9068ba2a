"""Far tails inside a compound or a long process, where neither the probe nor any adaptation can reach.

Such a target draws most of its numbers from a keyed stream. So each variable that it draws there is judged alone:
values too rare for the whole run must not outweigh the error of that variable's own mean.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sampling.diagnostics.probe import tails_of
from sampling.errors import SamplingError, quoted
from sampling.estimation.checks.evidence import Evidence, Finding
from sampling.estimation.checks.unseen_mass import EXPECTED_DRAWS
from sampling.numerics.arrays import Array
from sampling.targets.combined.scoped import names_read
from sampling.targets.combined.simulated import is_simulated, simulated_parts
from sampling.targets.multivariate.joint import Joint
from sampling.targets.multivariate.structure import columns_behind
from sampling.targets.stepped.compound import Compound
from sampling.targets.stepped.process import Process
from sampling.targets.target import Target
from sampling.targets.univariate import Univariate
from sampling.uniforms.designs import generator_for

_TYPICAL_DRAWS, _MOST_PROBED, _MOST_VARIABLES = 1000, 400, 50


class _Buried(NamedTuple):
    name: str
    target: Target
    values_of: Callable[[Array], Array]  # of its rows
    repeats: float  # how often it is drawn for one row of the whole


def buried_tails(evidence: Evidence) -> Iterator[Finding]:
    target, functions = evidence.problem.target, evidence.functions
    unbounded = [index for index in evidence.unfaulted if not evidence.is_bounded(index)]
    if not (target.keyed and unbounded):
        return
    for column, variable in list(_buried_in_columns(target))[:_MOST_VARIABLES]:
        readers = [at for at in unbounded if not column or column in columns_behind(target, functions.trees[at])]
        if readers and _is_out_of_reach(variable, evidence.tally.evaluations):
            unbounded = [index for index in unbounded if index not in readers]
            for index in readers:
                yield Finding(
                    "heavy_tails",
                    f"Values of {variable.name} too rare to have been drawn could move the estimate of "
                    f"{functions.name(index)} past its error bar. Raise `n`, or estimate that rare part on its own.",
                    index,
                )


def _buried_in_columns(target: Target) -> Iterator[tuple[str, _Buried]]:
    """Each with the column that it feeds, or with no name if it may feed any."""
    if not isinstance(target, Joint):
        return (("", variable) for variable in _buried_in(target, 1))
    parts = [
        (name, part)
        for name, item in zip(target.names, target.variables, strict=True)
        for part in simulated_parts(item)
    ]
    return ((name, variable) for name, part in parts for variable in _buried_in(part, 1))


def _buried_in(target: Target, count: float) -> Iterator[_Buried]:
    """Variables whose parameters read others are left out, since no one distribution stands for them."""
    if isinstance(target, Compound) and not target.terms_vary:
        yield _Buried("the compound's terms", target.each, partial(_terms, target), count * target.typical_count)
    elif isinstance(target, Process):
        for column, recipe, _ in [*target.dynamics.shocks.variables, *target.dynamics.transitions.variables]:
            for part in simulated_parts(recipe):
                yield from _buried_in(part, count * target.steps)
            if isinstance(recipe, Univariate) and not (is_simulated(recipe) or names_read(recipe) or column.labels):
                yield _Buried(quoted(column.name), recipe, lambda rows: rows[:, 0], count * target.steps)


def _terms(compound: Compound, rows: Array) -> Array:
    return compound.terms(lambda each: rows, slice(None), np.empty(0, int))


def _is_out_of_reach(variable: _Buried, rows: int) -> bool:
    draws, target = rows * variable.repeats, variable.target
    probe, depths = tails_of(target, _MOST_PROBED)
    with contextlib.suppress(SamplingError):  # a term may be undefined further out than any run goes
        if probe is not None and depths is not None:
            scores = generator_for(0).standard_normal((_TYPICAL_DRAWS, target.dimension))
            typical = variable.values_of(target.from_normal(scores))
            sizes, is_unseen = np.abs(variable.values_of(probe.rows) - typical.mean()), depths < EXPECTED_DRAWS / draws
            variance = typical.var() + probe.masses[~is_unseen] @ np.square(sizes[~is_unseen])
            return bool(probe.masses[is_unseen] @ sizes[is_unseen] > 2 * math.sqrt(variance / draws))
    return False
