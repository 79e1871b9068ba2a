"""Whether a product with no sign has one reading.

After a power or a division, the next factor may belong inside it: `e^2x` and `1/2x` are each read both ways by
careful people. A bracket, a space or the kind of factor often settles it: nobody takes `x^2 e^(-x)` for a power
of x alone. Each rule here lets through only what is settled, and all else is refused with both readings.
"""

from sampling.errors import InvalidFormula, quoted
from sampling.formula.reading.phrases import Phrase

_CLOSED = ("group", "call", "postfix")


def require_one_reading(left: Phrase, right: Phrase, spaces_multiply: bool) -> None:
    """`spaces_multiply` says that the text is Mathematica's, in which a space is exactly a `*`."""
    is_spaced = bool(left.gap(right))
    if is_spaced and spaces_multiply:
        return
    for ending in left.endings():
        if ending.form == "^" and not _ends_power(ending, right, is_spaced):
            raise _ambiguous(ending, right, f"({ending.parts[0].text}^", f"{ending.parts[0].text}^(")
        if ending.form == "/" and not (is_spaced and _ends_quotient(ending, right)):
            raise _ambiguous(ending, right, f"({ending.parts[0].text}/", f"{ending.parts[0].text}/(")
        if ending.form == "root" and not is_spaced:
            raise _ambiguous(ending, right, "sqrt(", "sqrt(")
        if ending.form == "bare" and right.form not in ("bare", "call") and not _is_decay(right):
            name = ending.source[ending.start : ending.parts[0].start].strip()
            raise _ambiguous(ending, right, f"{name}(", f"{name}(")


def _ends_power(power: Phrase, factor: Phrase, is_spaced: bool) -> bool:
    base, exponent = power.parts
    if exponent.form == "group":
        return True
    first = factor.beginning()
    if is_spaced:  # `e^-2 x` may well be a decay
        return not (base.is_e and first.is_variable and first.node.name not in exponent.node.variables)
    is_new_factor = first.form in ("group", "call") or (first.is_e and factor.form != "name")
    return exponent.form == "number" and is_new_factor and bool(base.node.variables and factor.node.variables)


def _ends_quotient(quotient: Phrase, factor: Phrase) -> bool:
    top, bottom = quotient.parts
    if _is_decay(factor):  # it would not be written under the line
        return True
    is_power = factor.form in ("^", "raised")
    if bottom.form == "group" and bottom.parts[0].form in ("*", "beside") and is_power and factor.node.variables:
        return True  # the author brackets all that is under the line: `n!/(k!(n-k)!) p^k`
    if bottom.node.variables or not factor.node.variables:
        return False
    if bottom.form == "number":  # a plain fraction, as in `1/2 x^2`
        return top.form == "number" or (top.form == "signed" and top.parts[0].form == "number")
    # A normalising constant, and then a power of the variable: `b^a/Γ(a) x^(a-1)`.
    return bottom.form in _CLOSED and is_power and factor.parts[0].is_variable


def _is_decay(phrase: Phrase) -> bool:
    """Whether it is written as exp(-…) or e^-…"""
    is_power = phrase.form in ("^", "raised") and phrase.parts[0].is_e
    is_call = phrase.form == "call" and phrase.node.operation == "exp"
    if not (is_power or is_call):
        return False
    return phrase.parts[-1].ungrouped().beginning().form == "signed"


def _ambiguous(ending: Phrase, factor: Phrase, outside: str, inside: str) -> InvalidFormula:
    last = ending.parts[-1].text
    written = ending.source[ending.start : factor.end]
    readings = f"{outside}{last})*{factor.text}", f"{inside}{last}*{factor.text})"
    return InvalidFormula(f"{quoted(written)} is ambiguous. Write {quoted(readings[0])} or {quoted(readings[1])}.")
