"""A precedence-climbing parser from text to tree. The text is only ever read, never run."""

import math
from collections.abc import Collection, Mapping
from functools import reduce

from sampling.errors import InvalidFormula, LimitExceeded, quoted
from sampling.formula.operations import FUNCTIONS, INDICATORS
from sampling.formula.reading.tokens import Token, tokenize
from sampling.formula.tree import Node, apply, constant, variable
from sampling.numerics.arrays import TINY
from sampling.suggestions import nearest

_BARS = " Write abs(x) for |x|."
_NO_VARIABLES = (
    "No variable is known here. In a `joint`, list it before the one that reads it; for a region that is no box, "
    "multiply the formula by a comparison, such as (y < x)."
)
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf, "∞": math.inf, "Infinity": math.inf}
_ALIASES = {
    "ln": "log",
    "√": "sqrt",
    "power": "pow",
    "fabs": "abs",
    "minimum": "min",
    "maximum": "max",
    "gammaln": "lgamma",
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2")},
}
_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _UNARY, _POWER = range(1, 9)
_BINARY = {
    "or": (_OR, "or"),
    "and": (_AND, "and"),
    "+": (_SUM, "add"),
    "-": (_SUM, "subtract"),
    "*": (_PRODUCT, "multiply"),
    "/": (_PRODUCT, "divide"),
    "^": (_POWER, "pow"),
}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def parse(text: str, names: Collection[str], nesting: int = 100, functions: Mapping[str, int] = FUNCTIONS) -> Node:
    """The tree of a formula in the variables `names`, with at most `nesting` brackets open at once."""
    parser = _Parser(text, names, nesting, functions)
    try:
        root = parser.expression(0)
    except RecursionError:
        raise LimitExceeded("The formula chains too many operators inside one another. Flatten it.") from None
    if parser.next.kind != "end":
        raise parser.unexpected("an operator")
    return root


def _compare(symbol: str, left: Node, right: Node) -> Node:
    if symbol in ("==", "!="):
        equal = apply("equal", left, right)
        return equal if symbol == "==" else apply("not", equal)
    if symbol[0] == ">":
        left, right = right, left
    return apply("at_most" if symbol[1:] else "less", left, right)


def _number(text: str) -> Node:
    value = float(text)
    digits, _, exponent = text.lower().partition("e")
    if exponent and TINY <= float(digits) < math.inf and (value == 0 or math.isinf(value)):
        return constant(float(digits)) * apply("pow", 10.0, float(exponent))
    return constant(value)


class _Parser:
    def __init__(self, text: str, names: Collection[str], nesting: int, functions: Mapping[str, int]) -> None:
        self.text, self.names, self.nesting, self.functions = text, names, nesting, functions
        self.tokens = tokenize(text)
        self.position = 0
        self.open_brackets = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def unexpected(self, wanted: str) -> InvalidFormula:
        token = self.next
        found = "the end" if token.kind == "end" else quoted(self.text[token.start : token.end])
        advice = {",": " Numbers take a decimal point and no comma, as in 1000.5.", "or": _BARS}.get(token.text, "")
        return InvalidFormula(f"Expected {wanted} at character {token.start + 1}, but found {found}.{advice}")

    def factor_follows(self) -> bool:
        """Whether a product is written with no sign, as in 2x."""
        if self.next.text == "if" and "if" not in self.names:
            raise InvalidFormula("Write where(condition, a, b) in place of `a if condition else b`.")
        return self.next.kind == "name" or self.next.text == "("

    def expression(self, floor: int) -> Node:
        """Read operators that bind more tightly than `floor`."""
        start = self.next.start
        left = self.operand()
        while True:
            token = self.next
            if token.kind == "superscript":
                left = apply("pow", left, self.superscript())
            elif token.text in _COMPARISONS and floor < _COMPARE:
                left = self.comparisons(left)
            elif token.text in _BINARY and floor < _BINARY[token.text][0]:
                level, operation = _BINARY[self.take().text]
                is_signed, right = self.next.text in ("+", "-"), self.expression(_UNARY if level == _POWER else level)
                is_logic = not is_signed and all(side.operation in INDICATORS or side.name for side in (left, right))
                if self.text[token.start : token.end] == "|" and not is_logic:  # or 2|x| + 1 would be 2 or x or 1
                    raise InvalidFormula(f"The | at character {token.start + 1} joins no conditions.{_BARS}")
                left = apply(operation, left, right)
                if token.text in "/^" and self.factor_follows():
                    raise self.ambiguous(start, token)
            elif floor < _PRODUCT and self.factor_follows():
                left = left * self.expression(_PRODUCT)
            else:
                return left

    def superscript(self) -> float:
        if not self.next.text[1:].isdigit() and not self.next.text.isdigit():
            raise self.unexpected("a whole power")
        return float(self.take().text)

    def ambiguous(self, start: int, operator: Token) -> InvalidFormula:
        split = self.next.start
        self.expression(_PRODUCT)
        end = self.tokens[self.position - 1].end
        spans = (start, operator.start), (operator.end, split), (split, end)
        left, middle, right = (self.text[first:last].strip() for first, last in spans)
        readings = f"({left}{operator.text}{middle})*{right}", f"{left}{operator.text}({middle}*{right})"
        return InvalidFormula(
            f"{quoted(self.text[start:end])} is ambiguous. Write {quoted(readings[0])} or {quoted(readings[1])}."
        )

    def comparisons(self, left: Node) -> Node:
        links = []
        while self.next.text in _COMPARISONS:
            symbol = self.take().text
            right = self.expression(_COMPARE)
            links.append(_compare(symbol, left, right))
            left = right
        return reduce(lambda first, second: apply("and", first, second), links)

    def operand(self) -> Node:
        token = self.next
        if token.kind == "number":
            return _number(self.take().text)
        if token.kind == "name":
            return self.named(self.take())
        if token.text == "(":
            return self.bracketed(several=False)[0]
        if token.text not in ("-", "+", "not"):
            raise self.unexpected("a number, a name or '('")
        self.take()
        if token.text == "not":
            return apply("not", self.expression(_NOT))
        inner = self.expression(_UNARY)
        return -inner if token.text == "-" else inner

    def bracketed(self, several: bool) -> list[Node]:
        self.take()
        self.open_brackets += 1
        if self.open_brackets > self.nesting:
            raise LimitExceeded(
                f"The formula nests more than {self.nesting} brackets (VARIATE_MAX_FORMULA_NESTING). Flatten it."
            )
        items = [self.expression(0)]
        while several and self.next.text == ",":
            self.take()
            items.append(self.expression(0))
        if self.next.text != ")":
            raise self.unexpected("')'")
        self.take()
        self.open_brackets -= 1
        return items

    def named(self, token: Token) -> Node:
        bare = token.text.rpartition(".")[2]
        function = _ALIASES.get(bare, bare)
        if function in self.functions and self.next.text == "(":
            return self.call(function)
        if token.text in self.names:
            return variable(token.text)
        if bare in _CONSTANTS:
            return constant(_CONSTANTS[bare])
        if function in self.functions:
            raise InvalidFormula(f"{quoted(bare)} is a function: give its argument in brackets, as in {function}(x).")
        choices = list(self.functions) if self.next.text == "(" else [*self.names, "pi", "e", "inf"]
        choices += ["pi"] * (bare == "PI")  # a spreadsheet calls it as a function
        allowed = f"Variables here: {', '.join(list(self.names)[:12])}." if self.names else _NO_VARIABLES
        raise InvalidFormula(
            f"Unknown name {quoted(token.text)} at character {token.start + 1}.{nearest(bare, choices)} {allowed}"
        )

    def call(self, function: str) -> Node:
        arguments = self.bracketed(several=True)
        wanted = self.functions[function]
        if function in ("min", "max") and len(arguments) >= wanted:
            return reduce(lambda first, second: apply(function, first, second), arguments)
        if len(arguments) != wanted:
            raise InvalidFormula(f"{function} takes {wanted} argument{'s' * (wanted > 1)}, not {len(arguments)}.")
        return apply(function, *arguments)
