"""Split a formula into tokens, reading the spellings that people paste as the plain ones."""

import re
import unicodedata
from typing import NamedTuple

from sampling.errors import InvalidFormula, quoted

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_PLAIN_DIGITS = str.maketrans(_SUPERSCRIPTS, "0123456789-+")
# One character for another, so that positions in messages still hold.
_CHARACTERS = str.maketrans("−–×·⋅∙∗÷⁄∕（）\u200b\ufeff", "--*****///()  ")
_SYMBOLS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "&": "and", "&&": "and", "|": "or", "||": "or"}
_TOKEN = re.compile(
    rf"""\s*(?:
    (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<superscript>[{_SUPERSCRIPTS}]+)
    |(?P<name>(?:(?:np|numpy|math|scipy\.special|special)\.)?[^\W\d{_SUPERSCRIPTS}π][^\W{_SUPERSCRIPTS}π]*|[π∞√])
    |(?P<symbol>\*\*|<=|>=|==|!=|&&|\|\||[-+*/^(),<>≤≥≠&|])
    |(?P<other>\S))""",
    re.VERBOSE,
)
_ADVICE = {
    "=": "Give only the right-hand side, and write == to compare.",
    "!": "Write gamma(n + 1) for a factorial, and `not` for negation.",
    "%": "Write 0.05 for 5%, and a - b*floor(a/b) for a remainder.",
    **dict.fromkeys("[]{}", "Use round brackets."),
}


class Token(NamedTuple):
    kind: str  # number, superscript, name, symbol or end
    text: str
    start: int
    end: int


def tokenize(text: str) -> list[Token]:
    tokens = []
    for match in _TOKEN.finditer(text.translate(_CHARACTERS).rstrip()):
        kind = str(match.lastgroup)
        word, start = match[kind], match.start(kind)
        if kind == "other":
            advice = _ADVICE.get(word, "A formula holds only numbers, names, operators and round brackets.")
            raise InvalidFormula(f"Unexpected {quoted(word)} at character {start + 1}. {advice}")
        if kind == "superscript":
            word = word.translate(_PLAIN_DIGITS)
        elif kind == "symbol" or word in ("and", "or", "not"):
            kind, word = "symbol", _SYMBOLS.get(word, word)
        elif kind == "name":
            if not word.isascii() and any(unicodedata.decomposition(letter).startswith("<super>") for letter in word):
                raise InvalidFormula(f"{quoted(word)} at character {start + 1} has a raised letter. Write 2^x for 2ˣ.")
            word = plain_name(word)
        tokens.append(Token(kind, word, start, match.end()))
    return [*tokens, Token("end", "", len(text), len(text))]


def plain_name(name: str) -> str:
    """A name with typeset letters, such as an italic 𝑥, read as ordinary ones."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    """Whether a formula could refer to a variable by this text."""
    try:
        return tokenize(text)[0][:2] == ("name", text) and "." not in text
    except InvalidFormula:
        return False
