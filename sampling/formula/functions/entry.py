"""What an entry in the table of operations holds.

To add a function, write one entry in the `FUNCTIONS` of the module that suits it. If it can be written with others,
that is a `Definition`, and it inherits everything from them:

    "sec": Definition(1, lambda a: 1 / call("cos", a)),

Write the textbook form, even one that would overflow: rewriting in logs keeps it in range.

Otherwise it is an `Operation`, with its value, its bounds and its derivative, and a log form if it can overflow:

    "sinh": Operation(np.sinh, rising(np.sinh), lambda a, f: call("cosh", a), log=…, sign=…),

The parser, evaluation, the search for mass and MCMC all read the table. So does the battery in
`tests/sampling/formula/test_functions.py`, which tests it against mpmath's function of the same name, or else its entry
in `REFERENCES`. A module's `HELPERS` are entries too, but only rewriting makes them: a caller cannot name one.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sampling.formula.intervals import Function, Interval, Rule, inside
from sampling.numerics.arrays import Values

# A node of a tree, or a number. Trees rest on this table, so it builds them only through the nodes that it is handed.
Term = Any
Range = tuple[float, float]
ANYWHERE, POSITIVE, SIGNED_UNIT = (-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0)
# The step of a numerical derivative of second order, which balances its error against rounding.
_STEP = 2.0**-16


@dataclass(frozen=True, eq=False)
class Operation:
    # Its value, over arrays. NaN means undefined, and it propagates.
    value: Function
    # Bounds on its value, given an interval for each argument that lies within `domain`.
    bounds: Rule
    # From its arguments and its own node, the derivative by each argument. None if it is flat between its jumps.
    slopes: Callable[..., Term | tuple[Term, ...]] | None
    arity: int = 1
    # For each argument, where it is defined.
    domain: tuple[Range, ...] = ()
    # The log of its size, and its sign if that can be negative. Each argument comes with a `value`, `log` and `sign`.
    log: Callable[..., Term] | None = None
    sign: Callable[..., Term] | None = None
    # Constants that it comes very close to, each with a form for its distance from there that keeps its digits.
    limits: Mapping[float, Callable[[Term], Term]] = field(default_factory=dict)
    # Ends of its domain at which it is steep, each with a form for its value from the distance to there.
    from_ends: Mapping[float, Callable[[Term], Term]] = field(default_factory=dict)
    # c, if it is c·a for a tiny argument a. Its log then survives where a underflows.
    slope_at_zero: float | None = None
    # Whether its result is all but never exact. Arithmetic often is exact, as in 2x - 2e9.
    is_inexact: bool = False
    # Whether it passes an argument over where another one wins, so that the loser may be undefined there.
    is_branch: bool = False

    def __call__(self, *arguments: Values) -> Values:
        return self.value(*arguments)

    def slopes_at(self, *terms: Term) -> tuple[Term, ...]:
        """`slopes`, always with one for each argument."""
        slopes = (0,) * self.arity if self.slopes is None else self.slopes(*terms)
        return slopes if isinstance(slopes, tuple) else (slopes,)

    @property
    def rule(self) -> Rule:
        """`bounds` for any intervals, with those that leave the domain flagged."""
        return self._bounds_anywhere if self.domain else self.bounds

    def _bounds_anywhere(self, *arguments: Interval) -> Interval:
        return self.bounds(*[inside(a, *ends) for a, ends in zip(arguments, self.domain, strict=True)])


class Definition(NamedTuple):
    """A function that is written out in terms of others as soon as it is called."""

    arity: int
    expansion: Callable[..., Term]


Entries = dict[str, Operation | Definition]


def call(name: str, *operands: Term) -> Term:
    """The node for an operation. At least one operand must be a node."""
    node = next(operand for operand in operands if not isinstance(operand, float | int))
    return node.apply(name, *operands)


def differenced(function: Callable[[Term], Term], a: Term) -> Term:
    """A derivative that has no closed form, to about 1e-9. It looks only above `a`, so it suits a domain's low end."""
    return (4 * function(a + _STEP) - 3 * function(a) - function(a + 2 * _STEP)) / (2 * _STEP)
