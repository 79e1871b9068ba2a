"""A stretch of a formula as it was written. The tree alone forgets brackets, spaces and spellings."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from sampling.formula.tree import Node


class Phrase(NamedTuple):
    """`form` is an operator's symbol, or one of these.

    number, name, label     `2`, `x`, `region == 'north'`
    group                   `(a)`, `[a]`, `|a|`
    call, bare, root        `f(a)`, `ln a`, `√a`
    signed, not             `-a`, `not a`
    raised, postfix         `a²`, `a!` and `5%`
    beside                  `a b`, a product with no sign
    compare                 `a < b`, or a chain of any length
    if                      `a if b else c`
    """

    form: str
    node: Node
    source: str  # the whole formula
    start: int
    end: int
    parts: tuple["Phrase", ...] = ()

    @property
    def text(self) -> str:
        return self.source[self.start : self.end]

    @property
    def is_variable(self) -> bool:
        return self.form == "name" and bool(self.node.name)

    @property
    def is_condition(self) -> bool:
        inner = self.ungrouped()
        return inner.form in ("compare", "label", "and", "or", "|", "not")

    def ungrouped(self) -> "Phrase":
        phrase = self
        while phrase.form == "group" and phrase.node is phrase.parts[0].node:
            phrase = phrase.parts[0]
        return phrase

    def gap(self, following: "Phrase") -> str:
        """The text between this phrase and a later one."""
        return self.source[self.end : following.start]

    def endings(self) -> Iterator["Phrase"]:
        """This phrase, and the ever shorter ones that end where it does, outside all brackets."""
        phrase = self
        yield phrase
        while phrase.parts and phrase.form not in ("group", "call", "raised", "postfix"):
            phrase = phrase.parts[-1]
            yield phrase

    def beginning(self) -> "Phrase":
        """The shortest phrase that starts where this one does."""
        phrase = self
        while phrase.parts and phrase.parts[0].start == phrase.start:
            phrase = phrase.parts[0]
        return phrase

    @property
    def is_e(self) -> bool:
        """Whether it is Euler's number, and not a caller's name."""
        return self.form == "name" and self.node.value == math.e and self.text.rpartition(".")[2] in ("e", "E", "𝑒")
