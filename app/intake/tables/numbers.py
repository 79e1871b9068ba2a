"""Cells as numbers, where a comma or a point may mark either the decimals or the thousands.

A cell such as 1,234 has two readings, so a column is read as a whole: one mark must serve for all its cells.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Literal, NamedTuple

from app.intake.tables.text import refusal
from sampling.errors import quoted

Mark = Literal["point", "comma"]
MARKS: tuple[Mark, Mark] = ("point", "comma")

# How people, spreadsheets, R and databases write that there is no value.
_MISSING = re.compile(
    r"|n/?a|n\.a\.|nan|<na>|null|none|nil|missing|\\n|[-–—]{1,3}|[.?]|#n/a|#nv|#[a-z/0]+[!?]", re.IGNORECASE
)
_CURRENCY = "[$€£¥₹]"
_DECORATED = re.compile(
    rf"(?P<sign>[-+]?) ?(?:{_CURRENCY} ?)?(?P<inner_sign>-?)(?P<digits>[\d.,][\d.,' ]*?)(?P<power>e[-+]?\d+)?"
    rf" ?(?:(?P<percent>%)|{_CURRENCY})?(?P<last_sign>-?)",
    re.IGNORECASE | re.ASCII,
)
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": None, "\ufeff": None, "\u200e": None, "\u200f": None})
_LONGEST_NUMBER = 400
_PLAIN = re.compile(r"-?\d{1,30}(?:\.\d+)?", re.ASCII)


def _digits_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Groups are of three digits after one separator, or India's: of two, and then three."""
    grouped = rf"[1-9]\d{{0,2}}(?P<between>[{thousands}' ])\d{{3}}(?:(?P=between)\d{{3}})*"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(rf"(?=.*\d)(?P<whole>\d*|{grouped}{indian})(?:[{decimal}](?P<fraction>\d*))?")


_DIGITS = {"point": _digits_pattern(".", ","), "comma": _digits_pattern(",", ".")}


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def value_of(cell: str, mark: Mark) -> float | None:
    """None if the cell is no number with this decimal mark. 12% is 0.12, and (12) is -12, as in a spreadsheet."""
    if mark == "point" and _PLAIN.fullmatch(cell):
        return float(cell)
    text = _bare(cell)
    is_bracketed = text.startswith("(") and text.endswith(")")
    parts = _DECORATED.fullmatch(text[1:-1].strip() if is_bracketed else text)
    digits = parts and _DIGITS[mark].fullmatch(parts["digits"])
    if not parts or not digits:
        return None
    signs = parts["sign"] + parts["inner_sign"] + parts["last_sign"] + "-" * is_bracketed
    if len(signs) > 1:
        return None
    whole = re.sub(r"\D", "", digits["whole"])
    value = float(f"{signs}0{whole}.{digits['fraction'] or ''}{parts['power'] or ''}")
    return value / 100 if parts["percent"] else value


def _bare(cell: str) -> str:
    """Without the ways that a number is marked as text, and with plain digits, spaces and signs."""
    if len(cell) > _LONGEST_NUMBER:
        return ""
    if not cell.isascii():
        # NFKC would also turn 10² into 102.
        cell = "".join(
            each if unicodedata.category(each) == "No" else unicodedata.normalize("NFKC", each) for each in cell
        )
        cell = cell.translate(_SIGNS).strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:].removesuffix("'") if cell.startswith("'") else cell


def is_number(cell: str) -> bool:
    return value_of(cell, "point") is not None or value_of(cell, "comma") is not None


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def sole_mark(cells: Collection[str]) -> Mark | None:
    """The decimal mark that some of these cells need, if none needs the other."""
    needed = [
        mark
        for mark, other in (MARKS, MARKS[::-1])
        if any(value_of(cell, mark) is not None and value_of(cell, other) is None for cell in cells)
    ]
    return needed[0] if len(needed) == 1 else None


class Doubt(NamedTuple):
    """A column whose every mark is followed by three digits, so that it may mark decimals or thousands."""

    seen: Mark
    has_bare_numbers: bool


def read_all(lines: Mapping[str, int], given: Mark | None, likely: Callable[[Doubt], Mark | None]) -> dict[str, float]:
    """The value of each distinct cell. `lines` has the first line of each, and `likely` may settle a doubt."""
    _require_one_currency(lines)
    readings: dict[Mark, dict[str, float]] = {}
    misfits: dict[Mark, str] = {}
    for mark in [given] if given else MARKS:
        readings[mark] = {}
        for cell in lines:
            if (value := value_of(cell, mark)) is None:
                misfits[mark] = cell
                del readings[mark]
                break
            readings[mark][cell] = value
    if not readings:
        raise refusal(_why_unreadable(lines, misfits))
    values = readings[_settled(lines, readings, likely) if len(readings) > 1 else next(iter(readings))]
    for cell, value in values.items():
        if not math.isfinite(value):
            raise refusal(f"On line {lines[cell]}, {quoted(cell)} is beyond float64. Correct it, or empty the cell.")
    return values


def _require_one_currency(lines: Mapping[str, int]) -> None:
    symbols = re.findall(_CURRENCY, "".join(lines))
    if other := next((symbol for symbol in symbols if symbol != symbols[0]), None):
        line = next(line for cell, line in lines.items() if other in cell)
        raise refusal(f"Line {line} is in {other}, and an earlier one in {symbols[0]}. Use one currency.")


def _why_unreadable(lines: Mapping[str, int], misfits: Mapping[Mark, str]) -> str:
    for cell in misfits.values():
        if not is_number(cell):
            return f"On line {lines[cell]}, {quoted(cell)} is not a number. Correct it, or empty the cell to skip it."
    found = [f"{quoted(cell)} on line {lines[cell]} cannot have a decimal {mark}" for mark, cell in misfits.items()]
    return f"The column's numbers do not all read one way: {', and '.join(found)}. Use one decimal mark."


def _settled(
    lines: Mapping[str, int], readings: Mapping[Mark, Mapping[str, float]], likely: Callable[[Doubt], Mark | None]
) -> Mark:
    """Choose a mark where either would serve for every cell."""
    doubtful = [cell for cell in lines if readings["point"][cell] != readings["comma"][cell]]
    if not doubtful:
        return "point"
    seen: set[Mark] = {"comma" if "," in cell else "point" for cell in doubtful}
    if len(seen) == 1 and (mark := likely(Doubt(seen.pop(), has_bare_numbers=len(doubtful) < len(lines)))):
        return mark
    cell = doubtful[0]
    choices = " or ".join(f"{readings[mark][cell]:.15g} (?decimal={mark})" for mark in MARKS)
    raise refusal(f"On line {lines[cell]}, {quoted(cell)} may be {choices}. Say which.")
