"""What to tell a caller whose formula cannot be read."""

import re

from sampling.errors import InvalidFormula, quoted
from sampling.formula.reading.spellings import spelling_of, unprefixed
from sampling.formula.reading.tokens import Cursor, Token
from sampling.formula.reading.vocabulary import Vocabulary
from sampling.suggestions import nearest

NUMBERS = "Numbers take a decimal point, and no comma or space, as in 1000.5."
BARS = "Write abs(x) for |x|, `or` to join conditions, and put a condition that is taken for granted in `given`."
_RANGE = "Give a range as `support`, or multiply by it, as in (0 < x < 1)*2x."
_BRANCHES = "Write where(condition, a, b), or use a `piecewise` target."
_RANDOM = "A formula draws nothing. Make this a variable of a `joint`, and read it by its name."
_NO_VARIABLES = (
    "No variable is known here. In a `joint`, list it before the one that reads it; for a region that is no box, "
    "multiply the formula by a comparison, such as (y < x)."
)
_FOR_SYMBOL = {
    "=": "Write == to compare, or give only the right-hand side.",
    "|": BARS,
    "?": _BRANCHES,
    "∈": _RANGE,
    "°": "Angles are in radians: write 30*pi/180 for 30°.",
    "'": "Close the label's quotes. A name cannot hold a prime.",
    **dict.fromkeys("∑∏∫", "Write a sum or a product out in full."),
}
_FOR_NAME = {
    **dict.fromkeys(("for", "when", "on", "in", "otherwise"), f"{_RANGE} {_BRANCHES}"),
    **dict.fromkeys(("else", "then", "piecewise", "which", "ifs", "begin"), _BRANCHES),
    **dict.fromkeys(("rand", "random", "randn", "runif", "rnorm", "randbetween", "normal", "uniform"), _RANDOM),
    **dict.fromkeys(("sum", "prod", "product"), "Write a sum or a product out in full."),
    **dict.fromkeys(("p", "pr", "prob"), "For a probability, give only the condition; put any other in `given`."),
    **dict.fromkeys(("e", "mean"), "For a mean, give only what is to be averaged; put any condition in `given`."),
    "given": "Put the condition in the request's `given`.",
    "binomial": f"Write choose(n, k) for the coefficient. {_RANDOM}",
    "nan": "Write null for a missing value.",
}
# The rest are advice only before a bracket: on its own, each is more likely a parameter that was not given.
_WORDS = frozenset({"for", "when", "on", "in", "otherwise", "else", "then", "given", "nan"})


def unexpected(cursor: Cursor, wanted: str) -> InvalidFormula:
    token = cursor.next
    found = "the end" if token.kind == "end" else quoted(cursor.text[token.start : max(token.end, token.start + 1)])
    message = f"Expected {wanted} at character {token.start + 1}, but found {found}. {_advice_at(cursor)}"
    return InvalidFormula(message.rstrip())


def _advice_at(cursor: Cursor) -> str:
    token, rest = cursor.next, cursor.tokens[cursor.position :]
    after_number = cursor.position > 0 and cursor.last.kind == "number"
    if token.text == "," and after_number and cursor.is_glued and cursor.ahead(1)[::2] == ("number", token.end):
        return NUMBERS
    if token.text in (",", ";", ":") or token.kind == "number":
        if any(later.text in ("<", "<=", ">", ">=", "in", "∈") for later in rest):
            return _RANGE
        if token.text == ";":
            return f"Separate arguments with commas. {NUMBERS}"
        return NUMBERS if after_number else "Write * for a product, and ^ for a power." * (token.kind == "number")
    return _FOR_SYMBOL.get(token.text, "")


def unknown_name(token: Token, is_called: bool, vocabulary: Vocabulary) -> InvalidFormula:
    name = unprefixed(token.text)
    if not is_called and len(name) > 1 and spelling_of(name, functions=vocabulary.functions):
        return InvalidFormula(
            f"{quoted(name)} is a function: give its argument in brackets, as in {name}(x). "
            "If it is a number, give it in `parameters`."
        )
    message = f"Unknown name {quoted(token.text)} at character {token.start + 1}."
    if name.lower() in (_FOR_NAME if is_called else _WORDS):
        return InvalidFormula(f"{message} {_FOR_NAME[name.lower()]}")
    known = [*vocabulary.variables, *vocabulary.constants]
    if is_called:
        functions = ", ".join(sorted(vocabulary.functions))
        slip = nearest(name, [*vocabulary.functions, *known])
        return InvalidFormula(f"{message}{slip} If it is a number, give it in `parameters`. Functions: {functions}.")
    advice = _run_together(name, vocabulary) or nearest(name, [*known, "pi", "inf"])
    advice += " If it is a number, give it in `parameters`."
    if len(vocabulary.own) == 1:
        advice += f" If it stands for {vocabulary.own[0]}, name it in the target's `variable`."
    variables = f"Variables here: {', '.join(list(vocabulary.variables)[:12])}." if vocabulary.variables else ""
    return InvalidFormula(f"{message}{advice} {variables or _NO_VARIABLES}")


def _run_together(name: str, vocabulary: Vocabulary) -> str:
    """Advice for a name that may be several, whose signs were lost in copying."""
    if name[0] == "d" and name[1:] in vocabulary.own:
        return f" Leave out the {name} of an integral."
    if (power := re.fullmatch(r"(\D+)([0-9])", name)) and power[1] in vocabulary:
        return f" For a power, write {power[1]}^{power[2]}."
    if len(name) > 1 and all(letter in vocabulary for letter in name):
        return f" For a product, write {'*'.join(name[:20])}."
    return ""
