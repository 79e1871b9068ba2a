"""Formulas that are valid as densities, but were probably meant as something else."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from sampling.errors import quoted
from sampling.formula.formula import Formula
from sampling.formula.operations import STEPS
from sampling.formula.reading.tokens import tokenize
from sampling.formula.tree import ONE, ZERO, Node, fold, postorder, rebuild
from sampling.numerics.arrays import show

_PROBABILITY_OF_A_VALUE = re.compile(r"\s*P\w*\s*[(\[]\s*\w+\s*=[^=]")  # the heading `P(X = k) =`
_FACTORIAL_OR_CHOICE = re.compile(r"!(?!=)|fact|choose|comb|binom|\bC\(|ncr", re.IGNORECASE)
_MOST_POINTS_TRIED = 8


def without_its_variable(formulas: Sequence[Formula], own: Sequence[str]) -> Iterator[str]:
    """`2e` on [0, 1] is flat, though its author took e for the variable. `formulas` are the pieces of one density."""
    if any(formula.root.variables & set(own) for formula in formulas):
        return
    for formula in formulas:
        if any(token.text in ("e", "E") for token in tokenize(formula.text)):
            yield (
                f"{quoted(formula.text)} does not read {own[0]}, so it is flat: e was read as a number. If e is the "
                f"variable, write {own[0]} in its place, or name it in `variable`. For a flat density, write 1."
            )
            return


def as_a_density(formula: Formula, own: Sequence[str]) -> Iterator[str]:
    """Signs that the author of a `pdf` or `logpdf` had single values in mind, which a density gives no mass."""
    nodes = [node for node in postorder(formula.root) if node.variables & set(own)]
    if len(own) == 1 and (_PROBABILITY_OF_A_VALUE.match(formula.text) or _counts(formula.text, nodes)):
        yield (
            f"{quoted(formula.text)} looks like a law on the whole numbers, but was read as the density of a "
            "continuous variable. For whole numbers, give it as `pmf` or `logpmf`."
        )
    if _has_point_mass(formula.root, nodes, own):
        yield (
            f"The == in {quoted(formula.text)} holds only at single points, which have no mass under a density, so it "
            "changes nothing. For a point mass, use a `mixture` with a `constant`; for whole numbers, use `pmf`."
        )


def _counts(text: str, nodes: list[Node]) -> bool:
    """Whether it has x!, choose(n, x), or a factorial spelt as gamma(x + 1)."""
    is_spelt_out = _FACTORIAL_OR_CHOICE.search(text)
    for node in nodes:
        if node.operation not in ("gamma", "lgamma", "binomial"):
            continue
        terms = node.arguments[0].arguments if node.arguments[0].operation == "add" else ()
        if is_spelt_out or (ONE in terms and any(term.name for term in terms)):
            return not _is_stepped(node)
    return False


def _is_stepped(root: Node) -> bool:
    """`floor(x)!` is a histogram's density, made on purpose."""
    return any(node.operation in STEPS for node in postorder(root))


def _has_point_mass(root: Node, nodes: list[Node], own: Sequence[str]) -> bool:
    for parent in nodes[::-1]:
        for equality in parent.arguments:
            if equality.operation != "equal" or not equality.variables & set(own):
                continue
            if parent.operation in ("multiply", "add") and _holds_at_points(equality, own):
                return True
    conditions = [node.arguments[0] for node in nodes if node.operation == "where"]
    equalities = [node for node in conditions if node.operation == "equal"][:_MOST_POINTS_TRIED]
    return any(_raises_a_point(root, equality, own) for equality in equalities)


def _holds_at_points(equality: Node, own: Sequence[str]) -> bool:
    """`floor(x) == 2` and `abs(x) == x` hold on whole stretches."""
    left, right = equality.arguments
    return any(side.name in own and side.name not in other.variables for side, other in ((left, right), (right, left)))


def _raises_a_point(root: Node, equality: Node, own: Sequence[str]) -> bool:
    """Whether where(x == c, a, b) differs from b at c. `where(x == 0, 1, sin(x)/x)` only fills a hole."""
    name, point = sorted(equality.arguments, key=lambda side: side.is_constant)
    if name.name not in own or not point.is_constant or root.variables != {name.name}:
        return False
    rest = fold([root], lambda node, arguments: ZERO if node is equality else rebuild(node, arguments))[root]
    scope = {name.name: np.float64(point.value)}
    given, otherwise = float(Formula(root)(scope)), float(Formula(rest)(scope))
    return bool(given != 0 and np.isfinite([given, otherwise]).all()) and show(given) != show(otherwise)
