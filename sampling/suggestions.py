"""What a caller probably meant by a name that we do not know.

The closest name is often another thing: `meanlog` is no `mean`, and `sinc` is no `sin`. A caller who follows such
advice gets a wrong answer, so a name is offered only when the difference looks like a slip of the fingers.
"""

import re
from collections.abc import Iterable

from sampling.errors import quoted

_LONGEST_NAME = 60
# Below these lengths, one letter less or one other letter makes a different word as often as a slip.
_MAY_LOSE_A_LETTER, _MAY_CHANGE_A_LETTER = 4, 5
# Names that differ by one of these are different functions of a distribution: logcdf is no slip for logpdf.
_FUNCTIONS_OF_A_LAW = re.compile(r"cdf|ppf|pdf|pmf")
_HAS_SUBSCRIPT = re.compile(r"_.$")  # gumbel_l is the mirror image of gumbel


def suggestion(name: str) -> str:
    return f" The nearest valid name is {quoted(name)}."


def nearest(name: str, choices: Iterable[str]) -> str:
    """A sentence that names the one choice for which `name` is a likely slip, or nothing if there is none."""
    typed, folded = _folded(name), {choice: _folded(choice) for choice in choices}
    matches = [choice for choice, plain in folded.items() if plain == typed]
    if not matches and not _HAS_SUBSCRIPT.search(name[:_LONGEST_NAME]):
        matches = [choice for choice, plain in folded.items() if _is_slip(typed, plain)]
    return suggestion(matches[0]) if len(matches) == 1 else ""


def _folded(name: str) -> str:
    return re.sub(r"[\s_.-]", "", name[:_LONGEST_NAME].lower())


def _is_slip(typed: str, meant: str) -> bool:
    if abs(len(typed) - len(meant)) > 1 or len(meant) < 3:
        return False
    at = next((index for index, pair in enumerate(zip(typed, meant, strict=False)) if pair[0] != pair[1]), None)
    at = min(len(typed), len(meant)) if at is None else at
    if not (typed[at : at + 1] + meant[at : at + 1]).isalpha():  # x3 is no slip for x2, nor sigma2 for sigma
        return False
    if _FUNCTIONS_OF_A_LAW.search(typed) and _FUNCTIONS_OF_A_LAW.findall(typed) != _FUNCTIONS_OF_A_LAW.findall(meant):
        return False
    # A letter at either end often carries meaning, as in dgamma, sind and besselk.
    is_inner = 0 < at < len(meant) - 1 and len(meant) >= _MAY_CHANGE_A_LETTER
    if len(typed) < len(meant):
        return len(meant) >= _MAY_LOSE_A_LETTER and typed[at:] == meant[at + 1 :]
    if len(typed) > len(meant):
        is_doubled, is_plural = at > 0 and typed[at] == typed[at - 1], typed[at:] == "s"
        return typed[at + 1 :] == meant[at:] and (is_inner or is_doubled or is_plural)
    is_swapped = typed[at : at + 2] == meant[at : at + 2][::-1] and typed[at + 2 :] == meant[at + 2 :]
    return is_swapped or (is_inner and typed[at + 1 :] == meant[at + 1 :])
