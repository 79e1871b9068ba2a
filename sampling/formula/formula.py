"""A parsed formula, ready to evaluate."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from sampling.errors import InvalidRequest, quoted
from sampling.formula.evaluating.program import Program
from sampling.formula.reading.parser import parse
from sampling.formula.rewriting.cancellation import without_cancellation
from sampling.formula.rewriting.logarithm import Forms, log_forms
from sampling.formula.tree import ONE, Node, substitute
from sampling.numerics.arrays import Scope, Values, all_within, lazy


class Formula:
    """A tree with the text that it came from."""

    def __init__(self, root: Node, text: str = "") -> None:
        self.root = root
        self.text = text

    @classmethod
    def parse(
        cls, text: str, names: Collection[str] = ("x",), nesting: int = 100, constants: Mapping[str, Node] | None = None
    ) -> "Formula":
        """A formula in the variables `names`, which may also read the named `constants`."""
        root = parse(text, [*names, *(constants or ())], nesting)
        return cls(without_cancellation(substitute(root, constants) if constants else root), text)

    @lazy
    def forms(self) -> Forms:
        return log_forms(self.root)

    @lazy
    def _plain(self) -> Program:
        gated = any(mark in self.text for mark in ("<", ">", "=", "≤", "≥"))
        return Program(self.forms.value if gated else self.root)

    @lazy
    def _careful(self) -> Program:
        return Program(log_forms(self.root, careful=True).value)

    def __call__(self, scope: Scope) -> Values:
        """The value at each row. Rows that overflow as written are computed again through logs."""
        (values,) = self._plain(scope)
        if all_within(values):
            return values
        careful: Values = self._careful(scope)[0]
        return np.asarray(np.where(np.isfinite(values), values, careful))[()]

    def number(self) -> float:
        """The value of a formula with no variables."""
        value = self.root.value if self.root.is_constant else float(self({}))
        if math.isnan(value):
            raise InvalidRequest(f"{quoted(self.text)} is undefined.")
        return value


class LogFormula:
    """A function kept as `sign · exp(log)`."""

    def __init__(self, log: Node, sign: Node = ONE) -> None:
        self.log = log
        self.sign = sign

    @classmethod
    def of(cls, formula: Formula, is_log: bool = False) -> "LogFormula":
        """From a formula for the function, or for its log."""
        return cls(formula.forms.value) if is_log else cls(formula.forms.log, formula.forms.sign)

    @lazy
    def _plain(self) -> Program:
        return Program(self.log, self.sign)

    @lazy
    def _careful(self) -> Program:
        return Program(log_forms(self.log, careful=True).value)

    def __call__(self, scope: Scope) -> tuple[Values, Values]:
        """The log of the size, NaN where undefined, and the sign."""
        logs, signs = self._plain(scope)
        undefined = np.isnan(logs)
        if undefined.any():
            logs = np.where(undefined, self._careful(scope)[0], logs)
        return (logs if self.sign is ONE else logs + 0 * signs), signs
