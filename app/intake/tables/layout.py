"""Where the values are in a table, judged from its first rows: the header and the column."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from app.intake.tables.numbers import is_missing, is_number, is_text
from app.intake.tables.text import ONE_LINE_ADVICE, Row, Text, counts_up, plain_name, refusal, usual_width
from app.problems import Problem
from sampling.errors import quoted
from sampling.suggestions import nearest

# A block above a blank line and a header is a title if it has no more rows with numbers than this.
_MOST_TITLE_NUMBERS = 3
_MOST_NAMES_SHOWN = 12
# Text that stands for a value, such as ">30", and so is no column's name.
_SPOILT_VALUE = re.compile(
    r"[-+]?(inf|infinity|∞)|([<>~≈≤≥]=?|about|approx\.?|ca?\.?|circa) ?[-+]?[\d.,]+", re.IGNORECASE
)


class Layout(NamedTuple):
    delimiter: str
    header: Row | None
    # The first rows that follow it, and the number of cells that such a row usually has.
    body: list[Row]
    width: int
    place: int

    @property
    def name(self) -> str | None:
        return (self.header and self.header.cell(self.place)) or None


def is_comment(row: Row) -> bool:
    return row.cell(0).startswith("#") and not is_missing(row.cell(0)) and not any(map(is_number, row.cells[1:]))


def layout_of(text: Text, delimiter: str, column: str | None) -> Layout:
    rows = text.first_rows(delimiter)
    header, body = _named_header(rows, column) or _header_and_body(rows)
    place = _place(header, body, column)
    if header and _is_title(header, body) and not _places_named(header, column or ""):
        header = None
    return Layout(delimiter, header, body, usual_width(body), place)


def _is_title(row: Row, body: Sequence[Row]) -> bool:
    """Whether it is too short for a header, and is one cell or stands apart."""
    return len(row.cells) < usual_width(body) and (len(row.cells) == 1 or body[0].line > row.line + 1)


def _numeric_places(rows: Sequence[Row]) -> list[int]:
    """The columns that hold more numbers than text."""
    votes = Counter[int]()
    for row in rows:
        for place, cell in enumerate(row.cells):
            votes[place] += is_number(cell) - is_text(cell)
    return sorted(place for place, lead in votes.items() if lead > 0)


def _places_named(row: Row, column: str) -> list[int]:
    exact = [place for place, cell in enumerate(row.cells) if cell == column.strip()]
    return exact or [place for place, cell in enumerate(row.cells) if plain_name(cell) == plain_name(column)]


def _is_position(column: str, rows: Sequence[Row]) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,6}", column)) and 1 <= int(column) <= usual_width(rows)


def _named_header(rows: Sequence[Row], column: str | None) -> tuple[Row, list[Row]] | None:
    """The last row to name the column before a number comes in it. A title may have the same name."""
    if not column or _is_position(column, rows):
        return None
    found, place = None, 0
    for index, row in enumerate(rows):
        if found is not None and is_number(row.cell(place)):
            break
        if places := _places_named(row, column):
            found, place = index, places[0]
    return None if found is None else (rows[found], list(rows[found + 1 :]))


def _header_and_body(rows: Sequence[Row]) -> tuple[Row | None, list[Row]]:
    rows = _below_title([row for row in rows if not is_comment(row)])
    places = _numeric_places([row for row in rows if any(map(is_number, row.cells))])
    if not places:
        advice = (
            ONE_LINE_ADVICE
            if len(rows) == 1
            else "Separate the columns with commas, semicolons or tabs, and keep units out of the cells."
        )
        shown = f": line {rows[-1].line} starts {quoted(rows[-1].cell(0), 30)}" if rows else ""
        raise refusal(f"The table has no column of numbers{shown}. {advice}")

    header = _header_index(rows, places)
    return (None, rows) if header is None else (rows[header], rows[header + 1 :])


def _header_index(rows: Sequence[Row], places: Sequence[int]) -> int | None:
    """`places` are the columns of numbers. The header is the last row with text in those before their first value."""

    def has_value(row: Row) -> bool:
        return any(is_number(row.cell(place)) or _SPOILT_VALUE.fullmatch(row.cell(place)) for place in places)

    def has_name(row: Row) -> bool:
        return any(is_text(row.cell(place)) and not _SPOILT_VALUE.fullmatch(row.cell(place)) for place in places)

    first = next(index for index, row in enumerate(rows) if has_value(row))
    above = max((index for index in range(first) if has_name(rows[index])), default=None)
    is_headed = above is not None and len(rows[above].cells) >= len(rows[first].cells)
    # Some of a header's names may be numbers, as in id,2023,2024.
    if not is_headed and (has_name(rows[first]) or _is_numbering(rows[first:])):
        return first
    if above is None and first and len(rows[first - 1].cells) < len(rows[first].cells):
        return first - 1  # a title that stops short of the numbers
    return above


def _is_numbering(rows: Sequence[Row]) -> bool:
    """Whether the first row is the header that pandas writes, over its index, for columns with no names."""
    header, *body = rows
    return header.cells == ["", *map(str, range(len(header.cells) - 1))] and counts_up(body)


def _below_title(rows: list[Row]) -> list[Row]:
    """Without a block such as "Year, 2024" that a blank line sets off from a header and its values."""
    with_numbers = 0
    for index, (above, row) in enumerate(pairwise(rows), 1):
        with_numbers += any(map(is_number, above.cells))
        if with_numbers > _MOST_TITLE_NUMBERS:
            break
        has_names = any(map(is_text, row.cells)) and not any(map(is_number, row.cells))
        leads_values = sum(any(map(is_number, each.cells)) for each in rows[index:]) > with_numbers
        if with_numbers and row.line > above.line + 1 and has_names and leads_values:
            return rows[index:]
    return rows


def _place(header: Row | None, body: Sequence[Row], column: str | None) -> int:
    names = header.cells if header else []
    named = _places_named(header, column) if header and column else []
    if header and len(named) > 1:
        places = " and ".join(str(place + 1) for place in named[:2])
        detail = f"On line {header.line}, columns {places} are both named {quoted(names[named[0]])}."
        raise Problem("invalid_request", f"{detail} Give ?column= its number.")
    if named:
        return named[0]
    if column and _is_position(column, body):
        return int(column) - 1
    numeric = _numeric_places([row for row in body if any(map(is_number, row.cells))])
    if not column and len(numeric) == 1:
        return numeric[0]
    if len(body) < 2:
        raise refusal(f"The table has no rows of values below line {(header or body[0]).line}. {ONE_LINE_ADVICE}")
    listing = _listing(header, numeric)
    if column:
        suggestion = nearest(column, names[:1000])
        raise Problem("invalid_request", f"The table has no column {quoted(column)}.{suggestion} {listing}")
    raise Problem("invalid_request", f"{listing} Choose one with ?column=, by its name or number.")


def _listing(header: Row | None, places: Sequence[int]) -> str:
    names = [quoted(header.cell(place), 30) if header and header.cell(place) else str(place + 1) for place in places]
    shown = ", ".join(names[:_MOST_NAMES_SHOWN]) + (" and more" if len(names) > _MOST_NAMES_SHOWN else "")
    return f"{f'On line {header.line}' if header else 'With no header'}, the columns of numbers are: {shown}."
