"""Drop what stands before and after a pasted formula: `f(x) =`, a spreadsheet's `=`, `lambda x:`, a closing `;`."""

import re

from sampling.errors import InvalidFormula, quoted
from sampling.formula.reading.spellings import spelling_of
from sampling.formula.reading.tokens import Token
from sampling.formula.reading.vocabulary import Vocabulary

# These match an outline of the tokens, in which N is any name, D any number, and L and F the two keywords.
_ARGUMENTS = r"(?:\([ND,;|=]*\)|\[[ND,;|=]*\])"
_DEFINED = rf"N(?:/N)?{_ARGUMENTS}?(?:=|<-(?=F))"
_ANONYMOUS = r"L[N,]+:|[F@]\([N,]*\)"
_HEADING = re.compile(rf"(?:=|{_DEFINED})?(?:{_ANONYMOUS})?")
_LONGEST_HEADING = 60  # tokens


def _outline(tokens: list[Token], vocabulary: Vocabulary) -> str:
    def letter(token: Token) -> str:
        if token.kind == "name" and token.text == "function" and token.text not in vocabulary:
            return "F"
        if token.kind == "symbol":
            return token.text if len(token.text) == 1 else "?"
        return {"name": "N", "number": "D"}.get(token.kind, "?")

    outline = "".join(map(letter, tokens))
    for index, token in enumerate(tokens):
        if token.text == "lambda" and re.match(r"N[N,]+:", outline[index:]):
            return f"{outline[:index]}L{outline[index + 1 :]}"
    return outline


def without_heading(tokens: list[Token], vocabulary: Vocabulary) -> list[Token]:
    if len(tokens) > 2 and tokens[-2].text == ";":
        tokens = [*tokens[:-2], tokens[-1]]
    if not any(token.text in ("=", ":", "@", "function") for token in tokens[:_LONGEST_HEADING]):
        return tokens
    match = _HEADING.match(_outline(tokens[:_LONGEST_HEADING], vocabulary))
    heading = tokens[: match.end() if match else 0]
    if any(token.text == "=" for token in heading[1:]):
        _require_definition(heading, vocabulary)
    _require_own_variable([token.text.rstrip("_") for token in heading[1:] if token.kind == "name"], vocabulary)
    return tokens[len(heading) :]


def _require_definition(heading: list[Token], vocabulary: Vocabulary) -> None:
    """What stands before the = must be a new name, or the text might be an equation."""
    name, has_arguments = heading[0].text, heading[1].text in ("(", "[")
    if has_arguments:
        is_equation = len(name) > 2 and name not in vocabulary and spelling_of(name) is not None
    else:
        is_equation = name in vocabulary
    if is_equation:
        raise InvalidFormula(
            f"The = after {quoted(name)} has two readings. Write == to compare, or give only the right-hand side."
        )


def _require_own_variable(arguments: list[str], vocabulary: Vocabulary) -> None:
    """In `f(t) = x*exp(-x*t)`, a parameter t would leave a density in x that nobody meant."""
    if len(vocabulary.own) == 1 and len(arguments) == 1 and arguments[0] in vocabulary.constants:
        raise InvalidFormula(
            f"The heading makes this a function of {quoted(arguments[0])}, which is a parameter. Name it in `variable` "
            f"instead, or drop the heading to keep a function of {vocabulary.own[0]}."
        )
